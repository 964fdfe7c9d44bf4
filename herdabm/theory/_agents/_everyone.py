"""Unequal agents who all see each other. M is a diagonal less one outer product, so O(N) work."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, gmres

from ..._core import checks, progress
from ..._core.errors import OutOfReachError
from .._guards import Floats
from ._coupling import TOLERANCE, TOO_STIFF, Coupling, Sides

MAX_AGENTS = 10**6
_STEP = 0.25  # of the quadrature of 1 / x, whose relative error is then below 1e-13


class Everyone(Coupling):
    """Agent a copies each of the others at the rate ``rates[a]``."""

    def __init__(self, rates: Floats, refresh: Floats) -> None:
        self.rates, self.refresh, self.total = rates, refresh, refresh + rates.size * rates

    def solve(self, rhs: Floats) -> Floats:
        summed = (rhs / self.total).sum() / (self.refresh / self.total).mean()
        return (rhs + self.rates * summed) / self.total

    def resolvent(self, shift: complex, rhs: Floats) -> NDArray[Any]:
        inverse = 1 / (shift + self.total)
        shared = (self.rates * rhs * inverse).sum() / ((shift + self.refresh) * inverse).mean()
        return (rhs + shared) * inverse

    def copying(self, pulls: Sides, means: Sides) -> tuple[Floats, Floats]:
        """Solve for R, the expected number of others who disagree with each agent.

        With K[a, b] = 1 / (total[a] + total[b]), summing the equations of the pairs over b gives
        ``loss[a] * R[a] + rates[a] * sum_b K[a, b] * (R[a] - R[b]) = source[a]``. That is an
        M-matrix, so the largest relative residual bounds the relative error of every R.
        """
        n = self.rates.size
        if n > MAX_AGENTS:
            raise OutOfReachError(
                f"the fluctuations of {n:,} unequal agents are out of reach: the limit is "
                f"{MAX_AGENTS:,}. Use simulate_agents"
            )
        if n == 1 or not self.rates.any():
            return np.zeros(n), np.zeros(n)
        factor = _cauchy_factor(self.total)

        def kernel(x: Floats) -> Floats:
            progress.checkpoint()
            return (factor @ x) @ factor

        sums = kernel(np.ones(n))
        loss = (self.refresh * sums + kernel(self.refresh)) / n + self.rates / self.total
        diagonal = loss + self.rates * sums
        source = sum(
            pull * _over_others(factor, mean) + mean * _over_others(factor, pull)
            for pull, mean in zip(pulls, means[::-1], strict=True)
        )
        residual = np.array(source)

        def product(x: Floats) -> Floats:
            # The constant part is up to N times the rest, and would drown it in rounding.
            varying = x - np.average(x, weights=self.rates)
            return loss * x + self.rates * (sums * varying - kernel(varying))

        system = LinearOperator((n, n), lambda x: product(x) / diagonal, dtype=float)
        disagreeing = np.zeros(n)
        for _ in range(12):
            if (worst := np.abs(residual / source).max()) <= TOLERANCE:
                return self.rates * disagreeing, worst * self.rates * disagreeing
            step, _ = gmres(system, residual / diagonal, rtol=1e-7, restart=30, maxiter=1)
            disagreeing += step
            residual -= product(step)
        raise OutOfReachError(TOO_STIFF)


def _over_others(factor: Floats, x: Floats) -> Floats:
    """``K @ x`` without K's diagonal, which for a slow agent is too large to subtract."""
    result = np.zeros(x.size)
    for row in factor:
        progress.checkpoint()
        terms = row * x
        result[1:] += row[1:] * np.cumsum(terms[:-1])
        result[:-1] += row[:-1] * np.cumsum(terms[:0:-1])[::-1]
    return result


def _cauchy_factor(rates: Floats) -> Floats:
    """A few dozen rows F, for which ``F.T @ F`` is ``1 / (rates[a] + rates[b])``.

    They are the trapezoidal rule for the integral of exp(-x t), with t = exp(u - exp(-u)).
    """
    fastest = 2 * rates.max()
    u = np.arange(-3.5, math.log(20 * fastest / rates.min()) + _STEP, _STEP)
    checks.memory(8 * (u.size + 50) * rates.size, f"{rates.size:,} unequal agents", "use fewer")
    times = np.exp(u - np.exp(-u)) / fastest
    factor = np.outer(-times, rates)
    np.exp(factor, out=factor)
    factor *= np.sqrt(_STEP * times * (1 + np.exp(-u)))[:, None]
    return factor
