"""The numbers behind the paper's claims."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

import herdabm as hb
from herdabm.analysis import _binning, _intervals
from herdabm.analysis._series import Floats
from herdabm.comparison._exact import in_parallel

from .exact import LIMIT, Law
from .sources import DAY, MARKET, MONTH, THRESHOLDS, TICK, Source, Sums, density, spectrum

Statistic = Callable[[Sums], float]
UNITS = {TICK: "ticks", DAY: "days", MONTH: "months"}
_MIN_INTERVALS = 24
_BAND = 0.1  # around a power law
_MEMORY_AT = 1, 1.5, 2, 3, 4, 5, 6


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str


def _sums(window: int, q: float, sums: Sums) -> _intervals.IntervalSums:
    found = sums["intervals", window, q]
    if found.every.count < _MIN_INTERVALS:
        raise KeyError(q)
    return found


def mean(window: int, q: float, sums: Sums) -> float:
    return _sums(window, q, sums).every.mean


def law_slope(window: int, q: float, sums: Sums, low: float = 0.1, high: float = 10) -> float:
    law = _intervals.interval_law(_sums(window, q, sums).every)
    x, y = law.x[law.density > 0], law.density[law.density > 0]
    # The bins move with <T>. Read at fixed points, the slope does not jump as one enters the range.
    grid = np.geomspace(low, high, 81)[1::2]
    curve = np.exp(np.interp(np.log(grid), np.log(x), np.log(y)))
    return _binning.slope(grid, curve, x[0], x[-1])


def height(window: int, q: float, sums: Sums) -> float:
    law = _intervals.interval_law(_sums(window, q, sums).every)
    return float(np.interp(0, np.log(law.x), law.x * law.density))


def variation(window: int, q: float, sums: Sums) -> float:
    every = _sums(window, q, sums).every
    variance = sums["squares", window, q] / every.count - every.mean**2
    return math.sqrt(variance / (every.mean * (every.mean - 1)))


def after_short(window: int, q: float, sums: Sums) -> float:
    return _sums(window, q, sums).after_short.mean / mean(window, q, sums)


def after_long(window: int, q: float, sums: Sums) -> float:
    return _sums(window, q, sums).after_long.mean / mean(window, q, sums)


def density_slope(window: int, low: float, high: float, sums: Sums) -> float:
    return _binning.slope(*density(sums, window)[:2], low, high)


def spectrum_slope(window: int, low: float, high: float, sums: Sums) -> float:
    frequency, power, _ = spectrum(sums, window)
    if not frequency.size or frequency[0] > 2 * low:
        raise KeyError(low)
    return _binning.slope(frequency, power, low, high)


def band_slope(band: str, sums: Sums) -> float:
    if ("slope", band) in sums:
        return sums["slope", band]
    return spectrum_slope(TICK, *hb.theory.BANDS[band], sums)


def digits(value: float, count: int = 3) -> str:
    """An exact value."""
    return f"{value:,.0f}" if abs(value) >= 10 ** (count - 1) else f"{value:#.{count}g}"


def _cell(value: float, error: float) -> str:
    if math.isnan(value + error):
        return ""
    if not error:
        return digits(value)
    places = 0 if error >= 3 else 1 if error >= 0.3 else 2 if error >= 0.005 else 3
    return f"{value:.{places}f} ± {max(error, 0.001):.{places}f}"


def _rows(sources: Sequence[Source], statistics: Sequence[Statistic]) -> list[list[str]]:
    rows = [[s.name, *(_cell(*s.estimate(f)) for f in statistics)] for s in sources]
    return [row for row in rows if any(row[1:])]


_OF_INTERVALS = [
    ("mean interval", mean),
    ("slope of the scaled law, T/<T> from 0.1 to 10", law_slope),
    ("slope from 0.1 to 1", partial(law_slope, high=1)),
    ("slope from 1 to 10", partial(law_slope, low=1)),
    ("height of the scaled law at T = <T>", height),
    ("after a short interval", after_short),
    ("after a long interval", after_long),
]


def intervals(sources: Sequence[Source], window: int) -> Table:
    """Every statistic of the intervals at one window, for each threshold."""
    rows = []
    spread = [("deviation of T over that of a geometric law", variation)] * (window == MONTH)
    for name, statistic in _OF_INTERVALS + spread:
        rows += [
            [name],
            *_rows(sources, [partial(statistic, window, q) for q in THRESHOLDS[window]]),
        ]
    return Table(
        f"Return intervals, in {UNITS[window]}",
        ["", *(f"q = {q:g}" for q in THRESHOLDS[window])],
        rows,
        "A power law has one slope in both decades. Without memory the law is geometric, its "
        "height is 0.37, and the statistics below the height are 1. A cell is blank below "
        f"{_MIN_INTERVALS} intervals, and a slope covers only the bins that its law fills.",
    )


def exponents(sources: Sequence[Source]) -> Table:
    """The slopes of the density and the spectrum of |r|."""
    statistics = {
        "density, ticks\n5 to 40 deviations": partial(density_slope, TICK, 5, 40),
        "density, days\n3 to 10 deviations": partial(density_slope, DAY, 3, 10),
        **{
            f"spectrum, ticks\n{low:g} to {high:g} a day": partial(band_slope, band)
            for band, (low, high) in hb.theory.BANDS.items()
        },
        "spectrum, days\n0.001 to 0.02 a day": partial(spectrum_slope, DAY, 0.001, 0.02),
    }
    rows = _rows(sources, list(statistics.values()))
    return Table("Slopes of the density and spectrum of |r|", ["", *statistics], rows, "")


def of_x() -> Table:
    """The exponents of x, over a range and asymptotic."""
    asymptotic, rows = hb.theory.exponents(MARKET), []
    for low, high in (10, 100), (1000, 10_000):
        x = np.geomspace(low, high, 21)[1::2]
        law = hb.theory.stationary_density(MARKET, 1 / (1 + x)) / (1 + x) ** 2
        name, exact = f"density, x from {low:,} to {high:,}", _binning.slope(x, law, low, high)
        rows.append([name, f"{exact:.2f}", f"{-asymptotic.lambda_:.2f}"])
    for low, high in (0.01, 1), (1, 10), (1e4, 1e6):
        f = np.geomspace(low, high, 21)[1::2]
        exact = _binning.slope(f, hb.theory.spectrum(MARKET, f, n_agents=math.inf), low, high)
        name = f"spectrum, {low:,g} to {high:,.0f} a day"
        rows.append([name, f"{exact:.2f}", f"{-asymptotic.beta:.2f}"])
    return Table(
        "Slopes of the density and spectrum of x",
        ["", "exact", "asymptotic"],
        rows,
        "The asymptotic slopes are the paper's -lambda and -beta.",
    )


def three_halves(pmf: Floats) -> tuple[int, int]:
    """The ends with the largest ratio between which P(T) stays near one line c T^(-3/2)."""
    logs = np.log(np.maximum(pmf, 1e-300) * np.arange(1, pmf.size + 1) ** 1.5)
    width = math.log((1 + _BAND) / (1 - _BAND))

    def reach(first: int) -> tuple[int, int]:
        rest = logs[first - 1 :]
        within = np.maximum.accumulate(rest) - np.minimum.accumulate(rest) <= width
        return first, first + int(np.count_nonzero(within)) - 1

    starts = np.unique(np.geomspace(1, pmf.size, 1000).astype(int)).tolist()
    return max(map(reach, starts), key=lambda ends: ends[1] / ends[0])


def ranges(sources: Sequence[Source]) -> Table:
    """Where each exact law falls as T^(-3/2)."""

    def row(name: str, pmf: Floats, mean: float) -> list[str]:
        low, high = three_halves(pmf)
        scaled = f"{low / mean:.2g} to {high / mean:.2g}"
        return [name, f"{low} to {high}", scaled, f"{high / low:.1f}"]

    rows = []
    for source in sources:
        rows.append([source.name])
        for window, unit in UNITS.items():
            for q in THRESHOLDS[window]:
                if law := source.sums.get(("law", window, q)):
                    rows.append(row(f"{unit}, q = {q:g}", law.pmf[0], law.means[0]))
    rows += [["no memory"], row("geometric, mean 100", 0.99 ** np.arange(1000), 100)]
    return Table(
        "The range of the 3/2 law",
        ["", "T", "T/<T>", "ratio of the ends"],
        rows,
        f"The widest range of T in which the exact P(T) stays within {_BAND:.0%} of one line "
        "c T^(-3/2). Any curved law touches such a line somewhere, as the last row shows.",
    )


def _spread(laws: Sequence[Law]) -> list[str]:
    low = max(0.1, *(1 / law.means[0] for law in laws))
    grid = np.log(np.geomspace(low, 10, 400))
    logs = [
        np.interp(grid, np.log(law.t / law.means[0]), np.log(law.pmf[0] * law.means[0]))
        for law in laws
    ]
    gaps = np.ptp(logs, axis=0)
    return [f"{low:.2g} to 10", f"{np.exp(gaps.mean()):.2f}", f"{np.exp(gaps.max()):.2f}"]


def collapse(limit: Source, flat: Source) -> Table:
    """How far apart the exact scaled laws lie."""
    groups = {
        "ticks, q = 1.5 to 3": (limit, [TICK], THRESHOLDS[TICK]),
        "the same, no daily pattern": (flat, [TICK], THRESHOLDS[TICK]),
        "days, q = 1.7 to 4": (limit, [DAY], THRESHOLDS[DAY]),
        "days, q = 1.7 and 2": (limit, [DAY], (1.7, 2)),
        "months, q = 1.5 to 5": (limit, [MONTH], THRESHOLDS[MONTH][1:]),
        **{f"ticks and days, q = {q}": (limit, [TICK, DAY], [q]) for q in (2, 3)},
        **{f"ticks, days and months, q = {q}": (limit, UNITS, [q]) for q in (2, 3)},
    }
    rows = [
        [name, *_spread([source.sums["law", window, q] for window in windows for q in levels])]
        for name, (source, windows, levels) in groups.items()
    ]
    return Table(
        "The collapse of the scaled laws",
        ["", "T/<T>", "typical gap", "largest gap"],
        rows,
        "The gap is the highest of the exact curves <T> P(T) over the lowest, at one T/<T>, and is "
        "1 if they coincide. The typical gap is its geometric mean along the logarithmic axis.",
    )


def memory() -> Table:
    """The exact memory over a wider range of thresholds than the paper draws."""

    def rows(window: int, prefix: str) -> list[list[str]]:
        value = partial(hb.theory.statistic, MARKET, n_agents=math.inf, limit=LIMIT)
        return [
            [
                f"{UNITS[window]}, after {kind}",
                *(digits(value(f"{prefix}after_{kind}_q{q}")) for q in _MEMORY_AT),
            ]
            for kind in ("short", "long")
        ]

    ticks, days = in_parallel(rows, [(TICK, ""), (DAY, "daily_")], "the memory")
    return Table(
        "Memory against the threshold",
        ["", *(f"q = {q:g}" for q in _MEMORY_AT)],
        ticks + days,
        "The mean interval after one in the shortest eighth, and after one in the longest, over "
        "the mean of all. Both are 1 without memory.",
    )
