"""The limit, against closed forms, quadrature and finite N; and the N needed to come near it."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from herdabm import Kirman, Market, theory
from herdabm.theory._stationary import quantile
from herdabm.theory._statistics import statistic_names

INF = math.inf
MARKETS = [Market(), Market(H=1), Market(eps_cf=0.4, eps_fc=0.7, alpha=3, a_tau=2, H=4)]


def from_finite(value, n=2000):
    """Remove the errors of order 1 / N and 1 / N**2."""
    return (8 * value(4 * n) - 6 * value(2 * n) + value(n)) / 3


@pytest.mark.parametrize("model", MARKETS)
def test_static_results_against_quadrature(model):
    def weight(n):
        tau = (1 + model.a_tau * (1 - n) / n) ** -model.alpha
        return tau * n ** (model.eps_cf - 1) * (1 - n) ** (model.eps_fc - 1)

    def mean(function, high=1):
        return integrate.quad(lambda n: weight(n) * function(n), 0, high, epsabs=0)[0] / total

    total = integrate.quad(weight, 0, 1)[0]
    n = np.array([1e-9, 0.3, 0.99])
    assert_allclose(theory.stationary_density(model, n), weight(n) / total, rtol=1e-8)
    expected = {"tail_x7.5": mean(lambda n: 1, 1 / 8.5)}
    for name, y in (("n_f", lambda n: n), ("x", lambda n: 1 / n - 1)):
        expected[f"mean_{name}"] = mean(y)
        expected[f"var_{name}"] = mean(lambda n, y=y: y(n) ** 2) - mean(y) ** 2
    for name, value in expected.items():
        assert theory.statistic(model, name, n_agents=INF) == pytest.approx(value, rel=1e-7), name
    for u in (1e-12, 0.3, 0.9):
        assert mean(lambda n: 1, quantile(model, u, INF)) == pytest.approx(u, rel=1e-7, abs=0)


@pytest.mark.parametrize(("a", "b"), [(1e-6, 1e-6), (1e-2, 5), (5, 1e-2), (2.01, 3), (1e6, 3e6)])
def test_without_feedback_the_law_is_beta(a, b):
    model, law = Market(eps_cf=a, eps_fc=b, a_tau=0), stats.beta(a, b)
    ratio = stats.betaprime(b, a)
    expected = [law.mean(), law.var(), ratio.mean(), ratio.var(), ratio.sf(3)]
    names = ("mean_n_f", "var_n_f", "mean_x", "var_x", "tail_x3")
    assert_allclose(
        [theory.statistic(model, name, n_agents=INF) for name in names], expected, rtol=1e-8
    )
    n = [0, 0.25, 1]
    assert_allclose(theory.stationary_density(model, n), law.pdf(n), rtol=1e-8)
    for u in (1e-30, 0.01, 0.4, 0.7, 1 - 1e-12):
        assert_allclose(quantile(model, u, INF), law.ppf(u), rtol=1e-8, atol=1e-300)


def test_quantile_under_strong_feedback():
    # With a_tau = 1, tau is n**alpha, and the law is still a beta law.
    model = Market(eps_cf=1e-6, alpha=1e4, a_tau=1)
    for u in (1e-9, 0.5, 0.999):
        assert quantile(model, u, INF) == pytest.approx(special.betaincinv(1e4 + 1e-6, 3, u), 1e-11)


@pytest.mark.parametrize("model", MARKETS[:2])
@pytest.mark.parametrize("name", ["var_mood", "mood_correlation_time", "spectrum_x0.01"])
def test_finite_markets_approach_the_full_limit(model, name):
    expected = from_finite(lambda n: theory.statistic(model, name, n_agents=n))
    found = theory.statistic(model, name, n_agents=INF, limit="full")
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("eps_fc", [1e-6, 0.5, 3])
def test_the_mood_in_closed_form(eps_fc):
    # When eps_cc = eps_fc / 2 the mood has the same beta law at every H.
    model = Market(eps_fc=eps_fc, eps_cc=eps_fc / 2, eps_cf=0.5, H=1, alpha=0)
    for limit in ("full", "adiabatic"):
        assert theory.statistic(model, "var_mood", n_agents=INF, limit=limit) == pytest.approx(
            1 / (1 + eps_fc), 1e-8
        )
    time = theory.statistic(model, "mood_correlation_time", n_agents=INF, limit="adiabatic")
    assert time == pytest.approx(1 / (eps_fc * 86400 * model.h), rel=1e-8)


@pytest.mark.parametrize("name", ["var_mood", "mood_correlation_time"])
def test_the_two_limits_meet_as_one_over_h(name):
    gaps = [
        theory.statistic(model, name, n_agents=INF)
        / theory.statistic(model, name, n_agents=INF, limit="adiabatic")
        - 1
        for model in (Market(H=1e3), Market(H=1e4))
    ]
    assert gaps[0] / gaps[1] == pytest.approx(10, rel=0.01)


def test_dynamics_against_finite_markets():
    model = Market(eps_cf=3)
    for function, points in (
        (theory.spectrum, [0, 1e-3, 0.1]),
        (theory.autocorrelation, [0, 5, 300]),
    ):
        expected = from_finite(lambda n, f=function, p=points: f(model, p, n_agents=n), 1000)
        assert_allclose(function(model, points, n_agents=INF), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "model", [Market(), Market(eps_cf=0.5, alpha=1), Market(eps_cf=1.3, alpha=0)]
)
def test_exponents_are_the_slopes_of_the_limit(model):
    _, lambda_, beta = theory.exponents(model)
    low, high = theory.spectrum(model, [1e19, 1e20], n_agents=INF)
    assert math.log10(low / high) == pytest.approx(beta, abs=1e-5)
    low, high = (theory.statistic(model, f"tail_x1e{power}", n_agents=INF) for power in (8, 9))
    assert math.log10(low / high) == pytest.approx(lambda_ - 1, abs=1e-5)


def test_exponents_of_the_paper():
    assert theory.exponents(Market())._asdict() == pytest.approx(
        {"eta": 2.5, "lambda_": 4.1, "beta": 1 + 1.1 / 3}
    )
    assert theory.exponents(Market(a_tau=0)) == theory.exponents(Market(alpha=0))


@pytest.mark.parametrize("above", [True, False])
@pytest.mark.parametrize("shortest", [1e-8, 0.05])
def test_bursts_of_brownian_motion(above, shortest):
    # With both rates at h / 2, arccos(1 - 2 n) is a Brownian motion between two walls.
    model = Kirman([[0, 0.5], [0.5, 0]], 1)
    width = np.arccos(1 - 2 * 0.3)
    width = np.pi - width if above else width
    rates = ((np.arange(200_000) + 0.5) * np.pi / width) ** 2
    times = np.array([shortest, 0.1, 2, 30])
    expected = np.exp(-np.outer(times, rates)) @ rates / np.exp(-rates * shortest).sum()
    actual = theory.burst_durations(
        model, times, level=0.3, n_agents=INF, above=above, min_duration=shortest
    )
    assert_allclose(actual, expected, rtol=1e-7)


@pytest.mark.parametrize("above", [True, False])
def test_bursts_of_finite_markets_approach_the_limit(above):
    def density(n):
        return theory.burst_durations(
            Market(), [1, 5, 50, 100], level=3, n_agents=n, above=above, min_duration=5
        )

    assert_allclose(density(INF), from_finite(density, 1000), rtol=1e-5)


def test_kirman_limits_in_closed_form():
    # Rates sigma[i][j] = h[i][j] * theta[j] give a Dirichlet law.
    theta, h = np.array([0.5, 1, 2]), np.array([[0, 1, 2], [1, 0, 3], [2, 3, 0]])
    for scale in (1e-9, 1, 1e9):
        model = Kirman(scale * h * theta, h)
        variances = [
            theory.statistic(model, f"var_{state}", n_agents=INF) for state in model.states
        ]
        assert_allclose(variances, stats.dirichlet(scale * theta).var(), rtol=1e-10)
    model = Kirman([[0, 3], [1, 0]], 2)
    assert theory.stationary_density(model, 0.2) == pytest.approx(stats.beta(0.5, 1.5).pdf(0.2))
    assert theory.autocorrelation(model, 0.3, n_agents=INF) == pytest.approx(math.exp(-1.2))
    lorentzian = 4 * stats.beta(0.5, 1.5).var() * 4 / (16 + 4 * np.pi**2)
    assert theory.spectrum(model, 1, n_agents=INF) == pytest.approx(lorentzian)


def test_what_the_limit_lacks():
    assert theory.statistic(Market(alpha=0), "var_x", n_agents=INF) == INF
    assert theory.statistic(Market(alpha=0, eps_cf=1), "spectrum_x1", n_agents=INF) == INF
    with pytest.raises(ValueError, match="variance diverges"):
        theory.autocorrelation(Market(alpha=0), 1, n_agents=INF)
    with pytest.raises(ValueError, match="mean diverges"):
        theory.spectrum(Market(alpha=0, eps_cf=1), 1, n_agents=INF)
    with pytest.raises(ValueError, match="min_duration"):
        theory.burst_durations(Market(), 1, level=2, n_agents=INF)
    with pytest.raises(ValueError, match="symmetric"):
        theory.spectrum(Kirman([[0, 1], [1, 0]], [[0, 1], [2, 0]]), 1, n_agents=INF)
    with pytest.raises(ValueError, match="one value"):
        theory.stationary_density(Market(eps_cf=0), 0.5)


@pytest.mark.parametrize("name", [*statistic_names(Market()), "tail_x2.718", "tail_x0.37"])
def test_required_agents_against_every_n(name):
    found, target = (
        theory.required_agents(Market(), name),
        theory.statistic(Market(), name, n_agents=INF),
    )
    errors = [
        abs(theory.statistic(Market(), name, n_agents=n) / target - 1)
        for n in range(found - 1, found + 120)
    ]
    assert errors[0] > 0.05 >= max(errors[1:])


def test_required_agents_looks_past_an_error_that_crosses_zero():
    target = theory.statistic(Market(), "var_x", n_agents=INF)
    errors = [
        abs(theory.statistic(Market(), "var_x", n_agents=n) / target - 1) for n in range(1, 300)
    ]
    # The second tolerance is exceeded only at the very top of a broad peak.
    for tolerance in (0.01, max(errors[20:]) - 1e-9):
        failing = np.flatnonzero(np.array(errors) > tolerance)
        assert failing.size <= failing[-1]
        assert theory.required_agents(Market(), "var_x", tolerance=tolerance) == failing[-1] + 2


def test_required_agents_of_a_kirman_model():
    # The variance exceeds its limit by the factor 1 + (sigma_01 + sigma_10) / (h N).
    model = Kirman([[0, 3], [1.0000005, 0]], 1, states=["a", "b"])
    assert theory.required_agents(model, "var_a", tolerance=1e-6) == 4_000_001
    assert theory.required_agents(model, "mean_b") == 1


@pytest.mark.parametrize(
    ("model", "name", "options", "words"),
    [
        (Market(alpha=0), "var_x", {}, "diverges"),
        (Market(H=1), "var_mood", {"limit": "adiabatic"}, "no number of agents"),
        (Market(alpha=0), "mean_x", {}, "too many agents"),
        (Market(), "tail_x1e9", {}, "too many agents"),
        (Kirman([[0, 1], [1, 0]], 0), "var_state_0", {}, "is 0 in the limit"),
        (Market(), "mean_x", {"tolerance": 0}, "tolerance"),
        (Market(), "mean_x", {"limit": "paper"}, "limit"),
    ],
)
def test_required_agents_refuses(model, name, options, words):
    with pytest.raises(ValueError, match=words):
        theory.required_agents(model, name, **options)
