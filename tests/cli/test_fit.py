"""`herdabm fit`, and the page that it shares with `Fit.report`."""

import html
import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import herdabm as hb
from herdabm.cli import main
from herdabm.fitting import _calibration, _page, _profile

from ..fitting.series import simulated

RETURNS = simulated(700)
CHEAP = ["--ticks-per-day", "2", "--a0", "4", "--n-agents", "6", "--q", "1.2", "--free", "h"]


@pytest.fixture(autouse=True)
def cheaply(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    monkeypatch.setattr(_profile, "_SIZES", (2, np.inf))
    monkeypatch.setattr(_page, "_REPLICAS", 10)


def text_of(path):
    return html.unescape(path.read_text(encoding="utf-8"))


def test_prices_give_the_library_s_fit_a_whole_page_and_flags_for_compare(tmp_path, capsys):
    np.exp(RETURNS.cumsum()).rename("close").to_csv("a&b.csv")
    assert main(["fit", "a&b.csv", *CHEAP, "--horizon", "3"]) == 0
    (out, log), page = capsys.readouterr(), text_of(tmp_path / "fit.html")
    assert "working on the profile over N" in log and "On held-out days" in out
    fit = hb.fit(RETURNS[1:], model=hb.Market(a0=4, ticks_per_day=2), n_agents=6, free="h")
    command = f"herdabm compare --h {fit.params['h']:.4g} --a0 4 --ticks-per-day 2"
    assert fit.summary() in out and command in out and command in page
    law = hb.theory.return_intervals(fit.model, 1.2, n_agents=6, window=2, rtol=1e-2)
    assert f">{law.after_long:.3g}<" in page
    assert page.count("<img") == 8 and "2024-03-06" in page
    assert "a&b.csv" not in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_a_series_that_cannot_be_fitted_does_not_stop_the_others(tmp_path, capsys, monkeypatch):
    def refused(*_, **__):
        raise ValueError("out of reach")

    monkeypatch.setattr(hb.theory, "return_intervals", refused)
    columns = {"KO": RETURNS[-300:], "GE": RETURNS[-60:], "PG": RETURNS[:120]}
    (100 * pd.concat(columns, names=["symbol"])).rename("return").to_csv("panel.csv")
    line = "fit panel.csv --returns percent --instrument KO --instrument GE --instrument PG"
    assert main([*line.split(), *CHEAP[:-1]]) == 1
    assert "GE in panel.csv: a fit needs at least 100" in capsys.readouterr().err
    page = text_of(tmp_path / "fit.html")
    assert "fitted to 300 daily" in page and "fitted to 120 daily" in page and "not fitted" in page
    assert "exact law is left out: out of reach" in page and "cannot be fitted" in page


@pytest.mark.parametrize(
    ("flags", "mend"), [("", True), ("--free a0 h", False), ("--eps-cf 1.1", False)]
)
def test_eps_cf_is_freed_only_if_the_user_left_it_open(flags, mend, monkeypatch):
    asked = []

    def record(*_, mend):
        asked.append(mend)
        raise ValueError("not fitted")

    monkeypatch.setattr("herdabm.fitting.fit_checked", record)
    np.exp(RETURNS.cumsum()).rename("close").to_csv("a.csv")
    assert main(["fit", "a.csv", *flags.split()]) == 1 and asked == [mend]


def test_calibration_has_a_verdict():
    def finding(came):
        events = _calibration.Events(np.full(1000, 0.25), np.arange(1000) < came)
        return _calibration.Calibration(None, {"on the next day": events}, None).finding()

    assert "162 came where 250 ± 27 were expected, so they were too high" in finding(162)
    assert "too low" in finding(280) and "as often as forecast" in finding(270)


def test_intraday_prices_are_refused(capsys):
    times = pd.date_range("2024-01-01", periods=700, freq="h", name="time")
    np.exp(RETURNS.cumsum()).set_axis(times).rename("close").to_csv("a.csv")
    assert main(["fit", "a.csv"]) == 1
    assert "needs daily returns, and these are 1-hour" in capsys.readouterr().err


def test_a_name_that_the_console_cannot_encode_stops_nothing(tmp_path, monkeypatch):
    np.exp(RETURNS[:60].cumsum()).rename("close").to_csv("中.csv")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(console := io.BytesIO(), "cp1252"))
    assert main(["analyze", "中.csv", "--ticks-per-day", "2", "--replicas", "3"]) == 0
    assert rb"\u4e2d.csv" in console.getvalue()
    assert "中.csv" in text_of(tmp_path / "analysis.html")
