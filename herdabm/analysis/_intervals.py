"""The times between large returns, their memory, and bursts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core import checks
from . import _binning, _series
from ._binning import PER_DECADE, Binned
from ._series import BLOCK, Data, Floats, Ints

OCTILE = 1 / 8


class IntervalLaw(NamedTuple):
    """The scaled law of return intervals. See `interval_pdf`."""

    x: Floats
    density: Floats
    counts: Ints
    edges: Floats
    mean: float


class ConditionalLaws(NamedTuple):
    """The laws of the interval that follows a short and a long one. See `conditional_pdfs`."""

    short: IntervalLaw
    long: IntervalLaw
    after_short: float
    after_long: float
    mean: float


class Bursts(NamedTuple):
    """The stretches above and below a level. See `bursts`."""

    durations: Ints
    gaps: Ints


@dataclass(frozen=True, eq=False)
class IntervalSums:
    """Histograms of every interval, and of those after a short and a long one. They add up."""

    every: Binned
    after_short: Binned
    after_long: Binned

    def __add__(self, other: IntervalSums) -> IntervalSums:
        return IntervalSums(
            self.every + other.every,
            self.after_short + other.after_short,
            self.after_long + other.after_long,
        )

    def __radd__(self, start: int) -> IntervalSums:
        return self if start == 0 else NotImplemented


def return_intervals(returns: Data, q: float) -> Ints:
    """The number of steps between consecutive returns with ``abs(r) > q * std(r)``.

    Parameters
    ----------
    returns : array_like, Series, or a list of them
        Signed returns, oldest first. Each series has its own standard deviation.
    q : float
        The threshold, in standard deviations of the signed returns.

    Returns
    -------
    ndarray of int64
        In order of time, series after series; 1 for neighbours. The waits before the first and
        after the last crossing are left out, so fewer than two crossings give an empty array.
    """
    return np.concatenate(_each(returns, q))


def interval_pdf(returns: Data, q: float, *, bins_per_decade: int = PER_DECADE) -> IntervalLaw:
    """The scaled law of the return intervals T: ``<T> P(T)`` against ``T / <T>``.

    Parameters
    ----------
    returns, q
        As in `return_intervals`. A pool has one mean interval.
    bins_per_decade : int, default 10
        T is binned before it is scaled, as `log_pdf` bins integers.

    Returns
    -------
    x : ndarray
        ``T / <T>`` at the centre of each bin.
    density : ndarray
        ``<T> P(T)``, which integrates to 1 over `edges`.
    counts : ndarray of int64
        Number of intervals in each bin.
    edges : ndarray
        One more than there are bins, in ``T / <T>``.
    mean : float
        ``<T>``, in steps. Without intervals it is NaN, and the arrays are empty.
    """
    per_decade = _binning.resolution(bins_per_decade)
    return interval_law(_counted(return_intervals(returns, q), per_decade))


def conditional_pdfs(
    returns: Data, q: float, *, quantile: float = OCTILE, bins_per_decade: int = PER_DECADE
) -> ConditionalLaws:
    """The scaled laws of the interval that follows a short one, and a long one.

    Parameters
    ----------
    returns, q
        As in `return_intervals`. A pool has one mean interval and one pair of quantiles.
    quantile : float, default 1/8
        An interval is short at or below this quantile of all intervals, and long at or above
        ``1 - quantile``. Ties can make a group larger than that share. At most 1/2.
    bins_per_decade : int, default 10
        As in `interval_pdf`.

    Returns
    -------
    short, long : named tuple
        The two laws, with the fields of `interval_pdf`. Both are scaled by the mean of all
        intervals, and each one's `mean` is that of its own, in steps.
    after_short, after_long : float
        The mean interval after a short and after a long one, over ``<T>``. Without memory both
        are 1. NaN if no interval follows one.
    mean : float
        ``<T>``, in steps; NaN without intervals.
    """
    per_decade = _binning.resolution(bins_per_decade)
    quantile = checks.real("quantile", quantile, positive=True)
    if quantile > 0.5:
        raise ValueError(f"quantile must be at most 0.5, got {quantile!r}")
    sums = reduce_intervals(_each(returns, q), quantile=quantile, per_decade=per_decade)
    return conditional_laws(sums)


def bursts(values: Data, level: float) -> Bursts:
    """The lengths of the unbroken stretches with ``values > level``, and of the gaps between.

    Parameters
    ----------
    values : array_like, Series, or a list of them
        Evenly spaced samples, such as a trajectory's `chartist_ratio`.
    level : float
        The threshold, in the unit of `values`.

    Returns
    -------
    durations, gaps : ndarray of int64
        In samples, in order of time. A stretch that touches an end of its series has no known
        length and is left out.
    """
    bound = checks.numbers("level", level)
    if bound.ndim or not np.isfinite(bound):
        raise ValueError(f"level must be one finite number, got {checks.show(level)}")
    durations, gaps = [], []
    for series in _series.in_time("values", values):
        above = series > bound
        lengths = np.diff(np.flatnonzero(above[1:] != above[:-1])).astype(np.int64, copy=False)
        starts_above = int(above[:1].any())
        durations.append(lengths[starts_above::2])
        gaps.append(lengths[1 - starts_above :: 2])
    return Bursts(np.concatenate(durations), np.concatenate(gaps))


def _each(returns: Data, q: float) -> list[Ints]:
    q = checks.real("q", q)
    return [
        between(series, q * _series.std(series)) for series in _series.in_time("returns", returns)
    ]


def between(returns: Floats, threshold: float) -> Ints:
    """The intervals of one finite series at a threshold in its own unit."""
    crossings = [
        np.flatnonzero(np.abs(block) > threshold) + i * BLOCK
        for i, block in enumerate(_series.blocks(returns))
    ]
    return np.diff(np.concatenate([np.empty(0, np.int64), *crossings]))


def _counted(intervals: Ints, per_decade: int) -> Binned:
    counts = _binning.histogram(intervals, per_decade=per_decade)
    return replace(counts, total=float(intervals.sum()))


def reduce_intervals(
    intervals: Sequence[Ints], *, quantile: float = OCTILE, per_decade: int = PER_DECADE
) -> IntervalSums:
    """Reduce the intervals of one or more series.

    Short and long are judged by the quantiles of what is given here. So in a sum over replicas
    each has used its own, where `conditional_pdfs` of the pool would use common ones.
    """
    every = np.concatenate(intervals)
    short, long = np.quantile(every, [quantile, 1 - quantile]) if every.size else (0, 0)
    return IntervalSums(
        _counted(every, per_decade),
        _counted(np.concatenate([t[1:][t[:-1] <= short] for t in intervals]), per_decade),
        _counted(np.concatenate([t[1:][t[:-1] >= long] for t in intervals]), per_decade),
    )


def interval_law(binned: Binned, unit: float | None = None) -> IntervalLaw:
    """Finish a histogram of `IntervalSums`: scale it by `unit`, or else by its own mean."""
    law = _binning.density(binned, discrete=True, unit=binned.mean if unit is None else unit)
    return IntervalLaw(law.x, law.density, law.counts, law.edges, binned.mean)


def conditional_laws(sums: IntervalSums) -> ConditionalLaws:
    """Finish `reduce_intervals`, or a sum of them."""
    mean = sums.every.mean
    short, long = interval_law(sums.after_short, mean), interval_law(sums.after_long, mean)
    return ConditionalLaws(short, long, short.mean / mean, long.mean / mean, mean)
