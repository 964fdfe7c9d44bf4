"""What the mood makes of a day's variance V, in each cell of x.

V sums ``(b * (1 + c * abs(mood))) ** 2`` over the ticks. Real prices call for a small h, at which
the mood lasts for days, so the filter follows it too: a day is in one of a few classes of V. Their
means, the scatter about those, and the transitions between them keep the mean, the variance and the
memory that the mood's modes give V.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.special import betainc, betaincinv, betaln, gammaln

from ..analysis import Floats
from ..models import Market, dynamics_of, observation_of
from ._cells import Cells, States

SHARES = np.array([0.15, 0.3, 0.35, 0.2])  # of the days in each class, the calmest first
_FEW_CHARTISTS = 100
_MOST_TICKS = 130  # a day with more is sampled at so many


def classes(market: Market, grid: Cells) -> States:
    """The states of a large population: each class of mood in each cell.

    The part of V along the squared mood decays as the mood's mode of degree 2, and the small rest
    is given the rate of degree 4.
    """
    chartists = np.maximum(grid.n_agents - grid.fundamentalists, 1)
    # Newcomers change the mood as well, which matters unless H is large.
    dynamics, turnover = dynamics_of(market), (grid.fundamentalists + 0.5) / chartists
    herding, decay = dynamics.chartists.mood_rates(turnover)
    eps = decay / (2 * herding)
    speed = dynamics.activity.day * herding * np.exp(np.minimum(dynamics.activity.log(grid.x), 200))
    w1, w2, w3, w4 = within = _moments(tuple(np.round(chartists)), tuple(eps))
    m1, m2, m3, m4 = SHARES @ within

    # A tick's variance over its mean is 1 + linear * (abs(mood) - m1) + square * (mood ** 2 - m2).
    c = observation_of(market).gain * grid.x
    mean = 1 + 2 * c * m1 + c**2 * m2
    linear, square = 2 * c / mean, c**2 / mean
    spread = np.maximum(m4 - m2**2, 1e-12)
    along = (m3 - m1 * m2) / spread  # the slope of abs(mood) on its square
    slow = square + linear * along
    sizes = np.array([slow**2 * spread, linear**2 * np.maximum(m2 - m1**2 - along**2 * spread, 0)])

    day, lags, pairs = _day(market.ticks_per_day, market.b0, market.w)
    rates = np.array([degree * (degree - 1 + 2 * eps) * speed for degree in (2, 4)])
    kept, passed = np.moveaxis(np.exp(-np.minimum(rates[..., None] * lags, 200)) @ pairs, -1, 0)
    variance, covariance = (sizes * kept).sum(axis=0) + 1e-300, (sizes * passed).sum(axis=0)

    parts = slow * (w2 - m2), linear * (w1 - m1 - along * (w2 - m2))
    means = 1 + (np.sqrt(kept)[:, None] * parts).sum(axis=0)
    # What the means leave of the variance is shared out as it would be if the mood stood still.
    inside = linear**2 * (w2 - w1**2) + 2 * linear * square * (w3 - w1 * w2)
    inside = np.maximum(inside + square**2 * (w4 - w2**2), 0) + 1e-3 * variance * means
    scatter = np.maximum(variance - SHARES @ (means - 1) ** 2, 0) * (inside / (SHARES @ inside))
    mixes, level = _class_transitions(covariance / variance), day * mean
    law, never = np.outer(SHARES, grid.law), np.zeros_like(means)
    moments = level * means, level**2 * scatter
    return States(
        mixes, grid.transitions(), None, np.arange(c.size), law, *moments, never, moments[0]
    )


@functools.lru_cache(maxsize=4)
def tick_weights(ticks_per_day: int, b0: float, w: float) -> Floats:
    """What each tick adds to V at a volatility of 1. In a long day one stands for several."""
    ticks = min(ticks_per_day, _MOST_TICKS)
    pattern = observation_of(Market(ticks_per_day=ticks, b0=b0, w=w)).pattern(np.arange(ticks))
    return pattern**2 * (ticks_per_day / ticks)


@functools.lru_cache(maxsize=4)
def _day(ticks_per_day: int, b0: float, w: float) -> tuple[float, Floats, Floats]:
    """The sum of b ** 2, lags in days, and each one's weight within a day and to the next day."""
    weights = tick_weights(ticks_per_day, b0, w)
    ticks = weights.size
    pairs = np.correlate(weights, weights, "full") / weights.sum() ** 2
    same = np.bincount(np.abs(np.arange(1 - ticks, ticks)), pairs, 2 * ticks)
    both = np.column_stack([same, np.append(0, pairs)])
    return weights.sum(), np.arange(2 * ticks) / ticks, both


def _class_transitions(correlation: Floats) -> Floats:
    """The chance of going from class k to class l in cell i, at ``[k, l, i]``."""
    rates, terms = _modes()
    return np.maximum(terms @ correlation ** rates[:, None], 0)


@functools.cache
def _modes() -> tuple[Floats, Floats]:
    """Of steps between neighbouring classes, under which a squared mood decays at the rate 1."""
    mode, root = _moments((1e12,), (3.0,))[1, :, 0], np.sqrt(SHARES)
    flux = np.cumsum(SHARES * (SHARES @ mode - mode))[:-1] / np.diff(mode)
    steps = np.diff(np.diag(1 / root), axis=0)
    rates, modes = np.linalg.eigh(steps.T * flux @ steps)
    return np.append(0, rates[1:]), (modes / root[:, None])[:, None] * (modes * root[:, None])


@functools.lru_cache(maxsize=4)
def _moments(chartists: tuple[float, ...], weights: tuple[float, ...]) -> Floats:
    """The moments 1 to 4 of abs(mood), by class and cell."""
    m, eps, powers = np.array(chartists), np.array(weights), np.arange(1, 5)[:, None, None]
    edges = np.minimum(np.append(0, SHARES.cumsum()), 1)
    # Many chartists: a beta law with the variance of the beta-binomial.
    shape, half = np.maximum(eps * (m - 1) / (m + 2 * eps), 1e-3), (powers + 1) / 2
    below = betainc(half, shape, betaincinv(0.5, shape, edges[:, None]))
    below *= np.exp(betaln(half, shape) - betaln(0.5, shape))
    for i in np.flatnonzero(m <= _FEW_CHARTISTS):
        optimists = np.arange(m[i] + 1)
        logs = gammaln(optimists + eps[i]) - gammaln(optimists + 1)
        law = np.exp((logs := logs + logs[::-1]) - logs.max())
        sizes = np.abs(2 * optimists / m[i] - 1)
        law, sizes = law[order := sizes.argsort()] / law.sum(), sizes[order]
        taken = np.clip(edges[:, None] - (law.cumsum() - law), 0, law)
        below[:, :, i] = (taken * sizes**powers).sum(axis=2)
    return np.diff(below, axis=1) / SHARES[:, None]
