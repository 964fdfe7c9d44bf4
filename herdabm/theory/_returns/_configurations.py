"""A hidden state for any model: every configuration that recurs, with nothing left out."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._core.errors import OutOfReachError, UndefinedError
from ...models import Model, Observation, observation_of
from .._equilibrium import recurrent
from .._generator import Counts, count_configurations, links_of
from .._guards import Floats
from .._sparse import System, lumped
from ._state import HiddenProcess, HiddenState, Resolution

_MAX_CLASSES = 1400
_MAX_CONFIGURATIONS = 20_000  # before those that are alike are merged
_RAREST = 1e-280
# The solvers work in logarithms, so a volatility or a pattern of 0 counts as this share of its
# root mean square. No result shows that, above the sizes that `check_size` refuses.
_FLOOR = 1e-7
_MAX_EVENTS = 1e11  # in a relaxation time: beyond, rounding hides the slowest rate


class Configurations(NamedTuple):
    """A model with a volatility, and its size."""

    model: Model
    n_agents: int

    @property
    def observation(self) -> Observation:
        return _state(self).observation

    def resolution(self, wanted: Resolution) -> tuple[Resolution, bool]:
        return Resolution(_state(self).law.size, 1), True

    def discretised(self, resolution: Resolution) -> HiddenState:
        return _state(self)


def configurations(model: Model, n_agents: float) -> Configurations:
    """Refuse at once what has no long-run law, or is too large."""
    count_configurations(model, int(n_agents), _MAX_CONFIGURATIONS)
    _state(process := Configurations(model, int(n_agents)))
    return process


def check_size(process: HiddenProcess, size: float) -> None:
    """Refuse a size, in deviations, that cannot be told from the returns that are exactly 0."""
    if isinstance(seen := process.observation, Floored) and size < (least := seen.least_size):
        raise OutOfReachError(
            f"sizes below {least:.2g} deviations are out of reach, got {size:g}: the volatility or "
            "the daily pattern can be 0, or nearly, and so some returns are too"
        )


@functools.lru_cache(maxsize=2)
def _state(process: Configurations) -> _State:
    observation = observation_of(process.model)
    assert observation is not None
    matrix, states, pmf = recurrent(*process)
    scales = observation.volatility(states)
    kept = np.flatnonzero(pmf > _RAREST)
    links, first, labels = lumped(links_of(matrix)[kept][:, kept], states[kept], scales[kept])
    if first.size > _MAX_CLASSES:
        raise OutOfReachError(
            f"the returns of {process.n_agents:,} agents are out of reach: they have "
            f"{first.size:,} distinct configurations, and the limit is {_MAX_CLASSES:,}. Lower "
            "n_agents, or simulate"
        )
    masses = np.bincount(labels, pmf[kept]).astype(float)
    return _State(links, states[kept][first], masses, scales[kept][first], observation)


class Floored(Observation):
    """An observation whose pattern is never 0, for volatilities with these `scales` and masses."""

    def __init__(self, observation: Observation, scales: Floats, masses: Floats) -> None:
        self._observation, self.ticks_per_day = observation, observation.ticks_per_day
        pattern = observation.pattern(np.arange(observation.ticks_per_day))
        typical = math.sqrt(masses @ scales**2), math.sqrt(np.mean(pattern**2))
        if not all(typical):
            name = "daily_pattern" if typical[0] else "volatility"
            raise UndefinedError(f"every return is 0 in the long run, because the {name} is")
        self.least_scale, self._floor = _FLOOR * typical[0], _FLOOR * typical[1]
        shares = scales / typical[0], pattern / typical[1]
        raised = [b.max() for a, b in (shares, shares[::-1]) if a.min() < _FLOOR]
        self.least_size = 10 * _FLOOR * float(max(raised, default=0))

    def volatility(self, counts: Any, t: Any = 0.0) -> Floats:
        return self._observation.volatility(counts, t)

    def pattern(self, ticks: Any) -> Floats:
        return np.maximum(self._observation.pattern(ticks), self._floor)


class _State(HiddenState):
    """On the indicators of the configurations, made orthonormal for the stationary law.

    A Householder reflection then exchanges the likeliest one for the constant.
    """

    def __init__(
        self,
        links: sparse.csr_array,
        states: Counts,
        masses: Floats,
        scales: Floats,
        observation: Observation,
    ) -> None:
        order = np.argsort(-masses, kind="stable")
        self._links, self._states = links[order][:, order], states[order]
        self.masses, scales = masses[order], scales[order]
        self.observation = floored = Floored(observation, scales, self.masses)
        self.scales = np.maximum(scales, floored.least_scale)
        self.least_scale = float(self.scales.min())

        self.law = np.eye(1, masses.size)[0]
        self._roots = np.sqrt(self.masses)
        self._mirror = (self._roots + self.law) / math.sqrt(1 + self._roots[0])

    @functools.cached_property
    def generator(self) -> Floats:  # type: ignore[override]
        leaving = self._links.sum(axis=1)
        if leaving.size > 1:
            solve = System(self._links, self._states).solver(leaving * self.law)
            relaxation = self.masses @ solve(np.ones(leaving.size))
            if relaxation * (self.masses @ leaving) > _MAX_EVENTS:
                raise OutOfReachError(
                    f"the memory of returns is out of reach: the model takes {relaxation:.1g} days "
                    "to relax, and so slow a rate is lost in the rounding of the others. Lower "
                    "n_agents"
                )
        matrix = self._roots[:, None] * self._links.toarray() / self._roots - np.diag(leaving)
        # The constant is a null vector on both sides, so only the first row and column spread.
        rest = self._roots[1:] / (1 + self._roots[0])
        matrix[1:] -= np.outer(rest, matrix[0])
        matrix[:, 1:] -= np.outer(matrix[:, 0], rest)
        matrix[0] = matrix[:, 0] = 0
        return _flushed(matrix)

    def multipliers(self, values: Floats) -> Floats:
        mirror, size = self._mirror, self.law.size
        matrices = np.empty((len(values), size, size))
        for matrix, function in zip(matrices, values, strict=True):
            half = np.outer(mirror, (function - function @ mirror**2 / 2) * mirror)
            matrix[:] = np.diag(function) - half - half.T
            # Directly, since a small mean would be lost in the sum above.
            weighted = function * self._roots
            matrix[0] = matrix[:, 0] = weighted - mirror * (mirror @ weighted)
            matrix[0, 0] = function @ self.masses
            _flushed(matrix)
        return matrices


def _flushed(matrix: Floats) -> Floats:
    """Without the entries whose products would be subnormal, and slow."""
    matrix[np.abs(matrix) < 1e-100 * np.abs(matrix).max()] = 0
    return matrix
