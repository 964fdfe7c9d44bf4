"""The theory of a RateModel, against published values, tuned routes and plain dense algebra."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special, stats

from herdabm import Kirman, Market, RateModel, theory
from herdabm.models import dynamics_of, keywords
from herdabm.theory import OutOfReachError, UndefinedError, _krylov
from herdabm.theory._generator import links_of
from herdabm.theory._sparse import System
from tests.formulas import example

VOTER = RateModel(
    {"down -> up": "a + (up / N)**2", "up -> down": "a + (down / N)**2"},
    {"a": 0.1},
    quantities={"m": "abs(up - down) / N"},
)
CYCLE = RateModel(
    {"a -> b": "0.1 + 9 * b / N", "b -> c": "0.2 + 8 * c / N", "c -> a": "0.1 + 7 * a / N"},
    quantities={"lead": "(b - c) / N"},
)
MARKET_2015 = example("market_2015")


def changed(model, **parts):
    return RateModel(**keywords(model) | parts)


def disguised(model):
    """The same rates, written so that the first count is not seen to be a chain."""
    key, other = (
        next(key for key in model.rates if key.startswith(model.states[0])),
        model.states[1],
    )
    hidden = f"({model.rates[key]}) * (abs({other} + 1) / ({other} + 1))"
    result = changed(model, rates={**model.rates, key: hidden})
    assert dynamics_of(result).birth_death() is None
    return result


def split_voter():
    """The voter model with two kinds of "up", which nothing in the count of "down" can tell."""
    down, up = "0.1 + (down / N)**2", "(0.1 + ((one + two) / N)**2) / 2"
    rates = {"down -> one": up, "down -> two": up, "one -> down": down, "two -> down": down}
    return disguised(RateModel(rates | {"one -> two": "3", "two -> one": "1"}))


@pytest.mark.parametrize(
    ("n", "variance", "time"),
    [
        (20, 0.1325989, 46.70601),
        (100, 0.1460877, 21544.7),
        (500, 0.1493169, 4.14399e17),
        (1000, 0.1496627, 1.73478e34),
    ],
)
def test_the_nonlinear_voter(n, variance, time):
    assert theory.statistic(VOTER, "var_up", n_agents=n) == pytest.approx(variance, abs=6e-8)
    law = theory.first_passage(VOTER, n_agents=n, start=n // 10, high=n // 2)
    assert law.mean == pytest.approx(time, rel=3e-6)


@pytest.mark.parametrize(("n", "a"), [(20, 0.2725), (100, 0.2549)])
def test_where_the_voter_gets_its_central_peak(n, a):
    for shift in -1e-4, 1e-4:
        pmf = theory.stationary(VOTER.replace(a=a + shift), n_agents=n)
        assert (pmf[n // 2] > pmf[n // 2 + 1]) == (shift > 0)


def test_herding_between_extensive_and_not_is_beta_binomial():
    model = RateModel({"a -> b": "0.3 + 2 * b / N**0.5", "b -> a": "0.3 + 2 * a / N**0.5"})
    law = stats.betabinom(400, 3, 3).pmf(np.arange(401))
    assert_allclose(theory.stationary(model, n_agents=400), law, rtol=1e-10)


@pytest.mark.parametrize(
    ("z", "tail"), [(0, 0.0384502), (1, 0.00919280), (2, 0.00188678), (5, 1.25280e-5)]
)
def test_committed_fundamentalists(z, tail):
    base = RateModel.from_model(Market())
    model = changed(
        base,
        rates={
            k: v.replace("+ fundamentalist", f"+ fundamentalist + {z}")
            for k, v in base.rates.items()
        },
        quantities={
            **base.quantities,
            "x": base.quantities["x"].replace("(fundamentalist,", f"(fundamentalist + {z},"),
            "wild": "1 if x > 5 else 0",
        },
    )
    assert dynamics_of(model).birth_death() is not None
    assert theory.statistic(model, "mean_wild", n_agents=100) == pytest.approx(tail, rel=5e-6)


def test_the_2015_market():
    assert dynamics_of(MARKET_2015).birth_death() is None
    means = theory.statistic(MARKET_2015, "mean_fundamentalist", n_agents=[10, 30])
    assert_allclose(means, [0.125925, 0.184305], atol=6e-7)
    for n, mean, first in (10, 20.38446, 0.290335), (30, 29.91285, 0.179807):
        law = theory.return_intervals(MARKET_2015, 2, n_agents=n)
        assert_allclose([law.mean, law.pmf(1)], [mean, first], rtol=3e-6)


def exact_correlation_time(n, of_count):
    """The voter's, by sums in 80 digits."""
    with mpmath.workdps(80):
        up = [(n - k) * (mpmath.mpf("0.1") + mpmath.mpf(k) ** 2 / n**2) for k in range(n + 1)]
        pmf = np.cumprod([1, *(up[k] / up[n - k - 1] for k in range(n))])
        pmf, values = pmf / pmf.sum(), np.array([mpmath.mpf(of_count(k)) for k in range(n + 1)])
        values -= pmf @ values
        return float(sum(np.cumsum(pmf * values)[:-1] ** 2 / (pmf * up)[:-1]) / (pmf @ values**2))


@pytest.mark.parametrize("n", [1000, 1001])
def test_bistable_correlation_times_keep_their_digits(n):
    slow, fast = (theory.statistic(VOTER, f"correlation_time_{s}", n_agents=n) for s in ("up", "m"))
    assert slow == pytest.approx(exact_correlation_time(n, lambda k: k), rel=1e-10)
    assert fast == pytest.approx(exact_correlation_time(n, lambda k: abs(2 * k - n)), rel=1e-10)
    assert theory.autocorrelation(VOTER, slow, n_agents=n) == pytest.approx(0.36736, abs=1e-3)


def test_a_correlation_time_that_rounding_would_decide_is_refused():
    model = changed(
        VOTER, quantities={"m": "abs(up - down) / N + (1e-9 if 2 * up == N + 2 else 0)"}
    )
    with pytest.raises(OutOfReachError, match="rounding"):
        theory.statistic(model, "correlation_time_m", n_agents=1000)


def test_three_states_keep_the_digits_of_a_bistable_chain():
    model, chain, n = split_voter(), VOTER.replace(a=1e-4), 60
    rates = {key: rate.replace("0.1", "1e-4") for key, rate in model.rates.items()}
    model = changed(model, rates=rates)

    def both(function, *args, rtol=1e-9, **options):
        found, wanted = (function(m, *args, n_agents=n, **options) for m in (model, chain))
        assert_allclose(found, wanted, rtol=rtol)

    wanted = theory.first_passage(chain, n_agents=n, start=0, high=50)
    found = theory.first_passage(model, n_agents=n, start=[0, 30, 30], high=50)
    assert wanted.mean > 1e18
    assert_allclose([found.mean, found.std], [wanted.mean, wanted.std], rtol=1e-11)
    t = wanted.mean * np.array([0.05, 1, 30])
    assert_allclose(found.survival(t), wanted.survival(t), rtol=1e-9)
    assert_allclose(found.density(t), wanted.density(t), rtol=1e-9)
    both(theory.stationary)
    both(theory.spectrum, [0, *np.geomspace(1e-25, 1e7, 33)])
    both(theory.statistic, "correlation_time_down")
    both(theory.autocorrelation, t[:2])
    both(theory.burst_durations, [0, 0.1, 1, *t], level=0.5)


@pytest.mark.parametrize("hide", [False, True])
def test_a_market_written_as_formulas(hide):
    market, n = Market(H=20, ticks_per_day=6, h=1e-7), 12
    model = RateModel.from_model(market)
    model = disguised(model) if hide else model
    assert (dynamics_of(model).birth_death() is None) == hide

    def both(function, *args, rtol=1e-9, read=lambda result: result, **options):
        found, wanted = (read(function(m, *args, n_agents=n, **options)) for m in (model, market))
        assert_allclose(found, wanted, rtol=rtol, atol=1e-14)

    both(theory.generator, read=lambda result: result[0].toarray())
    both(theory.stationary)
    both(theory.transient, [0.1, 30], initial=[2, 9, 1], read=lambda result: result[0])
    for name in "mean_n_f", "var_n_f", "mean_x", "var_x", "var_mood":
        both(theory.statistic, name)
    times = [theory.statistic(model, f"correlation_time_{s}", n_agents=n) for s in ("mood", "x")]
    of_x = (
        theory.spectrum(market, 0, n_agents=n) / 4 / theory.statistic(market, "var_x", n_agents=n)
    )
    assert_allclose(times, [theory.statistic(market, "mood_correlation_time", n_agents=n), of_x])

    def passage(law):
        return [law.mean, law.std, law.p_high, *law.survival([0, 1, 50]), *law.density([0, 1, 50])]

    both(theory.first_passage, start=[2, 9, 1], low=1, high=7, read=passage)
    for above in True, False:
        options = {"durations": [0.2, 0.5, 5, 40], "n_agents": n, "min_duration": 0.5}
        found = theory.burst_durations(model, level=0.3, above=not above, **options)
        wanted = theory.burst_durations(market, level=7 / 3, above=above, **options)
        assert_allclose(found, wanted, rtol=1e-8, atol=1e-12)

    def intervals(law):
        return [law.mean, law.after_short, law.after_long, *law.pmf([1, 5, 30])]

    for window, rtol in (1, 1e-4), (6, 1e-3):
        both(theory.return_intervals, 2, window=window, read=intervals, rtol=rtol)
        both(theory.return_density, [0, 1, 6], window=window, rtol=rtol)
    both(theory.return_spectrum, [0, 0.01, 1.5], rtol=1e-4)
    both(theory.statistic, "tail_r5", rtol=1e-4)


@pytest.mark.parametrize("h", [0.7, [[0, 1, 2], [0.5, 0, 1], [3, 1, 0]]])
def test_a_kirman_model_written_as_formulas(h):
    kirman = Kirman([[0, 1, 2], [0.3, 0, 1], [2, 0.5, 0]], h)
    for function, argument in (
        (theory.spectrum, [0, 0.3, 100]),
        (theory.autocorrelation, [0, 0.1, 1]),
        (theory.statistic, "correlation_time_state_1"),
        (theory.statistic, "var_state_2"),
    ):
        found = function(RateModel.from_model(kirman), argument, n_agents=9)
        assert_allclose(found, function(kirman, argument, n_agents=9), rtol=1e-10)


def test_a_chain_that_circulates_against_dense_algebra():
    matrix, states = theory.generator(CYCLE, n_agents=14)
    dense, t = matrix.toarray(), np.array([1e-9, 0.02, 0.7, 3, 11])
    pmf = linalg.null_space(dense.T)[:, 0]
    pmf /= pmf.sum()
    start = 1.0 * (states == [5, 8, 1]).all(axis=1)
    found = _krylov.evolve(System(links_of(matrix), states), 0.0, start, t, transpose=True)
    assert_allclose(found, [start @ linalg.expm(dense * s) for s in t], atol=1e-10)

    inside = (states[:, 0] > 1) & (states[:, 0] < 12)
    law = pickle.loads(
        pickle.dumps(
            theory.first_passage(CYCLE, n_agents=14, start={"b": 8, "a": 5, "c": 1}, low=1, high=12)
        )
    )
    block = dense[np.ix_(inside, inside)]
    assert law.mean == pytest.approx(start[inside] @ np.linalg.inv(-block).sum(axis=1))
    assert_allclose(law.survival(t), [(start[inside] @ linalg.expm(block * s)).sum() for s in t])

    inside = states[:, 0] > 7
    block, entry = dense[np.ix_(inside, inside)], pmf[~inside] @ dense[np.ix_(~inside, inside)]
    wanted = [-(entry @ linalg.expm(block * s) @ block).sum() / entry.sum() for s in t]
    assert_allclose(theory.burst_durations(CYCLE, t, level=0.5, n_agents=14), wanted, rtol=1e-8)

    values = states[:, 0] / 14 - pmf @ states[:, 0] / 14
    wanted = 4 * (pmf * values) @ np.linalg.solve(2j * np.pi * np.eye(pmf.size) - dense, values)
    assert theory.spectrum(CYCLE, 1, n_agents=14) == pytest.approx(wanted.real, rel=1e-10)


def test_a_stiff_transient_beyond_dense_matrices():
    laws, states = theory.transient(Market(), 30, n_agents=100, initial=[10, 90, 0])
    up, down = (np.diag(r, k) for r, k in zip(chain_rates(Market(), 100), (1, -1), strict=True))
    wanted = linalg.expm(30 * (up + down - np.diag((up + down).sum(axis=1))))[10]
    assert_allclose(np.bincount(states[:, 0], laws), wanted, atol=1e-10)


def test_a_narrow_law_along_a_long_chain():
    n, t = 20_001, np.array([[0], [1e5], [0.3]])
    model = RateModel({"a -> b": "0.01", "b -> a": "2"})
    laws, states = theory.transient(model, t[:, 0], n_agents=n, initial=[n, 0])
    assert_allclose(
        laws, stats.binom.pmf(states[:, 0], n, (200 + np.exp(-2.01 * t)) / 201), atol=1e-11
    )


def chain_rates(market, n):
    up, down = theory._chain.market_chain(market, n).rates()
    return up[:-1], down[1:]


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1 + sin(7 * t)", 3 + (1 - math.cos(21)) / 7),
        ("2**30 if 1 <= t < 1 + 2**-30 else 0", 1),
        ("1e5 * exp(-((t - 1.234) / 1e-5)**2)", math.sqrt(math.pi)),
        ("1e-6 / (1e-12 + (t - 0.7)**2)", math.atan(2.3e6) + math.atan(0.7e6)),
        ("1e5 * max(0, 1 - 1e5 * abs(t - 2.2))", 1),
        ("1e3 * sin(t)**2000000", 1e3 * special.beta(0.5, 1e6 + 0.5)),
        ("1e5 * (tanh(1e6 * (t - 1)) - tanh(1e6 * (t - 1.00001))) / 2", 1),
        ("1 if sin(10 * pi * t) > 0 else 0", 1.5),
        ("sqrt(t) / 3", 2 / 3 * math.sqrt(3)),
        ("0 if t < 2 else log(t - 1)", 2 * math.log(2) - 1),
    ],
)
def test_no_pulse_is_missed(rate, integral):
    laws, _ = theory.transient(RateModel({"a -> b": rate}), [3, 0], n_agents=6, initial=[6, 0])
    assert_allclose(laws[0], stats.binom.pmf(np.arange(7), 6, math.exp(-integral)), atol=1e-8)
    assert laws[1, 6] == 1


@pytest.mark.parametrize("speed", [1, 1e5])
def test_a_driven_model_has_the_mean_of_its_rate_equation(speed):
    model = RateModel({"a -> b": f"{speed} * (1 + sin(t) + b)", "b -> a": f"{speed} * (1 + a)"})
    laws, states = theory.transient(model, 2, n_agents=10, initial=[10, 0])
    wanted = integrate.solve_ivp(
        lambda t, a: speed * (10 - a - (1 + math.sin(t)) * a),
        (0, 2),
        [10],
        "LSODA",
        rtol=1e-12,
        atol=1e-12,
    )
    assert laws @ states[:, 0] == pytest.approx(wanted.y[0, -1], abs=1e-8)


def test_what_depends_on_time_is_refused():
    driven = RateModel({"a -> b": "1 + t", "b -> a": "1"}, volatility="1")
    for call in (
        lambda: theory.stationary(driven, n_agents=4),
        lambda: theory.spectrum(driven, 1, n_agents=4),
        lambda: theory.autocorrelation(driven, 1, n_agents=4),
        lambda: theory.burst_durations(driven, 1, level=0.5, n_agents=4),
        lambda: theory.statistic(driven, "tail_r5", n_agents=4),
        lambda: theory.statistic(changed(VOTER, quantities={"m": "t"}), "mean_m", n_agents=4),
        lambda: theory.return_density(changed(VOTER, volatility="t"), 1, n_agents=4),
    ):
        with pytest.raises(UndefinedError, match="time t"):
            call()
    with pytest.raises(OutOfReachError, match="time t"):
        theory.first_passage(driven, n_agents=4, start=1, high=3)
    with pytest.raises(TypeError, match="give t"):
        theory.generator(driven, n_agents=1)
    assert theory.generator(driven, n_agents=1, t=2)[0][1, 0] == 3
    for rate in "-1 if 1 < t < 1 + 1e-9 else 1", "sqrt(1 - t)":
        with pytest.raises(ValueError, match=r"'a -> b' is .* t=1"):
            theory.transient(RateModel({"a -> b": rate}), 2, n_agents=2, initial=[2, 0])


def test_a_rate_may_be_bad_where_a_passage_never_goes():
    def passage(rate, **barriers):
        model = RateModel({"a -> b": "1", "b -> a": rate})
        return theory.first_passage(model, n_agents=20, start=5, **barriers)

    for barriers in {"low": 2}, {"low": 2, "high": 9}:
        assert passage("1 - a / 8", **barriers).mean == pytest.approx(
            passage("max(1 - a / 8, 0)", **barriers).mean
        )
    with pytest.raises(ValueError, match="a=9, b=11"):
        passage("1 - a / 8.5", low=2)


def test_a_passage_that_may_be_trapped():
    model = RateModel({"a -> b": "1", "b -> a": "b", "a -> c": "1"})
    law = theory.first_passage(model, n_agents=2, start=[1, 1, 0], high=2)
    # Of three equally likely moves one ends it, one is a trap, and one comes back.
    assert (law.mean, law.p_high) == (math.inf, pytest.approx(0.5))
    assert law.survival(1e3) == pytest.approx(0.5)


def test_a_sum_of_rates_does_not_hide_a_bad_one():
    model = RateModel({"a -> b": "b - 1", "a -> c": "c + 2", "b -> a": "1", "c -> a": "1"})
    with pytest.raises(ValueError, match="'a -> b' is -1"):
        theory.stationary(model, n_agents=10)


@pytest.mark.parametrize("window", [1, 4])
def test_a_volatility_and_a_pattern_that_can_be_zero(window):
    # So slow a model keeps its volatility through a window, and two ticks of four have no return.
    slow = {key: f"1e-5 * ({rate})" for key, rate in VOTER.rates.items()}
    model = changed(
        VOTER, rates=slow, volatility="m", daily_pattern="1 if phase < 0.5 else 0", ticks_per_day=4
    )
    pmf, m = theory.stationary(model, n_agents=6), abs(np.arange(7) / 3 - 1)
    share = 0.5 if window == 1 else 1
    scales = m[m > 0] / math.sqrt(share * pmf @ m**2)
    chance = share * pmf[m > 0] @ (2 * stats.norm.sf(2 / scales))
    law = theory.return_intervals(model, 2, n_agents=6, window=window)
    assert law.mean == pytest.approx(1 / chance, rel=1e-4)
    density = theory.return_density(model, 0.5, n_agents=6, window=window)
    assert density == pytest.approx(
        2 * share * pmf[m > 0] @ stats.norm.pdf(0.5, 0, scales), rel=1e-4
    )
    with pytest.raises(OutOfReachError, match="can be 0"):
        theory.return_density(model, 0, n_agents=6, window=window)


def test_returns_that_are_refused():
    with pytest.raises(UndefinedError, match="every return is 0"):
        theory.return_density(changed(VOTER, volatility="0"), 1, n_agents=5)
    with pytest.raises(OutOfReachError, match="distinct configurations"):
        theory.return_intervals(MARKET_2015, 2, n_agents=80)
    with pytest.raises(OutOfReachError, match="to relax"):
        theory.return_spectrum(changed(VOTER, volatility="1 + up / N"), 0, n_agents=400)


def test_statistic_takes_an_array_of_sizes():
    found = theory.statistic(Market(), "mean_x", n_agents=[[10, math.inf]])
    assert found.tolist() == [
        [theory.statistic(Market(), "mean_x", n_agents=n) for n in (10, math.inf)]
    ]
    with pytest.raises(ValueError, match=r"n_agents.*2\.5"):
        theory.statistic(VOTER, "mean_m", n_agents=[10, 2.5])
