"""The exact moments of unequal agents and graphs, against simulations of large ones."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np

import herdabm as hb
from herdabm import theory
from herdabm._individuals import checked_individuals
from herdabm.models import Model

from ._check import Check, mean_agrees

SIZE, REPLICAS = 1000, 32
# In relaxation times. After the burn-in the start has faded by a factor of 20,000.
BURN_IN, DURATION, SAMPLES = 10, 100, 8
THREE = hb.Kirman(np.tile([0.1, 0.05, 0.15], (3, 1)), 1)
TWO = hb.Kirman([[0, 0.1], [0.2, 0]], 1)
MARKET = hb.Market(a_tau=0, H=2, eps_cf=0.2, eps_fc=0.2, eps_cc=0.1, h=1 / 86_400)


def cases() -> Iterator[tuple[str, Model, dict[str, Any]]]:
    rng = np.random.default_rng(1)
    hubs = nx.barabasi_albert_graph(SIZE, 3, seed=1)
    yield "hubs, three states", THREE, {"graph": hubs}
    divided = {node: 1 / degree for node, degree in hubs.degree}
    yield "a market, divided by degree", MARKET, {"graph": hubs, "susceptibility": divided}

    directed = nx.fast_gnp_random_graph(SIZE, 5 / SIZE, seed=1, directed=True)
    weights = {edge: rng.exponential() for edge in directed.edges}
    nx.set_edge_attributes(directed, weights, "weight")
    free = np.arange(SIZE) >= 20
    committed = {"independence": free * rng.uniform(0.5, 2, SIZE), "initial_states": free * 1}
    yield "directed, committed", TWO, committed | {"graph": directed, "susceptibility": free}
    yield (
        "no graph, committed",
        TWO,
        committed | {"susceptibility": free * rng.lognormal(-6, 1, SIZE)},
    )


def checks() -> Iterator[Check]:
    for number, (label, model, agents) in enumerate(cases()):
        dt = theory.relaxation_time(model, checked_individuals(model, **agents)) / SAMPLES
        duration = (BURN_IN + DURATION) * SAMPLES * dt
        runs = (
            hb.simulate_agents(model, duration=duration, dt=dt, rng=100 * number + k, **agents)
            for k in range(REPLICAS)
        )
        shares = np.array([run.counts[BURN_IN * SAMPLES :, 0] for run in runs]) / SIZE
        name = "n_f" if model is MARKET else "state_0"
        mean, variance = (theory.statistic(model, f"{k}_{name}", **agents) for k in ("mean", "var"))
        # Centring on the exact mean leaves the estimates without bias.
        centred = shares - mean
        yield mean_agrees(f"{label}: mean", mean, shares.mean(axis=1))
        yield mean_agrees(f"{label}: variance", variance, (centred**2).mean(axis=1))
        if model is MARKET:
            continue
        for lag in 1, SAMPLES:
            # Increments are far less noisy than products, and see the fast modes too.
            expected = 2 * variance * (1 - theory.autocorrelation(model, lag * dt, **agents))
            squares = ((shares[:, lag:] - shares[:, :-lag]) ** 2).mean(axis=1)
            yield mean_agrees(
                f"{label}: squared change over {lag * dt:.2g}", float(expected), squares
            )
