"""The dynamics that `Kirman` and `Market` share: herding that is linear in the counts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._interface import Dynamics, Floats, LinearHerding

# Leaves room to add rates up, and to multiply them by a waiting time.
_LOG_MAX_RATE = math.log(1e290)


class LinearDynamics(Dynamics):
    """Rates from two matrices. `parameters` are the numbers that they were made from."""

    linear: LinearHerding

    def __init__(self, states: tuple[str, ...], linear: LinearHerding, parameters: object) -> None:
        self.states, self.linear, self._parameters = states, linear, parameters

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LinearDynamics) and self._parameters == other._parameters

    def switches(self) -> Sequence[tuple[int, int]]:
        return [(i, j) for i, j in np.argwhere((self.linear.sigma > 0) | (self.linear.h > 0))]

    def rate(self, source: int, target: int, counts: NDArray[Any], t: float = 0.0) -> Floats:
        sigma, h = (matrix[source, target] for matrix in self.linear)
        rate = sigma + h * counts[..., target]
        if self.activity is None:
            return rate
        return rate * self.activity.speed(counts[..., 0], counts.sum(axis=-1))

    def require_limit(self) -> None:
        if not self.linear.symmetric:
            h = self.linear.h
            i, j = np.argwhere(h != h.T)[0]
            raise ValueError(
                f"h must be symmetric to have a limit, but h[{i}][{j}] = {h[i, j]} and "
                f"h[{j}][{i}] = {h[j, i]}: their difference drives the fractions at a speed "
                "proportional to N, which diverges. Use a finite number of agents"
            )

    def check_rates(self, n_agents: float, span: float = 1.0) -> None:
        finite = n_agents < math.inf
        logs = [*self._log_factors(n_agents), (math.log(max(span, 1)), {"dt": span})]
        if sum(log for log, _ in logs) + (2 * math.log(n_agents) if finite else 0) > _LOG_MAX_RATE:
            _, worst = max(logs, key=lambda factor: factor[0])
            named = " and ".join(f"{name}={value!r}" for name, value in worst.items())
            where = f" with {n_agents:,} agents" if finite else ""
            raise ValueError(f"the rates overflow{where}: lower {named}")

    def _log_factors(self, n_agents: float) -> list[tuple[float, dict[str, float]]]:
        """The log of each factor of the largest rate, with the parameters that set it."""
        sizes = {"sigma": float(self.linear.sigma.max()), "h": float(self.linear.h.max())}
        return [(math.log(max(size, 1)), {name: size}) for name, size in sizes.items()]
