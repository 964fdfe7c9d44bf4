"""Models from TOML files, at the command line."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import herdabm as hb
from herdabm.cli import _runs, main
from herdabm.comparison import _required_agents
from tests.formulas import example

MODELS = Path(__file__).parents[2] / "examples" / "models"
RATES = '[rates]\n"é -> b" = "1 + b"\n'
SIMULATE = ["simulate", "--n-agents", "20", "--duration", "2", "--seed", "1", "--model"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_runs_as_in_the_library(path, capsys):
    assert main([*SIMULATE, str(path)]) == 0
    expected = hb.simulate(example(path.stem), n_agents=20, duration=2, rng=1)
    pd.testing.assert_frame_equal(hb.load("trajectory.nc").to_pandas(), expected.to_pandas())
    assert not capsys.readouterr().err


@pytest.mark.parametrize("out", ["run.nc", "run.csv"])
def test_the_returns_of_a_saved_run_are_read_back(out):
    assert (
        main([*SIMULATE, str(MODELS / "market_2012.toml"), "--initial", "5", "15", "--out", out])
        == 0
    )
    run = hb.simulate(example("market_2012"), n_agents=20, duration=2, initial=[5, 15], rng=1)
    np.testing.assert_allclose(_runs.read(out, daily=False).returns, hb.returns(run))


def test_a_table_of_prices_is_not_taken_for_a_run():
    rows = "".join(f"{k}.0,{9 + k},{8 + k},0.01\n" for k in range(1, 9))
    Path("prices.csv").write_text(f"time,open,close,log_return\n0.0,9,8,\n{rows}")
    assert _runs.read("prices.csv", daily=False) is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(encoding):
    Path("model.toml").write_text(RATES, encoding, newline="\r\n")
    assert main([*SIMULATE, "model.toml"]) == 0
    assert hb.load("trajectory.nc").model == hb.RateModel({"é -> b": "1 + b"})


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (RATES.replace("1 + b", "b^2"), [], "model.toml: the rate of 'é -> b', at character 2"),
        ("[rates]\na -> b = 1", [], "in quotes"),
        ("a = " + "[" * 5000, [], "not TOML"),
        ("", [], "no table [rates]"),
        (RATES + "[params]", [], "'params' is not one of the keywords"),
        (RATES + '[quantities]\nvolatility = "1"', [], "move it to the top"),
        (RATES, ["--H", "1000"], "--H cannot go with --model"),
    ],
)
def test_a_bad_file_gets_one_line_with_the_cause(text, flags, message, capsys):
    Path("model.toml").write_text(text, "utf-8")
    assert main([*SIMULATE, "model.toml", *flags]) == 1
    assert message in (error := capsys.readouterr().err) and error.count("\n") == 1


def test_compare_reports_on_a_file_with_its_equations_first(capsys):
    rates = '"é -> b" = "1 + b"  # <script>\n"b -> é" = "(1 if b < N else 1) + é"'
    Path("m.toml").write_text(f"[rates]\n{rates}\n", encoding="utf-8")
    with mock.patch.object(_required_agents, "_need", return_value=_required_agents.Need(7)):
        assert main(["compare", "--model", "m.toml", "--n-agents", "4", "--replicas", "0"]) == 0
    page = Path("report.html").read_text(encoding="utf-8")
    assert page.index("dn_é") < page.index("<table>") and "<script" not in page
    assert capsys.readouterr().out.startswith("As N grows")
    table = pd.read_csv("report.csv").set_index("statistic")
    assert table.difference["var_b"] == pytest.approx(2 / 4)
    assert main(["compare", "--model", "m.toml", "--H", "3"]) != 0
