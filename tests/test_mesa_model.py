"""The Mesa model."""

import copy
import dataclasses
import inspect
import pickle
import warnings

import mesa
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import herdabm as hb
from herdabm._core import driver
from herdabm.mesa_model import HerdingModel
from herdabm.trajectory import event_log
from tests.laws import ALPHA, fit
from tests.simulation.agents.test_agents import BURSTS, VOTER, assert_replays
from tests.simulation.agents.test_exactness import MARKET, agent_rates, method  # noqa: F401
from tests.simulation.test_simulation import MARKETS, SIZES, kirmans


def run(model, steps):
    for _ in range(steps):
        model.step()
    return model


def test_defaults_and_the_market_as_keywords():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = run(HerdingModel(), 3)
    assert isinstance(model, mesa.Model) and all(isinstance(a, mesa.Agent) for a in model.agents)
    assert (len(model.agents), model.steps, model.trajectory.model) == (100, 3, hb.Market())
    for state, count in model.counts.items():
        assert len(model.agents.select(lambda agent, state=state: agent.state == state)) == count
    fields = [field.name for field in dataclasses.fields(hb.Market)]
    values = dict(zip(fields, [*range(1, 13), 0.25], strict=True))
    assert HerdingModel(**values).trajectory.model == hb.Market(**values)
    assert set(fields) < set(inspect.signature(HerdingModel).parameters)


@pytest.mark.parametrize("ticks", [1, 39])
def test_it_follows_simulate_agents_and_returns(ticks):
    options = {"n_agents": 60, "susceptibility": np.linspace(0, 3, 60), "rng": 2**80}
    options["initial"] = [20, 20, 20]  # a stationary start can be too quiet to show anything
    model = run(HerdingModel(dt=ticks / 390, a0=2, r0=3, **options), 1170 // ticks)
    whole = hb.simulate_agents(hb.Market(a0=2, r0=3), duration=3, **options)
    table, so_far = model.datacollector.get_model_vars_dataframe(), model.trajectory
    assert so_far.n_events == whole.n_events > 100
    np.testing.assert_array_equal(so_far.counts, whole.counts[::ticks])
    np.testing.assert_array_equal(table[list(hb.Market.states)], so_far.counts)
    np.testing.assert_array_equal(table.log_price, so_far.log_price)
    np.testing.assert_allclose(table.log_return, [0, *hb.returns(whole, window=ticks)], atol=1e-11)
    np.testing.assert_array_equal(
        hb.resume(so_far, duration=1).final_states, hb.resume(whole, duration=1).final_states
    )
    assert model.agents.get("susceptibility") == list(options["susceptibility"])
    assert set(model.agents.get("independence")) == {1}


def test_a_graph_and_a_kirman_model():
    graph = nx.grid_2d_graph(3, 4)
    model = run(HerdingModel(model=VOTER, graph=graph, dt=0.5, rng=np.int64(1)), 20)
    whole = hb.simulate_agents(VOTER, graph=graph, dt=0.5, duration=10, rng=1)
    assert model.agents.get("node") == list(graph)
    assert model.agents.get("state") == [VOTER.states[i] for i in whole.final_states]
    assert list(model.datacollector.model_vars) == ["no", "yes"]
    assert not hasattr(model, "log_price") and not hasattr(HerdingModel(dt=0.001), "log_return")


@pytest.mark.parametrize("graph", [None, nx.path_graph(2)])
@pytest.mark.usefixtures("method")
def test_steps_after_setting_states_follow_the_master_equation(graph):
    generator = np.zeros((3, 3, 3, 3))
    for a, b in np.ndindex(3, 3):
        rates = agent_rates(MARKET, np.array([a, b]), np.ones((2, 2)), [1, 0.1], [1, 2])
        generator[a, b, :, b] += rates[0]
        generator[a, b, a, :] += rates[1]
        generator[a, b, a, b] = -rates.sum()
    market = dataclasses.replace(MARKET, ticks_per_day=10)  # a step costs by its ticks
    model = HerdingModel(
        2, model=market, dt=0.3, graph=graph, independence=[1, 0.1], susceptibility=[1, 2], rng=1
    )
    (first, second), seen = model.agents, np.zeros((3, 3, 3, 3))
    for a, b in np.random.default_rng(1).integers(3, size=(2500, 2)).tolist():
        first.state, second.state = a, b
        model.step()
        seen[a, b, MARKET.states.index(first.state), MARKET.states.index(second.state)] += 1
    assert fit(seen.reshape(9, 9), linalg.expm(generator.reshape(9, 9) * 0.3)) > ALPHA


class Panic(HerdingModel):
    def step(self):
        if self.steps % 7 == 1:
            self.agents.shuffle().select(at_most=5).set("state", "pessimist")
        super().step()


def test_interventions_are_in_the_trajectory_its_log_and_the_returns(tmp_path):
    model = run(Panic(40, record_events=True, rng=1), 100)
    model.agents.set("state", "optimist")
    so_far = model.trajectory
    assert so_far.counts[-1, 1] == 40
    assert_replays(so_far)
    collected = model.datacollector.model_vars["log_return"]
    np.testing.assert_allclose(collected[1:], hb.returns(so_far))
    so_far.save(tmp_path / "run.nc")
    assert hb.resume(hb.load(tmp_path / "run.nc"), duration=1).n_events > 0


def test_setting_a_state_wakes_a_consensus():
    model = HerdingModel(3, model=hb.Kirman(np.zeros((2, 2)), [[0, 1], [0, 0]]), dt=1e6, rng=1)
    model.agents.set("state", 0)
    assert list(run(model, 2).trajectory.counts[:, 0]) == [3, 3, 3]
    next(iter(model.agents)).state = 1
    assert list(run(model, 1).trajectory.counts[:, 0]) == [3, 3, 2, 0]


@pytest.mark.parametrize("steps", [0, 50])
@pytest.mark.parametrize("options", [{"dt": 1 / 39}, {"model": BURSTS, "dt": 1}])
def test_a_copy_goes_on_as_the_original_does(steps, options):
    model = run(HerdingModel(30, record_events=True, rng=1, **options), steps)
    models = [model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    for each in models:
        each.agents.select(at_most=9).set("state", 2)
        so_far = run(each, 50).trajectory
        assert so_far.events.equals(model.trajectory.events)
        assert each.datacollector.model_vars == model.datacollector.model_vars
        assert_replays(so_far)


def test_an_interrupted_step_is_finished_later(monkeypatch):
    whole, model = (run(HerdingModel(dt=0.1, rng=1), steps) for steps in (3, 2))

    def interrupted(kernel, start, steps, progress):
        kernel.advance(np.empty((1, 3), np.int64), 3)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver, "run", interrupted)
        model.step()
    np.testing.assert_array_equal(model.trajectory.counts, whole.trajectory.counts)
    assert model.log_return == whole.log_return


def test_a_full_log_stops_the_model_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(event_log, "MAX_EVENTS", 100)
    model = HerdingModel(20, model=VOTER, dt=1, record_events=True, rng=1)
    with pytest.raises(ValueError, match="at most 100 events"):
        run(model, 1000)
    assert_replays(model.trajectory)


def test_batch_run():
    parameters = {"n_agents": [10, 20], "eps_cf": [1.1, 2.0], "H": 500}
    rows = mesa.batch_run(HerdingModel, parameters, max_steps=5, display_progress=False)
    assert len(rows) == 4
    for row in rows:
        assert sum(row[state] for state in hb.Market.states) == row["n_agents"]
    assert len({row["log_return"] for row in rows}) == 4


def test_seeded_batch_runs_as_the_manual_gives_them():
    def returns():
        options = {"max_steps": 2, "display_progress": False}
        if "rng" in inspect.signature(mesa.batch_run).parameters:  # Mesa 3.4 and later
            rows = mesa.batch_run(HerdingModel, {"n_agents": 10}, rng=[1, 2], **options)
        else:
            rows = mesa.batch_run(HerdingModel, {"n_agents": 10, "rng": [1, 2]}, **options)
        return {row["rng"]: row["log_return"] for row in rows}

    first = returns()
    assert first == returns() and first.keys() == {1, 2} and first[1] != first[2]


@pytest.mark.parametrize("ticks", [1, 3, 0.5])
def test_setting_parameters_is_resume_with_a_new_model(ticks, tmp_path):
    options = {"n_agents": 30, "dt": ticks / 390, "initial": [10, 15, 5], "rng": 1}
    model = run(HerdingModel(record_events=True, **options), 40)
    assert (model.eps_cf, model.h, model.n_agents, model.model) == (1.1, 3e-9, 30, hb.Market())
    model.h, model.r0 = 1e-7, 4
    run(model, 20).reset_rng(7)
    so_far, changed = run(model, 20).trajectory, hb.Market(h=1e-7, r0=4)
    assert (model.h, model.model, so_far.model) == (1e-7, changed, changed)
    assert_replays(so_far)

    pieces = [hb.simulate_agents(hb.Market(), duration=40 * ticks / 390, **options)]
    pieces.append(hb.resume(pieces[0], duration=20 * ticks / 390, model=changed))
    prices = np.concatenate([pieces[0].log_price[:-1], pieces[1].log_price])
    so_far.save(tmp_path / "run.nc")
    for each in (so_far, hb.load(tmp_path / "run.nc"), copy.deepcopy(model).trajectory):
        np.testing.assert_array_equal(each.log_price[:61], prices)
        assert hb.resume(each, duration=0.1).model == changed
        if ticks == 1:
            collected = model.datacollector.model_vars["log_return"][1:]
            np.testing.assert_allclose(hb.returns(each), collected)
            np.testing.assert_allclose(hb.returns(each, window=50), sum(collected[:50]))
        elif ticks < 1:
            before = np.concatenate([hb.returns(piece) for piece in pieces])
            assert (len(hb.returns(each)), *hb.returns(each)[:30]) == (40, *before)


@pytest.mark.parametrize("options", [{"h": 1e-6}, {"model": hb.Kirman([[0, 0], [0, 0]], 1)}])
def test_h_at_zero_halts_from_the_next_step_until_it_is_set_again(options):
    model = run(HerdingModel(200, dt=0.01, rng=1, **options), 2)
    events, h, model.h = model.trajectory.n_events, model.h, 0
    assert not np.any(model.h) and run(model, 5).trajectory.n_events == events > 0
    model.h = h
    assert run(model, 1).trajectory.n_events > events


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("reset", ["reset_rng", "reset_randomizer"])
def test_copies_have_a_future_for_each_seed(reset):
    model, futures = run(HerdingModel(30, dt=0.1, initial=[10, 10, 10], rng=1), 3), []
    for seed in (1, 2, 3, 2):
        each = copy.deepcopy(model)
        getattr(each, reset)(seed)
        so_far = run(each, 5).trajectory
        np.testing.assert_array_equal(so_far.counts[:4], model.trajectory.counts)
        futures.append((so_far.counts.tobytes(), each.log_return, each.random.random()))
    assert futures[1] == futures[3]
    assert [len(set(part)) for part in zip(*futures, strict=True)] == [3, 3, 3]


def test_a_bad_or_idle_setting_is_named_and_changes_nothing():
    model, untouched = (run(HerdingModel(10, dt=0.1, rng=1), 2) for _ in range(2))
    for name, value, message in [
        ("eps_cf", -1, "eps_cf"),
        ("h", 1e300, "overflow"),
        ("ticks_per_day", 10, "cannot change"),
        ("n_agents", 11, "fixed"),
        ("model", VOTER, "cannot go on"),
    ]:
        with pytest.raises(ValueError, match=message):
            setattr(model, name, value)
    for name in ("sigma", "graph", "independence"):
        with pytest.warns(UserWarning, match=f"{name} has no effect"):
            setattr(model, name, 0)
    assert run(model, 3).datacollector.model_vars == run(untouched, 3).datacollector.model_vars


def test_refusals():
    agent = next(iter(HerdingModel(1).agents))
    for error, message, action in [
        (TypeError, "not both", lambda: HerdingModel(model=VOTER, H=1)),
        (TypeError, "needs dt", lambda: HerdingModel(model=VOTER)),
        (ValueError, "dt", lambda: HerdingModel(dt=0)),
        (ValueError, "eps_cf", lambda: HerdingModel(eps_cf=-1)),
        (ValueError, "n_agents", lambda: HerdingModel(0)),
        (ValueError, "'pessimist', got 'bull'", lambda: setattr(agent, "state", "bull")),
        (ValueError, "state", lambda: setattr(agent, "state", 3)),
        (AttributeError, "independence", lambda: setattr(agent, "independence", 0)),
        (RuntimeError, "fixed", agent.remove),
    ]:
        with pytest.raises(error, match=message):
            action()


@given(
    MARKETS | kirmans(3), st.sampled_from([1, 2, 7]), st.just(1 / 390) | SIZES, st.integers(0, 2)
)
def test_extremes_give_valid_steps_or_a_clear_error(rates, n_agents, dt, state):
    with pytest.MonkeyPatch.context() as patch:
        # What would take more than a moment counts as too long here.
        patch.setattr(driver, "BUDGET", 2000)
        patch.setattr(driver, "MAX_WORK", 1e6)
        try:
            model = run(HerdingModel(n_agents, model=rates, dt=dt, rng=1), 1)
            next(iter(model.agents)).state = state
            model.step()
        except ValueError as error:
            assert any(cause in str(error) for cause in ("overflow", "centuries", "give initial"))
        else:
            table = model.datacollector.get_model_vars_dataframe()
            assert np.isfinite(table.to_numpy(float)).all()
            assert (table[list(rates.states)].sum(axis=1) == n_agents).all()
