import html
import math

import numpy as np
import pandas as pd
import pytest

import herdabm as hb
from herdabm.cli._main import main
from herdabm.empirical import _measure, _page, _sampling

# A day of few ticks makes the model cheap.
CHEAP = ["--ticks-per-day", "4", "--replicas", "5"]


def walk(times, seed=0):
    steps = 0.01 * np.random.default_rng(seed).standard_normal(len(times))
    return pd.Series(
        100 * np.exp(steps.cumsum()), pd.DatetimeIndex(times, name="Date"), name="Close"
    )


def sessions(freq, per_day, days=6):
    opens = pd.bdate_range("2024-01-04", periods=days) + pd.Timedelta("9h30min")
    return np.concatenate([pd.date_range(t, periods=per_day, freq=freq) for t in opens])


@pytest.mark.parametrize(
    ("times", "name", "days", "dropped"),
    [
        (sessions("min", 391), "1-minute", 1 / 390, 5),
        (sessions("5min", 79), "5-minute", 1 / 78, 5),
        (sessions("h", 7, days=20), "1-hour", 1 / 6, 19),
        (pd.date_range("2024", periods=5000, freq="min"), "1-minute", 1 / 1440, 0),
        (pd.date_range("2024", periods=9000, freq="30s"), "30-second", 1 / 2880, 0),
        (pd.bdate_range("2024", periods=99), "daily", 1, 0),
        (pd.bdate_range("2024", periods=199).delete(range(50, 99)), "daily", 1, 1),
        (pd.date_range("2024", periods=99, freq="W"), "weekly", 5, 0),
        (pd.date_range("1871", periods=99, freq="ME"), "monthly", 21, 0),
        (pd.date_range("2024", periods=99, freq="14D"), "14-day", 10, 0),
    ],
)
def test_the_spacing_is_inferred_and_the_model_matches_it(times, name, days, dropped):
    asset = _sampling.asset("file", walk(times))
    assert asset.sampling == _sampling.Sampling(name, days)
    assert asset.returns.size == len(times) - 1 - dropped
    market, window = asset.sampling.of_model(hb.Market())
    assert window / market.ticks_per_day == pytest.approx(days)
    assert market.ticks_per_day >= 300


def test_streamed_returns_are_those_of_one_run(monkeypatch):
    monkeypatch.setattr(_sampling, "_PIECE", 1000)
    asset = _sampling.asset("file", walk(pd.bdate_range("2024", periods=42)))
    pool = _sampling.Pool(asset.sampling, [asset, asset])
    first, second = _sampling.model_returns(hb.Market(), pool, np.random.default_rng(4))
    whole = hb.returns(hb.simulate_sde(hb.Market(), duration=41, rng=4), window=390)
    np.testing.assert_allclose(first, whole / whole.std())
    assert not np.allclose(first, second)


def test_the_model_passes_for_itself_and_a_random_walk_does_not():
    market = hb.Market(ticks_per_day=4)
    days = pd.bdate_range("1950", periods=8001)
    steps = hb.returns(hb.simulate_sde(market, duration=8000, rng=1), window=4)
    own = pd.Series(np.exp(1e-3 * np.cumsum([0, *steps])), days)
    studies = [
        _measure.compared(*_sampling.pools([asset]), market, [2], 40, seed=2)
        for asset in (_sampling.asset("file", prices) for prices in (own, walk(days)))
    ]
    # Six statistics at 95% each: more than two misses would be a fault.
    assert [row[4] for row in _page.rows(studies[0])].count("inside") >= 4
    assert "have memory at q = 2" in _page.finding(studies[0])
    for words in "a thinner tail", "a flatter spectrum", "weaker memory (q = 2)":
        assert words in _page.finding(studies[1])
    assert "have memory" not in _page.finding(studies[1])


def test_the_command_reports_each_file_and_replays(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = ["a & $b^$.csv", "c.csv", "months.csv"]
    walk(pd.bdate_range("2000", periods=900)).to_csv(names[0])
    walk(pd.bdate_range("2001", periods=500), 1).to_csv(names[1])
    walk(pd.date_range("2000", periods=40, freq="MS")).to_csv(names[2])
    assert main(["analyze", *names, "./c.csv", *CHEAP]) == 0
    printed = capsys.readouterr().out
    report = (tmp_path / "analysis.html").read_text(encoding="utf-8")
    coverage = "With 5 replicas a range covers 67%"
    for words in (
        coverage,
        "Daily returns of 2 files",
        "39 monthly returns",
        "'Close'",
        names[0],
        "too few",
    ):
        assert words in " ".join(printed.split())
        assert html.escape(words) in report
    assert "nan" not in printed.lower()
    assert report.count("<img") == 6
    monkeypatch.setattr(_page, "_figures", lambda *_: None)
    assert main(["analyze", *names, *CHEAP, "--seed", printed.split()[-1]]) == 0
    assert capsys.readouterr().out == printed


def test_advice_names_flags_that_settle_the_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_page, "_figures", lambda *_: None)
    prices = walk(pd.date_range("2000", periods=60, freq="MS"))
    prices.to_csv("a.csv", sep=";", decimal=",", float_format="%.3f", date_format="%d/%m/%Y")
    assert main(["analyze", "a.csv", *CHEAP]) == 1
    assert "pass --decimal '.' or --decimal ','" in capsys.readouterr().err
    settled = ["--decimal", ",", "--dayfirst", "--column", "1"]
    assert main(["analyze", "a.csv", *settled, *CHEAP]) == 0
    assert "59 monthly returns" in capsys.readouterr().out


TAIL = _measure.SummaryStatistic(_measure.TAIL)
DAYS = pd.bdate_range("2020", periods=99)
RAGGED = DAYS[0] + pd.to_timedelta(np.random.default_rng(0).integers(1, 99, 200).cumsum(), "s")


@pytest.mark.parametrize(
    ("prices", "options", "words"),
    [
        (walk(DAYS[:9]), [], "a.csv: it has 8 returns"),
        (walk(DAYS) * 0 + 5, [], "a.csv: returns does not vary"),
        (walk(RAGGED), [], "a.csv: the prices are not evenly spaced"),
        (walk(DAYS), ["--q", "0"], "--q must"),
        (walk(DAYS), ["--replicas", "1"], "--replicas must"),
        (walk(DAYS), ["--out", "a.csv"], "--out must end in .html"),
        (walk(DAYS), ["missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_gets_one_line_and_no_report(
    prices, options, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    prices.to_csv("a.csv")
    assert main(["analyze", "a.csv", *options]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_a_value_beside_the_edge_of_a_range_gets_the_digits_to_show_it():
    def measures(value):
        return _measure.Measures(None, None, {}, {}, {_measure.SummaryStatistic("slope"): value})

    replicas = [measures(value) for value in (-1.5, -1.4, -1.3104, math.nan)]
    for value, row in {
        -1.3096: ["-1.3096", "-1.4000", "-1.5000 to -1.3104 (50%)", "above"],
        -1.3108: ["-1.31", "-1.40", "-1.50 to -1.31 (50%)", "inside"],
    }.items():
        assert (
            _page.rows(_measure.PredictiveCheck(None, measures(value), replicas, replicas))[0][1:5]
            == row
        )
    tail = [_measure.Measures(None, None, {}, {}, {TAIL: x}) for x in (4, 5 + 1e-15, 6, 5)]
    study = _measure.PredictiveCheck(None, tail[3], tail[1:2] * 3, tail[:3])
    assert _page.rows(study)[0][1] == "5.00"


@pytest.mark.parametrize(
    ("times", "step", "words"),
    [
        (pd.bdate_range("2020", periods=200), "D", "weekends, on Saturdays and Sundays"),
        (
            pd.bdate_range("2020", periods=200, freq="C", weekmask="Sun Mon Tue Wed Thu"),
            "D",
            "on Fridays and Saturdays",
        ),
        (sessions("h", 7, days=40), "h", "outside trading hours"),
    ],
)
def test_rows_that_pad_a_closed_market_are_left_out_aloud(times, step, words):
    prices = walk(times)
    asset = _sampling.asset("file", prices.resample(step, origin="start").ffill())
    np.testing.assert_array_equal(asset.returns, np.diff(np.log(prices)))
    (warning,) = asset.warnings
    assert words in warning


def test_markets_that_trade_at_weekends_or_seldom_keep_their_rows():
    prices = walk(pd.date_range("2020", periods=400))
    for series in prices, prices.round(-1), prices.round():
        asset = _sampling.asset("file", series)
        assert len(asset.returns) == 399


def test_a_few_returns_that_carry_the_variance_are_named_and_a_crash_is_not():
    days = pd.bdate_range("1986", periods=1000)
    prices = walk(days)
    prices["1987-10-19":] *= 0.78
    assert _sampling.asset("file", prices).warnings == ()
    prices["1988-03-01":] *= 0.58
    (warning,) = _sampling.asset("file", prices).warnings
    assert "2 returns, on 1987-10-19 and 1988-03-01" in warning
    prices = walk(pd.bdate_range("1970", periods=5000))
    prices["1975-03-03":] *= 0.58
    assert "1 return, on 1975-03-03" in _sampling.asset("file", prices).warnings[0]


@pytest.mark.parametrize(
    ("freq", "size", "jitter"), [("h", 400, 1e-5), ("h", 400, 2), ("s", 400, 1e-3), ("B", 99, 1)]
)
def test_jitter_in_the_times_changes_nothing(freq, size, jitter):
    times = pd.date_range("2024", periods=size, freq=freq)
    noise = pd.to_timedelta(jitter * np.random.default_rng(0).uniform(-1, 1, size), "s")
    found, exact = (_sampling.asset("file", walk(t)) for t in (times + noise, times))
    assert (found.sampling, found.account) == (exact.sampling, exact.account)
