"""Second-order statistics of one state's fraction.

With symmetric h the drift is linear, so K equations give them at any N and in the limit. Otherwise
they come from the state's own chain, or failing that from the whole generator.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .._core.errors import OutOfReachError
from ..models import LinearHerding, Model, dynamics_of
from . import _guards
from ._chain import Chain, count_chain
from ._equilibrium import whole_model
from ._generator import generator
from ._guards import Floats
from ._propagate import propagate
from ._whole import Whole

_TOO_STIFF = "the rates span too many orders of magnitude for an accurate result"


@dataclass(frozen=True)
class Linear:
    """A quantity whose autocovariance is ``weights @ expm(matrix * t) @ values``.

    ``noise[i, j]`` is the intensity of the jumps from i to j that drive it, and `pin` is the most
    likely index.
    """

    matrix: sparse.csr_array
    noise: sparse.coo_array
    weights: Floats
    values: Floats
    pin: int

    def autocovariance(self, lags: Floats) -> Floats:
        """The autocovariance at a vector of lags."""
        scale = np.abs(self.weights).max()
        return scale * (propagate(self.matrix, self.weights / scale, lags) @ self.values)

    def spectrum(self, frequencies: Floats) -> Floats:
        """The one-sided spectrum at a vector of frequencies."""
        if not self.noise.data.any():
            return np.zeros(frequencies.size)
        return np.array([self._power(2j * np.pi * frequency) for frequency in frequencies])

    def _power(self, shift: complex) -> float:
        """The spectrum as a sum of squared differences of ``u = (shift - matrix)^-1 values``."""
        total, links = self.values.size, self.matrix.tocoo()
        scale = abs(shift) + np.abs(links.data).max()
        shift, rates = shift / scale, links.data / scale
        # Only differences of u matter. Setting u[pin] = 0 frees its column for the constant part,
        # and the system is then regular at frequency 0 too.
        free = np.arange(total) != self.pin
        scaled = sparse.csr_array((rates, (links.row, links.col)), (total, total))
        system = (shift * sparse.eye_array(total) - scaled).multiply(free)
        system += sparse.coo_array(
            (np.ones(total), (np.arange(total), np.full(total, self.pin))), (total, total)
        )
        try:
            factors = splu(sparse.csc_matrix(system))
        except RuntimeError:
            raise OutOfReachError(_TOO_STIFF) from None
        solution, power = np.zeros(total, complex), math.inf
        u = solution
        for _ in range(12):
            # In differences the residual keeps the slow rates that the diagonal has lost.
            residual = self.values - shift * u - solution[self.pin]
            np.add.at(residual, links.row, rates * (u[links.col] - u[links.row]))
            solution = solution + factors.solve(residual)
            u = solution * free
            jumps = np.abs(u[self.noise.row] - u[self.noise.col])
            previous, power = power, float(2 * (self.noise.data / scale) @ jumps**2 / scale)
            if abs(power - previous) <= 1e-11 * power:
                return power
        raise OutOfReachError(_TOO_STIFF)


def fraction(
    model: Model, n_agents: float, state: int = 0
) -> tuple[float, float, Chain | Linear | Whole]:
    """The stationary mean and variance of a state's fraction, and the process that it follows."""
    dynamics = dynamics_of(model)
    _guards.require_stationary(dynamics.depends_on_time)
    if n_agents == math.inf:
        dynamics.require_limit()
    if dynamics.linear and dynamics.linear.symmetric:
        return _closed(model, dynamics.linear, n_agents, state)
    n_agents = int(n_agents)
    chain = count_chain(model, n_agents, state)
    if chain is not None:
        return chain.mean(chain.values), chain.variance(chain.values), chain
    matrix, states, pmf = whole_model(model, n_agents)
    process = Whole(matrix, states, pmf, states[:, state] / n_agents)
    return process.mean, process.variance, process


def _closed(
    model: Model, rates: LinearHerding, n_agents: float, state: int
) -> tuple[float, float, Linear]:
    single, mean, pairs, shared = _two_agents(model)
    own = -np.outer(mean, mean)
    np.fill_diagonal(own, 0)
    np.fill_diagonal(own, -own.sum(axis=1))
    covariance = own / n_agents + (1 - 1 / n_agents) * shared
    noise = rates.sigma * mean[:, None] / n_agents + (1 - 1 / n_agents) * rates.h * pairs
    values = (np.arange(mean.size) == state) - mean[state]
    process = Linear(single, sparse.coo_array(noise), covariance[state], values, int(mean.argmax()))
    return float(mean[state]), float(covariance[state, state]), process


@functools.lru_cache(maxsize=8)
def _two_agents(model: Model) -> tuple[sparse.csr_array, Floats, Floats, Floats]:
    """One agent's generator and law, and the joint law and covariance of two agents' states.

    With symmetric h, any two of N agents are distributed as a population of two.
    """
    rates = dynamics_of(model).linear
    assert rates is not None
    single = generator(model, n_agents=1)[0][::-1][:, ::-1]
    _, states, pmf = whole_model(model, 1)
    mean = pmf @ states
    _, states, pmf = whole_model(model, 2)
    pairs = (states.T * pmf) @ states / 2
    np.fill_diagonal(pairs, pmf @ (states == 2))
    covariance = pairs - np.outer(mean, mean)

    cancelled = np.abs(covariance) < 1e-4 * pairs
    if not (rates.h * pairs).any():
        covariance[:] = 0
    elif cancelled.diagonal().any():
        # Weak herding leaves a small difference, which the Lyapunov equation gives directly.
        scale = rates.sigma.max()
        drift = single.toarray().T / scale - mean[:, None]
        if np.linalg.cond(drift) > 1e9:
            raise OutOfReachError(_TOO_STIFF)
        noise = 2 * rates.h / scale * pairs
        direct = linalg.solve_continuous_lyapunov(drift, noise - np.diag(noise.sum(axis=1)))
        covariance[cancelled] = direct[cancelled]
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
    return single, mean, pairs, covariance
