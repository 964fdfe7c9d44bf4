import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import herdabm as hb
from herdabm.comparison import _replica

MARKET = hb.Market(ticks_per_day=5)
STUDY = {"n_agents": [10], "duration": 300, "replicas": 3, "rng": 6}
FIXTURE = Path(__file__).parents[1] / "files" / "checkpoint-v1"


@pytest.fixture
def simulated(monkeypatch):
    """The replicas that were simulated, and not read from a folder."""
    calls, summarize = [], _replica.summarize

    def counting(study, index, level, agents):
        calls.append((index, level))
        return summarize(study, index, level, agents)

    monkeypatch.setattr(_replica, "summarize", counting)
    return calls


@pytest.fixture
def folder(tmp_path):
    hb.compare(MARKET, **STUDY, checkpoint=tmp_path / "a" / "b")
    return tmp_path / "a" / "b"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_a_killed_study_goes_on_to_the_identical_table(tmp_path, simulated):
    # Unseeded, and stalled part-way so that the kill cannot come too late.
    code = f"""
import time, herdabm as hb
from herdabm.comparison import _replica
real = _replica.summarize
_replica.summarize = lambda study, k, *n: time.sleep(60) if k > 3 else real(study, k, *n)
hb.compare(hb.{MARKET!r}, n_agents=10, duration=300, replicas=6, checkpoint={str(tmp_path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while len(list(tmp_path.glob("*.npz"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    kept = len(list(tmp_path.glob("*.npz")))
    options = {"n_agents": 10, "duration": 300, "replicas": 6}
    resumed = hb.compare(MARKET, **options, checkpoint=tmp_path)
    assert 3 <= kept == 12 - len(simulated) < 12
    assert resumed.table.equals(hb.compare(MARKET, **options, rng=resumed.seed).table)


def test_replicas_and_tolerance_may_change(folder, simulated):
    for changes, new in ({"replicas": 5}, {3, 4}), ({"replicas": 2, "tolerance": 0.2}, set()):
        simulated.clear()
        found = hb.compare(MARKET, **STUDY | changes, checkpoint=folder)
        assert {index for index, _ in simulated} == new
        assert found.table.equals(hb.compare(MARKET, **STUDY | changes).table)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"model": hb.Market(ticks_per_day=5, H=999)}, "H=1000.0 instead of 999.0"),
        ({"model": hb.Kirman([[0, 1], [1, 0]], 1)}, "model=Market instead of Kirman"),
        ({"n_agents": [10, 20]}, "n_agents"),
        ({"duration": 301}, "duration"),
        ({"limit": "full"}, "limit"),
        ({"rng": 7}, "rng=6 instead of 7"),
    ],
)
def test_another_study_is_refused(folder, changes, named):
    before = contents(folder)
    with pytest.raises(ValueError, match=named):
        hb.compare(**{"model": MARKET, **STUDY} | changes, checkpoint=folder)
    assert contents(folder) == before


def test_a_damaged_replica_is_simulated_again(folder, simulated):
    expected = hb.compare(MARKET, **STUDY, checkpoint=folder).table
    file = folder / "n10-00001.npz"
    file.write_bytes(file.read_bytes()[:900])
    with pytest.warns(UserWarning, match="n10-00001.npz is damaged"):
        assert hb.compare(MARKET, **STUDY, checkpoint=folder).table.equals(expected)
    assert simulated == [(1, 10)]


def test_a_stray_replica_is_refused(folder):
    shutil.copy(folder / "n10-00000.npz", folder / "n10-00001.npz")
    with pytest.raises(ValueError, match="another study or another replica"):
        hb.compare(MARKET, **STUDY, checkpoint=folder)


def test_foreign_and_newer_folders_are_refused(folder):
    file = folder / "study.json"
    newer = json.dumps(json.loads(file.read_text()) | {"version": 3})
    for text, named in (newer, "version 3"), ("[]", "not a herdabm"), (newer[:40], "damaged"):
        file.write_text(text)
        with pytest.raises(ValueError, match=named):
            hb.compare(MARKET, **STUDY, checkpoint=folder)
    with pytest.raises(ValueError, match="must be a folder"):
        hb.compare(MARKET, **STUDY, checkpoint=file)


def test_version_1_still_reads(tmp_path, simulated):
    folder = shutil.copytree(FIXTURE, tmp_path / "kept")
    found = hb.compare(MARKET, n_agents=10, duration=300, replicas=2, checkpoint=folder)
    assert not simulated
    expected = pd.read_csv(FIXTURE / "table.csv")
    pd.testing.assert_frame_equal(found.table[: len(expected)], expected, rtol=1e-6)
    # Today's replicas can be pooled with those.
    hb.compare(MARKET, n_agents=10, duration=300, replicas=3, checkpoint=folder)
    assert len(simulated) == 2
