"""Values that come with labels, as in a dict or a Series, put in the order that is wanted."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .checks import numbers, show, warn

# Values in order, or under labels as in a dict or a pandas Series.
Labelled: TypeAlias = ArrayLike | Mapping[Any, Any]


def aligned(name: str, value: Any, wanted: Sequence[Any], kind: str = "states") -> Any:
    """One value for each of `wanted`, in that order. What has no labels is returned as it is."""
    axes = _axes(value)
    if axes is None:
        return value
    values: Any
    if len(axes) == 2 and 1 in value.shape:  # a table of one column, or of one row
        labels, values = axes[value.shape[1] != 1], np.asarray(value).ravel()
    elif len(axes) != 1:
        return np.asarray(value)
    elif isinstance(value, Mapping):
        labels, values = axes[0], list(value.values())
        if set(labels) == set(range(len(wanted))) and set(labels).isdisjoint(wanted):
            wanted = range(len(wanted))  # nobody means the order of a dict over its numbers
    else:
        labels, values = axes[0], value if isinstance(value, tuple) else np.asarray(value)
    order = _order(name, labels, wanted, kind)
    if order is None:
        return values
    return values[order] if isinstance(values, np.ndarray) else [values[i] for i in order]


def _axes(value: Any) -> list[Sequence[Any]] | None:
    """The labels along each axis of a mapping, a named tuple, or a pandas or xarray object.

    A default index is a range.
    """
    if isinstance(value, Mapping):
        return [list(value)]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return [value._fields]
    if hasattr(value, "iloc"):
        indexes = value.axes
    elif hasattr(value, "get_index") and hasattr(value, "ndim"):
        indexes = map(value.get_index, value.dims)
    else:
        return None
    return [
        range(len(index))
        if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
        else index.tolist()
        for index in indexes
    ]


def _order(name: str, labels: Sequence[Any], wanted: Sequence[Any], kind: str) -> list[int] | None:
    """Where each of `wanted` is among `labels`, or None to go by position."""
    if len(labels) == len(wanted) and all(map(operator.eq, labels, wanted)):
        return None
    places = {label: place for place, label in enumerate(labels)}
    missing = [label for label in wanted if label not in places]
    if not missing and len(labels) == len(wanted):
        return [places[label] for label in wanted]
    if isinstance(labels, range):
        return None
    if len(missing) == len(wanted) == len(labels):
        warn(
            f"{name} is read by position, since its labels {show(labels)} are not the {kind} "
            f"{show(wanted)}"
        )
        return None
    known = set(wanted)
    faults = {
        "lacks": missing,
        "has the unknown": [label for label in places if label not in known],
        "repeats": [label for place, label in enumerate(labels) if places[label] != place],
    }
    found = " and ".join(f"{fault} {show(which)}" for fault, which in faults.items() if which)
    raise ValueError(f"{name} must have one value for each of the {kind}, but it {found}")


def matrix_labels(rates: Any) -> Sequence[Any] | None:
    """The states as a matrix of rates labels them, unless that is with their numbers."""
    axes = _axes(rates) or []
    if isinstance(rates, list | tuple) and rates:
        axes += _axes(rates[0]) or []
    for axis in axes:
        if len(set(axis)) == len(axis) and set(axis) != set(range(len(axis))):
            return axis
    return None


def aligned_matrix(name: str, rates: Any, states: Sequence[Any] | None) -> NDArray[np.float64]:
    """Rates with their rows and columns in the order of `states`."""
    axes = _axes(rates) or []
    if not axes and not isinstance(rates, list | tuple):
        return numbers(name, rates)
    states = states or range(len(rates))
    if len(axes) == 2:
        rows, columns = (_order(name, labels, states, "states") for labels in axes)
        unnamed = [isinstance(labels, range) and labels != states for labels in axes]
        if (rows or columns) and any(unnamed) and len(axes[0]) == len(axes[1]):
            # Moving one side alone would take the diagonal apart.
            warn(f"{name} has labels on one side only: the other is read in the same order")
            rows = columns = rows or columns
        return numbers(name, rates)[rows or slice(None)][:, columns or slice(None)]
    if isinstance(rates, Mapping):  # whose rows may leave out the diagonal
        rates = {
            state: row if not isinstance(row, Mapping) or state in row else {state: 0, **row}
            for state, row in rates.items()
        }
    rows = aligned(name, rates, states)
    return numbers(name, [aligned(f"a row of {name}", row, states) for row in rows])
