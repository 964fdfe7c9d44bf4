"""The closed form of the Galerkin generator, against its plain twin."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

from herdabm import Market
from herdabm.models import dynamics_of
from herdabm.theory._returns import _basis, _galerkin, _hidden, _quadrature
from herdabm.theory._returns._state import Resolution
from tests.theory import plain_galerkin

# No two rates are alike, and H is small, so that every term counts.
MARKET = Market(H=1.7, eps_cf=2.3, eps_fc=1.4, eps_cc=0.45, alpha=1.5, min_fundamentalists=0.6)
THETA, DEGREES = 2.6, [0, 2, 4, 6, 8]
PSI = [Polynomial([1]), Polynomial([-1, 2]), Polynomial([0.3, -2, 1, 2])]


def psi(share):
    return np.array([p(share) for p in PSI])


def contract(matrix, contraction):
    matrix = np.einsum("ki,kanb,nj->iajb", contraction, matrix, contraction)
    return matrix.reshape(math.prod(matrix.shape[:2]), -1)


def assert_same(found, expected, tolerance):
    """Each entry is held to the sizes of its row and column, which span decades."""
    sizes = np.sqrt(np.maximum(abs(expected.diagonal()), 1))
    assert_allclose((found - expected) / np.outer(sizes, sizes), 0, atol=tolerance)


def compare(counts, shares, expected, contraction, tolerance, market=MARKET, full=True):
    basis, rates = (counts, psi(shares).T, contraction), dynamics_of(market).chartists
    found = _galerkin.gram(*basis), _galerkin.generator(*basis, THETA, rates, full)
    for ours, plain in zip(found, expected, strict=True):
        assert_same(ours, contract(plain, contraction), tolerance)


@pytest.mark.parametrize("n", [1, 2, 7, 8, 25])
def test_few_agents(n):
    counts = _quadrature.counts(MARKET, n, 1)
    expected = plain_galerkin.finite(MARKET, n, psi, DEGREES, THETA)
    for contraction in np.eye(5), np.random.default_rng(1).normal(size=(5, 3)):
        compare(counts, 1 - counts.chartists / n, expected, contraction, 1e-12)


def test_more_counts_than_nodes():
    """The widest panels err by under 1% of the promised 1e-4, and finer bases narrow them."""
    n = 301
    expected = plain_galerkin.finite(MARKET, n, psi, DEGREES[:3], THETA)
    for width, tolerance in (1, 1e-6), (0.5, 1e-8):
        counts = _quadrature.counts(MARKET, n, width)
        assert counts.mass.size < n
        compare(counts, 1 - counts.chartists / n, expected, np.eye(3), tolerance)


@pytest.mark.parametrize("adiabatic", [False, True])
def test_the_limits(adiabatic):
    """The package's derivatives are differences over 1e-7, and it cuts 1 / x off at x = 1e-7."""
    market = replace(MARKET, eps_fc=2.9)  # which leaves next to nothing beyond that cut
    counts = _quadrature.counts(market, math.inf, 1)
    expected = plain_galerkin.limit(market, adiabatic, PSI, DEGREES, THETA)
    compare(counts, 1 / (1 + counts.smooth_x), expected, np.eye(5), 1e-6, market, not adiabatic)


def test_the_state_has_that_generator_on_an_orthonormal_basis():
    n, resolution = 20, Resolution(ratios=5, modes=4, degrees=6, lattice=3)
    typical = _quadrature.typical_ratio(MARKET)
    ratios = _basis.ratios(_quadrature.counts(MARKET, n, 1), resolution, typical)
    theta = (2 * MARKET.H * MARKET.eps_cc * typical + MARKET.eps_fc) / (MARKET.H * typical + 1)
    plain = plain_galerkin.finite(MARKET, n, lambda f: ratios[round(f * n)], range(0, 12, 2), theta)
    gram, generator = (contract(matrix, _basis.contraction(6, 4)) for matrix in plain)
    inverse = np.linalg.inv(np.linalg.cholesky(gram))
    state = _hidden.process_of(MARKET, n, "full").discretised(resolution)
    assert_same(state.generator / (86400 * MARKET.h), inverse @ generator @ inverse.T, 1e-9)
