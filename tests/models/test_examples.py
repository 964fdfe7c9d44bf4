"""Each file of examples/models has a property that is known of its model."""

import numpy as np
import pytest
from scipy import stats

import herdabm as hb
from herdabm.theory import stationary, statistic
from tests.formulas import example


def peaks_in_the_middle(model, n_agents):
    law = stationary(model, n_agents=n_agents)
    return law[n_agents // 2] > law[n_agents // 2 + 1]


@pytest.mark.parametrize(
    ("name", "parameter", "n_agents", "critical", "side"),
    [
        ("nonlinear_voter", "a", 20, 0.2725, 1),
        ("nonlinear_voter", "a", 100, 0.2549, 1),
        ("nonlinear_voter", "a", 100_000, 1 / 4, 1),
        ("q_voter", "p", 100_000, 2 / (2 + 4), 1),
        ("weidlich", "b", 100_000, 1, -1),
    ],
)
def test_the_critical_point(name, parameter, n_agents, critical, side):
    for step in -1, 1:
        model = example(name).replace(**{parameter: critical + step * 1e-4})
        assert peaks_in_the_middle(model, n_agents) == (step == side)


@pytest.mark.parametrize("gamma", [0, 0.5, 1])
def test_extensive_herding_is_beta_binomial(gamma):
    law = stationary(example("extensive_herding").replace(gamma=gamma), n_agents=50)
    shape = 0.2 * 50**gamma
    np.testing.assert_allclose(law, stats.betabinom.pmf(range(51), 50, shape, shape), rtol=1e-10)


def test_selection_adds_to_the_drift():
    rates, counts = hb.theory.generator(example("moran"), n_agents=40)
    y = counts[:, 0] / 40
    np.testing.assert_allclose(rates @ y, 1.5 * (1 - 2 * y) + 2 * y * (1 - y), atol=1e-11)


def test_the_tail_of_the_two_state_market():
    n, counts = 10**6, np.array([1000, 2000])
    x = (n - counts) / counts
    density = stationary(example("market_2012"), n_agents=n)[counts] / (1 + x) ** 2
    assert np.diff(np.log(density)) / np.diff(np.log(x)) == pytest.approx(-(2 + 1 + 1), abs=0.01)


@pytest.mark.parametrize(
    ("committed", "tail"), [(0, 0.0384502), (1, 0.00919280), (2, 0.00188678), (5, 1.25280e-5)]
)
def test_committed_fundamentalists(committed, tail):
    market = example("committed_market").replace(Z=committed)
    assert statistic(market, "mean_burst", n_agents=100) == pytest.approx(tail, rel=5e-6)


def test_the_market_with_the_mood_in_its_activity():
    market = example("market_2015")
    assert statistic(market, "mean_fundamentalist", n_agents=30) == pytest.approx(0.184305, 5e-6)
    assert statistic(market, "mean_interval_q2", n_agents=10) == pytest.approx(20.38446, 1e-4)
