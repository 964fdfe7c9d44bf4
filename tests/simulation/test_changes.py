"""Runs that go on under other parameters, from another state, or along another future."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from scipy import linalg, stats

import herdabm as hb
from tests.laws import ALPHA, assert_mean, fit, master_equation
from tests.simulation.test_until import EXACT, MARKET, THREE, TWO, assert_passage

FASTER = {
    MARKET: dataclasses.replace(MARKET, h=3e-5, eps_cf=4),
    TWO: hb.Kirman([[0, 1], [5, 0]], 3, states=TWO.states),
}
SIMULATORS = {
    name: functools.partial(simulator, n_agents=12)
    for name, (simulator, model, _) in EXACT.items()
    if model is MARKET
} | {"sde": functools.partial(hb.simulate_sde, limit="adiabatic")}


def start(case, **options):
    simulator, model, initial = EXACT[case]
    return simulator(model, n_agents=12, initial=initial, **options)


@pytest.mark.parametrize("case", EXACT)
def test_a_change_at_a_stop_applies_from_that_moment(case):
    # The first leg is long, and no row follows it: a clock set back to the last row would show.
    stopped = start(case, duration=1e3, dt=100, until={0: (1, 11)}, rng=1)
    model, initial = FASTER[stopped.model], EXACT[case][2]
    change = {"model": model, "initial": initial, "until": {0: (3, 8)}}
    runs = [hb.resume(stopped, duration=1e3, rng=seed, **change) for seed in range(300)]
    assert_passage(
        [run.stop_time - stopped.stop_time for run in runs],
        [run.stop_counts[0] == 8 for run in runs],
        hb.theory.first_passage(model, n_agents=12, start=5, low=3, high=8),
    )


@pytest.mark.parametrize("case", EXACT)
@pytest.mark.parametrize("changed", ["model", "initial"])
def test_the_event_that_was_pending_is_drawn_again(case, changed):
    simulator, model, _ = EXACT[case]
    if model is MARKET:
        models, initial = [dataclasses.replace(model, h=h) for h in (1e-12, 1e-6)], [1, 1, 1]
    else:
        models, initial = [hb.Kirman(model.sigma * rate, rate) for rate in (1e-6, 1)], [1, 2]
    if changed == "initial":  # from a consensus that nobody leaves, to a state that moves
        stuck = {"eps_cf": 0, "eps_fc": 0, "eps_cc": 0}
        models = [
            dataclasses.replace(models[1], **stuck)
            if model is MARKET
            else hb.Kirman(0 * model.sigma, 1)
        ] * 2
    first = initial if changed == "model" else [3] + [0] * (len(initial) - 1)
    change = {"model": models[1]} if changed == "model" else {"initial": initial}
    generator, index = master_equation(models[1], 3)
    seen = np.zeros(len(index))
    for seed in range(150):
        run = simulator(models[0], n_agents=3, initial=first, duration=0.5, dt=0.5, rng=seed)
        seen[index[tuple(hb.resume(run, duration=0.5, **change).counts[-1])]] += 1
    assert fit(seen, linalg.expm(0.5 * generator)[index[tuple(initial)]]) > ALPHA


@pytest.mark.parametrize("limit", ["adiabatic", "full"])
def test_the_limit_relaxes_from_a_new_state_under_new_rates(limit):
    run = hb.simulate_sde(hb.Market(), duration=1, dt=0.1, limit=limit, rng=1)
    model, initial = hb.Market(alpha=0, eps_cf=5, h=1e-6), [0.1, 0.1, 0.8]
    pieces = [hb.resume(run, duration=1, model=model, initial=initial, rng=i) for i in range(300)]
    np.testing.assert_allclose(pieces[0].fractions[0], initial)
    expected = 5 / 8 + (0.1 - 5 / 8) * np.exp(-8 * 0.0864 * np.array([0.1, 1]))
    assert_mean([piece.n_f[[1, -1]] for piece in pieces], expected)


@pytest.mark.parametrize("simulator", SIMULATORS.values(), ids=SIMULATORS)
def test_the_clock_the_daily_pattern_and_the_noise_carry_on(simulator):
    flat = dataclasses.replace(MARKET, a0=0)  # whose returns are the pattern times the noise
    whole, run = (simulator(flat, duration=days, rng=1) for days in (3, 1.375))
    initial = np.array([1, 2, 9]) / (1 if run.n_agents else 12)
    model = dataclasses.replace(flat, eps_cf=3)
    piece = hb.resume(run, duration=1.625, model=model, initial=initial)
    assert (piece.model, piece.seed, piece.method) == (model, 1, run.method)
    np.testing.assert_array_equal(piece.time, whole.time[11:])
    np.testing.assert_array_equal(hb.returns(piece), hb.returns(whole)[11:])


@pytest.mark.parametrize("simulator", SIMULATORS.values(), ids=SIMULATORS)
def test_only_a_real_change_changes_the_path(simulator):
    run = simulator(MARKET, duration=1, rng=1)

    def path(**change):
        return hb.resume(run, duration=3, **change).fractions.tobytes()

    assert path() == path(model=MARKET) == path(model=dataclasses.replace(MARKET, a0=5))
    assert path(rng=2) == path(rng=np.random.default_rng(2))
    assert len({path(), path(rng=1), path(rng=2)}) == 3


@pytest.mark.parametrize("simulator", SIMULATORS.values(), ids=SIMULATORS)
def test_a_seed_used_before_repeats_neither_events_nor_noise(simulator):
    flat = dataclasses.replace(MARKET, a0=0)
    initial = np.array([4, 4, 4]) / (12 if simulator is SIMULATORS["sde"] else 1)
    pieces = [simulator(flat, duration=2, initial=initial, rng=1)]
    for _ in range(2):
        pieces.append(hb.resume(pieces[-1], duration=2, initial=initial, rng=1))
    pieces.append(hb.resume(pieces[0], duration=2, initial=initial, rng=2))
    assert len({piece.fractions.tobytes() for piece in pieces}) == 4
    assert len({hb.returns(piece).tobytes() for piece in pieces}) == 4


def test_a_shock_moves_the_fewest_agents_at_random_and_the_committed_last():
    free = np.arange(12) > 0
    options = {"independence": free, "susceptibility": free, "duration": 0, "dt": 1}
    before = np.repeat([0, 1, 2], [6, 4, 2])
    run = hb.simulate_agents(THREE, initial_states=before, **options)
    after = np.array(
        [hb.resume(run, duration=0, initial=[4, 4, 4], rng=i).initial_states for i in range(150)]
    )
    moved = after != before
    assert (moved.sum(axis=1) == 2).all() and (after[moved] == 2).all()
    assert moved[:, 1:6].sum() == 300
    assert stats.chisquare(moved[:, 1:6].sum(axis=0)).pvalue > ALPHA
    assert set(hb.resume(run, duration=0, initial=[0, 12, 0]).final_states) == {1}


@pytest.mark.parametrize(
    ("model", "change", "error", "message"),
    [
        (MARKET, {"model": THREE}, ValueError, "Market cannot go on as a Kirman"),
        (MARKET, {"model": hb.Market()}, ValueError, "ticks_per_day.*keep it at 8"),
        (MARKET, {"model": dataclasses.replace(MARKET, h=1e300)}, ValueError, "overflow"),
        (MARKET, {"model": {"h": 1}}, TypeError, "must be a Market"),
        (TWO, {"model": THREE}, ValueError, "states cannot change"),
        (TWO, {"model": hb.Kirman(TWO.sigma, 1, states=["yes", "no"])}, ValueError, "states"),
        (TWO, {"initial": [20, 0]}, ValueError, "initial"),
        (TWO, {"initial": [math.nan, 1]}, ValueError, "initial"),
        (TWO, {"rng": "1"}, TypeError, "rng"),
    ],
)
def test_refusals(model, change, error, message):
    for simulator in (SIMULATORS["market"], SIMULATORS["agents"], SIMULATORS["sde"]):
        with pytest.raises(error, match=message):
            hb.resume(simulator(model, duration=1), duration=1, **change)


def test_the_lineage_sampler_of_a_kirman_model_changes_too():
    options = {"n_agents": 10**9, "duration": 1e3, "dt": 1e3, "rng": 1}
    chosen, given = (hb.simulate(TWO, method=method, **options) for method in ("auto", "lineage"))
    apart = hb.Kirman([[0, 3e-3], [1e-3, 0]], 0, states=TWO.states)
    piece = hb.resume(given, duration=1e3, model=apart, initial=[10**9, 0])
    assert stats.binomtest(int(piece.counts[1, 1]), 10**9, 0.75 * -math.expm1(-4)).pvalue > ALPHA
    biased = hb.Kirman(TWO.sigma, [[0, 1], [2, 0]], states=TWO.states)
    assert (chosen.method, hb.resume(chosen, duration=0, model=biased).method) == (
        "lineage",
        "gillespie",
    )
    for change in ({"model": biased}, {"until": {0: (0, None)}}):
        with pytest.raises(ValueError, match="keeps the method"):
            hb.resume(given, duration=0, **change)


def test_the_limit_refuses_a_model_that_has_none():
    run = hb.simulate_sde(hb.Kirman(THREE.sigma, 1), duration=1)
    with pytest.raises(ValueError, match="symmetric"):
        hb.resume(run, duration=1, model=THREE)


@pytest.mark.parametrize("simulator", SIMULATORS.values(), ids=SIMULATORS)
def test_dt_above_duration_warns_at_the_callers_line(simulator):
    with pytest.warns(UserWarning, match="dt=2 is longer than duration=1, so.*one row") as caught:
        run = hb.resume(simulator(MARKET, duration=1, dt=2), duration=1)
    assert [warning.filename for warning in caught] == [__file__] * 2 and len(run.time) == 1


@pytest.mark.filterwarnings("error")
def test_a_dropped_part_of_the_duration_is_said():
    run = hb.simulate(hb.Market(), n_agents=5, duration=0.3, dt=0.1, rng=1)
    with pytest.warns(UserWarning, match=r"duration=0\.19 the clock gains 0\.1:"):
        assert hb.resume(run, duration=0.19).time[-1] == pytest.approx(0.4)
    for duration in 0, 0.3, 0.7, 10.05:
        hb.resume(run, duration=duration)
    assert hb.resume(run, duration=0.19, until={0: (5, None)}).stop_time is not None
