"""The error of `fit`'s likelihood, against exact ones, on simulated returns.

For few agents the reference sums over every configuration and every tick. For the limit it is a
particle filter on the SDE. Neither shares code with the filter.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

import herdabm as hb
from herdabm.fitting._hmm import HiddenMarkovModel

from ._check import Check, mean_and_error

BLOCKS = 20  # the days' errors are summed in so many blocks, which are nearly independent
# name: market, and the loss that is allowed in 1,000 days.
MARKETS = {
    "the paper's": ({}, 1),
    "like a stock": ({"a0": 4, "h": 5e-10}, 1),
    "like a currency": ({"a0": 30, "h": 3e-10}, 35),
}


def pattern(market: hb.Market) -> np.ndarray:
    phase = np.arange(market.ticks_per_day) / market.ticks_per_day
    return market.b0 * np.exp(-(((phase - 0.5) / market.w) ** 2)) + 0.5


def exact(market: hb.Market, n_agents: int, returns: np.ndarray) -> np.ndarray:
    """Each day's log density, by Fourier inversion of the product over the day's ticks."""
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
    products = np.empty((nodes.size, tick.size))
    for row, u in zip(products, nodes, strict=True):
        factors = np.exp(-np.minimum((u * deviations) ** 2 / 2, 60))
        product = np.eye(len(kinds))
        for factor in factors:
            product = product * factor @ tick
            product[abs(product) < 1e-60] = 0
        row[:] = product.ravel() * (2 if u else 1) / period
    densities = []
    for block in np.array_split(returns, returns.size // 200 + 1):
        for day in np.cos(np.outer(block, nodes)) @ products:
            law = law @ day.reshape(tick.shape)
            densities.append(law.sum())
            law /= densities[-1]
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


def particles(market: hb.Market, returns: np.ndarray, seed: int, count: int = 1000) -> np.ndarray:
    """Each day's log density in the adiabatic limit, with one step a tick."""
    rng, densities = np.random.default_rng(seed), []
    n_f = rng.beta(market.eps_cf, market.eps_fc, 100 * count)
    tau = (1 + market.a_tau * (1 / n_f - 1)) ** -market.alpha
    n_f, side = rng.choice(n_f, count, p=tau / tau.sum()), rng.beta(*[market.eps_cc] * 2, count)
    for value in returns:
        variance = np.zeros(count)
        for b in pattern(market):
            x = 1 / n_f - 1
            variance += (b * (1 + market.a0 * market.r0 * x * abs(2 * side - 1))) ** 2
            span = 86_400 * market.h / market.ticks_per_day * (1 + market.a_tau * x) ** market.alpha
            side = _jacobi(side, market.eps_cc, market.eps_cc, market.H * span, rng)
            n_f = _jacobi(n_f, market.eps_cf, market.eps_fc, span, rng)
        weights = np.exp(-(value**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        densities.append(weights.mean())
        order = np.argsort(n_f)  # sorted, systematic resampling adds least noise
        marks = (rng.random() + np.arange(count)) / count * weights.sum()
        kept = order[np.searchsorted(weights[order].cumsum()[:-1], marks)]
        n_f, side = n_f[kept], side[kept]
    return np.log(densities)


def filtered(market: hb.Market, n_agents: float, returns: np.ndarray, **grid: int) -> np.ndarray:
    unit = returns.std()
    blocks = HiddenMarkovModel(market, n_agents, **grid).run(returns / unit, 1 / unit)
    return np.concatenate([log_densities for log_densities, _ in blocks]) - np.log(unit)


def simulated(market: hb.Market, n_agents: float, days: int, seed: int) -> np.ndarray:
    if n_agents == math.inf:
        run = hb.simulate_sde(market, duration=days, rng=seed, progress=False)
    else:
        run = hb.simulate(market, n_agents=n_agents, duration=days, rng=seed, progress=False)
    return hb.returns(run, window=market.ticks_per_day)


def _loss(claim: str, losses: np.ndarray, square: float, most: float) -> Check:
    """The loss in 1,000 days is below `most`, up to three standard errors."""
    mean, error = mean_and_error(1000 * losses.reshape(BLOCKS, -1).mean(axis=1))
    claim += f" (a day is off by {math.sqrt(max(square, 0)):.3f})"
    return Check(claim, f"< {most}", f"{mean:.2f}", f"{error:.2f}", mean - 3 * error < most)


def against_every_configuration(name: str, n_agents: int, ticks: int, days: int) -> Check:
    market = hb.Market(**MARKETS[name][0], ticks_per_day=ticks)
    returns = simulated(market, n_agents, days, seed=n_agents)
    losses = exact(market, n_agents, returns) - filtered(market, n_agents, returns)
    return _loss(f"{name}, N = {n_agents}", losses, np.mean(losses**2), MARKETS[name][1])


def against_particles(name: str, days: int = 1200) -> Check:
    # The steps must be short beside the changes of x, which are quickest in the paper's market.
    market = hb.Market(**MARKETS[name][0], ticks_per_day=13 if MARKETS[name][0] else 39)
    returns = simulated(market, math.inf, days, seed=1)
    ours = filtered(market, math.inf, returns)
    one, other = (particles(market, returns, seed) - ours for seed in (1, 2))
    # Two runs tell the particles' own noise apart, and the bias that it gives a logarithm.
    losses = (one + other) / 2 + (one - other) ** 2 / 4
    return _loss(f"{name}, the limit", losses, np.mean(one * other), MARKETS[name][1])


def against_a_finer_grid(name: str, n_agents: float) -> Check:
    market = hb.Market(**MARKETS[name][0], ticks_per_day=13)
    returns = simulated(market, n_agents, 20_000, seed=2)
    losses = filtered(market, n_agents, returns, count=256) - filtered(market, n_agents, returns)
    return _loss(f"{name}, N = {n_agents}, the grid alone", losses, np.mean(losses**2), 0.2)


def checks() -> Iterator[Check]:
    """Each measures the log-likelihood lost in 1,000 days."""
    for name in MARKETS:
        yield against_every_configuration(name, 10, ticks=39, days=40_000)
        yield against_every_configuration(name, 20, ticks=13, days=10_000)
        yield against_particles(name)
        yield against_a_finer_grid(name, math.inf)
    yield against_a_finer_grid("the paper's", 200)
