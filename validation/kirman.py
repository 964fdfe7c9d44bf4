"""Kirman models too large for the master equation: up to 64 states, and a billion agents."""

from __future__ import annotations

import decimal
import functools
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

import herdabm as hb
from herdabm._core.draws import Stream
from herdabm.simulation._lineage import survivors
from herdabm.simulation._survivors import table_of

from ._check import Check, fits, mean_agrees, same_joint_law, within
from ._exact import replicas, scores, seed

UNEVEN = np.arange(64 * 64).reshape(64, 64) % 7 / 3
TWO = hb.Kirman([[0, 0.8], [2, 0]], 1)
ALIKE = hb.Kirman(np.tile(UNEVEN[0] / 10, (64, 1)), 1)
SIXTEEN = hb.Kirman(ALIKE.sigma[:16, :16], 1)

# agents, theta, h * dt
AGAINST_THE_SERIES = [
    (10**3, 2, 1e-3),
    (10**9, 2, 1e-3),
    (10**9, 0, 0.01),
    (10**9, 0.3, 1),
    (10**6, 500, 2e-3),
]
AGAINST_LEAPS = [(10**5, 2, 1e-5), (10**9, 2, 1e-11), (10**6, 1e12, 1e-12)]
# name: model, method, agents, dt, steps
AGAINST_MOMENTS = {
    "Gillespie, 2 states, N = 10^4": (TWO, "gillespie", 10**4, 1e-4, 200_000),
    "Gillespie, 2 states, N = 10^9": (TWO, "gillespie", 10**9, 1e-14, 200_000),
    "Gillespie, 64 states, one h, N = 10^4": (ALIKE, "gillespie", 10**4, 1e-5, 10_000),
    "Gillespie, 64 states, a matrix h, N = 10^9": (
        hb.Kirman(UNEVEN, UNEVEN + UNEVEN.T),
        "gillespie",
        10**9,
        1e-16,
        40_000,
    ),
    "lineage, 2 states, N = 10^3": (TWO, "lineage", 10**3, 1e-3, 2_000_000),
    "lineage, 2 states, N = 10^9": (TWO, "lineage", 10**9, 1e-3, 2_000_000),
    "lineage, 2 states, N = 10^9, h dt = 0.2": (TWO, "lineage", 10**9, 0.2, 2_000_000),
    "lineage, 16 states, N = 10^9": (SIXTEEN, "lineage", 10**9, 1e-3, 100_000),
}


def series(n_agents: int, theta: float, time: float, counts: range) -> np.ndarray:
    """The chance of each number of lineages, by the classical series in 1,200 digits."""
    with decimal.localcontext(prec=1200):
        shift, decay = Decimal(str(theta)) - 1, (-Decimal(time)).exp()
        last = min(n_agents, counts[-1] + round(1.5 / time) + 50)
        # What does not depend on the count, for each eigenvalue j (j + shift).
        factor, step, factors = Decimal(1), decay ** (1 + shift), [Decimal(0)]
        for j in range(1, last + 1):
            factor = factor * step * (n_agents - j + 1) / (n_agents + shift + j)
            step *= decay * decay
            factors.append(factor)
        chances = []
        for k in counts:
            weight, total = Decimal(1), Decimal(0)
            for j in range(1, k):
                weight = weight * (k + shift + j) / (j + 1)
            for j in range(k, last + 1):
                total += (2 * j + shift) * factors[j] * weight
                weight = -weight * (k + shift + j) / (j + 1 - k)
            chances.append(float(total))
    return np.array(chances)


def against_the_series(n_agents: int, theta: float, span: float) -> Check:
    fewest, table, left = table_of(n_agents, theta, span)
    chances = series(n_agents, theta, span - left, range(fewest + 1, fewest + table.size))
    exact = 1 - np.append(chances[::-1].cumsum()[::-1], 0)
    claim = f"N = {n_agents:.0e}, theta = {theta:g}, h dt = {span:g}: the table's worst error"
    return within(claim, 0, np.abs(table - exact).max(), 1e-13)


def against_leaps(n_agents: int, theta: float, span: float) -> Check:
    claim = f"N = {n_agents:.0e}, theta = {theta:g}, h dt = {span:g}: the table, as by leaps"
    fewest, table, left = table_of(n_agents, theta, span)
    stream = Stream(np.random.SeedSequence(seed(claim)).generate_state(3, np.uint64))
    leapt = np.array([survivors(stream, theta, n_agents, span - left) for _ in range(50_000)])
    return fits(claim, np.bincount(leapt - fewest, minlength=table.size), np.diff(table, prepend=0))


def against_moments(
    name: str, model: hb.Kirman, method: str, n_agents: int, dt: float, steps: int
) -> Iterator[Check]:
    options = {"n_agents": n_agents, "dt": dt, "method": method, "progress": False}
    run = hb.simulate(model, duration=steps * dt, rng=seed(name), **options)
    weights = np.arange(len(model.states)) % 3
    if dt < 1e-12:
        # Exact moments would cancel in so short a step, over which the rates are constant.
        counts, jumps = run.counts[:-1].astype(float), weights - weights[:, None]
        mean, variance = (
            dt * (counts * (counts @ (model.h * moved).T + (model.sigma * moved).sum(1))).sum(1)
            for moved in (jumps, jumps**2)
        )
        surprise = (np.diff(run.counts @ weights) - mean) / np.sqrt(variance)
    else:
        surprise = scores(run, weights)
    lead = run.fractions[:-1] @ weights
    # A wrong pull toward the middle would average out over its two sides.
    yield mean_agrees(f"{name}: drift", 0, surprise * np.sign(lead - lead[0]))
    yield mean_agrees(f"{name}: variance", 1, surprise**2)


def against_gillespie() -> Check:
    name, start = "4 states, N = 1,000: lineage's joint law as by Gillespie", [700, 250, 45, 5]
    model = hb.Kirman(np.tile([0.2, 0, 3, 1], (4, 1)), 1)

    def final_counts(method: str, rng: np.random.Generator) -> np.ndarray:
        options = {"n_agents": 1000, "initial": start, "method": method, "rng": rng}
        return hb.simulate(model, duration=0.02, dt=0.02, **options).counts[-1, 1:]

    visited, traced = (
        replicas(name + method, 8000, functools.partial(final_counts, method))
        for method in ("gillespie", "lineage")
    )
    return same_joint_law(name, visited, traced)


def checks() -> Iterator[Check]:
    for case in AGAINST_THE_SERIES:
        yield against_the_series(*case)
    for case in AGAINST_LEAPS:
        yield against_leaps(*case)
    for name, case in AGAINST_MOMENTS.items():
        yield from against_moments(name, *case)
    yield against_gillespie()
