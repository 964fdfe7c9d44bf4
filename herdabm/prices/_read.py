"""Read a file of prices as it was downloaded."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._core import checks
from .._core.wording import counted
from . import _columns, _grid, _layout, _names, _numbers, _series, _times, _unpack, _workbook
from ._cells import Cells


@dataclass(frozen=True)
class _Options:
    column: str | int | None
    time_columns: list[str | int] | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    repeated: str | None


def read_prices(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    time_column: str | int | tuple[str | int, str | int] | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    repeated: Literal["first", "last", "keep"] | None = None,
) -> pd.Series:
    """Read one series of prices from a text file or a workbook.

    The layout is worked out from the file. Where the file can be read in two ways, an error
    names the option that settles it. Missing, zero and negative prices are dropped and counted.

    Parameters
    ----------
    path : str or path-like
        A local file: delimited text or a workbook, plain or packed by gzip, bzip2, xz or zip.
        The limits are 500 MB, packed or unpacked, and 10 million lines or 20 million cells.
    column : str or int, optional
        The prices: a name in any letter case, or a position among all columns, from 0. By
        default the adjusted close, else the close, else the only column that can be a price.
    time_column : str, int or a pair of them, optional
        The column of times, or the columns of the date and the time of day.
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
        ``n_missing``, ``n_nonpositive``, ``n_repeated`` and a printable ``description``.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged, too large or holds no prices.
    FileNotFoundError
        If there is no such file.
    ImportError
        If the file is a workbook and the ``excel`` extra is not installed.

    Warns
    -----
    UserWarning
        For zero or negative prices, repeated times, rows out of order, and missing prices if
        they are oddly marked or over a tenth of the rows.

    Examples
    --------
    >>> prices = read_prices("DEXJPUS.csv")  # doctest: +SKIP
    >>> print(prices.attrs["description"])  # doctest: +SKIP
    """
    file = checks.path("path", path)
    if isinstance(path, str) and re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", path):
        raise ValueError(f"path must be a local file, got the URL {path!r}: download it first")
    options = _Options(
        column=None if column is None else _key("column", column),
        time_columns=None if time_column is None else _time_keys(time_column),
        dayfirst=None if dayfirst is None else checks.flag("dayfirst", dayfirst),
        decimal=None if decimal is None else checks.choice("decimal", decimal, (".", ",")),
        encoding=None if encoding is None else _encoding(encoding),
        sheet=None if sheet is None else _key("sheet", sheet),
        repeated=(
            None
            if repeated is None
            else checks.choice("repeated", repeated, ("first", "last", "keep"))
        ),
    )
    account = _series.Account()
    try:
        prices = _read(*_open(file, options), options, account)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    if account.surprises:
        warnings.warn(f"{file}: {'; '.join(account.surprises)}", stacklevel=2)
    return prices


def _key(name: str, value: Any) -> str | int:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer):
        raise TypeError(f"{name} must be a name or a position, got {checks.show(value)}")
    return checks.whole(name, value, 0)


def _time_keys(value: Any) -> list[str | int]:
    keys = value if isinstance(value, tuple | list) else [value]
    if len(keys) not in (1, 2):
        raise ValueError(f"time_column must be one column or a pair, got {checks.show(value)}")
    return [_key("time_column", key) for key in keys]


def _encoding(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"encoding must be a string, got {checks.show(value)}")
    try:
        "0".encode(value)
    except (LookupError, ValueError):
        raise ValueError(f"encoding must name a text encoding, got {checks.show(value)}") from None
    return value


def _open(file: Path, options: _Options) -> tuple[_layout.Table, str]:
    """The table in a file, and what kind of file that is."""
    content = _unpack.unpack(file)
    if content.is_workbook:
        name, table = _choose_sheet(_workbook.read_sheets(content.data, options.sheet))
        source = f"sheet {name!r} of a workbook"
    elif options.sheet is not None:
        raise ValueError(f"sheet={options.sheet!r} was given, but the file is not a workbook")
    else:
        text, encoding = _unpack.decode(content.data, options.encoding)
        lines = _grid.from_text(text)
        table = _layout.find_table(lines)
        source = f"{_grid.SEPARATORS[lines.separator]}-separated {encoding} text"
    return table, " in ".join([source, *content.layers])


def _choose_sheet(sheets: dict[str, list[list[str]]]) -> tuple[str, _layout.Table]:
    tables = {}
    for name, cells in sheets.items():
        try:
            tables[name] = _layout.find_table(_grid.from_cells(cells))
        except ValueError:
            if len(sheets) == 1:
                raise
    if not tables:
        raise ValueError(f"no sheet has both times and prices: {_names.listing(list(sheets))}")
    if len(tables) > 1:
        raise ValueError(
            f"several sheets hold a table, {_names.listing(list(tables))}: pass sheet="
        )
    return tables.popitem()


def _read(
    table: _layout.Table, source: str, options: _Options, account: _series.Account
) -> pd.Series:
    try:
        when = _columns.time_columns(table, options.time_columns)
        price = _columns.price_column(table, options.column, when)
        if options.time_columns is None:
            _columns.check_own_times(table, when[0], price)
    except ValueError as error:
        if _unpack.ASSUMED_ENCODING not in source:
            raise
        raise ValueError(f"{error} (if the names are garbled, pass encoding=)") from None
    cells = _layout.read_columns(table, [*when, price, *_columns.instrument_columns(table)])
    time_cells = cells[0] if len(when) == 1 else _columns.join_times(cells[0], cells[1])
    price_cells, *labels = cells[len(when) :]

    stamps = _read_times(time_cells, when, options)
    _series.skip_notes(time_cells, price_cells, stamps.found, price, account)
    time_cells, price_cells = time_cells[stamps.found], price_cells[stamps.found]
    for label in labels:
        _series.check_one_instrument(label[stamps.found], stamps.values, account)
    likely = _columns.likely_decimal(table, price, when)
    values, mark = _numbers.read_numbers(price_cells, options.decimal, likely)
    keep = _series.usable(price_cells, values, account)
    if not keep.any():
        raise ValueError(f"{price} has no price above zero: pass column= to read another")
    index, values = stamps.values[keep], values[keep]
    rows = _series.arrange(time_cells[keep], index, values, options.repeated, account)

    name = price.name or price.position
    result = pd.Series(
        values[rows],
        index=pd.DatetimeIndex(index[rows].astype("datetime64[us]"), name="time"),
        name=price.name or "price",
    )
    header = f"header on {table.grid.unit} {table.header[0]}" if table.header else "no header"
    description = (
        f"Read {counted(len(rows), 'price')} from {source}, {header}: times from "
        f"{' and '.join(map(str, when))} ({stamps.format}), prices from {price}"
        f"{f' ({_numbers.MARK_NAMES[mark]})' if mark else ''}."
    )
    if notes := "; ".join(account.notes):
        description += f" {notes[0].upper()}{notes[1:]}."
    time_names = [column.name or column.position for column in when]
    result.attrs = {
        "column": name,
        "time_column": time_names if len(when) > 1 else time_names[0],
        "utc": stamps.utc,
        **account.counts,
        "description": description,
    }
    return result


def _read_times(cells: Cells, when: list[_layout.Column], options: _Options) -> _times.Times:
    if not len(cells):
        raise ValueError("the columns of times and prices are empty")
    first = when[0]
    if first.kind != "number" or len(when) > 1:
        return _times.read_dates(cells, options.dayfirst)
    chosen = options.time_columns is not None
    stamps = _times.read_counts(cells, serial=chosen or _names.is_date(first.name))
    # With no name to go by, only their order shows that numbers are times.
    if not (chosen or _names.is_time(first.name) or _times.in_order(stamps.values)):
        raise ValueError(
            f"no column has dates, and the numbers in {first} are out of order: if they are "
            f"times, pass time_column={first.position}"
        )
    return stamps
