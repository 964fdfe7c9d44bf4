"""The market's generator and Gram matrix on a product basis, in closed form.

docs/galerkin.md derives them, and the numbers in brackets are its equations. `ratios` holds the
functions of x at the points of `counts`, and `contraction` makes the modes of the even degrees.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...models import Chartists
from .._guards import Floats
from ._quadrature import Counts

# The weight of a degree above the number of chartists. At 1 it would slow the convergence of the
# modes that contain it, and at 0 the Gram matrix could be singular.
MISSING_WEIGHT = 1e-5


def degree_weights(counts: Counts, degrees: int) -> Floats:
    """The weight of each even degree at each point."""
    return np.where(counts.chartists[:, None] < 2 * np.arange(degrees), MISSING_WEIGHT, 1)


def gram(counts: Counts, ratios: Floats, contraction: Floats) -> Floats:
    """The inner products of the basis functions."""
    blocks = contracted(degree_weights(counts, len(contraction)), contraction)
    return assembled(blocks, outer(counts.mass[:, None] * ratios, ratios))


def generator(
    counts: Counts, ratios: Floats, contraction: Floats, theta: float, rates: Chartists, full: bool
) -> Floats:
    """The inner products with the generator, in scaled time. `full` includes the turnover."""
    degree, weights = 2 * np.arange(len(contraction)), degree_weights(counts, len(contraction))
    drift, norms = _drift(theta, degree.size), _log_norms(counts.chartists, theta, degree.size)

    def jacobi(herding: float, decay: float) -> Floats:  # (2)
        return np.diag(-herding * degree * (degree - 1 + theta)) + (theta * herding - decay) * drift

    def diagonal(factors: Floats) -> Floats:
        return contracted(factors, contraction)

    def lowering(operator: Floats, of: Floats, to: Floats) -> Floats:
        """The entries that lower the degree, each times its ratio of norms."""
        halves = np.zeros((len(of), *contraction.T.shape))
        for n in range(1, degree.size):
            logs = of[:, n, None] - np.where(of[:, n, None] > -np.inf, to[:, :n], 0)
            halves[:, :, n] = (operator[:n, n] * np.exp(logs / 2)) @ contraction[:n]
        return halves @ contraction

    flips = jacobi(*rates.mood_rates())
    blocks = diagonal(weights * flips.diagonal()) + lowering(flips, norms, norms)
    matrix = assembled(blocks, outer(counts.active_mass[:, None] * ratios, ratios))  # (3)

    before, after, flux = ratios[counts.lower], ratios[counts.upper], counts.flux[:, None]
    lower, upper = weights[counts.lower], weights[counts.upper]
    matrix -= assembled(diagonal(flux * upper), outer(after - before, after - before))  # (5)
    matrix -= assembled(diagonal(flux * (lower - upper)), outer(before, before))  # (7)
    if not full:
        return matrix

    arrivals = jacobi(*rates._replace(H=0).mood_rates(turnover=1))
    blocks = lowering(arrivals, norms[counts.lower], norms[counts.upper])
    blocks *= counts.resampling[:, None, None]  # (4)
    leaving, joining = upper * _losses(counts, degree, theta, rates.eps_fc)
    pairs = outer(after, before)
    matrix += assembled(blocks - diagonal(joining), pairs)  # the rest of (5)
    return matrix - assembled(diagonal(leaving), pairs).T


def contracted(factors: Floats, contraction: Floats) -> Floats:
    """The matrices in the modes that scale each degree by its factor."""
    return (contraction.T * factors[..., None, :]) @ contraction


def outer(left: Floats, right: Floats) -> Floats:
    """The outer product at each point."""
    return left[:, :, None] * right[:, None]


def assembled(blocks: Floats, pairs: Floats) -> Floats:
    """The sum over the points of the Kronecker product of a matrix in the mood and one in x."""
    summed = np.tensordot(blocks, pairs, (0, 0)).transpose(0, 2, 1, 3)
    return summed.reshape(blocks.shape[1] * pairs.shape[1], -1)


def _drift(theta: float, degrees: int) -> Floats:
    """The operator ``mood * d/dmood`` on the even orthonormal Jacobi polynomials."""
    k = np.arange(2.0, 2 * degrees)
    squares = k * (k + theta - 2) / ((2 * k + theta - 1) * (2 * k + theta - 3))
    recurrence = np.sqrt(np.append(1 / (theta + 1), squares))
    times_mood = np.diag(recurrence, 1) + np.diag(recurrence, -1)
    derivatives = np.zeros_like(times_mood)
    for j, coefficient in enumerate(recurrence):
        # The three-term recurrence, differentiated.
        earlier = (j and recurrence[j - 1]) * derivatives[:, j - 1]
        derivatives[:, j + 1] = (times_mood @ derivatives[:, j] - earlier) / coefficient
        derivatives[j, j + 1] += 1 / coefficient
    return (times_mood @ derivatives)[::2, ::2]


def _log_norms(chartists: Floats, theta: float, degrees: int) -> Floats:
    """The log of rho squared in (1), by point and even degree. It is -inf for a missing degree."""
    k = np.arange(2 * degrees - 2)
    lost = np.minimum((theta + 2 * k) / (chartists[:, None] + theta + k), 1)
    with np.errstate(divide="ignore"):
        logs = np.where(chartists[:, None] > k, np.log1p(-lost), -np.inf)
    return np.pad(np.cumsum(logs, axis=1), ((0, 0), (1, 0)))[:, ::2]


def _losses(counts: Counts, degree: NDArray[np.int_], theta: float, eps: float) -> Floats:
    """By step and degree, the flux lost as a chartist leaves, and as one joins: (6)."""
    m = counts.chartists[counts.lower, None]
    exists = (m > degree) | (degree == 0)
    m = np.maximum(m, np.maximum(degree, 1) + 1)
    kappa = np.sqrt(1 - degree * (degree - 1 + theta) / (m * (m - 1 + theta)))
    leaving = degree * (degree - 1 + theta) * (1 + (eps - theta) / (m - 1 + theta)) / (1 + kappa)
    joining = (degree * (degree - 1 + eps) - leaving) / kappa
    rates = counts.resampling[:, None] * np.array([leaving, joining])
    return np.where(exists, rates, counts.flux[:, None])
