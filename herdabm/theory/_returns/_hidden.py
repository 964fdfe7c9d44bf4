"""The market's hidden state on a small basis, by Galerkin's method: see docs/galerkin.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..._core import checks
from ..._core.errors import OutOfReachError, UndefinedError
from ..._core.progress import checkpoint
from ...models import Market, Model, PriceVolatility, dynamics_of, observation_of
from .. import _guards
from .._diffusion import absorbed_at
from .._guards import Floats
from .._macroscopic import applies
from . import _basis, _galerkin, _quadrature
from ._configurations import configurations
from ._scalar_state import scalar
from ._state import HiddenProcess, HiddenState, Resolution  # old pickles look for Resolution here

_MAX_TICKS = 100_000


def process_of(model: Any, n_agents: Any, limit: Any) -> HiddenProcess:
    """Check the arguments that all results share, and refuse returns that have no long-run law."""
    if not isinstance(model, Model) or (observation := observation_of(model)) is None:
        raise TypeError(
            f"market must be a Market, or a RateModel with a volatility, got {checks.show(model)}"
        )
    n_agents, limit = _guards.size(n_agents), _guards.limit(limit)
    if observation.ticks_per_day > _MAX_TICKS:
        raise OutOfReachError(f"the returns are out of reach above ticks_per_day={_MAX_TICKS:,}")
    _guards.require_stationary(dynamics_of(model).depends_on_time)
    _guards.require_stationary(observation.depends_on_time, "the volatility depends")
    if applies(model, n_agents, limit):
        return scalar(model, n_agents)
    if not dynamics_of(model).chartists:
        return configurations(model, n_agents)
    return _market_case(model, n_agents, n_agents == math.inf and limit == "adiabatic")


def _market_case(market: Any, n_agents: float, adiabatic: bool) -> Case:
    """For a model whose dynamics have `chartists`, and whose observation is the price's."""
    dynamics, price = dynamics_of(market), observation_of(market)
    rates, activity = dynamics.chartists, dynamics.activity
    if not (price.a0 and price.r0) or absorbed_at(market) == 1:
        noise = Market(a0=0, b0=price.b0, w=price.w, ticks_per_day=price.ticks_per_day)
        return Case(noise, 1, False)
    dynamics.check_rates(n_agents)
    if n_agents == math.inf and not (rates.eps_cf and rates.eps_cf + activity.exponent > 2):
        raise UndefinedError(
            "the variance of returns is infinite in the limit unless eps_cf > 0 and eps_cf + alpha "
            f"> 2, got eps_cf={rates.eps_cf:g} and alpha={activity.alpha:g} (alpha counts as 0 if "
            "a_tau is 0). Use a finite number of agents"
        )
    if not rates.H and (adiabatic or not rates.eps_cf):
        raise UndefinedError(
            "the stationary law is not unique: with H=0 nothing changes the mood here. Make H "
            "positive" + ", or use limit='full'" * adiabatic
        )
    return Case(market, n_agents, adiabatic)


class Case(NamedTuple):
    """A market, its size, and whether the mood's turnover is left out, as the paper leaves it."""

    market: Market
    n_agents: float
    adiabatic: bool

    @property
    def observation(self) -> PriceVolatility:
        return observation_of(self.market)

    def resolution(self, wanted: Resolution) -> tuple[Resolution, bool]:
        if self.n_agents == math.inf:
            return wanted, False
        n, (ratios, modes, degrees) = int(self.n_agents), wanted[:3]
        lattice, sizes = ratios // 3, n // 2 + 1
        if ratios + lattice > 0.8 * n:
            ratios, lattice = n + 1, 0
        complete = ratios > n and modes >= sizes
        modes, degrees = min(modes, sizes), min(degrees, sizes)
        return Resolution(ratios, modes, degrees, lattice, wanted.threshold), complete

    def discretised(self, resolution: Resolution) -> GalerkinState:
        return GalerkinState(self, resolution)


class GalerkinState(HiddenState):
    """The state of `case` on the products of functions of x and modes, made orthonormal."""

    least_scale = 1.0

    def __init__(self, case: Case, resolution: Resolution) -> None:
        market, self.observation = case.market, case.observation
        dynamics, typical = dynamics_of(market), _quadrature.typical_ratio(market)
        counts = _quadrature.counts(market, case.n_agents, min(1, 18 / resolution.ratios))
        degrees = int(min(resolution.degrees, counts.chartists.max() / 2 + 1))
        contraction = _basis.contraction(degrees, min(resolution.modes, degrees))
        ratios = _basis.ratios(counts, resolution, typical, case.observation.gain)

        # The mood's basis is best orthogonal for the law that it has where x is typical.
        full = not case.adiabatic and counts.lower.size > 0
        herding, decay = dynamics.chartists.mood_rates(1 / typical if full else 0)
        theta = max(decay / herding, 1e-9)
        held, weights = counts.mass > 0, _galerkin.degree_weights(counts, degrees)
        gain, chartists = case.observation.gain * counts.x[held], counts.chartists[held]
        sizes, chances = _quadrature.moods(chartists, gain, theta, degrees)
        self._modes = _basis.modes(sizes, chances, chartists, contraction)
        self._ratios, self._mass = ratios[held], counts.mass[held, None]
        self.n_slow = ratios.shape[1]
        self._missing = _galerkin.contracted(np.where(weights < 1, weights, 0)[held], contraction)
        self.scales = 1 + gain[:, None] * sizes

        self._inverse = (
            _inverse_cholesky(counts, ratios, contraction) if weights.min() < 1 else None
        )
        matrix = _galerkin.generator(counts, ratios, contraction, theta, dynamics.chartists, full)
        matrix = self._orthonormal(matrix)
        self.generator = dynamics.activity.day * matrix
        self.law = _stationary(matrix, ratios.shape[1])
        law = self.law if self._inverse is None else self.law @ self._inverse
        in_modes = self._ratios @ law.reshape(-1, ratios.shape[1]).T
        self.masses = self._mass * np.einsum("pj,pjl->pl", in_modes, self._modes) * np.sqrt(chances)

    def multipliers(self, values: Floats) -> Floats:
        return self._each(values, self._orthonormal, self.law.size)

    def projected_multipliers(self, values: Floats, columns: Floats) -> Floats:
        rows = columns.T if self._inverse is None else columns.T @ self._inverse
        return self._each(values, lambda matrix: rows @ matrix @ rows.T, len(rows))

    def _each(self, values: Floats, change: Callable[[Floats], Floats], size: int) -> Floats:
        """The multipliers on the product basis, each after a `change` of basis."""
        # Both factors are symmetric, so only their upper triangles are summed.
        (j, k, in_mood), (a, b, in_x) = map(
            _triangle, (self._modes.shape[1], self._ratios.shape[1])
        )
        blocks = np.empty((len(values), len(self._modes), j.size))
        for point, modes in enumerate(self._modes):
            if len(values) < len(modes):
                blocks[:, point] = ((values[:, point, None] * modes) @ modes.T)[:, j, k]
            else:
                blocks[:, point] = values[:, point] @ (modes[j] * modes[k]).T
        # A missing degree is multiplied by the function's mean, and is joined to no other.
        blocks += self._missing[:, j, k] * blocks[:, :, :1]
        pairs = self._mass * self._ratios[:, a] * self._ratios[:, b]
        places = (in_mood[:, None, :, None] * a.size + in_x[:, None]).reshape(self.generator.shape)
        matrices = np.empty((len(values), size, size))
        for matrix, block in zip(matrices, blocks, strict=True):
            checkpoint()
            matrix[:] = change((block.T @ pairs).take(places))
        return matrices

    def _orthonormal(self, matrix: Floats) -> Floats:
        if self._inverse is None:
            return matrix
        half = linalg.blas.dtrmm(1.0, self._inverse, matrix.T, lower=1)
        return linalg.blas.dtrmm(1.0, self._inverse, half, side=1, lower=1, trans_a=1).T


def _triangle(size: int) -> tuple[Any, Any, Any]:
    """The rows and columns of an upper triangle, and the place in it of each symmetric entry."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(rows.size)
    return rows, columns, places


def _inverse_cholesky(counts: _quadrature.Counts, ratios: Floats, contraction: Floats) -> Floats:
    """Of the Gram matrix. It is triangular, so the slow functions take in none of the fast ones."""
    gram = _galerkin.gram(counts, ratios, contraction)
    # A function of x with next to no mass has a norm below 1, and must not be scaled up.
    gram += np.diag(np.tile(np.maximum(1 - counts.mass @ ratios**2, 0), contraction.shape[1]))
    return linalg.lapack.dtrtri(np.linalg.cholesky(gram), lower=1)[0]


def _stationary(generator: Floats, n_ratios: int) -> Floats:
    """The stationary law. Its part in x is the constant, and the mood's modes follow from that."""
    law, rest = np.zeros(len(generator)), slice(n_ratios, None)
    scale = np.abs(generator.diagonal()[rest]) ** -0.5
    block = scale[:, None] * generator[rest, rest] * scale
    law[0], law[rest] = 1, -scale * np.linalg.solve(block.T, scale * generator[0, rest])
    return law
