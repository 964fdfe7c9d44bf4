"""The diffusion limits against quadrature and closed forms."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import herdabm as hb
from tests.laws import ALPHA, assert_mean

UNIT = 1 / 86400


def stationary_mean(market, function, high=1.0):
    def weight(n):
        tau = (1 + market.a_tau * (1 - n) / n) ** -market.alpha
        return tau * n ** (market.eps_cf - 1) * (1 - n) ** (market.eps_fc - 1)

    total = integrate.quad(weight, 0, 1)[0]
    return integrate.quad(lambda n: function(n) * weight(n), 0, high)[0] / total


@pytest.mark.parametrize(("dt", "duration"), [(0.25, 40_000), (30, 90_000)])
def test_the_tail_of_x_whatever_dt(dt, duration):
    market, levels = hb.Market(), np.array([5, 20])
    runs = (hb.simulate_sde(market, duration=duration, dt=dt, rng=seed) for seed in range(12))
    tails = [(run.chartist_ratio[:, None] > levels).mean(axis=0) for run in runs]
    exact = [stationary_mean(market, np.ones_like, 1 / (1 + level)) for level in levels]
    assert_mean(tails, exact, bias=0.005)


@pytest.mark.parametrize("eps", [(1.1, 3), (0.5, 0.6)])
def test_moments_of_n_f(eps):
    market = hb.Market(*eps, h=UNIT)
    runs = (
        hb.simulate_sde(market, duration=3, dt=0.01, limit="adiabatic", rng=seed).n_f
        for seed in range(20)
    )
    exact = [stationary_mean(market, lambda n, k=k: n**k) for k in (1, 2)]
    assert_mean([(n.mean(), (n**2).mean()) for n in runs], exact)


@pytest.mark.parametrize("limit", ["adiabatic", "full"])
def test_the_two_limits_differ_at_small_H(limit):
    market = hb.Market(H=1, h=UNIT)
    runs = (hb.simulate_sde(market, duration=4, dt=0.01, limit=limit, rng=s) for s in range(20))
    exact = 1 / 7
    if limit == "full":
        from herdabm import theory

        exact = theory.statistic(market, "var_mood", n_agents=100_000)
        assert exact > 0.17
    assert_mean([(run.mood**2).mean() for run in runs], exact)


@pytest.mark.parametrize("dt", [1 / 390, 0.1, 3])
def test_the_mood_relaxes_at_its_rate(dt):
    market = hb.Market(a_tau=0)
    lag = max(round(0.3 / dt), 1)
    moods = (hb.simulate_sde(market, duration=1000, dt=dt, rng=seed).mood for seed in range(20))
    decay = np.exp(-2 * market.H * market.eps_cc * market.h * 86400 * lag * dt)
    assert_mean([((m**2).mean(), (m[lag:] * m[:-lag]).mean()) for m in moods], [1 / 7, decay / 7])


@pytest.mark.parametrize("dt", [1e-12, 1e-7, 1e-3, 0.05])
@pytest.mark.parametrize("start", [0.0, 0.3])
def test_one_step_has_the_exact_moments(dt, start):
    a, b = 1.1, 3.0
    market = hb.Market(a, b, a_tau=0, h=UNIT)
    options = {"duration": dt, "dt": dt, "initial": [start, 1 - start, 0]}
    moves = (
        np.array([hb.simulate_sde(market, rng=s, **options).n_f[1] for s in range(1000)]) - start
    )
    # The first two moments of y - start obey a closed linear system.
    drift, k = a - (a + b) * start, a + b
    system = [
        [0, 0, 0],
        [drift, -k, 0],
        [2 * start * (1 - start), 2 * drift + 2 * (1 - 2 * start), -2 * k - 2],
    ]
    assert_mean(np.stack([moves, moves**2], axis=1), linalg.expm(np.array(system) * dt)[1:, 0])


@pytest.mark.parametrize("eps_cc", [0.3, 3, 20])
@pytest.mark.parametrize("step", [0.03, 1])
def test_long_steps_keep_the_tail_of_the_mood(eps_cc, step):
    market = hb.Market(eps_cc=eps_cc, alpha=0, H=1e7, h=UNIT)
    dt, level = step / market.H, stats.beta(eps_cc, eps_cc, -1, 2).isf(0.005)
    moods = (hb.simulate_sde(market, duration=50_000 * dt, dt=dt, rng=s).mood for s in range(20))
    assert_mean([np.mean(np.abs(mood) > level) for mood in moods], 0.01)


def test_the_default_start_is_stationary():
    runs = [hb.simulate_sde(hb.Market(), duration=0, rng=seed) for seed in range(1500)]
    assert_mean([run.n_f[0] for run in runs], stationary_mean(hb.Market(), lambda n: n))
    assert stats.kstest([run.mood[0] for run in runs], stats.beta(3, 3, -1, 2).cdf).pvalue > ALPHA


def test_kirman_reaches_the_dirichlet_law():
    weights = np.array([0.5, 1.0, 2.5])
    model = hb.Kirman(np.tile(weights, (3, 1)), 1.0)
    # Rows five relaxation times apart, and then some, are as good as independent.
    fractions = hb.simulate_sde(model, duration=8000, dt=2, rng=1).fractions[1:]
    np.testing.assert_allclose(fractions.sum(axis=1), 1, rtol=1e-15)
    for column, weight in zip(fractions.T, weights, strict=True):
        assert stats.kstest(column, stats.beta(weight, weights.sum() - weight).cdf).pvalue > ALPHA


def test_kirman_mean_follows_the_unprompted_rates():
    sigma = np.array([[0, 2, 0], [0, 0, 1], [0.5, 0, 0]])
    model = hb.Kirman(sigma, [[0, 1, 0.1], [1, 0, 0], [0.1, 0, 0]])
    options = {"duration": 0.5, "dt": 0.5, "initial": [1, 0, 0]}
    ends = [hb.simulate_sde(model, rng=seed, **options).fractions[1] for seed in range(2000)]
    assert_mean(ends, linalg.expm((sigma - np.diag(sigma.sum(axis=1))) * 0.5)[0])


def test_an_asymmetric_h_has_no_limit():
    with pytest.raises(ValueError, match=r"symmetric.*proportional to N"):
        hb.simulate_sde(hb.Kirman(np.ones((2, 2)), [[0, 1], [2, 0]]), duration=1)


@pytest.mark.parametrize("limit", ["adiabatic", "full"])
@pytest.mark.parametrize("initial", [None, [1, 0, 0], [0, 1, 0], [0.5, 0, 0.5]])
@pytest.mark.parametrize("eps", [(0, 0, 0), (0, 3, 3), (3, 0, 0), (0.2, 0.2, 0.2)])
def test_it_stays_in_its_domain(eps, initial, limit):
    market = hb.Market(*eps, h=UNIT)
    run = hb.simulate_sde(market, duration=0.05, dt=1 / 390, initial=initial, limit=limit, rng=1)
    assert np.all((run.fractions >= 0) & (run.fractions <= 1))
    assert np.all(np.abs(run.mood) <= 1)
    assert np.isfinite(hb.returns(run)).all()


def test_a_negligible_eps_cf_lets_the_fundamentalists_vanish_as_zero_does():
    options = {"initial": [0.01, 0.5, 0.49], "duration": 1000, "dt": 100, "rng": 1}
    for eps_cf in 0, 1e-300:
        assert hb.simulate_sde(hb.Market(eps_cf=eps_cf), **options).n_f[-1] == 0
