"""A hidden state that is one diffusion, on a basis of cosines, by Galerkin's method."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._core.errors import OutOfReachError, UndefinedError
from ...models import Model, Observation, formula_volatility, observation_of
from .. import _macroscopic, _panels, _scalar_grid
from .._guards import Floats
from .._scalar import ScalarDiffusion, log_abs
from ._configurations import Floored
from ._state import HiddenState, Resolution

_NEGLIGIBLE = 25.0  # as a natural logarithm
_TEMPERING = 5  # the root of the weight that the cosines are spread by
_MAX_STIFFNESS = 1e9  # a typical rate over the slowest


@dataclass(frozen=True)  # a tuple would equal that of the agents, in the caches
class Scalar:
    """A model whose volatility follows its first state, in the limit or the Langevin equation."""

    model: Model
    n_agents: float

    @property
    def observation(self) -> Floored:
        return _coordinate(self).observation

    def resolution(self, wanted: Resolution) -> tuple[Resolution, bool]:
        return Resolution(wanted.ratios, 1), False

    def discretised(self, resolution: Resolution) -> HiddenState:
        return _State(_coordinate(self), resolution.ratios)


def scalar(model: Model, n_agents: float) -> Scalar:
    """Refuse at once what has no long-run law."""
    _coordinate(process := Scalar(model, n_agents))
    return process


class _Coordinate:
    """A map of z to [0, 1] that gives each stretch room by its share of the returns."""

    def __init__(self, law: ScalarDiffusion, observation: Observation) -> None:
        law.require_density()
        square = law.variance + law.mean**2
        if square == math.inf:
            raise UndefinedError(
                "the variance of returns is infinite in this equation, because that of the "
                "volatility is. Use the agents themselves"
            )
        z, logs = (array.ravel() for array in law.stationary_rule)
        masses = np.exp(logs - law.log_total)
        seen = masses > math.exp(-_NEGLIGIBLE) / z.size
        self.law, self.observation = law, Floored(observation, law.values(z[seen]), masses[seen])
        share = law.log_weight(z) + np.logaddexp(0, 2 * log_abs(law.values(z)) - math.log(square))
        (kept,) = np.nonzero(share > share.max() - _NEGLIGIBLE)
        if share[[0, -1]].max() > share.max() - _NEGLIGIBLE / 1.5:
            raise OutOfReachError(
                "the returns are out of reach: they depend on fractions too close to 0 or 1. Use "
                "the agents themselves"
            )
        self._square, self._top = square, share.max()
        self.log_typical_rate = float(masses @ law.log_rate(z))
        low, high = z[max(kept[0] - 1, 0)], z[min(kept[-1] + 1, z.size - 1)]
        self.edges = _scalar_grid.mesh(law, low, high)
        nodes, weights = _panels.rule(self.edges)
        slopes = self._slope(nodes)
        self._total = float(np.sum(weights * slopes))
        self._integral = _panels.Antiderivative(self.edges, slopes / self._total)

    def _slope(self, z: Floats) -> Floats:
        law = self.law
        share = law.log_weight(z) + np.log1p(law.values(z) ** 2 / self._square) - self._top
        # Where the diffusion is fast every result is smooth, and a slope would be very stiff.
        rate = law.log_rate(z) - self.log_typical_rate
        fast = law.log_rate(z) - math.log(10 * self.observation.ticks_per_day)
        damping = np.logaddexp(0, rate) / 8 + np.logaddexp(0, np.minimum(fast, rate)) / 2
        return np.exp(share / _TEMPERING - damping)

    def __call__(self, z: Floats) -> Floats:
        return self._integral(z) - self._integral(self.edges[:1])

    def slope(self, z: Floats) -> Floats:
        return self._slope(z) / self._total


@functools.lru_cache(maxsize=8)
def _coordinate(process: Scalar) -> _Coordinate:
    model, n_agents = process.model, process.n_agents
    observation = observation_of(model)
    assert observation is not None
    _macroscopic.require_noise(model, n_agents)
    equations = _macroscopic.closed_equations(model, n_agents)
    volatility = _macroscopic.formula(model, n_agents, formula_volatility(model), "the volatility")
    law = ScalarDiffusion(equations, volatility)
    if (least := law.values(_panels.rule(law.edges)[0]).min()) < -1e-12:
        raise ValueError(f"the volatility is {least:g} at some fractions: it must not be negative")
    return _Coordinate(law, observation)


class _State(HiddenState):
    """On the cosines of the coordinate, made orthonormal for the stationary law."""

    def __init__(self, coordinate: _Coordinate, size: int) -> None:
        law, self.observation = coordinate.law, coordinate.observation
        edges = _panels.bisected(
            coordinate.edges, lambda z: np.ptp(coordinate(z[:, [0, -1]]), axis=1) > 1.5 / size
        )
        z, weights = (array.ravel() for array in _panels.rule(edges))
        masses = weights * np.exp(law.log_weight(z) - law.log_total)
        self.masses = masses / masses.sum()
        self.scales = np.maximum(law.values(z), coordinate.observation.least_scale)
        self.least_scale = float(self.scales.min())
        self.law = np.eye(1, size)[0]

        waves, roots = np.pi * np.arange(size), np.sqrt(self.masses)[:, None]
        phases = coordinate(z)[:, None] * waves
        self._basis, triangle = linalg.qr(roots * np.cos(phases), mode="economic")
        self._basis[:, 0] *= np.sign(triangle[0, 0])
        speeds = roots * (coordinate.slope(z) * np.exp(law.log_rate(z) / 2))[:, None]
        slopes = linalg.solve_triangular(triangle, (speeds * waves * np.sin(phases)).T, trans="T")
        self.generator = -slopes @ slopes.T
        slowest = linalg.svdvals(slopes[1:])[-1] ** 2
        if slowest * _MAX_STIFFNESS < math.exp(coordinate.log_typical_rate):
            raise OutOfReachError(
                "the memory of returns is out of reach: the model switches so rarely that the "
                "rate is lost in the rounding of the others. Lower n_agents"
            )

    def multipliers(self, values: Floats) -> Floats:
        return np.array([self._basis.T * function @ self._basis for function in values])
