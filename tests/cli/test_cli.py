import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import herdabm as hb
from herdabm.cli._main import main

COMPARE = "compare --n-agents 5,20 1e2 --duration 30 --replicas 3 --ticks-per-day 10 --H 50 --a0 0"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)


def test_compare_on_a_dask_scheduler_writes_the_library_s_table(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        extra = ["--scheduler", cluster.scheduler_address, "--checkpoint", "kept", "--seed", "4"]
        assert main([*COMPARE.split(), *extra]) == 0
        assert cluster.scheduler.n_tasks >= 12
    market = hb.Market(H=50, ticks_per_day=10, a0=0)
    expected = hb.compare(market, n_agents=[5, 20, 100], duration=30, replicas=3, rng=4)
    written = pd.read_csv("report.csv")
    pd.testing.assert_frame_equal(written, expected.table, rtol=1e-12)
    printed = capsys.readouterr().out
    assert set(str(expected).splitlines()) <= set(printed.splitlines())
    assert "H=50.0" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(list(tmp_path.glob("kept/*.npz"))) == 12


def test_sizes_that_look_like_one_number_are_read_as_two_with_a_warning(monkeypatch, capsys):
    def narrated(market, say, n_agents, **_):
        raise ValueError(f"asked for {n_agents}")

    monkeypatch.setattr("herdabm.comparison.narrated", narrated)
    assert main(["compare", "--n-agents", "2,500"]) == 1
    warning, error = capsys.readouterr().err.splitlines()
    assert "read as the sizes 2 and 500" in warning
    assert "asked for [2, 500]" in error


def test_simulate_writes_netcdf_and_prints_a_seed_that_replays_it(capsys):
    assert main(["simulate", "--n-agents", "30", "--duration", "2", "--eps-cf", "2"]) == 0
    seed = int(capsys.readouterr().out.split()[-1])
    expected = hb.simulate(hb.Market(eps_cf=2), n_agents=30, duration=2, rng=seed)
    np.testing.assert_array_equal(hb.load("trajectory.nc").counts, expected.counts)


def test_simulate_writes_the_sde_as_csv():
    line = "simulate --limit full --duration 3 --dt 0.5 --initial .2 .5 .3 --seed 1 --out a.CSV"
    assert main(line.split()) == 0
    options = {"duration": 3, "dt": 0.5, "initial": [0.2, 0.5, 0.3], "rng": 1}
    expected = hb.simulate_sde(hb.Market(), limit="full", **options).to_pandas()
    pd.testing.assert_frame_equal(pd.read_csv("a.CSV", index_col="time"), expected)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("", "COMMAND"),
        ("compare --out nowhere/report.html", "folder does not exist"),
        ("compare --out table.csv", "--out"),
        ("compare --out taken.html", "taken.csv"),
        ("compare --n-agents 0", "n_agents"),
        ("compare --n-agents 10,000", "separators"),
        ("compare --n-agents ten", "--n-agents"),
        ("compare --seed -1", "--seed"),
        ("compare --eps-cf nan", "eps_cf"),
        ("compare --scheduler=", "--scheduler"),
        ("simulate --n-agents 10 --duration 1e9 --out nowhere/a.nc", "folder does not exist"),
        ("simulate --n-agents 10 --duration 1e12", "memory"),
        ("simulate --n-agents 10 --duration 1 --out a.txt", "--out"),
        ("simulate --limit full --method lineage --duration 1", "--method"),
    ],
)
def test_an_error_is_one_line_and_comes_before_the_work(line, named, tmp_path, capsys):
    (tmp_path / "taken.csv").mkdir()
    try:
        status = main(line.split())
    except SystemExit as stop:
        status = stop.code
    out, err = capsys.readouterr()
    assert status in (1, 2)
    assert (out, err.count("\n")) == ("", 1)
    assert named in err
    assert [file.name for file in tmp_path.iterdir()] == ["taken.csv"]


def test_the_table_replaces_only_an_earlier_table(tmp_path, capsys):
    line = "compare --n-agents 5 --replicas 0 --a0 0 --ticks-per-day 4 --out prices.html"
    prices = tmp_path / "prices.csv"
    prices.write_text("Date,Close\n")
    assert main(line.split()) == 1
    assert "would replace prices.csv" in capsys.readouterr().err
    assert prices.read_text() == "Date,Close\n"
    hb.compare(hb.Market(a0=0, b0=0), n_agents=7, replicas=0).table.to_csv(prices, index=False)
    assert main(line.split()) == 0
    assert set(pd.read_csv(prices).n_agents) == {5}


def test_ctrl_c_is_one_line(monkeypatch, capsys):
    def interrupted(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr("herdabm.comparison.narrated", interrupted)
    assert main(["compare", "--checkpoint", "kept"]) == 130
    assert "the same command goes on" in capsys.readouterr().err


def test_help_loads_nothing_slow(request):
    command = [sys.executable, "-X", "importtime", "-m", "herdabm", "compare", "--help"]
    done = subprocess.run(command, cwd=request.config.rootpath, capture_output=True, text=True)
    assert "--checkpoint" in done.stdout
    assert not any(name in done.stderr for name in ("scipy", "pandas", "matplotlib"))
