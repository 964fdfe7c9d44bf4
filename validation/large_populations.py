"""The lineage sampler where the master equation is too large: up to a billion agents."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

import herdabm as hb

from ._check import Check, mean_agrees, same_joint_law, same_mean
from ._exact import UNIT, moments_after, replicas, scores

LEAD = (0, 1, -1)
calm = functools.partial(hb.Market, h=UNIT, alpha=0)

# name: model, initial counts, days, runs
AGAINST_GILLESPIE = {
    "N = 300, the paper's": (hb.Market(), [60, 200, 40], 0.02, 10_000),
    "N = 300, H = 1": (hb.Market(0.5, 6, 0.2, H=1), [30, 250, 20], 5, 10_000),
    "N = 3,000, the paper's": (hb.Market(), [900, 2080, 20], 2 / 390, 6000),
}
# name: model, agents, dt, steps. Rows that fill the buffer have over 65,536 arrivals a step.
AGAINST_MOMENTS = {
    "N = 10^3, H = 1000": (calm(), 10**3, 2e-5, 400_000),
    "N = 10^3, H = 1, eps_cc = 20": (calm(3, 3, 20, H=1), 10**3, 1e-3, 100_000),
    "N = 10^4, H = 30, eps_cc = 0.1": (calm(20, 40, 0.1, H=30), 10**4, 2e-5, 60_000),
    "N = 10^5, H = 1000": (calm(), 10**5, 3e-7, 60_000),
    "N = 10^5, H = 1, full buffer": (calm(30, 30, 0.2, H=1), 10**5, 3.5e-5, 3000),
    "N = 10^6, H = 1000, full buffer": (calm(), 10**6, 4e-7, 3000),
    "N = 10^7, H = 10^5": (calm(H=1e5), 10**7, 2e-11, 40_000),
}


def final_counts(
    model: hb.Market, initial: list[int], days: float, method: str, rng: np.random.Generator
) -> np.ndarray:
    options = {"n_agents": sum(initial), "initial": initial, "method": method, "rng": rng}
    return hb.simulate(model, duration=days, dt=days, **options).counts[-1]


def lineage(
    model: hb.Market, initial: list[int], dt: float, steps: int, rng: np.random.Generator
) -> hb.Trajectory:
    options = {"n_agents": sum(initial), "initial": initial, "method": "lineage", "rng": rng}
    return hb.simulate(model, duration=steps * dt, dt=dt, **options)


def halves(n_agents: int) -> list[int]:
    return [n_agents // 2, 4 * n_agents // 10, n_agents // 10]


def against_gillespie(name: str, model: hb.Market, *start: object, runs: int) -> Iterator[Check]:
    visited, traced = (
        replicas(name + method, runs, functools.partial(final_counts, model, *start, method))
        for method in ("gillespie", "lineage")
    )
    yield same_joint_law(f"{name}: joint law as by Gillespie", visited[:, :2], traced[:, :2])
    yield same_mean(f"{name}: mean lead as by Gillespie", visited @ LEAD, traced @ LEAD)


def against_moments(
    name: str, model: hb.Market, n_agents: int, dt: float, steps: int
) -> Iterator[Check]:
    def task(rng: np.random.Generator) -> list[np.ndarray]:
        run = lineage(model, halves(n_agents), dt, steps // 2, rng)
        return [scores(run, LEAD), scores(run, (1, 0, 0)), run.mood[:-1]]

    lead, fundamentalists, mood = np.hstack(replicas(name, 2, task))
    # A wrong pull toward a neutral mood would average out over its two signs.
    yield mean_agrees(f"{name}: drift of the lead", 0, lead * np.sign(mood))
    yield mean_agrees(f"{name}: variance of the lead", 1, lead**2)
    yield mean_agrees(f"{name}: variance of n_f", 1, fundamentalists**2)


def with_feedback() -> Check:
    """A tick moves the activity by 0.3%, either way, so holding it fixed errs by about 1e-5."""
    name, market = "N = 10^6, the paper's, a tick: variance of the lead", hb.Market()

    def task(rng: np.random.Generator) -> np.ndarray:
        run = lineage(market, halves(10**6), 1 / 390, 1, rng)
        return run.fractions[1] @ LEAD

    activity = (1 + market.a_tau) ** market.alpha
    start = np.array([halves(10**6)]) / 10**6
    frozen = dataclasses.replace(market, alpha=0)
    mean, variance = moments_after(frozen, start, 10**6, activity / 390, LEAD)
    return mean_agrees(name, 1, (replicas(name, 600, task) - mean) ** 2 / variance)


def chartists_alone(n_agents: int, eps_cc: float, dt: float, steps: int) -> Iterator[Check]:
    """With no fundamentalists there are no slow events, so the leaps alone set the law."""
    name = f"N = {n_agents:.0e}, chartists only, H dt = {dt:g}"
    model = calm(eps_cf=0, eps_cc=eps_cc, H=1)

    def task(rng: np.random.Generator) -> list[np.ndarray]:
        run = lineage(model, [0, n_agents // 2, n_agents // 2], dt, steps // 2, rng)
        return [scores(run, LEAD), run.mood[:-1]]

    lead, mood = np.hstack(replicas(name, 2, task))
    yield mean_agrees(f"{name}: drift of the mood", 0, lead * np.sign(mood))
    yield mean_agrees(f"{name}: variance of the mood", 1, lead**2)


def checks() -> Iterator[Check]:
    for name, (*case, runs) in AGAINST_GILLESPIE.items():
        yield from against_gillespie(name, *case, runs=runs)
    for name, case in AGAINST_MOMENTS.items():
        yield from against_moments(name, *case)
    yield with_feedback()
    yield from chartists_alone(10**3, 3, 1e-3, 1_000_000)
    yield from chartists_alone(10**4, 500, 2e-4, 600_000)
    yield from chartists_alone(10**6, 3, 1e-6, 400_000)
    yield from chartists_alone(10**6, 3, 0.05, 200_000)
    yield from chartists_alone(10**9, 3, 1e-4, 40_000)
