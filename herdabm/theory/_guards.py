"""The argument checks and refusals that the theory shares."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import NDArray

from .._core import checks
from .._core.errors import OutOfReachError, UndefinedError
from .._core.labels import aligned
from ..models import Model

Floats = NDArray[np.float64]
_P = ParamSpec("_P")
_R = TypeVar("_R")

LIMITS = ("full", "adiabatic")
NOT_UNIQUE = (
    "the stationary law is not unique: with these zero rates, where the model ends up depends on "
    "where it starts. Make the unprompted rates positive"
)


def in_float_range(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Turn an overflow, a NaN or a lack of memory anywhere inside `function` into a refusal."""

    @functools.wraps(function)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        try:
            with np.errstate(all="raise", under="ignore"):
                return function(*args, **kwargs)
        except (FloatingPointError, OverflowError, ZeroDivisionError, LinAlgError) as error:
            model = args[0] if args else kwargs.get("model", kwargs.get("market"))
            raise OutOfReachError(
                f"the calculation leaves the range of floating point for {model!r}: use less "
                "extreme parameters or arguments"
            ) from error
        except MemoryError as error:
            raise OutOfReachError(
                f"the calculation would need more memory than is available ({error}): use fewer "
                "points or agents"
            ) from None

    return guarded


def require_stationary(depends_on_time: bool, what: str = "the rates depend") -> None:
    """Refuse a result of the stationary state, where something depends on t."""
    if depends_on_time:
        raise UndefinedError(
            f"there is no stationary result, because {what} on the time t: use theory.transient, "
            "or put a parameter in place of t"
        )


def limit(value: Any) -> str:
    """Check the name of what stands in for the agents."""
    return checks.choice("limit", value, (*LIMITS, "langevin"))


def refuse_langevin(value: Any) -> None:
    """Check the `limit` that comes with a graph or weights."""
    if limit(value) == "langevin":
        raise ValueError("limit='langevin' is for agents who are alike: give no graph or weights")


def counts(name: str, value: Any, model: Model, n_agents: int) -> NDArray[np.int64]:
    """Check a configuration, which may be labelled with the states."""
    value = aligned(name, value, model.states)
    array = points(name, value, n_agents)
    if array.shape != (len(model.states),) or np.any(array % 1) or array.sum() != n_agents:
        raise ValueError(
            f"{name} must be {len(model.states)} whole counts that sum to n_agents={n_agents}, "
            f"got {checks.show(value)}"
        )
    return array.astype(np.int64)


def size(n_agents: Any) -> float:
    """Check a number of agents that may be ``math.inf``."""
    if isinstance(n_agents, float | np.floating) and n_agents == math.inf:
        return math.inf
    return checks.n_agents(n_agents)


def tolerance(value: Any, *, positive: bool = False) -> float:
    """Check a relative tolerance, and warn of one that looks like a percentage."""
    number = checks.real("tolerance", value, positive=positive)
    if number >= 1:
        checks.warn(
            f"tolerance={number:g} is a fraction, so it allows {number:.0%}; for {number:g}% write "
            f"{number / 100:g}"
        )
    return number


def points(name: str, value: Any, high: float = math.inf, *, each: int = 64) -> Floats:
    """Check an array of finite numbers from 0 to `high`, which will take `each` bytes of work."""
    array = checks.numbers(name, value)
    checks.memory(each * array.size, f"{array.size:,} values of {name}", "pass fewer at a time")
    valid = np.isfinite(array) & (array >= 0) & (array <= high)
    if not valid.all():
        span = "finite and not negative" if high == math.inf else f"from 0 to {high:g}"
        raise ValueError(f"{name} must be {span}, got {checks.show(array[~valid][0])}")
    return array


def fluctuating(model: Model, variance: float) -> float:
    """Check a variance that is about to be divided by."""
    if not variance > 0:
        raise UndefinedError(
            f"the autocorrelation is undefined: the stationary variance is 0 for {model!r}"
        )
    return variance
