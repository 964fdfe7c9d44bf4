"""`fit` and its result."""

import dataclasses
import math
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import integrate, optimize

import herdabm as hb
from herdabm.fitting import _calibration, _optimum, _warnings, fit_checked

from .series import MEAN, SCALE, START, TRUTH, simulated

RETURNS = simulated(3000)
SHORT = RETURNS.iloc[-400:]
pytestmark = pytest.mark.filterwarnings("error", "ignore:.* is not identified")


@pytest.fixture(scope="module")
def fit():
    return hb.fit(RETURNS, model=START)


@pytest.fixture(scope="module")
def short():
    return hb.fit(SHORT, model=TRUTH, free=())


def test_the_parameters_of_the_sde_come_back(fit):
    assert fit.converged and fit.nobs == 3000
    assert list(fit.params.index) == ["mean", "scale", "a0", "h"]
    wide, usual = fit.conf_int(1e-3), fit.conf_int()
    assert (wide["lower"] < [MEAN, SCALE, 4, 1e-9]).all()
    assert (wide["upper"] > [MEAN, SCALE, 4, 1e-9]).all()
    assert ((usual["lower"] < fit.params) & (fit.params < usual["upper"])).all()
    assert usual["upper"]["h"] < 30 * usual["lower"]["h"]
    assert usual["upper"]["mean"] - fit.params["mean"] == pytest.approx(
        1.96 * fit.std_err["mean"], rel=0.1
    )
    assert fit.model == dataclasses.replace(START, a0=fit.params["a0"], h=fit.params["h"])
    assert fit.aic == pytest.approx(8 - 2 * fit.loglikelihood)
    assert fit.bic == pytest.approx(4 * math.log(3000) - 2 * fit.loglikelihood)
    assert "3,000 daily returns" in fit.summary() and "2024-03-01" in str(fit)


def test_another_optimiser_finds_the_same_maximum_from_elsewhere(fit):
    likelihood = fit._estimate.likelihood
    start = likelihood.start(a0=30, h=1e-8)  # not one of ours
    assert likelihood(start).sum() < fit.loglikelihood - 10
    other = optimize.minimize(
        lambda p: -likelihood(p).sum(), start, method="L-BFGS-B", bounds=likelihood.box.T
    )
    assert -other.fun == pytest.approx(fit.loglikelihood, abs=0.02)
    assert (abs(likelihood.values(other.x) - fit.params) < 0.2 * fit.std_err).all()


@pytest.mark.parametrize("unit", [100, 1e-150])
def test_the_fit_is_the_same_in_any_unit(unit):
    plain, scaled = (hb.fit(RETURNS[:1000] * k, model=TRUTH, free="h") for k in (1, unit))
    np.testing.assert_allclose(scaled.params, plain.params * [unit, unit, 1], rtol=1e-4)
    np.testing.assert_allclose(scaled.std_err, plain.std_err * [unit, unit, 1], rtol=5e-3)
    assert scaled.loglikelihood == pytest.approx(plain.loglikelihood - 1000 * math.log(unit))
    np.testing.assert_allclose(scaled.forecast(3), plain.forecast(3) * [unit, 1, 1], rtol=1e-4)


def test_the_filter_keeps_dates_and_never_looks_ahead(fit):
    table = fit.filter(RETURNS)
    assert list(table) == ["log_density", "volatility", "n_f", "pit"]
    assert table.index.equals(RETURNS.index)
    assert table["log_density"].sum() == pytest.approx(fit.loglikelihood, abs=1e-8)
    changed = fit.filter(np.append(RETURNS[:200], [0.5, -1e6]))
    np.testing.assert_array_equal(changed[:200], table[:200])
    np.testing.assert_array_equal(changed.iloc[200, 1:3], table.iloc[200, 1:3])
    assert np.isfinite(changed).all().all() and changed["n_f"][201] < changed["n_f"][200] / 2


def test_the_filter_carries_its_state_from_block_to_block(fit, monkeypatch):
    whole, ahead = fit.filter(SHORT), fit.forecast(2)
    monkeypatch.setattr("herdabm.fitting._hmm._BLOCK", 100)
    pd.testing.assert_frame_equal(fit.filter(SHORT), whole)
    pd.testing.assert_frame_equal(fit.forecast(2), ahead)


def test_density_pit_volatility_and_forecast_describe_one_law(short):
    first, mean, limit = short.forecast(1).iloc[0], short.params["mean"], 2 * SHORT.std(ddof=0)
    low, high = (short.filter(np.append(SHORT, r)).iloc[-1] for r in (-limit, limit))
    assert first["volatility"] == pytest.approx(low["volatility"])
    assert first["p_event"] == pytest.approx(low["pit"] + 1 - high["pit"], rel=1e-4)

    def density(r):
        blocks = short._estimate.likelihood.run(short._estimate.optimum.point, np.append(SHORT, r))
        return math.exp(next(blocks)[0][-1])

    grid = first["volatility"] * np.sinh(steps := np.linspace(0, 5, 41))
    weights = np.array([density(mean + r) for r in grid]) * first["volatility"] * np.cosh(steps)
    assert 2 * integrate.trapezoid(weights, steps) == pytest.approx(1, rel=1e-3)
    variance = 2 * integrate.trapezoid(weights * grid**2, steps)
    assert variance == pytest.approx(first["volatility"] ** 2, rel=5e-3)


def test_chances_are_calibrated_on_other_runs_of_the_sde(fit):
    """At the true parameters each surplus has the mean 0, and is uncorrelated with the others."""
    known, later = hb.fit(RETURNS, model=TRUTH, free=()), simulated(20_000, seed=2)
    point = known._estimate.optimum.point
    point[1] += math.log(SCALE / known.params["scale"])
    known._estimate = dataclasses.replace(known._estimate, scale=SCALE)
    for span in 1, 10:
        chances, came = _calibration.events(known._estimate, later.to_numpy(), 0, 2, span)
        for part in chances < np.median(chances), chances >= np.median(chances):
            p = chances[part]
            assert abs(came[part].sum() - p.sum()) < 4 * math.sqrt(p @ (1 - p))
    # The sum of the chances of a first event is the same chance, found forwards.
    chances, _ = _calibration.events(fit._estimate, np.append(RETURNS, [0] * 10), 3000, 2, 10)
    assert fit.forecast(10)["p_first_event"].sum() == pytest.approx(chances[0])


def test_the_first_event_comes_once(fit):
    table = fit.forecast(3000, q=1)
    assert table["p_first_event"].sum() == pytest.approx(1, abs=0.02)
    assert table["p_first_event"].iloc[0] == table["p_event"].iloc[0]
    assert (table["p_first_event"].iloc[1:] < table["p_event"].iloc[1:]).all()


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (SHORT.index, pd.to_datetime(["2024-03-04", "2024-03-05"])),
        (SHORT.index.strftime("%Y-%m-%d"), pd.to_datetime(["2024-03-04", "2024-03-05"])),
        (pd.date_range(end="2024-03-01", periods=400), pd.date_range("2024-03-02", periods=2)),
        (
            SHORT.index.tz_localize("Asia/Tokyo"),
            pd.date_range("2024-03-04", periods=2, tz="Asia/Tokyo"),
        ),
        (pd.RangeIndex(400), [400, 401]),
    ],
)
def test_a_forecast_is_labelled_with_the_day_that_it_predicts(index, labels):
    table = hb.fit(SHORT.set_axis(index), model=TRUTH, free=()).forecast(2)
    assert list(table.index) == list(labels)


def test_the_profile_of_a_parameter_peaks_at_the_estimate(fit):
    table = fit.profile("h", fit.params["h"] * np.array([30, 1]))
    assert table["loglikelihood"].iloc[0] == pytest.approx(fit.loglikelihood, abs=0.01)
    assert list(table["ruled_out"]) == [False, True]
    assert list(table) == ["loglikelihood", "ruled_out", "mean", "scale", "a0"]


@pytest.mark.parametrize("name", ["scale", "h"])
def test_an_interval_ends_where_the_profile_starts_to_rule_out(name):
    fit = hb.fit(RETURNS[:1000], model=TRUTH, free=["a0"] if name == "scale" else ["h"])
    ends, peak = fit.conf_int().loc[name].to_numpy(), fit.params[name]
    table = fit.profile(name, (peak * (ends / peak) ** np.array([[0.93], [1.07]])).ravel())
    assert list(table["ruled_out"]) == [True, False, False, True]
    falls = fit.loglikelihood - table["loglikelihood"].to_numpy()
    drops = [fit._estimate.end(list(fit.params.index).index(name), side).drop for side in (0, 1)]
    assert (falls[[1, 2]] < drops).all() and min(drops) >= 1.92


def test_a_long_run_far_from_the_sample_s_is_named_with_a_remedy_that_works(monkeypatch):
    returns = simulated(4000, hb.Market(a0=30, h=1e-8, eps_cf=12, ticks_per_day=6))
    options = {"model": hb.Market(a0=30, h=1e-8, ticks_per_day=6), "free": ()}
    with pytest.warns(UserWarning, match="long-run volatility .* too high.* Freeing eps_cf"):
        result = hb.fit(returns, **options)
    assert result.forecast(2000)["volatility"].iloc[-1] > 1.5 * returns.std()
    mended = fit_checked(returns, options["model"], math.inf, (), mend=True)
    assert "eps_cf was freed as well" in mended.summary()
    assert mended.forecast(2000)["volatility"].iloc[-1] == pytest.approx(returns.std(), rel=0.2)
    monkeypatch.setattr(_warnings, "misses_long_run", lambda fit: True)
    with pytest.warns(UserWarning, match="further ahead$"):
        hb.fit(SHORT, model=TRUTH, free=())


def test_the_profile_over_n_gives_a_lower_bound_or_says_that_there_is_none(short):
    table = hb.fit(RETURNS, model=TRUTH, free=()).profile("n_agents", [2, 1000, math.inf])
    assert list(table["ruled_out"]) == [True, False, False]
    assert "N > 2" in table.attrs["finding"] and "no upper bound" in table.attrs["finding"]
    assert "no lower bound" in short.profile("n_agents", [300, math.inf]).attrs["finding"]


def test_a_few_agents_are_told_from_the_limit():
    market = hb.Market(a0=4, h=3e-9, ticks_per_day=6)
    result = hb.fit(simulated(3000, market, n_agents=3), model=START, n_agents=3)
    lower, upper = result.conf_int(1e-3).loc[["a0", "h"]].T.to_numpy()
    assert (lower < [4, 3e-9]).all() and (upper > [4, 3e-9]).all()
    assert list(result.profile("n_agents", [3, math.inf])["ruled_out"]) == [False, True]


def test_an_estimate_on_a_bound_is_named_and_has_a_one_sided_interval():
    # Returns near 0 are more common here than the largest a0 can make them.
    returns = simulated(600, dataclasses.replace(TRUTH, a0=1000))
    returns *= np.random.default_rng(1).random(600)
    with pytest.warns(UserWarning, match="a0 is on its upper bound"):
        result = hb.fit(returns, model=TRUTH, free=["a0"])
    lower, upper = result.conf_int().loc["a0"]
    assert 1 < lower < upper == math.inf and math.isnan(result.std_err["a0"])
    assert result.converged and "on its upper bound" in result.summary()


def test_constant_volatility_identifies_nothing():
    with pytest.warns(UserWarning, match="do not identify a0 and h"):
        result = hb.fit(np.random.default_rng(1).normal(size=200))
    assert result.conf_int().loc[["a0", "h"]].to_numpy().tolist() == [[0, math.inf]] * 2
    assert result.forecast(1)["volatility"].item() == pytest.approx(1, abs=0.2)


def test_a_search_that_is_cut_short_has_not_converged(monkeypatch):
    monkeypatch.setattr(_optimum, "_MAX_STEPS", 0)
    with pytest.warns(UserWarning) as caught:
        result = hb.fit(SHORT, model=TRUTH, free=())
    assert "no maximum" in str(caught[0].message)
    assert not result.converged and "NOT CONVERGED" in result.summary()


def test_a_fit_pickles_and_plots(short):
    copy = pickle.loads(data := pickle.dumps(short))
    names = {text for _, text, _ in pickletools.genops(data) if str(text).startswith("herdabm")}
    assert names == {"herdabm.fitting", "herdabm.models"}
    assert copy.summary() == short.summary()
    pd.testing.assert_frame_equal(copy.forecast(2), short.forecast(2))
    figure = copy.plot()
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), SHORT)
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), short.filter(SHORT)["n_f"])
    pyplot.close(figure)


def changed(where, value):
    return SHORT.mask(np.isin(np.arange(400), where), value)


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        (100 * np.exp(SHORT.cumsum()), "looks like prices"),
        (1 + SHORT, "gross returns"),
        (SHORT.cumsum() - SHORT.cumsum().mean(), "log prices"),
        (SHORT.set_axis(pd.date_range("2024", periods=400, freq="5min")), "intraday"),
        (SHORT.set_axis(pd.date_range("2000", periods=400, freq="W")), "7 days apart"),
        (SHORT.iloc[::-1], "oldest to newest"),
        (pd.concat([SHORT, SHORT]).sort_index(), "more than once"),
        (pd.DataFrame({"a": SHORT, "b": SHORT}), "2 columns"),
        (SHORT[:99], "at least 100"),
        ([], "empty"),
        (np.zeros(400), "constant"),
        (changed(0, math.nan), "NaN at position 0"),
        (changed(7, -math.inf), "-inf at position 7"),
        (changed(np.arange(0, 400, 2), 0), "50% of the returns are exactly 0"),
    ],
)
def test_returns_that_cannot_be_fitted_are_refused_with_the_cause(returns, cause):
    with pytest.raises(ValueError, match=cause):
        hb.fit(returns)


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        (changed(np.arange(0, 400, 5), 0), "20% of the returns are exactly 0"),
        (SHORT.asfreq("D", fill_value=0), "weekends"),
        (changed(np.arange(50, 65), 0), "for 15 days from"),
        (SHORT.set_axis(RETURNS.index[np.r_[:200, 2800:3000]]), "a gap of 10.0 years"),
        (changed(399, -5), "-5 on 2024-03-01"),
        (SHORT.rolling(2).mean().dropna(), "Averaged prices"),
        (hb.returns(hb.simulate_sde(hb.Market(), duration=6, rng=1)), "every 390 returns"),
    ],
)
def test_doubtful_returns_are_fitted_with_a_warning(returns, cause):
    with pytest.warns(UserWarning) as caught:
        result = hb.fit(returns, model=TRUTH, free=())
    assert any(cause in str(warning.message) for warning in caught)
    assert result.converged and np.isfinite(result.params).all()


@pytest.mark.filterwarnings("ignore:the model has no sudden jumps")
def test_a_crash_like_that_of_1987_leaves_the_fit_sound(fit):
    returns = RETURNS.copy()
    returns.iloc[1500] = -20 * RETURNS.std()
    result = hb.fit(returns, model=START)
    lower, upper = fit.conf_int(0.01).T.to_numpy()
    assert result.converged and (lower < result.params).all() and (result.params < upper).all()


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"free": ["a0", "r0"]}, ValueError, "product"),
        ({"free": ["b0"]}, ValueError, "cannot identify b0"),
        ({"free": ["ao"]}, ValueError, "'ao'"),
        ({"free": {"a0": 3}}, TypeError, "model="),
        ({"free": ["min_fundamentalists"]}, ValueError, "no effect in the limit"),
        ({"model": hb.Market(r0=0)}, ValueError, "r0=0"),
        ({"model": hb.Market(eps_cf=0)}, ValueError, "eps_cf"),
        ({"model": "market"}, TypeError, "Market"),
        ({"n_agents": 0}, ValueError, "n_agents"),
    ],
)
def test_a_bad_argument_is_named(options, error, cause):
    with pytest.raises(error, match=cause):
        hb.fit(SHORT, **options)


def test_the_methods_check_their_arguments(short):
    for call, cause in [
        (lambda: short.forecast(0), "horizon"),
        (lambda: short.forecast(5, q=-1), "q"),
        (lambda: short.conf_int(95), "alpha"),
        (lambda: short.profile("N"), "n_agents"),
        (lambda: short.profile("n_agents", [2.5]), "n_agents"),
        (lambda: short.filter(np.exp(SHORT.cumsum())), "prices"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            call()
    with pytest.warns(UserWarning, match="same unit"):
        short.filter(100 * SHORT)
