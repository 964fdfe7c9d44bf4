"""What a kernel keeps beside the last row, so that a run can go on bit for bit."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass, fields
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The form in which a state is saved: one-dimensional numeric arrays, by their names in a file.
Arrays: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class KernelState:
    """The random stream. A kernel that draws ahead subclasses this, with a field for each array.

    Such a field is None until the kernel has run, and is saved under its name.
    """

    stream: NDArray[np.uint64]

    @property
    def absorbed(self) -> bool:
        """Whether it is known that nobody will ever switch again."""
        return False

    def restarted(self, stream: NDArray[np.uint64]) -> Self:
        """The state on `stream`, without what was drawn ahead under the old rates."""
        return type(self)(stream)

    def check(self, dynamics: Any, values: NDArray[Any]) -> None:
        """Raise ValueError unless the kernel, which trusts it, can go on from this and `values`."""
        require_array("stream", self.stream, np.uint64, (3, 4))

    def arrays(self) -> Arrays:
        """The form to save."""
        return {name: array for name, array in vars(self).items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Undo `arrays`. Nothing is checked."""
        saved: list[Any] = [arrays.get(field.name) for field in fields(cls)]
        return cls(*saved)


def require(name: str, holds: Any) -> None:
    """Refuse a saved array of which something does not hold."""
    if not holds:
        raise ValueError(f"resume/{name} is missing or invalid")


def require_array(
    name: str,
    values: Any,
    dtype: type,
    lengths: Container[int] | None,
    low: float = 0,
    high: float = math.inf,
) -> NDArray[Any]:
    """Check the type, the length and the range of a saved array. No range holds NaN."""
    require(name, values is not None and values.ndim == 1 and values.dtype == dtype)
    require(name, lengths is None or len(values) in lengths)
    require(name, not len(values) or low <= values.min() <= values.max() <= high)
    return np.asarray(values)
