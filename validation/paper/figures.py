"""The paper's Figures 2 to 8, redrawn panel by panel."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from herdabm import plots
from herdabm.analysis import _binning, _intervals, _spectrum
from herdabm.report import theme

from .sources import DAY, MONTH, THRESHOLDS, TICK, WINDOWS, Source

_SPANS = {TICK: "1 tick", 10: "10 ticks", 40: "40 ticks", DAY: "1 day", MONTH: "1 month"}
_PAIRS = "Solid lines and filled points follow a short interval; dashed and hollow, a long one."


class Drawing(NamedTuple):
    number: int
    panels: list[Axes]
    caption: str


def _having(sources: Sequence[Source], *key: object) -> Iterator[tuple]:
    for source in sources:
        if key in source.sums:
            yield source.sums[key], {"label": theme.text(source.name), **source.style}


def _density(sources: Sequence[Source], window: int) -> Axes:
    ax = theme.panel(f"Density of |r|, {_SPANS[window]}")
    for binned, style in _having(sources, "density", window):
        law = _binning.density(binned)
        plots.density(law._replace(density=np.where(law.x > 0.05, law.density, 0)), ax=ax, **style)
    ax.set(xlabel="|r| (standard deviations)", xlim=(0.05, 200 if window < DAY else 60))
    ax.set_ylim(max(ax.get_ylim()[0], 1e-9), 5)
    return ax


def _power(sources: Sequence[Source], window: int) -> Axes:
    ax = theme.panel(f"Spectrum of |r|, {_SPANS[window]}")
    for binned, style in _having(sources, "spectrum", window):
        plots.spectrum(_spectrum.spectrum(binned), ax=ax, **style)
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
        plots.intervals(_intervals.interval_law(sums.every), ax=ax, **style)
    theme.guide(ax, -1.5, (0.1, 15), 15, "slope -3/2")
    return _frame(ax, window)


def _memory(sources: Sequence[Source], window: int, q: float) -> Axes:
    ax = theme.panel(f"{_SPANS[window]}, q = {q:g}")
    for sums, style in _having(sources, "intervals", window, q):
        plots.conditional_intervals(_intervals.conditional_laws(sums), ax=ax, **style)
    return _frame(ax, window)


def _monthly(source: Source) -> Axes:
    ax = theme.panel(f"1 month: {source.name}")
    for q in 1.5, 2, 3, 5:
        law = _intervals.interval_law(source.sums["intervals", MONTH, q].every)
        plots.intervals(law, ax=ax, label=f"q = {q:g}")
    x = np.geomspace(0.01, 10, 100)
    ax.plot(x, np.exp(-x), ":", color=theme.MUTED, label="exponential")
    return _frame(ax, MONTH)


def draw(
    sources: Sequence[Source], compositions: Sequence[Source], long: Source
) -> Iterator[Drawing]:
    """Each figure: `sources` overlaid, the `compositions` of noise, and months of `long` runs."""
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
        [*(_laws(sources, MONTH, q) for q in (1, 2, 3.5)), _monthly(long)],
        "The scaled law of intervals between monthly returns.",
    )
