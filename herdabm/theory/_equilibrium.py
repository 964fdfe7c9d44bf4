"""The stationary law of a general chain."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._core import checks
from .._core.errors import OutOfReachError, UndefinedError
from .._core.progress import checkpoint
from ..models import Model, dynamics_of
from ._chain import count_chain
from ._generator import Counts, count_configurations, generator, links_of
from ._guards import NOT_UNIQUE, Floats, require_stationary
from ._sparse import lumped

_MAX_CONFIGURATIONS = 50_000
_MAX_OPERATIONS = 1e10


@functools.lru_cache(maxsize=2)
def whole_model(model: Model, n_agents: int) -> tuple[sparse.csr_array, Counts, Floats]:
    """The generator, counts and stationary law of the configurations that recur."""
    require_stationary(dynamics_of(model).depends_on_time)
    count_configurations(model, n_agents, _MAX_CONFIGURATIONS)
    matrix, states = generator(model, n_agents=n_agents)
    links = matrix.tocoo()
    _, labels = connected_components(matrix, connection="strong")
    leaky = labels[links.row[labels[links.row] != labels[links.col]]]
    closed = np.setdiff1d(labels, leaky)
    if closed.size != 1:
        raise UndefinedError(NOT_UNIQUE)
    kept = np.flatnonzero(labels == closed[0])
    matrix = matrix[kept][:, kept]
    merged, _, classes = lumped(links_of(matrix), states[kept])
    return matrix, states[kept], (_eliminate(merged.tocoo()) / np.bincount(classes))[classes]


def recurrent(model: Model, n_agents: int) -> tuple[sparse.csr_array, Counts, Floats]:
    """`whole_model`, by detailed balance if there are two states."""
    chain = count_chain(model, n_agents) if len(model.states) == 2 else None
    if chain is None:
        return whole_model(model, n_agents)
    matrix, states = generator(model, n_agents=n_agents)
    kept = slice(chain.first, chain.first + chain.up.size)
    return matrix[kept, kept], states[kept], chain.pmf


def _eliminate(links: sparse.coo_array) -> Floats:
    """The stationary law of an irreducible chain, by Grassmann, Taksar and Heyman's elimination.

    Unlike an LU factorisation it never subtracts, so rare configurations and slow rates keep
    their digits.
    """
    total = links.shape[0]
    band = int(np.abs(links.row - links.col).max(initial=0))
    if total * band**2 > _MAX_OPERATIONS:
        raise OutOfReachError(
            f"the stationary law of {total:,} configurations would take too long: lower n_agents"
        )
    # Rows overlap in memory, but no entry within twice the band shares a place with one inside it.
    stride = min(3 * band, total)
    checks.memory(8 * total * (stride + 1), "the stationary law", "lower n_agents")
    storage = np.zeros(total * (stride + 1))
    rates = np.lib.stride_tricks.as_strided(storage, (total, total), (8 * stride, 8))
    rates[links.row, links.col] = links.data
    outflow = np.ones(total)
    for k in range(total - 1, 0, -1):
        checkpoint()
        near, gone = slice(max(k - band, 0), k), slice(k + 1, k + 1 + band)
        rates[k, near] += rates[k, gone] @ rates[gone, near]
        rates[near, k] += rates[near, gone] @ rates[gone, k]
        outflow[k] = rates[k, near].sum()
        rates[k, near] /= outflow[k]
    # Each probability has its own exponent: the way to a likely configuration may lead through
    # ones too rare for a float.
    digits, exponents = np.ones(total), np.zeros(total, dtype=np.intc)
    for k in range(1, total):
        near = slice(max(k - band, 0), k)
        inflow = digits[near] * rates[near, k]
        top = exponents[near][inflow > 0].max() if inflow.any() else exponents[k - 1]
        digits[k], exponent = np.frexp(np.ldexp(inflow, exponents[near] - top).sum() / outflow[k])
        exponents[k] = top + exponent
    pmf = np.ldexp(digits, exponents - exponents[digits > 0].max())
    return pmf / pmf.sum()
