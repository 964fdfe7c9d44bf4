"""The stationary law of a general chain."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .. import _checks
from ..models import Kirman
from ._generator import Counts, count_configurations, generator
from ._guards import NOT_UNIQUE, Floats

_MAX_CONFIGURATIONS = 50_000
_MAX_OPERATIONS = 1e10


@functools.lru_cache(maxsize=2)
def whole_model(model: Kirman, n_agents: int) -> tuple[sparse.csr_array, Counts, Floats]:
    """The generator, counts and stationary law of the configurations that recur."""
    count_configurations(model, n_agents, _MAX_CONFIGURATIONS)
    matrix, states = generator(model, n_agents=n_agents)
    links = matrix.tocoo()
    _, labels = connected_components(matrix, connection="strong")
    leaky = labels[links.row[labels[links.row] != labels[links.col]]]
    closed = np.setdiff1d(labels, leaky)
    if closed.size != 1:
        raise ValueError(NOT_UNIQUE)
    kept = np.flatnonzero(labels == closed[0])
    matrix = matrix[kept][:, kept]
    return matrix, states[kept], _eliminate(matrix.tocoo())


def _eliminate(links: sparse.coo_array) -> Floats:
    """The stationary law of an irreducible chain, by Grassmann, Taksar and Heyman's elimination.

    Unlike an LU factorisation it never subtracts, so rare configurations and slow rates keep
    their digits.
    """
    total = links.shape[0]
    band = int(np.abs(links.row - links.col).max(initial=0))
    if total * band**2 > _MAX_OPERATIONS:
        raise ValueError(
            f"the stationary law of {total:,} configurations would take too long: lower n_agents"
        )
    _checks.memory(16 * total * (band + 1), "the stationary law", "lower n_agents")
    # Rows overlap in memory, but their parts within the band do not.
    storage = np.zeros(total * (2 * band + 1))
    rates = np.lib.stride_tricks.as_strided(storage, (total, total), (16 * band, 8))
    rates[links.row, links.col] = links.data
    outflow = np.ones(total)
    for k in range(total - 1, 0, -1):
        near = slice(max(k - band, 0), k)
        outflow[k] = rates[k, near].sum()
        rates[near, near] += np.outer(rates[near, k], rates[k, near] / outflow[k])
    pmf = np.ones(total)
    for k in range(1, total):
        near = slice(max(k - band, 0), k)
        pmf[k] = pmf[near] @ rates[near, k] / outflow[k]
        if pmf[k] > 1e10:
            pmf[: k + 1] /= pmf[k]
    return pmf / pmf.sum()
