"""The probability D[a, b] that two agents on a graph are on different sides.

It solves ``(M D + D M.T)[a, b] = source[a, b]`` with D[a, a] = 0. The operator is an M-matrix, so
a residual within some fraction of a positive array puts the error within that fraction of that
array's solution. Unlike the covariance, D keeps its digits when the unprompted rates are small.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._core import checks
from ..._core.errors import OutOfReachError
from ..._core.progress import Progress, checkpoint
from .._guards import Floats
from ._coupling import TOLERANCE, TOO_STIFF, Sides
from ._products import WIDTH, Products, combine, largest_ratio

MAX_AGENTS = 10_000
# Work is counted in links times agents, of which a core does about 2e9 a second. The passes over
# the vectors cost as much as `_PASSES` more links for each agent.
_PASSES = 10
_MAX_PRODUCT = 2e10
_MAX_WORK = 1e12
_STALL = 1e-13  # a residual that has fallen by this factor is rounding, and is made afresh


class Pairs:
    """The equations of all pairs, each divided by its diagonal. The arguments are a `Network`'s."""

    def __init__(self, rates: sparse.csr_array, refresh: Floats, weights: Floats | None) -> None:
        self._n = n = refresh.size
        cost = n * (rates.nnz + _PASSES * n)
        if n > MAX_AGENTS or cost > _MAX_PRODUCT:
            raise OutOfReachError(
                f"the fluctuations of {n:,} agents with {rates.nnz:,} directed edges are out of "
                f"reach: the limits are {MAX_AGENTS:,} agents, and about {_MAX_PRODUCT:.0e} for "
                "agents times edges. Use simulate_agents"
            )
        self._padded = n + -n % WIDTH
        self._size = self._padded * (self._padded + WIDTH) // 2
        checks.memory(
            8 * self._size * (8 if weights is None else 6),
            f"the pairs of {n:,} agents",
            "use fewer",
        )
        self._products_left = min(_MAX_WORK / cost, 1000 + 200 * n)
        self._products = Products(
            np.pad(rates.indptr.astype(np.int64), (0, self._padded - n), "edge"),
            rates.indices.astype(np.int32),
            rates.data,
            self._pad(refresh),
        )
        self._total = self._pad(refresh + rates.sum(axis=1), 1)
        self._weights = self._pad(np.ones(n) if weights is None else weights)
        self._iterate = self._bicgstab if weights is None else self._conjugate_gradients
        # Agents of different components are never linked, so their pairs are left at 0.
        self._component = np.append(
            connected_components(rates)[1], -1 - np.arange(self._padded - n)
        )

    def copying(self, pulls: Sides, means: Sides) -> tuple[Floats, Floats]:
        """As `Coupling.copying`."""
        left = np.column_stack([self._pad(x) for x in (*pulls, *means[::-1])])
        right = left[:, [2, 3, 0, 1]].T
        source = self._packed(lambda rows, columns: left[rows] @ right[:, columns])
        own = pulls.inside * means.outside + pulls.outside * means.inside
        with Progress(None, "pairs of agents") as bar:
            if min(pulls.inside.min(), pulls.outside.min()) > 1e-5 * np.max(pulls):
                rate, worst = self._solve(source.copy(), source, TOLERANCE, bar.update)
                return rate, worst * rate
            # Some pairs have next to no source, so a rough solution for a source of 1 is the scale.
            ones = self._packed(
                lambda rows, columns: self._total[rows, None] + self._total[columns]
            )
            scale, worst = self._solve(ones.copy(), ones, 0.1, lambda done: bar.update(done / 4))
            if not scale.any():  # nobody copies an agent who switches
                return scale, scale
            scale /= 1 - worst
            overall = TOLERANCE * own.sum() / scale.sum()
            rate, _ = self._solve(source, ones, overall, lambda done: bar.update(0.25 + done / 2))
            # Now that each agent's rate is roughly known, go on until the least is accurate too.
            unsure = (scale > 0) & (means.inside * means.outside > 0)
            least = ((own + np.maximum(rate, 0))[unsure] / scale[unsure]).min(initial=math.inf)
            tolerance = max(TOLERANCE * least, 1e-15 * overall)
            more, worst = self._solve(
                source, ones, tolerance, lambda done: bar.update(0.75 + done / 4)
            )
            return np.maximum(rate + more, 0), worst * scale

    def _pad(self, values: Floats, fill: float = 0) -> Floats:
        return np.pad(values, (0, self._padded - self._n), constant_values=fill)

    def _packed(self, entries: Callable[[slice, slice], Floats]) -> Floats:
        """A right-hand side in strips, from its entries for some rows and columns."""
        packed, at = np.empty(self._size), 0
        for first in range(0, self._padded, WIDTH):
            rows, columns = slice(first, None), slice(first, first + WIDTH)
            strip = entries(rows, columns) / (self._total[rows, None] + self._total[columns])
            strip *= self._component[rows, None] == self._component[columns]
            strip[:WIDTH] = np.tril(strip[:WIDTH], -1)
            packed[at : at + strip.size] = strip.ravel()
            at += strip.size
        return packed

    def _solve(
        self, residual: Floats, scale: Floats, tolerance: float, report: Callable[[float], None]
    ) -> tuple[Floats, float]:
        """Wear `residual` down to `tolerance` times `scale`.

        Returns the solution's sums over each agent's links, and the ratio that was reached.
        """
        sums = np.zeros(self._padded)
        first = worst = largest_ratio(residual, scale)
        while worst > tolerance:
            x, r = np.zeros(self._size), residual.copy()
            goal, least = max(tolerance / 2, _STALL * worst), worst
            for _ in self._iterate(x, r):
                least = min(ratio := largest_ratio(r, scale), least)
                report(
                    max(math.log(max(least, tolerance) / first) / math.log(tolerance / first), 0)
                )
                if not goal < ratio < math.inf:
                    break
            self._product(x, r)
            residual -= r
            sums += self._products.over_links(x)
            worst = largest_ratio(residual, scale)
        if math.isnan(worst):
            raise OutOfReachError(TOO_STIFF)
        return sums[: self._n], worst

    def _product(self, x: Floats, out: Floats) -> None:
        self._products_left -= 1
        if self._products_left < 0:
            raise OutOfReachError(TOO_STIFF)
        for first in range(0, self._padded, WIDTH):
            checkpoint()
            self._products.pairs(x, out, self._total, first)

    def _dot(self, x: Floats, y: Floats) -> float:
        return self._products.dot(x, y, self._weights, self._total)

    # SciPy's solvers would take several more arrays of 400 MB, and stop on another norm.
    def _conjugate_gradients(self, x: Floats, r: Floats) -> Iterator[None]:
        """Improve x and its residual r in place, a step at a time."""
        p, v, rho = r.copy(), np.empty(self._size), self._dot(r, r)
        while rho:
            self._product(p, v)
            alpha = rho / self._dot(p, v)
            combine(1, x, alpha, p)
            combine(1, r, -alpha, v)
            yield
            previous, rho = rho, self._dot(r, r)
            combine(rho / previous, p, 1, r)

    def _bicgstab(self, x: Floats, r: Floats) -> Iterator[None]:
        """The same where influence is not mutual. It ends at a breakdown, to be started again."""
        # The usual choice, r itself, is so smooth that it all but breaks down along chains.
        shadow = np.random.default_rng(0).uniform(-1, 1, self._size)
        p, v, t, rho = r.copy(), np.empty(self._size), np.empty(self._size), self._dot(shadow, r)
        for step in itertools.count():
            self._product(p, v)
            if not (rho and (projection := self._dot(shadow, v))):
                return
            alpha = rho / projection
            combine(1, x, alpha, p)
            combine(1, r, -alpha, v)
            yield
            self._product(r, t)
            # The step of least residual is the quicker at first, but stalls on long cycles.
            omega = (step < 50 and self._dot(t, r) / self._dot(t, t)) or 1.0
            combine(1, x, omega, r)
            combine(1, r, -omega, t)
            yield
            previous, rho = rho, self._dot(shadow, r)
            combine(1, p, -omega, v)
            combine(rho / previous * alpha / omega, p, 1, r)
