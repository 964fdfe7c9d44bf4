"""Finite N, against a dense master equation that shares no code with the package."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from herdabm import Kirman, Market, theory
from herdabm.theory._stationary import quantile
from herdabm.theory._statistics import statistic_names

SIGMA = [[0, 1, 2], [3, 0, 0.2], [0.5, 2, 0]]
FAST = {"h": 1e-5}
MODELS = {
    "paper": Market(),
    "H=1": Market(H=1, **FAST),
    "H=0": Market(H=0, **FAST),
    "eps<1": Market(eps_cf=0.3, eps_fc=0.6, eps_cc=0.1, H=3, min_fundamentalists=0.8, **FAST),
    "no feedback": Market(alpha=0, H=5, **FAST),
    "two states": Kirman([[0, 0.4], [1.5, 0]], 0.7),
    "two, asymmetric": Kirman([[0, 0.4], [1.5, 0]], [[0, 1], [0.6, 0]]),
    "lumped": Kirman([[0, 1, 2], [3, 0, 1], [3, 2, 0]], [[0, 1, 1], [2, 0, 5], [2, 0.5, 0]]),
    "symmetric": Kirman(SIGMA, [[0, 1, 2], [1, 0, 3], [2, 3, 0]]),
    "weak herding": Kirman(SIGMA, 1e-5),
    "asymmetric": Kirman(SIGMA, [[0, 1, 2], [0.3, 0, 3], [1, 0, 0]]),
    "cycle": Kirman(np.roll(np.eye(4), 1, axis=1), 0.1),
}


class Dense:
    def __init__(self, model, n):
        market = isinstance(model, Market)
        k = len(model.states)
        states = [s for s in itertools.product(range(n + 1), repeat=k) if sum(s) == n]
        self.q = np.zeros((len(states), len(states)))
        self.y = np.zeros(len(states))
        for row, s in enumerate(states):
            if market:
                f, o, p = s
                self.y[row] = x = (o + p) / max(f, model.min_fundamentalists)
                speed = 86400 * model.h * (1 + model.a_tau * x) ** model.alpha
                rates = {
                    (0, 1): speed * f * (model.eps_fc / 2 + o),
                    (0, 2): speed * f * (model.eps_fc / 2 + p),
                    (1, 0): speed * o * (model.eps_cf + f),
                    (2, 0): speed * p * (model.eps_cf + f),
                    (1, 2): speed * model.H * o * (model.eps_cc + p),
                    (2, 1): speed * model.H * p * (model.eps_cc + o),
                }
            else:
                self.y[row] = s[0] / n
                rates = {
                    (i, j): s[i] * (model.sigma[i, j] + model.h[i, j] * s[j])
                    for i, j in itertools.permutations(range(k), 2)
                }
            for (i, j), rate in rates.items():
                if rate:
                    target = tuple(c - (m == i) + (m == j) for m, c in enumerate(s))
                    self.q[row, states.index(target)] += rate
                    self.q[row, row] -= rate
        self.states = np.array(states)
        self.pi = linalg.null_space(self.q.T)[:, 0]
        self.pi /= self.pi.sum()

    def variance(self, y):
        return self.pi @ (y - self.pi @ y) ** 2

    def spectrum(self, y, f):
        y = y - self.pi @ y
        system = 2j * np.pi * f * np.eye(y.size) - self.q + self.pi
        return 4 * (self.pi * y @ linalg.solve(system, y)).real

    def correlation_time(self, y):
        return self.spectrum(y, 0) / (4 * self.variance(y))


@pytest.fixture(scope="module", params=itertools.product(MODELS, (1, 2, 7)), ids=str)
def case(request):
    name, n = request.param
    return MODELS[name], n, Dense(MODELS[name], n)


def test_generator(case):
    model, n, dense = case
    q, states = theory.generator(model, n_agents=n)
    assert q.format == "csr" and states.dtype == np.int64
    assert_array_equal(states, dense.states)
    assert_allclose(q.toarray(), dense.q, rtol=1e-13)


def test_stationary(case):
    model, n, dense = case
    expected = np.bincount(dense.states[:, 0], dense.pi)
    assert_allclose(theory.stationary(model, n_agents=n), expected, rtol=1e-8)


def test_transient(case):
    model, n, dense = case
    times = np.array([[3.0, 0.0], [1e-3, 0.2]])
    for longest in (times, times[1]):
        actual, states = theory.transient(model, longest, n_agents=n, initial=dense.states[1])
        expected = linalg.expm(dense.q * longest[..., None, None])[..., 1, :]
        assert_allclose(actual, expected, atol=1e-11, rtol=0)
    assert_array_equal(states, dense.states)
    late, _ = theory.transient(model, 1e30, n_agents=n, initial=dense.states[0])
    assert_allclose(late, dense.pi, atol=1e-10)


def test_spectrum_and_autocorrelation(case):
    model, n, dense = case
    frequencies = [0, 1e-3, 0.4, 50]
    expected = [dense.spectrum(dense.y, f) for f in frequencies]
    assert_allclose(theory.spectrum(model, frequencies, n_agents=n), expected, rtol=1e-8)
    y, lags = dense.y - dense.pi @ dense.y, [2, 0, 1e-4, 0.05, 0.3, 40]
    expected = [dense.pi * y @ linalg.expm(dense.q * t) @ y / dense.variance(y) for t in lags]
    assert_allclose(theory.autocorrelation(model, lags, n_agents=n), expected, atol=1e-9, rtol=0)


def test_spectrum_does_not_cancel_at_high_frequency(case):
    model, n, dense = case
    slope = -(dense.pi * dense.y) @ dense.q @ dense.y
    expected = 4 * slope / (2 * np.pi * 1e30) ** 2
    assert_allclose(theory.spectrum(model, 1e30, n_agents=n), expected, rtol=1e-8)


def test_named_statistics(case):
    model, n, dense = case
    expected = {}
    if isinstance(model, Market):
        f, o, p = dense.states.T
        mood = (o - p) / np.maximum(o + p, 1)
        for name, y in (("n_f", f / n), ("x", dense.y)):
            expected |= {f"mean_{name}": dense.pi @ y, f"var_{name}": dense.variance(y)}
        expected |= {f"tail_x{x}": dense.pi @ (dense.y > x) for x in (5, 10, 20, 2.5, 0)}
        expected |= {f"spectrum_x{f}": dense.spectrum(dense.y, f) for f in (1, 1e-05)}
        expected["var_mood"] = dense.variance(mood)
        expected["mood_correlation_time"] = dense.correlation_time(mood)
    else:
        for name, y in zip(model.states, dense.states.T / n, strict=True):
            expected[f"mean_{name}"], expected[f"var_{name}"] = dense.pi @ y, dense.variance(y)
            expected[f"correlation_time_{name}"] = dense.correlation_time(y)
    assert set(statistic_names(model)) <= set(expected)
    for name, value in expected.items():
        assert theory.statistic(model, name, n_agents=n) == pytest.approx(value, rel=1e-8, abs=0), (
            name
        )


@pytest.mark.parametrize("name", ["paper", "eps<1", "two, asymmetric", "lumped"])
@pytest.mark.parametrize("above", [True, False])
@pytest.mark.parametrize("n", [1, 7])
def test_bursts_are_phase_type(name, above, n):
    model = MODELS[name]
    dense = Dense(model, n)
    inside = (dense.y > 0.4) == above
    entry = dense.pi[~inside] @ dense.q[~inside][:, inside]
    block = dense.q[inside][:, inside]
    scale = -1 / linalg.eigvals(block).real.max()
    times = scale * np.array([0, 1e-9, 1e-3, 0.1, 1, 60])
    density = entry @ linalg.expm(block * times[:, None, None]) @ -block.sum(axis=1)
    for shortest in (0, times[3]):
        survival = (entry @ linalg.expm(block * shortest)).sum()
        actual = theory.burst_durations(
            model, times, level=0.4, n_agents=n, above=above, min_duration=shortest
        )
        assert_allclose(actual, density * (times >= shortest) / survival, rtol=1e-7)


@pytest.mark.parametrize(
    ("n", "mean", "tail", "power"),
    [
        (10, 0.54334999, 5.304777e-3, 0.057099),
        (1000, 0.48385993, 7.290054e-3, 0.158693),
        (math.inf, 0.48318138, 7.409478e-3, 0.15859),
    ],
)
def test_reference_values(n, mean, tail, power):
    assert theory.statistic(Market(), "mean_n_f", n_agents=n) == pytest.approx(mean, abs=5e-9)
    assert theory.statistic(Market(), "tail_x10", n_agents=n) == pytest.approx(tail, abs=5e-10)
    assert theory.spectrum(Market(), 1, n_agents=n) == pytest.approx(power, rel=1e-5)


def test_a_million_agents_keep_their_digits():
    n = 10**6
    # With whole shapes the beta-binomial law is a ratio of integers.
    model = Market(eps_cf=2, eps_fc=30, alpha=0)
    pmf = theory.stationary(model, n_agents=n)
    for k in (0, 1, 50_000, n // 2, n):
        expected = Fraction((k + 1) * math.comb(n - k + 29, 29), math.comb(n + 31, 31))
        assert pmf[k] == pytest.approx(float(expected), rel=1e-10, abs=0)
    # Without feedback the mean of n_f relaxes at a single rate, at any N.
    chain = Kirman([[0, 3], [1.1, 0]], [[0, 1], [np.nextafter(1, 2), 0]])
    assert theory.statistic(chain, "correlation_time_state_0", n_agents=n) == pytest.approx(
        1 / 4.1, rel=1e-9
    )


def test_activity_beyond_floats_leaves_static_results_finite():
    model = Market(alpha=400)
    assert theory.stationary(model, n_agents=1000).sum() == pytest.approx(1)
    assert 0 < theory.statistic(model, "mood_correlation_time", n_agents=1000) < math.inf
    with pytest.raises(ValueError, match="alpha"):
        theory.spectrum(model, 1, n_agents=1000)


def test_rare_configurations_keep_their_digits():
    # Agents that do not herd are independent, so the count is binomial.
    model = Kirman([[0, 1, 1e6], [1e-6, 0, 1], [2e-6, 1e-3, 0]], 0)
    share = theory.stationary(model, n_agents=1)[1]
    expected = stats.binom.pmf(np.arange(21), 20, share)
    assert expected[-1] < 1e-200
    assert_allclose(theory.stationary(model, n_agents=20), expected, rtol=1e-11)


def test_probabilities_may_span_more_than_floats_do():
    # States 0 and 1 are mirror images, and all agents in state 2 is rarer than 1e-308.
    sigma = [[0, 0, 1e-6], [0, 0, 1e-6], [1, 1, 0]]
    model = Kirman(sigma, [[0, 0, 0], [0, 0, 0], [1e6, 1e6, 0]])
    means = [theory.statistic(model, f"mean_state_{i}", n_agents=40) for i in (0, 1)]
    assert_allclose(means, 0.5, rtol=1e-9)


def test_a_bistable_chain_keeps_its_slow_rate():
    model = Kirman([[0, 1e-20], [1e-20, 0]], [[0, 1], [np.nextafter(1, 2), 0]])
    assert theory.statistic(model, "correlation_time_state_0", n_agents=50) == pytest.approx(
        0.5e20, rel=1e-9
    )


def test_transient_of_many_configurations_is_binomial():
    n, times = 5000, np.array([0.3, 0.1])
    model = Kirman([[0, 1], [0, 0]], 0)
    actual, _ = theory.transient(model, times, n_agents=n, initial=[n, 0])
    expected = stats.binom.pmf(np.arange(n + 1), n, np.exp(-times)[:, None])
    assert_allclose(actual, expected, atol=1e-13, rtol=0)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (Market(eps_cf=0), [1, 0, 0, 0]),
        (Market(eps_fc=0), [0, 0, 0, 1]),
        (Kirman([[0, 0], [0, 0]], [[0, 1], [0, 0]]), None),
        (Kirman([[0, 0], [1, 0]], [[0, 1], [0, 0]]), [0, 0, 0, 1]),
        (
            Kirman([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0, 1, 2], [3, 0, 4], [5, 6, 0]]),
            [1, 0, 0, 0],
        ),
        (Kirman([[0, 0, 0], [1, 0, 0], [0, 0, 0]], 1), None),
        (Market(eps_cf=0, eps_fc=0), None),
    ],
)
def test_zero_rates(model, expected):
    if expected is None:
        with pytest.raises(ValueError, match="not unique"):
            theory.stationary(model, n_agents=3)
    else:
        assert_array_equal(theory.stationary(model, n_agents=3), expected)
        assert theory.spectrum(model, 1, n_agents=3) == 0
        with pytest.raises(ValueError, match="variance is 0"):
            theory.autocorrelation(model, 1, n_agents=3)


def test_the_mood_of_a_market_without_fundamentalists():
    model = Market(eps_cf=0, H=2, **FAST)
    dense = Dense(model, 5)
    mood = (dense.states[:, 1] - dense.states[:, 2]) / 5
    assert theory.statistic(model, "var_mood", n_agents=5) == pytest.approx(dense.variance(mood))
    expected = dense.correlation_time(mood)
    assert theory.statistic(model, "mood_correlation_time", n_agents=5) == pytest.approx(expected)


@pytest.mark.parametrize("n", [1, 40])
def test_quantile_inverts_the_distribution_function(n):
    cdf = np.cumsum(theory.stationary(Market(), n_agents=n))
    for u in (1e-300, 1e-3, 0.2, 0.5, 0.51, 0.99):
        count = quantile(Market(), u, n)
        assert type(count) is int and count == np.searchsorted(cdf, u)
    assert quantile(Market(), 1 - 1e-16, n) == n


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: theory.stationary("m", n_agents=3), TypeError, "model"),
        (lambda: theory.stationary(Market(), n_agents=2.5), ValueError, "n_agents.*2.5"),
        (lambda: theory.stationary(Market(), n_agents=math.inf), ValueError, "stationary_density"),
        (lambda: theory.stationary(Market(), n_agents=10**9), ValueError, "n_agents"),
        (lambda: theory.stationary(MODELS["cycle"], n_agents=999), ValueError, "lower n_agents"),
        (lambda: theory.generator(Market(), n_agents=10**9), ValueError, "lower n_agents"),
        (lambda: theory.spectrum(Market(), [1, -2], n_agents=3), ValueError, "frequencies.*-2"),
        (lambda: theory.spectrum(Market(), "1", n_agents=3), TypeError, "frequencies"),
        (lambda: theory.autocorrelation(Market(), np.nan, n_agents=3), ValueError, "lags.*nan"),
        (lambda: theory.stationary_density(Market(), 1.5), ValueError, "fractions.*1.5"),
        (lambda: theory.transient(Market(), 1, n_agents=3, initial=[1, 1, 0]), ValueError, "init"),
        (lambda: theory.burst_durations(Market(), 1, level=9, n_agents=3), ValueError, "never"),
        (lambda: theory.exponents(MODELS["cycle"]), TypeError, "Market"),
        (lambda: theory.statistic(Market(), "tail_x", n_agents=3), ValueError, "mean_n_f"),
        (lambda: theory.statistic(Market(), None, n_agents=3), TypeError, "statistic"),
        (
            lambda: theory.statistic(MODELS["asymmetric"], "mean_state_0", n_agents=math.inf),
            ValueError,
            "symm",
        ),
        (lambda: quantile(Market(), 0.5, 10**9), ValueError, "n_agents"),
        (lambda: quantile(Market(), 1.0, 10), ValueError, "u must"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
