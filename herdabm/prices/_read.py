"""Read a file of prices or returns as it was downloaded."""

import functools
import os
import re
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._core import checks
from ._cells import Options
from ._date_fields import as_iso
from ._extract import extract
from ._returns import UNITS


def read_prices(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    time_column: str | int | tuple[str | int, ...] | None = None,
    time_format: str | None = None,
    instrument: str | int | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    repeated: Literal["first", "last", "keep"] | None = None,
) -> pd.Series:
    """Read one series of prices from a text file, a workbook, or Parquet, Feather or Stata.

    The layout is worked out from the file. Where the file can be read in two ways, an error
    names the option that settles it. Missing, zero and negative prices are dropped and counted.

    Parameters
    ----------
    path : str or path-like
        A local file: plain, or packed by gzip, bzip2, xz or zip. The limits are 500 MB, packed or
        unpacked, 20,000 columns, and 10 million rows or a workbook's 20 million cells.
    column : str or int, optional
        The prices: a name in any letter case, or a position among all columns, from 0. By
        default the adjusted close, else the close, else the only column that can be a price.
    time_column : str, int or a tuple of them, optional
        The column of times, or the columns that they are spread over: the date, or the year, month
        and day; and then the time of day, or the hour, minute and second.
    time_format : str, optional
        How the times are written, as for `datetime.datetime.strptime`, with a space between
        columns. A last ``%s`` is seconds after midnight. By default the times themselves decide.
    instrument : str or int, optional
        The one to read from a file of several: its label in any column, such as a ticker or a
        PERMNO, or the heading over its columns. ``"A+B"`` asks for labels in two columns.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. By default the other dates decide.
    decimal : {".", ","}, optional
        The decimal mark. By default the other numbers decide.
    encoding : str, optional
        The encoding of a text file. By default Unicode if the file is that, else cp1252.
    sheet : str or int, optional
        The worksheet, by name or position, if several hold a table.
    repeated : {"first", "last", "keep"}, optional
        Which of the prices at one time to keep, or to keep all. By default the last, with a
        warning; but if over a quarter of the rows repeat a time with another price, that is an
        error, because the file may mix instruments.

    Returns
    -------
    pandas.Series
        Positive floats, oldest first, on a ``DatetimeIndex`` in microseconds without a time
        zone. Daily rows with UTC offsets keep their local dates and times. Intraday rows with
        offsets, and epoch times, are in UTC. ``attrs`` has ``column``, ``time_column``, ``utc``,
        ``n_missing``, ``n_nonpositive``, ``n_repeated`` and a printable ``description``; after
        a warning, also the list ``warnings``.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged, too large, mixes instruments, or holds returns or no
        prices.
    FileNotFoundError
        If there is no such file.
    ImportError
        If a workbook needs the ``excel`` extra, or Parquet or Feather the ``parquet`` extra.

    Warns
    -----
    UserWarning
        For moves that look like a split, a slipped unit or a bad price, which are kept; for zero
        or negative prices, repeated times and rows out of order; and for missing prices if they
        are oddly marked or over a tenth of the rows.

    See Also
    --------
    read_returns : The same for a file of returns.

    Examples
    --------
    >>> prices = read_prices("DEXJPUS.csv")  # doctest: +SKIP
    >>> print(prices.attrs["description"])  # doctest: +SKIP
    """
    return _read("price", **locals())


def read_returns(
    path: str | os.PathLike[str],
    *,
    unit: Literal["fraction", "percent", "log", "log_percent"] | None = None,
    column: str | int | None = None,
    time_column: str | int | tuple[str | int, ...] | None = None,
    time_format: str | None = None,
    instrument: str | int | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    repeated: Literal["first", "last", "keep"] | None = None,
) -> pd.Series:
    """Read one series of returns from any file that `read_prices` can open, as log returns.

    Missing returns, CRSP's and Kenneth French's codes for them included, are dropped and counted.

    Parameters
    ----------
    path : str or path-like
        A local file.
    unit : {"fraction", "percent", "log", "log_percent"}, optional
        Whether a gain of 5% is written as 0.05, 5, 0.0488 or 4.88. By default percent signs, the
        column's name and the size of its values decide; returns that may be percentages and are
        not marked so are an error. "percent" in a column named as a log is 100 times the log.
    column : str or int, optional
        The returns, by name or position. By default the column called the return, else the only
        one that is named or behaves like one.
    time_column, time_format, instrument, dayfirst, decimal, encoding, sheet, repeated : optional
        As in `read_prices`.

    Returns
    -------
    pandas.Series
        Log returns, oldest first, each at the time of its row. The index and ``attrs`` are as in
        `read_prices`, with ``unit`` in place of ``n_nonpositive``.

    Raises
    ------
    ValueError
        If the file or its unit is ambiguous, if it holds prices, or as in `read_prices`.

    Warns
    -----
    UserWarning
        If `unit` does not suit the size of the values; for a total loss, which has no logarithm
        and is dropped; and as in `read_prices`.

    Examples
    --------
    >>> market = read_returns("factors.csv", column="Mkt-RF", unit="percent")  # doctest: +SKIP
    >>> ibm = read_returns("crsp.dta", instrument="IBM")  # doctest: +SKIP
    """
    return _read("return", **locals())


def _read(noun: str, path: Any, **given: Any) -> pd.Series:
    file = checks.path("path", path)
    if isinstance(path, str) and re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", path):
        raise ValueError(f"path must be a local file, got the URL {path!r}: download it first")
    checked = {name: _CHECKS[name](name, v) for name, v in given.items() if v is not None}
    if checked.keys() >= {"time_format", "dayfirst"}:
        raise ValueError("time_format gives the order of day and month: leave out dayfirst")
    try:
        series = extract(file, Options(noun=noun, **given | checked))
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    if "warnings" in series.attrs:
        checks.warn(f"{file}: {'; '.join(series.attrs['warnings'])}")
    return series


def _key(name: str, value: Any) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.integer):
        raise TypeError(f"{name} must be a name or a position, got {checks.show(value)}")
    return value if isinstance(value, str) else checks.whole(name, value, 0)


def _time_keys(name: str, value: Any) -> list[str | int]:
    keys = value if isinstance(value, tuple | list) else [value]
    if not 1 <= len(keys) <= 7:
        raise ValueError(f"{name} must be from one to seven columns, got {checks.show(value)}")
    return [_key(name, key) for key in keys]


def _instrument(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise TypeError(f"{name} must be one name or code, got {checks.show(value)}")
    if not str(value).strip():
        raise ValueError(f"{name} must not be empty")
    return str(value).strip()


def _time_format(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, got {checks.show(value)}")
    example = pd.Timestamp("2001-02-03 04:00Z").to_pydatetime().strftime(value.replace("%s", "0"))
    if not as_iso(example, value).startswith(("2001", "1900-01-01 04", "1970")):  # a clock, or %s
        raise ValueError(f"{name} must be a strptime layout with a year or no date, got {value!r}")
    return value


def _encoding(name: str, value: Any) -> str:
    try:
        "0".encode(value)
    except (LookupError, TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must name a text encoding, got {checks.show(value)}") from None
    return value


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "unit": functools.partial(checks.choice, options=UNITS),
    "column": _key,
    "time_column": _time_keys,
    "time_format": _time_format,
    "instrument": _instrument,
    "dayfirst": checks.flag,
    "decimal": functools.partial(checks.choice, options=(".", ",")),
    "encoding": _encoding,
    "sheet": _key,
    "repeated": functools.partial(checks.choice, options=("first", "last", "keep")),
}
