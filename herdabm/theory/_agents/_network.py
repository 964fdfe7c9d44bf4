"""Agents on a graph: sparse systems in M, refined until their true residual is negligible."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import bicgstab, splu

from ..._core import progress
from ..._core.errors import OutOfReachError
from .._guards import Floats
from ._coupling import TOO_STIFF, Coupling, Sides
from ._pairs import Pairs
from ._products import Products

_Array = NDArray[Any]
# Elimination fills a large random graph in, where iteration is quick. On lattices and chains it
# is the other way round.
_ALWAYS_ELIMINATE = 400  # agents
_MAX_ELIMINATION = 1e12  # operations, were the factors to fill their band
_PATIENCE = 500  # steps of iteration


class Network(Coupling):
    """Agent a copies b at the rate ``rates[a, b]``.

    If `weights` are given, ``weights[a] * rates[a, b]`` is symmetric.
    """

    def __init__(self, rates: sparse.csr_array, refresh: Floats, weights: Floats | None) -> None:
        self.rates, self.refresh, self.weights = rates, refresh, weights
        self.total = refresh + rates.sum(axis=1)
        self._products = Products(
            rates.indptr.astype(np.int64), rates.indices.astype(np.int32), rates.data, refresh
        )
        self._eliminate = refresh.size <= _ALWAYS_ELIMINATE

    def solve(self, rhs: Floats) -> Floats:
        return self._refined(0.0, rhs, transposed=False, tolerance=1e-16)

    def resolvent(self, shift: complex, rhs: Floats) -> _Array:
        return self._refined(shift, rhs, transposed=True, tolerance=1e-13)

    def copying(self, pulls: Sides, means: Sides) -> tuple[Floats, Floats]:
        return Pairs(self.rates, self.refresh, self.weights).copying(pulls, means)

    def _refined(self, shift: complex, rhs: Floats, transposed: bool, tolerance: float) -> _Array:
        def product(x: _Array) -> _Array:
            result = shift * x + self._products.single(np.ascontiguousarray(x.real), transposed)
            if np.iscomplexobj(x):
                result += 1j * self._products.single(np.ascontiguousarray(x.imag), transposed)
            return result

        matrix = sparse.diags_array(shift + self.total) - (
            self.rates.T if transposed else self.rates
        )
        approximate = self._approximation(matrix)
        residual = rhs.astype(matrix.dtype)
        solution, target = np.zeros_like(residual), tolerance * np.abs(rhs).max()
        for _ in range(30):
            progress.checkpoint()
            if (size := np.abs(residual).max()) <= target:
                return solution
            # The residual of the sum would stop falling at the rounding of the sum.
            step = size * approximate(residual / size)
            solution += step
            residual -= product(step)
        raise OutOfReachError(TOO_STIFF)

    def _approximation(self, matrix: sparse.sparray) -> Callable[[_Array], _Array]:
        """A solver that gains some digits, by iteration until that first fails."""
        jacobi, factors = sparse.diags_array(1 / matrix.diagonal()).tocsr(), None

        def approximate(rhs: _Array) -> _Array:
            nonlocal factors
            if not self._eliminate:
                with np.errstate(all="ignore"):
                    x, _ = bicgstab(matrix, rhs, rtol=1e-7, maxiter=_PATIENCE, M=jacobi)
                    if np.linalg.norm(matrix @ x - rhs) < 1e-2 * np.linalg.norm(rhs):
                        return x
                if _band_operations(self.rates) > _MAX_ELIMINATION:
                    raise OutOfReachError(TOO_STIFF)
                self._eliminate = True
            try:
                # The diagonal dominates, so it needs no pivoting.
                factors = factors or splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
            except RuntimeError:
                raise OutOfReachError(TOO_STIFF) from None
            return factors.solve(rhs)

        return approximate


def _band_operations(rates: sparse.csr_array) -> float:
    """A generous estimate of the work of elimination, which could not be interrupted."""
    place, links = np.argsort(reverse_cuthill_mckee(rates)), rates.tocoo()
    rows, columns, widths = place[links.row], place[links.col], np.zeros(place.size)
    np.maximum.at(widths, np.maximum(rows, columns), np.abs(rows - columns).astype(float))
    return float(widths @ widths)
