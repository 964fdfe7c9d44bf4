"""The simulators of counts against the master equation."""

import numpy as np
import pytest
from scipy import linalg, stats

import herdabm as hb
from herdabm import _kernel
from herdabm._core import driver, lanes, seeds
from herdabm._core.draws import Stream
from herdabm._core.kernel_state import KernelState
from herdabm.models import dynamics_of
from herdabm.simulation._lineage import Lineage, survivors
from herdabm.simulation._states import GillespieState
from herdabm.simulation._survivors import table_of
from tests.laws import ALPHA, assert_mean, fit, master_equation, switch_rates, transitions_fit
from tests.records import saved

METHODS = ["gillespie", "lineage"]
UNIT = 1 / 86400  # makes a day one unit of scaled time
# model, agents, dt
MARKETS = {
    "paper": (hb.Market(), 8, 0.25),
    "feedback": (hb.Market(H=5, h=UNIT, a_tau=0.3, alpha=1), 6, 0.01),
    "no feedback": (hb.Market(H=10, h=UNIT, a_tau=0), 10, 0.004),
    "H = 1": (hb.Market(H=1, h=UNIT, alpha=0.5), 7, 0.03),
    "H = 0": (hb.Market(H=0, h=UNIT, alpha=0), 6, 0.05),
    "eps below 1": (hb.Market(0.3, 0.4, 0.2, H=3, h=UNIT, alpha=0.5), 6, 0.1),
    "eps_cc large": (hb.Market(1, 0.2, 8, H=1, h=UNIT, alpha=0), 8, 0.04),
    "eps_cc zero": (hb.Market(1, 6, 0, H=2, h=UNIT, alpha=1, min_fundamentalists=0.1), 6, 0.01),
}
UNEVEN = np.arange(81).reshape(9, 9) % 5 / 4
WITH_LINEAGES = {
    "flips": (hb.Kirman([[0, 0.6], [0.6, 0]], 1), 12, 0.05),
    "thinned flips": (hb.Kirman([[0, 0.2], [2, 0]], 1), 12, 0.05),
    "too uneven to thin": (hb.Kirman([[0, 1], [9, 0]], 0.1), 8, 0.05),
    "no herding": (hb.Kirman(np.tile([1, 2, 0.5], (3, 1)), 0), 6, 0.2),
    "meetings": (hb.Kirman(np.tile([0.02, 0.05, 0, 0.03, 0.1], (5, 1)), 1), 5, 0.3),
}
KIRMANS = WITH_LINEAGES | {
    "asymmetric": (hb.Kirman(UNEVEN[:4, :4], UNEVEN[3:7, 5:]), 5, 0.1),
    "two rows of states": (hb.Kirman(UNEVEN / 4, 1), 3, 0.1),
    "a matrix": (hb.Kirman(UNEVEN / 4, UNEVEN.T**2), 3, 0.1),
    "tiers of h": (hb.Kirman(UNEVEN[:5, :5] + 0.1, UNEVEN[2:7, :5] ** 40), 4, 0.1),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", MARKETS)
def test_market_transitions(case, method):
    model, n, dt = MARKETS[case]
    run = hb.simulate(model, n_agents=n, duration=400_000 * dt, dt=dt, method=method, rng=1)
    assert run.counts[:, 0].min() == 0
    assert run.counts[:, 0].max() == n
    assert transitions_fit(model, run.counts, dt) > ALPHA


@pytest.mark.parametrize(
    ("case", "method"),
    [(case, "gillespie") for case in KIRMANS] + [(case, "lineage") for case in WITH_LINEAGES],
)
def test_kirman_transitions(case, method):
    model, n, dt = KIRMANS[case]
    run = hb.simulate(model, n_agents=n, duration=150_000 * dt, dt=dt, method=method, rng=2)
    assert transitions_fit(model, run.counts, dt) > ALPHA


def test_lineages_drawn_from_a_table():
    model = hb.Kirman([[0, 0.5], [2, 0]], 0.02)
    run = hb.simulate(model, n_agents=330, duration=50_000, dt=0.5, method="lineage", rng=2)
    assert table_of(330, 125, 0.01)[1].size > 1
    assert transitions_fit(model, run.counts, 0.5) > ALPHA


@pytest.mark.parametrize("name", lanes.INSTRUCTION_SETS)
def test_batches_of_flips(name):
    # A batch needs over 16 agents on each side, and as many flips before the next sample.
    model, dt = hb.Kirman([[0, 1.5], [1, 0]], 1), 0.02
    lanes.use(name)
    try:
        run = hb.simulate(model, n_agents=120, duration=150_000 * dt, dt=dt, rng=3)
    finally:
        lanes.use(lanes.INSTRUCTION_SETS[-1])
    assert transitions_fit(model, run.counts, dt) > ALPHA


@pytest.mark.parametrize("h", [1, np.arange(64 * 64).reshape(64, 64) % 5 / 2])
def test_every_switch_among_64_states(h):
    model = hb.Kirman(np.arange(64 * 64).reshape(64, 64) % 7 / 40, h)
    start = np.arange(64) % 3 * 5 + 400 * (np.arange(64) == 41)
    rates = switch_rates(model, start)
    # Bounds on every count stop a run at its first switch.
    bounds, seen, times = (start - 1, start + 1), np.zeros((64, 64)), []
    for words in np.random.default_rng(4).integers(2**63, size=(4000, 3), dtype=np.uint64):
        run = _kernel.kirman_gillespie(
            dynamics_of(model), driver.Start(start, 1e9, bounds=bounds), GillespieState(words)
        )
        run.advance(np.empty((1, 64), np.int64), 10**6)
        time, counts = run.stop
        seen[(counts - start).argmin(), (counts - start).argmax()] += 1
        times.append(time)
    assert not seen[rates == 0].any()
    margins = [[table.sum(axis=0), table.sum(axis=1)] for table in (seen, rates / rates.sum())]
    assert min(map(fit, *margins)) > ALPHA
    assert_mean(times, 1 / rates.sum())


def test_the_rates_of_leaving_do_not_drift():
    # A resumed kernel sums them afresh, so any rounding that had gathered would show.
    h = 10.0 ** np.random.default_rng(5).uniform(-30, 0, (7, 7))
    options = {"n_agents": 300, "dt": 1, "rng": 5}
    model = hb.Kirman(np.full((7, 7), 0.1 * np.pi), h + h.T)
    whole, first = (hb.simulate(model, duration=duration, **options) for duration in (400, 399))
    assert whole.n_events > 100_000
    np.testing.assert_equal(saved(hb.resume(first, duration=1)), saved(whole))


def test_a_billion_agents_have_the_exact_moments_of_a_step():
    # Each agent, and each pair, relaxes as it would in a population of two.
    (a, b), n, dt = (0.7, 2.0), 10**9, 0.001
    model = hb.Kirman([[0, b], [a, 0]], 1)
    y = hb.simulate(model, n_agents=n, duration=200, dt=dt, rng=6).fractions[:, 0]
    rates = [[0, 0, 0], [a, -a - b, 0], [0, 2 * a + 2, -2 * (a + b + 1)]]
    _, mean, square = linalg.expm(np.array(rates) * dt) @ y[:-1] ** np.arange(3)[:, None]
    scores = (y[1:] - mean) / np.sqrt(square - mean**2)
    assert_mean(scores * np.sign(y[:-1] - a / (a + b)), 0)
    assert_mean(scores**2, 1)


@pytest.mark.parametrize(
    ("theta", "span"), [(2, 0.003), (0, 0.004), (0.3, 0.02), (1, 3), (700, 0.001), (1e7, 1e-7)]
)
def test_the_table_of_survivors_is_the_plain_death_process(theta, span):
    k = np.arange(501)
    rates = k * (k - 1 + theta)
    fewest, table, left = table_of(500, theta, span)
    law = linalg.expm((np.diag(rates[1:], -1) - np.diag(rates)) * (span - left))[500]
    assert table.size > 50
    whole = np.concatenate([np.zeros(fewest), table, np.ones(501 - fewest - table.size)])
    np.testing.assert_allclose(whole, law.cumsum(), rtol=0, atol=1e-13)


def test_the_table_for_a_million_against_leaps():
    fewest, table, left = table_of(10**6, 2, 1e-3)
    stream = Stream(seeds.words(7, seeds.Purpose.DYNAMICS))
    leapt = np.array([survivors(stream, 2, 10**6, 1e-3 - left) for _ in range(2000)])
    assert_mean(leapt, fewest + (1 - table).sum())
    assert fit(np.bincount(leapt - fewest, minlength=table.size), np.diff(table, prepend=0)) > ALPHA


@pytest.mark.parametrize("capacity", [1, 3])
def test_lineage_with_a_full_buffer(capacity):
    model, start = hb.Market(1, 3, 0.3, H=0.5, h=UNIT, alpha=0), np.array([6, 3, 3])
    state = KernelState(seeds.words(3, seeds.Purpose.DYNAMICS))
    kernel = Lineage(dynamics_of(model), driver.Start(start, 0.1), state, capacity=capacity)
    assert transitions_fit(model, driver.run(kernel, start, 300_000, False), 0.1) > ALPHA


@pytest.mark.parametrize(
    ("eps_cc", "start", "span"),
    [(3, 600, 4e-4), (0, 600, 0.002), (300, 500, 3e-4), (1e6, 500, 2e-7), (0.1, 30, 0.5)],
)
def test_leaps_keep_the_law_of_the_lineages(eps_cc, start, span):
    k = np.arange(start + 1)
    rates = k * (k - 1 + 2 * eps_cc)
    law = linalg.expm((np.diag(rates[1:], -1) - np.diag(rates)) * span)[start]
    stream = Stream(seeds.words(4, seeds.Purpose.DYNAMICS))
    left = [survivors(stream, 2 * eps_cc, start, span) for _ in range(200_000)]
    assert fit(np.bincount(left, minlength=start + 1), law) > ALPHA


@pytest.mark.parametrize("model", [hb.Market(), hb.Market(2, 0.5, 20, H=2, h=2e-6)])
def test_lineage_against_gillespie_beyond_the_master_equation(model):
    def ends(method, seeds):
        options = {"n_agents": 1000, "duration": 1 / 390, "initial": [400, 500, 100]}
        return np.array(
            [hb.simulate(model, method=method, rng=s, **options).counts[1] for s in seeds]
        )

    one, other = ends("gillespie", range(1500)), ends("lineage", range(1500, 3000))
    assert stats.ks_2samp(one, other).pvalue.min() > ALPHA


def test_events_are_counted_at_the_stationary_rate():
    generator, _ = master_equation(hb.Market(), 10)
    law = linalg.null_space(generator.T)[:, 0]
    options = {"n_agents": 10, "duration": 2000, "dt": 100, "method": "gillespie"}
    rates = [hb.simulate(hb.Market(), rng=seed, **options).n_events / 2000 for seed in range(200)]
    expected = -np.diag(generator) @ law / law.sum()
    assert_mean(rates, expected)


@pytest.mark.parametrize(
    "model", [hb.Market(eps_cc=1.5, H=2), hb.Market(0.5, 2, 1, H=1, a_tau=3, alpha=3)]
)
def test_the_default_start_is_stationary(model):
    generator, index = master_equation(model, 5)
    law = linalg.null_space(generator.T)[:, 0]
    starts = [hb.simulate(model, n_agents=5, duration=0, rng=s).counts[0] for s in range(2000)]
    seen = np.bincount([index[tuple(start)] for start in starts], minlength=len(index))
    assert fit(seen, law / law.sum()) > ALPHA


def test_a_start_that_rejection_cannot_find():
    model = hb.Market(eps_fc=30, a_tau=1, alpha=20)
    starts = [hb.simulate(model, n_agents=100, duration=0, rng=s).n_f[0] for s in range(60)]
    assert_mean(starts, hb.theory.stationary(model, n_agents=100) @ np.arange(101) / 100)
