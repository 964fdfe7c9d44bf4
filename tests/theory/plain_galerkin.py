"""A slow, plain twin of the Galerkin generator, from the definitions in docs/galerkin.md.

It imports nothing from the package. `psi` gives a vector of functions of the share of
fundamentalists, and `degrees` are the degrees of the mood. Both functions return the Gram matrix
and the generator's matrix, per unit of scaled time, with the indices degree, function, degree,
function.
"""

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special, stats

MISSING_WEIGHT = 1e-5


def orthonormal(points, weights, highest):
    """Gram-Schmidt on the powers up to `highest`."""
    found = []
    for power in range(highest + 1):
        polynomial = Polynomial.basis(power)
        for earlier in 2 * found:  # twice, against rounding
            polynomial -= earlier * (weights @ (polynomial(points) * earlier(points)))
        found.append(polynomial / np.sqrt(weights @ polynomial(points) ** 2))
    return found


def activity_of(market, n, m):
    return (1 + market.a_tau * m / max(n - m, market.min_fundamentalists)) ** market.alpha


def events(market, n, m):
    """Each switch from m chartists: its rate for o = 0 to m, and its change of m and of o."""
    o, f = np.arange(m + 1), n - m
    p, activity = m - o, activity_of(market, n, m)
    return [
        (activity * f * (market.eps_fc / 2 + o), 1, 1),
        (activity * f * (market.eps_fc / 2 + p), 1, 0),
        (activity * o * (market.eps_cf + f), -1, -1),
        (activity * p * (market.eps_cf + f), -1, 0),
        (activity * market.H * o * (market.eps_cc + p), 0, -1),
        (activity * market.H * p * (market.eps_cc + o), 0, 1),
    ]


def finite(market, n, psi, degrees, theta):
    """Apply the master equation to each basis function, on every configuration."""
    counts = range(n + 1)
    up, down = (
        np.array([sum(r[0] for r, dm, _ in events(market, n, m) if dm == way) for m in counts])
        for way in (1, -1)
    )
    mu = np.cumprod(np.append(1, up[:-1] / down[1:]))
    mu /= mu.sum()

    w, basis = [], []  # for each m, by the number of optimists
    for m in counts:
        o = np.arange(m + 1)
        w.append(stats.betabinom.pmf(o, m, theta / 2, theta / 2))
        mood = (2 * o - m) / max(m, 1)
        phi = orthonormal(mood, w[m], min(m, max(degrees)))
        values = [phi[k](mood) if k <= m else 0 * mood for k in degrees]
        basis.append(np.einsum("ko,a->oka", values, psi(1 - m / n)))

    gram, generator = np.zeros((2, *basis[0].shape[1:], *basis[0].shape[1:]))
    for m in counts:
        applied = np.zeros_like(basis[m])
        for rates, dm, do in events(market, n, m):
            if (o := np.flatnonzero(rates)).size:
                applied[o] += rates[o, None, None] * (basis[m + dm][o + do] - basis[m][o])
        gram += mu[m] * np.einsum("o,oka,onb->kanb", w[m], basis[m], basis[m])
        generator += mu[m] * np.einsum("o,oka,onb->kanb", w[m], basis[m], applied)

        # The fictitious state that stands in for each degree which m chartists lack.
        pair = MISSING_WEIGHT * mu[m] * np.outer(psi(1 - m / n), psi(1 - m / n))
        activity = activity_of(market, n, m)
        for i, k in enumerate(degrees):
            if k > m:
                decay = activity * market.H * k * (k - 1 + 2 * market.eps_cc) + up[m] + down[m]
                gram[i, :, i] += pair
                generator[i, :, i] -= decay * pair
    return gram, generator


def limit(market, adiabatic, psi, degrees, theta):
    """Apply the generator of the two SDEs. Here `psi` is a list of polynomials."""
    mood, w = special.roots_jacobi(40, theta / 2 - 1, theta / 2 - 1)
    w /= w.sum()
    phi = orthonormal(mood, w, max(degrees))
    phi, phi_1, phi_2 = (np.array([phi[k].deriv(d)(mood) for k in degrees]) for d in range(3))

    gram, generator = np.zeros((2, len(degrees), len(psi), len(degrees), len(psi)))
    total = 0
    for z in np.arange(-30, 30, 0.1):  # the trapezoidal rule in -log x
        x, n_f, n_c = np.exp(-z), special.expit(z), special.expit(-z)
        activity = (1 + market.a_tau * x) ** market.alpha
        mu = n_f**market.eps_cf * n_c**market.eps_fc / activity
        psi_0, psi_1, psi_2 = (np.array([p.deriv(d)(n_f) for p in psi]) for d in range(3))
        turnover = 0 if adiabatic else 1 / x
        of_share = (market.eps_cf * n_c - market.eps_fc * n_f) * psi_1 + n_f * n_c * psi_2
        of_mood = -(2 * market.H * market.eps_cc + market.eps_fc * turnover) * mood * phi_1
        of_mood += (market.H + turnover) * (1 - mood**2) * phi_2
        basis = np.einsum("ko,a->oka", phi, psi_0)
        applied = np.einsum("ko,a->oka", phi, of_share) + np.einsum("ko,a->oka", of_mood, psi_0)
        gram += mu * np.einsum("o,oka,onb->kanb", w, basis, basis)
        generator += mu * activity * np.einsum("o,oka,onb->kanb", w, basis, applied)
        total += mu
    return gram / total, generator / total
