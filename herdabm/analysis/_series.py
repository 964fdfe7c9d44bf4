"""Reading one series or a pool of them, and passing over them without copies."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core import checks
from . import _labels

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Data: TypeAlias = "ArrayLike | Sequence[ArrayLike]"

BLOCK = 2**15  # a block and its temporaries stay in the cache


def is_pool(data: Any) -> bool:
    """Whether `data` is a list of series, and not a list of numbers."""
    if not isinstance(data, list | tuple) or not data:
        return False
    return isinstance(data[0], list | tuple) or np.ndim(data[0]) > 0


def members(name: str, data: Any) -> list[tuple[str, Any]]:
    """Each series as it was given, with the name that an error should call it by."""
    if is_pool(data):
        return [(f"{name}[{i}]", series) for i, series in enumerate(data)]
    return [(name, data)]


def checked(name: str, series: Any) -> Floats:
    """One series as an array of finite floats."""
    if getattr(series, "ndim", 1) == 2:
        raise ValueError(
            f"{name} must be one-dimensional, got shape {series.shape}: to pool several series, "
            "pass a list of them"
        )
    if isinstance(series, np.ma.MaskedArray) and np.ma.is_masked(series):
        raise ValueError(f"{name} has a masked value at position {series.mask.argmax()}")
    return checks.vector(name, series)


def pool(name: str, data: Any) -> list[Floats]:
    """Each series as an array of finite floats."""
    return [checked(*member) for member in members(name, data)]


def in_time(name: str, data: Any) -> list[Floats]:
    """The same, for a statistic that depends on the order."""
    arrays = pool(name, data)
    for member in members(name, data):
        _labels.heed(*member)
    return arrays


def blocks(values: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Consecutive views that cover `values`."""
    return (values[start : start + BLOCK] for start in range(0, values.size, BLOCK))


def std(values: Floats) -> float:
    """The standard deviation, as `numpy.std` defines it, at any scale. It is 0 without values."""
    if not values.size:
        return 0.0
    with np.errstate(all="ignore"):
        mean = values.mean()
        squares = sum(np.square(block - mean).sum() for block in blocks(values))
    if 1e-200 < squares < math.inf:
        return math.sqrt(squares / values.size)
    peak = max(values.max(), -values.min())
    return float(peak and peak * np.std(values / peak))
