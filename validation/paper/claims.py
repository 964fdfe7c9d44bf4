"""The numbers behind the paper's claims, and the check against an independent implementation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

import herdabm as hb
from herdabm.analysis import _binning, _intervals, _spectrum

from .sources import DAY, MARKET, MONTH, THRESHOLDS, TICK, Source, Sums

Statistic = Callable[[Sums], float]
UNITS = {TICK: "ticks", DAY: "days", MONTH: "months"}
_MIN_INTERVALS = 24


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


def density_slope(window: int | str, low: float, high: float, sums: Sums) -> float:
    return _binning.slope(*_binning.density(sums["density", window])[:2], low, high)


def spectrum_slope(window: int, low: float, high: float, sums: Sums) -> float:
    frequency, power, _ = _spectrum.spectrum(sums["spectrum", window])
    if not frequency.size or frequency[0] > 2 * low:
        raise KeyError(low)
    return _binning.slope(frequency, power, low, high)


def _cell(value: float, error: float) -> str:
    if math.isnan(value + error):
        return ""
    digits = 0 if error >= 3 else 1 if error >= 0.3 else 2 if error >= 0.005 else 3
    return f"{value:.{digits}f} ± {max(error, 0.001):.{digits}f}"


def _rows(sources: Sequence[Source], statistics: Sequence[Statistic]) -> list[list[str]]:
    rows = [[s.name, *(_cell(*s.estimate(f)) for f in statistics)] for s in sources]
    return [row for row in rows if any(row[1:])]


_OF_INTERVALS = [
    ("mean interval", mean),
    ("slope of the scaled law, T/<T> from 0.1 to 10", law_slope),
    ("slope from 0.1 to 1", partial(law_slope, high=1)),
    ("slope from 1 to 10", partial(law_slope, low=1)),
    ("height of the scaled law at T = <T>", height),
    ("deviation of T over that of a geometric law", variation),
    ("after a short interval", after_short),
    ("after a long interval", after_long),
]


def intervals(sources: Sequence[Source], window: int) -> Table:
    """Every statistic of the intervals at one window, for each threshold."""
    rows = []
    for name, statistic in _OF_INTERVALS:
        rows += [
            [name],
            *_rows(sources, [partial(statistic, window, q) for q in THRESHOLDS[window]]),
        ]
    return Table(
        f"Return intervals, in {UNITS[window]}",
        ["", *(f"q = {q:g}" for q in THRESHOLDS[window])],
        rows,
        "A power law has one slope in both decades. Without memory the law is geometric, its "
        "height is 0.37, and the last three statistics are 1. A cell is blank below "
        f"{_MIN_INTERVALS} intervals.",
    )


def exponents(sources: Sequence[Source]) -> Table:
    """The slopes of the density and the spectrum of |r|."""
    statistics = {
        "density, ticks\n5 to 40 deviations": partial(density_slope, TICK, 5, 40),
        "density, days\n3 to 10 deviations": partial(density_slope, DAY, 3, 10),
        "spectrum, ticks\n0.003 to 0.1 a day": partial(spectrum_slope, TICK, 0.003, 0.1),
        "spectrum, ticks\n2 to 50 a day": partial(spectrum_slope, TICK, 2, 50),
        "spectrum, days\n0.001 to 0.02 a day": partial(spectrum_slope, DAY, 0.001, 0.02),
    }
    rows = _rows(sources, list(statistics.values()))
    return Table("Slopes of the density and spectrum of |r|", ["", *statistics], rows, "")


def of_x(source: Source) -> Table:
    """The exponents of x: simulated, exact over the same range, and asymptotic."""
    asymptotic, rows = hb.theory.exponents(MARKET), []
    for low, high in (10, 100), (1000, 10_000):
        x = np.geomspace(low, high, 21)[1::2]
        density = hb.theory.stationary_density(MARKET, 1 / (1 + x)) / (1 + x) ** 2
        measured = source.estimate(partial(density_slope, "x", low, high))
        exact = _binning.slope(x, density, low, high)
        name = f"density, x from {low:,} to {high:,}"
        rows.append([name, _cell(*measured), f"{exact:.2f}", f"{-asymptotic.lambda_:.2f}"])
    for low, high in (0.01, 1), (1, 10), (1e4, 1e6):
        f = np.geomspace(low, high, 21)[1::2]
        exact = _binning.slope(f, hb.theory.spectrum(MARKET, f, n_agents=math.inf), low, high)
        measured = source.estimate(partial(spectrum_slope, TICK, low, high))
        name = f"spectrum, {low:,g} to {high:,.0f} a day"
        rows.append([name, _cell(*measured), f"{exact:.2f}", f"{-asymptotic.beta:.2f}"])
    return Table(
        "Slopes of the density and spectrum of x",
        ["", "simulated", "exact", "asymptotic"],
        rows,
        "The asymptotic slopes are the paper's -lambda and -beta.",
    )


# What three runs of 100,000 days gave in an independent implementation of the limit: the lowest
# and highest values, as they were rounded.
_REFERENCE_RUNS = 3
_REFERENCE = {
    (TICK, 2): ("22.3 22.7", "0.35", "2.5", "-1.8"),
    (TICK, 3): ("73 75", "0.2", "4.0", "-1.6 -1.5"),
    (DAY, 2): ("23.7 23.9", "0.3", "3.0", "-1.5"),
    (DAY, 4): ("229 240", None, None, "-1.1 -1.0"),
    (MONTH, 2): ("19.6 20.2", "0.9", "1.0", "-1.1 -0.8"),
}
_NOT_JUDGED = "slope, months, q = 2"


def _references() -> Iterator[tuple[str, Statistic, str]]:
    statistics = {
        "mean interval": mean,
        "after short": after_short,
        "after long": after_long,
        "slope": law_slope,
    }
    for (window, q), values in _REFERENCE.items():
        for (name, statistic), value in zip(statistics.items(), values, strict=True):
            if value:
                yield f"{name}, {UNITS[window]}, q = {q}", partial(statistic, window, q), value
    yield "density, 5 to 40 deviations", partial(density_slope, TICK, 5, 40), "-4.1 -4.0"
    yield "spectrum, 0.003 to 0.1 a day", partial(spectrum_slope, TICK, 0.003, 0.1), "-1.1"
    yield "spectrum, 2 to 50 a day", partial(spectrum_slope, TICK, 2, 50), "-0.4"


def reference(source: Source) -> Table:
    """Check runs of 100,000 days against the independent values."""
    rows = []
    for name, statistic, text in _references():
        value, error = source.estimate(statistic)
        middle = np.mean([float(number) for number in text.split()])
        rounding = 0.5 * 10.0 ** -len(text.split()[0].partition(".")[2])
        allowed = 3.5 * error * math.sqrt(1 + len(source.without) / _REFERENCE_RUNS) + rounding
        verdict = "pass" if abs(value - middle) <= allowed else "FAIL"
        if name == _NOT_JUDGED:
            verdict = "not judged"
        rows.append(
            [name, _cell(value, error), text.replace(" ", " to "), f"{allowed:.2f}", verdict]
        )
    return Table(
        "Against an independent implementation",
        ["", "measured", "independent", "allowed", ""],
        rows,
        "The allowed distance from the middle of the independent values is 3.5 standard errors of "
        "the difference, plus their rounding. The monthly law is too curved to have one slope: "
        "a single run fills only its first bins, and the result depends on which of them count.",
    )
