"""Individual agents against a plain Mesa model written in Python alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np

import herdabm as hb
from herdabm.mesa_model import HerdingModel

from ._check import Check, figure, same_law, same_mean, save
from ._plain_mesa import PlainMarket

SIZE, STEPS, DT, REPLICAS = 24, 8, 0.05, 1500
MARKET = hb.Market(H=4, eps_cc=0.5, a_tau=0.3, alpha=1.5, h=1 / 86_400)
START = [0] * 16 + [1] * 7 + [2]
# The last agent is committed.
INDEPENDENCE = [*np.linspace(0.2, 2, SIZE - 1).tolist(), 0.0]
SUSCEPTIBILITY = [*np.linspace(1.5, 0.1, SIZE - 1).tolist(), 0.0]

# The counts at each step, and each agent's final state and number of switches.
Outcome = tuple[Any, Any, Any]


def network() -> nx.DiGraph:
    """Scale-free, with weights from 0 to 3 that differ in the two directions."""
    graph, rng = nx.barabasi_albert_graph(SIZE, 2, seed=1).to_directed(), np.random.default_rng(1)
    nx.set_edge_attributes(graph, {edge: int(rng.integers(4)) for edge in graph.edges}, "weight")
    return graph


def plain(graph: nx.Graph, market: hb.Market, seed: int) -> Outcome:
    model = PlainMarket(market, graph, START, INDEPENDENCE, SUSCEPTIBILITY, DT, seed)
    counts = [list(model.counts)]
    for _ in range(STEPS):
        model.step()
        counts.append(list(model.counts))
    return counts, model.agents.get("state"), model.agents.get("switches")


def ours(graph: nx.Graph | None, market: hb.Market, seed: int) -> Outcome:
    model = HerdingModel(
        model=market,
        graph=graph,
        dt=DT,
        initial_states=START,
        independence=INDEPENDENCE,
        susceptibility=SUSCEPTIBILITY,
        record_events=True,
        rng=seed,
    )
    for _ in range(STEPS):
        model.step()
    run = model.trajectory
    return run.counts, run.final_states, run.switches_per_agent()


def checks() -> Iterator[Check]:
    slower = hb.Market(**vars(MARKET) | {"h": MARKET.h / 4})
    cases = {"network": (network(), MARKET), "no graph": (None, slower)}
    drawing = figure(*(f"{name}: mean populations" for name in cases))
    for ax, (name, (graph, market)) in zip(drawing.axes, cases.items(), strict=True):
        explicit = graph or nx.complete_graph(SIZE)
        runs = (
            [plain(explicit, market, seed) for seed in range(REPLICAS)],
            [ours(graph, market, seed) for seed in range(REPLICAS)],
        )
        counts, states, switches = (
            [np.array([outcome[part] for outcome in side]) for side in runs] for part in range(3)
        )
        for index, state in enumerate(market.states):
            for step in (STEPS // 4, STEPS):
                laws = (np.bincount(side[:, step, index], minlength=SIZE + 1) for side in counts)
                yield same_law(f"{name}: law of the {state}s after {step} steps", *laws)
            theirs, mine = (side[:, :, index].mean(axis=0) for side in counts)
            (line,) = ax.plot(np.arange(STEPS + 1) * DT, mine, label=state)
            ax.plot(line.get_xdata(), theirs, "o", color=line.get_color(), fillstyle="none")
        ax.set(xlabel="days (circles: plain Mesa)", ylabel="agents")
        joint = (np.bincount(side[:, [0, 3, 20]] @ [1, 3, 9], minlength=27) for side in states)
        yield same_law(f"{name}: joint law of the final states of three agents", *joint)
        yield same_mean(f"{name}: switches of all agents", *(side.sum(axis=1) for side in switches))
        for agent in (0, 11, SIZE - 2):
            yield same_mean(f"{name}: switches of agent {agent}", *(s[:, agent] for s in switches))
    save(drawing, "agents")
