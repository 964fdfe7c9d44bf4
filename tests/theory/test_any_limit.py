"""The limit of any rates and the Langevin equation, against closed forms and quadrature."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import herdabm as hb
from herdabm import theory
from herdabm.theory import OutOfReachError, UndefinedError
from tests.formulas import example

INF = math.inf
VOTER = example("nonlinear_voter")


def langevin(model, name, n):
    return theory.statistic(model, name, n_agents=n, limit="langevin")


def herding(a, b, **quantities):
    rates = {"u -> v": f"{b} + v", "v -> u": f"{a} + u"}
    return hb.RateModel(rates, quantities=quantities)


@pytest.mark.parametrize(("a", "b"), [(0.02, 0.4), (1, 3), (3e4, 1e4)])
def test_linear_herding_as_formulas_has_its_closed_forms(a, b):
    model, beta, rate = herding(a, b), stats.beta(a, b), a + b
    n = np.array([0, 1e-200, 1e-9, 0.3, 0.75, 1])
    linear = hb.Kirman([[0, b], [a, 0]], 1)
    assert_allclose(theory.stationary_density(model, n), theory.stationary_density(linear, n), 1e-8)
    found = [theory.statistic(model, s, n_agents=INF) for s in ("mean_v", "var_u")]
    assert_allclose(found, [1 - beta.mean(), beta.var()], 1e-10)
    f = rate * np.array([0, 0.3, 1e3])
    lorentzian = 4 * beta.var() * rate / (rate**2 + (2 * np.pi * f) ** 2)
    assert_allclose(theory.spectrum(model, f, n_agents=INF), lorentzian, 1e-8)
    lags = np.array([0, 0.5, 3])
    found = theory.autocorrelation(model, lags / rate, n_agents=INF)
    assert_allclose(found, np.exp(-lags), atol=1e-8)


@pytest.mark.parametrize(
    ("a", "b", "start", "low", "high"),
    [
        (1, 3, 0.2, 0.05, 0.6),
        (0.3, 2, 0.2, 0, None),
        (0.3, 2, 0, None, 0.5),
        (2, 0.5, 0.5, 0, 1),
        (2, 2, 0.5, 0, None),
        (0, 1, 0.3, None, 0.8),
        (0, 0, 0.3, 0, 1),
    ],
)
def test_passages_treat_each_kind_of_edge_as_linear_herding_does(a, b, start, low, high):
    found, known = (
        theory.first_passage(model, n_agents=INF, start=start, low=low, high=high)
        for model in (herding(a, b), hb.Kirman([[0, b], [a, 0]], 1))
    )
    for name in "mean", "std", "p_high":
        assert getattr(found, name) == pytest.approx(getattr(known, name), rel=3e-8)
    assert found.survival(0.2) == pytest.approx(known.survival(0.2), abs=3e-8)


def test_the_market_as_formulas_has_the_markets_limit():
    market = hb.Market()
    model = hb.RateModel.from_model(market)
    for name, same in ("var_fundamentalist", "var_n_f"), ("var_x", "var_x"):
        known = theory.statistic(market, same, n_agents=INF)
        assert theory.statistic(model, name, n_agents=INF) == pytest.approx(known, rel=1e-9)
    known = theory.spectrum(market, 0, n_agents=INF) / (4 * known)
    assert theory.statistic(model, "correlation_time_x", n_agents=INF) == pytest.approx(known, 3e-8)
    for above in True, False:
        options = {"n_agents": INF, "min_duration": 0.5}
        found = theory.burst_durations(model, [1, 30], level=0.25, above=above, **options)
        known = theory.burst_durations(market, [1, 30], level=3, above=not above, **options)
        assert_allclose(found, known, 1e-7)
    assert theory.statistic(model.replace(alpha=0.9), "var_x", n_agents=INF) == INF


def test_quantities_may_jump_bend_and_diverge():
    quantities = {
        "narrow": "1 if abs(u / N - 0.3) < 1e-5 else 0",
        "bent": "abs(u / N - 0.4)",
        "ratio": "u / (N - u)",
        "logarithm": "log(u / N)",
        "negative": "-(u / v)**3",
        "pole": "1 / (u / N - 0.3)",
    }
    model, beta = herding(2, 3, **quantities), stats.beta(2, 3)
    known = {
        "narrow": beta.cdf(0.3 + 1e-5) - beta.cdf(0.3 - 1e-5),
        "bent": beta.expect(lambda n: abs(n - 0.4), points=[0.4]),
        "ratio": 1,
        "logarithm": -(1 / 2 + 1 / 3 + 1 / 4),
        "negative": -INF,
    }
    for name, mean in known.items():
        assert theory.statistic(model, f"mean_{name}", n_agents=INF) == pytest.approx(mean, 1e-8)
    with pytest.raises((OutOfReachError, UndefinedError)):
        theory.statistic(model, "mean_pole", n_agents=INF)


def test_the_langevin_equation_of_the_voter_has_the_known_values():
    sizes = [20, 100, 500, 1000]
    known = [0.1278866, 0.1460805, 0.1493169, 0.1496627]
    assert_allclose(langevin(VOTER, "var_up", sizes), known, atol=6e-8)
    for n, time in zip(sizes, [44.70079, 20733.3, 3.39438e17, 1.16337e34], strict=True):
        law = theory.first_passage(VOTER, n_agents=n, start=n // 10, high=n // 2, limit="langevin")
        assert law.mean == pytest.approx(time, rel=5e-6)
    # A switch takes twice the way to the top, and two states forget in half of that.
    # The variance within a well, 1 / (6 N), is forgotten at once.
    time = law.mean * (1 - 1 / 6000 / known[-1])
    assert langevin(VOTER, "correlation_time_up", 1000) == pytest.approx(time, rel=1e-4)
    agents = theory.statistic(VOTER, "correlation_time_m", n_agents=1000)
    assert langevin(VOTER, "correlation_time_m", 1000) == pytest.approx(agents, rel=1e-4)


def test_a_rate_that_jumps_agrees_with_an_ode_solver():
    model = hb.RateModel({"u -> v": "1", "v -> u": "2 if u / N > 0.37 else 0.5"})

    def slopes(n, y, rate):
        """Of the potential, the mass, the time from 0, and the first moment."""
        drift, variance = (1 - n) * rate - n, ((1 - n) * rate + n) / 12
        weight = math.exp(y[0]) / variance
        return [2 * drift / variance, weight, 2 * y[1] * math.exp(-y[0]), n * weight]

    y = np.zeros(4)
    for span, rate in ((0, 0.37), 0.5), ((0.37, 1), 2):
        y = integrate.solve_ivp(slopes, span, y, "DOP853", args=[rate], rtol=1e-12, atol=1e-14).y
        y = y[:, -1]
    options = {"n_agents": 12, "limit": "langevin"}
    assert langevin(model, "mean_u", 12) == pytest.approx(y[3] / y[1], rel=1e-9)
    assert theory.stationary_density(model, 0, **options) == pytest.approx(24 / y[1], rel=1e-9)
    assert theory.first_passage(model, start=0, high=12, **options).mean == pytest.approx(
        y[2], 1e-8
    )


def test_the_langevin_equation_of_two_states_is_the_one_that_is_simulated():
    model, options = hb.Kirman([[0, 3], [1.1, 0]], 1), {"n_agents": 6, "limit": "langevin"}
    runs = (hb.simulate_sde(model, duration=200, dt=0.1, rng=k, **options) for k in range(12))
    means = [run.fractions[20:, 0].mean() for run in runs]
    error = 4 * stats.sem(means)
    assert np.mean(means) == pytest.approx(langevin(model, "mean_state_0", 6), abs=error)
    assert np.mean(means) != pytest.approx(1.1 / 4.1, abs=error)  # the agents' own


@pytest.mark.parametrize("name", ["var_n_f", "mean_x", "tail_x5", "spectrum_x1"])
def test_the_langevin_equation_of_a_market_tends_to_its_limit(name):
    limit = theory.statistic(hb.Market(), name, n_agents=INF)
    errors = langevin(hb.Market(), name, [10**4, 10**5]) / limit - 1
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.1)


def test_a_deterministic_limit_rests_at_its_one_stable_point():
    model = hb.RateModel({"u -> v": "3", "v -> u": "1"}, quantities={"odds": "v / u"})
    assert theory.statistic(model, "mean_odds", n_agents=INF) == pytest.approx(3)
    assert theory.statistic(model, "var_u", n_agents=INF) == 0
    law = theory.first_passage(model, n_agents=INF, start=1, low=0.5)
    assert (law.mean, law.std, law.p_high) == (pytest.approx(math.log(3) / 4, 1e-10), 0, 0)
    assert theory.first_passage(model, n_agents=INF, start=1, low=0.25).mean == INF
    with pytest.raises(UndefinedError, match="deterministic"):
        theory.stationary_density(model, 0.5)
    with pytest.raises(UndefinedError, match="2 stable points"):
        theory.statistic(VOTER, "mean_up", n_agents=INF)


def test_what_is_no_diffusion_of_its_own_is_out_of_reach():
    with pytest.raises(OutOfReachError, match="no equation of its own"):
        theory.statistic(example("market_2015"), "mean_fundamentalist", n_agents=INF)
    for name in "var_mood", "tail_r5":
        with pytest.raises(OutOfReachError, match="simulate_sde"):
            langevin(hb.Market(), name, 100)
    with pytest.raises(ValueError, match="limit='langevin'"):
        theory.stationary_density(VOTER, 0.5, n_agents=100)


def test_an_edge_that_nothing_leaves_takes_the_whole_law():
    epidemic = hb.RateModel({"ill -> well": "1", "well -> ill": "3 * ill / N"})
    assert langevin(epidemic, "mean_ill", [30, 10**5]).tolist() == [0, 0]
    with pytest.raises(UndefinedError, match="not unique"):
        theory.statistic(herding(0, 0), "mean_u", n_agents=INF)


def test_returns_of_the_limit_are_those_that_the_agents_tend_to():
    rates = {"u -> v": "0.3 * (2 + v)", "v -> u": "0.3 * (3 + u)"}
    model = hb.RateModel(rates, volatility="0.2 + (v / N)**2", ticks_per_day=10)
    for name in "mean_interval_q2", "spectrum_exponent_low", "daily_mean_interval_q2":
        finite = theory.statistic(model, name, n_agents=[20, 40, 80], rtol=1e-5)
        limit = theory.statistic(model, name, n_agents=INF, rtol=1e-5)
        assert limit == pytest.approx(finite @ [1 / 3, -2, 8 / 3], rel=3e-4)


def test_returns_of_the_langevin_equation_are_its_own():
    model = hb.RateModel({"u -> v": "1", "v -> u": "1"}, volatility="0.1 + u / N", ticks_per_day=4)
    agents = theory.statistic(model, "mean_interval_q2", n_agents=8)
    # Its density is a normal one, cut at the edges. By Kac's lemma an interval is 1 / P(|r| > q).
    law = stats.truncnorm(-(8**0.5), 8**0.5, 0.6, 32**-0.5)
    level = 2 * law.moment(2) ** 0.5
    chance = law.expect(lambda scale: 2 * stats.norm.sf(level / scale))
    assert langevin(model, "mean_interval_q2", 8) == pytest.approx(1 / chance, rel=1e-4)
    assert agents != pytest.approx(1 / chance, rel=1e-3)


def test_required_agents_of_formulas_is_that_of_the_closed_form():
    known = theory.required_agents(hb.Kirman([[0, 3], [2, 0]], 1), "var_state_0", tolerance=0.03)
    assert theory.required_agents(herding(2, 3), "var_u", tolerance=0.03) == known


def test_the_voter_gets_its_variance_from_few_agents_and_its_switches_never():
    with pytest.warns(UserWarning, match="Langevin equation of their own N"):
        n = theory.required_agents(VOTER, "var_up")
    sizes = [n - 1, n]
    errors = abs(
        theory.statistic(VOTER, "var_up", n_agents=sizes) / langevin(VOTER, "var_up", sizes) - 1
    )
    assert errors[0] > 0.05 >= errors[1]
    with pytest.raises(UndefinedError, match=r"never.*grows with N"):
        theory.required_agents(VOTER, "correlation_time_up", limit="langevin")


def test_a_search_that_gives_up_names_the_cause():
    with pytest.raises(OutOfReachError, match=r"eps_cf \+ alpha = 2.1 is close to 2"):
        theory.required_agents(hb.Market(alpha=1), "var_x")
