"""The law of the size of a value, and the exponent of its tail."""

from __future__ import annotations

import functools
import math
import operator
from typing import NamedTuple

import numpy as np

from .._core import checks
from . import _binning, _series
from ._binning import PER_DECADE, Density
from ._power_law import cut_exponential, discrete_exponent
from ._series import Data, Floats


class TailExponent(NamedTuple):
    """A power law fitted to a tail. See `tail_exponent`."""

    exponent: float
    stderr: float
    low: float
    high: float
    n_values: int


def log_pdf(values: Data, *, bins_per_decade: int = PER_DECADE) -> Density:
    """The probability density of ``abs(values)``, on logarithmic bins.

    Parameters
    ----------
    values : array_like, Series, or a list of them
        Pooled as they are: apply `normalize` first to series on different scales. If all have an
        integer dtype, each count is divided by how many whole numbers its bin holds.
    bins_per_decade : int, default 10
        The edges are ``10 ** (k / bins_per_decade)`` for whole k, whatever the data.

    Returns
    -------
    x : ndarray
        The geometric centre of each bin, in the unit of `values`.
    density : ndarray
        Probability per unit of `values`; 0 in an empty bin.
    counts : ndarray of int64
        Number of values with ``edges[i] <= abs(value) < edges[i + 1]``.
    edges : ndarray
        One more than there are bins.
    zeros : int
        Number of values that are 0. With `counts` they sum to the number of values, and the
        density integrates to the share of the others.
    """
    per_decade = _binning.resolution(bins_per_decade)
    parts = [_binning.histogram(x, per_decade=per_decade) for x in _series.pool("values", values)]
    discrete = all(
        np.asarray(series).dtype.kind in "iu" or not np.size(series)
        for _, series in _series.members("values", values)
    )
    return _binning.density(functools.reduce(operator.add, parts), discrete=discrete)


def tail_exponent(
    values: Data, *, low: float | None = None, high: float = math.inf
) -> TailExponent:
    """Fit the density ``x ** -exponent`` to ``abs(values)`` by maximum likelihood.

    Without `high` this is Hill's estimator plus one: the exponent is that of the density, so the
    inverse cubic law of returns has 4. If all the values are whole numbers, as intervals and bursts
    are, the law is the discrete one, on the whole numbers above `low` and up to `high`.

    Parameters
    ----------
    values : array_like, Series, or a list of them
        Pooled as they are: apply `normalize` first to series on different scales.
    low : float, optional
        Fit the sizes above this. By default, the largest 1% of them, and at least ten.
    high : float, default inf
        Fit the sizes up to this, for a tail that is cut off.

    Returns
    -------
    exponent : float
    stderr : float
        Its standard error if the values were independent. Volatility clusters, so for returns it
        is too small: take the error from independent replicas.
    low, high : float
        The range fitted, in the unit of `values`.
    n_values : int
        Number of values in that range.

    Raises
    ------
    ValueError
        If the range holds fewer than two distinct values.
    """
    pool = _series.pool("values", values)
    if not (isinstance(high, float) and high == math.inf):
        high = checks.real("high", high, positive=True)
    low = _tail_start(pool) if low is None else checks.real("low", low, positive=True)
    if low >= high:
        raise ValueError(f"low must be below high, got low={low!r} and high={high!r}")
    sizes = (np.abs(block) for series in pool for block in _series.blocks(series))
    tail = np.concatenate([np.empty(0), *(x[(x > low) & (x <= high)] for x in sizes)])
    logs = np.log(tail) - math.log(low)
    if logs.size < 2 or logs.min() == logs.max():
        raise ValueError(
            f"a fit needs two distinct values between low={low!r} and high={high!r}, and "
            f"{tail.size} values lie there: widen the range"
        )
    if all((block == np.rint(block)).all() for x in pool for block in _series.blocks(x)):
        first, last = float(np.floor(low)) + 1, float(np.floor(high))
        mean = float(np.log1p((tail - first) / first).mean())
        exponent, deviation = discrete_exponent(mean, first, last)
    else:
        # The logarithms are exponential at the rate exponent - 1, and cut off where `high` is.
        rate = deviation = 1 / float(logs.mean())
        if high < math.inf:
            span = math.log(high) - math.log(low)
            rate, deviation = (part / span for part in cut_exponential(float(logs.mean()) / span))
        exponent = 1 + rate
    return TailExponent(exponent, deviation / math.sqrt(tail.size), low, high, tail.size)


def _tail_start(pool: list[Floats]) -> float:
    """The largest size below those that are fitted by default."""
    total = sum(series.size for series in pool)
    kept = max(total // 100, 10) + 1
    best, floor = [np.empty(0)], 0.0
    for series in pool:
        for block in map(np.abs, _series.blocks(series)):
            best.append(block[block > floor])
            if sum(map(len, best)) > 2 * kept:
                best = [np.partition(np.concatenate(best), -kept)[-kept:]]
                floor = best[0][0]
    largest = np.concatenate(best)
    if largest.size < kept:
        raise ValueError(
            f"values needs {kept} numbers other than 0 for the default range, and has "
            f"{largest.size}: give low"
        )
    return float(np.partition(largest, -kept)[-kept])
