"""Running many calls on an executor, with one bar for all and a prompt end on Ctrl-C."""

from __future__ import annotations

import contextlib
import queue
import threading
from collections.abc import Callable, Iterable
from concurrent import futures
from typing import Any, NamedTuple

from .._core import checks
from .._core.machine import usable_cores
from .._core.progress import Progress, checkpoint, worker
from . import _dask

_IN_FLIGHT = 4096  # enough to feed a large cluster, and few enough to cancel at once
_POLL = 0.1  # seconds between looks at the bar and at signals
_GRACE = 1.0  # seconds for which a stopped thread is waited for


class Job(NamedTuple):
    """One call. `note` is added to its error, and `share` is its fraction of all the work.

    What many jobs share belongs in one `function` object, which Dask is sent once.
    """

    key: Any
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    note: str
    share: float


class _Stop(threading.Event):
    """Reaches this process's threads. Another process gets a copy that is never set."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Stop, ()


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
    foreseeable: bool = True,
) -> None:
    """Start `jobs` in order, and call ``deliver(key, result)`` on this thread as each ends.

    Jobs that are not `foreseeable` have a share of 0, and get no estimate of the time left.
    """
    bar = Progress(progress, label, foreseeable=foreseeable)
    place = _dask.Cluster(executor) if _dask.is_dask(executor) else _Pool(check_executor(executor))
    waiting, done = iter(jobs), 0.0
    running: dict[futures.Future[Any], Job] = {}
    ended: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()
    with contextlib.closing(place), bar:
        job = next(waiting, None)
        while job or running:
            bar.update(done)
            # What has ended comes first, so that nothing starts after a failure.
            if len(running) < place.capacity() and job and ended.empty():
                future = place.submit(job.function, *job.arguments)
                running[future], job = job, next(waiting, None)
                future.add_done_callback(ended.put)
                continue
            if ended.empty():
                place.flush()
            try:
                future = ended.get(timeout=_POLL)
            except queue.Empty:
                continue
            finished = running.pop(future)
            try:
                result = future.result()
            except Exception as error:
                error.add_note(finished.note)
                raise
            deliver(finished.key, result)
            done += finished.share


class _Pool:
    """Runs calls on an executor, or on threads of its own, as `_dask.Cluster` does on Dask."""

    def __init__(self, executor: Any) -> None:
        self._own = executor is None
        if self._own:
            executor = futures.ThreadPoolExecutor(usable_cores(), thread_name_prefix="herdabm")
        self._executor, self._stop = executor, _Stop()
        self._open: dict[futures.Future[Any], None] = {}  # in the order of submission

    def capacity(self) -> int:
        return _IN_FLIGHT

    def submit(self, function: Callable[..., Any], *arguments: Any) -> futures.Future[Any]:
        future = self._executor.submit(_stoppable, self._stop, function, *arguments)
        self._open[future] = None
        future.add_done_callback(self._open.pop)
        return future

    def flush(self) -> None:
        """Nothing is held back."""

    def close(self) -> None:
        self._stop.set()
        started = [future for future in reversed(self._open.copy()) if not future.cancel()]
        if self._own:
            # A task that never reaches a checkpoint must not hold the caller.
            finished = not futures.wait(started, _GRACE).not_done
            self._executor.shutdown(wait=finished, cancel_futures=True)


def _stoppable(stop: _Stop, function: Callable[..., Any], *arguments: Any) -> Any:
    with worker(stop):
        checkpoint()
        return function(*arguments)
