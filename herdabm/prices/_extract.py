"""The steps from a file to a series, which prices and returns share."""

from __future__ import annotations

import contextlib
import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.wording import counted, listed
from . import (
    _columns,
    _frames,
    _grid,
    _instruments,
    _jumps,
    _layout,
    _names,
    _numbers,
    _returns,
    _series,
    _times,
    _unpack,
    _when,
    _workbook,
)
from ._cells import Cells
from ._layout import Column, Table
from ._series import Account


@dataclass(frozen=True)
class Options:
    """The caller's arguments, checked. `noun` is "price" or "return"."""

    noun: str
    unit: str | None
    column: str | int | None
    time_column: list[str | int] | None
    instrument: str | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    repeated: str | None


@dataclass(frozen=True)
class _Plan:
    """The columns to read. The `witness` has returns beside prices."""

    when: _when.When
    value: Column
    witness: Column | None
    # Whether the caller named the column, and whether the instrument was found in a heading.
    chosen: bool
    wide: bool

    @property
    def times(self) -> list[Column]:
        return list(self.when.values())


def extract(file: Path, options: Options) -> pd.Series:
    """The series in a file, with the account of it in its `attrs`."""
    table, source = _open(file, options)
    try:
        plan = _plan(table, options)
    except ValueError as error:
        if _unpack.ASSUMED_ENCODING not in source:
            raise
        raise ValueError(f"{error} (if the names are garbled, pass encoding=)") from None
    account, noun, column = Account(), options.noun, plan.value
    time_cells, cells, labels = _rows(table, plan, options, account)
    stamps = _read_times(time_cells, plan.times, options)
    _series.skip_notes(time_cells, cells[column.position], stamps.found, column, account)

    # `rows` are those still kept, and `times` and `values` have an entry for every row.
    rows = np.flatnonzero(stamps.found)
    times, values = np.zeros(len(time_cells), np.int64), np.zeros(len(time_cells))
    times[rows], written = stamps.values, cells[column.position]
    likely = _columns.likely_decimal(table, column, plan.times)
    values[rows], mark = _numbers.read_numbers(written[rows], options.decimal, likely)
    if noun == "price":
        rows = rows[_prices(values, written, rows, column, account)]
    else:
        values[rows] = _returns.without_marks(values[rows], options.unit)
        rows = rows[_series.present(written[rows], values[rows], noun, account)]
    if not len(rows):
        what = "price above zero" if noun == "price" else noun
        raise ValueError(f"{column} has no {what}: pass column= to read another")

    steps = np.diff(times[rows])
    strict = bool((steps > 0).all() or (steps < 0).all())
    rows = rows[_series.oldest_first(time_cells[rows], times[rows], account)]
    levels = np.log(values[rows]) if noun == "price" else np.clip(values[rows], -1e100, 1e100)
    _instruments.check_one(
        _instruments.Rows(times[rows], levels, noun == "price", strict),
        [(label, texts[rows]) for label, texts in labels],
        time_cells[rows],
        vars(options),
        account,
    )
    rows = rows[_series.once_each(time_cells[rows], times[rows], options.repeated, noun, account)]
    times, values, written = times[rows], values[rows], written[rows]
    details = [_numbers.MARK_NAMES[mark]] if mark else []
    if noun == "price":
        witness = cells[plan.witness.position][rows] if plan.witness else None
        _check_moves(np.diff(np.log(values)), times[1:], plan, witness, mark, account)
    else:
        values, unit = _returns.to_log(values, written, times, column, options.unit, account)
        account.attrs["unit"] = unit
        details.append(f"unit {unit}")
        _series.drop(written, lost := np.isinf(values), "total write-off", account)
        times, values = times[~lost], values[~lost]
        _jumps.check(values, times, account)

    index = pd.DatetimeIndex(times.astype("datetime64[us]"), name="time")
    result = pd.Series(values, index=index, name=column.name or noun)
    header = f"header on {table.grid.unit} {table.header[0]}" if table.header else "no header"
    if not isinstance(table.grid, _frames.Frame):
        source += f", {header}"
    description = (
        f"Read {counted(len(result), noun)}"
        f"{f' of {options.instrument!r}' if options.instrument else ''} from {source}: times from "
        f"{listed(list(map(str, plan.times)))} ({stamps.format}), {noun}s from {column}"
        + (f" ({', '.join(details)})." if details else ".")
    )
    if notes := "; ".join(account.notes):
        description += f" {notes[0].upper()}{notes[1:]}."
    time_names = [column.name or column.position for column in plan.times]
    result.attrs = {
        "column": column.name or column.position,
        "time_column": time_names if len(time_names) > 1 else time_names[0],
        "utc": stamps.utc,
        **account.attrs,
        "description": description,
    } | ({"warnings": account.surprises} if account.surprises else {})
    return result


def _open(file: Path, options: Options) -> tuple[Table, str]:
    """The table in a file, and what kind of file that is."""
    content = _unpack.unpack(file)
    kind = _frames.kind_of(content.data)
    if content.is_workbook:
        name, table = _choose_sheet(_workbook.read_sheets(content.data, options.sheet))
        source = f"sheet {name!r} of a workbook"
    elif options.sheet is not None:
        raise ValueError(f"sheet={options.sheet!r} was given, but the file is not a workbook")
    elif kind:
        table, source = _layout.table_of(_frames.read_frame(content.data, kind)), f"a {kind} file"
    else:
        text, encoding = _unpack.decode(content.data, options.encoding)
        lines = _grid.from_text(text)
        table = _layout.find_table(lines)
        source = f"{_grid.SEPARATORS[lines.separator]}-separated {encoding} text"
    return table, " in ".join([source, *content.layers])


def _choose_sheet(sheets: dict[str, list[list[str]]]) -> tuple[str, Table]:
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


def _plan(table: Table, options: Options) -> _Plan:
    block = _instruments.headed(table, options.instrument) if options.instrument else []
    # Tables that stand side by side each have dates of their own.
    own = [column.position for column in block if column.kind == "date"]
    keys = options.time_column or (
        own if len(own) == 1 and len(block) < len(table.columns) else None
    )
    when = _when.find(table, keys)
    times, chosen = list(when.values()), options.column is not None
    if not any(
        column.kind in ("number", "empty", "text") and column not in times for column in block
    ):
        block = []
    if options.instrument and not (block or _instruments.label_columns(table, times)):
        raise _instruments.not_found(table, [], options.instrument)
    found = _columns.offered(table, options.column, block or table.columns, times)
    chosen |= len(block) == 1
    if options.noun == "price":
        value = _columns.price_column(table, found, times, chosen=chosen)
        witness = _columns.witness(block or table.columns, value)
    else:
        value, witness = _columns.return_column(table, found, chosen=chosen), None
    if keys is None:
        _when.check_own_times(table, times[0], value)
    return _Plan(when, value, witness, chosen, wide=bool(block))


def _rows(
    table: Table, plan: _Plan, options: Options, account: Account
) -> tuple[Cells, dict[int, Cells], _instruments.Labels]:
    """The times, the cells by position, and the labels, of one table and one instrument."""
    needed, witnesses = [*plan.times, plan.value], [plan.witness] if plan.witness else []
    labelling = _instruments.label_columns(table, needed + witnesses)
    cells, misfit = _layout.read_columns(table, needed, labelling + witnesses)
    first, keep = cells[needed[0].position], np.ones(len(cells[needed[0].position]), dtype=bool)
    if second := _layout.second_table(first, cells[plan.value.position]):
        row, rival = second
        keep[row:] = False
        account.note(
            f"read the first table, and left a second table that starts on {first.unit} "
            f"{first.lines[row]}" + (f" ({first.text[row][:80]!r})" if first.text[row] else ""),
            surprising=rival,
        )
    if misfit and not (second and misfit[0] >= first.lines[second[0]]):
        raise ValueError(misfit[1])
    labels = [(column, _instruments.filled_down(cells[column.position])) for column in labelling]
    if options.instrument:
        chosen = _instruments.select(labels, options.instrument)
        if chosen is None and not plan.wide:
            raise _instruments.not_found(table, labels, options.instrument)
        keep &= True if chosen is None else chosen
    if not keep.any():
        raise ValueError(f"the columns of times and {options.noun}s are empty")
    if not keep.all():
        cells = {position: column[keep] for position, column in cells.items()}
        labels = [(column, texts[keep]) for column, texts in labels]
    parts = {part: cells[column.position] for part, column in plan.when.items()}
    times = _when.join(parts, options.dayfirst) if len(parts) > 1 else parts["date"]
    return times, cells, labels


def _read_times(cells: Cells, when: list[Column], options: Options) -> _times.Times:
    first = when[0]
    if first.kind != "number" or len(when) > 1:
        return _times.read_dates(cells, options.dayfirst)
    chosen = options.time_column is not None
    if digits := _times.unpacked(cells, options.dayfirst, timed=False):
        stamps = dataclasses.replace(_times.read_dates(digits[0], None), format=digits[1])
    else:
        stamps = _times.read_counts(cells, serial=chosen or _names.is_date(first.name))
    # With no name to go by, only their order shows that numbers are times.
    if not (chosen or _names.is_time(first.name) or _times.in_order(stamps.values)):
        raise ValueError(
            f"no column has dates, and the numbers in {first} are out of order: if they are "
            f"times, pass time_column={first.position}"
        )
    return stamps


def _prices(
    values: NDArray[np.float64],
    cells: Cells,
    rows: NDArray[np.intp],
    column: Column,
    account: Account,
) -> NDArray[np.bool_]:
    """Which of the `rows` have a price above zero, once CRSP's signs are taken off `values`."""
    cells, known = cells[rows], np.isfinite(values[rows])
    if known.any() and "%" in cells.text[known.argmax()]:
        raise ValueError(_returns.not_prices(str(column)))
    _returns.check_prices(values[rows], column, account)
    if _names.is_crsp_price(column.name) and (n_midpoints := int((values < 0).sum())):
        np.abs(values, out=values)
        account.note(
            f"took {counted(n_midpoints, 'negative price')} for the midpoint of bid and ask",
            surprising=False,
        )
    _series.present(cells, values[rows], "price", account)
    wrong = known & (values[rows] <= 0)
    account.attrs["n_nonpositive"] = _series.drop(cells, wrong, "zero or negative price", account)
    return known & ~wrong


def _check_moves(
    steps: NDArray[np.float64],
    times: NDArray[np.int64],
    plan: _Plan,
    cells: Cells | None,
    mark: str | None,
    account: Account,
) -> None:
    """Warn of suspect moves, with the help of the file's own returns in `cells`."""
    logs, name = None, plan.value.name
    if cells is not None:
        with contextlib.suppress(ValueError):
            logs = _jumps.agrees(steps, _numbers.read_numbers(cells, likely=mark or ".")[0][1:])
    witness = None if logs is None else (str(plan.witness), logs, _names.is_crsp_price(name))
    _jumps.check(steps, times, account, witness)
    guessed = _names.price_rank(name) is None and not plan.chosen
    if plan.witness and logs is None and guessed and len(steps) > 3:
        account.note(
            f"took {plan.value} for the prices, though {plan.witness} does not follow it: to read "
            "that, use read_returns",
            surprising=True,
        )
