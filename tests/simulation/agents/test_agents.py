"""simulate_agents: graphs, the event log, resuming, and bad input."""

import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import herdabm as hb
from herdabm._core import checks, driver
from herdabm.simulation import _methods, checked_state
from herdabm.trajectory import event_log, revised
from tests.laws import assert_mean
from tests.records import saved, with_saved

VOTER = hb.Kirman([[0, 0.1], [0.1, 0]], 1, states=["no", "yes"])
SILENT = hb.Kirman(np.zeros((2, 2)), 1)
# Mostly at consensus, with brief invasions, so that the kernel keeps changing its method.
BURSTS = hb.Kirman([[0, 0.002, 0], [0.05, 0, 0.5], [0.05, 0.5, 0]], 1)


def weighted_graph():
    graph = nx.barabasi_albert_graph(30, 2, seed=1).to_directed()
    rng = np.random.default_rng(1)
    nx.set_edge_attributes(graph, {edge: rng.random() for edge in graph.edges}, "weight")
    return graph


WEIGHTS = np.linspace(0, 2, 30)
CASES = {
    "market": (hb.Market(ticks_per_day=1), {"n_agents": 30}),
    "market on a graph": (hb.Market(ticks_per_day=1), {"graph": weighted_graph()}),
    "bursts on a graph": (BURSTS, {"graph": weighted_graph(), "independence": WEIGHTS}),
    "bursts in a crowd": (BURSTS, {"n_agents": 30, "susceptibility": WEIGHTS / 10}),
}


def run_case(case, duration=300, dt=1):
    model, options = CASES[case]
    return hb.simulate_agents(model, duration=duration, dt=dt, record_events=True, rng=1, **options)


def assert_replays(run):
    events, states = run.events, run.initial_states
    assert len(events) == run.n_events
    assert events.time.is_monotonic_increasing
    for agent, source, target in zip(events.agent, events.source, events.target, strict=True):
        assert states[agent] == source != target
        states[agent] = target
    np.testing.assert_array_equal(states, run.final_states)
    one = np.eye(len(run.model.states), dtype=int)
    start = one[run.initial_states].sum(axis=0)
    counts = np.cumsum([start, *(one[events.target] - one[events.source])], axis=0)
    done = np.searchsorted(events.time, run.time, side="right")
    np.testing.assert_array_equal(counts[done], run.counts)


def events_of(graph, **options):
    run = hb.simulate_agents(VOTER, graph=graph, duration=30, record_events=True, rng=1, **options)
    assert run.n_events > 5
    return run.events


def test_defaults_give_a_trajectory_like_any_other():
    run = hb.simulate_agents(hb.Market(), n_agents=50, duration=2)
    assert (run.method, run.n_agents, run.counts.shape) == ("agents", 50, (781, 3))
    assert run.events is None
    assert np.isfinite(hb.returns(run)).all()
    assert len(run.plot().lines) == 3
    again = hb.simulate_agents(hb.Market(), n_agents=50, duration=2, rng=run.seed)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(again)).final_states, run.final_states)
    counted = hb.simulate(hb.Market(), n_agents=50, duration=0, rng=run.seed)
    np.testing.assert_array_equal(counted.counts[0], run.counts[0])
    assert counted.initial_states is counted.final_states is counted.events is None
    for method in (run.residence_times, counted.switches_per_agent):
        with pytest.raises(ValueError, match="record_events=True"):
            method()


@pytest.mark.parametrize("case", CASES)
def test_the_log_replays_to_every_row(case):
    run = run_case(case)
    assert run.n_events > 100
    assert_replays(run)


def test_the_log_replays_when_times_have_few_digits_left():
    start = hb.simulate_agents(VOTER, n_agents=30, duration=0, dt=0.1, record_events=True, rng=1)
    assert_replays(hb.resume(revised(start, first_row=2**50), duration=10))


@pytest.mark.parametrize("case", CASES)
def test_pieces_join_into_the_whole_run(case, tmp_path):
    whole, pieces = run_case(case), [run_case(case, 0)]
    for index in range(60):
        if index % 20 < 2:
            pieces[-1].save(tmp_path / "piece.nc")
            pieces[-1] = hb.load(tmp_path / "piece.nc")
        pieces.append(hb.resume(pieces[-1], duration=5))
    if "bursts" in case:
        assert {saved(piece)["scheduler"][0] for piece in pieces} == {0, 1}
    else:
        joined = np.concatenate([hb.returns(piece) for piece in pieces])
        np.testing.assert_array_equal(joined, hb.returns(whole))
    joined = np.concatenate([whole.counts[:1], *(piece.counts[1:] for piece in pieces)])
    np.testing.assert_array_equal(joined, whole.counts)
    assert pd.concat([piece.events for piece in pieces], ignore_index=True).equals(whole.events)
    np.testing.assert_array_equal(pieces[-1].final_states, whole.final_states)
    assert_replays(pieces[-1])


@pytest.mark.parametrize("case", CASES)
def test_neither_budget_nor_grid_nor_log_changes_the_path(case, monkeypatch):
    whole, (model, options) = run_case(case), CASES[case]
    coarse = hb.simulate_agents(model, duration=300, dt=4, rng=1, **options)
    np.testing.assert_array_equal(coarse.counts, whole.counts[::4])
    monkeypatch.setattr(driver, "BUDGET", 1)
    monkeypatch.setattr(driver, "PATIENCE", -1)
    assert run_case(case).events.equals(whole.events)


def test_a_hub_is_updated_over_many_calls():
    start = hb.simulate_agents(SILENT, graph=nx.star_graph(4000), duration=0, dt=1e9, rng=1)
    arrays = saved(start) | {"scheduler": np.array([1.0, 0.0])}
    kernel = _methods.kernel_after(with_saved(start, arrays))
    kernel.patience, out, calls = 2**53, np.empty((1, 2), np.int64), [0]
    while len(calls) < 9:
        kernel.advance(out, 100)
        calls[-1] += 1
        if kernel.states[0] != (start.initial_states[0] + len(calls) - 1) % 2:
            calls.append(0)
    assert min(calls[:-1]) > 20


@pytest.mark.parametrize("graph", [None, nx.cycle_graph(20)])
def test_consensus_holds_for_ever_at_no_cost(graph):
    options = {"n_agents": 20, "graph": graph, "susceptibility": np.geomspace(1e29, 1e30, 20)}
    run = hb.simulate_agents(SILENT, duration=1e100, rng=1, **options)
    assert run.counts[1:].max(axis=1).min() == 20
    assert saved(run)["pending"][0] == np.inf


def test_a_tiny_rate_survives_beside_a_huge_one():
    # Agent 1 copies the committed agent 0 at once, and must not drown agent 2's rare switches.
    graph = sparse.coo_array(([1e100], ([0], [1])), shape=(3, 3))
    run = hb.simulate_agents(
        VOTER, graph=graph, initial_states=[1, 0, 0], independence=[0, 0, 1e-100], duration=1e105,
        record_events=True, rng=1,
    )  # fmt: skip
    assert list(run.switches_per_agent()[:2]) == [0, 1]
    assert_mean(run.residence_times().query("agent == 2 and not censored").duration / 1e101, 1)


def test_influence_follows_the_arrow():
    graph = nx.DiGraph([(("a", 1), "b"), ("b", 3.5)])
    graph.add_node("alone")
    for form in (graph, nx.to_scipy_sparse_array(graph)):
        run = hb.simulate_agents(
            SILENT, graph=form, initial_states=[1, 0, 0, 0], duration=99, rng=1
        )
        assert list(run.final_states) == [1, 1, 1, 0]


def test_every_form_of_a_graph_gives_one_path():
    graph = nx.Graph([(0, 1, {"weight": 2}), (1, 2), (2, 3, {"weight": np.float32(0.5)})])
    expected, matrix = events_of(graph), nx.to_scipy_sparse_array(graph)
    multi = nx.MultiGraph([(0, 1), (1, 2), (1, 0), (2, 2), (2, 3, {"weight": 0.5})])
    multi.add_edge(0, 3, weight=0)
    forms = [matrix.asformat(name) for name in ("csc", "coo", "lil", "dok", "dia", "bsr")]
    for form in (multi, multi.to_directed(), sparse.csr_matrix(matrix), *forms):
        assert events_of(form).equals(expected)
    assert events_of(matrix != 0).equals(events_of(nx.path_graph(4)))
    assert not events_of(matrix != 0).equals(expected)


def test_committed_agents_never_switch_and_arguments_are_not_kept():
    free, states = np.arange(40)[::2] % 4 > 0, np.array(["yes", "no"] * 10)
    weights = free.astype(float)
    run = hb.simulate_agents(
        VOTER, initial_states=states, independence=free, susceptibility=weights, duration=50,
        record_events=True, rng=1,
    )  # fmt: skip
    weights[:] = 1
    for piece in (run, hb.resume(run, duration=50)):
        np.testing.assert_array_equal(piece.switches_per_agent() > 0, free)
        assert piece.final_states[~free].all()


def test_counts_are_dealt_out_at_random():
    runs = [
        hb.simulate_agents(VOTER, n_agents=5, initial=[3, 2], duration=0, rng=seed)
        for seed in range(200)
    ]
    assert_mean([run.initial_states for run in runs], 0.4)


def test_residence_times():
    model = hb.Kirman([[0, 2], [0.5, 0]], 0)
    first = hb.simulate_agents(model, n_agents=3, duration=5, record_events=True, rng=1)
    run = hb.resume(first, duration=3000)
    stays = run.residence_times()
    np.testing.assert_allclose(stays.groupby("agent").duration.sum(), 3000)
    np.testing.assert_array_equal(stays.groupby("agent").size(), run.switches_per_agent() + 1)
    np.testing.assert_array_equal(stays.groupby("agent").state.last(), run.final_states)
    assert (stays.censored.sum(), stays.start.min()) == (6, 5)
    for state, mean in enumerate([0.5, 2]):
        assert_mean(stays[~stays.censored & (stays.state == state)].duration, mean)


def test_the_log_is_capped(monkeypatch):
    count = run_case("market").n_events
    monkeypatch.setattr(event_log, "MAX_EVENTS", count)
    assert len(run_case("market").events) == count
    monkeypatch.setattr(event_log, "MAX_EVENTS", count - 1)
    with pytest.raises(ValueError, match=f"at most {count - 1:,} events.*resume"):
        run_case("market")


def test_what_cannot_fit_or_end_is_refused(monkeypatch):
    monkeypatch.setattr(driver, "BUDGET", 2**12)
    with pytest.raises(ValueError, match="centuries"):
        hb.simulate_agents(VOTER, n_agents=5, independence=1e100, duration=1)
    monkeypatch.setattr(checks, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(checks, "_available_memory", lambda: 10**5)
    with pytest.raises(ValueError, match=r"a log of .* memory"):
        hb.simulate_agents(VOTER, n_agents=50, duration=1000, record_events=True)
    with pytest.raises(ValueError, match=r"a graph of .* memory"):
        hb.simulate_agents(VOTER, graph=nx.complete_graph(50), duration=1)


def edge(weight):
    return {"graph": nx.MultiGraph([("a", "b", {"weight": weight}), ("a", "b", {"weight": 9})])}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "give n_agents"),
        ({"n_agents": 10**7 + 1}, ValueError, "n_agents.*10,000,000"),
        ({"n_agents": 3, "graph": nx.path_graph(4)}, ValueError, "n_agents is 3, but.*graph is 4"),
        ({"graph": nx.Graph()}, ValueError, "nodes in graph"),
        ({"graph": np.eye(3)}, TypeError, "csr_array"),
        ({"graph": sparse.eye_array(2, 3)}, ValueError, "square"),
        ({"graph": sparse.coo_array((10**12, 10**12))}, ValueError, "nodes in graph"),
        ({"graph": sparse.eye_array(2) * 1j}, TypeError, "real numbers"),
        ({"graph": sparse.csr_array([[0, -1], [0, 0]])}, ValueError, r"edge \(0, 1\).*-1"),
        ({"graph": sparse.csr_array(([1], [7], [0, 1, 1]), (2, 2))}, ValueError, "not a valid"),
        (edge(-1), ValueError, r"edge \('a', 'b'\).*-1"),
        (edge(np.nan), ValueError, "edge.*nan"),
        (edge("2"), TypeError, "edge.*'2'"),
        (edge(1e308), ValueError, "overflow"),
        ({**edge(1e200), "susceptibility": 1e200}, ValueError, "overflow"),
        ({"graph": nx.MultiGraph([(0, 1, {"weight": 1e308})] * 2)}, ValueError, "overflow"),
        ({"n_agents": 2, "independence": [1, -1]}, ValueError, r"independence\[1\]"),
        ({"n_agents": 2, "susceptibility": np.nan}, ValueError, "susceptibility.*nan"),
        ({"n_agents": 2, "susceptibility": [1]}, ValueError, "each of the 2 agents"),
        ({"n_agents": 2, "independence": {0, 1}}, TypeError, "independence"),
        ({"initial_states": [0, 2]}, ValueError, r"initial_states\[1\]"),
        ({"initial_states": [0.5]}, ValueError, r"initial_states\[0\]"),
        ({"initial_states": ["no", "maybe"]}, ValueError, "'no', 'yes', got 'maybe'"),
        ({"initial_states": [[0]]}, ValueError, "one-dimensional"),
        ({"initial_states": "no"}, TypeError, "for each agent"),
        ({"initial_states": []}, ValueError, "length of initial_states"),
        ({"initial_states": [0], "initial": [1, 0]}, ValueError, "not both"),
        ({"n_agents": 2, "record_events": "yes"}, TypeError, "record_events"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        hb.simulate_agents(VOTER, duration=1, **options)


SAVED = {
    *("stream", "pending", "scheduler", "initial_states", "final_states"),
    *("independence", "susceptibility", "graph_offsets", "graph_neighbours", "graph_weights"),
    *("event_time", "event_agent", "event_source", "event_target"),
}


def test_a_file_of_version_1_keeps_its_graph_weights_and_log():
    old = hb.load(Path(__file__).parents[2] / "files" / "v1_market_agents.nc")
    assert saved(old).keys() == SAVED
    assert_replays(old)
    assert_replays(hb.resume(old, duration=1))


def test_a_damaged_record_is_refused(tmp_path):
    run = run_case("bursts on a graph", 20)
    assert saved(run).keys() == SAVED
    for key, values in saved(run).items():
        forms = [values[:-1][:2], values.astype(np.float32), values[None]]
        if key != "stream":
            forms.append(np.full_like(values, -2))
            forms.append(np.full_like(values, np.nan if values.dtype == float else 127))
        for form in forms:
            with pytest.raises(ValueError, match="is missing or invalid"):
                hb.resume(with_saved(run, saved(run) | {key: form}), duration=1)
    outside = np.full_like(saved(run)["graph_neighbours"], 30)
    with_saved(run, saved(run) | {"graph_neighbours": outside}).save(tmp_path / "f")
    with pytest.raises(ValueError, match="graph_neighbours"):
        hb.load(tmp_path / "f")


@pytest.mark.parametrize("direct", [0.0, 1.0])
@pytest.mark.parametrize("graph", [None, nx.path_graph(3)])
def test_a_switch_pending_where_none_is_possible_is_dropped(graph, direct):
    run = hb.simulate_agents(SILENT, n_agents=3, graph=graph, susceptibility=0, duration=1, rng=1)
    arrays = saved(run) | {"pending": np.zeros(1), "scheduler": np.array([direct, 0])}
    assert hb.resume(with_saved(run, arrays), duration=1).n_events == 0


SIZES = st.sampled_from([0, 5e-324, 1e-200, 1e-9, 1, 1, 1, 3, 1e9, 1e200, 1.7e308])


@pytest.mark.filterwarnings("ignore:dt=.* is longer")
@settings(max_examples=120)
@given(st.data(), st.integers(1, 5), st.sampled_from([0, 2, 3, 64]), SIZES)
def test_extremes_give_a_valid_run_or_a_clear_error(data, size, n_states, duration):
    def draw(*shape):
        return np.resize(data.draw(st.lists(SIZES, min_size=1, max_size=7)), shape)

    if n_states:
        model = hb.Kirman(draw(n_states, n_states), draw(n_states, n_states))
    else:
        names = data.draw(st.sets(st.sampled_from(["eps_cf", "eps_fc", "H", "a_tau", "alpha"])))
        model = hb.Market(**{name: data.draw(SIZES) for name in sorted(names)})
    graph = sparse.csr_array(draw(size, size)) if data.draw(st.booleans()) else None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(event_log, "MAX_EVENTS", 2000)
        try:
            run = hb.simulate_agents(
                model, n_agents=size, graph=graph, duration=duration, dt=duration / 4 or 1,
                independence=draw(2 * size)[::2], susceptibility=draw(size), record_events=True,
                initial_states=np.arange(size) % len(model.states), rng=1,
            )  # fmt: skip
        except ValueError as error:
            assert "overflow" in str(error) or "at most 2,000 events" in str(error)
            return
    checked_state(with_saved(run, saved(run)))
    assert_replays(run)
