"""Argument checks. Each returns the value in its plain form, or raises an error that names it."""

from __future__ import annotations

import math
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The models import nothing, so the checks that they share with everything else are defined there.
from ..models import Kirman, Market, Model, real, scaled_day, show, warn, whole
from ..models import float_array as numbers
from .machine import available_memory as _available_memory

__all__ = ["numbers", "real", "show", "warn", "whole"]

MAX_AGENTS = 10**9
# Leaves room to add rates up, and to multiply them by a waiting time.
_LOG_MAX_RATE = math.log(1e290)
# No machine refuses less than this, and asking costs more than a small simulation.
_ALWAYS_FITS = 2**26


def model(value: Any) -> Model:
    """Check a Market or a Kirman model."""
    if not isinstance(value, Market | Kirman):
        raise TypeError(f"model must be a Market or a Kirman, got {show(value)}")
    return value


def n_agents(value: Any) -> int:
    """Check the size of a population that is kept as counts."""
    return whole("n_agents", value, 1, MAX_AGENTS)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Check one of a few words."""
    if not isinstance(value, str) or value not in options:
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{name} must be one of {', '.join(map(repr, options))}, got {show(value)}")
    return value


def flag(name: str, value: Any) -> bool:
    """Check True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {show(value)}")
    return bool(value)


def path(name: str, value: Any) -> Path:
    """Check a file or folder name."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {show(value)}")
    return Path(os.path.expanduser(os.fsdecode(value)))


def vector(name: str, value: Any) -> NDArray[np.float64]:
    """Check a one-dimensional array or Series of finite numbers, and say where one is not."""
    array = numbers(name, value)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    finite = np.isfinite(array)
    if not finite.all():
        first = int(finite.argmin())
        label = f" (label {value.index[first]})" if hasattr(value, "iloc") else ""
        raise ValueError(
            f"{name} has {'NaN' if np.isnan(array[first]) else array[first]} at position "
            f"{first}{label}; {np.count_nonzero(~finite)} of {array.size} values are not finite"
        )
    return array


def rates(model: Model, n_agents: float, span: float = 1.0) -> None:
    """Refuse a model whose rates for `n_agents`, or their sum over the time `span`, overflow.

    With ``n_agents=math.inf`` the check is of the diffusion's coefficients.
    """
    finite = n_agents < math.inf
    if isinstance(model, Market):
        sizes = {name: getattr(model, name) for name in ("eps_cf", "eps_fc", "eps_cc", "H")}
        sizes["h"] = scaled_day(model)
    else:
        sizes = {"sigma": float(model.sigma.max()), "h": float(model.h.max())}
    sizes["dt"] = span
    logs = {name: math.log(max(size, 1.0)) for name, size in sizes.items()}
    if isinstance(model, Market) and finite:
        x = n_agents / model.min_fundamentalists
        if x > 1e100:
            raise ValueError(
                f"min_fundamentalists={model.min_fundamentalists!r} is too small: the chartist "
                "ratio would overflow"
            )
        logs["alpha and a_tau"] = model.alpha and model.alpha * math.log1p(model.a_tau * x)
    if sum(logs.values()) + (2 * math.log(n_agents) if finite else 0) > _LOG_MAX_RATE:
        worst = max(logs, key=logs.__getitem__)
        values = sizes | {name: getattr(model, name, 0) for name in ("alpha", "a_tau")}
        if isinstance(model, Market):
            values["h"] = model.h
        named = " and ".join(f"{name}={values[name]!r}" for name in worst.split(" and "))
        where = f" with {n_agents:,} agents" if finite else ""
        raise ValueError(f"the rates overflow{where}: lower {named}")


def memory(n_bytes: float, what: str, advice: str) -> None:
    """Refuse, before allocating, what cannot fit in memory."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (limit := _available_memory()):
        # Enough digits to tell the two apart.
        for digits in range(3, 13):
            needed, free = (f"{size / 1e9:.{digits}g}" for size in (n_bytes, limit))
            if needed != free:
                break
        raise ValueError(
            f"{what} would need {needed} GB of memory and {free} GB is available: {advice}"
        )
