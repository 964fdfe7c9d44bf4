"""A warning where `limit` was left to its default, and the other limit gives another result.

The simulators default to the paper's equations and theory to the full limit, as they were released.
"""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .._core import checks
from ..models import Model, dynamics_of
from . import _guards
from ._mood import mood_statistic

_F = TypeVar("_F", bound=Callable[..., Any])
_NOTICEABLE = 0.01
_RTOL = 1e-3  # enough to see that


def warns_of_default_limit(values: Callable[..., Any] | None = None) -> Callable[[_F], _F]:
    """Decorate a function of a model that has the keyword `limit`.

    ``values(function, **arguments)`` gives the numbers of its result in the limit. Without it the
    result is taken to show the mood, which is where the limits differ.
    """

    def decorate(function: _F) -> _F:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def warning(*args: Any, **kwargs: Any) -> Any:
            result = function(*args, **kwargs)
            if "limit" in kwargs or (values and not _has_limit(kwargs.get("n_agents", math.inf))):
                return result
            arguments = signature.bind(*args, **kwargs).arguments
            model, default = next(iter(arguments.values())), signature.parameters["limit"].default
            if not values:
                warn_of_mood(model, default)
            elif _mood_gap(model) > _NOTICEABLE:
                arguments |= {"n_agents": math.inf, "rtol": _RTOL}
                gap = _gap(functools.partial(values, function, **arguments))
                _warn(gap, "this result", default)
            return result

        return cast("_F", warning)

    return decorate


def warn_of_mood(model: Model, default: str) -> None:
    """The same warning, for a result that shows the mood."""
    _warn(_mood_gap(model), "the mood's statistics", default)


def _warn(gap: float, what: str, default: str) -> None:
    if gap > _NOTICEABLE:
        checks.warn(
            f"limit was left to its default, {default!r}, and at this H the other limit moves "
            f"{what} by {gap:.1%}: pass limit='adiabatic' for the paper's equations, or "
            "limit='full' for the limit of the agents"
        )


def itself(function: Callable[..., Any], **arguments: Any) -> Any:
    """The `values` of a function that returns numbers."""
    return function(**arguments)


def _has_limit(n_agents: Any) -> bool:
    return bool(np.any(np.asarray(n_agents, dtype=float) == math.inf))


def _gap(values: Callable[..., Any]) -> float:
    """The largest relative difference between the limits, or 0 if either is refused."""
    try:
        full, adiabatic = (np.asarray(values(limit=limit), float) for limit in _guards.LIMITS)
    except ValueError:
        return 0.0
    with np.errstate(all="ignore"):
        gaps = np.abs(full / adiabatic - 1)
    return float(gaps.max(initial=0, where=np.isfinite(gaps)))


def _mood_gap(model: Model) -> float:
    dynamics = dynamics_of(model)
    if not ((rates := dynamics.chartists) and dynamics.activity):
        return 0.0
    # The limits differ by terms in 1/x beside H, and the mean of 1/x is below this turnover.
    turnover = rates.eps_cf + dynamics.activity.exponent
    shift = turnover * max(2 * rates.eps_cc, rates.eps_fc)
    if shift < _NOTICEABLE / 2 * (rates.eps_fc - 1) * 2 * rates.eps_cc * rates.H:
        return 0.0
    return _exact_mood_gap(model)


@functools.lru_cache(maxsize=256)
def _exact_mood_gap(model: Model) -> float:
    value = _guards.in_float_range(mood_statistic)
    return max(_gap(functools.partial(value, model, math.inf, time=t)) for t in (False, True))
