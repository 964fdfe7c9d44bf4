"""What would sway the findings without being the market's doing."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core.wording import counted, listed
from ..prices import moment

_DAYS = ("Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays", "Sundays")
_FEW = 5


def without_closed(steps: pd.Series, spacing: pd.Timedelta) -> tuple[pd.Series, list[str]]:
    """Leave out the rows that carry a price through the hours or days when its market is closed.

    Those are the hours of the week in which it hardly ever moves, though it mostly does in others.
    """
    if spacing > pd.Timedelta(days=1.5) or steps.all():
        return steps, []
    times, flat = steps.index, (steps == 0).to_numpy()
    slots = 24 * times.day_of_week + times.hour * (spacing < pd.Timedelta(days=0.8))
    counts = np.bincount(slots)
    idle = (np.bincount(slots, flat) >= 0.9 * counts) & (counts >= 4)
    closed = idle[slots] & flat
    if not closed.any() or idle[slots].all() or flat[~idle[slots]].mean() > 0.5:
        return steps, []
    days = [_DAYS[day] for day in np.unique(times.day_of_week[closed])]
    when = f"on {listed(days)}" if len(days) <= 3 else "outside trading hours"
    weekend = "at weekends, " * (len(days) <= 3 and "Saturdays" in days)
    return steps[~closed], [
        f"the price is flat {weekend}{when}, as if carried over a closed market: left out those "
        f"{closed.sum():,} rows (first {moment(times[closed][0])}), which would pass for trading"
    ]


def dominant(steps: pd.Series) -> list[str]:
    """A warning if a few returns, far beyond all others, carry much of the variance."""
    squares = np.square(steps.to_numpy() / np.abs(steps).max())
    order = np.argsort(-squares)
    largest = order[:_FEW][squares[order[:_FEW]] > 10**2 * squares[order[_FEW:]].mean()]
    share = squares[largest].sum() / squares.sum()
    # In less than a year, one piece of news may well outweigh the rest.
    news = len(steps) < 250 and len(largest) < 2 and np.abs(steps).max() < 0.1
    # Devaluations and the crash of 1987 take a good share too, but stay below a third of the price.
    if share <= (0.2 if np.abs(steps).max() > 0.4 else 0.5) or news:
        return []
    times = listed([moment(time) for time in steps.index[np.sort(largest)]])
    return [
        f"{min(share, 0.99):.0%} of the variance comes from {counted(len(largest), 'return')}, on "
        f"{times}, and the findings turn on that: check the data there"
    ]
