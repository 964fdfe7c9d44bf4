"""The number of agents that each exact statistic needs, and the errors that no number removes."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

from ..ensemble import Job, run_jobs
from ..models import Model, dynamics_of
from ..theory import required_agents
from ._statistics import LONG_RUN, Statistic, relative
from ._study import SDE
from ._table import Results, exact

_T = TypeVar("_T")

REACH = 100_000  # theory costs O(N) for a market, and a report should take seconds


class Need(NamedTuple):
    """The N from which a statistic stays within the tolerance, or why there is none."""

    n_agents: int | None
    reason: str = ""


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Our own threads fill the cores. With those of BLAS beside them, all takes twice as long."""
    return _libraries().limit(limits=1, user_api="blas")


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def on_one_blas_thread(function: Callable[..., _T], *arguments: Any) -> _T:
    """A job under that limit, which with OpenMP holds only for the thread that sets it."""
    with one_blas_thread():
        return function(*arguments)


def in_threads(
    function: Callable[..., _T], calls: Sequence[tuple[Any, ...]], label: str
) -> list[_T]:
    """The results of some slow calls, made on all cores under one progress bar."""
    found: dict[int, _T] = {}
    note = f"In {label}"
    limited = functools.partial(on_one_blas_thread, function)
    jobs = (Job(k, limited, call, note, 1 / len(calls)) for k, call in enumerate(calls))
    with one_blas_thread():
        run_jobs(jobs, found.__setitem__, executor=None, progress=None, label=label)
    return [found[k] for k in range(len(calls))]


def needs(results: Results) -> dict[Statistic, Need]:
    """The need of each statistic that theory knows."""
    study, known = results.study, [s for s in results.statistics if s.exact]

    def search(*group: Statistic) -> dict[Statistic, Need]:
        return {s: _need(study.model, s.name, results.tolerance, study.limit) for s in group}

    # The statistics of a group share their solutions, and the slowest groups are the last.
    groups = [tuple(members) for _, members in itertools.groupby(known, lambda s: s.group)]
    parts = in_threads(search, groups[::-1], "finding the agents needed")
    return {s: need for part in reversed(parts) for s, need in part.items()}


def error(model: Model, name: str, n_agents: float, limit: str) -> float:
    """The exact relative difference from a limit; NaN where theory refuses."""
    return relative(exact(model, name, n_agents, limit), exact(model, name, SDE, limit))


def adiabatic_error(model: Model, name: str) -> float:
    """How far the full limit lies from the one that assumes a large H."""
    return relative(exact(model, name, SDE, "full"), exact(model, name, SDE, "adiabatic"))


@functools.lru_cache(maxsize=256)
def _need(model: Model, name: str, tolerance: float, limit: str) -> Need:
    """`required_agents`, with a few words in place of each refusal."""
    target = exact(model, name, SDE, limit)
    if math.isnan(target):
        return Need(None, "no exact limit")
    if target == math.inf:
        return Need(None, "none: the limit diverges")
    if dynamics_of(model).chartists and target:
        if limit == "adiabatic" and abs(adiabatic_error(model, name)) >= tolerance:
            return Need(None, "none: H is too small")
        far = (abs(error(model, name, n, limit)) > tolerance for n in (14_784, REACH))
        if not name.startswith(LONG_RUN) and all(far):
            return Need(None, f"over {REACH:,}")
    try:
        return Need(required_agents(model, name, tolerance=tolerance, limit=limit))
    except ValueError:
        return Need(None, "out of reach" if target else "none: the limit is 0")
