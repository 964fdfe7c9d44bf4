"""The simulators of counts against the master equation."""

import numpy as np
import pytest
from scipy import linalg, stats

import herdabm as hb
from herdabm._core import driver
from herdabm._core.draws import Stream
from herdabm.simulation._lineage import Lineage, survivors
from tests.laws import ALPHA, assert_mean, fit, master_equation, transitions_fit

METHODS = ["gillespie", "lineage"]
UNIT = 1 / 86400  # makes a day one unit of scaled time
# model, agents, dt
MARKETS = {
    "paper": (hb.Market(), 8, 0.25),
    "feedback": (hb.Market(H=5, h=UNIT, a_tau=0.3, alpha=1), 6, 0.01),
    "no feedback": (hb.Market(H=10, h=UNIT, a_tau=0), 10, 0.004),
    "H = 1": (hb.Market(H=1, h=UNIT, alpha=0.5), 7, 0.03),
    "H = 0": (hb.Market(H=0, h=UNIT, alpha=0), 6, 0.05),
    "eps below 1": (hb.Market(0.3, 0.4, 0.2, H=3, h=UNIT, alpha=0.5), 6, 0.1),
    "eps_cc large": (hb.Market(1, 0.2, 8, H=1, h=UNIT, alpha=0), 8, 0.04),
    "eps_cc zero": (hb.Market(1, 6, 0, H=2, h=UNIT, alpha=1, min_fundamentalists=0.1), 6, 0.01),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", MARKETS)
def test_market_transitions(case, method):
    model, n, dt = MARKETS[case]
    run = hb.simulate(model, n_agents=n, duration=400_000 * dt, dt=dt, method=method, rng=1)
    assert run.counts[:, 0].min() == 0
    assert run.counts[:, 0].max() == n
    assert transitions_fit(model, run.counts, dt) > ALPHA


def test_asymmetric_kirman_transitions():
    sigma = [[9, 0.5, 0.1, 0], [0.2, 9, 1, 0.3], [0, 0.7, 9, 2], [1.5, 0, 0.4, 9]]
    h = [[9, 1, 0, 0.2], [0.1, 9, 0.6, 0], [0.8, 0, 9, 0.3], [0, 1.2, 0.5, 9]]
    model = hb.Kirman(sigma, h)
    run = hb.simulate(model, n_agents=5, duration=40_000, dt=0.1, rng=2)
    assert transitions_fit(model, run.counts, 0.1) > ALPHA


@pytest.mark.parametrize("capacity", [1, 3])
def test_lineage_with_a_full_buffer(capacity):
    model, start = hb.Market(1, 3, 0.3, H=0.5, h=UNIT, alpha=0), np.array([6, 3, 3])
    kernel = Lineage(model, start, 0.1, driver.first_carry(3), capacity=capacity)
    assert transitions_fit(model, driver.run(kernel, start, 300_000, False), 0.1) > ALPHA


@pytest.mark.parametrize(
    ("eps_cc", "start", "span"),
    [(3, 600, 4e-4), (0, 600, 0.002), (300, 500, 3e-4), (1e6, 500, 2e-7), (0.1, 30, 0.5)],
)
def test_leaps_keep_the_law_of_the_lineages(eps_cc, start, span):
    k = np.arange(start + 1)
    rates = 2 * k * (k - 1 + 2 * eps_cc)
    law = linalg.expm((np.diag(rates[1:], -1) - np.diag(rates)) * span / 2)[start]
    model, stream = hb.Market(eps_cc=eps_cc, H=2), Stream(driver.first_carry(4)["stream"])
    left = [survivors(model, stream, start, span / 2) for _ in range(200_000)]
    assert fit(np.bincount(left, minlength=start + 1), law) > ALPHA


@pytest.mark.parametrize("model", [hb.Market(), hb.Market(2, 0.5, 20, H=2, h=2e-6)])
def test_lineage_against_gillespie_beyond_the_master_equation(model):
    def ends(method, seeds):
        options = {"n_agents": 1000, "duration": 1 / 390, "initial": [400, 500, 100]}
        return np.array(
            [hb.simulate(model, method=method, rng=s, **options).counts[1] for s in seeds]
        )

    one, other = ends("gillespie", range(1500)), ends("lineage", range(1500, 3000))
    assert stats.ks_2samp(one, other).pvalue.min() > ALPHA


def test_events_are_counted_at_the_stationary_rate():
    generator, _ = master_equation(hb.Market(), 10)
    law = linalg.null_space(generator.T)[:, 0]
    options = {"n_agents": 10, "duration": 2000, "dt": 100, "method": "gillespie"}
    rates = [hb.simulate(hb.Market(), rng=seed, **options).n_events / 2000 for seed in range(200)]
    expected = -np.diag(generator) @ law / law.sum()
    assert_mean(rates, expected)


@pytest.mark.parametrize(
    "model", [hb.Market(eps_cc=1.5, H=2), hb.Market(0.5, 2, 1, H=1, a_tau=3, alpha=3)]
)
def test_the_default_start_is_stationary(model):
    generator, index = master_equation(model, 5)
    law = linalg.null_space(generator.T)[:, 0]
    starts = [hb.simulate(model, n_agents=5, duration=0, rng=s).counts[0] for s in range(2000)]
    seen = np.bincount([index[tuple(start)] for start in starts], minlength=len(index))
    assert fit(seen, law / law.sum()) > ALPHA


def test_a_start_that_rejection_cannot_find():
    model = hb.Market(eps_fc=30, a_tau=1, alpha=20)
    starts = [hb.simulate(model, n_agents=100, duration=0, rng=s).n_f[0] for s in range(60)]
    assert_mean(starts, hb.theory.stationary(model, n_agents=100) @ np.arange(101) / 100)
