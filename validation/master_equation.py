"""Every exact simulator against expm(Q dt), by its one-step transition counts.

Given the state that it leaves, each step of a path is a fresh draw, so one long path is enough.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from unittest import mock

import numpy as np
from scipy import linalg, stats

import herdabm as hb
from herdabm.simulation import _methods, has_lineage

from ._check import Check, figure, fits, save
from ._exact import UNIT, replicas, seed

STEPS, PATHS = 250_000, 8
market = functools.partial(hb.Market, h=UNIT)

# name: model, agents, dt
MARKETS = {
    "the paper's, a tick": (hb.Market(), 12, 1 / 390),
    "the paper's, a day": (hb.Market(), 12, 1.0),
    "H = 1": (market(H=1), 10, 0.004),
    "H = 1, no feedback": (market(H=1, alpha=0), 20, 0.02),
    "every eps below 1": (market(0.3, 0.6, 0.2, H=5), 8, 0.02),
    "eps_cc far above eps_fc / 2": (market(1.1, 0.4, 8, H=0.5), 10, 0.01),
    "eps_cc far below eps_fc / 2": (market(2, 12, 0.05, H=2, a_tau=0), 12, 0.03),
    "eps_cc = 0": (market(eps_cc=0, H=3, alpha=1), 8, 0.02),
    "H = 0": (market(H=0), 8, 0.01),
    "alpha = 1.5, a tenth of an agent": (market(H=4, alpha=1.5, min_fundamentalists=0.1), 5, 0.002),
    "one agent": (market(H=1), 1, 0.05),
    "36 agents, H = 30": (market(H=30, alpha=0.5), 36, 0.0002),
}
UNEVEN = np.arange(81).reshape(9, 9) % 5 / 4
KIRMANS = {
    "2 states, flips in batches": (hb.Kirman([[0, 2], [2, 0]], 1), 150, 0.01),
    "2 states, a table of lineages": (hb.Kirman([[0, 0.5], [2, 0]], 0.02), 330, 0.5),
    "2 states, bimodal": (hb.Kirman([[0, 0.2], [0.4, 0]], 1), 30, 0.02),
    "2 states, asymmetric h": (hb.Kirman([[0, 1], [2, 0]], [[0, 1], [0.7, 0]]), 20, 0.05),
    "3 states in a cycle": (hb.Kirman(np.roll(np.eye(3), 1, 1), np.roll(np.eye(3), 1, 1)), 9, 0.1),
    "5 states, unequal rates": (
        hb.Kirman(np.arange(25).reshape(5, 5) % 4 / 3, np.arange(25).reshape(5, 5) % 3 / 2),
        4,
        0.1,
    ),
    "5 states, mostly in consensus": (hb.Kirman(np.tile(UNEVEN[0, :5] / 20, (5, 1)), 1), 6, 0.3),
    "5 states, h of every size": (hb.Kirman(UNEVEN[:5, :5] + 0.1, UNEVEN[2:7, :5] ** 40), 5, 0.1),
    "9 states, one h": (hb.Kirman(UNEVEN / 4, 1), 3, 0.1),
    "9 states, a matrix h": (hb.Kirman(UNEVEN / 4, UNEVEN.T**2), 3, 0.1),
}
VOTER = {"down -> up": "a + (up / N)**2", "up -> down": "a + (down / N)**2"}
FORMULAS = {
    "the nonlinear voter": (hb.RateModel(VOTER, {"a": 0.15}), 60, 0.2),
    "the market as formulas": (hb.RateModel.from_model(market(H=1)), 10, 0.004),
    "5 states as formulas": (
        hb.RateModel.from_model(KIRMANS["5 states, unequal rates"][0]),
        4,
        0.1,
    ),
    "9 states as formulas": (hb.RateModel.from_model(KIRMANS["9 states, a matrix h"][0]), 3, 0.1),
}
SIMULATORS: dict[str, Callable[..., hb.Trajectory]] = {
    "Gillespie": functools.partial(hb.simulate, method="gillespie"),
    "agents": hb.simulate_agents,
    "lineage": functools.partial(hb.simulate, method="lineage"),
}


def transitions(simulator: str, name: str, model: object, n_agents: int, dt: float) -> np.ndarray:
    """How often each configuration was followed by each other."""
    _, states = hb.theory.generator(model, n_agents=n_agents)
    shape = (n_agents + 1,) * states.shape[1]
    lookup = np.zeros(shape, int)
    lookup[tuple(states.T)] = np.arange(len(states))

    def count(rng: np.random.Generator) -> np.ndarray:
        run = SIMULATORS[simulator](model, n_agents=n_agents, duration=STEPS * dt, dt=dt, rng=rng)
        path = lookup[tuple(run.counts.T)]
        return np.bincount(path[:-1] * len(states) + path[1:], minlength=len(states) ** 2)

    return replicas(simulator + name, PATHS, count).sum(axis=0).reshape(len(states), -1)


def step_law(model: object, n_agents: int, dt: float) -> np.ndarray:
    return linalg.expm(hb.theory.generator(model, n_agents=n_agents)[0].toarray() * dt).clip(0)


def default_start() -> Check:
    """With eps_cc = eps_fc / 2 the start has the stationary law of the whole generator."""
    model, n_agents = hb.Market(eps_fc=1.6, eps_cc=0.8, H=2), 6
    rates, states = hb.theory.generator(model, n_agents=n_agents)
    law = linalg.null_space(rates.toarray().T)[:, 0]
    generator = np.random.default_rng(seed("start"))
    starts = np.concatenate(
        [
            hb.simulate(model, n_agents=n_agents, duration=0, rng=int(each)).counts
            for each in generator.integers(2**62, size=20_000)
        ]
    )
    observed = (starts[:, None] == states).all(axis=2).sum(axis=0)
    return fits("the default start is stationary if eps_cc = eps_fc / 2", observed, law / law.sum())


def caught(error: str, observed: np.ndarray, wrong_law: np.ndarray) -> Check:
    check = fits(f"{error} is caught", observed, wrong_law)
    return dataclasses.replace(check, expected=f"not {check.expected}", passed=not check.passed)


def checks() -> Iterator[Check]:
    residuals: dict[str, list[np.ndarray]] = {name: [] for name in SIMULATORS}
    for name, case in (MARKETS | KIRMANS).items():
        law = step_law(*case)
        for simulator in SIMULATORS if has_lineage(case[0]) else ("Gillespie", "agents"):
            if simulator == "agents" and case[1] > 100:
                continue  # too slow, and these sizes are for the other two
            observed = transitions(simulator, name, *case)
            yield fits(f"{simulator}: {name}", observed, law)
            expected = law * observed.sum(axis=1, keepdims=True)
            large = (expected > 100) & (law < 0.9)
            spread = np.sqrt((expected * (1 - law))[large])
            residuals[simulator].append((observed - expected)[large] / spread)

    for name, case in FORMULAS.items():
        yield fits(f"Gillespie: {name}", transitions("Gillespie", name, *case), step_law(*case))
    for capacity, name in enumerate(("H = 1", "eps_cc far below eps_fc / 2"), 1):
        entry = _methods.entry_for(MARKETS[name][0], "lineage")
        with mock.patch.object(entry, "build", functools.partial(entry.build, capacity=capacity)):
            observed = transitions("lineage", f"{name} {capacity}", *MARKETS[name])
        yield fits(f"lineage, a buffer of {capacity}: {name}", observed, step_law(*MARKETS[name]))
    yield default_start()

    # A test that cannot fail shows nothing.
    model, n_agents, dt = MARKETS["H = 1"]
    observed = transitions("lineage", "power", model, n_agents, dt)
    for name in ("eps_cf", "eps_fc", "eps_cc", "H", "a_tau"):
        wrong = dataclasses.replace(model, **{name: getattr(model, name) * 1.1})
        yield caught(f"an error of 10% in {name}", observed, step_law(wrong, n_agents, dt))
    for simulator, name in (
        ("Gillespie", "2 states, flips in batches"),
        ("lineage", "2 states, flips in batches"),
        ("Gillespie", "9 states, one h"),
        ("Gillespie", "9 states, a matrix h"),
    ):
        model, n_agents, dt = KIRMANS[name]
        observed = transitions(simulator, "power", model, n_agents, dt)
        law = step_law(hb.Kirman(model.sigma, 1.1 * model.h), n_agents, dt)
        yield caught(f"{simulator}: {name}: an error of 10% in h", observed, law)
    model, n_agents, dt = FORMULAS["the nonlinear voter"]
    observed = transitions("Gillespie", "power", model, n_agents, dt)
    law = step_law(model.replace(a=0.165), n_agents, dt)
    yield caught("the nonlinear voter: an error of 10% in a", observed, law)

    drawing = figure("Transition counts less their exact means")
    ax, edges = drawing.axes[0], np.linspace(-5, 5, 41)
    for simulator, parts in residuals.items():
        ax.hist(np.concatenate(parts), edges, density=True, histtype="step", label=simulator)
    ax.plot(edges, stats.norm.pdf(edges), "k", linewidth=1, label="standard normal")
    ax.set(xlabel="standard deviations", ylabel="density", yscale="log", ylim=(1e-4, math.e))
    save(drawing, "master_equation")
