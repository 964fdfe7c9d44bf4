"""What the labels of a Series say about its values: their times, and if they are one series."""

from __future__ import annotations

import contextlib
import re
from typing import Any

import numpy as np

from .._core import checks

_SORTS_AS_TIME = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?")
_SAMPLE = 100  # labels that show whether all are worth reading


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
    """The complaint about the times in `index` if they do not run forwards."""
    if index is None or index.is_monotonic_increasing:
        return None
    where = int(np.argmin(index[1:] >= index[:-1])) + 1 if len(index) > 1 else 0
    return (
        f"{name} must run from oldest to newest, but its time is missing or goes back "
        f"{at(series, where)}: {how_to_sort(series.index, index)}"
    )


def how_to_sort(labels: Any, times: Any) -> str:
    """Advice that puts `labels` in the order of their `times`. Text may sort in another."""
    with contextlib.suppress(TypeError):  # labels of mixed types do not sort at all
        if times[labels.argsort()].dropna().is_monotonic_increasing:
            return "use sort_index()"
    if times.is_monotonic_decreasing:
        return "reverse it with .iloc[::-1]"
    return "make its labels dates with pandas.to_datetime and their format, then use sort_index()"


def heed(name: str, series: Any) -> None:
    """Warn if labels show that the values, which are taken by position, are no series in time."""
    if hasattr(series, "to_series") and hasattr(series, "coords"):  # an xarray.DataArray
        series = series.to_series()
    if not hasattr(series, "iloc") or len(series) < 2 or _plainly_in_order(series.index):
        return
    levels = [series.index.get_level_values(i) for i in range(series.index.nlevels)]
    try:
        clock = next((found for found in map(read_labels, levels) if found is not None), None)
    except ValueError as error:
        checks.warn(f"{name} is taken in the order given, since {error}")
        return
    if clock is None or (clock.is_monotonic_increasing and (len(levels) == 1 or clock.is_unique)):
        return
    for level in levels:
        if (
            isinstance(level[0], str)
            and level[0][:1].isalpha()
            and not _are_dates(level)
            and len(kinds := level.unique()) > 1
        ):
            checks.warn(
                f"{name} has rows for {checks.show(kinds[0])} and {checks.show(kinds[1])}, and is "
                "taken for one series: to pool instruments, pass a list with a Series for each"
            )
            return
    if complaint := disorder(name, series, clock):
        checks.warn(f"{complaint}. It is taken in the order given")


def _plainly_in_order(index: Any) -> bool:
    """Whether the labels rise and sort as times do, which saves reading millions of them."""
    plain = index.dtype.kind in "iufmM" or _SORTS_AS_TIME.fullmatch(str(index[0]))
    return bool(plain and index.is_monotonic_increasing)


def _cells(labels: Any) -> Any:
    import pandas as pd

    from ..prices import texts

    return pd.Series(texts(pd.Series(labels)), dtype=object).rename_axis("position")


def _are_dates(labels: Any) -> bool:
    from ..prices import is_date

    return bool(_cells(labels[:_SAMPLE]).map(is_date).mean() > 0.5)


def read_labels(labels: Any) -> Any:
    """The times that the labels of one level mean, read as a file's are, or None if they are none.

    It raises a ValueError for dates that cannot be read.
    """
    import pandas as pd

    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels))
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if labels.dtype.kind in "mM":
        return labels
    if isinstance(labels, pd.RangeIndex) or not len(labels):
        return None
    if _are_dates(labels):
        found = _read_dates(_cells(labels))
    elif _read_numbers(labels[:_SAMPLE]) is None or (found := _read_numbers(labels)) is None:
        return None
    times = np.full(len(labels), "NaT", "M8[us]")
    times[found.found] = found.values.astype("M8[us]")
    return pd.DatetimeIndex(times)


def _read_dates(cells: Any) -> Any:
    """Nobody can pass `dayfirst` for labels, so of two readings the one with less leaps wins."""
    from ..prices import read_dates

    readings, fault = [], None
    for dayfirst in False, True:
        try:
            readings.append(read_dates(cells, dayfirst))
        except ValueError as error:
            fault = re.sub(r": [^:]*$", "", str(error))  # its advice is for files
    if not readings:
        raise ValueError(f"its labels look like dates, but {fault}")
    return min(readings, key=lambda times: np.abs(np.diff(times.values)).sum(dtype=float))


def _read_numbers(labels: Any) -> Any:
    """Digits of dates, epoch times or serial days, but nothing that may just number the rows."""
    import pandas as pd

    from ..prices import read_counts

    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce")
    if not numbers.min() > 20_000:
        return None
    try:
        times = read_counts(_cells(labels), None)
    except ValueError:
        return None
    # A count is a time only if it leaps over nights or weekends, or has steps of another size.
    steps = np.abs(np.diff(numbers.dropna().unique()))
    counted = "serial" in times.format or times.utc
    unsure = times.doubt or len(steps) < 10 or (steps == 1).all()
    return None if counted and unsure else times
