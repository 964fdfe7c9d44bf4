"""The stationary law of the first state's fraction n in the limit.

Everything is written in ``z = log(n / (1 - n)) = -log(x)``. There the density is smooth and
log-concave, with exponential tails, however singular it is in n.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_expit

from .._core.errors import OutOfReachError, UndefinedError
from ..models import Activity, LinearBirthDeath, Model, chartists_of, dynamics_of
from ._chain import log_sum
from ._guards import NOT_UNIQUE, Floats

# Rounding in the log density grows with the exponents, and reaches 1e-6 here.
_MAX_EXPONENT = 1e10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANELS_AT_PEAK = 2.0 ** np.arange(-36, 2, 0.5)


@dataclass(frozen=True)
class Diffusion:
    """``dn = (a (1 - n) - b n) ds + sqrt(2 n (1 - n)) dW`` with a, b > 0.

    Its clock runs at ``ds / dt = speed * (1 + a_tau * x) ** alpha``.
    """

    a: float
    b: float
    speed: float
    alpha: float = 0.0
    a_tau: float = 1.0

    def log_activity(self, z: Any) -> Any:
        """log(1 / tau)."""
        return Activity(self.speed, self.a_tau, self.alpha).log_far(-z)

    def log_weight(self, z: Any) -> Any:
        """The log density of z, up to `log_total`."""
        return self.a * log_expit(z) + self.b * log_expit(-z) - self.log_activity(z)

    def has_moment(self, power: int) -> bool:
        """Whether the mean of ``x ** power`` is finite."""
        return self.a + self.alpha > power

    @functools.cached_property
    def core(self) -> tuple[float, float]:
        """The range of z outside which the density is exponential to rounding."""
        reach = 40 + math.log1p(self.a + self.b + self.alpha)
        knee = math.log(self.a_tau)
        return min(knee, 0) - reach, max(knee, 0) + reach

    @functools.cached_property
    def peak(self) -> float:
        """The most likely z within the core."""

        def slope(z: float) -> float:
            feedback = self.alpha * expit(math.log(self.a_tau) - z)
            return float(self.a * expit(-z) - self.b * expit(z) + feedback)

        low, high = self.core
        if slope(low) <= 0 or slope(high) >= 0:
            return low if slope(low) <= 0 else high
        return float(brentq(slope, low, high, maxiter=500))

    @functools.cached_property
    def log_total(self) -> float:
        """The log of the normalising constant."""
        return self.log_integral()

    def _edges(self, low: float, high: float) -> Floats:
        """Panels no wider than 1, which shrink towards the largest density."""
        if low == -math.inf:
            low = min(self.core[0], high - 1)
        if high == math.inf:
            high = max(self.core[1], low + 1)
        peak = min(max(self.peak, low), high)
        edges = (np.arange(low, high), [peak, high], peak - _PANELS_AT_PEAK, peak + _PANELS_AT_PEAK)
        return np.unique(np.clip(np.concatenate(edges), low, high))

    def _panels(self, edges: Floats) -> tuple[Floats, Floats]:
        """Gauss-Legendre nodes and log weights, one row per panel."""
        half = np.maximum(np.diff(edges)[:, None] / 2, 1e-300)
        z = edges[:-1, None] + half * (1 + _NODES)
        return z, self.log_weight(z) + np.log(half * _WEIGHTS)

    def rule(
        self, low: float = -math.inf, high: float = math.inf, power: int = 0
    ) -> tuple[Floats, Floats]:
        """Nodes z and log weights that integrate a function growing as ``x ** power``.

        Each infinite tail is one node, weighted with its integral in closed form.
        """
        edges = self._edges(low, high)
        z, logs = (array.ravel() for array in self._panels(edges))
        for bound, end, decay in (
            (low, edges[0], self.a + self.alpha - power),
            (high, edges[-1], self.b),
        ):
            if math.isinf(bound):
                z, logs = np.append(z, end), np.append(logs, self.log_weight(end) - math.log(decay))
        return z, logs

    def log_integral(self, low: float = -math.inf, high: float = math.inf, power: int = 0) -> float:
        """The log of the integral of ``x ** power`` times the weight, between two values of z."""
        z, logs = self.rule(low, high, power)
        return float(log_sum(logs - power * z))

    def fraction_moments(self) -> tuple[float, float]:
        """The mean and variance of n."""
        z, logs = self.rule()
        pmf = np.exp(logs - self.log_total)
        mean = float(pmf @ expit(z))
        # The smaller of n and 1 - n has the more digits.
        smaller = expit(z if mean < 0.5 else -z)
        return min(mean, 1.0), float(pmf @ (smaller - pmf @ smaller) ** 2)

    def ratio_moments(self) -> tuple[float, float]:
        """The mean and variance of x, which may be infinite."""
        if not self.has_moment(1):
            return math.inf, math.inf
        mean = math.exp(self.log_integral(power=1) - self.log_total)
        if not self.has_moment(2):
            return mean, math.inf
        z, logs = self.rule(power=2)
        spread = np.exp((logs - self.log_total) / 2) * (np.exp(-z) - mean)
        return mean, float(spread @ spread)

    def quantile(self, u: float) -> float:
        """The z below which the probability is u."""
        edges = self._edges(-math.inf, math.inf)
        masses = log_sum(self._panels(edges)[1])
        # Summing from the nearer end keeps the digits of both tails.
        sign, decay = (1, self.a + self.alpha) if u <= 0.5 else (-1, self.b)
        edges, masses = edges[::sign], masses[::sign]
        target = math.log(min(u, 1 - u)) + self.log_total
        tail = float(self.log_weight(edges[0])) - math.log(decay)
        if target <= tail:
            return float(edges[0]) + sign * (target - tail) / decay
        sums = np.logaddexp.accumulate(np.append(tail, masses))
        panel = int(np.searchsorted(sums, target)) - 1
        if panel == masses.size:
            rest = self.log_total + math.log(max(u, 1 - u))
            decay = self.b if sign == 1 else self.a + self.alpha
            tail = float(self.log_weight(edges[-1])) - math.log(decay)
            return float(edges[-1]) + sign * max(tail - rest, 0) / decay

        def excess(z: float) -> float:
            part = log_sum(self._panels(np.sort([edges[panel], z]))[1])[0]
            return float(np.logaddexp(sums[panel], part)) - target

        near, far = edges[panel : panel + 2]
        if excess(near) >= 0 or excess(far) <= 0:
            return float(near if excess(near) >= 0 else far)
        return float(brentq(excess, near, far, xtol=1e-15, maxiter=500))


def absorbed_at(model: Model) -> float | None:
    """The fraction of fundamentalists, 0 or 1, at which a zero rate holds the market for good."""
    market, _ = chartists_of(model)
    if market.eps_cf == market.eps_fc == 0:
        raise UndefinedError(NOT_UNIQUE)
    return 0.0 if market.eps_cf == 0 else 1.0 if market.eps_fc == 0 else None


def jacobi(rates: LinearBirthDeath, activity: Activity | None) -> Diffusion:
    """The limit of a chain with these rates, which must herd."""
    a, b = rates.enter / rates.herd_in, rates.leave / rates.herd_in
    if activity is None:
        return Diffusion(a, b, rates.herd_in)
    feedback = (activity.alpha, activity.a_tau) if activity.exponent else ()
    return Diffusion(a, b, activity.day * rates.herd_in, *feedback)


@functools.lru_cache(maxsize=32)
def diffusion(model: Model) -> Diffusion:
    """The limit of the first state's fraction, where it is a diffusion alone and has a density."""
    dynamics = dynamics_of(model)
    dynamics.require_limit()
    rates = dynamics.linear_birth_death()
    if rates is None:
        raise OutOfReachError(
            "the first state's fraction is not a diffusion of its own: that needs sigma[j][0] and "
            "h[j][0] to be the same for every other state j. Use a finite number of agents"
        )
    if rates.enter == rates.leave == 0:
        raise UndefinedError(NOT_UNIQUE)
    if not (rates.enter and rates.leave and rates.herd_in):
        raise UndefinedError(
            f"the first state's fraction settles at one value in the limit, because a rate is 0 in "
            f"{model!r}"
        )
    law = jacobi(rates, dynamics.activity)
    if max(law.a, law.b, law.alpha) > _MAX_EXPONENT or min(law.a, law.b) == 0:
        raise OutOfReachError(
            "the limit's law is too narrow to resolve: alpha, and the unprompted rates in units "
            f"of h, must be positive and at most {_MAX_EXPONENT:g} in {model!r}"
        )
    return law
