import numpy as np
import pytest
from scipy import stats

import herdabm as hb
from herdabm._core import lanes, seeds
from herdabm._core.draws import Stream, fill_noise
from tests.laws import ALPHA, fit

KEY = np.random.SeedSequence(1).generate_state(3, np.uint64)


def test_the_stream_is_numpys_sfc64():
    ours, theirs = Stream(KEY), np.random.Generator(np.random.SFC64(1))
    assert [ours.uniform() for _ in range(100)] == theirs.random(100).tolist()
    assert Stream(ours.state).uniform() == theirs.random()


def fit_with_tails(draws, law):
    tail = 10.0 ** -np.arange(2.5, 6.1, 0.5)
    levels = np.unique(np.concatenate([tail, np.linspace(0, 1, 201), 1 - tail]))
    return fit(np.histogram(law.cdf(draws), levels)[0], np.diff(levels))


def test_normal_draws():
    draws = np.empty(4_000_000)
    fill_noise(KEY, 0, draws)
    assert fit_with_tails(draws, stats.norm) > ALPHA
    for lag in (1, 1024):  # within a block, and between neighbouring blocks
        assert abs(np.mean(draws[lag:] * draws[:-lag])) < 4 / draws.size**0.5


def test_exponential_draws():
    stream = Stream(KEY)
    assert fit_with_tails([stream.exponential() for _ in range(1_000_000)], stats.expon) > ALPHA


def test_the_normal_draws_of_the_sde():
    stream = Stream(KEY)
    assert fit_with_tails([stream.fine_normal() for _ in range(1_000_000)], stats.norm) > ALPHA


def test_draws_in_bulk():
    blocks = []
    for name in lanes.INSTRUCTION_SETS:  # which ends with the default
        lanes.use(name)
        stream = Stream(KEY)
        blocks.append(b"".join(lanes.next_block(stream) for _ in range(2000)))
    assert len(set(blocks)) == 1
    draws = np.frombuffer(blocks[0])
    assert fit_with_tails(draws, stats.laplace) > ALPHA
    for lag in (1, 4, lanes.BLOCK_SIZE):  # between lanes, within one, and between blocks
        for values in draws, np.abs(draws) - np.abs(draws).mean():
            assert abs(values[lag:] @ values[:-lag]) < 4.5 * values.var() * values.size**0.5


@pytest.mark.parametrize(("a", "b"), [(1, 1), (3, 40), (0.3, 2)])
def test_beta_draws(a, b):
    stream = Stream(KEY)
    assert fit_with_tails([stream.beta(a, b) for _ in range(200_000)], stats.beta(a, b)) > ALPHA


@pytest.mark.parametrize(("n", "p"), [(1, 0.3), (64, 0.5), (65, 0.001), (256, 0.97), (257, 0.4)])
def test_binomial_draws(n, p):
    stream = Stream(KEY)
    seen = np.bincount([stream.binomial(n, p) for _ in range(200_000)], minlength=n + 1)
    assert fit(seen, stats.binom.pmf(np.arange(n + 1), n, p)) > ALPHA


@pytest.mark.parametrize(
    ("n", "p"), [(300, 0.08), (700, 0.9), (5000, 0.5), (10**9, 3e-8), (10**9, 0.3)]
)
def test_large_binomial_draws(n, p):
    stream, law = Stream(KEY), stats.binom(n, p)
    cuts = np.unique(law.ppf([1e-4, 1e-3, *np.linspace(0.01, 0.99, 99), 0.999, 0.9999]))
    draws = [stream.binomial(n, p) for _ in range(200_000)]
    seen = np.bincount(np.searchsorted(cuts, draws), minlength=cuts.size + 1)
    assert fit(seen, np.diff([0, *law.cdf(cuts), 1])) > ALPHA


def test_noise_depends_on_its_number_alone():
    whole, part = np.empty(5000), np.empty(2100)
    fill_noise(KEY, 0, whole)
    fill_noise(KEY, 1023, part)
    assert np.array_equal(part, whole[1023:3123])


def run(rng):
    return hb.simulate(hb.Market(), n_agents=50, duration=1, rng=rng)


@pytest.mark.parametrize(
    "rng",
    [
        None,
        7,
        np.int64(7),
        [1, 2],
        np.random.SeedSequence(7).spawn(1)[0],
        np.random.default_rng(),
        np.random.Generator(np.random.MT19937(3)),
        np.random.PCG64(4).jumped(),
    ],
)
def test_the_recorded_seed_replays_the_run(rng):
    first = run(rng)
    assert type(first.seed) is int
    assert np.array_equal(first.counts, run(first.seed).counts)


def test_one_seed_in_three_forms():
    assert {run(r).seed for r in (5, np.random.SeedSequence(5), np.random.default_rng(5))} == {5}


def test_a_generator_moves_on():
    generator = np.random.default_rng(5)
    assert len({run(generator).seed for _ in range(3)}) == 3


def test_every_bit_of_a_seed_counts():
    wide = [1, *(1 + 2**bit for bit in (32, 64, 128, 1000, 20_000))]
    assert len({run(seed).counts.tobytes() for seed in wide}) == len(wide)
    assert seeds.from_text(seeds.to_text(wide[-1])) == wide[-1]
    assert "bits" in repr(run(wide[-1]))


@pytest.mark.parametrize(
    ("rng", "error"), [(-1, ValueError), (1.5, TypeError), ("1", TypeError), (True, TypeError)]
)
def test_bad_seeds(rng, error):
    with pytest.raises(error, match="rng"):
        run(rng)
