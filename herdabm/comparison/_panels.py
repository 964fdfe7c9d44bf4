"""What the report's panels share: curves, dots with error bars, and the ratio to the limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from .. import analysis
from ..analysis import Floats
from ..report import theme
from ._replica import Summary
from ._study import SDE

Curve = tuple[Floats, Floats]

DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 2.6}
_GROUPS = 8  # of replicas, for a jackknife that is quick at any number of them
_WITH_RATIO = (theme.PANEL[0], 4.2)


def pooled(summaries: Sequence[Summary], name: str) -> Floats:
    """The sum of an array over the replicas."""
    with np.errstate(over="ignore"):
        return np.sum([summary[name] for summary in summaries], axis=0)


def pooled_bins(summaries: Sequence[Summary], name: str) -> analysis.Binned:
    """The sum of a histogram over the replicas."""
    parts = [analysis.Binned.unpack(s[f"{name}_bins"]) for s in summaries]
    return sum(parts[1:], parts[0])


def _drawable(x: Floats, y: Floats) -> Any:
    return (x > 1e-100) & (x < 1e100) & (y > 1e-100) & (y < 1e100)


def log_curve(ax: Axes, x: Floats, y: Floats, **style: Any) -> None:
    """Plot what logarithmic axes can show of a curve."""
    if (kept := _drawable(x, y)).any():
        ax.loglog(x[kept], y[kept], **{"linewidth": 1.2, **style})


def standard_errors(
    summaries: Sequence[Summary], estimate: Callable[[Sequence[Summary]], Curve], x: Floats
) -> Floats:
    """The jackknife's error of a curve at `x`, leaving out one group of replicas at a time."""
    count = min(len(summaries), _GROUPS)
    if count < 2:
        return np.full(x.size, np.nan)
    without = []
    for group in range(count):
        along, values = estimate([s for k, s in enumerate(summaries) if k % count != group])
        # A scaled law has its bins at other places in each subsample.
        without.append(np.interp(x, along, values) if along.size else np.full(x.size, np.nan))
    return math.sqrt(count - 1) * np.std(without, axis=0)


def dots(
    ax: Axes,
    summaries: Sequence[Summary],
    estimate: Callable[[Sequence[Summary]], Curve],
    color: str,
    *,
    kept: Any = True,
    log: bool = True,
    **style: Any,
) -> None:
    """Plot the `kept` points of what the replicas estimate, with bars of one standard error."""
    with np.errstate(all="ignore"):
        x, y = estimate(summaries)
        shown = kept & (_drawable(x, y) if log else np.isfinite(y))
        x, y = x[shown], y[shown]
        error = standard_errors(summaries, estimate, x)
        spread = np.exp(np.minimum(error / y, 3))
    if x.size:
        (ax.loglog if log else ax.plot)(x, y, color=color, **DOTS, **style)
        ends = (y / spread, y * spread) if log else (y - error, y + error)
        # One broken line draws much faster than a collection.
        gaps = np.full(x.size, np.nan)
        bars = np.transpose([x, x, gaps]).ravel(), np.transpose([*ends, gaps]).ravel()
        ax.plot(*bars, color=color, linewidth=0.6, alpha=0.8)


def panel_with_ratio(title: str) -> tuple[Axes, Axes]:
    """A panel, and a strip below it for `ratios`."""
    ax = theme.panel(title, _WITH_RATIO)
    figure: Any = ax.figure
    figure.set_layout_engine(None)
    grid = figure.add_gridspec(2, height_ratios=(2.6, 1), hspace=0.08)
    ax.set_subplotspec(grid[0])
    return ax, theme.dress(figure.add_subplot(grid[1], sharex=ax))


def ratios(
    strip: Axes, curves: Mapping[float, Curve], colors: Mapping[float, str], **style: Any
) -> None:
    """Plot each N's exact curve over that of its equation, where both have values."""
    for level, (x, y) in curves.items():
        base = curves.get(SDE) or curves.get(-abs(level))
        kept = _drawable(x, y)
        if base is None or not kept.any() or not (known := _drawable(*base)).any():
            continue
        along, limit = (np.log(values[known]) for values in base)
        below = np.exp(np.interp(np.log(x[kept]), along, limit, np.nan, np.nan))
        strip.plot(x[kept], y[kept] / below, color=colors[level], linewidth=1, **style)
    if not strip.lines:
        return
    low, high = strip.dataLim.intervaly
    strip.set_ylim(max(min(low, 0.9) - 0.03, 0), min(max(high, 1.1) + 0.03, 2))


def finish(ax: Axes, across: str, up: str, **legend: Any) -> Axes:
    """Label a panel and its strip, or say that it is empty."""
    lowest = ax.figure.axes[-1]
    if lowest is not ax and all(k.get_color() == theme.LIMIT for k in lowest.lines):
        lowest.remove()  # no two exact curves to take a ratio of
        ax.set_subplotspec(ax.figure.add_gridspec(1)[0])
        lowest = ax
    ax.set(ylabel=up)
    lowest.set(xlabel=across)
    if lowest is not ax:
        ax.tick_params(which="both", labelbottom=False)
        lowest.set(ylabel="over SDE")
        lowest.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5]))
    if any(np.size(line.get_xdata()) for line in ax.lines):
        theme.legend(ax, **legend)
    else:
        ax.set(xticks=[], yticks=[])
        ax.text(0.5, 0.5, "nothing to show", ha="center", transform=ax.transAxes)
        if drawn := ax.get_legend():
            drawn.remove()
    return framed(ax)


def framed(ax: Axes, below: float = 0.5) -> Axes:
    """Give a panel fixed margins and few ticks: panels then line up, and draw twice as fast.

    `below` is the lower margin, in inches.
    """
    figure: Any = ax.figure
    figure.set_layout_engine(None)
    height = figure.get_figheight()
    figure.subplots_adjust(left=0.17, right=0.97, bottom=below / height, top=1 - 0.3 / height)
    for axis in ax.xaxis, ax.yaxis:
        low, high = axis.get_view_interval()
        if high / 100 > low:
            axis.set_minor_locator(NullLocator())
    return ax
