"""Returns that a fit is applied to, and what the fitted days say of their first state."""

from __future__ import annotations

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core import checks
from ..analysis import Floats
from ._mle import MLEResult
from ._returns import Days, days_of, gaps, local_times

_HOLIDAYS = 10  # weekdays that a market may be closed for
_MEMORY = 250  # days after which the law of the first no longer matters
_DATES = (str, datetime.date, np.datetime64, pd.Period)


class History(NamedTuple):
    """Days, and the law of the state on the first of them, or None for the stationary one."""

    days: Days
    law: Floats | None = None


def days_for(fit: MLEResult, returns: Any) -> Days:
    """Check the `returns` that a method was given. None stands for the fitted ones."""
    if returns is None:
        return fit.days
    days = days_of(returns)
    if days.values.size >= 20:
        new, old = (np.quantile(abs(d.values), 0.75) for d in (days, fit.days))
        ratio = float(new) / float(old)
        if ratio and not 1 / 20 < ratio < 20:
            checks.warn(
                f"these returns are {ratio:.3g} times the size of the fitted ones: they must be "
                "in the same unit, percent or fractions"
            )
    for note in gaps(days):
        checks.warn(note)
    return days


def history(fit: MLEResult, days: Days, first_used: int = 0) -> History:
    """Go on from the fitted days that come before `days`, as far as the labels tell.

    `first_used` is the position of the first day whose state the caller needs.
    """
    own = fit.days

    def repeats(position: int) -> bool:
        """Whether they begin with the fitted returns from there on, up to a revision."""
        shared = own.values[position:][: min(days.values.size, 20)]
        return np.abs(shared - days.values[: shared.size]).mean() <= 0.05 * np.abs(shared).mean()

    def warn(text: str) -> None:
        if first_used < _MEMORY:
            checks.warn(text)

    if days.dates is not None and own.dates is not None:
        labels, first = (
            local_times(d).to_numpy().astype("M8[D]") for d in (own.dates, days.dates[:1])
        )
        missing = int(np.busday_count(labels[-1], first[0])) - 1
    elif _is_numbered(own) and _is_numbered(days) and days.index[0] > own.index[0]:
        labels, first = own.index.to_numpy(), days.index[:1].to_numpy()
        missing = int(first[0]) - int(labels[-1]) - 1
    else:
        if not repeats(0):
            warn(
                "no dates tell whether these returns follow the fitted ones, so the filter starts "
                "afresh, from the long-run law. If they do, pass the old and the new together"
            )
        return History(days)

    earlier = int(np.searchsorted(labels, first[0]))
    if not earlier:
        return History(days)
    if earlier < labels.size and not repeats(earlier):
        warn(
            f"from {days.label(0)} these returns are not the fitted ones of the same days, so the "
            "filter starts afresh, from the long-run law"
        )
        return History(days)
    law = fit.law_after(own.values[:earlier])
    if missing > _HOLIDAYS:
        warn(
            f"about {missing:,} days are missing between the last fitted one, {own.label(-1)}, "
            f"and {days.label(0)}. The filter passes over them unseen"
        )
        law = law @ np.linalg.matrix_power(fit.hmm.transitions, min(missing, 10**6))
    return History(days, law)


def _is_numbered(days: Days) -> bool:
    return (
        days.dates is None and days.index.dtype.kind in "iuf" and days.index.is_monotonic_increasing
    )


def position(days: Days, start: Any) -> int:
    """Of the first day from `start` on. An integer is a position, unless labels are numbers."""
    size, whole = days.values.size, isinstance(start, int | np.integer)
    if isinstance(start, bool) or not isinstance(start, (int, float, np.number, *_DATES)):
        raise TypeError(f"start must be a date, a label or a position, got {checks.show(start)}")
    numeric = days.index.dtype.kind in "iuf" and days.index.is_monotonic_increasing
    number: Any = start
    if whole and not (numeric and number >= 0):
        return checks.whole("start", start, -size, size - 1) % size
    if numeric and isinstance(start, int | float | np.number):
        found = int(days.index.searchsorted(start))
    elif days.dates is not None and isinstance(start, _DATES):
        found = int(local_times(days.dates).normalize().searchsorted(_day(start, days.dates)))
    elif (matches := np.flatnonzero(days.index == start)).size:
        return int(matches[0])
    else:
        raise ValueError(f"start={checks.show(start)} is no label of the returns")
    if found == size:
        raise ValueError(
            f"start={checks.show(start)} is after the last of the returns, {days.label(-1)}: pass "
            "the later days as returns="
        )
    return found


def _day(start: Any, dates: pd.DatetimeIndex) -> pd.Timestamp:
    """Text must be ISO 8601, since 01/02/2020 is another day in another country."""
    try:
        day = start.start_time if isinstance(start, pd.Period) else start
        day = pd.to_datetime(day, format="ISO8601")
    except ValueError:
        day = pd.NaT
    if day is pd.NaT:
        raise ValueError(f'start must be a date such as "2020-01-31", got {checks.show(start)}')
    if day.tz is not None and dates.tz is not None:
        day = day.tz_convert(dates.tz)
    return day.tz_localize(None).normalize()
