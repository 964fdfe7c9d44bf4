"""The generator of the whole model."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._core import checks
from ..models import Model, checked_model, dynamics_of
from ._guards import in_float_range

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
        raise ValueError(
            f"n_agents={n_agents:,} in {n_states} states makes {shown} configurations, too many "
            "for a result that needs the whole generator: lower n_agents"
        )
    checks.memory(entries * _BYTES_PER_ENTRY, "the generator", "lower n_agents")
    return total


def _configurations(n_agents: int, n_states: int) -> Counts:
    """All splits, in lexicographic order."""
    states = np.array([[n_agents]], dtype=np.int64)
    for _ in range(n_states - 1):
        choices = states[:, -1] + 1
        states = np.repeat(states, choices, axis=0)
        taken = np.arange(len(states)) - np.repeat(np.cumsum(choices) - choices, choices)
        states = np.column_stack([states[:, :-1], taken, states[:, -1] - taken])
    return states


@in_float_range
def generator(model: Model, *, n_agents: int) -> tuple[sparse.csr_array, Counts]:
    """The generator of the master equation.

    Parameters
    ----------
    model : Market or Kirman
        The model.
    n_agents : int
        Number of agents N. K states have ``comb(N + K - 1, K - 1)`` configurations.

    Returns
    -------
    Q : scipy.sparse.csr_array
        ``Q[i, j]`` is the rate from configuration i to j: per day for a `Market`, and in the unit
        of the rates for a `Kirman` model. Each row sums to zero.
    states : ndarray of int64, shape (configurations, K)
        The counts in each configuration, in lexicographic order.

    Raises
    ------
    ValueError
        If the generator is too large, or its rates overflow.
    """
    model, n_agents = checked_model(model), checks.n_agents(n_agents)
    total = count_configurations(model, n_agents)
    dynamics = dynamics_of(model)
    dynamics.check_rates(n_agents)
    states = _configurations(n_agents, len(model.states))

    # Moving one agent keeps the lexicographic order, so the m-th configuration with an agent in i
    # goes to the m-th with an agent in j.
    occupied = [np.flatnonzero(column) for column in states.T]
    rows, columns, rates = [np.arange(total)], [np.arange(total)], [np.zeros(total)]
    for i, j in dynamics.switches():
        source = occupied[i]
        rows.append(source)
        columns.append(occupied[j])
        rates.append(states[source, i] * dynamics.rate(i, j, states[source]))
        rates[0][source] -= rates[-1]
    matrix = sparse.csr_array(
        (np.concatenate(rates), (np.concatenate(rows), np.concatenate(columns))), (total, total)
    )
    matrix.eliminate_zeros()
    return matrix, states
