"""The SDE against exact laws. It is approximate, so most claims here are bounds on its bias."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

import herdabm as hb
from herdabm import theory

from ._check import Check, mean_agrees, mean_and_error, within
from ._exact import UNIT, replicas, scores

RUNS = 40
SYMMETRIC = np.array([[0, 1, 0.2, 0], [1, 0, 3, 0.5], [0.2, 3, 0, 1], [0, 0.5, 1, 0]])


def near(claim: str, expected: float, values: np.ndarray, tolerance: float) -> Check:
    """The mean of independent `values` is within a relative `tolerance`."""
    mean, error = mean_and_error(values)
    return within(claim, expected, mean, tolerance * abs(expected), error)


def laws_of_n_f() -> Iterator[Check]:
    for name, options, limit in (
        ("the paper's", {}, "adiabatic"),
        ("eps = 0.5, 0.6", {"eps_cf": 0.5, "eps_fc": 0.6, "alpha": 1}, "adiabatic"),
        ("eps = 0.4, 2, no feedback", {"eps_cf": 0.4, "eps_fc": 2, "alpha": 0}, "full"),
    ):
        model = hb.Market(h=UNIT, **options)

        def task(rng: np.random.Generator, model: hb.Market = model, limit: str = limit) -> float:
            return hb.simulate_sde(model, duration=300, dt=0.05, limit=limit, rng=rng).n_f.mean()

        exact = theory.statistic(model, "mean_n_f", n_agents=math.inf)
        claim, means = f"{name}: mean of n_f", replicas(name, RUNS, task)
        # Without feedback each step has the exact mean, so no bias is allowed.
        yield near(claim, exact, means, 0.02) if model.alpha else mean_agrees(claim, exact, means)


def mood_law(eps_cc: float, step: float) -> Iterator[Check]:
    """In the paper's system (1 + mood) / 2 is Beta(eps_cc, eps_cc), whatever n_f does."""
    name = f"mood, eps_cc = {eps_cc:g}, H dt = {step:g}"
    model, dt = hb.Market(eps_cc=eps_cc, H=1e6, alpha=0, h=UNIT), step / 1e6
    edge = (2 * stats.beta.isf(0.005, eps_cc, eps_cc) - 1) ** 2

    def task(rng: np.random.Generator) -> list[float]:
        square = hb.simulate_sde(model, duration=200_000 * dt, dt=dt, rng=rng).mood ** 2
        return [square.mean(), np.mean(square**2), np.mean(square > edge)]

    second, fourth, tail = replicas(name, RUNS, task).T
    variance = 1 / (1 + 2 * eps_cc)
    yield near(f"{name}: variance", variance, second, 0.01)
    yield near(f"{name}: fourth moment", 3 * variance / (3 + 2 * eps_cc), fourth, 0.02)
    yield near(f"{name}: its outer 1%", 0.01, tail, 0.06)


def steps(name: str, model: hb.Market | hb.Kirman, dt: float, weights: tuple) -> Iterator[Check]:
    """Each step's mean and variance against the master equation of a pair of agents."""

    def task(rng: np.random.Generator) -> tuple[float, float]:
        run = hb.simulate_sde(model, duration=20_000 * dt, dt=dt, limit="full", rng=rng)
        surprise, values = scores(run, weights), run.fractions[:-1] @ weights
        # The centre is known before the step, which keeps the product's mean at 0.
        centre = np.cumsum(values) / np.arange(1, values.size + 1)
        return np.mean(surprise * np.sign(values - centre)), np.mean(surprise**2)

    drift, variance = replicas(name, RUNS, task).T
    mean, error = mean_and_error(drift)
    yield within(f"{name}: drift, in standard deviations", 0, mean, 0.01, error)
    yield near(f"{name}: variance of a step", 1, variance, 0.02)


def dirichlet(shapes: tuple[float, ...]) -> Iterator[Check]:
    """If the unprompted rates depend on the target alone, each fraction is Beta distributed."""
    name = f"{len(shapes)} states, sigma / h = {shapes[0]:g}"
    model = hb.Kirman(np.tile(shapes, (len(shapes), 1)), 1)
    levels = np.array([0.01, 0.1, 0.5])
    edges = stats.beta.ppf(levels, shapes[0], sum(shapes[1:]))

    def task(rng: np.random.Generator) -> np.ndarray:
        first = hb.simulate_sde(model, duration=2000, dt=0.05, rng=rng).fractions[200:, :1]
        return np.mean(first < edges, axis=0)

    for level, values in zip(levels, replicas(name, RUNS, task).T, strict=True):
        tolerance = 0.1 if level < 0.05 else 0.04
        yield near(f"{name}: mass below the {level:.0%} quantile", level, values, tolerance)


def checks() -> Iterator[Check]:
    yield from laws_of_n_f()
    for eps_cc, step in ((3, 0.03), (3, 1), (0.5, 0.1), (20, 0.1)):
        yield from mood_law(eps_cc, step)
    for name, options, dt in (
        ("full, H = 1", {"H": 1}, 0.03),
        ("full, H = 1000", {}, 1e-4),
        ("full, eps = 0.6, 0.8, 0.5", {"eps_cf": 0.6, "eps_fc": 0.8, "eps_cc": 0.5, "H": 2}, 0.03),
        ("full, eps_cc far from eps_fc / 2", {"eps_fc": 12, "eps_cc": 0.2, "H": 1}, 0.02),
    ):
        yield from steps(name, hb.Market(alpha=0, h=UNIT, **options), dt, (0, 1, -1))
    sigma = np.arange(16).reshape(4, 4) % 5 / 3
    yield from steps("4 states, unequal rates", hb.Kirman(sigma, SYMMETRIC), 0.03, (1, -1, 0, 2))
    yield from steps("2 states", hb.Kirman([[0, 0.3], [0.6, 0]], 1), 0.1, (1, 0))
    yield from dirichlet((0.5, 1.5))
    yield from dirichlet((1.0, 0.4, 2.0))
