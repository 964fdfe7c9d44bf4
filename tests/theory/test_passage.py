"""First-passage times against closed forms, quadrature and the master equation."""

import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, special, stats

import herdabm as hb
from herdabm.theory import first_passage
from tests.laws import master_equation

INF = math.inf


def kirman(enter, leave, h=1.0):
    return hb.Kirman([[0, leave], [enter, 0]], h)


def close(actual, expected, rtol=1e-8, atol=0):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def test_known_means():
    model = kirman(1, 1)
    close(first_passage(model, n_agents=100, start=23, low=3, high=63).mean, 0.299122, 0, 1e-6)
    limit = first_passage(model, n_agents=INF, start=0.23, low=0.03, high=0.63)
    close(limit.mean, 0.314380, 0, 1e-6)
    scale = special.logit([0.03, 0.23, 0.63])
    close(limit.p_high, (scale[1] - scale[0]) / (scale[2] - scale[0]))


LUMPED = hb.Kirman([[0, 0.2, 0.5], [0.4, 0, 3], [0.4, 0, 0]], [[0, 1, 1], [2, 0, 0], [2, 5, 0]])
MARKET = hb.Market(H=3, h=1e-5)


@pytest.mark.parametrize(
    ("model", "low", "high"),
    [
        (MARKET, 1, 6),
        (MARKET, 0, None),
        (MARKET, None, 4),
        (LUMPED, 0, 7),
        (LUMPED, 2, 4),
        (kirman(0, 0.5), None, 6),  # may be trapped at 0
        (kirman(0.5, 0), 1, None),
        (kirman(0, 0, [[0, 1], [0, 0]]), 1, 5),  # only ever falls
    ],
)
def test_against_the_whole_master_equation(model, low, high):
    generator, index = master_equation(model, 7)
    first = np.array(list(index))[:, 0]
    top = first >= (high or 8)
    inside = (first > (-1 if low is None else low)) & ~top
    block, start = generator[np.ix_(inside, inside)], np.flatnonzero(first[inside] == 3)[0]
    passage = first_passage(model, n_agents=7, start=3, low=low, high=high)
    times = np.array([0, 1e-3, 0.05, 0.4, 3])
    laws = np.array([linalg.expm(block * t)[start] for t in times])
    close(passage.survival(times), laws.sum(axis=1), 1e-9)
    close(
        passage.density(times), laws @ generator[np.ix_(inside, ~inside)].sum(axis=1), 1e-9, 1e-11
    )
    moving = block.diagonal() < 0
    block, start = block[np.ix_(moving, moving)], moving[:start].sum()
    to_top = generator[np.ix_(inside, top)].sum(axis=1)[moving]
    close(passage.p_high, linalg.solve(-block, to_top)[start], 1e-10)
    means = linalg.solve(-block, np.ones(len(block)))
    std = math.sqrt(2 * linalg.solve(-block, means)[start] - means[start] ** 2)
    close([passage.mean, passage.std], [means[start], std] if moving.all() else INF, 1e-10)


def test_the_voter_models_consensus_time():
    voter, size, k = kirman(0, 0, 2), 100_000, 30_000
    passage = first_passage(voter, n_agents=size, start=k, low=0, high=size)
    below, above = np.arange(1, k + 1), np.arange(k + 1, size)
    exact = ((size - k) * (1 / (size - below)).sum() + k * (1 / above).sum()) / size / 2
    close([passage.mean, passage.p_high], [exact, 0.3], 1e-11)

    limit = first_passage(voter, n_agents=INF, start=0.3, low=0, high=1)
    close([limit.mean, limit.p_high], [stats.entropy([0.3, 0.7]) / 2, 0.3])
    # Kimura's series.
    times, i = np.array([[0.01], [0.1], [1], [20]]), np.arange(1, 80, 2)
    rates = 2 * i * (i + 1)
    terms = special.eval_gegenbauer(i - 1, 1.5, 0.4) * 4 * 0.21 * (2 * i + 1) / (i * (i + 1))
    close(limit.survival(times)[:, 0], np.exp(-rates * times) @ terms, 1e-7)
    close(limit.density(times)[:, 0], np.exp(-rates * times) @ (terms * rates), 1e-7)

    takeover = first_passage(voter, n_agents=INF, start=0.3, high=1)
    close([takeover.mean, takeover.p_high, takeover.survival(1e3)], [INF, 0.3, 0.7])


@pytest.mark.parametrize(
    ("model", "start", "barrier"),
    [
        (hb.Market(), 0.1, 0.5),
        (hb.Market(), 0, 0.5),
        (hb.Market(), 0.5, 0.01),
        (hb.Market(eps_cf=0.6), 0.5, 0),
        (hb.Market(eps_cf=0.05, eps_fc=0.5, alpha=0), 0.2, 1),
        (kirman(40, 60), 1, 0.15),
    ],
)
def test_one_barrier_in_the_limit_against_quadrature(model, start, barrier):
    if isinstance(model, hb.Market):
        a, b, speed, alpha = model.eps_cf, model.eps_fc, 86400 * model.h, model.alpha
    else:
        a, b, speed, alpha = model.sigma[1, 0], model.sigma[0, 1], 1, 0

    def quad(function, *ends):
        return integrate.quad(function, *ends, epsabs=0, epsrel=1e-10, limit=200)[0]

    def mass(z):
        n, rest = special.expit(z), special.expit(-z)
        return n**a * rest**b * (n / (n + 0.7 * rest)) ** alpha

    def slope(z):
        behind = (min(z, 0) - 700, z) if barrier > start else (z, max(z, 0) + 60)
        points = [behind[0], *(p for p in (-30, 0, 30) if behind[0] < p < behind[1]), behind[1]]
        total = sum(quad(mass, *ends) for ends in itertools.pairwise(points))
        return total * special.expit(z) ** (1 - a) * special.expit(-z) ** (1 - b)

    ends = np.clip(special.logit(sorted([start, barrier])), -60, 11 if b > 9 else 60)
    passage = first_passage(
        model, n_agents=INF, start=start, **{"high" if barrier > start else "low": barrier}
    )
    close(passage.mean, quad(slope, *ends) / speed, 1e-5 if b > 9 else 1e-8)
    close(passage.p_high, barrier > start)


def test_the_limit_is_that_of_the_counts():
    def numbers(size):
        scale = 1 if size == INF else size
        law = first_passage(
            hb.Market(), n_agents=size, start=0.25 * scale, low=0.125 * scale, high=0.5 * scale
        )
        return np.array([law.mean, law.std, law.p_high, law.survival(40), law.density(40)])

    close((8 * numbers(8000) - 6 * numbers(4000) + numbers(2000)) / 3, numbers(INF), 1e-7)


def test_a_time_that_is_nearly_fixed():
    # Independent agents leave for good, so the count is binomial.
    passage = first_passage(kirman(0, 1, 0), n_agents=1500, start=1500, low=500)
    times = np.array([0.2, 1, 1.05, 1.1, 1.2, 1.5])
    close(passage.survival(times), stats.binom.sf(500, 1500, np.exp(-times)), 0, 1e-10)
    close(passage.density(times), 501 * stats.binom.pmf(501, 1500, np.exp(-times)), 0, 1e-9)
    close(passage.std**2, (1 / np.arange(501, 1501) ** 2).sum(), 1e-10)
    limit = first_passage(kirman(0, 1, 0), n_agents=INF, start=1, low=1 / 3)
    close([limit.mean, limit.std, *limit.survival([1, 1.1])], [math.log(3), 0, 1, 0])


def test_a_rare_passage_is_exponential_far_into_its_tail():
    passage = first_passage(kirman(1, 1, 0), n_agents=600, start=300, low=0)
    close(passage.mean, 2.0**600 / 600, 0.01)
    close(passage.std, passage.mean)
    multiples = np.array([1e-20, 1, 200])
    close(passage.survival(multiples * passage.mean), np.exp(-multiples))
    close(passage.density(multiples * passage.mean), np.exp(-multiples) / passage.mean)


@pytest.mark.parametrize(
    ("model", "size", "where", "expected"),
    [
        (MARKET, 10, {"start": 3, "low": 3, "high": 5}, (0, 0, 0)),
        (MARKET, INF, {"start": 0.9, "high": 0.5}, (0, 0, 1)),
        (MARKET, INF, {"start": 0.5, "low": 0, "high": 1}, (INF, INF, 0)),  # edges that repel
        (kirman(0, 0), 10, {"start": 0, "high": 5}, (INF, INF, 0)),
        (kirman(0, 0), INF, {"start": 1, "low": 0.5}, (INF, INF, 0)),
        (kirman(0, 1, 0), 10, {"start": 3, "high": 5}, (INF, INF, 0)),
        (kirman(1, 1, 0), INF, {"start": 0.2, "low": 0.1, "high": 0.5}, (INF, INF, 0)),
    ],
)
def test_at_once_or_never(model, size, where, expected):
    passage = first_passage(model, n_agents=size, **where)
    assert (passage.mean, passage.std, passage.p_high) == expected
    assert passage.survival([0, 9]).tolist() == [bool(expected[0])] * 2
    assert passage.density(1) == 0


def test_a_result_pickles_and_keeps_shapes():
    passage = first_passage(MARKET, n_agents=INF, start=0.5, low=0.2)
    again = pickle.loads(pickle.dumps(passage))
    assert again.survival(0.1) == pytest.approx(passage.survival([[0.1]])[0, 0], rel=1e-12)
    assert passage.density(np.zeros((0, 2))).shape == (0, 2)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"low": None}, TypeError, "give a barrier"),
        ({"high": 2}, ValueError, "below high"),
        ({"start": 0.5}, ValueError, "start, a count of agents, must be a whole number"),
        ({"high": 11}, ValueError, "high.*0 to 10"),
        ({"n_agents": INF}, ValueError, "start must be a fraction"),
        ({"model": hb.Kirman(np.arange(9).reshape(3, 3), 1)}, ValueError, "birth-death"),
        ({"model": LUMPED, "n_agents": INF, "start": 1, "low": 0}, ValueError, "symmetric"),
        ({"model": kirman(1, 1, 0), "n_agents": 2000}, ValueError, "floating point"),
        ({"n_agents": 10**9}, ValueError, "memory"),
    ],
)
def test_refusals(change, error, message):
    with pytest.raises(error, match=message):
        first_passage(**{"model": MARKET, "n_agents": 10, "start": 5, "low": 2} | change)


RATE = st.sampled_from([0, 1e-300, 1e-6, 0.5, 1, 30, 1e200])


@settings(max_examples=40)
@given(RATE, RATE, RATE, st.lists(st.integers(0, 6), min_size=3, max_size=3), st.integers(0, 2))
def test_extremes_give_a_law_or_a_clear_error(enter, leave, h, places, left_out):
    low, start, high = sorted(places)
    barriers = [{"low": low}, {"high": high}, {"low": low, "high": high}][left_out]
    try:
        passage = first_passage(kirman(enter, leave, h), n_agents=6, start=start, **barriers)
    except ValueError as error:
        assert any(cause in str(error) for cause in ("floating point", "overflow", "below high"))
    else:
        survival = passage.survival([0, 1e-320, 1e-200, 1, 1e308])
        assert passage.mean >= 0 and 0 <= passage.p_high <= 1
        assert (np.diff(survival) < 1e-9).all() and survival[-1] >= 0
        assert np.isfinite(passage.density([1e-200, 1, 1e308])).all()
