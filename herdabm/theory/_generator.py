"""The generator of the whole model."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from .._core import checks
from .._core.errors import OutOfReachError
from ..models import MAX_RATE, FormulaDynamics, Model, checked_model, dynamics_of
from ._guards import Floats, in_float_range

Counts = NDArray[np.int64]

_MAX_ENTRIES = 5 * 10**7
_BYTES_PER_ENTRY = 64


def count_configurations(model: Model, n_agents: int, most: float = math.inf) -> int:
    """The number of ways to split the agents among the states, refused if too large to work on."""
    n_states = len(model.states)
    total = math.comb(n_agents + n_states - 1, n_states - 1)
    entries = n_states * (total + (n_states - 1) * math.comb(n_agents + n_states - 2, n_states - 1))
    if total > most or entries > _MAX_ENTRIES:
        shown = f"{total:,}" if total < 10**15 else f"about 1e{math.log10(total):.0f}"
        raise OutOfReachError(
            f"n_agents={n_agents:,} in {n_states} states makes {shown} configurations, too many "
            "for a result that needs the whole generator: lower n_agents"
        )
    checks.memory(entries * _BYTES_PER_ENTRY, "the generator", "lower n_agents")
    return total


def configurations(n_agents: int, n_states: int) -> Counts:
    """All splits, in lexicographic order."""
    states = np.array([[n_agents]], dtype=np.int64)
    for _ in range(n_states - 1):
        choices = states[:, -1] + 1
        states = np.repeat(states, choices, axis=0)
        taken = np.arange(len(states)) - np.repeat(np.cumsum(choices) - choices, choices)
        states = np.column_stack([states[:, :-1], taken, states[:, -1] - taken])
    return states


@in_float_range
def generator(
    model: Model, *, n_agents: int, t: float | None = None
) -> tuple[sparse.csr_array, Counts]:
    """The generator of the master equation.

    Parameters
    ----------
    model : Market, Kirman or RateModel
        The model.
    n_agents : int
        Number of agents N. K states have ``comb(N + K - 1, K - 1)`` configurations.
    t : float, optional
        The time, which a `RateModel` needs if its rates depend on it.

    Returns
    -------
    Q : scipy.sparse.csr_array
        ``Q[i, j]`` is the rate from configuration i to j: per day for a `Market`, and in the unit
        of the rates for a `Kirman` model. Each row sums to zero.
    states : ndarray of int64, shape (configurations, K)
        The counts in each configuration, in lexicographic order.

    Raises
    ------
    OutOfReachError
        If the generator is too large, or its rates overflow.
    """
    model, n_agents = checked_model(model), checks.n_agents(n_agents)
    count_configurations(model, n_agents)
    dynamics = dynamics_of(model)
    if t is None and dynamics.depends_on_time:
        raise TypeError("the rates depend on the time, so the generator does too: give t")
    time = 0.0 if t is None else checks.real("t", t)
    dynamics.check_rates(n_agents)
    states = configurations(n_agents, len(model.states))
    rates = (
        (i, j, states[:, i] * dynamics.rate(i, j, states, time)) for i, j in dynamics.switches()
    )
    return assemble(states, rates), states


def assemble(states: Counts, switches: Iterable[tuple[int, int, Floats]]) -> sparse.csr_array:
    """The generator, from each switch's source, target and rate in all `configurations`."""
    # Moving one agent keeps the lexicographic order, so the m-th configuration with an agent in i
    # goes to the m-th with an agent in j.
    total, occupied = len(states), [np.flatnonzero(column) for column in states.T]
    rows, columns, rates = [np.arange(total)], [np.arange(total)], [np.zeros(total)]
    for i, j, rate in switches:
        rows.append(occupied[i])
        columns.append(occupied[j])
        rates.append(rate[occupied[i]])
        rates[0] -= rate
    matrix = sparse.csr_array(
        (np.concatenate(rates), (np.concatenate(rows), np.concatenate(columns))), (total, total)
    )
    matrix.eliminate_zeros()
    return matrix


def links_of(matrix: sparse.csr_array) -> sparse.csr_array:
    """A generator without its diagonal."""
    return sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))


def reachable(
    model: Model, start: Counts, low: float, high: float
) -> tuple[sparse.csr_array, Counts]:
    """The configurations that `start` leads to before its first count passes a barrier.

    Returns the rates between them too. Only there must a formula give a valid rate.
    """
    n_agents, dynamics = int(start.sum()), dynamics_of(model)
    count_configurations(model, n_agents)
    states = configurations(n_agents, start.size)
    inside = (states[:, 0] > low) & (states[:, 0] < high)

    def rate(i: int, j: int) -> Floats:
        if not isinstance(dynamics, FormulaDynamics):
            return dynamics.rate(i, j, states)
        rates = dynamics.program.evaluate(dynamics.rates[i, j], states)
        return np.where((rates >= 0) & (rates <= MAX_RATE), rates, 0)

    rates = ((i, j, inside * states[:, i] * rate(i, j)) for i, j in dynamics.switches())
    links, origin = links_of(assemble(states, rates)), int((states == start).all(axis=1).argmax())
    kept = np.sort(breadth_first_order(links, origin, return_predecessors=False))
    visited = states[kept[inside[kept]]]
    for i, j in dynamics.switches():
        dynamics.rate(i, j, visited)  # raises if it is bad
    return links[kept][:, kept], states[kept]
