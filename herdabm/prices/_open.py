"""From a path to the table in it, whatever kind of file that is."""

from __future__ import annotations

from pathlib import Path

from . import _frames, _grid, _unpack, _workbook
from ._layout import Table, find_table, table_of
from ._names import listing


def open_table(
    file: Path, encoding: str | None, sheet: str | int | None, layout: str | None
) -> tuple[Table, str]:
    """The table, and in words where it was found."""
    data, layers = _unpack.unpack(file)
    if _unpack.is_workbook(data):
        table, source = _choose_sheet(data, sheet, layout)
    elif sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but the file is not a workbook")
    elif kind := _frames.kind_of(data):
        table = table_of(_frames.read_frame(data, kind), layout)
        return table, " in ".join([f"a {kind} file", *layers])
    else:
        text, encoding = _unpack.decode(data, encoding)
        table = find_table(_grid.from_text(text, layout))
        source = f"{_grid.SEPARATORS[table.grid.separator]}-separated {encoding} text"
    header = f"header on {table.grid.unit} {table.header[0]}" if table.header else "no header"
    return table, f"{' in '.join([source, *layers])}, {header}"


def _choose_sheet(data: bytes, sheet: str | int | None, layout: str | None) -> tuple[Table, str]:
    sheets, tables = _workbook.read_sheets(data, sheet), {}
    for name, cells in sheets.items():
        try:
            tables[name] = find_table(_grid.from_frame(cells, layout))
        except ValueError:
            if len(sheets) == 1:
                raise
    if not tables:
        raise ValueError(f"no sheet has both times and prices: {listing(list(sheets))}")
    name, *rivals = [name for name in tables if _is_series(tables[name])] or tables
    if rivals:
        raise ValueError(f"several sheets hold a table, {listing([name, *rivals])}: pass sheet=")
    table, source = tables.pop(name), f"sheet {name!r} of a workbook"
    return table, source + f" with no series in {listing(list(tables))}" * bool(tables)


def _is_series(table: Table) -> bool:
    """Whether it is more than a cover, whose few rows each begin with words of their own."""
    for column in table.columns:
        size = len(set(column.sample) - {""})
        if column.is_dated or (column.kind == "text" and size == len(column.sample)):
            return column.is_dated and size > 2
    return len(table.columns[0].sample) > 2
