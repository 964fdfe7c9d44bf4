"""Forecasts from newer days and from every origin, risk, paths and smoothing."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import herdabm as hb

from .series import TRUTH, simulated

RETURNS = simulated(500)
OLD, NEW = RETURNS[:400], RETURNS[400:]
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module", params=[math.inf, 6])
def fit(request):
    return hb.fit(OLD, model=TRUTH, free=(), n_agents=request.param)


def test_days_that_go_on_from_fitted_ones_keep_the_state(fit):
    whole = fit.filter(RETURNS)
    for first in 400, 250:
        pd.testing.assert_frame_equal(fit.filter(RETURNS[first:]), whole[first:])
    pd.testing.assert_frame_equal(
        fit.forecast(3, returns=NEW[:2]), fit.forecast(3, returns=RETURNS[:402])
    )
    pd.testing.assert_frame_equal(fit.smooth(NEW), fit.smooth(RETURNS)[400:])


def test_numbered_days_go_on_too():
    numbered = RETURNS.reset_index(drop=True)
    fit = hb.fit(OLD.to_numpy(), model=TRUTH, free=())
    pd.testing.assert_frame_equal(fit.filter(numbered[400:]), fit.filter(numbered)[400:])


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        (NEW.to_numpy(), "starts afresh"),
        (NEW[50:], "50 days are missing"),
        (-RETURNS[300:], "afresh"),
    ],
)
def test_no_state_is_lost_in_silence(fit, returns, cause):
    with pytest.warns(UserWarning, match=cause):
        fit.filter(returns)


def test_each_origin_knows_its_own_past_alone(fit, monkeypatch):
    monkeypatch.setattr("herdabm.fitting._hmm._BLOCK", 64)
    table = fit.forecast(4, returns=RETURNS, start=OLD.index[-1], level=0.01)
    assert table.index.names == ["origin", "step"] and len(table) == 101 * 4
    for known in 400, 466, 500:
        alone = fit.forecast(4, returns=RETURNS[:known], level=0.99)
        np.testing.assert_allclose(table.loc[RETURNS.index[known - 1]], alone, rtol=1e-9)
    next_day = table.xs(1, level="step")["volatility"][:-1]
    np.testing.assert_allclose(next_day, fit.filter(NEW)["volatility"])
    for start in "2024-02-24", 495, -5:  # a Saturday, and positions
        assert fit.forecast(1, returns=NEW if start == -5 else RETURNS, start=start).index[0] == (
            RETURNS.index[495],
            1,
        )


@pytest.mark.parametrize("level", [0.2, 0.01, 1e-4])
def test_the_risks_are_the_quantile_and_the_tail_mean_of_the_forecast_law(fit, level):
    row, estimate = fit.forecast(1, level=level).iloc[0], fit._estimate
    assert fit.filter(np.append(OLD, -row["value_at_risk"]))["pit"].iloc[-1] == pytest.approx(
        level, rel=1e-3
    )
    losses = row["value_at_risk"] * np.geomspace(1, 1e4, 801)
    beyond = estimate.hmm.below((-losses - estimate.mean) / estimate.scale)
    excess = integrate.simpson(beyond @ estimate.law_after(OLD.to_numpy()), x=losses)
    assert row["expected_shortfall"] == pytest.approx(losses[0] + excess / level, rel=1e-3)


def test_paths_have_the_forecast_s_law(fit):
    history = pd.concat([NEW[:5], 8 * NEW[5:9]])  # far from the long-run law
    paths, table = (
        fit.simulate(8, paths=20_000, returns=history, rng=1),
        fit.forecast(8, returns=history, level=0.05),
    )
    events = np.abs(paths) > 2 * OLD.std(ddof=0)
    for came, chance in (
        (events, table["p_event"]),
        (events & (events.cumsum(axis=1) == 1), table["p_first_event"]),
        (paths < -table["value_at_risk"].to_numpy(), 0.05),
    ):
        assert (
            abs(came.mean(axis=0) - chance) < 4.5 * np.sqrt(chance * (1 - chance) / 20_000)
        ).all()
    np.testing.assert_array_equal(*(fit.simulate(2, paths=3, rng=5) for _ in range(2)))


def test_smoothing_is_nearer_the_hidden_share_than_filtering(monkeypatch):
    market = hb.Market(a0=10, h=5e-9, ticks_per_day=6)
    run = hb.simulate_sde(market, duration=9000, limit="full", rng=3)
    returns, truth = hb.returns(run, window=6), run.fractions[3::6, 0]
    fit = hb.fit(returns[:2000], model=market, free=())
    smooth, before = fit.smooth(returns)["n_f"], fit.filter(returns)["n_f"]
    assert np.mean((smooth - truth) ** 2) < 0.75 * np.mean((before - truth) ** 2)
    # The series is cut in two there, which must not show.
    np.testing.assert_allclose(smooth[4400:4600], fit.smooth(returns[:6000])["n_f"][4400:4600])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"level": 99}, "level"),
        ({"level": 0.5}, "level"),
        ({"start": "2030-01-01"}, "after the last"),
        ({"start": "01/02/2023"}, "such as"),
        ({"start": 400}, "start"),
        ({"start": [1]}, "start"),
    ],
)
def test_a_bad_argument_is_named(fit, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        fit.forecast(2, **options)
