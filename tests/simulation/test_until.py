"""Runs that stop on a condition."""

import functools
import itertools
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import herdabm as hb
from herdabm._core import driver
from tests.laws import ALPHA, assert_mean, fit, master_equation
from tests.simulation.agents.test_exactness import method  # noqa: F401

MARKET = hb.Market(H=5, h=1e-5, ticks_per_day=8)
TWO = hb.Kirman([[0, 1], [0.5, 0]], 1, states=["no", "yes"])
THREE = hb.Kirman([[0, 1, 2], [0.5, 0, 1], [1, 1, 0]], [[0, 1, 2], [1, 0, 0], [3, 1, 0]])
VOTER = hb.Kirman(np.zeros((2, 2)), 1, states=["no", "yes"])
GILLESPIE = functools.partial(hb.simulate, method="gillespie")
LINEAGE = functools.partial(hb.simulate, method="lineage")
# Each with its model and a start, of 12 agents.
EXACT = {
    "kirman": (GILLESPIE, TWO, [5, 7]),
    "market": (GILLESPIE, MARKET, [5, 3, 4]),
    "lineage": (LINEAGE, MARKET, [5, 3, 4]),
    "agents": (hb.simulate_agents, MARKET, [5, 3, 4]),
}


def assert_passage(times, highs, passage):
    assert stats.kstest(times, lambda t: 1 - passage.survival(t)).pvalue > ALPHA
    assert stats.binomtest(int(np.sum(highs)), len(highs), passage.p_high).pvalue > ALPHA
    assert_mean(times, passage.mean)


@pytest.mark.parametrize("case", EXACT)
def test_stops_follow_the_first_passage_law(case):
    simulator, model, initial = EXACT[case]
    passage = hb.theory.first_passage(model, n_agents=12, start=5, low=2, high=9)
    options = {"n_agents": 12, "initial": initial, "until": {0: (2, 9)}, "dt": passage.mean}
    runs = [simulator(model, duration=1e9, rng=seed, **options) for seed in range(600)]
    ends = np.array([run.stop_counts[0] for run in runs])
    assert set(ends) == {2, 9}
    assert all(run.time[-1] < run.stop_time <= run.time[-1] + run.dt for run in runs)
    assert_passage([run.stop_time for run in runs], ends == 9, passage)


@pytest.mark.parametrize(
    ("simulator", "model", "until"),
    [
        (hb.simulate, MARKET, {"optimist": (0, 5), "pessimist": (None, 4)}),
        (hb.simulate, THREE, {2: (0, None), 1: (None, 4)}),
        (LINEAGE, MARKET, {"fundamentalist": (1, 5)}),
    ],
)
def test_the_whole_state_at_the_stop_follows_the_master_equation(simulator, model, until):
    generator, index = master_equation(model, 7)
    states, inside = np.array(list(index)), np.ones(len(index), bool)
    for state, (low, high) in until.items():
        count = states[:, model.states.index(state) if isinstance(state, str) else state]
        inside &= (count > (-1 if low is None else low)) & (count < (high or 8))
    start = np.eye(len(index))[index[3, 3, 1], inside]
    stays = linalg.solve(-generator[np.ix_(inside, inside)].T, start)
    options = {"n_agents": 7, "initial": [3, 3, 1], "until": until, "duration": 1e3, "dt": 1}
    runs = [simulator(model, rng=seed, **options) for seed in range(600)]
    seen = np.bincount([index[tuple(run.stop_counts)] for run in runs], minlength=len(index))
    assert not seen[inside].any()
    assert fit(seen[~inside], stays @ generator[np.ix_(inside, ~inside)]) > ALPHA
    assert_mean([run.stop_time for run in runs], stays.sum())


def test_consensus_on_a_graph_follows_the_master_equation():
    graph, states = nx.star_graph(3), np.array(list(itertools.product([0, 1], repeat=4)))
    generator, adjacency = np.zeros((16, 16)), nx.to_numpy_array(graph)
    for row, agent in np.ndindex(16, 4):
        generator[row, row ^ (8 >> agent)] = adjacency[agent] @ (states[row] != states[row, agent])
    generator -= np.diag(generator.sum(axis=1))
    options = {"graph": nx.to_scipy_sparse_array(graph), "initial_states": states[9]}
    runs = [
        hb.simulate_agents(VOTER, duration=1e6, until={"yes": (0, 4)}, rng=seed, **options)
        for seed in range(300)
    ]
    assert all(set(run.final_states) == {run.stop_counts.argmax()} for run in runs)
    means = linalg.solve(-generator[1:-1, 1:-1], np.ones(14))
    assert_mean([run.stop_time for run in runs], means[9 - 1])


@pytest.mark.parametrize("graph", [None, nx.cycle_graph(40)])
@pytest.mark.usefixtures("method")
def test_agents_stop_at_the_very_event_and_go_on_from_it(graph):
    options = {"n_agents": 40, "graph": graph, "dt": 0.01, "record_events": True, "rng": 1}
    whole = hb.simulate_agents(TWO, duration=20, **options)
    events = whole.events
    yes = 20 + np.cumsum(events.target - events.source)
    last = int(np.flatnonzero((yes <= 14) | (yes >= 30))[0])
    run = hb.simulate_agents(TWO, duration=20, until={"yes": (14, 30)}, **options)
    assert (run.stop_time, run.stop_counts[1]) == (events.time[last], yes[last])
    assert run.events.equals(events[: last + 1])
    assert np.bincount(run.final_states).tolist() == run.stop_counts.tolist()
    rest = hb.resume(run, duration=20 - run.stop_time)
    assert pd.concat([run.events, rest.events], ignore_index=True).equals(events)
    for piece, span in (run, run.stop_time), (rest, 20 - run.stop_time):
        assert piece.residence_times().duration.sum() == pytest.approx(40 * span)


@pytest.mark.parametrize(
    ("model", "until"),
    [(TWO, {"yes": (40, 110)}), (THREE, {0: (20, 90)}), (MARKET, {"optimist": (20, 90)})],
)
def test_a_stop_depends_on_neither_dt_nor_budget_and_leaves_the_path_alone(
    model, until, monkeypatch
):
    initial = [150 // len(model.states)] * len(model.states)
    simulate = functools.partial(hb.simulate, model, n_agents=150, initial=initial, rng=1)
    run = simulate(duration=10, dt=1e-4, until=until)
    whole = simulate(duration=run.time[-1] + 0.05, dt=1e-4, method="gillespie")
    rest = hb.resume(run, duration=0.05)
    np.testing.assert_array_equal(np.concatenate([run.counts, rest.counts[1:]]), whole.counts)
    assert run.n_events + rest.n_events == whole.n_events
    assert rest.stop_time is rest.stop_counts is whole.stop_time is None
    monkeypatch.setattr(driver, "BUDGET", 7)
    for dt in (1e-3, 10):
        other = simulate(duration=10, dt=dt, until=until)
        assert other.stop_time == pytest.approx(run.stop_time, rel=1e-10)
        assert (other.n_events, *other.stop_counts) == (run.n_events, *run.stop_counts)


@pytest.mark.parametrize("case", EXACT)
@pytest.mark.filterwarnings("ignore:dt=.* is longer")
def test_the_time_after_the_last_row_counts_and_no_more(case):
    simulator, model, initial = EXACT[case]
    simulate = functools.partial(
        simulator, model, n_agents=12, initial=initial, until={0: (2, 9)}, rng=1
    )
    dt = 0.7 * simulate(duration=100, dt=100).stop_time
    stop = simulate(duration=100, dt=dt).stop_time
    found, missed = (simulate(duration=stop * factor, dt=dt) for factor in (1.0001, 0.9999))
    assert (found.stop_time, missed.stop_time, missed.stop_counts) == (stop, None, None)
    assert hb.resume(missed, duration=100, until={0: (2, 9)}).stop_time == stop


@pytest.mark.parametrize("case", EXACT)
@pytest.mark.parametrize("bounds", [(5, 9), (None, 5), (7, math.inf), {"high": 3, "low": None}])
def test_a_start_at_or_beyond_a_bound_stops_at_once(case, bounds):
    simulator, model, initial = EXACT[case]
    run = simulator(model, n_agents=12, initial=initial, duration=9, until={0: bounds})
    assert (run.stop_time, run.counts.tolist(), list(run.stop_counts)) == (0, [initial], initial)
    assert "stopped at 0," in repr(run)
    later = hb.resume(run, duration=100, until={0: (2, 9)})
    again = hb.resume(later, duration=100, until={0: (2, 9)})
    assert again.stop_time == later.stop_time > 0 and not again.n_events
    np.testing.assert_array_equal(again.stop_counts, later.stop_counts)


@pytest.mark.parametrize("simulator", [hb.simulate, hb.simulate_agents])
def test_rows_cost_memory_only_once_they_are_reached(simulator):
    options = {"n_agents": 12, "dt": 1e-5, "rng": 1}
    run = simulator(TWO, duration=1e30, until={"yes": (0, 12)}, **options)
    assert len(run.time) > 4 * 1024 and run.counts.base is None
    np.testing.assert_array_equal(
        run.counts, simulator(TWO, duration=run.time[-1], **options).counts
    )


@pytest.mark.parametrize("simulator", [hb.simulate, hb.simulate_agents])
def test_a_consensus_short_of_the_bound_does_not_fill_the_memory(simulator):
    options = {"n_agents": 12, "initial": [12, 0], "until": {"yes": (None, 12)}, "dt": 1}
    assert simulator(VOTER, duration=5000, **options).stop_time is None
    with pytest.raises(ValueError, match="until is never met"):
        simulator(VOTER, duration=1e15, **options)


def test_a_near_bound_is_not_refused_as_too_far(monkeypatch):
    monkeypatch.setattr(driver, "BUDGET", 100)
    options = {"n_agents": 10**9, "duration": 1e6, "rng": 1}
    half = 10**9 // 2
    assert hb.simulate(TWO, until={0: (half - 500, half + 500)}, **options).stop_time < 1e-10
    with pytest.raises(ValueError, match="centuries"):
        hb.simulate(
            hb.Market(h=1), initial=[half, half // 2, half // 2], until={1: (0, None)}, **options
        )


def test_a_method_must_see_the_crossing():
    options = {"n_agents": 1000, "duration": 0.1, "initial": [500, 250, 250], "rng": 1}
    simulate, moods = functools.partial(hb.simulate, hb.Market(), **options), {1: (240, 260)}
    assert simulate(until={"fundamentalist": (400, 600)}).method == "lineage"
    assert simulate(until=moods).method == "gillespie"
    assert hb.resume(simulate(), duration=1, until=moods).method == "gillespie"
    for call in (
        lambda: simulate(until=moods, method="lineage"),
        lambda: hb.resume(
            hb.resume(simulate(method="lineage"), duration=0), duration=1, until=moods
        ),
    ):
        with pytest.raises(ValueError, match="skips the events that change 'optimist'"):
            call()
    with pytest.raises(ValueError, match="finite population"):
        hb.resume(hb.simulate_sde(hb.Market(), duration=1), duration=1, until={0: (0.1, 0.9)})


@pytest.mark.parametrize(
    ("until", "error", "message"),
    [
        ((2, 9), TypeError, "must map states"),
        ({"maybe": (2, 9)}, ValueError, "'no', 'yes', got 'maybe'"),
        ({"yes": (2, 9), 1: (3, 9)}, ValueError, "twice"),
        ({"yes": 9}, TypeError, "must be a pair"),
        ({"yes": {2, 9}}, TypeError, "must be a pair"),
        ({"yes": (2, [9])}, TypeError, "whole number"),
        ({"yes": (9, 2)}, ValueError, "low below high"),
        ({"yes": (0.1, 0.9)}, ValueError, "a count in until"),
        ({"yes": (2, 13)}, ValueError, "from 0 to 12"),
        ({"yes": (math.nan, 9)}, ValueError, "nan"),
    ],
)
def test_refusals(until, error, message):
    with pytest.raises(error, match=message):
        hb.simulate(TWO, n_agents=12, duration=1, until=until)
