"""The carry of a run of individual agents: its check, and the kernel that goes on from it."""

from __future__ import annotations

import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core import checks
from ..._core.driver import Carry, first_carry
from ...models import (
    Kirman,
    Market,
    Model,
    as_kirman,
    chartist_ratio,
    dynamics_of,
    log_activity_at,
    scaled_day,
)
from ...trajectory import Trajectory, event_log, record_of
from . import _graphs
from ._agents import Agents
from ._rates import CrowdRates, GraphRates, Rates
from ._trials import Trials

MAX_AGENTS = 10**7

_TYPES: dict[str, Any] = {
    "stream": np.uint64,
    "pending": np.float64,
    "scheduler": np.float64,
    "initial_states": np.int8,
    "final_states": np.int8,
    "independence": np.float64,
    "susceptibility": np.float64,
    "graph_offsets": np.int64,
    "graph_neighbours": np.int32,
    "graph_weights": np.float64,
    **event_log.COLUMNS,
}
_WEIGHTS = ("independence", "susceptibility")


def kernel_after(past: Trajectory, *, bounds: Any = None, cap_log: bool = True) -> Agents:
    """The kernel that continues `past`, until a count reaches one of `bounds`."""
    check_carry(past)
    model, record = past.model, record_of(past)
    carry = record.carry
    switches = as_kirman(model)
    states, independence, susceptibility = (carry[key] for key in ("final_states", *_WEIGHTS))
    n_agents, n_edges = len(states), len(carry.get("graph_neighbours", ()))
    on_graph = "graph_offsets" in carry
    # Agents who are all alike and all see each other need only one link of each kind.
    n_rows = n_agents if on_graph else max(len(independence), len(susceptibility))
    checks.memory(
        _graphs.BYTES_PER_EDGE * (n_rows + (n_edges if on_graph else n_rows)) + 24 * n_agents,
        f"{n_agents:,} agents" + (f" with {n_edges:,} directed edges" if on_graph else ""),
        "use fewer",
    )
    spans = (n_agents // n_rows, 1 if on_graph else n_agents)
    links = _links(carry, switches, n_rows)
    _check_rates(model, switches, links[2], n_agents, spans, past.dt)
    rates: Rates
    if on_graph:
        rates = GraphRates(switches, states, links)
    else:
        rates = CrowdRates(switches, states, independence, susceptibility)
    trials = Trials(switches, n_agents, links, spans)
    log = event_log.Log(cap_log) if "event_time" in carry else None
    return Agents(model, rates, trials, past.dt, record.last_row, carry, log, bounds)


def redrawn(past: Trajectory, seed: int | None) -> Carry:
    """The carry of `past` with no switch pending, and on the stream of `seed` if there is one."""
    carry = {name: array for name, array in record_of(past).carry.items() if name != "pending"}
    return carry if seed is None else carry | first_carry(seed)


def moved_to(carry: Carry, counts: NDArray[np.int64]) -> Carry:
    """The states once the fewest agents, chosen at random, have moved to make these counts."""
    states = carry["final_states"].copy()
    generator = np.random.default_rng([*carry["stream"].tolist(), zlib.crc32(states.data)])
    free = (carry["independence"] > 0) | (carry["susceptibility"] > 0)
    committed = np.broadcast_to(~free, len(states))
    surplus = np.bincount(states, minlength=len(counts)) - counts
    movers = []
    for state in np.flatnonzero(surplus > 0):
        members = generator.permutation(np.flatnonzero(states == state))
        movers.append(members[np.argsort(committed[members], kind="stable")[: surplus[state]]])
    targets = np.repeat(np.arange(len(counts)), np.maximum(-surplus, 0))
    states[np.concatenate(movers)] = generator.permutation(targets)
    return {"initial_states": states, "final_states": states}


def _links(
    carry: Carry, switches: Kirman, n_rows: int
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float64]]:
    """Follower, leader and weight of every link that can ever act."""
    agents = np.arange(n_rows, dtype=np.int32)
    independence = np.broadcast_to(carry["independence"] * switches.sigma.any(), n_rows)
    weight = np.broadcast_to(carry["susceptibility"] * switches.h.any(), n_rows)
    if "graph_offsets" in carry:
        degrees = np.diff(carry["graph_offsets"])
        follower, leader = np.repeat(agents, degrees), carry["graph_neighbours"]
        with np.errstate(over="ignore"):
            weight = np.repeat(weight, degrees) * carry.get("graph_weights", 1.0)
    else:
        follower, leader = agents, np.zeros(n_rows, np.int32)
    voice = np.full(n_rows, len(carry["final_states"]), np.int32)
    weight = np.concatenate([independence, weight])
    kept = weight > 0
    follower, leader = np.concatenate([agents, follower]), np.concatenate([voice, leader])
    return follower[kept], leader[kept], weight[kept]


def _check_rates(
    model: Model,
    switches: Kirman,
    weights: NDArray[np.float64],
    n_agents: int,
    spans: tuple[int, int],
    dt: float,
) -> None:
    """Refuse weights that overflow the rates of a model that is in range without them."""
    largest = max(switches.sigma.max() * len(switches.states), switches.h.max())
    factors = [weights.max(initial=0), len(weights), *spans, largest, dt]
    log_rate = 0.0
    if isinstance(model, Market):
        factors.append(scaled_day(model))
        log_rate = model.alpha and log_activity_at(model, chartist_ratio(model, 0, n_agents))
    if log_rate + sum(math.log(max(factor, 1.0)) for factor in factors) > math.log(1e300):
        raise ValueError(
            "the rates overflow: lower independence, susceptibility or the graph's weights "
            f"(the largest weight of an agent, or of an agent times an edge, is {factors[0]:g})"
        )


def check_carry(trajectory: Trajectory) -> None:
    """Raise ValueError unless the carry fits the rows, and is safe for the kernel to index with."""
    rows, _, carry = record_of(trajectory)
    n_agents, n_states = int(rows[-1].sum()), len(trajectory.model.states)
    checks.whole("n_agents", n_agents, 1, MAX_AGENTS)
    dynamics_of(trajectory.model).check_rates(n_agents, trajectory.dt)

    def require(key: str, holds: Any) -> None:
        if not holds:
            raise ValueError(f"the record of the agents is damaged: {key} is missing or invalid")

    def field(key: str, lengths: Any, low: float, high: float) -> NDArray[Any]:
        values = carry.get(key, np.empty(()))
        require(key, values.ndim == 1 and values.dtype == _TYPES[key])
        require(key, lengths is None or len(values) in lengths)
        require(key, not len(values) or low <= values.min() <= values.max() <= high)
        return values

    field("stream", (3, 4), 0, math.inf)
    if "pending" in carry:
        field("pending", (1,), -1, math.inf)
    if "scheduler" in carry:
        require("scheduler", field("scheduler", (2,), 0, 2**53)[0] in (0, 1))
    # Between two rows, the counts at the start are not kept and those at the end are apart.
    first, last = None if "lag" in carry else rows[0], carry.get("lead_counts", rows[-1])
    for key, counts in (("initial_states", first), ("final_states", last)):
        found = np.bincount(field(key, (n_agents,), 0, n_states - 1), minlength=n_states)
        require(key, counts is None or np.array_equal(found, counts))
    for key in _WEIGHTS:
        field(key, (1, n_agents), 0, np.finfo(float).max)
    if any(key.startswith("graph_") for key in carry):
        n_edges = len(field("graph_neighbours", range(_graphs.MAX_EDGES + 1), 0, n_agents - 1))
        offsets = field("graph_offsets", (n_agents + 1,), 0, n_edges)
        ordered = offsets[0] == 0 and offsets[-1] == n_edges and (np.diff(offsets) >= 0).all()
        require("graph_offsets", ordered)
        if "graph_weights" in carry:
            field("graph_weights", (n_edges,), 0, np.finfo(float).max)
    if any(key.startswith("event_") for key in carry):
        count = (len(field("event_time", None, 0, np.finfo(float).max)),)
        field("event_agent", count, 0, n_agents - 1)
        field("event_source", count, 0, n_states - 1)
        field("event_target", count, 0, n_states - 1)
