"""From a model and its agents to the linear equations of their moments, if there are any."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._core.errors import OutOfReachError, UndefinedError
from ..._individuals import Individuals
from ...models import LinearBirthDeath, Model, dynamics_of
from .._guards import Floats
from ._coupling import Coupling, Sides
from ._everyone import Everyone
from ._network import Network
from ._share import Share

_Mask = NDArray[np.bool_]


class _Split(NamedTuple):
    """The agents who switch, and those who never do. Rates are in units of `unit`."""

    coupling: Coupling | None
    fixed: _Mask
    unprompted: Floats  # the independence of those who switch
    to_fixed: sparse.csr_array | Floats  # their rates of copying each of the others
    unit: float


def share(model: Model, agents: Individuals, state: int = 0) -> Share:
    """The share of a state, whose statistics then all come from one solution."""
    dynamics = dynamics_of(model)
    if dynamics.activity is not None and dynamics.activity.exponent:
        raise OutOfReachError(
            "the moments of individual agents do not close in a market with feedback, whose "
            "activity depends on them all. Set a_tau=0, or use simulate_agents"
        )
    rates = _two_sided(model, state)
    split = _split(rates, agents)
    if split.fixed.any() and agents.states is None:
        raise UndefinedError(
            f"the stationary law is not unique: agent {split.fixed.argmax()} never switches, so "
            "the law depends on its state. Give initial_states"
        )
    held = np.zeros(0, bool) if agents.states is None else agents.states[split.fixed] == state
    pulls = Sides(
        rates.enter * split.unprompted + _pull(split.to_fixed, held),
        rates.leave * split.unprompted + _pull(split.to_fixed, ~held),
    )
    return Share(split.coupling, pulls, int(held.sum()), agents.n_agents, split.unit * _day(model))


def relaxation_time(model: Model, agents: Individuals, state: int = 0) -> float:
    """The time in which the slowest mode of a state's means decays by a factor e, or a little more.

    It needs no pairs, so it reaches large graphs. A market is taken at its least activity, that of
    no feedback. It is 0 if nobody switches.
    """
    split = _split(_two_sided(model, state), agents)
    return split.coupling.slowest_time() / (split.unit * _day(model)) if split.coupling else 0.0


def _day(model: Model) -> float:
    activity = dynamics_of(model).activity
    if activity is not None and activity.day == 0:
        raise UndefinedError("the stationary law is not unique: with h=0 nobody ever switches")
    return 1.0 if activity is None else activity.day


def _two_sided(model: Model, state: int) -> LinearBirthDeath:
    """The rates into and out of a state, if its indicators obey linear equations of their own."""
    if dynamics_of(model).linear is None:
        raise OutOfReachError(
            "a graph or weights need linear herding, without which the moments do not close: use a "
            "Kirman model or a Market"
        )
    rates = dynamics_of(model).linear_birth_death(state)
    if rates is None or rates.herd_in != rates.herd_out:
        raise OutOfReachError(
            f"the moments of the agents in {model.states[state]!r} do not close on their own. That "
            "takes one h between this state and every other, both ways, and "
            "one sigma into it from every other. Use simulate_agents"
        )
    return rates


def _pull(to_fixed: sparse.csr_array | Floats, chosen: _Mask) -> Floats:
    """The rate at which each agent who switches copies the chosen ones among those who do not."""
    return to_fixed @ chosen.astype(float) if to_fixed.ndim == 2 else to_fixed * chosen.sum()


def _split(rates: LinearBirthDeath, agents: Individuals) -> _Split:
    n, graph = agents.n_agents, agents.graph
    independence = np.broadcast_to(agents.independence, n)
    refresh = independence * (rates.enter + rates.leave)
    herding = np.broadcast_to(agents.susceptibility, n) * rates.herd_in
    if graph is None:
        total = refresh + herding * (n - 1)
    else:
        weights = np.ones(graph.neighbours.size) if graph.weights is None else graph.weights
        links = sparse.csr_array((weights, graph.neighbours, graph.offsets), (n, n))
        total = refresh + herding * links.sum(axis=1)
    free, unit = total > 0, float(total.max()) or 1.0
    herding, refresh = herding[free] / unit, refresh[free] / unit
    if graph is None:
        to_fixed = herding
    else:
        links = links[free]
        to_fixed, links = sparse.diags_array(herding) @ links[:, ~free], links[:, free]
    refresh += _pull(to_fixed, np.ones(n - herding.size, bool))
    coupling: Coupling | None = None
    if free.any() and graph is None:
        _require_unique(free, np.full(herding.size, not refresh.any()))
        coupling = Everyone(herding, refresh)
    elif free.any():
        copying = sparse.csr_array(sparse.diags_array(herding) @ links)
        copying.eliminate_zeros()
        _require_unique(free, _left_alone(copying, refresh))
        mutual = herding.all() and not (links != links.T).nnz
        coupling = Network(copying, refresh, herding.min() / herding if mutual else None)
    return _Split(coupling, ~free, independence[free] / unit, to_fixed, unit)


def _left_alone(copying: sparse.csr_array, refresh: Floats) -> _Mask:
    """Who is in a group that copies nobody outside it, and of which nobody is drawn afresh."""
    count, group = connected_components(copying, connection="strong")
    links, stirred = copying.tocoo(), np.zeros(count, bool)
    stirred[group[refresh > 0]] = True
    stirred[group[links.row[group[links.row] != group[links.col]]]] = True
    return ~stirred[group]


def _require_unique(free: _Mask, alone: _Mask) -> None:
    if alone.any():
        raise UndefinedError(
            f"the stationary law is not unique: {alone.sum():,} agents, from number "
            f"{np.flatnonzero(free)[alone.argmax()]} on, only copy each other, so they may agree "
            "on any state for good. Make their unprompted rates positive"
        )
