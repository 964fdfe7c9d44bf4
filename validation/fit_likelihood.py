"""The error of `fit`'s likelihood, against exact ones, on simulated returns.

For few agents the reference sums over every configuration and every tick. For the limit it is a
particle filter on the SDE. Neither shares code with the filter.

The loss is the Kullback-Leibler divergence of the filter's forecasts from the reference's. If d is
a day's difference of log densities, exp(-d) - 1 has the mean 0, because the filter's density
integrates to 1. Adding it to d leaves the mean loss as it is, and removes nearly all of its noise.
Particles cannot give d for the rarest returns, so there the loss is integrated over the return.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import interpolate, linalg, special

import herdabm as hb
from herdabm.fitting._configurations import MOST_AGENTS
from herdabm.fitting._filter import tabulate
from herdabm.fitting._hmm import HiddenMarkovModel

from ._check import Check, mean_and_error, within

RUNS = 40  # independent, since x can stay where it is for thousands of days
KNOTS = 160
PLACES = np.arange(0.1, 9, 0.2)  # of the quadrature over a return, in asinh of its size
# name: market, and the loss that is allowed in 1,000 days.
MARKETS = {
    "the paper's": ({}, 1),
    "like a stock": ({"a0": 4, "h": 5e-10}, 1),
    "like a currency": ({"a0": 30, "h": 3e-10}, 20),
}


def pattern(market: hb.Market) -> np.ndarray:
    phase = np.arange(market.ticks_per_day) / market.ticks_per_day
    return market.b0 * np.exp(-(((phase - 0.5) / market.w) ** 2)) + 0.5


def exact(market: hb.Market, n_agents: int, returns: np.ndarray) -> np.ndarray:
    """Each day's log density, by Fourier inversion of the product over the day's ticks.

    Each row of `returns` is a run of its own, here and below.
    """
    rates, states = hb.theory.generator(market, n_agents=n_agents)
    # Swapping optimists and pessimists changes nothing, so such pairs are one state.
    keys = np.column_stack([states[:, 0], abs(states[:, 1] - states[:, 2])])
    kinds, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    rates = rates.toarray()[first] @ np.eye(len(kinds))[kind.ravel()]
    tick = linalg.expm(rates / market.ticks_per_day)
    law = np.linalg.solve((np.eye(len(kinds)) - tick).T + 1, np.ones(len(kinds)))
    price = market.r0 * kinds[:, 1] / np.maximum(kinds[:, 0], market.min_fundamentalists)
    deviations = np.outer(pattern(market), 1 + market.a0 * price)

    # The trapezoid rule is exact but for copies of the density, one `period` apart.
    period, least = 3.5 * np.abs(returns).max(), np.linalg.norm(pattern(market))
    nodes = np.arange(0, 6 / least, 2 * np.pi / period)
    # The product is smooth in log u, so it is found at a few Chebyshev points and interpolated.
    unit = np.linalg.norm(deviations, axis=0).max()
    places = np.arcsinh(nodes * unit)
    knots = places[-1] * (1 + np.polynomial.chebyshev.chebpts2(KNOTS)) / 2
    weights = interpolate.BarycentricInterpolator(knots, np.eye(KNOTS))(places) * 2 / period
    weights[0] /= 2
    products = np.empty((KNOTS, tick.size))
    for row, u in zip(products, np.sinh(knots) / unit, strict=True):
        factors = np.exp(-np.minimum((u * deviations) ** 2 / 2, 60))
        product = np.eye(len(kinds))
        for factor in factors:
            product = product * factor @ tick
            product[abs(product) < 1e-60] = 0
        row[:] = product.ravel()
    densities = np.empty_like(returns)
    for run, out in zip(returns, densities, strict=True):
        state = law
        blocks = np.array_split(run, run.size // 200 + 1)
        days = (np.cos(np.outer(block, nodes)) @ weights @ products for block in blocks)
        for i, day in enumerate(itertools.chain.from_iterable(days)):
            state = state @ day.reshape(tick.shape)
            out[i] = state.sum()
            state /= out[i]
    return np.log(densities)


def _jacobi(
    y: np.ndarray, a: float, b: float, span: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A beta draw with the moments of dy = (a (1 - y) - b y) ds + sqrt(2 y (1 - y)) dW."""
    centre, slow, fast = a / (a + b), a + b, 2 * (a + b + 1)
    first, second = np.exp(-slow * span), np.exp(-fast * span)
    mean = centre + (y - centre) * first
    source = centre * (1 - second) / fast + (y - centre) * (first - second) / (fast - slow)
    variance = y**2 * second + 2 * (a + 1) * source - mean**2
    size = mean * (1 - mean) / variance - 1
    return rng.beta(mean * size, (1 - mean) * size)


def _tick(
    market: hb.Market, n_f: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """n_f a tick later, and the internal time that has passed.

    In a burst x changes many times over within a tick, so a step changes it by about 20% at most.
    """
    n_f, spans = n_f.copy(), np.zeros(n_f.size)
    busy, left = np.arange(n_f.size), 86_400 * market.h / market.ticks_per_day
    while busy.size:
        now = n_f[busy]
        activity = (1 + market.a_tau * (1 / now - 1)) ** market.alpha
        span = np.minimum(left * activity, 0.02 * np.maximum(now, 5e-3))
        n_f[busy] = _jacobi(now, market.eps_cf, market.eps_fc, span, rng)
        spans[busy] += span
        left = left - span / activity
        busy, left = busy[more := left > 1e-15], left[more]
    return n_f, spans


def _day(
    market: hb.Market, n_f: np.ndarray, side: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The particles a day later, and the variance of each one's return."""
    variance = np.zeros(n_f.size)
    for b in pattern(market):
        x = 1 / n_f - 1
        variance += (b * (1 + market.a0 * market.r0 * x * abs(2 * side - 1))) ** 2
        n_f, span = _tick(market, n_f, rng)
        side = _jacobi(side, market.eps_cc, market.eps_cc, market.H * span, rng)
    return n_f, side, variance


def particles(market: hb.Market, returns: np.ndarray, seed: int, count: int = 1000) -> np.ndarray:
    """Each day's forecast density at `_sizes` in the adiabatic limit."""
    rng, densities = np.random.default_rng(seed), np.empty((*returns.shape, PLACES.size))
    sizes = _sizes(market)[:, None]
    pool = rng.beta(market.eps_cf, market.eps_fc, 100 * count)
    tau = (1 + market.a_tau * (1 / pool - 1)) ** -market.alpha
    for run, out in zip(returns, densities, strict=True):
        n_f = rng.choice(pool, count, p=tau / tau.sum())
        state = np.array([n_f, rng.beta(market.eps_cc, market.eps_cc, count)])
        for i, value in enumerate(run):
            # A return that few particles explain is tried again with many copies of each.
            for copies in 1, 20, 400:
                n_f, side, variance = _day(market, *np.tile(state, copies), rng)
                if copies == 1:
                    out[i] = _normal(sizes, variance).mean(axis=1)
                weights = _normal(value, variance)
                if weights.sum() > 10 * weights.max():
                    break
            order = np.argsort(n_f)  # sorted, systematic resampling adds least noise
            marks = (rng.random() + np.arange(count)) / count * weights.sum()
            kept = order[np.searchsorted(weights[order].cumsum()[:-1], marks)]
            state = np.array([n_f[kept], side[kept]])
    return densities


def _sizes(market: hb.Market) -> np.ndarray:
    return np.linalg.norm(pattern(market)) * np.sinh(PLACES)


def _normal(value: float | np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(value**2 / (2 * variance), 500)) / np.sqrt(2 * np.pi * variance)


def forecasts(market: hb.Market, returns: np.ndarray) -> np.ndarray:
    """What `particles` gives, from the filter."""
    chain, unit = HiddenMarkovModel(market, math.inf), returns.std()
    laws = [next(chain.run(run / unit, 1 / unit, keep=True)).before for run in returns]
    return np.array(laws) @ tabulate(chain._components, chain._weights, _sizes(market)).T


def filtered(market: hb.Market, n_agents: float, returns: np.ndarray, **grid: int) -> np.ndarray:
    chain, unit = HiddenMarkovModel(market, n_agents, **grid), returns.std()
    blocks = [block.log_densities for run in returns for block in chain.run(run / unit, 1 / unit)]
    return np.concatenate(blocks).reshape(returns.shape) - np.log(unit)


def simulated(
    market: hb.Market, n_agents: float, days: int, seed: int, runs: int = RUNS
) -> np.ndarray:
    """So many days in all."""

    def returns(rng: np.random.Generator) -> np.ndarray:
        options = {"duration": days // runs, "rng": rng, "progress": False}
        if n_agents == math.inf:
            run = hb.simulate_sde(market, limit="adiabatic", **options)
        else:
            run = hb.simulate(market, n_agents=n_agents, **options)
        return hb.returns(run, window=market.ticks_per_day)

    return np.array([returns(rng) for rng in np.random.default_rng(seed).spawn(runs)])


def divergence(differences: np.ndarray) -> np.ndarray:
    """Each day's loss, from the reference's log density less the filter's."""
    return differences + np.expm1(-differences)


def _loss(claim: str, losses: np.ndarray, most: float) -> Check:
    mean, error = mean_and_error(1000 * losses.mean(axis=1))
    return within(claim, 0, round(mean, 4), most, error)


def against_every_configuration(name: str, n_agents: int, ticks: int, days: int) -> Check:
    market = hb.Market(**MARKETS[name][0], ticks_per_day=ticks)
    returns = simulated(market, n_agents, days, seed=n_agents)
    losses = divergence(exact(market, n_agents, returns) - filtered(market, n_agents, returns))
    return _loss(f"{name}, N = {n_agents}", losses, MARKETS[name][1])


def against_particles(name: str) -> Check:
    # x is quickest in the paper's market, which needs shorter steps, and more days for its bursts.
    ticks, days = (13, 2400) if MARKETS[name][0] else (39, 4000)
    market = hb.Market(**MARKETS[name][0], ticks_per_day=ticks)
    returns = simulated(market, math.inf, days, seed=1)
    ours, widths = forecasts(market, returns), 2 * _sizes(market) / np.tanh(PLACES) * 2 * PLACES[0]
    one, other = (particles(market, returns, seed) for seed in (1, 2))
    first, second, both = (
        special.kl_div(p, ours) @ widths for p in (one, other, (one + other) / 2)
    )
    # The particles' own noise adds a loss that halves when the two runs are pooled.
    losses = 2 * both - (first + second) / 2
    return _loss(f"{name}, the limit", losses, MARKETS[name][1])


def against_a_finer_grid(name: str, n_agents: float) -> Check:
    market = hb.Market(**MARKETS[name][0], ticks_per_day=13)
    returns = simulated(market, n_agents, 40_000, seed=2)
    fine, usual = (
        filtered(market, n_agents, returns, count=256),
        filtered(market, n_agents, returns),
    )
    return _loss(f"{name}, N = {n_agents}, the grid alone", divergence(fine - usual), 0.2)


def checks() -> Iterator[Check]:
    """Each measures the log-likelihood lost in 1,000 days."""
    for name in MARKETS:
        yield against_every_configuration(name, 10, ticks=39, days=40_000)
        yield against_every_configuration(name, 20, ticks=13, days=10_000)
        yield against_every_configuration(name, MOST_AGENTS + 1, ticks=13, days=10_000)
        yield against_particles(name)
        yield against_a_finer_grid(name, math.inf)
    yield against_a_finer_grid("the paper's", 200)
