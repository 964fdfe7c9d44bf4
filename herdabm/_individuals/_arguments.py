"""The arguments that describe individual agents, read one way for simulation and for theory."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from .._core.labels import aligned
from ..models import Model, state_index
from ._graphs import Graph, compressed, graph_size, nodes_of

MAX_AGENTS = 10**7


class Individuals(NamedTuple):
    """Checked agents. A single weight stands for all of them."""

    n_agents: int
    states: NDArray[np.int8] | None
    independence: NDArray[np.float64]
    susceptibility: NDArray[np.float64]
    graph: Graph | None  # None if everyone sees everyone


def checked_individuals(
    model: Model,
    n_agents: Any = None,
    graph: Any = None,
    independence: Any = None,
    susceptibility: Any = None,
    initial_states: Any = None,
) -> Individuals:
    """Check these arguments of `simulate_agents`, and put them in the order of the agents."""
    states = None if initial_states is None else _states(model, initial_states, graph)
    n_agents = _size(n_agents, graph, states)
    nodes = nodes_of(graph, n_agents)
    return Individuals(
        n_agents,
        states,
        _weights("independence", independence, nodes),
        _weights("susceptibility", susceptibility, nodes),
        None if graph is None else compressed(graph),
    )


def _size(n_agents: Any, graph: Any, states: NDArray[np.int8] | None) -> int:
    """The number of agents, on which all that tell it must agree."""
    told = {
        "n_agents": n_agents,
        "the number of nodes in graph": None if graph is None else graph_size(graph),
        "the length of initial_states": None if states is None else len(states),
    }
    sizes = {
        name: checks.whole(name, size, 1, MAX_AGENTS)
        for name, size in told.items()
        if size is not None
    }
    if not sizes:
        raise TypeError("give n_agents, graph or initial_states, to say how many agents there are")
    if len(set(sizes.values())) > 1:
        raise ValueError(", but ".join(f"{name} is {size:,}" for name, size in sizes.items()))
    return sizes.popitem()[1]


def _per_agent(name: str, value: Any) -> NDArray[np.float64]:
    """Numbers, where a mask counts as zeros and ones."""
    if isinstance(value, list | tuple) and set(map(type, value)) <= {bool, np.bool_}:
        value = np.array(value, bool)
    is_mask = getattr(value, "dtype", None) == np.bool_
    return checks.numbers(name, value.astype(float) if is_mask else value)


def _weights(name: str, value: Any, nodes: Sequence[Any]) -> NDArray[np.float64]:
    """One weight for each agent, or a single one if all are equal."""
    if value is None:
        return np.ones(1)
    weights, n_agents = _per_agent(name, aligned(name, value, nodes, "nodes")), len(nodes)
    if weights.ndim == 0:
        return np.array([checks.real(name, float(weights))])
    if weights.shape != (n_agents,):
        raise ValueError(
            f"{name} must be a number, or one for each of the {n_agents:,} agents, "
            f"got shape {weights.shape}"
        )
    first_bad = (np.isfinite(weights) & (weights >= 0)).argmin()
    checks.real(f"{name}[{first_bad}]", weights[first_bad])
    return (weights[:1] if (weights == weights[0]).all() else weights) + 0.0


def _states(model: Model, value: Any, graph: Any) -> NDArray[np.int8]:
    """Each agent's index in ``model.states``."""
    size = value.size if hasattr(value, "size") else operator.length_hint(value)
    value = aligned("initial_states", value, nodes_of(graph, size), "nodes")
    try:
        indices = _per_agent("initial_states", value)
    except TypeError:
        if np.ndim(value) != 1:
            raise TypeError(
                f"initial_states must list a state for each agent, got {checks.show(value)}"
            ) from None
        known = {name: index for index, name in enumerate(model.states)}
        indices = np.array(
            [
                known[state]
                if isinstance(state, str) and state in known
                else state_index(model, f"initial_states[{agent}]", state)
                for agent, state in enumerate(value)
            ],
            float,
        )
    if indices.ndim != 1:
        raise ValueError(f"initial_states must be one-dimensional, got shape {indices.shape}")
    valid = (indices >= 0) & (indices < len(model.states)) & (indices == np.floor(indices))
    if not valid.all():
        state_index(model, f"initial_states[{valid.argmin()}]", indices[valid.argmin()])
    return indices.astype(np.int8)
