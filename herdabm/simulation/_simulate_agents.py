"""The simulator of individual agents: its arguments, checked and turned into a first row."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import checks, driver, seeds
from .._core.labels import Labelled, aligned
from ..models import Model, checked_model, dynamics_of, ticks_per_day
from ..trajectory import Population, Trajectory, event_log, revised
from . import _simulate, _start, agents


def simulate_agents(
    model: Model,
    *,
    duration: float,
    n_agents: int | None = None,
    graph: Any = None,
    dt: float | None = None,
    initial: Labelled | None = None,
    initial_states: Labelled | None = None,
    independence: Labelled | None = None,
    susceptibility: Labelled | None = None,
    record_events: bool = False,
    until: _simulate.Until | None = None,
    rng: seeds.RNG = None,
    progress: bool | None = None,
) -> Trajectory:
    """Simulate agents who have identities, may differ, and may see only their neighbours.

    A value for each state or each agent may be labelled, as in a dict or a pandas Series, with the
    names of the states or with the graph's nodes. The labels then decide, not the order.

    Agent a in state i switches to j at the rate ``independence[a] * sigma[i][j] +
    susceptibility[a] * h[i][j] * (a's neighbours in state j)``, which a `Market` multiplies by its
    activity. The simulation is exact. With no graph and no weights the counts have the law of
    `simulate`, which is faster.

    Parameters
    ----------
    model : Market or Kirman
        The rates. Time is in days for a `Market`, and in the unit of the rates for a `Kirman`.
    duration, dt : float
        As in `simulate`.
    n_agents : int, optional
        Size of the population, from 1 to 10**7. Not needed with `graph` or `initial_states`.
    graph : networkx graph or SciPy sparse matrix, optional
        Who influences whom; by default everyone influences everyone. Agents are numbered in the
        order of ``list(graph)``, or of the rows. Along a directed edge (u, v), or an entry
        ``graph[u, v]``, u influences v. A neighbour counts as often as the edge's ``"weight"``
        says, 1 by default. Parallel edges add up, and self-loops have no effect.
    initial : array_like of int, optional
        Agents in each of ``model.states`` at time 0, dealt out at random. The default is that of
        `simulate`, which for a `Market` is stationary only with no graph and no weights.
    initial_states : array_like of int or str, optional
        Instead of `initial`, each agent's state: its index in ``model.states``, or its name.
    independence, susceptibility : float or array_like of float, optional
        Weights of the unprompted and the herding rates, for all agents or for each; 1 by default.
        An agent with both at 0 is committed: it influences others and never switches.
    record_events : bool
        Whether to log every switch, at 14 bytes each. A run of more than 50 million is refused.
    until, rng, progress
        As in `simulate`.

    Returns
    -------
    Trajectory
        With `initial_states` and `final_states`, and with `events` if they were recorded. If the
        run stops, the last two are as of its stop.

    Examples
    --------
    >>> from herdabm import Market
    >>> simulate_agents(Market(), n_agents=100, duration=1, rng=1).final_states.shape
    (100,)
    """
    dt, _ = driver.grid(
        ticks_per_day(checked_model(model)), duration, dt, may_stop=until is not None
    )
    start = beginning(
        model,
        n_agents=n_agents,
        graph=graph,
        dt=dt,
        initial=initial,
        initial_states=initial_states,
        independence=independence,
        susceptibility=susceptibility,
        record_events=record_events,
        rng=rng,
    )
    bounds = _start.bounds(model, start.n_agents or 0, until)
    return _simulate.extend(start, duration, progress, bounds)


def beginning(
    model: Model,
    *,
    n_agents: Any,
    graph: Any,
    dt: float,
    initial: Any,
    initial_states: Any,
    independence: Any,
    susceptibility: Any,
    record_events: Any,
    rng: seeds.RNG,
) -> Trajectory:
    """A run of one row, from the arguments of `simulate_agents`."""
    if initial is not None and initial_states is not None:
        raise ValueError("give initial (counts) or initial_states (one for each agent), not both")
    states = None if initial_states is None else _states(model, initial_states, graph)
    n_agents = _size(n_agents, graph, states)
    nodes = agents.nodes_of(graph, n_agents)
    dynamics_of(model).check_rates(n_agents, dt)
    alone = _weights("independence", independence, nodes)
    herding = _weights("susceptibility", susceptibility, nodes)
    events = event_log.empty() if checks.flag("record_events", record_events) else None
    links = None if graph is None else agents.compressed(graph)
    seed = seeds.seed_of(rng)
    if states is None:
        counts = _start.counts(model, n_agents, initial, seed)
        states = np.repeat(np.arange(len(counts), dtype=np.int8), counts)
        seeds.generator(seed, seeds.Purpose.START, 1).shuffle(states)
    else:
        counts = np.bincount(states, minlength=len(model.states)).astype(np.int64)
    start = _simulate.first_row(model, "agents", None, seed, dt, counts)
    return revised(start, population=Population(states, states, alone, herding, links, events))


def _size(n_agents: Any, graph: Any, states: NDArray[np.int8] | None) -> int:
    """The number of agents, on which all that tell it must agree."""
    told = {
        "n_agents": n_agents,
        "the number of nodes in graph": None if graph is None else agents.graph_size(graph),
        "the length of initial_states": None if states is None else len(states),
    }
    sizes = {
        name: checks.whole(name, size, 1, agents.MAX_AGENTS)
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
    value = aligned("initial_states", value, agents.nodes_of(graph, size), "nodes")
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
                else _start.state_index(model, f"initial_states[{agent}]", state)
                for agent, state in enumerate(value)
            ],
            float,
        )
    if indices.ndim != 1:
        raise ValueError(f"initial_states must be one-dimensional, got shape {indices.shape}")
    valid = (indices >= 0) & (indices < len(model.states)) & (indices == np.floor(indices))
    if not valid.all():
        _start.state_index(model, f"initial_states[{valid.argmin()}]", indices[valid.argmin()])
    return indices.astype(np.int8)
