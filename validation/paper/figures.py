"""The paper's Figures 2 to 8, redrawn panel by panel, and the figure of the README."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from herdabm import plots
from herdabm.analysis import _intervals
from herdabm.report import theme

from . import exact, needs
from .sources import (
    DAY,
    FINE_BINS,
    MARKET,
    MONTH,
    THRESHOLDS,
    TICK,
    WINDOWS,
    Source,
    density,
    spectrum,
)

_SPANS = {TICK: "1 tick", 10: "10 ticks", 40: "40 ticks", DAY: "1 day", MONTH: "1 month"}
_SIZES = 2, 3, 5, 7, 10, 14, 20, 30, 50, 100, 300, 1000
_PAIRS = "Solid lines and filled points follow a short interval; dashed and hollow, a long one."


class Drawing(NamedTuple):
    number: int
    panels: list[Axes]
    caption: str


def _having(sources: Sequence[Source], *key: object) -> Iterator[tuple]:
    for source in sources:
        if key in source.sums:
            yield source.sums, {"label": theme.text(source.name), **source.style}


def _binned(sums: dict[Any, Any], window: int, q: float) -> _intervals.IntervalSums:
    law = sums.get(("law", window, q))
    return law.sums(FINE_BINS) if law else sums["intervals", window, q]


def _density(sources: Sequence[Source], window: int) -> Axes:
    ax = theme.panel(f"Density of |r|, {_SPANS[window]}")
    for sums, style in _having(sources, "density", window):
        law = density(sums, window)
        plots.density(law._replace(density=np.where(law.x > 0.05, law.density, 0)), ax=ax, **style)
    ax.set(xlabel="|r| (standard deviations)", xlim=(0.05, 200 if window < DAY else 60))
    ax.set_ylim(max(ax.get_ylim()[0], 1e-9), 5)
    return ax


def _power(sources: Sequence[Source], window: int) -> Axes:
    ax = theme.panel(f"Spectrum of |r|, {_SPANS[window]}")
    for sums, style in _having(sources, "spectrum", window):
        plots.spectrum(spectrum(sums, window), ax=ax, **style)
    ax.set_xlabel("frequency (per trading day)")
    return ax


def _frame(ax: Axes, window: int) -> Axes:
    right, bottom = {TICK: (2000, 1e-7), DAY: (100, 1e-5), MONTH: (20, 1e-4)}[window]
    ax.set(xlim=(None, right), ylim=(bottom, None))
    theme.legend(ax, loc="upper right" if window == TICK else "lower left")
    return ax


def _laws(sources: Sequence[Source], window: int, q: float) -> Axes:
    ax = theme.panel(f"{_SPANS[window]}, q = {q:g}")
    for sums, style in _having(sources, "intervals", window, q):
        plots.intervals(_intervals.interval_law(_binned(sums, window, q).every), ax=ax, **style)
    theme.guide(ax, -1.5, (0.1, 15), 15, "slope -3/2")
    return _frame(ax, window)


def _memory(sources: Sequence[Source], window: int, q: float) -> Axes:
    ax = theme.panel(f"{_SPANS[window]}, q = {q:g}")
    for sums, style in _having(sources, "intervals", window, q):
        laws = _intervals.conditional_laws(_binned(sums, window, q))
        plots.conditional_intervals(laws, ax=ax, **style)
    return _frame(ax, window)


def _monthly(source: Source) -> Axes:
    ax = theme.panel(f"1 month: {source.name}")
    for q in 1.5, 2, 3, 5:
        law = _intervals.interval_law(_binned(source.sums, MONTH, q).every)
        plots.intervals(law, ax=ax, label=f"q = {q:g}")
    x = np.geomspace(0.01, 10, 100)
    ax.plot(x, np.exp(-x), ":", color=theme.MUTED, label="exponential")
    return _frame(ax, MONTH)


def draw(
    sources: Sequence[Source], compositions: Sequence[Source], limit: Source
) -> Iterator[Drawing]:
    """Each figure: `sources` overlaid, the `compositions` of noise, and months in the `limit`."""
    yield Drawing(
        2,
        [panel(sources, window) for window in WINDOWS[:4] for panel in (_density, _power)],
        "The density and spectrum of absolute returns. A tick is 1/390 of a trading day.",
    )
    yield Drawing(
        3,
        [_laws(compositions, window, 2) for window in (TICK, DAY)],
        "The scaled law of intervals as the sources of noise are switched on, one by one. For x "
        "alone, x takes the place of the return.",
    )
    for number, window in (4, TICK), (6, DAY):
        span, thresholds = _SPANS[window], THRESHOLDS[window]
        laws = [_laws(sources, window, q) for q in thresholds]
        yield Drawing(number, laws, f"The scaled law of intervals between returns over {span}.")
        memory = [_memory(sources, window, q) for q in thresholds]
        yield Drawing(number + 1, memory, f"The memory of those intervals. {_PAIRS}")
    yield Drawing(
        8,
        [*(_laws(sources, MONTH, q) for q in (1, 2, 3.5)), _monthly(limit)],
        "The scaled law of intervals between monthly returns.",
    )


def headline(recorded: Mapping[float, _intervals.IntervalLaw]) -> Figure:
    """The exact laws at q = 2 under the `recorded` ones, and the distance from the limit."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = map(theme.dress, figure.subplots(1, 2))
    colors = theme.agent_colors(int(n) for n in recorded if n < math.inf)
    for k, (n, points) in enumerate(recorded.items()):
        color = colors.get(n, theme.LIMIT)
        curve = _intervals.interval_law(exact.law(MARKET, n, TICK, 2).sums(FINE_BINS).every)
        label = f"N = {n:,}" if n < math.inf else "the limit"
        plots.intervals(curve, ax=left, color=color, linewidth=1.1, label=label)
        # The laws lie so close that each takes its turn at the bins.
        turn = slice(k, None, len(recorded))
        left.plot(points.x[turn], points.density[turn], "o", color=color, markersize=3.5, zorder=3)
    theme.guide(left, -1.5, (0.15, 6), 6, "slope -3/2")
    left.annotate("the next day", (11.5, 0.012), ha="center", size=8, color=theme.MUTED)
    left.set(xlim=(0.035, 22), ylim=(1e-4, 12))
    left.set_title("Intervals in ticks, q = 2: exact lines, simulated dots", loc="left", size=10)
    theme.legend(left, loc="lower left")

    errors = needs.errors(_SIZES)
    for prefix, line in ("", "-"), ("daily_", "--"):
        for (kind, label), color in zip(needs.OF_INTERVALS.items(), theme.COLORS, strict=False):
            style = {"color": color, "linewidth": 1.2, "label": None if prefix else label}
            right.loglog(_SIZES, np.abs(errors[f"{prefix}{kind}_q2"]), line, **style)
    right.axhline(0.05, color=theme.LIMIT, linewidth=1)
    right.annotate("5%", (_SIZES[-1], 0.055), ha="right", size=9)
    right.set(xlabel="number of agents N", ylabel="distance from the limit", ylim=(1e-3, 1))
    right.xaxis.set_major_formatter(FuncFormatter(lambda n, _: f"{n:,g}"))
    right.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    right.set_title("Their statistics, exact: ticks solid, days dashed", loc="left", size=10)
    theme.legend(right, loc="upper right", ncols=2)
    return figure
