"""The long-run laws of theory, in the form of a source, so that they are measured as prices are."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import herdabm as hb
from herdabm.analysis import _binning, _intervals, _spectrum
from herdabm.analysis._series import Floats
from herdabm.comparison._exact import in_parallel

from .sources import DAY, INTERVAL_BINS, MARKET, TICK, Source, Sums

LIMIT = "adiabatic"  # the paper's SDE
_LARGEST = {TICK: 200, DAY: 30}  # sizes of returns, in standard deviations
_LAST_SURVIVAL = 1e-5
_COUNT = 1e15  # of intervals: a histogram's counts are rounded, and this many lose nothing


class Law(NamedTuple):
    """The means and the rows of P(T), from T = 1: of all intervals, after short and after long."""

    means: Floats
    pmf: Floats

    @property
    def t(self) -> Floats:
        return np.arange(1.0, self.pmf.shape[1] + 1)

    @property
    def mean_square(self) -> float:
        """The mean of T squared. Beyond the last T the law is taken to be geometric."""
        pmf, rest = self.pmf[0], 1 - self.pmf[0].sum()
        wait = 1 + rest / pmf[-1]
        return float(pmf @ self.t**2 + rest * ((pmf.size + wait) ** 2 + wait * (wait - 1)))

    def sums(self, per_decade: int) -> _intervals.IntervalSums:
        """The histograms that an endless record would give, in the bins that the law fills."""
        first, edges = _binning.cover(1, self.t[-1], per_decade)
        ends = np.ceil(edges[edges <= self.t[-1]]).astype(int) - 1
        below = np.insert(self.pmf.cumsum(axis=1), 0, 0, axis=1)[:, ends] * _COUNT
        return _intervals.IntervalSums(
            *(
                _binning.Binned(first, np.diff(row)[None], per_decade, total=mean * row[-1])
                for mean, row in zip(self.means, below, strict=True)
            )
        )


@functools.cache
def law(market: hb.Market, n_agents: float, window: int, q: float) -> Law:
    """The law of the intervals, as far as all but one in 100,000 of them."""
    found = hb.theory.return_intervals(market, q, n_agents=n_agents, window=window, limit=LIMIT)
    last = math.ceil(found.mean)
    while found.survival(last) > _LAST_SURVIVAL:
        last = math.ceil(1.15 * last)
    t = np.arange(1, last + 1)
    return Law(
        found.mean * np.array([1, found.after_short, found.after_long]),
        np.array([found.pmf(t, after) for after in (None, "short", "long")]),
    )


def source(
    name: str,
    thresholds: Mapping[int, Sequence[float]],
    *,
    market: hb.Market = MARKET,
    n_agents: float = math.inf,
    **style: Any,
) -> Source:
    """The laws of the intervals at the `thresholds` of each window."""
    calls = [(market, n_agents, window, q) for window in thresholds for q in thresholds[window]]
    sums: Sums = {}
    for (*_, window, q), found in zip(calls, in_parallel(law, calls, name), strict=True):
        sums["law", window, q] = found
        sums["intervals", window, q] = binned = found.sums(INTERVAL_BINS)
        sums["squares", window, q] = found.mean_square * binned.every.count
    return Source(name, sums, [], style)


def of_returns(n_agents: float, windows: Sequence[int]) -> Sums:
    """The density of the size of returns over each window, and its spectrum for ticks."""
    where, none = {"n_agents": n_agents, "limit": LIMIT}, np.empty(0, int)
    curve = hb.theory.curve(MARKET, "spectrum", 0, n_agents, LIMIT)
    sums: Sums = {("spectrum", TICK): _spectrum.Spectrum(*curve, none)}
    for band in hb.theory.BANDS:
        sums["slope", band] = -hb.theory.statistic(MARKET, f"spectrum_exponent_{band}", **where)
    for window in windows:
        _, edges = _binning.cover(0.05, _LARGEST[window], _binning.PER_DECADE)
        sizes = np.sqrt(edges[:-1] * edges[1:])
        density = hb.theory.return_density(MARKET, sizes, window=window, **where)
        sums["density", window] = _binning.Density(sizes, density, none, edges, 0)
    return sums
