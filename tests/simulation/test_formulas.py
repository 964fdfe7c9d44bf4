"""The kernels for rates that are formulas, against the master equation and closed forms."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import herdabm as hb
from herdabm.mesa_model import HerdingModel
from herdabm.models import dynamics_of
from herdabm.simulation import _methods
from herdabm.simulation._formulas import Code
from tests.formulas import FORMULAS, example
from tests.laws import ALPHA, assert_mean, fit, master_equation, transitions_fit

VOTER = example("nonlinear_voter")
CYCLE = hb.RateModel(
    {f"s{i} -> s{(i + 1) % 4}": f"0.{i + 1} + (s{(i + 1) % 4} / N)**1.5" for i in range(4)}
    | {"s0 -> s2": "1 / s0", "s3 -> s1": "N - s0 - s1 - s2 - 1"}
)
DENSE = hb.RateModel.from_model(hb.Kirman(np.arange(49).reshape(7, 7) % 5 / 8, 0.3))


def timed(model):
    """The same rates, but for the kernel they depend on t."""
    rates = {switch: f"({rate}) * (1 + 0 * t)" for switch, rate in model.rates.items()}
    return hb.RateModel(rates, model.parameters, quantities=model.quantities, states=model.states)


# model, agents, dt, kernel
CASES = {
    "voter": (VOTER, 40, 0.3, "TwoStates"),
    "market": (example("market_2015").replace(H=3, h=1), 6, 0.01, "Cached"),
    "cycle": (CYCLE, 5, 0.3, "Cached"),
    "many switches": (DENSE, 3, 0.1, "Thinning"),
    "thinned voter": (timed(VOTER), 40, 0.3, "Thinning"),
    "thinned cycle": (timed(CYCLE), 5, 0.3, "Thinning"),
    "Kirman, unequal h": (hb.Kirman([[0, 1], [2, 0]], [[0, 1], [0.7, 0]]), 20, 0.02, "TwoStates"),
}


@pytest.mark.parametrize("case", CASES)
def test_transitions(case):
    model, n, dt, kernel = CASES[case]
    run = hb.simulate(model, n_agents=n, duration=150_000 * dt, dt=dt, rng=3)
    assert type(_methods.kernel_after(run)).__name__ == kernel
    assert transitions_fit(model, run.counts, dt) > ALPHA


def test_a_wrong_rate_would_be_seen():
    run = hb.simulate(VOTER.replace(a=0.105), n_agents=40, duration=45_000, dt=0.3, rng=3)
    assert transitions_fit(VOTER, run.counts, 0.3) < ALPHA


def test_periodic_rates_against_the_master_equation():
    rates = {"a -> b": "(0.2 + (b / N)**2) * (1 + sin(2 * pi * t))", "b -> c": "1", "c -> a": "c"}
    model, n = hb.RateModel(rates | {"b -> a": "3 * cos(pi * t)**4"}), 4
    size = len(index := master_equation(model, n)[1])

    def change(t, law):
        return (law.reshape(size, size) @ master_equation(model, n, t)[0]).ravel()

    law = integrate.solve_ivp(change, (0, 1), np.eye(size).ravel(), rtol=1e-6, atol=1e-8).y[:, -1]
    path = [
        index[tuple(row)]
        for row in hb.simulate(model, n_agents=n, duration=6e4, dt=1, rng=1).counts
    ]
    observed = np.zeros((size, size))
    np.add.at(observed, (path[:-1], path[1:]), 1)
    assert fit(observed, law.reshape(size, size)) > ALPHA


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1e9 if 5.0003 < t < 5.0003 + 1e-9 else 0", 1),
        ("1e6 * exp(-((t - 7.7) / 1e-6)**2)", math.sqrt(math.pi)),
        ("max(t - 9, 0)", 0.5),
        ("(t * t - 2 * t + 1.00001) / 300", 730 / 900),
        ("0.1 / sqrt(t) if t > 0 else 0", 0.2 * math.sqrt(10)),
    ],
)
def test_no_pulse_and_no_late_start_is_missed(rate, integral):
    n = 100_000
    run = hb.simulate(
        hb.RateModel({"a -> b": rate}), n_agents=n, initial=[n, 0], duration=10, dt=10, rng=1
    )
    assert stats.binomtest(int(run.counts[-1, 0]), n, math.exp(-integral)).pvalue > ALPHA


@pytest.mark.parametrize("n_states", [2, 3, 64])
@pytest.mark.parametrize("factor", ["1", "2 * t / 4e-4"])
def test_a_billion_agents_in_fixed_memory(n_states, factor):
    rates = {
        f"s0 -> s{i}": f"{factor} * N * s0 / (N * s0) / {n_states - 1}" for i in range(1, n_states)
    }
    start = [10**9] + [0] * (n_states - 1)
    model = hb.RateModel(rates)
    tracemalloc.start()
    run = hb.simulate(model, n_agents=10**9, initial=start, duration=4e-4, dt=4e-4, rng=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6 and run.n_events == run.counts[-1, 1:].sum()
    assert stats.binomtest(run.n_events, 10**9, -math.expm1(-4e-4)).pvalue > ALPHA


def test_a_walk_that_outgrows_its_table_and_returns():
    # Independent agents: each is in b at time t with the chance of a two-state chain.
    model, n = hb.RateModel({"a -> b": "2", "b -> a": "1"}), 300_000
    there = hb.simulate(model, n_agents=n, initial=[n, 0], duration=1, dt=1, rng=1)
    back = hb.simulate(model, n_agents=n, initial=[0, n], duration=1, dt=1, rng=1)
    for run, chance in (there, 2 / 3 * (1 - math.exp(-3))), (back, (2 + math.exp(-3)) / 3):
        assert stats.binomtest(int(run.counts[-1, 1]), n, chance).pvalue > ALPHA


@pytest.mark.parametrize("model", [VOTER, timed(VOTER)])
def test_the_time_of_a_stop(model):
    options = {"n_agents": 20, "initial": [2, 18], "duration": 1e5, "dt": 1e3}
    times = [
        hb.simulate(model, until={0: (None, 10)}, rng=s, **options).stop_time for s in range(600)
    ]
    assert_mean(times, 46.70601)


@pytest.mark.parametrize("extra", [{}, {"b -> c": "0"}, {"b -> c": "0 * t"}])
@pytest.mark.parametrize(
    ("rate", "value"), [("a - 3.5", "-0.5"), ("sqrt(a - 3.5)", "nan"), ("1 / (a - 3)", "inf")]
)
def test_a_bad_rate_is_an_error_once_it_is_reached(rate, value, extra):
    model = hb.RateModel({"a -> b": rate} | extra)
    options = {"n_agents": 9, "initial": [9, 0, 0][: len(model.states)], "duration": 1e3, "rng": 1}
    with pytest.raises(ValueError, match=rf"'a -> b' is {value} at a=3, b=6.* and time t=\d"):
        hb.simulate(model, **options)
    stopped = hb.simulate(model, until={"a": (3, None)}, **options)
    assert stopped.stop_counts[0] == 3
    with pytest.raises(ValueError, match=f"time t={stopped.stop_time:.12g}"):
        hb.resume(stopped, duration=5)


@pytest.mark.parametrize("extra", [{}, {"b -> c": "0"}, {"b -> c": "0 * t"}])
def test_a_rate_does_not_matter_where_its_source_is_empty(extra):
    run = hb.simulate(hb.RateModel({"a -> b": "log(a) + 1 / a"} | extra), n_agents=9, duration=1e3)
    assert run.counts[-1, 0] == 0


@pytest.mark.parametrize(
    ("rate", "time"),
    [
        ("0.3 - t", r"0\.3:"),
        ("-1 if 2 < t < 2 + 1e-9 else 1", "2:"),
        ("t * t - 2 * t + 0.9999", r"0\.99:"),
        ("sqrt(4 - t)", "4:"),
        ("1 / (5 - t)", "5:"),
    ],
)
def test_a_rate_that_turns_bad_is_met_at_that_time(rate, time):
    model = hb.RateModel({"a -> b": rate, "b -> a": rate})
    with pytest.raises(ValueError, match=f"time t={time}"):
        hb.simulate(model, n_agents=1, duration=10, dt=10, rng=1)


def test_a_run_may_end_just_as_its_rate_does():
    model = hb.RateModel({"a -> b": "0.3 - t", "b -> a": "1"})
    assert len(hb.simulate(model, n_agents=100, duration=0.3, dt=0.1, rng=1).time) == 4


def test_the_clock_of_the_rates_goes_on_after_a_stop_and_a_change():
    model = hb.RateModel({"a -> b": "k if t > 5 else 0"}, {"k": 1})
    first = hb.simulate(model, n_agents=50, initial=[50, 0], duration=3, dt=1, rng=1)
    second = hb.resume(first, duration=9, model=model.replace(k=1e6), until={"b": (None, 1)})
    assert 5 < second.stop_time < 5.001
    assert hb.resume(second, duration=1, initial=[50, 0]).counts[-1].tolist() == [0, 50]


def test_a_change_that_leaves_the_rates_alone_leaves_the_path():
    model = hb.RateModel(VOTER.rates, VOTER.parameters | {"v": 1}, volatility="v")
    run = hb.simulate(model, n_agents=50, duration=1, rng=1)
    same, louder = hb.resume(run, duration=1), hb.resume(run, duration=1, model=model.replace(v=2))
    np.testing.assert_array_equal(same.counts, louder.counts)
    np.testing.assert_array_equal(2 * hb.returns(same), hb.returns(louder))


def test_the_general_market_has_the_series_and_returns_of_the_tuned_one():
    market = hb.Market(a0=2, r0=3, ticks_per_day=20)
    tuned = hb.simulate(market, n_agents=8, duration=500, rng=1)
    general = hb.trajectory.revised(tuned, model=hb.RateModel.from_model(market))
    table = general.to_pandas().rename(columns={"x": "chartist_ratio"})
    np.testing.assert_allclose(table[tuned.to_pandas().columns], tuned.to_pandas())
    np.testing.assert_array_equal(general.to_xarray().mood, table.mood)
    for options in {}, {"window": 20}, {"seasonality": False}:
        np.testing.assert_allclose(
            hb.returns(general, **options), hb.returns(tuned, **options), 1e-9
        )
    with pytest.raises(ValueError, match="mood=False"):
        hb.returns(general, mood=False)


def test_a_volatility_may_depend_on_the_time_and_must_not_be_negative():
    def ticks(volatility):
        model = hb.RateModel({"a -> b": "1"}, volatility=volatility, ticks_per_day=4)
        first = hb.simulate(model, n_agents=2, duration=1, dt=1 / 8, rng=1)
        return hb.returns(hb.resume(first, duration=1))

    np.testing.assert_allclose(ticks("t") / ticks("1"), [1, 1.25, 1.5, 1.75])
    with pytest.raises(ValueError, match=r"volatility is -0.25 at a=\d, b=\d and time t=1.75"):
        ticks("1.5 - t")


def test_what_needs_more_structure_refuses_a_rate_model():
    with pytest.raises(TypeError, match=r"RateModel.*simulate"):
        hb.simulate_agents(VOTER, n_agents=5, duration=1)
    with pytest.raises(TypeError, match=r"RateModel.*simulate"):
        HerdingModel(model=VOTER)
    with pytest.raises(ValueError, match="method='gillespie'"):
        hb.simulate(VOTER, n_agents=5, duration=1, method="lineage")
    with pytest.raises(TypeError, match="volatility"):
        hb.returns(hb.simulate(VOTER, n_agents=5, duration=1))


@settings(max_examples=200)
@given(FORMULAS, st.integers(0, 2**32))
@pytest.mark.filterwarnings("ignore:no formula uses")
def test_the_interpreter_agrees_with_numpy_and_stays_within_its_bounds(formula, seed):
    try:
        dynamics = dynamics_of(hb.RateModel({"up -> down": formula}, {"a": -1.5}))
    except ValueError:
        assume(False)
    code, rng = Code(dynamics.program, [dynamics.rates[0, 1]], 2, 7), np.random.default_rng(seed)
    low = rng.integers(0, 4, 3) * [1, 1, 0.5]
    high = low + rng.integers(0, 4, 3)
    ((least, most, may_be_nan),) = code.bounds_over(low, high)
    for point in low, high, *rng.uniform(low, high, (10, 3)):
        (value,) = code.values_at(point)
        assert may_be_nan if math.isnan(value) else least <= value <= most
    if "sin" not in formula and "cos" not in formula:  # which magnify the last bit of a huge number
        expected = dynamics.program.evaluate(dynamics.rates[0, 1], low[:2], t=low[2], N=7)
        assert code.values_at(low)[0] == pytest.approx(expected, 1e-9, 1e-12, nan_ok=True)
