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

from ..._core.progress import checkpoint
from ...models import Market, scaled_day
from .._guards import Floats
from . import _nodes

_LOW, _HIGH = 1 / 10, 40  # the coordinate is logarithmic between these multiples of a typical x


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
    `lattice` functions, most of which alternate in sign from count to count.
    """

    ratios: int
    modes: int
    lattice: int


class Hidden:
    """The state of `case` at one resolution.

    Functions are columns and laws are rows. The first basis function is the constant 1.
    """

    def __init__(self, case: Case, resolution: Resolution) -> None:
        self.case, market = case, case.market
        self._counts = counts = _nodes.counts(market, case.n_agents, min(1, 18 / resolution.ratios))
        self._n_modes = int(min(resolution.modes, counts.chartists.max() / 2 + 1))
        typical = _nodes.typical_ratio(market)
        self._ratios = _ratio_basis(counts, resolution, typical)
        self.size = self._n_modes * self._ratios.shape[1]

        # The mood's basis is best orthogonal for the law that it has where x is typical.
        stirred = 0 if case.adiabatic or not counts.lower.size else 1 / typical
        theta = (2 * market.H * market.eps_cc + stirred * market.eps_fc) / (market.H + stirred)
        self._theta = max(theta, 1e-9)
        self._held = counts.mass > 0
        gain, chartists = case.gain * counts.x[self._held], counts.chartists[self._held]
        sizes, self._chances = _nodes.moods(chartists, gain, self._theta, self._n_modes)
        self._moods = _mood_basis(sizes, self._chances, chartists, self._n_modes)
        self.scales = 1 + gain[:, None] * sizes

        self._generator = self._build_generator()
        self.law = _stationary(self._generator, self._ratios.shape[1])
        shapes = self._ratios[self._held] @ self.law.reshape(self._n_modes, -1).T
        density = np.einsum("pj,pjl->pl", shapes, self._moods) * np.sqrt(self._chances)
        self.masses = counts.mass[self._held, None] * density
        self.mean_square = self.mean(self.scales**2)

    def mean(self, values: Floats) -> float:
        """The stationary mean of one value for each of `scales`."""
        return float(np.vdot(self.masses, values))

    def multipliers(self, values: Floats) -> Floats:
        """The matrices that multiply by functions, each given at `scales`."""
        moods, ratios = self._moods, self._ratios[self._held]
        mass, n_ratios = self._counts.mass[self._held, None], ratios.shape[1]
        pairs = ((mass * ratios)[:, :, None] * ratios[:, None]).reshape(len(ratios), -1)
        # A mode that too few chartists lack is given the value of the constant, and stays empty.
        point, mode = np.nonzero(~moods.any(axis=2))
        matrices = np.empty((len(values), self._n_modes, n_ratios, self._n_modes, n_ratios))
        for matrix, function in zip(matrices, values, strict=True):
            checkpoint()
            blocks = (moods * function[:, None]) @ moods.transpose(0, 2, 1)
            blocks[point, mode, mode] = blocks[point, 0, 0]
            summed = blocks.reshape(len(ratios), -1).T @ pairs
            matrix[:] = summed.reshape(*blocks.shape[1:], n_ratios, -1).transpose(0, 2, 1, 3)
        return matrices.reshape(-1, self.size, self.size)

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

    def _build_generator(self) -> Floats:
        """Rates per unit of scaled time. No event raises the degree of the mood."""
        market, counts, theta = self.case.market, self._counts, self._theta
        ratios, degree = self._ratios, 2 * np.arange(self._n_modes)
        before, after = ratios[counts.lower], ratios[counts.upper]
        decay, drift = np.diag(-degree * (degree - 1 + theta)), _drift(theta, self._n_modes)
        flips = market.H * (decay + (theta - 2 * market.eps_cc) * drift)
        arrivals = decay + (theta - market.eps_fc) * drift
        norms = _log_norms(counts.chartists, theta, self._n_modes)

        def gram(left: Floats, weights: Floats, right: Floats) -> Floats:
            return left.T @ (weights[:, None] * right)

        def rescaled(of: Floats, to: Floats) -> Floats:
            return np.exp((of - np.where(of > -np.inf, to, 0)) / 2)

        stiffness = gram(after - before, counts.flux, after - before)
        activity = gram(ratios, counts.active, ratios)
        blocks = np.zeros((self._n_modes, ratios.shape[1]) * 2)
        for j in range(self._n_modes):
            blocks[j, :, j] = flips[j, j] * activity - stiffness
            for i in range(j if flips[:j, j].any() else 0):
                weights = counts.active * rescaled(norms[:, j], norms[:, i])
                blocks[i, :, j] = flips[i, j] * gram(ratios, weights, ratios)
            if self.case.adiabatic or not j:
                continue
            leaving, joining = _losses(counts, 2 * j, theta, market.eps_fc)
            blocks[j, :, j] -= gram(before, leaving, after) + gram(after, joining, before)
            for i in range(j):
                weights = rescaled(norms[counts.lower, j], norms[counts.upper, i])
                blocks[i, :, j] += arrivals[i, j] * gram(after, counts.turnover * weights, before)
        return blocks.reshape(self.size, self.size)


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


def _mood_basis(sizes: Floats, chances: Floats, chartists: Floats, n_modes: int) -> Floats:
    """Orthonormal even polynomials times the root of the chances: point, mode and node."""
    basis = np.zeros((len(sizes), n_modes, sizes.shape[1]))
    basis[:, 0] = np.sqrt(chances)
    for j in range(1, n_modes):
        values, lower = (sizes**2 * basis[:, j - 1])[:, None], basis[:, :j]
        for _ in range(2):
            values -= (values @ lower.transpose(0, 2, 1)) @ lower
        norms = np.maximum(np.linalg.norm(values[:, 0], axis=1), 1e-300)
        basis[:, j] = values[:, 0] * ((chartists >= 2 * j) / norms)[:, None]
    return basis


def _drift(theta: float, n_modes: int) -> Floats:
    """The operator ``mood * d/dmood`` on the even orthonormal Jacobi polynomials."""
    k = np.arange(2.0, 2 * n_modes)
    squares = k * (k + theta - 2) / ((2 * k + theta - 1) * (2 * k + theta - 3))
    links = np.sqrt(np.append(1 / (theta + 1), squares))
    times = np.diag(links, 1) + np.diag(links, -1)
    slopes = np.zeros_like(times)
    for j, link in enumerate(links):
        # The three-term recurrence, differentiated.
        slopes[:, j + 1] = (times @ slopes[:, j] - (j and links[j - 1]) * slopes[:, j - 1]) / link
        slopes[j, j + 1] += 1 / link
    return (times @ slopes)[::2, ::2]


def _log_norms(chartists: Floats, theta: float, n_modes: int) -> Floats:
    """The log of the share of a Jacobi mode's variance that m chartists reveal; -inf if none."""
    k = np.arange(2 * n_modes - 2)
    lost = np.minimum((theta + 2 * k) / (chartists[:, None] + theta + k), 1)
    with np.errstate(divide="ignore"):
        logs = np.where(chartists[:, None] > k, np.log1p(-lost), -np.inf)
    return np.pad(np.cumsum(logs, axis=1), ((0, 0), (1, 0)))[:, ::2]


def _losses(counts: _nodes.Counts, degree: int, theta: float, eps: float) -> tuple[Floats, Floats]:
    """The flux of a mode that is lost as a chartist leaves, and as one joins."""
    m = counts.chartists[counts.lower]
    lives = m > degree
    m = np.maximum(m, degree + 1)
    kept = np.sqrt(1 - degree * (degree - 1 + theta) / (m * (m - 1 + theta)))
    leaving = degree * (degree - 1 + theta) * (1 + (eps - theta) / (m - 1 + theta)) / (1 + kept)
    joining = (degree * (degree - 1 + eps) - leaving) / kept
    left, joined = np.where(lives, counts.turnover * [leaving, joining], counts.flux)
    return left, joined


def _stationary(generator: Floats, n_ratios: int) -> Floats:
    """The stationary law. Its part in x is the constant, and each mode follows from the lower."""
    law = np.zeros(len(generator))
    law[0] = 1
    for start in range(n_ratios, law.size, n_ratios):
        own = slice(start, start + n_ratios)
        scale = np.abs(generator.diagonal()[own]) ** -0.5
        block = scale[:, None] * generator[own, own] * scale
        law[own] = -scale * np.linalg.solve(block.T, scale * (law @ generator[:, own]))
    return law
