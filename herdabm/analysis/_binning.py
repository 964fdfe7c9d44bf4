"""The one grid of logarithmic bins, and sums on it that merge.

Bin k runs from ``10 ** (k / per_decade)`` up to, but without, the next edge, whatever the data.
So replicas can be reduced apart and added afterwards, with ``a + b`` or ``sum(parts)``::

    part = histogram(returns, unit=std(returns))     # in a worker; a few hundred numbers
    law = density(sum(parts))                        # what `log_pdf` gives for the pool
    exponent = -slope(law.x, law.density, 5, 40)

`_spectrum.periodogram` with `spectrum`, and `_intervals.reduce_intervals` with `interval_law` and
`conditional_laws`, work in the same way. A `Binned` pickles, and `Binned.pack` makes it an array.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core import checks
from . import _passes
from ._series import Floats, Ints

PER_DECADE = 10
# Beyond these, a bin's width or a density in it leaves the range of floats.
_SMALLEST, _LARGEST = 1e-300, 1e300


class Density(NamedTuple):
    """A probability density on logarithmic bins. See `log_pdf`."""

    x: Floats
    density: Floats
    counts: Ints
    edges: Floats
    zeros: int


@dataclass(frozen=True, eq=False)
class Binned:
    """Sums over a stretch of the grid.

    Attributes
    ----------
    first : int
        The bin of the first column of `sums`.
    sums : ndarray, shape (quantities, bins)
        Row 0 counts the values in each bin. Further rows are up to whoever made it.
    per_decade : int
        Bins in a factor of ten.
    zeros : float
        Number of values that are 0, and so in no bin.
    total : float
        Sum of the values, where their mean is wanted.
    """

    first: int
    sums: Floats
    per_decade: int = PER_DECADE
    zeros: float = 0.0
    total: float = 0.0

    @property
    def count(self) -> float:
        """Number of values, zeros included."""
        return float(self.sums[0].sum() + self.zeros)

    @property
    def mean(self) -> float:
        """`total` over `count`; NaN without values."""
        return self.total / self.count if self.count else math.nan

    @property
    def edges(self) -> Floats:
        """One more than there are bins."""
        return edges(self.first, self.first + self.sums.shape[1], self.per_decade)

    def __add__(self, other: Binned) -> Binned:
        if (self.per_decade, len(self.sums)) != (other.per_decade, len(other.sums)):
            raise ValueError("only sums of one kind on one grid can be added")
        parts = [part for part in (self, other) if part.sums.size]
        first = min((part.first for part in parts), default=0)
        last = max((part.first + part.sums.shape[1] for part in parts), default=0)
        sums = np.zeros((len(self.sums), last - first))
        for part in parts:
            sums[:, part.first - first :][:, : part.sums.shape[1]] += part.sums
        zeros, total = self.zeros + other.zeros, self.total + other.total
        return Binned(first, sums, self.per_decade, zeros, total)

    def __radd__(self, start: int) -> Binned:
        return self if start == 0 else NotImplemented

    def trimmed(self) -> Binned:
        """Without the empty bins at either end."""
        filled = np.flatnonzero(self.sums[0])
        start, stop = (int(filled[0]), int(filled[-1]) + 1) if filled.size else (0, 0)
        return replace(self, first=self.first + start, sums=self.sums[:, start:stop])

    def pack(self) -> Floats:
        """All of it as one flat array, for a file."""
        head = self.first, len(self.sums), self.per_decade, self.zeros, self.total
        return np.concatenate([head, self.sums.ravel()])

    @classmethod
    def unpack(cls, packed: ArrayLike) -> Binned:
        """Undo `pack`."""
        array = np.asarray(packed, dtype=float)
        first, rows, per_decade, zeros, total = array[:5].tolist()
        return cls(int(first), array[5:].reshape(int(rows), -1), int(per_decade), zeros, total)


def resolution(bins_per_decade: Any) -> int:
    """Check the user's choice of grid."""
    return checks.whole("bins_per_decade", bins_per_decade, 1, 1000)


@functools.lru_cache(maxsize=1024)
def _decade(exponent: int, per_decade: int) -> Floats:
    # Parsing rounds correctly, so 0.001 and 1000 are edges on every platform.
    return np.array([float(f"{10 ** (k / per_decade):.12f}e{exponent}") for k in range(per_decade)])


def edges(first: int, last: int, per_decade: int) -> Floats:
    """The edges numbered `first` to `last`, both included."""
    decades = range(first // per_decade, last // per_decade + 1)
    whole = np.concatenate([_decade(exponent, per_decade) for exponent in decades])
    return whole[first % per_decade :][: last - first + 1]


def cover(low: float, high: float, per_decade: int) -> tuple[int, Floats]:
    """The first of some bins that hold both positive values, and the edges of them all."""
    for value in low, high:
        if not _SMALLEST <= value <= _LARGEST:
            raise ValueError(
                f"cannot bin {value:g}, which is outside {_SMALLEST:g} to {_LARGEST:g}: "
                "change the unit"
            )
    first = math.floor(per_decade * math.log10(low)) - 1
    return first, edges(first, math.floor(per_decade * math.log10(high)) + 2, per_decade)


def histogram(values: NDArray[Any], *, unit: float = 1.0, per_decade: int = PER_DECADE) -> Binned:
    """Count ``abs(values) / unit``. The values must be finite, and `unit` positive."""
    # Compiled code may read only aligned floats, which a packed record's field is not.
    values = np.require(values, float, "A")
    least, greatest = _passes.extent(values)
    if not greatest:
        return Binned(0, np.zeros((1, 0)), per_decade, values.size)
    first, bounds = cover(least / unit, greatest / unit, per_decade)
    counts = _passes.count(values, unit, bounds)
    zeros = values.size - int(counts.sum())
    return Binned(first, counts[None].astype(float), per_decade, zeros).trimmed()


def density(binned: Binned, *, discrete: bool = False, unit: float = 1.0) -> Density:
    """The density of the counted values over `unit`; `discrete` if they are whole numbers."""
    counts, bounds = binned.sums[0].astype(np.int64), binned.edges
    if not counts.size:
        return Density(np.empty(0), np.empty(0), counts, np.empty(0), int(binned.zeros))
    if discrete:
        # A bin is as wide as the number of integers in it, and some hold none.
        bounds = np.ceil(bounds)
        counts, bounds = counts[np.diff(bounds) > 0], np.unique(bounds)
    top = bounds[1:] - discrete
    centres = np.where(top == bounds[:-1], top, np.sqrt(bounds[:-1]) * np.sqrt(top))
    heights = counts / binned.count / np.diff(bounds)
    return Density(centres / unit, heights * unit, counts, bounds / unit, int(binned.zeros))


def slope(x: Floats, y: Floats, low: float, high: float) -> float:
    """The least-squares slope of log y on log x, over ``low <= x <= high`` and ``y > 0``.

    Every bin weighs the same, as it does to the eye. NaN if fewer than three take part.
    """
    used = (x >= low) & (x <= high) & (y > 0)
    if np.count_nonzero(used) < 3:
        return math.nan
    across = np.log(x[used])
    across -= across.mean()
    return float((across * np.log(y[used])).sum() / np.square(across).sum())
