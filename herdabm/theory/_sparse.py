"""Linear systems of any chain on configurations that is killed at some rate.

As in `_tridiagonal`, a pivot is the sum of the rates that leave a state, so a kill rate keeps its
digits however small it is beside them. This is the elimination of Grassmann, Taksar and Heyman, in
an order of nested dissection.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._core import checks
from .._core.errors import OutOfReachError
from .._core.progress import checkpoint
from . import _gth
from ._generator import Counts, links_of
from ._guards import Floats
from ._tridiagonal import Array

Indices = NDArray[np.intp]

_MAX_FILL = 3 * 10**7
_MAX_OPERATIONS = 1e10
_LEAF = 24  # configurations that are not worth dissecting
_ROWS = 256  # between two chances for Ctrl-C
_MAX_SYMMETRIC_STATES = 8
_SAME = 1e-13  # the relative difference up to which two formulas differ by rounding alone


class System:
    """The rates `links` between the configurations `states`, ready to be factored.

    Those at `last` are eliminated after all the others.
    """

    def __init__(
        self, links: sparse.csr_array, states: Counts, last: Indices | None = None
    ) -> None:
        self.size = len(states)
        everything = np.arange(self.size)
        self._order = everything if states.shape[1] == 2 else _dissect(states, everything)
        if last is not None:
            self._order = np.append(self._order[~np.isin(self._order, last)], last)
        self._links = links = links[self._order][:, self._order]
        links.indptr, links.indices = links.indptr.astype(np.intc), links.indices.astype(np.intc)
        both = sparse.csr_array(links + links.T)
        upper = _gth.fill(both.indptr.astype(np.intc), both.indices.astype(np.intc), _MAX_FILL)
        if upper is None or np.square(np.diff(upper[0]), dtype=float).sum() > _MAX_OPERATIONS:
            raise OutOfReachError(
                f"solving {self.size:,} configurations would take too long: lower n_agents"
            )
        self.entries = 2 * upper[1].size + self.size
        checks.memory(24 * self.entries, f"solving {self.size:,} configurations", "lower n_agents")
        lower = sparse.csr_array((np.ones(upper[1].size, bool), *upper[::-1]), links.shape).tocsc()
        self._patterns = (lower.indptr.astype(np.intc), lower.indices.astype(np.intc)), upper

    def solver(self, kill: Any, *, transpose: bool = False) -> Callable[[Array], Array]:
        """The function that solves ``(kill - Q) v = source``. `kill` may be complex."""
        kill = np.broadcast_to(kill, self.size)[self._order].astype(np.result_type(kill, float))
        left, right = np.empty((2, self._patterns[0][1].size), kill.dtype)
        stay, row = np.zeros((2, self.size), kill.dtype)
        for first in range(0, self.size, _ROWS):
            checkpoint()
            stop = min(first + _ROWS, self.size)
            _gth.eliminate(self._links, *self._patterns, left, right, kill, stay, row, first, stop)

        def solve(source: Array) -> Array:
            checkpoint()
            ordered, result = source[self._order].astype(stay.dtype), np.empty_like(stay)
            _gth.substitute(*self._patterns, left, right, stay, ordered, transpose)
            if not np.isfinite(ordered).all():
                raise OverflowError
            result[self._order] = ordered
            return result

        return solve


def _dissect(states: Counts, part: Indices) -> Indices:
    """Two halves, and then the plane between them: no switch changes a count by more than 1."""
    if part.size <= _LEAF:
        return part
    counts = states[part]
    middle = np.partition(counts, part.size // 2, axis=0)[part.size // 2]
    axis = np.count_nonzero(counts == middle, axis=0).argmin()
    side = counts[:, axis] - middle[axis]
    halves = _dissect(states, part[side < 0]), _dissect(states, part[side > 0])
    return np.concatenate([*halves, part[side == 0]])


def lumped(
    links: sparse.csr_array, states: Counts, *values: Array
) -> tuple[sparse.csr_array, Indices, Indices]:
    """Merge the configurations that swapping two states maps to each other, if nothing tells.

    The swap must keep the rates and all `values`. Returns the rates between the classes, the first
    configuration of each, and the class of each configuration. Besides the work, this removes the
    slow switching between mirror images, whose rounding would swamp a symmetric quantity.
    """
    total, n_states = states.shape
    everything = np.arange(total)
    images = []
    for i, j in itertools.combinations(range(n_states * (n_states <= _MAX_SYMMETRIC_STATES)), 2):
        swapped = states.copy()
        swapped[:, [i, j]] = states[:, [j, i]]
        image = np.lexsort(swapped.T[::-1])
        if np.array_equal(swapped[image], states) and all(same(v[image], v) for v in values):
            gap = abs(links[image][:, image] - links) - _SAME * links
            if not (gap.data > 0).any():
                images.append(image)
    if not images:
        return links, everything, everything
    pairs = np.tile(everything, len(images)), np.concatenate(images)
    graph = sparse.csr_array((np.ones(pairs[0].size), pairs), links.shape)
    labels = connected_components(graph, directed=False)[1]
    first = np.unique(labels, return_index=True)[1]
    merge = sparse.csr_array((np.ones(total), (everything, labels)), (total, first.size))
    return links_of(links[first] @ merge), first, labels


def same(a: Floats, b: Floats) -> bool:
    """Whether two arrays differ by no more than the rounding of a formula."""
    return bool(np.allclose(a, b, rtol=_SAME, atol=0))
