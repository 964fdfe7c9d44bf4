"""From a population of individual agents to the kernel that goes on from it."""

from __future__ import annotations

import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core import checks
from ..._core.driver import Start
from ..._individuals import BYTES_PER_EDGE, MAX_AGENTS
from ...models import Activity, Dynamics, LinearHerding
from ...trajectory import Population, event_log
from ._agents import Agents
from ._rates import CrowdRates, GraphRates, Rates
from ._trials import Trials


def kernel(
    dynamics: Dynamics, start: Start, state: Any, population: Population, cap_log: bool = True
) -> Agents:
    """The kernel that goes on from `population`, whose herding must be linear."""
    switches = dynamics.linear
    assert switches is not None
    _, states, independence, susceptibility, graph, events = population
    n_agents = checks.whole("n_agents", len(states), 1, MAX_AGENTS)
    on_graph, n_edges = graph is not None, 0 if graph is None else len(graph.neighbours)
    # Agents who are all alike and all see each other need only one link of each kind.
    n_rows = n_agents if on_graph else max(len(independence), len(susceptibility))
    checks.memory(
        BYTES_PER_EDGE * (n_rows + (n_edges if on_graph else n_rows)) + 24 * n_agents,
        f"{n_agents:,} agents" + (f" with {n_edges:,} directed edges" if on_graph else ""),
        "use fewer",
    )
    spans = (n_agents // n_rows, 1 if on_graph else n_agents)
    links = _links(population, switches, n_rows)
    _check_rates(dynamics.activity, switches, links[2], n_agents, spans, start.dt)
    rates: Rates
    if on_graph:
        rates = GraphRates(switches, states, links)
    else:
        rates = CrowdRates(switches, states, independence, susceptibility)
    trials = Trials(switches, n_agents, links, spans)
    log = None if events is None else event_log.Log(cap_log)
    return Agents(dynamics, start, state, population, rates, trials, log)


def moved_to(
    population: Population, counts: NDArray[np.int64], stream: NDArray[np.uint64]
) -> Population:
    """The population once the fewest agents, chosen at random, have moved to make these counts."""
    states = population.final_states.copy()
    generator = np.random.default_rng([*stream.tolist(), zlib.crc32(states.data)])
    free = (population.independence > 0) | (population.susceptibility > 0)
    committed = np.broadcast_to(~free, len(states))
    surplus = np.bincount(states, minlength=len(counts)) - counts
    movers = []
    for state in np.flatnonzero(surplus > 0):
        members = generator.permutation(np.flatnonzero(states == state))
        movers.append(members[np.argsort(committed[members], kind="stable")[: surplus[state]]])
    targets = np.repeat(np.arange(len(counts)), np.maximum(-surplus, 0))
    states[np.concatenate(movers)] = generator.permutation(targets)
    return population._replace(initial_states=states, final_states=states)


def _links(
    population: Population, switches: LinearHerding, n_rows: int
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float64]]:
    """Follower, leader and weight of every link that can ever act."""
    agents = np.arange(n_rows, dtype=np.int32)
    independence = np.broadcast_to(population.independence * switches.sigma.any(), n_rows)
    weight = np.broadcast_to(population.susceptibility * switches.h.any(), n_rows)
    if (graph := population.graph) is not None:
        degrees = np.diff(graph.offsets)
        follower, leader = np.repeat(agents, degrees), graph.neighbours
        with np.errstate(over="ignore"):
            weight = np.repeat(weight, degrees) * (1.0 if graph.weights is None else graph.weights)
    else:
        follower, leader = agents, np.zeros(n_rows, np.int32)
    voice = np.full(n_rows, len(population.final_states), np.int32)
    weight = np.concatenate([independence, weight])
    kept = weight > 0
    follower, leader = np.concatenate([agents, follower]), np.concatenate([voice, leader])
    return follower[kept], leader[kept], weight[kept]


def _check_rates(
    activity: Activity | None,
    switches: LinearHerding,
    weights: NDArray[np.float64],
    n_agents: int,
    spans: tuple[int, int],
    dt: float,
) -> None:
    """Refuse weights that overflow the rates of a model that is in range without them."""
    largest = max(switches.sigma.max() * len(switches.sigma), switches.h.max())
    factors = [weights.max(initial=0), len(weights), *spans, largest, dt]
    log_rate = 0.0
    if activity is not None:
        factors.append(activity.day)
        log_rate = activity.alpha and activity.log(activity.ratio(0, n_agents))
    if log_rate + sum(math.log(max(factor, 1.0)) for factor in factors) > math.log(1e300):
        raise ValueError(
            "the rates overflow: lower independence, susceptibility or the graph's weights "
            f"(the largest weight of an agent, or of an agent times an edge, is {factors[0]:g})"
        )
