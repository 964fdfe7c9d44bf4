import functools
import os
import subprocess
import sys
import types

import numpy as np
import pytest

import herdabm as hb
from herdabm._core import checks, machine

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's accounts")
NO_LIMIT = 9223372036854771712
CGROUPS = {
    "version 2, on the job above the step": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_7/memory.max": 5000,
            "slurm/job_7/memory.stat": "anon_thp 7\nanon 1000\nfile 3500",
            "slurm/job_7/cpu.max": "250000 100000",
            "slurm/job_8/memory.max": 1,
        },
    ),
    "version 1, on the job itself": (
        "5:pids:/other\n4:memory:/slurm/job:7\n3:cpu,cpuacct:/slurm/job:7\n0::/",
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/other/memory.limit_in_bytes": 1,
            "memory/slurm/job:7/memory.limit_in_bytes": 5000,
            "memory/slurm/job:7/memory.stat": "total_cache 3500\ntotal_rss 1000",
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/slurm/job:7/cpu.cfs_quota_us": 300000,
            "cpu/slurm/job:7/cpu.cfs_period_us": 100000,
        },
    ),
    "a container that sees its own as the root": (
        "0::/docker/abc",
        {"memory.max": 4000, "cpu.max": "300000 100000"},
    ),
}


@pytest.mark.parametrize("case", CGROUPS)
def test_the_limits_are_those_of_the_processs_own_cgroup(case, tmp_path, monkeypatch):
    own, contents = CGROUPS[case]
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert (machine.available_memory() > 10**8, machine.usable_cores()) == (True, 64)
    files = {f"sys/fs/cgroup/{name}": text for name, text in contents.items()}
    for name, text in (files | {"proc/self/cgroup": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (machine.available_memory(), machine.usable_cores()) == (4000, 3)


def test_the_guard_counts_what_is_already_used_of_a_ulimit():
    code = """
import resource, herdabm as hb
from herdabm._core import machine
for kind, used in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
    before = resource.getrlimit(kind)
    limit = machine._entry(machine._ROOT / "proc/self/status", used) + 10**8
    resource.setrlimit(kind, (limit, before[1]))
    try:
        hb.simulate(hb.Market(), n_agents=1, duration=(limit - 10**6) / 24 / 390)
    except ValueError as error:
        print(error)
    resource.setrlimit(kind, before)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.count("GB is available: lower duration") == 2, done.stderr


def test_the_guard_tells_close_sizes_apart(monkeypatch):
    monkeypatch.setattr(checks, "_available_memory", lambda: 3.939e9)
    with pytest.raises(ValueError, match=r"need 3\.941 GB of memory and 3\.939 GB"):
        checks.memory(3.941e9, "rows", "")


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_other_systems_give_what_is_available_and_not_the_total(platform, monkeypatch):
    memory = types.SimpleNamespace(available=123, total=456)
    monkeypatch.setitem(sys.modules, "psutil", types.SimpleNamespace(virtual_memory=lambda: memory))
    monkeypatch.setattr(machine, "sys", types.SimpleNamespace(platform=platform))
    assert machine.available_memory() == 123


def test_long_arrays_of_arguments_meet_the_guard(monkeypatch):
    noise = hb.Market(a0=0, b0=0, ticks_per_day=2)
    law = hb.theory.return_intervals(noise, 2, n_agents=2)
    passage = hb.theory.first_passage(noise, n_agents=4, start=2, low=1)
    fit = hb.fit(np.random.default_rng(0).standard_normal(200), model=noise, free=())
    spectrum = functools.partial(hb.theory.spectrum, noise, n_agents=2)
    monkeypatch.setattr(checks, "_available_memory", lambda: 10**8)
    for call in law.pmf, law.survival, passage.density, spectrum, fit.filter:
        for many in np.broadcast_to(1.0, 2 * 10**6), np.broadcast_to(1, 10**12):
            with pytest.raises(ValueError, match=r"GB of memory.*fewer at a time"):
                call(many)
