"""Running many calls on an executor, with one bar for all and a prompt end on Ctrl-C."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import queue
import threading
from collections.abc import Callable, Iterable
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

from .._core import checks
from .._core.progress import Progress, checkpoint, worker

_IN_FLIGHT = 4096  # enough to feed a large cluster, and few enough to cancel at once
_POLL = 0.1  # seconds between looks at the bar and at signals
_GRACE = 1.0  # seconds for which a stopped thread is waited for


class Job(NamedTuple):
    """One call. `note` is added to its error, and `share` is its fraction of all the work."""

    key: Any
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    note: str
    share: float


class _Stop(threading.Event):
    """Reaches this process's threads. Another process gets a copy that is never set."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Stop, ()


def usable_cores() -> int:
    """The cores that this process may use, under an affinity mask or a container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return max(cores, 1)


def check_executor(executor: Any) -> Any:
    """Check an executor, a Dask client, or None for our own threads."""
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask client, got "
            f"{checks.show(executor)}"
        )
    return executor


def run_jobs(
    jobs: Iterable[Job],
    deliver: Callable[[Any, Any], None],
    *,
    executor: Any,
    progress: bool | None,
    label: str,
) -> None:
    """Start `jobs` in order, and call ``deliver(key, result)`` on this thread as each ends."""
    bar = Progress(progress, label)
    own = check_executor(executor) is None
    if own:
        executor = futures.ThreadPoolExecutor(usable_cores(), thread_name_prefix="herdabm")
    elif hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    waiting, stop, done = iter(jobs), _Stop(), 0.0
    running: dict[futures.Future[Any], Job] = {}
    ended: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()
    try:
        with bar:
            while True:
                for job in itertools.islice(waiting, _IN_FLIGHT - len(running)):
                    future = executor.submit(_herdabm_job, stop, job.function, *job.arguments)
                    running[future] = job
                    future.add_done_callback(ended.put)
                if not running:
                    return
                bar.update(done)
                try:
                    future = ended.get(timeout=_POLL)
                except queue.Empty:
                    continue
                job = running.pop(future)
                try:
                    result = future.result()
                except Exception as error:
                    error.add_note(job.note)
                    raise
                deliver(job.key, result)
                done += job.share
    finally:
        stop.set()
        started = [future for future in reversed(running) if not future.cancel()]
        if own:
            # A task that never reaches a checkpoint must not hold the caller.
            finished = not futures.wait(started, _GRACE).not_done
            executor.shutdown(wait=finished, cancel_futures=True)


def _herdabm_job(stop: _Stop, function: Callable[..., Any], *arguments: Any) -> Any:
    """Run in the worker. Dask's dashboard shows this name."""
    with worker(stop):
        checkpoint()
        return function(*arguments)
