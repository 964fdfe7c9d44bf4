"""The simulator of individual agents: its arguments, checked and turned into a first row."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core import checks, driver, seeds
from .._core.labels import Labelled
from .._individuals import checked_individuals
from ..models import Model, checked_model, dynamics_of, ticks_per_day
from ..trajectory import Population, Trajectory, event_log, revised
from . import _simulate, _start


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
    n_agents, states, alone, herding, links = checked_individuals(
        model, n_agents, graph, independence, susceptibility, initial_states
    )
    dynamics_of(model).check_rates(n_agents, dt)
    events = event_log.empty() if checks.flag("record_events", record_events) else None
    seed = seeds.seed_of(rng)
    if states is None:
        counts = _start.counts(model, n_agents, initial, seed)
        states = np.repeat(np.arange(len(counts), dtype=np.int8), counts)
        seeds.generator(seed, seeds.Purpose.START, 1).shuffle(states)
    else:
        counts = np.bincount(states, minlength=len(model.states)).astype(np.int64)
    start = _simulate.first_row(model, "agents", None, seed, dt, counts)
    return revised(start, population=Population(states, states, alone, herding, links, events))
