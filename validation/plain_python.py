"""The Cython loops against Gillespie's method in plain Python, which shares no code with them."""

from __future__ import annotations

import functools
import itertools
import random
from collections.abc import Iterator

import numpy as np

import herdabm as hb

from ._check import Check, same_joint_law, same_mean
from ._exact import UNIT, replicas, seed

RUNS = 8000
CASES = {
    "market": (hb.Market(H=3, eps_cc=0.5, h=UNIT), [4, 9, 1], 0.006),
    "3 states": (hb.Kirman([[0, 1, 0], [0.3, 0, 2], [1, 0.5, 0]], np.tri(3) / 2), [2, 5, 13], 0.3),
}


def rate(model: hb.Market | hb.Kirman, counts: list[int], i: int, j: int) -> float:
    """Of the switch from state i to j, in the whole population."""
    if isinstance(model, hb.Kirman):
        return counts[i] * (model.sigma[i, j] + model.h[i, j] * counts[j])
    x = (counts[1] + counts[2]) / max(counts[0], model.min_fundamentalists)
    speed = 86_400 * model.h * (1 + model.a_tau * x) ** model.alpha
    if i == 0:
        return speed * counts[i] * (model.eps_fc / 2 + counts[j])
    if j == 0:
        return speed * counts[i] * (model.eps_cf + counts[j])
    return speed * model.H * counts[i] * (model.eps_cc + counts[j])


def gillespie(
    model: hb.Market | hb.Kirman, initial: list[int], duration: float, source: random.Random
) -> list[int]:
    """The counts at the end, and then the number of events."""
    counts, time, events = list(initial), 0.0, 0
    switches = list(itertools.permutations(range(len(counts)), 2))
    while True:
        rates = [rate(model, counts, i, j) for i, j in switches]
        time += source.expovariate(sum(rates))
        if time > duration:
            return [*counts, events]
        i, j = source.choices(switches, rates)[0]
        counts[i] -= 1
        counts[j] += 1
        events += 1


def compiled(
    model: hb.Market | hb.Kirman, initial: list[int], duration: float, rng: np.random.Generator
) -> list[int]:
    options = {"n_agents": sum(initial), "initial": initial, "method": "gillespie"}
    run = hb.simulate(model, duration=duration, dt=duration / 3, rng=rng, **options)
    return [*run.counts[-1], run.n_events]


def checks() -> Iterator[Check]:
    for name, case in CASES.items():
        source = random.Random(seed(name))
        plain = np.array([gillespie(*case, source) for _ in range(RUNS)])
        fast = replicas(name, RUNS, functools.partial(compiled, *case))
        yield same_joint_law(f"{name}: joint law of the final counts", plain[:, :2], fast[:, :2])
        yield same_joint_law(f"{name}: law of the number of events", plain[:, 3:], fast[:, 3:])
        yield same_mean(f"{name}: mean number of events", plain[:, 3], fast[:, 3])
