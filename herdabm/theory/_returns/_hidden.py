"""The market's hidden state in a small basis, by Galerkin's method.

A function of the state is a sum of products: a polynomial in a bounded coordinate of x, times an
even polynomial of the mood that is orthonormal for the chartists present. With as many of each as a
small population has values, nothing is approximated. docs/returns.md derives the generator.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.progress import checkpoint
from ...models import Market, scaled_day
from .._guards import Floats
from . import _modes, _nodes

_LOW, _HIGH = 1 / 10, 40  # the coordinate is logarithmic between these multiples of a typical x
# The weight of a degree that too few chartists lack. At 1 it would hold back the blends that
# contain it, and at 0 some functions would vanish. It does not touch a complete basis.
_ABSENT = 1e-5


class Case(NamedTuple):
    """A market, its size, and whether the mood's turnover is left out, as the paper leaves it."""

    market: Market
    n_agents: float
    adiabatic: bool

    @property
    def gain(self) -> float:
        """The scale of a return is ``1 + gain * x * abs(mood)``."""
        return self.market.a0 * self.market.r0


class Resolution(NamedTuple):
    """The numbers of basis functions.

    An even number of chartists can tie and an odd one cannot, so a finite population needs a few
    `lattice` functions, most of which alternate in sign from count to count. The mood has
    `modes` functions, made from the first `degrees` even polynomials.
    """

    ratios: int
    modes: int
    degrees: int
    lattice: int


class Hidden:
    """The state of `case` at one resolution.

    Functions are columns and laws are rows. The first basis function is the constant 1.
    """

    def __init__(self, case: Case, resolution: Resolution) -> None:
        self.case, market = case, case.market
        self._counts = counts = _nodes.counts(market, case.n_agents, min(1, 18 / resolution.ratios))
        degrees = int(min(resolution.degrees, counts.chartists.max() / 2 + 1))
        self._n_modes = min(resolution.modes, degrees)
        self._blend = _modes.blend(degrees, self._n_modes)
        typical = _nodes.typical_ratio(market)
        self._ratios = _ratio_basis(counts, resolution, typical)
        self.size = self._n_modes * self._ratios.shape[1]

        # The mood's basis is best orthogonal for the law that it has where x is typical.
        stirred = 0 if case.adiabatic or not counts.lower.size else 1 / typical
        theta = (2 * market.H * market.eps_cc + stirred * market.eps_fc) / (market.H + stirred)
        self._theta = max(theta, 1e-9)
        self._held = counts.mass > 0
        gain, chartists = case.gain * counts.x[self._held], counts.chartists[self._held]
        sizes, self._chances = _nodes.moods(chartists, gain, self._theta, degrees)
        self._moods = _modes.at_nodes(sizes, self._chances, chartists, self._blend)
        self.scales = 1 + gain[:, None] * sizes

        self._weights = np.where(counts.chartists[:, None] < 2 * np.arange(degrees), _ABSENT, 1)
        self._unmixing = self._build_unmixing() if self._weights.min() < 1 else None
        self._generator = self._orthonormal(self._build_generator())
        self.law = _stationary(self._generator, self._ratios.shape[1])
        law = self.law if self._unmixing is None else self.law @ self._unmixing
        shapes = self._ratios[self._held] @ law.reshape(self._n_modes, -1).T
        density = np.einsum("pj,pjl->pl", shapes, self._moods) * np.sqrt(self._chances)
        self.masses = counts.mass[self._held, None] * density
        self.mean_square = self.mean(self.scales**2)

    def mean(self, values: Floats) -> float:
        """The stationary mean of one value for each of `scales`."""
        return float(np.vdot(self.masses, values))

    def multipliers(self, values: Floats) -> Floats:
        """The matrices that multiply by functions, each given at `scales`."""
        moods, ratios = self._moods, self._ratios[self._held]
        pairs = _pairs(self._counts.mass[self._held, None] * ratios, ratios)
        # A degree that too few chartists lack is given the value of the constant, and stays empty.
        lacking = self._keeping(np.where(self._weights[self._held] < 1, _ABSENT, 0))
        matrices = np.empty((len(values), self.size, self.size))
        for matrix, function in zip(matrices, values, strict=True):
            checkpoint()
            blocks = (moods * function[:, None]) @ moods.transpose(0, 2, 1)
            matrix[:] = self._orthonormal(_assembled(blocks + lacking * blocks[:, :1, :1], pairs))
        return matrices

    def family(
        self, function: Callable[[Floats, Floats], Floats], parameters: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """A few matrices, and the rows that mix them into ``function(parameter, scale)``."""
        grid = np.geomspace(1, self.scales.max(), 500)[:, None]
        table = function(parameters, grid) * np.minimum(self.mean_square / grid**2, 1)
        norms = np.maximum(np.abs(table).max(axis=0), 1e-280)
        chosen = skeleton(table / norms, min(max(tolerance, 1e-14), 1e-9))
        mix = np.linalg.lstsq(table[:, chosen] / norms[chosen], table, rcond=0)[0].T
        values = function(parameters[chosen, None, None], self.scales)
        return mix / norms[chosen], self.multipliers(values)

    @functools.cached_property
    def change(self) -> Floats:
        """The transition matrix of a tick, less the identity.

        The rates span twenty decades. Squaring in this form keeps the digits of the slow ones.
        """
        market = self.case.market
        rates = self._generator * (scaled_day(market) / market.ticks_per_day)
        halvings = max(math.frexp(np.abs(rates).sum(axis=1).max())[1] + 6, 0)
        change = rates = np.ldexp(rates, -halvings)
        for order in range(5, 1, -1):
            change = rates + rates @ change / order
        for _ in range(halvings):
            checkpoint()
            change = 2 * change + change @ change
        return change

    def _keeping(self, factors: Floats) -> Floats:
        """The matrices in the modes that scale each degree by its factor."""
        return (self._blend.T * factors[..., None, :]) @ self._blend

    def _build_unmixing(self) -> Floats:
        """Rows that make the products orthonormal again. A triangle keeps slow ones from fast."""
        pairs = _pairs(self._counts.mass[:, None] * self._ratios, self._ratios)
        gram = _assembled(self._keeping(self._weights), pairs)
        # A function of x with next to no mass was left short, and stays so.
        gram += np.diag(np.tile(np.maximum(1 - pairs.sum(axis=0).diagonal(), 0), self._n_modes))
        return linalg.solve_triangular(np.linalg.cholesky(gram), np.eye(self.size), lower=True)

    def _orthonormal(self, matrix: Floats) -> Floats:
        return matrix if self._unmixing is None else self._unmixing @ matrix @ self._unmixing.T

    def _build_generator(self) -> Floats:
        """Rates per unit of scaled time. No event raises the degree of the mood."""
        market, counts, theta = self.case.market, self._counts, self._theta
        ratios, blend, degree = self._ratios, self._blend, 2 * np.arange(len(self._blend))
        before, after = ratios[counts.lower], ratios[counts.upper]
        decay, drift = np.diag(-degree * (degree - 1 + theta)), _modes.drift(theta, degree.size)
        flips = market.H * (decay + (theta - 2 * market.eps_cc) * drift)
        arrivals = decay + (theta - market.eps_fc) * drift
        norms = _modes.log_norms(counts.chartists, theta, degree.size)

        def lowering(rates: Floats, of: Floats, to: Floats) -> Floats:
            halves = np.zeros((len(of), *blend.T.shape))
            for j in range(1, degree.size):
                logs = of[:, j, None] - np.where(of[:, j, None] > -np.inf, to[:, :j], 0)
                halves[:, :, j] = (rates[:j, j] * np.exp(logs / 2)) @ blend[:j]
            return halves @ blend

        keeping, gap, flux = self._keeping, after - before, counts.flux[:, None]
        lower, upper = self._weights[counts.lower], self._weights[counts.upper]
        blocks = keeping(self._weights * flips.diagonal()) + lowering(flips, norms, norms)
        rates = _assembled(blocks, _pairs(counts.active[:, None] * ratios, ratios))
        rates -= _assembled(keeping(flux * upper), _pairs(gap, gap))
        rates -= _assembled(keeping(flux * (lower - upper)), _pairs(before, before))
        if self.case.adiabatic or not counts.lower.size:
            return rates
        leaving, joining = upper * _modes.losses(counts, degree.size, theta, market.eps_fc)
        lowered = lowering(arrivals, norms[counts.lower], norms[counts.upper])
        pairs = _pairs(after, before)
        rates += _assembled(counts.turnover[:, None, None] * lowered - keeping(joining), pairs)
        return rates - _assembled(keeping(leaving), pairs).T


def _pairs(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None]


def _assembled(blocks: Floats, pairs: Floats) -> Floats:
    """The sum over the points of the Kronecker product of a matrix in the mood and one in x."""
    summed = np.tensordot(blocks, pairs, (0, 0)).transpose(0, 2, 1, 3)
    return summed.reshape(blocks.shape[1] * pairs.shape[1], -1)


def skeleton(table: Floats, tolerance: float) -> list[int]:
    """The indices of a few columns of which all the others are mixtures."""
    # Pivoted QR, stopped early: LAPACK would go on through hundreds of columns more.
    rest, chosen = table.T.copy(), []
    least = tolerance**2 * np.einsum("ij,ij->i", rest, rest).max()
    for _ in range(min(table.shape)):
        squares = np.einsum("ij,ij->i", rest, rest)
        if squares[best := int(squares.argmax())] <= least:
            break
        chosen.append(best)
        rest -= np.outer(rest @ rest[best] / squares[best], rest[best])
    return chosen or [0]


def _ratio_basis(counts: _nodes.Counts, resolution: Resolution, typical: float) -> Floats:
    """Polynomials at the points, orthonormal in the mass and ordered from slow to fast."""
    highest = _HIGH * max(typical, min(math.sqrt(counts.mass @ counts.x**2), 1e3 * typical))
    y = np.log((counts.place + _LOW * typical) / (counts.place + highest))
    y -= counts.mass @ y
    total = counts.active.sum()
    weights = np.sqrt(np.concatenate([counts.mass + counts.active / total, counts.flux / total]))

    def sampled(values: Floats) -> Floats:
        # Where the activity is high the mass is tiny, and alone it would leave the values wild.
        return weights * np.concatenate([values, values[counts.upper] - values[counts.lower]])

    def candidates() -> Iterator[Floats]:
        if resolution.ratios + resolution.lattice >= y.size:
            yield from np.eye(y.size)[np.argsort(-counts.mass)]
            return
        for _ in range(1, resolution.ratios):
            yield y * basis[-1]
        # Where chartists are few, each count is a case of its own.
        m, single = counts.chartists, resolution.lattice // 3
        for j in range(single):
            yield np.where(m == m.min() + j, 1.0, 0.0)
        for j in range(resolution.lattice - single):
            yield (-1) ** m * np.cos(j * np.arccos(1 - 2 * np.log1p(m) / np.log1p(m).max()))

    basis = np.ones((1, y.size)) / np.linalg.norm(sampled(np.ones(y.size)))
    samples = sampled(basis[0])[None]
    for values in candidates():
        before = np.linalg.norm(sampled(values))
        for _ in range(2):
            values = values - (samples @ sampled(values)) @ basis
        # One that the others all but span would be rounding noise.
        if (norm := np.linalg.norm(sampled(values))) > 1e-9 * before:
            basis = np.vstack([basis, values / norm])
            samples = np.vstack([samples, sampled(basis[-1])])
    varying = basis[1:].T - basis[1:] @ counts.mass
    _, masses, rotation = np.linalg.svd(np.sqrt(counts.mass)[:, None] * varying, False)
    return np.column_stack([np.ones(y.size), varying @ rotation.T / np.maximum(masses, 1e-13)])


def _stationary(generator: Floats, n_ratios: int) -> Floats:
    """The stationary law. Its part in x is the constant, and the mood's modes follow from that."""
    law, moody = np.zeros(len(generator)), slice(n_ratios, None)
    scale = np.abs(generator.diagonal()[moody]) ** -0.5
    block = scale[:, None] * generator[moody, moody] * scale
    law[0], law[moody] = 1, -scale * np.linalg.solve(block.T, scale * generator[0, moody])
    return law
