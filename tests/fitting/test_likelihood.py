"""The filter and its parts, against sums and integrals that share no code with them."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import herdabm as hb
from herdabm.fitting._filter import forward, tabulate
from herdabm.fitting._hmm import HiddenMarkovModel
from validation.fit_likelihood import divergence, exact, filtered, simulated


def test_the_kernel_is_the_plain_forward_recursion():
    rng, n = np.random.default_rng(1), 8
    mixes = np.ascontiguousarray(rng.dirichlet(np.ones(4), (4, n)).transpose(0, 2, 1))
    moves, law = rng.dirichlet(np.ones(n), n), rng.dirichlet(np.ones(4 * n))
    cubics, positions = rng.random((4, 4 * n)), rng.uniform(1, 6, 50)
    table = np.vander(np.arange(-1.0, 9), 4) @ cubics
    history, expected = np.empty((50, 4 * n)), law.copy()
    densities = forward(mixes, moves, table, positions, law, history)
    for density, before, emitted in zip(
        densities, history, np.vander(positions, 4) @ cubics, strict=True
    ):
        np.testing.assert_allclose([density, *before], [expected @ emitted, *expected], rtol=1e-12)
        seen = (expected * emitted / density).reshape(4, n)
        expected = np.einsum("ki,kli,ij->lj", seen, mixes, moves).ravel()
    np.testing.assert_allclose(law, expected, rtol=1e-12)
    for outside in -1, 7, math.nan:
        with pytest.raises(ValueError, match="outside"):
            forward(mixes, moves, table, np.array([outside], float), law)
    with pytest.raises(ValueError, match="do not fit"):
        forward(mixes, moves, table, positions, law[1:])


@pytest.mark.parametrize("n_agents", [5, 22, math.inf])
def test_the_filter_moves_by_the_chain_s_transitions(n_agents):
    chain = HiddenMarkovModel(hb.Market(a0=3, ticks_per_day=6), n_agents)
    block = next(chain.run(np.array([0.3, -9, 2]), 1 / chain.typical, keep=True))
    following = np.vstack([block.before[1:], block.ahead])
    np.testing.assert_allclose(block.after @ chain.transitions, following, rtol=1e-10, atol=1e-99)


def test_the_table_is_a_mixture_of_normals():
    sizes, variances, weights = np.array([0, 0.5, 2, 6, 1e100]), [[3.0], [9]], [[0.9], [0.1]]
    expected = stats.norm.pdf(sizes[:, None], scale=[3**0.5, 3]) @ weights
    table = tabulate(np.array(variances), np.array(weights), sizes)
    np.testing.assert_allclose(table, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("parameters", "most"),
    [({}, 0.007), ({"a0": 3, "h": 2e-10}, 0.04), ({"a0": 2, "H": 2, "eps_cf": 0.7}, 0.15)],
)
def test_the_likelihood_is_near_that_of_every_configuration(parameters, most):
    """The bounds are on a day's error. The second market's mood lasts for days."""
    market = hb.Market(**parameters, ticks_per_day=13)
    returns = simulated(market, 9, 2000, seed=1, runs=1)
    errors = filtered(market, 9, returns) - exact(market, 9, returns)
    assert np.sqrt(np.mean(errors**2)) < most


def test_ten_agents_with_a_large_a0_lose_little():
    market = hb.Market(a0=30, h=3e-10, ticks_per_day=6)
    returns = simulated(market, 10, 2000, seed=1, runs=10)
    assert 1000 * divergence(exact(market, 10, returns) - filtered(market, 10, returns)).mean() < 2


@pytest.mark.parametrize("n_agents", [10, 20, 100, 5000])
def test_the_cells_keep_the_law_and_the_memory_of_the_fundamentalists(n_agents):
    market = hb.Market(eps_cf=1.5)
    chain = HiddenMarkovModel(market, n_agents)
    np.testing.assert_allclose(chain.law @ chain.transitions, chain.law, atol=1e-9)
    x, tolerance = chain.cells.x[chain.cell], 1e-7 if n_agents <= 20 else 5e-3
    n_f = chain.cells.fundamentalists[chain.cell] / n_agents
    mean = hb.theory.stationary(market, n_agents=n_agents) @ np.linspace(0, 1, n_agents + 1)
    assert chain.law @ n_f == pytest.approx(mean, abs=tolerance)
    x = x - chain.law @ x
    kept = (
        chain.law @ (x * (np.linalg.matrix_power(chain.transitions, 30) @ x)) / (chain.law @ x**2)
    )
    expected = hb.theory.autocorrelation(market, [30], n_agents=n_agents)
    assert kept == pytest.approx(expected[0], abs=tolerance)


def test_the_limit_has_the_variance_of_the_sde():
    market = hb.Market(a0=2, eps_cf=3)
    chain = HiddenMarkovModel(market, math.inf)
    ticks = (np.exp(-(((np.arange(390) / 390 - 0.5) / market.w) ** 2)) + 0.5) ** 2

    def moment(power):
        def weight(n, k):
            return stats.beta.pdf(n, 3, 3) * (1 / n - 1) ** k / (1 + 0.7 * (1 / n - 1)) ** 2

        return np.divide(*(integrate.quad(weight, 0, 1, (k,))[0] for k in (power, 0)))

    # The mood is 2 Beta(3, 3) - 1: its size has the mean 5/16, and its square 1/7.
    expected = ticks.sum() * (1 + 4 * moment(1) * 5 / 16 + 4 * moment(2) / 7)
    assert chain.law @ chain.variances == pytest.approx(expected, rel=5e-3)
