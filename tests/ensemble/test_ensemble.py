import multiprocessing
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import herdabm as hb
from herdabm._core import progress
from herdabm.ensemble import _jobs


def draw(rng):
    return rng.random()


def spin():
    """Like a simulator's driver, which passes a checkpoint after each chunk."""
    for _ in range(3000):
        progress.checkpoint()
        time.sleep(0.01)


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("herdabm")]


def test_a_replica_depends_on_the_seed_and_its_index_alone():
    results = hb.ensemble(draw, replicas=50, rng=7)
    assert len(set(results)) == 50
    assert hb.ensemble(draw, replicas=20, rng=7) == results[:20]
    assert hb.ensemble(draw, replicas=50, rng=np.random.default_rng(7)) == results
    assert not set(hb.ensemble(draw, replicas=50, rng=7 + 2**200)) & set(results)
    for workers in (1, 5):
        with ThreadPoolExecutor(workers) as pool:
            assert hb.ensemble(draw, replicas=50, rng=7, executor=pool) == results
            assert pool.submit(abs, -1).result() == 1  # left open


def test_an_unseeded_ensemble_records_its_seed():
    results = hb.ensemble(draw, replicas=3)
    assert isinstance(results, list)
    assert results != hb.ensemble(draw, replicas=3)
    assert hb.ensemble(draw, replicas=3, rng=pickle.loads(pickle.dumps(results)).seed) == results


def test_more_replicas_than_are_in_flight(monkeypatch):
    expected = hb.ensemble(draw, replicas=30, rng=1)
    monkeypatch.setattr(_jobs, "_IN_FLIGHT", 3)
    assert hb.ensemble(draw, replicas=30, rng=1) == expected
    assert hb.ensemble(draw, replicas=0) == []


def test_a_failure_names_its_replica_and_a_seed_that_replays_it():
    values = hb.ensemble(draw, replicas=9, rng=3)

    def task(rng):
        if rng.random() == values[5]:
            raise KeyError("unlucky")

    with pytest.raises(KeyError, match="unlucky") as caught:
        hb.ensemble(task, replicas=9, rng=3)
    replica, seed = re.findall(r"\d+", caught.value.__notes__[0])
    assert replica == "5"
    assert draw(np.random.default_rng(int(seed))) == values[5]


def test_a_failure_stops_the_threads_of_a_given_executor():
    first = hb.ensemble(draw, replicas=1, rng=0)[0]
    began, stopped = threading.Event(), threading.Event()

    def task(rng):
        if rng.random() == first:
            began.wait(10)
            raise ValueError("broken")
        began.set()
        try:
            spin()
        except progress.CancelledError:
            stopped.set()
            raise

    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="broken"):
        hb.ensemble(task, replicas=100, rng=0, executor=pool)
    assert stopped.is_set()


def test_no_replica_is_submitted_after_a_failure():
    class AtOnce(Executor):
        calls = 0

        def submit(self, function, *arguments):
            self.calls += 1
            with ThreadPoolExecutor(1) as pool:
                return pool.submit(function, *arguments)

    fifth, executor = hb.ensemble(draw, replicas=5, rng=0)[4], AtOnce()
    with pytest.raises(ZeroDivisionError):
        hb.ensemble(lambda rng: 1 / (draw(rng) != fifth), replicas=3000, rng=0, executor=executor)
    assert executor.calls == 5


@pytest.mark.parametrize("nested", [False, True])
def test_ctrl_c_stops_the_threads(nested):
    once = threading.Lock()

    def task(rng):
        if once.acquire(blocking=False):
            threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
        spin()

    def outer(rng):
        hb.ensemble(task, replicas=4, rng=rng)

    with pytest.raises(KeyboardInterrupt):
        hb.ensemble(outer if nested else task, replicas=100, rng=0)
    assert not our_threads()


def test_default_threads_follow_the_affinity(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {3}, raising=False)
    assert len(set(hb.ensemble(lambda rng: threading.get_ident(), replicas=20))) == 1


def test_processes_under_spawn():
    # A spawned worker cannot import this file, so the task only hands its generator back.
    task = dict
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        results = hb.ensemble(task, replicas=4, rng=2, executor=pool)
    assert [draw(**result) for result in results] == hb.ensemble(draw, replicas=4, rng=2)


def test_progress_can_be_forced(capsys):
    hb.ensemble(draw, replicas=3, progress=True)
    assert "ensemble: 100%" in capsys.readouterr().err
    hb.ensemble(draw, replicas=3)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "error", "named"),
    [
        ({"task": 3}, TypeError, "task"),
        ({"replicas": -1}, ValueError, "replicas"),
        ({"replicas": 1e12}, ValueError, "replicas"),
        ({"replicas": "3"}, TypeError, "replicas"),
        ({"executor": 4}, TypeError, "executor"),
        ({"executor": ThreadPoolExecutor}, TypeError, "executor"),
        ({"rng": -1}, ValueError, "rng"),
        ({"progress": "yes"}, TypeError, "progress"),
    ],
)
def test_bad_arguments_are_named(arguments, error, named):
    with pytest.raises(error, match=named):
        hb.ensemble(**{"task": draw, "replicas": 2} | arguments)


def test_the_function_is_not_hidden_by_its_module():
    code = "import herdabm.ensemble, herdabm, sys; assert callable(herdabm.ensemble)\n"
    code += "assert not {'scipy', 'pandas', 'distributed'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
