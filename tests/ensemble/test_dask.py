"""On a real cluster of processes, on the loopback interface."""

import functools
import os
import signal
import threading
import time
from concurrent.futures import CancelledError

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import herdabm as hb
from herdabm.ensemble import _dask

distributed = pytest.importorskip("distributed")
EXPECTED = hb.ensemble(lambda rng: rng.random(), replicas=40, rng=4)
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)


def local_cluster(folder, **options):
    return distributed.LocalCluster(
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
        **{"host": "127.0.0.1"} | options,
    )


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        local_cluster(tmp_path_factory.mktemp("dask"), n_workers=2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=["client", "get_executor"])
def executor(request, client):
    return client if request.param == "client" else client.get_executor()


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def fails(task, executor, error, words):
    with pytest.raises(error, match=words) as caught:
        hb.ensemble(task, replicas=12, rng=4, executor=executor)
    return " ".join(getattr(caught.value, "__notes__", []))


def test_what_cannot_travel_is_an_error_with_its_replica(executor):
    third = EXPECTED[2]

    class Unreadable:
        def __reduce__(self):
            return int, ("nonsense",)

    def third_gives(make):
        return lambda rng: make() if rng.random() == third else 0

    def raise_a_lock():
        raise ValueError("with a lock", threading.Lock())

    assert "replica 2." in fails(third_gives(threading.Lock), executor, TypeError, "the result")
    assert "replica 2." in fails(third_gives(Unreadable), executor, ValueError, "nonsense")
    assert "replica 2." in fails(third_gives(raise_a_lock), executor, Exception, "with a lock")
    lock = threading.Lock()
    fails(lambda rng: lock.locked(), executor, TypeError, "the task cannot be pickled")


def test_a_large_task_is_sent_once_and_each_replica_has_its_own(client, executor, monkeypatch):
    table, sent, submit = np.zeros(10**5), [], client.submit

    def task(rng):
        table[0] += 1
        return table[0] * rng.random()

    def counting(function, *arguments, **options):
        sent.extend(len(argument) for argument in arguments if isinstance(argument, bytes))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", counting)
    assert hb.ensemble(task, replicas=20, rng=4, executor=executor) == EXPECTED[:20]
    assert table.nbytes < sum(sent) < 1.1 * table.nbytes
    wait_until(lambda: not client.cluster.scheduler.tasks)


def test_a_large_task_is_spread_over_the_workers(client):
    table = np.ones(10**5, int)
    assert (
        len(set(hb.ensemble(lambda rng: table[0] * os.getpid(), replicas=2, executor=client))) == 2
    )


def test_the_first_failure_stops_the_rest(client, executor, tmp_path):
    fifth = EXPECTED[4]

    def task(rng):
        value = rng.random()
        (tmp_path / str(value)).touch()
        time.sleep(0.02 * (value != fifth))
        return 1 / (value != fifth)

    with pytest.raises(ZeroDivisionError) as caught:
        hb.ensemble(task, replicas=3000, rng=4, executor=executor)
    assert "replica 4." in caught.value.__notes__[0]
    wait_until(lambda: not client.cluster.scheduler.tasks)
    assert len(list(tmp_path.iterdir())) < 30


def test_an_adaptive_cluster_is_shown_enough_work_to_grow(client, executor, monkeypatch):
    scheduler, capacity = client.cluster.scheduler, _dask.Cluster.capacity

    async def asked():
        # Dask asks for a worker for each 5 s of work. Here all times are a sixth of that.
        return scheduler.adaptive_target(target_duration=5 / 6)

    def watching(self):
        if len(self._open) > 20 and client.sync(asked) >= 8:
            raise InterruptedError
        return capacity(self)

    monkeypatch.setattr(_dask, "_TRIAL", 1 / 6)
    monkeypatch.setattr(_dask.Cluster, "capacity", watching)
    with pytest.raises(InterruptedError):
        hb.ensemble(lambda rng: time.sleep(0.3 / 6), replicas=400, executor=executor)
    wait_until(lambda: not scheduler.tasks)


def test_calls_that_are_sent_together_keep_their_results_and_their_task(client, monkeypatch):
    monkeypatch.setattr(_dask, "_TRIAL", 1e-9)
    for table in np.ones(1), np.ones(10**5):
        task = functools.partial(lambda table, rng: table[0] * rng.random(), table)
        assert hb.ensemble(task, replicas=40, rng=4, executor=client) == EXPECTED


def test_the_options_of_get_executor_hold(client):
    address, pid = next(iter(client.run(os.getpid).items()))
    executor = client.get_executor(workers=[address])
    assert set(hb.ensemble(lambda rng: os.getpid(), replicas=10, executor=executor)) == {pid}


def test_a_killed_worker_changes_no_result(client, tmp_path):
    fatal, marker, table = EXPECTED[6], tmp_path / "killed", np.ones(10**5)

    def task(rng):
        value = rng.random()
        if value == fatal and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), KILL)
        return value * table[-1]

    assert hb.ensemble(task, replicas=20, rng=4, executor=client) == EXPECTED[:20]
    assert marker.exists()


def test_compare_outlives_a_killed_worker(client, monkeypatch):
    client.wait_for_workers(2)
    model, options = hb.Kirman([[0, 1], [1, 0]], 1), {"n_agents": 5, "replicas": 8, "rng": 1}
    victims, submit = [*client.run(os.getpid).values()][:1], _dask.Cluster.submit

    def killing(self, *call):
        if self._submitted == 9:
            os.kill(victims.pop(), KILL)
        return submit(self, *call)

    monkeypatch.setattr(_dask.Cluster, "submit", killing)
    found = hb.compare(model, executor=client, **options)
    assert not victims
    pd.testing.assert_frame_equal(found.table, hb.compare(model, **options).table)


@pytest.mark.parametrize(
    ("end", "error", "words"),
    [
        (lambda client: client.cluster.close(), ConnectionError, "scheduler is lost"),
        (lambda client: client.close(), ConnectionError, "client was closed"),
        (lambda client: client.restart(), CancelledError, "Dask cancelled"),
    ],
)
def test_work_that_dask_drops_gets_a_message(tmp_path, end, error, words):
    with (
        local_cluster(tmp_path, n_workers=0) as cluster,
        distributed.Client(cluster, set_as_default=False, timeout=1) as client,
    ):
        ending = threading.Thread(
            target=lambda: (wait_until(lambda: len(cluster.scheduler.tasks) == 12), end(client))
        )
        ending.start()
        fails(dict, client, error, words)
        ending.join()


def test_a_cluster_in_this_process_needs_no_pickled_result(tmp_path, monkeypatch):
    monkeypatch.setattr("distributed.comm.inproc.get_ip", lambda: "127.0.0.1")
    threads = {"processes": False, "host": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        local_cluster(tmp_path, n_workers=1, **threads) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert not hb.ensemble(lambda rng: threading.Lock(), replicas=1, executor=client)[
            0
        ].locked()


def test_a_model_of_formulas_travels_to_the_workers_and_back(client):
    model = hb.RateModel({"a -> b": "1 + sin(t) + k * b", "b -> a": "1 + a"}, {"k": 0.5})
    task = functools.partial(hb.simulate, model, n_agents=20, duration=3)
    remote, local = (hb.ensemble(task, replicas=4, rng=1, executor=e) for e in (client, None))
    for there, here in zip(remote, local, strict=True):
        assert there.model == model
        np.testing.assert_array_equal(there.counts, here.counts)


def test_a_comparison_on_graphs_is_the_same_on_dask(client):
    ants = hb.Kirman([[0, 1], [1, 0]], 1)
    options = {"n_agents": 6, "replicas": 2, "duration": 1, "rng": 1}
    options["graph"] = lambda n, rng: nx.gnp_random_graph(n, 0.5, seed=rng)
    assert hb.compare(ants, **options, executor=client).table.equals(
        hb.compare(ants, **options).table
    )
