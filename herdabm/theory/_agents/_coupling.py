"""What the solvers need of the matrix M, by which the agents' means relax."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._guards import Floats

# Of each agent's rate of switching. A ratio of two statistics may have twice this error.
TOLERANCE = 2e-9
TOO_STIFF = (
    "the equations of these agents do not converge: their rates span too many orders of magnitude, "
    "or influence travels too far along chains or cycles. Use simulate_agents"
)


class Sides(NamedTuple):
    """For each agent, a value for being in the state and one for being out of it."""

    inside: Floats
    outside: Floats


class Coupling(ABC):
    """Agents who copy each other at the rates c, and are drawn afresh at the rates `refresh`.

    ``M = diag(refresh + c.sum(axis=1)) - c``, and `total` is at least its diagonal. Copying an
    agent who never switches counts as being drawn afresh.
    """

    refresh: Floats
    total: Floats

    @abstractmethod
    def solve(self, rhs: Floats) -> Floats:
        """``M^-1 rhs``."""

    @abstractmethod
    def resolvent(self, shift: complex, rhs: Floats) -> NDArray[Any]:
        """``(shift + M.T)^-1 rhs``, where the real part of `shift` is not negative."""

    @abstractmethod
    def copying(self, pulls: Sides, means: Sides) -> tuple[Floats, Floats]:
        """How often each agent changes sides by copying another, and a bound on the error of that.

        `pulls` are the two parts of `refresh`, and `means` the stationary probabilities.
        """

    def slowest_time(self) -> float:
        """An upper bound on 1 / (the least eigenvalue of M), lowered until it all but stops."""
        if np.ptp(self.refresh) == 0:
            return float(1 / self.refresh[0])
        vector, bound = np.ones(self.refresh.size), np.inf
        for _ in range(50):
            # Any positive vector gives a bound, and inverse iteration improves it.
            image = self.solve(vector)
            previous, bound = bound, float((image / vector).max())
            if bound > (1 - 1e-4) * previous:
                break
            vector = np.maximum(image / image.max(), 1e-8)
        return bound
