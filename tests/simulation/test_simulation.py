"""What every simulator of counts or fractions promises, apart from its law."""

import functools
import signal
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import herdabm as hb
from herdabm import simulation
from herdabm._core import driver, lanes, progress
from herdabm.trajectory import record_of, revised
from tests.formulas import example
from tests.records import saved, with_saved

MARKET = hb.Market()
KIRMAN = hb.Kirman([[0, 1, 2], [3, 0, 1], [1, 1, 0]], 0.5)
TWO = hb.Kirman([[0, 1], [2, 0]], 1)
ALIKE = hb.Kirman(np.tile(np.arange(9) / 4, (9, 1)), 0.5)
UNLIKE = hb.Kirman(ALIKE.sigma, np.arange(81).reshape(9, 9) % 7 / 10)
VOTER = example("nonlinear_voter")
DRIVEN = hb.RateModel({"a -> b": "(1 + sin(9 * t)) * (1 + b / 10)", "b -> a": "1 + a / 10"})
BUSY = hb.Market(h=3e-6)
SIMULATORS = {
    "gillespie": functools.partial(hb.simulate, MARKET, n_agents=100, method="gillespie"),
    "lineage": functools.partial(hb.simulate, MARKET, n_agents=3000, method="lineage"),
    "kirman": functools.partial(hb.simulate, KIRMAN, n_agents=30),
    "two states": functools.partial(hb.simulate, TWO, n_agents=200),
    "one h": functools.partial(hb.simulate, ALIKE, n_agents=60),
    "a matrix h": functools.partial(hb.simulate, UNLIKE, n_agents=60),
    "kirman lineage": functools.partial(hb.simulate, ALIKE, n_agents=10**6, method="lineage"),
    "formulas": functools.partial(hb.simulate, VOTER, n_agents=2000),
    "cached formulas": functools.partial(hb.simulate, hb.RateModel.from_model(KIRMAN), n_agents=30),
    "many formulas": functools.partial(hb.simulate, hb.RateModel.from_model(UNLIKE), n_agents=60),
    "formulas in t": functools.partial(hb.simulate, DRIVEN, n_agents=300),
    "an unequal h": functools.partial(hb.simulate, hb.Kirman(TWO.sigma, TWO.sigma), n_agents=200),
    "sde": functools.partial(hb.simulate_sde, MARKET),
    "sde with substeps": functools.partial(hb.simulate_sde, BUSY),
    "full sde": functools.partial(hb.simulate_sde, BUSY, limit="full"),
    "kirman sde": functools.partial(hb.simulate_sde, KIRMAN),
}


@pytest.fixture(params=SIMULATORS)
def simulator(request):
    return SIMULATORS[request.param]


def test_defaults(simulator):
    run = simulator(duration=2)
    assert len(run.time) == (781 if isinstance(run.model, hb.Market) else 1001)
    assert run.time[0] == 0
    assert run.time[-1] == pytest.approx(2)
    np.testing.assert_allclose(run.fractions.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("duration", "dt", "rows"), [(0, None, 1), (0, 1, 1), (0.3, 0.1, 4), (0.39, 0.1, 4), (1, 2, 1)]
)
@pytest.mark.filterwarnings("ignore:dt=.* is longer")
def test_number_of_rows(simulator, duration, dt, rows):
    assert len(simulator(duration=duration, dt=dt, rng=1).fractions) == rows


def test_rounding_never_loses_the_last_row_of_a_long_run():
    assert all(driver.count_steps(d, 1 / 390) == 390 * d for d in range(1, 10**9, 999_983))


def test_row_0_is_initial():
    run = hb.simulate(MARKET, n_agents=1e4, duration=0, initial=[1e4 - 3, 1, 2])
    assert run.counts.tolist() == [[9997, 1, 2]]
    run = hb.simulate_sde(MARKET, duration=0, initial=[0.5, 0.125, 0.375])
    assert run.fractions.tolist() == [[0.5, 0.125, 0.375]]
    assert hb.simulate(KIRMAN, n_agents=8, duration=0).counts.tolist() == [[3, 3, 2]]


@pytest.mark.parametrize("name", ["gillespie", "kirman", "two states", "one h", "a matrix h"])
def test_a_coarser_grid_gives_a_subset_of_the_rows(name):
    fine, coarse = (SIMULATORS[name](duration=30, dt=dt, rng=1) for dt in (0.01, 0.3))
    assert np.array_equal(fine.counts[::30], coarse.counts)
    assert fine.n_events == coarse.n_events


def test_the_path_does_not_depend_on_the_chunks(simulator, monkeypatch):
    whole = simulator(duration=1, dt=0.05, rng=1)
    monkeypatch.setattr(driver, "BUDGET", 1)
    chopped = simulator(duration=1, dt=0.05, rng=1)
    assert np.array_equal(whole.fractions, chopped.fractions)
    assert whole.n_events == chopped.n_events


@pytest.mark.skipif(len(lanes.INSTRUCTION_SETS) < 2, reason="this processor has one form only")
def test_every_instruction_set_gives_the_same_bits(simulator):
    records = []
    for name in lanes.INSTRUCTION_SETS:  # which ends with the default
        lanes.use(name)
        record = record_of(simulator(duration=3, dt=0.05, rng=1))
        records.append([record.rows, record.arrays()])
    np.testing.assert_equal(records[0], records[1])


def test_pieces_join_bit_for_bit(simulator):
    whole = simulator(duration=6, dt=1 / 390, rng=1)
    pieces = [simulator(duration=0, dt=1 / 390, rng=1)]
    for duration in (1 / 390, 0, 3 - 1 / 390, 3):
        pieces.append(hb.resume(pieces[-1], duration=duration))
    for name in ("time", "fractions"):
        joined = np.concatenate([getattr(piece, name)[1:] for piece in pieces])
        assert np.array_equal(joined, getattr(whole, name)[1:])
    assert np.array_equal(pieces[-1].fractions[0], pieces[-2].fractions[-1])
    assert np.array_equal(hb.resume(pieces[-2], duration=3).fractions, pieces[-1].fractions)
    if whole.n_events is not None:
        assert sum(piece.n_events for piece in pieces) == whole.n_events
    if isinstance(whole.model, hb.Market):
        assert np.array_equal(np.concatenate([hb.returns(p) for p in pieces]), hb.returns(whole))


@pytest.mark.parametrize("block", [[1, 2, 3, 4], [1, 2, 3, 4, lanes.BLOCK_SIZE + 1]])
def test_a_saved_block_that_cannot_be_is_refused(block):
    run = hb.simulate(TWO, n_agents=10, duration=1, rng=1)
    damaged = with_saved(run, saved(run) | {"block": np.array(block, np.uint64)})
    with pytest.raises(ValueError, match="resume/block"):
        simulation.checked_state(damaged)


def test_a_sample_is_the_state_before_the_next_event():
    slow = hb.Kirman([[0, 1e-12], [0, 0]], 0)
    assert hb.simulate(slow, n_agents=1, duration=1, rng=1).counts[-1].tolist() == [1, 0]


@pytest.mark.parametrize("method", ["gillespie", "lineage"])
def test_fast_events_are_resolved_late_in_a_long_run(method):
    early = hb.simulate(BUSY, n_agents=50, duration=0, method=method, rng=1)
    late = revised(early, first_row=2**60)
    paths = [hb.resume(start, duration=1).counts for start in (early, late)]
    assert np.array_equal(*paths)
    assert len(np.unique(paths[1], axis=0)) > 50


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (hb.Kirman(np.zeros((3, 3)), 0.1), "gillespie"),
        (hb.Kirman(np.zeros((3, 3)), 0.1), "lineage"),
        (hb.Market(0, 0, 0, H=2, h=1e-5), "gillespie"),
        (hb.Market(0, 0, 0, H=2, h=1e-5), "lineage"),
    ],
)
def test_at_total_rate_zero_the_state_holds(model, method):
    run = hb.simulate(
        model, n_agents=9, duration=1e9, dt=1e7, initial=[3] * 3, method=method, rng=1
    )
    assert sorted(run.counts[1]) == [0, 0, 9]
    assert np.all(run.counts[1:] == run.counts[1])


@pytest.mark.parametrize(
    "model",
    [
        hb.Kirman(np.zeros((2, 2)), 1),
        hb.Kirman([[0, 1], [0, 0]], 1),
        hb.Kirman(np.zeros((9, 9)), 1),
        hb.Kirman(np.zeros((9, 9)), UNLIKE.h + 0.1),
    ],
)
def test_no_trial_goes_on_once_all_agree_for_good(model):
    run = hb.simulate(model, n_agents=90, duration=1e30, dt=1e29, method="gillespie", rng=1)
    assert run.counts[1].max() == 90
    assert np.all(run.counts[1:] == run.counts[1])


def test_auto_keeps_the_events_of_a_kirman_run_that_can_end():
    def method(model=TWO, n_agents=10**9, **options):
        return hb.simulate(model, n_agents=n_agents, rng=1, **options).method

    assert method(duration=10) == method(ALIKE, duration=10) == "lineage"
    assert method(n_agents=1000, duration=1e14) == "lineage"
    assert method(duration=1e-12) == "gillespie"
    # These end at once, however long they are.
    voter, decay = hb.Kirman(np.zeros((2, 2)), 1), hb.Kirman([[0, 1], [0, 0]], 1e-9)
    assert method(voter, duration=1e20, initial=[10**9 - 1, 1]) == "gillespie"
    assert method(decay, n_agents=300_000, duration=1e20) == "gillespie"
    assert method(duration=10, until={"state_0": (5 * 10**8 - 9, 5 * 10**8 + 9)}) == "gillespie"


def test_a_long_gillespie_run_mentions_the_lineage_sampler(capsys, monkeypatch):
    def mentions(model, **options):
        hb.simulate(model, progress=True, rng=1, **options)
        return "method='lineage'" in capsys.readouterr().err

    assert mentions(TWO, n_agents=10_000, duration=0.4)
    assert not mentions(TWO, n_agents=100, duration=1)
    assert not mentions(TWO, n_agents=10_000, duration=0.4, method="lineage")
    monkeypatch.setattr(driver, "BUDGET", 1000)
    with pytest.raises(ValueError, match=r"centuries.*method='lineage'"):
        hb.simulate(TWO, n_agents=10**9, duration=1e4, method="gillespie")
    with pytest.raises(ValueError, match=r"centuries(?!.*lineage)"):
        hb.simulate(KIRMAN, n_agents=10**9, duration=1e4)


def test_auto_follows_the_arguments():
    def method(model=MARKET, **options):
        return hb.simulate(model, duration=0, **options).method

    assert method(n_agents=30) == method(KIRMAN, n_agents=10**6) == "gillespie"
    assert method(n_agents=400) == "gillespie"
    assert method(n_agents=700) == method(n_agents=10, dt=1) == "lineage"
    assert hb.simulate(MARKET, n_agents=10**9, duration=1e-12, dt=1e-12).n_events is None


def test_memory_follows_the_rows_and_not_the_events(simulator):
    tracemalloc.start()
    simulator(duration=20, dt=10, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6


ENDLESS = [
    "hb.simulate(VOTER, n_agents=10**9, duration=100, dt=100)",
    "hb.simulate(DRIVEN, n_agents=10**6, duration=100, dt=100)",
    "hb.simulate(hb.RateModel.from_model(MARKET), n_agents=10**6, duration=9, dt=9)",
    "hb.simulate(hb.Market(), n_agents=10**4, duration=1e4, dt=1e4, method='gillespie')",
    "hb.simulate(hb.Market(), n_agents=10**6, duration=1e4, dt=1e4, method='lineage')",
    "hb.simulate(hb.Kirman([[1, 1], [1, 1]], 1), n_agents=10**4, duration=1e4, dt=1e4)",
    "hb.simulate(ALIKE, n_agents=10**4, duration=1e4, dt=1e4)",
    "hb.simulate(UNLIKE, n_agents=10**4, duration=1e4, dt=1e4)",
    "hb.simulate(ALIKE, n_agents=10**9, duration=1e3, dt=1e-3, method='lineage')",
    "hb.simulate(TWO, n_agents=10**9, duration=1e-6, method='lineage')",  # in its set-up
    "hb.simulate_sde(hb.Market(), duration=1e10, dt=1e10)",
    "hb.simulate_sde(hb.Kirman([[1, 1], [1, 1]], 1), duration=1e10, dt=1e10)",
]


@pytest.mark.parametrize("call", ENDLESS)
def test_ctrl_c_stops_one_long_interval(call):
    timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            eval(call)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_a_run_of_centuries_is_refused(monkeypatch):
    monkeypatch.setattr(driver, "BUDGET", 1000)
    with pytest.raises(ValueError, match="centuries"):
        hb.simulate(hb.Market(H=1e40), n_agents=100, duration=1, method="gillespie", rng=1)


def test_progress(capsys, monkeypatch):
    def output(progress):
        hb.simulate(MARKET, n_agents=10, duration=1, progress=progress)
        return capsys.readouterr().err

    assert "100%" in output(True)
    assert "left" in output(True)
    monkeypatch.setattr(progress, "_watched", lambda: True)
    assert output(None) == ""
    monkeypatch.setattr(progress, "_DELAY", 0)
    assert "simulating" in output(None)
    assert output(False) == ""
    monkeypatch.setattr(progress, "_watched", lambda: False)
    assert output(None) == ""


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"model": "market"}, TypeError, "model"),
        ({"n_agents": 0}, ValueError, "n_agents.*0"),
        ({"n_agents": 2.5}, ValueError, "n_agents.*2.5"),
        ({"n_agents": 10**9 + 1}, ValueError, "n_agents.*1,000,000,000"),
        ({"n_agents": "10"}, TypeError, "n_agents"),
        ({"duration": -1}, ValueError, "duration.*-1"),
        ({"duration": float("nan")}, ValueError, "duration"),
        ({"duration": 1e12}, ValueError, "memory.*lower duration"),
        ({"duration": 1e300, "dt": 1e-300}, ValueError, "memory.*lower duration"),
        ({"dt": 0}, ValueError, "dt"),
        ({"initial": [-1, 6, 5]}, ValueError, r"initial\[0\].*-1"),
        ({"initial": [0.5, 0.25, 0.25]}, ValueError, "whole number"),
        ({"initial": [1, 2, 3]}, ValueError, "sum to n_agents=10"),
        ({"initial": [5, 5]}, ValueError, "3 states"),
        ({"method": "tau"}, ValueError, "method.*'tau'"),
        ({"method": "lineage", "model": KIRMAN}, ValueError, "needs a Market"),
        ({"progress": "yes"}, TypeError, "progress"),
        ({"model": hb.Market(alpha=400)}, ValueError, "overflow.*alpha=400"),
        ({"model": hb.Market(H=1e308)}, ValueError, "overflow.*H="),
        ({"model": hb.Kirman(np.ones((2, 2)), 1e308)}, ValueError, "overflow.*h="),
    ],
)
def test_refusals(change, error, message):
    with pytest.raises(error, match=message):
        hb.simulate(**{"model": MARKET, "n_agents": 10, "duration": 1} | change)


def test_refusals_of_the_sde_and_of_resume():
    with pytest.raises(ValueError, match="sum to 1"):
        hb.simulate_sde(MARKET, duration=1, initial=[5, 3, 2])
    with pytest.raises(ValueError, match="limit"):
        hb.simulate_sde(MARKET, duration=1, limit="paper")
    with pytest.raises(TypeError, match="Trajectory"):
        hb.resume("run.nc", duration=1)
    with pytest.raises(ValueError, match="dt"):
        hb.resume(hb.simulate_sde(KIRMAN, duration=0), duration=1)


def test_importing_and_simulating_load_nothing_heavy():
    code = (
        "import sys, herdabm as hb; hb.returns(hb.simulate(hb.Market(), n_agents=9, duration=1));"
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"mesa", "matplotlib", "xarray", "dask", "distributed", "scipy", "pandas"}
    assert "herdabm" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())


RATES = st.sampled_from([0, 5e-324, 1e-300, 1e-20, 1e-3, 0.5, 1, 3, 1e3, 1e20, 1e150, 1.7e308])
SIZES = RATES.filter(bool)
MARKETS = st.fixed_dictionaries(
    {},
    optional=dict.fromkeys(["eps_cf", "eps_fc", "eps_cc", "H", "a_tau", "alpha", "r0", "a0"], RATES)
    | {"h": SIZES, "w": SIZES, "min_fundamentalists": st.sampled_from([1e-300, 1e-9, 1])},
).map(lambda parameters: hb.Market(**parameters))


def kirmans(size):
    def matrix(values):
        return np.resize(values, (size, size))

    matrices = st.lists(RATES, min_size=9, max_size=9).map(matrix)
    by_target = st.lists(RATES, min_size=size, max_size=size).map(matrix)
    return st.builds(hb.Kirman, matrices | by_target, RATES | matrices)


@given(
    model=MARKETS | st.sampled_from([2, 3, 10]).flatmap(kirmans),
    how=st.sampled_from(["auto", "gillespie", "lineage", "adiabatic", "full"]),
    n_agents=st.sampled_from([1, 2, 7, 1000, 10**9]),
    dt=st.just(1 / 390) | SIZES,
    corner=st.none() | st.integers(0, 2),
)
def test_extremes_give_a_valid_result_or_a_clear_error(model, how, n_agents, dt, corner):
    initial, size = None, len(model.states)
    if corner is not None:
        initial = np.eye(size)[:, corner % size]  # strided
        initial.flags.writeable = False
    with pytest.MonkeyPatch.context() as patch:
        # What would take more than a moment counts as too long here.
        patch.setattr(driver, "BUDGET", 2000)
        patch.setattr(driver, "MAX_WORK", 1e6)
        try:
            if how in ("adiabatic", "full"):
                run = hb.simulate_sde(
                    model, duration=3 * dt, dt=dt, initial=initial, limit=how, rng=1
                )
            else:
                counts = None if initial is None else initial * n_agents
                options = {"n_agents": n_agents, "initial": counts, "method": how}
                run = hb.simulate(model, duration=3 * dt, dt=dt, rng=1, **options)
            assert run.fractions.shape == (4, size)
            assert run.fractions.min() >= 0
            np.testing.assert_allclose(run.fractions.sum(axis=1), 1)
            if isinstance(model, hb.Market) and dt == 1 / 390:
                assert np.isfinite(hb.returns(run)).all()
                assert np.isfinite(run.log_price).all()
        except ValueError as error:
            causes = ("overflow", "centuries", "needs a Market", "give initial", "duration must")
            assert any(cause in str(error) for cause in (*causes, "symmetric"))
