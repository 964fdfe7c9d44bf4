"""The steps from a file to a series, which prices and returns share."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from .._core.wording import counted, listed
from . import _columns, _frames, _instruments, _jumps, _names, _returns, _rows, _time_columns
from ._cells import Options
from ._grid import SEPARATORS, from_text
from ._layout import Column, Table, find_table, read_columns, table_of
from ._numbers import MARK_NAMES, read_numbers
from ._rows import Account
from ._time_columns import When
from ._timestamps import shifted_days
from ._unpack import ASSUMED_ENCODING, decode, unpack
from ._workbook import WORKBOOK_MAGIC, read_table


def _open(file: Path, options: Options) -> tuple[Table, str]:
    """The table, whatever kind of file it is in, and in words where it was found."""
    (data, layers), layout = unpack(file), options.time_format
    if data.startswith(WORKBOOK_MAGIC):
        table, source = read_table(data, options.sheet, layout)
    elif options.sheet is not None:
        raise ValueError(f"sheet={options.sheet!r} was given, but the file is not a workbook")
    elif kinds := [kind for kind, magic in _frames.MAGIC.items() if re.match(magic, data[:16])]:
        table = table_of(_frames.read_frame(data, kinds[0]), layout)
        return table, " in ".join([f"a {kinds[0]} file", *layers])
    else:
        text, encoding = decode(data, options.encoding)
        table = find_table(from_text(text, layout))
        source = f"{SEPARATORS[table.grid.separator]}-separated {encoding} text"
    header = f"header on {table.grid.unit} {table.header[0]}" if table.header else "no header"
    return table, f"{' in '.join([source, *layers])}, {header}"


def extract(file: Path, options: Options) -> pd.Series:
    """The series in a file, with the account of it in its `attrs`."""
    table, source = _open(file, options)
    account, noun, instrument = Account(), options.noun, options.instrument
    try:
        block = _instruments.headed(table, instrument, account) if instrument else []
        when, column = _choose_columns(table, block, options)
    except ValueError as error:
        hint = " (if the names are garbled, pass encoding=)" * (ASSUMED_ENCODING in source)
        raise ValueError(f"{error}{hint}") from None
    witness = _columns.witness(block or table.columns, column) if noun == "price" else None
    guessed = noun == "price" and options.column is None
    prices = [c for c in block or table.columns if _names.price_rank(c.name) is not None]
    rivals = [c for c in prices if guessed and c is not column][:3]
    times, others = list(when.values()), [*rivals, witness] if witness else rivals
    labels = _instruments.label_columns(table, [*times, column, *others])

    rows, misfits = read_columns(table, [*times, column], labels + others)
    n_rows, rows = len(rows), _rows.first_table(rows, times[0], column, account)
    for line, fault in misfits.items():
        if len(rows) == n_rows or line <= rows.index[-1]:
            raise ValueError(f"line {line} {fault}")
    rows = _instruments.filled_down(rows, labels).assign(written=rows[column.position])
    if instrument and not block:
        rows = _instruments.select(table, rows, labels, instrument, account)
    if rows.empty:
        raise ValueError(f"the columns of times and {noun}s are empty")

    cells, stamps = _time_columns.read(rows, when, options)
    if doubt := stamps.doubt or shifted_days(stamps.values):
        account.note(doubt)
    rows = _rows.skip_notes(rows.assign(when=cells), stamps.found, column, account)
    likely = _columns.likely_decimal(table, column, times)
    values, mark = read_numbers(rows.written, options.decimal, likely)
    values = _returns.without_marks(values, options.unit) if noun == "return" else values
    rows = _rows.present(rows.assign(time=stamps.values, value=values), noun, rivals, account)
    rows = _positive(rows, column, account) if noun == "price" else rows
    if rows.empty:
        what = "price above zero" if noun == "price" else noun
        raise ValueError(f"{column} has no {what}: pass column= to read another")

    rows = _rows.oldest_first(rows, account)
    _instruments.check(rows, labels, options, account)
    rows = _rows.once_each(rows, options.repeated, noun, account)
    details = MARK_NAMES[mark] if mark else ""
    if noun == "return":
        logs = _returns.to_log(rows, column, options.unit, account)
        details = f"{details}, unit {account.attrs['unit']}".removeprefix(", ")
        rows = _rows.drop(rows.assign(value=logs), np.isinf(logs), "total write-off", account)
        _jumps.check_returns(rows, account)
    elif not _jumps.check_prices(rows, column, witness, mark, account):
        unnamed = guessed and column not in prices and len(block) != 1
        if witness and unnamed and len(rows) > 4:
            doubt = f"took {column} for the prices, though {witness} does not follow it"
            account.note(f"{doubt}: to read that, use read_returns")

    what = counted(len(rows), noun) + (f" of {instrument!r}" if instrument else "")
    account.attrs["description"] = (
        f"Read {what} from {source}: times from {listed(list(map(str, times)))} ({stamps.format}), "
        f"{noun}s from {column}{f' ({details})' if details else ''}.{account}"
    )
    index = pd.DatetimeIndex(rows.time.to_numpy().astype("M8[us]"), name="time")
    series = pd.Series(rows.value.to_numpy(copy=True), index=index, name=column.name or noun)
    key, *keys = [each.name or each.position for each in (column, *times)]
    series.attrs = {"column": key, "time_column": keys if keys[1:] else keys[0], "utc": stamps.utc}
    series.attrs |= account.attrs
    return series


def _choose_columns(table: Table, block: list[Column], options: Options) -> tuple[When, Column]:
    """The columns of the time, and that of the values."""
    # Tables that stand side by side each have dates of their own.
    own: list[str | int] = [column.position for column in block if column.is_dated]
    keys = options.time_column or (own if len(own) == 1 and block != table.columns else None)
    when = _time_columns.find(table, keys)
    times, among = list(when.values()), block or table.columns
    if fault := getattr(table.grid.content, "attrs", {}).get("undated", {}).get(times[0].name):
        raise ValueError(f"{times[0]} has {fault}, or pass time_column= for other times")
    found = _columns.offered(table, options.column, among, times)
    chosen = options.column is not None or len(block) == 1
    if options.noun == "price":
        value = _columns.price_column(table, found, times, chosen=chosen)
    else:
        value = _columns.return_column(table, found, chosen=chosen)
    if keys is None:
        _time_columns.check_own_times(table, times, value)
    return when, value


def _positive(rows: pd.DataFrame, column: Column, account: Account) -> pd.DataFrame:
    """The rows with a price above zero, once CRSP's signs are taken off."""
    _returns.check_prices(rows, column, account)
    if _names.is_one_of(column.name, _names.SIGNED_PRICES) and (count := (rows.value < 0).sum()):
        rows = rows.assign(value=rows.value.abs())
        text = f"took {counted(count, 'negative price')} for the midpoint of bid and ask"
        account.note(text, warn=False)
    account.attrs["n_nonpositive"] = int((rows.value <= 0).sum())
    return _rows.drop(rows, rows.value <= 0, "zero or negative price", account)
