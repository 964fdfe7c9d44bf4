import numpy as np
import pytest
from scipy import stats

import herdabm as hb
from tests.laws import ALPHA

MARKET = hb.Market(r0=0.5, a0=3, b0=2, w=0.1)


def noise(ticks, seed):
    flat = hb.simulate_sde(hb.Market(a0=0), duration=ticks / 390, rng=seed)
    return hb.returns(flat, seasonality=False)


@pytest.mark.parametrize("mood", [True, False])
@pytest.mark.parametrize("seasonality", [True, False])
@pytest.mark.parametrize("days", [2, 200])
def test_returns_follow_their_formula_with_noise_shared_by_seed(mood, seasonality, days):
    run = hb.simulate(MARKET, n_agents=30, duration=days, rng=1)
    price = run.log_price if mood else 0.5 * run.chartist_ratio
    phase = np.arange(len(price)) % 390 / 390
    b = 2 * np.exp(-((phase - 0.5) ** 2) / 0.1**2) + 0.5 if seasonality else 2
    expected = (b * (1 + 3 * np.abs(price)))[:-1] * noise(390 * days, 1)
    got = hb.returns(run, mood=mood, seasonality=seasonality)
    np.testing.assert_allclose(got, expected, rtol=1e-13)


def test_the_noise_is_normal_and_follows_rng():
    assert stats.kstest(noise(100_000, 1), "norm").pvalue > ALPHA
    run = hb.simulate_sde(hb.Market(a0=0), duration=1, rng=1)
    assert np.array_equal(hb.returns(run, seasonality=False, rng=2), noise(390, 2))
    assert not np.array_equal(noise(390, 1), noise(390, 2))


@pytest.mark.parametrize("window", [1, 7, 390, 40_000, 78_000, 78_001])
def test_windows_are_sums_that_do_not_overlap(window):
    run = hb.simulate_sde(MARKET, duration=200, rng=1)
    ticks = hb.returns(run)
    expected = ticks[: ticks.size // window * window].reshape(-1, window).sum(axis=1)
    np.testing.assert_allclose(hb.returns(run, window=window), expected, atol=1e-9)


def test_windows_of_a_piece_are_windows_of_the_whole_run():
    whole = hb.returns(hb.simulate_sde(MARKET, duration=10, rng=1), window=390)
    first = hb.simulate_sde(MARKET, duration=2.5, rng=1)
    assert np.array_equal(hb.returns(first, window=390), whole[:2])
    assert np.array_equal(hb.returns(hb.resume(first, duration=7.5), window=390), whole[3:])


def test_a_finer_grid_gives_the_same_returns():
    options = {"n_agents": 50, "duration": 3, "method": "gillespie", "rng": 1}
    fine, plain = hb.simulate(MARKET, dt=1 / 1170, **options), hb.simulate(MARKET, **options)
    assert np.array_equal(hb.returns(fine), hb.returns(plain))


def test_refusals():
    with pytest.raises(ValueError, match="every tick"):
        hb.returns(hb.simulate_sde(MARKET, duration=5, dt=1))
    with pytest.raises(TypeError, match="no price"):
        hb.returns(hb.simulate_sde(hb.Kirman(np.ones((2, 2)), 1), duration=1))
    with pytest.raises(TypeError, match="Trajectory"):
        hb.returns([1.0, 2.0])
    with pytest.raises(ValueError, match="window"):
        hb.returns(hb.simulate_sde(MARKET, duration=1), window=0)
    with pytest.raises(ValueError, match=r"overflow.*a0"):
        hb.returns(hb.simulate_sde(hb.Market(a0=1e300, b0=1e300), duration=1, rng=1))
