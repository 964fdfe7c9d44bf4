"""Independent replicas of a task, on threads or on any executor."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from .._core import checks, seeds
from . import _jobs

_T = TypeVar("_T")
_MAX_REPLICAS = 10**8


class _Results(list[_T]):
    """A list that knows the seed it came from."""

    seed: int


def ensemble(
    task: Callable[..., _T],
    *,
    replicas: int,
    rng: seeds.RNG = None,
    executor: Any = None,
    progress: bool | None = None,
) -> _Results[_T]:
    """Call ``task(rng=...)`` once for each of many independent random streams.

    Replica k depends on the seed and on k alone. Every executor therefore gives the same list, and
    asking for more replicas extends it.

    Parameters
    ----------
    task : callable
        Takes a `numpy.random.Generator` as the keyword `rng`. To run in another process, it and
        its result must be picklable. Return a summary rather than a trajectory to save memory.
    replicas : int
        Number of calls.
    rng : None, int, SeedSequence or Generator, optional
        The seed of the whole ensemble.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where the replicas run; it is left open. By default, one thread for each core that this
        process may use. The simulators release the GIL.
    progress : bool, optional
        Whether to show a bar. By default one appears on a terminal or in a notebook once the work
        has taken a second or two. Anywhere else, long work says on stderr how much time is left,
        in a line now and then; False silences that too.

    Returns
    -------
    list
        The results, in the order of the replicas. Its attribute `seed` replays it through `rng`.

    Notes
    -----
    The first error in a task ends the ensemble, and is raised with a note of its replica and of the
    seed that replays it alone. After an error or Ctrl-C, replicas that have not begun are cancelled
    and simulations on this process's threads stop within a second.

    Examples
    --------
    >>> import herdabm as hb
    >>> def final_n_f(rng):
    ...     return hb.simulate(hb.Market(), n_agents=100, duration=10, rng=rng).n_f[-1]
    >>> len(hb.ensemble(final_n_f, replicas=8, rng=1))
    8
    """
    if not callable(task):
        raise TypeError(f"task must be a function of rng, got {checks.show(task)}")
    replicas = checks.whole("replicas", replicas, 0, _MAX_REPLICAS)
    seed, call = seeds.seed_of(rng), functools.partial(_call, task)

    def jobs() -> Iterator[_jobs.Job]:
        for index in range(replicas):
            child = seeds.replica_seed(seed, index)
            note = f"In replica {index}. Replay it with task(rng=numpy.random.default_rng({child}))"
            yield _jobs.Job(index, call, (child,), note, 1 / replicas)

    results: _Results[Any] = _Results([None] * replicas)
    results.seed = seed
    _jobs.run_jobs(
        jobs(), results.__setitem__, executor=executor, progress=progress, label="ensemble"
    )
    return results


def _call(task: Callable[..., _T], seed: int) -> _T:
    return task(rng=np.random.default_rng(seed))
