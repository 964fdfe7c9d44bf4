"""What the labels of a Series say about its values: their times, and if they are one series."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._core import checks

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def at(series: Any, position: int) -> str:
    """A place in a series, for a message."""
    label = f" (label {series.index[position]})" if hasattr(series, "iloc") else ""
    return f"at position {position}{label}"


def times(series: Any) -> Any:
    """The index of a Series if its type is one of times, or else None."""
    if not hasattr(series, "iloc"):
        return None
    index = series.index.to_timestamp() if hasattr(series.index, "to_timestamp") else series.index
    return index if index.dtype.kind in "mM" else None


def disorder(name: str, series: Any, index: Any) -> str | None:
    """The complaint about an `index` that does not run forwards, if there is one."""
    if index is None or index.is_monotonic_increasing:
        return None
    where = int(np.argmin(index[1:] >= index[:-1])) + 1 if len(index) > 1 else 0
    return (
        f"{name} must run from oldest to newest, but its time is missing or goes back "
        f"{at(series, where)}: use sort_index()"
    )


def heed(name: str, series: Any) -> None:
    """Warn if labels show that the values, which are taken by position, are no series in time."""
    if hasattr(series, "to_series") and hasattr(series, "coords"):  # an xarray.DataArray
        series = series.to_series()
    if not hasattr(series, "iloc") or len(series) < 2:
        return
    levels = [series.index.get_level_values(i) for i in range(series.index.nlevels)]
    clock = next((found for found in map(_as_times, levels) if found is not None), None)
    if clock is None or (clock.is_monotonic_increasing and (len(levels) == 1 or clock.is_unique)):
        return
    for level in levels:
        if (
            isinstance(level[0], str)
            and level[0][:1].isalpha()
            and len(kinds := level.unique()) > 1
        ):
            checks.warn(
                f"{name} has rows for {checks.show(kinds[0])} and {checks.show(kinds[1])}, and is "
                "taken for one series: to pool instruments, pass a list with a Series for each"
            )
            return
    if complaint := disorder(name, series, clock):
        checks.warn(f"{complaint}. It is taken in the order given")


def _as_times(level: Any) -> Any:
    """Labels that are times, dates or ISO dates in text, in a form that compares as time does."""
    import pandas as pd

    if level.dtype.kind in "mM" or isinstance(level, pd.PeriodIndex):
        return level
    if level.dtype.kind == "O" and _ISO_DATE.match(str(level[0])):
        if level.is_monotonic_increasing:
            return level
        found = pd.to_datetime(level, format="ISO8601", utc=True, errors="coerce")
        return None if found.hasnans else found
    return None
