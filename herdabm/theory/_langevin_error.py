"""How the agents differ from the Langevin equation of their own N, as N grows."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable

from .._core.errors import OutOfReachError, UndefinedError
from ..models import Model
from ._statistics import statistic

_FIRST, _AT_LEAST, _LAST = 2**6, 2**14, 2**21
_NOISE = 1e-6  # in the log of a ratio of two statistics
_SMALLEST = 1e-280


def log_ratio(model: Model, name: str, rtol: float | None = None) -> Callable[[int], float]:
    """The log of the agents' statistic over the equation's, as a function of N."""

    @functools.cache
    def at(n: int) -> float:
        try:
            langevin = statistic(model, name, n_agents=n, limit="langevin", rtol=rtol)
            agents = statistic(model, name, n_agents=n, rtol=rtol)
        except (UndefinedError, OutOfReachError):
            if n >= _FIRST:
                raise
            return math.inf  # with a handful of agents, one of the two may not exist
        if n == _FIRST and math.isinf(langevin):
            raise UndefinedError(
                f"{name} diverges in the Langevin equation, so no number of agents approaches it"
            )
        if n == _FIRST and langevin == 0 and abs(agents) > 1e-12:
            raise UndefinedError(
                f"{name} is 0 in the Langevin equation, so no N meets a relative tolerance"
            )
        if langevin == 0 and abs(agents) <= 1e-12 and (n <= _FIRST or at(_FIRST) == 0):
            return 0.0
        if n > _FIRST and min(abs(agents), abs(langevin)) < _SMALLEST:
            raise OutOfReachError(f"{name} is too small for a float with {n:,} agents")
        return math.log(agents / langevin) if langevin and agents / langevin > 0 else math.inf

    return at


def last_to_search(model: Model, name: str, tolerance: float, ratio: Callable[[int], float]) -> int:
    """An N from which the error is within the tolerance and no longer grows.

    The equation gets the exponent of a rare event wrong, so that the log of the ratio ends up
    linear in N. Its steps then double with N, whereas those of any other error shrink.
    """
    n, logs = _FIRST, [ratio(_FIRST // 4), ratio(_FIRST // 2), ratio(_FIRST)]

    def is_open() -> bool:
        if n < _AT_LEAST or abs(math.expm1(logs[-1])) > tolerance:
            return True
        if abs(logs[-1]) > abs(logs[-2]) + _NOISE:
            return True
        # A time that keeps growing may be that of a low barrier, which shows only later.
        times = (statistic(model, name, n_agents=size) for size in (n, n // 2))
        return name.startswith("correlation_time") and next(times) > 1.1 * next(times)

    def diverges() -> bool:
        steps = [b - a for a, b in itertools.pairwise(logs[-4:])]
        return abs(steps[-1]) > _NOISE and all(
            a != 0 and b / a > 1.5 for a, b in itertools.pairwise(steps[-2:])
        )

    cause = ""
    while n < _LAST and is_open() and not (n >= _AT_LEAST and diverges() and abs(logs[-1]) > 1):
        try:
            logs.append(ratio(2 * n))
        except OutOfReachError as error:
            cause = f", and with twice as many {error}"
            break
        n *= 2
    found = f"agents / Langevin is {_shown(logs[-1])} with {n:,} agents"
    if diverges():
        raise UndefinedError(
            f"the agents never stay within tolerance={tolerance!r} of the Langevin equation, "
            f"although a small N may pass: the error of {name} grows with N. It is set by rare "
            f"events, whose exponent the equation gets wrong: {found}, and {_shown(logs[-2])} with "
            f"{n // 2:,}"
        )
    if not abs(math.expm1(min(logs[-1], 700))) <= tolerance or (cause and n < 16 * _FIRST):
        raise OutOfReachError(
            f"{name} needs too many agents to search for at tolerance={tolerance!r}: {found}{cause}"
        )
    return n


def _shown(log: float) -> str:
    return f"{math.exp(log):.6g}" if abs(log) < 700 else f"exp({log:.4g})"
