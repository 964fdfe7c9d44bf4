"""What the commands that take data read, and what they say of it."""

import argparse
import html

import numpy as np
import pandas as pd
import pytest

import herdabm as hb
from herdabm.cli import _inputs, main
from herdabm.empirical import _page

from ..prices.series import DAYS, walk

CHEAP = ["--ticks-per-day", "2", "--replicas", "3"]
STEPS = np.diff(np.log(walk()))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_page, "_figures", lambda *_: None)


def read(line, **options):
    parser = argparse.ArgumentParser()
    _inputs.add_arguments(parser)
    return list(_inputs.read(parser.parse_args(line.split()), **options))


def save(name, **columns):
    pd.DataFrame({"date": DAYS} | columns).to_csv(name, index=False)


def test_a_bad_price_is_named_on_the_console_and_at_the_top_of_the_report(tmp_path, capsys):
    save("a.csv", close=walk() / np.where(np.arange(60) == 40, 100, 1))
    assert main(["analyze", "a.csv", *CHEAP]) == 0
    warnings = capsys.readouterr().err.splitlines()
    top = (tmp_path / "analysis.html").read_text(encoding="utf-8").partition("<h2>")[0]
    assert len(warnings) == 2
    for line in warnings:
        assert f"{DAYS[40]:%Y-%m-%d}" in line
        assert html.escape(line.removeprefix("herdabm: warning: ")) in top


@pytest.mark.parametrize(
    ("line", "scale"),
    [
        ("a.csv --returns", 1),
        ("--returns a.csv", 1),
        ("--returns a.csv ./a.csv", 1),
        ("--returns percent a.csv", 100),
        ("a.csv --returns=fraction", 1),
    ],
)
def test_returns_give_what_their_prices_give(line, scale):
    save("a.csv", ret=scale * np.expm1([np.nan, *STEPS]))
    save("prices.csv", close=walk())
    (returns,), (prices,) = read(line), read("prices.csv")
    assert returns.sampling == prices.sampling
    pd.testing.assert_series_equal(returns.returns, prices.returns, check_names=False)


def test_instruments_of_a_panel_are_pooled(capsys):
    frames = [pd.DataFrame({"k": k, "date": DAYS, "prc": walk(seed=ord(k))}) for k in "XYZ"]
    pd.concat(frames).to_csv("a.csv", index=False)
    x, z = read("--instrument X --instrument Z --instrument X a.csv")
    assert (x.name, z.name) == ("X in a.csv", "Z in a.csv")
    np.testing.assert_array_equal(z.returns, np.diff(np.log(frames[2].prc)))
    assert main(["analyze", "a.csv", "--instrument", "X", "--instrument", "Y", *CHEAP]) == 0
    assert "Daily returns of 2 instruments" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("columns", "flags", "advice"),
    [
        ({"ret": [0, *STEPS]}, [], "pass --returns"),
        ({"ret": [0, *100 * STEPS]}, ["--returns"], "pass --returns 'percent'"),
        ({"close": walk()}, ["--returns"], "leave out --returns"),
        ({"close": walk() * np.tile([1, 2], 30), "k": list("XY" * 30)}, [], "--instrument 'X'"),
        ({"a": "09:30", "b": "16:00", "close": walk()}, [], "--time-column 0,1 "),
    ],
)
def test_advice_is_given_as_flags(capsys, columns, flags, advice):
    save("a.csv", **columns)
    assert main(["analyze", "a.csv", *flags]) == 1
    assert advice in capsys.readouterr().err


def test_a_mistyped_unit(capsys):
    with pytest.raises(SystemExit):
        main(["analyze", "--returns", "percnt", "a.csv"])
    assert "fraction, percent, log" in capsys.readouterr().err


@pytest.mark.parametrize("level", ["--n-agents 20", "--limit full", "--n-agents 20 --dt 0.125"])
@pytest.mark.parametrize("name", ["run.csv", "run.nc"])
def test_a_simulated_run_can_be_analysed(name, level):
    line = f"simulate {level} --duration 40 --ticks-per-day 4 --seed 3 --out "
    for out in name, "saved.nc":
        assert main((line + out).split()) == 0
    run = hb.load("saved.nc")
    (ticks,), (days,) = read(name), read(name, daily_runs=True)
    np.testing.assert_allclose(ticks.returns, hb.returns(run), rtol=1e-12)
    np.testing.assert_allclose(ticks.returns.index, np.arange(1, 161) / 4)
    np.testing.assert_allclose(days.returns, hb.returns(run, window=4))
    assert (ticks.sampling.days, days.sampling.days) == (0.25, 1)
    assert main(["analyze", name, *CHEAP]) == 0
    with pytest.warns(UserWarning, match="--returns was not applied"):
        read(f"{name} --returns percent")


@pytest.mark.parametrize("name", ["run.csv", "run.nc"])
def test_a_run_without_returns_says_so(name, capsys):
    assert main(f"simulate --n-agents 5 --duration 40 --dt 1 --out {name}".split()) == 0
    assert "no returns" in capsys.readouterr().out
    assert main(["analyze", name]) == 1
    assert "simulate without --dt" in capsys.readouterr().err


@pytest.mark.parametrize(("text", "n_agents"), [("2,500", 2500), ("1.000", 1)])
def test_a_number_that_is_easily_misread_says_how_it_was_read(text, n_agents, capsys):
    assert main(["simulate", "--n-agents", text, "--duration", "0"]) == 0
    assert f"{text} was read as the one number {n_agents}" in capsys.readouterr().err
    assert hb.load("trajectory.nc").n_agents == n_agents
    with pytest.raises(SystemExit):
        main(["analyze", "a.csv", "--q", "2,5"])
    assert "decimal point" in capsys.readouterr().err


def test_the_advised_flags_read_seconds_after_midnight_and_log_percent():
    frame = pd.DataFrame({"time": 34_200 + 60 * np.arange(59), "ret": 100 * STEPS})
    frame.to_csv("a.csv", index=False)
    with pytest.raises(ValueError, match="--time-format '%s'"):
        read("a.csv --returns")
    with pytest.warns(UserWarning, match="as large as percentages"):
        read("a.csv --returns log --time-format %s")
    (asset,) = read("a.csv --returns log_percent --time-format %s")
    assert asset.sampling.name == "1-minute"
    np.testing.assert_allclose(asset.returns, STEPS)


def test_a_column_with_a_leading_zero_is_a_name():
    save("a.csv", **{"01": walk(seed=1), "001": walk()})
    np.testing.assert_allclose(read("a.csv --column 001")[0].returns, STEPS)
