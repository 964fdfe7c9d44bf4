"""Maximum likelihood for a power law, which needs only the mean logarithm of the values."""

from __future__ import annotations

import math

import numpy as np

# Whole numbers that are summed one by one. An integral stands for those beyond, with a relative
# error below 2.5e-9 * exponent**2 in that remainder.
_TERMS = 4096


def cut_exponential(mean: float) -> tuple[float, float]:
    """The rate of an exponential law on (0, 1) with this mean, and its error from one value."""
    from scipy.optimize import brentq

    # A law that rises is the mirror image of one that falls.
    target = max(min(mean, 1 - mean), 1e-17)
    rate = brentq(lambda rate: _cut_moments(rate)[0] - target, 0, 2 / target)
    return math.copysign(rate, 0.5 - mean), _cut_moments(rate)[1] ** -0.5


def discrete_exponent(mean: float, first: float, last: float) -> tuple[float, float]:
    """The exponent of ``k ** -exponent`` on the whole numbers `first` to `last`, which may be inf.

    `mean` is that of ``log(k / first)``. The second result is the error from one value. Both are
    NaN if the values all lie at one end.
    """
    from scipy.optimize import brentq

    if not 0 < mean < math.log(last / first):
        return math.nan, math.nan
    logs = np.log1p(np.arange(min(last - first + 1, _TERMS)) / first)
    start = math.log1p((logs.size - 0.5) / first)
    span = math.log1p((last - first + 0.5) / first) - start

    def moments(exponent: float) -> tuple[float, float]:
        log_weights, means, spread = -exponent * logs, logs, 0.0
        if last - first >= _TERMS:
            mass, offset, spread = _exponential(exponent - 1, span)
            log_weights = np.append(log_weights, math.log(first) + (1 - exponent) * start + mass)
            means = np.append(logs, start + offset)
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        centre = float(weights @ means)
        return centre, float(weights @ np.square(means - centre) + weights[-1] * spread)

    # The mean falls as the exponent grows. No floats have a mean logarithm of a million.
    lowest, highest = 1 + 1e-6 if last == math.inf else -1.0, 2.0
    while moments(highest)[0] > mean:
        lowest, highest = highest, 2 * highest
    while moments(lowest)[0] < mean and lowest > -1e100:
        lowest, highest = 2 * lowest, lowest
    exponent = brentq(lambda exponent: moments(exponent)[0] - mean, lowest, highest)
    return exponent, moments(exponent)[1] ** -0.5


def _exponential(rate: float, span: float) -> tuple[float, float, float]:
    """Of ``exp(-rate * t)`` up to `span`: the log of its integral, its mean and its variance."""
    if span == math.inf:
        return -math.log(rate), 1 / rate, rate**-2
    size = abs(rate) * span
    mean, variance = _cut_moments(size)
    mass = math.log(span) + (size and math.log(-math.expm1(-size) / size))
    if rate < 0:
        mass, mean = mass + size, 1 - mean
    return mass, span * mean, span**2 * variance


def _cut_moments(rate: float) -> tuple[float, float]:
    """The mean and variance of an exponential law on (0, 1) that falls at this rate."""
    if rate < 1e-2:
        return 1 / 2 - rate / 12 + rate**3 / 720, 1 / 12 - rate**2 / 240
    excess = math.exp(-rate) / -math.expm1(-rate)
    return 1 / rate - excess, rate**-2 - excess * (1 + excess)
