"""Jobs on a Dask cluster.

Dask's own executor is not used: it waits for ever for a result that cannot be fetched, and sends a
function again with every call.
"""

from __future__ import annotations

import collections
import contextlib
import pickle
import statistics
import sys
import threading
import time
import uuid
from collections.abc import Callable
from concurrent import futures
from typing import Any

from .._core.progress import worker

_PER_THREAD = 4  # calls in flight: enough to hide the round trip, and few to run after a failure
# An adaptive cluster asks for a thread for every 5 seconds of work that it can see.
_SECONDS_PER_THREAD = 60.0
_TRIAL = 1.0  # seconds of work that must succeed first, so that an early failure wastes little
_MOST = 4096  # calls in flight for the sake of their seconds
_UNSTAFFED = 256  # calls in flight without workers, from which an adaptive cluster takes its size
_RECOUNT = 1.0  # seconds between counts of the cluster's threads
_SMALL = 2**14  # bytes of a function that may travel with each call
_LOST = (
    "the connection to the Dask scheduler is lost, or its client was closed: start the cluster "
    "again and pass a new Client"
)


def is_dask(executor: Any) -> bool:
    """Whether `executor` is a Dask client, or came from the ``get_executor`` of one."""
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(
        executor, distributed.Client | distributed.cfexecutor.ClientExecutor
    )


class Cluster:
    """Runs calls through a Dask client, and answers with futures that always end."""

    def __init__(self, executor: Any) -> None:
        self._client = getattr(executor, "_client", executor)
        self._options = getattr(executor, "_kwargs", {}) | {"pure": False}
        self._check_connection()
        if self._client.asynchronous:
            raise TypeError("executor must be a Dask client that is not asynchronous")
        self._threads, self._counted = self._client.nthreads(), time.monotonic()
        self._in_process = self._client.scheduler.address.startswith("inproc:")
        self._function: Any = None
        self._sent: Any = None
        self._places: list[dict[str, Any]] = []
        self._submitted = 0
        self._open: set[Any] = set()
        self._batch: dict[futures.Future[Any], tuple[Any, ...]] = {}
        self._worked = 0.0  # the seconds of all calls that have ended
        self._recent: collections.deque[float] = collections.deque(maxlen=20)

    def capacity(self) -> int:
        """How many calls to keep in flight. It raises once the scheduler is lost."""
        self._check_connection()
        if time.monotonic() > self._counted + _RECOUNT:
            self._counted = float("inf")
            self._client.loop.add_callback(self._count_threads)
        if self._worked < _TRIAL:
            return self._needed()
        seconds = max(statistics.fmean(self._recent.copy()), 1e-6)
        shown = sum(self._threads.values()) * _SECONDS_PER_THREAD / seconds
        return max(self._needed(), min(int(shown), _MOST))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> futures.Future[Any]:
        """Start a call. Calls that follow each other with the same `function` send it once."""
        if function is not self._function:
            self._function, self._sent = function, _pickled("the task", function)
            if len(self._sent) > _SMALL:
                # What a task returns is made again if its worker dies; scattered data is lost.
                self._sent = self._start(bytes, self._sent)
                self._places = self._spread()
        call = self._sent, _pickled("an argument", arguments), self._in_process
        local = futures.Future[Any]()
        if self._batch or len(self._open) > self._needed():
            self._batch[local] = call
        else:
            place = self._places.pop() if self._places else {}
            remote = self._start(_herdabm_job, *call, **place)
            self._client.loop.add_callback(self._fetch, remote, local)
        return local

    def flush(self) -> None:
        """Send the calls that no thread needs yet as one graph: each graph costs milliseconds."""
        batch, self._batch = self._batch, {}
        if not batch:
            return
        # Dask takes the calls of one graph in the order of their keys.
        name = f"herdabm_job-{uuid.uuid4().hex}"
        keys = [f"{name}-{index:04}" for index in range(len(batch))]
        self._submitted += 1
        options = self._options | {"key": keys, "priority": -self._submitted}
        remotes = self._client.map(_herdabm_job, *zip(*batch.values(), strict=True), **options)
        self._open.update(remotes)
        for remote, local in zip(remotes, batch, strict=True):
            self._client.loop.add_callback(self._fetch, remote, local)

    def close(self) -> None:
        """Cancel, in one message, all that has not ended, and free the functions that were sent."""
        if (remaining := list(self._open.copy())) and self._client.status == "running":
            self._client.cancel(remaining)

    def _needed(self) -> int:
        """The calls in flight that keep the present threads busy."""
        return _PER_THREAD * sum(self._threads.values()) or _UNSTAFFED

    def _spread(self) -> list[dict[str, Any]]:
        """Workers for the first two calls a thread, which Dask would put beside the function."""
        if self._options.get("workers") or self._options.get("resources"):
            return []
        turns = sorted((i / n, name) for name, n in self._threads.items() for i in range(2 * n))
        return [{"workers": [name], "allow_other_workers": True} for _, name in reversed(turns)]

    def _start(self, function: Callable[..., Any], *arguments: Any, **place: Any) -> Any:
        self._submitted += 1
        # Dask would otherwise take calls that arrive together in any order.
        remote = self._client.submit(
            function, *arguments, priority=-self._submitted, **self._options | place
        )
        self._open.add(remote)
        return remote

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise ConnectionError(_LOST)

    async def _count_threads(self) -> None:
        with contextlib.suppress(OSError, RuntimeError):  # `capacity` reports a lost scheduler
            self._threads = await self._client.nthreads(asynchronous=True)
        self._counted = time.monotonic()

    async def _fetch(self, remote: Any, local: futures.Future[Any]) -> None:
        try:
            result, seconds = await self._client.gather(remote, asynchronous=True)
            self._recent.append(seconds)
            self._worked += seconds
            local.set_result(result if self._in_process else pickle.loads(result))
        except BaseException as error:
            local.set_exception(self._explained(remote, error))
        finally:
            self._open.discard(remote)
            remote.release()  # an error's traceback would keep it on the cluster

    def _explained(self, remote: Any, error: BaseException) -> BaseException:
        if self._client.status != "running":
            return ConnectionError(_LOST)
        if remote.cancelled():
            return futures.CancelledError(
                f"Dask cancelled the work, as it does when its cluster is restarted ({error})"
            )
        return error


def _pickled(what: str, value: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise TypeError(f"{what} cannot be pickled for another process: {error}") from error


def _herdabm_job(function: bytes, arguments: bytes, in_process: bool) -> tuple[Any, float]:
    """The result and its seconds, from the worker. Dask's dashboard shows this name."""
    began = time.perf_counter()
    # Each call unpickles its own function, so none sees what another has changed in it.
    with worker(threading.Event()):
        result = pickle.loads(function)(*pickle.loads(arguments))
    # Pickling it here makes a failure the error of this call, and not of a later transfer.
    return result if in_process else _pickled("the result", result), time.perf_counter() - began
