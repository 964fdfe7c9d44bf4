"""The models, and the Trajectory that carries them."""

import dataclasses
import pickle

import numpy as np
import pytest

import herdabm as hb

KIRMAN = hb.Kirman([[5, 1], [2, 5]], 0.5, states=["buy", "sell"])


@pytest.mark.parametrize("model", [hb.Market(H=10), KIRMAN])
def test_models_are_frozen_comparable_and_picklable(model):
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model != hb.Market()
    assert hash(copy) == hash(model)
    assert eval(repr(model), vars(hb)) == model
    with pytest.raises(dataclasses.FrozenInstanceError):
        copy.h = 1


def test_kirman_keeps_its_own_rates_and_ignores_the_diagonal():
    sigma = np.array([[np.nan, 1], [2, -1]])
    model = hb.Kirman(sigma, [[0, 0.5], [0.5, 0]], states=("buy", "sell"))
    sigma[0, 1] = 9
    assert model == KIRMAN
    assert not pickle.loads(pickle.dumps(model)).sigma.flags.writeable


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: hb.Market(eps_cf=-1), ValueError, "eps_cf.*-1"),
        (lambda: hb.Market(H=float("inf")), ValueError, "H.*inf"),
        (lambda: hb.Market(h=0), ValueError, "h must"),
        (lambda: hb.Market(alpha="2"), TypeError, "alpha.*'2'"),
        (lambda: hb.Market(ticks_per_day=1.5), ValueError, "ticks_per_day"),
        (lambda: hb.Market(min_fundamentalists=2), ValueError, r"\(0, 1\]"),
        (lambda: hb.Kirman([[0]], 1), ValueError, "2 to 64"),
        (lambda: hb.Kirman(np.ones((65, 65)), 1), ValueError, "2 to 64"),
        (lambda: hb.Kirman([[0, 1], [1]], 1), ValueError, "sigma"),
        (lambda: hb.Kirman([[0, -1], [1, 0]], 1), ValueError, r"sigma\[0\]\[1\]"),
        (lambda: hb.Kirman(np.ones((2, 2)), [1, 1]), ValueError, "h must"),
        (lambda: hb.Kirman(np.ones((2, 2)), 1, states=["a", "a"]), ValueError, "distinct"),
        (lambda: hb.Kirman(np.ones((2, 2)), 1, states="ab"), TypeError, "states"),
    ],
)
def test_bad_models(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_64_states():
    model = hb.Kirman(np.ones((64, 64)), 0.1)
    assert set(hb.simulate(model, n_agents=99, duration=1, rng=1).counts.sum(axis=1)) == {99}
    assert hb.simulate_sde(model, duration=0.1, dt=0.1, rng=1).fractions.min() > 0


@pytest.mark.parametrize(
    ("counts", "ratio", "mood"), [([2, 6, 2], 4, 0.5), ([0, 2, 8], 20, -0.6), ([10, 0, 0], 0, 0)]
)
def test_derived_series(counts, ratio, mood):
    run = hb.simulate(hb.Market(r0=3), n_agents=10, duration=0, initial=counts)
    expected = [*counts, counts[0] / 10, mood, ratio, 3 * ratio * mood]
    assert run.to_pandas().iloc[0].tolist() == pytest.approx(expected)
    assert run.n_agents == 10


def test_derived_series_of_the_sde():
    run = hb.simulate_sde(hb.Market(), duration=0, initial=[0.2, 0.6, 0.2])
    assert run.counts is run.n_agents is run.n_events is None
    assert run.to_pandas().iloc[0].tolist() == pytest.approx([0.2, 0.6, 0.2, 0.2, 0.5, 4, 2])


def test_a_kirman_trajectory_has_no_price():
    run = hb.simulate(KIRMAN, n_agents=5, duration=1, rng=1)
    assert list(run.to_pandas()) == ["buy", "sell"]
    with pytest.raises(AttributeError, match="only for a Market"):
        _ = run.mood


def test_a_pickled_trajectory_is_read_only_and_resumes():
    run = hb.simulate(hb.Market(), n_agents=50, duration=1, rng=1)
    copy = pickle.loads(pickle.dumps(run))
    assert np.array_equal(hb.resume(copy, duration=1).counts, hb.resume(run, duration=1).counts)
    with pytest.raises(ValueError, match="read-only"):
        copy.counts[-1] = -1


def test_plot():
    import matplotlib.pyplot as plt

    ax = hb.simulate(KIRMAN, n_agents=5, duration=1, rng=1).plot()
    assert len(ax.lines) == 2
    plt.close(ax.figure)
