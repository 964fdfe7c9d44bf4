"""Argument checks. Each returns the value in its plain form, or raises an error that names it."""

from __future__ import annotations

import math
import os
import reprlib
import sys
import warnings
from collections.abc import Collection
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import OutOfReachError
from .machine import available_memory as _available_memory

MAX_AGENTS = 10**9
# No machine refuses less than this, and asking costs more than a small simulation.
_ALWAYS_FITS = 2**26


def warn(message: str) -> None:
    """Warn, at the line of the user's program that called into herdabm."""
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "herdabm":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def show(value: object) -> str:
    """A repr short enough for an error message."""
    if isinstance(value, int) and value.bit_length() > 200:
        return f"an integer of {value.bit_length()} bits"
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def real(name: str, value: Any, *, positive: bool = False) -> float:
    """Check a finite number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {show(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        kind = "positive" if positive else "not negative"
        raise ValueError(f"{name} must be finite and {kind}, got {show(value)}")
    return number + 0.0  # turns -0.0 into 0.0


def whole(name: str, value: Any, low: int = 1, high: int = 2**53) -> int:
    """Check a whole number; a float such as 1e4 is one."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, got {show(value)}")
    number: Any = value
    if not low <= number <= high or number != int(number):
        span = (
            f"of at least {low}" if high == 2**53 and number < high else f"from {low} to {high:,}"
        )
        raise ValueError(f"{name} must be a whole number {span}, got {show(value)}")
    return int(number)


def numbers(name: str, value: Any) -> NDArray[np.float64]:
    """Convert to a float array, which may share memory with `value`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length, got {show(value)}") from None
    if array.dtype.kind == "O" and all(isinstance(item, Real) for item in array.flat):
        try:
            return array.astype(float)
        except OverflowError:
            raise ValueError(f"{name} holds a number too large for a float") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, got {show(value)}")
    if array.dtype != float:
        memory(8 * array.size, f"{name} as {array.size:,} floats", "pass fewer at a time")
    return array.astype(float, copy=False)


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


def memory(n_bytes: float, what: str, advice: str) -> None:
    """Refuse, before allocating, what cannot fit in memory."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (limit := _available_memory()):
        # Enough digits to tell the two apart.
        for digits in range(3, 13):
            needed, free = (f"{size / 1e9:.{digits}g}" for size in (n_bytes, limit))
            if needed != free:
                break
        raise OutOfReachError(
            f"{what} would need {needed} GB of memory and {free} GB is available: {advice}"
        )
