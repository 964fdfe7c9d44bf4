"""Where the table is in a grid, what its columns are called, and their cells."""

import functools
import re
import statistics
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from . import _names
from ._cells import has_digit
from ._date_fields import is_clock, is_date
from ._grid import SAMPLE_ROWS, SEPARATORS, Grid, Row, check_size, from_frame, likeness, texts
from ._numbers import is_number

_MAX_HEADER_ROWS = 10


@dataclass(frozen=True, eq=False)
class Column:
    """A column as the first rows show it."""

    position: int
    # Its cell in the main header row, and its cells in all header rows from the top down.
    name: str
    headings: list[str]
    sample: list[str]

    @functools.cached_property
    def kind(self) -> str:
        """One of "date", "clock", "number", "text" and "empty"."""
        return _column_kind(self.sample)

    @property
    def label(self) -> str:
        """Every heading in one string."""
        return " ".join(filter(None, self.headings))

    @property
    def varies(self) -> bool:
        """Whether the first rows differ."""
        return len(set(self.sample)) > 1

    @property
    def is_whole(self) -> bool:
        """Whether it holds whole numbers, as a code or a part of a date does."""
        return self.kind == "number" and all(re.fullmatch(r"\d*(\.0)?", c) for c in self.sample)

    @property
    def is_main_time(self) -> bool:
        """Whether its whole name is a usual one for the time of a row."""
        return _names.is_one_of(self.name, _names.MAIN_TIME)

    @property
    def is_instrument(self) -> bool:
        """Whether its whole name is a usual one for what each row is the price of."""
        return _names.is_one_of(self.name, _names.INSTRUMENT)

    @property
    def is_dated(self) -> bool:
        """Whether it may date its rows: by text, or by named serial days that move on."""
        if self.kind == "date":  # CRSP has many dates in a row
            return not re.search("prev|^(dly|mth)(?!caldt)", _names.key(self.name))
        days = [cell for cell in self.sample if re.fullmatch(r"\d{5}(\.\d+)?", cell)]
        moves = 2 * len(days) > len([*filter(None, self.sample)]) > 1
        return self.is_main_time and moves and sorted({*days}) in (days, days[::-1])

    def __str__(self) -> str:
        return repr(self.name) if self.name else f"column {self.position}"


@dataclass(frozen=True)
class Table:
    """The rows of a grid from `first_line` on."""

    grid: Grid
    first_line: int
    header: Row | None
    # Every row above the data, titles included.
    above: list[list[str]]
    columns: list[Column]
    # The usual number of fields in a row, and the same without empty ones at the end.
    width: int
    filled: int


@functools.lru_cache(maxsize=8192)
def _kind(cell: str) -> str:
    if not has_digit(cell):
        return "text" if cell else "empty"
    if is_date(cell):
        return "date"
    return "number" if is_number(cell) else "clock" if is_clock(cell) else "text"


def _column_kind(cells: list[str]) -> str:
    # Words such as "null" stand for gaps, so cells with digits decide if there are any.
    kinds = Counter(map(_kind, list(filter(has_digit, cells)) or filter(None, cells)))
    # Some volumes happen to look like 20240131.
    if kinds["number"] and kinds["number"] * 4 >= kinds["date"]:
        kinds["number"] += kinds.pop("date", 0)
    return kinds.most_common(1)[0][0] if kinds else "empty"


def _filled(cells: list[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1].strip()), 0)


def _at(cells: list[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""


def find_table(grid: Grid) -> Table:
    """Find the first row of data, and the header above it."""
    sample = grid.sample
    check_size(0, max((len(cells) for _, cells in sample), default=0))
    records = [cells for _, cells in sample if likeness(cells)]
    if not records:
        raise ValueError(
            f"none of the first {SAMPLE_ROWS} {grid.unit}s has both a time and a price"
            + (f"; the last of them is {_names.listing(sample[-1][1])}" if sample else "")
            + " (time_format= reads dates that are written otherwise)"
        )
    # From the end, so that metadata does not outvote a short table.
    width = statistics.mode(map(len, reversed(records)))
    records = [cells for cells in records if len(cells) == width]
    kinds = [_column_kind(list(cells)) for cells in zip(*records, strict=True)]
    anchor = next((kinds.index(kind) for kind in ("date", "number") if kind in kinds), 0)
    start = _first_row(sample, kinds, anchor)
    data = [c for _, c in sample[start:] if len(c) == width and has_digit(c[anchor])] or records
    filled = statistics.mode(map(_filled, data))
    header, headings = _header(sample[:start], filled, anchor)
    columns = []
    for position in range(max(width, _filled(header[1]) if header else 0)):
        cells = [_at(row, position) for row in data]
        name = str(_at(header[1], position)) if header else ""
        stack = [str(_at(row, position)) for row in headings]
        # yfinance writes "Price" above its dates, and "Date" two rows lower.
        if header and position == anchor and not _names.is_time(name):
            lower = [*stack, str(_at(sample[start - 1][1], position))]
            name = next((n for n in lower if _names.is_one_of(n, _names.MAIN_TIME)), name)
        columns.append(Column(position, name, stack, cells))
    if grid.separator == " " and len(columns) > width:
        raise ValueError(
            "the header has more words than the rows have fields, so the names cannot be matched "
            "to columns: separate the fields by commas or tabs"
        )
    above = [cells for _, cells in sample[:start]]
    return Table(grid, sample[start][0], header, above, columns, width, filled)


def table_of(frame: pd.DataFrame, layout: str | None) -> Table:
    """The table of a file that says where it is."""
    grid, levels = from_frame(frame, layout), frame.columns
    headings = [list(map(str, levels.get_level_values(n))) for n in range(levels.nlevels)]
    names = max(headings, key=lambda row: sum(map(_names.is_known, row)))
    sample = [cells for _, cells in grid.sample] or [[""] * len(names)]
    columns = [
        Column(n, name, [row[n] for row in headings], [cells[n] for cells in sample])
        for n, name in enumerate(names)
    ]
    return Table(grid, 1, (0, names), headings, columns, len(names), len(names))


def _first_row(sample: list[Row], kinds: list[str], anchor: int) -> int:
    """The index of the first row of data. `anchor` is a column that every such row fills."""

    def is_data(cells: list[str]) -> bool:
        cell = _at(cells, anchor)
        # pandas calls unnamed columns 0, 1, 2.
        if len(cells) < 2 or all(name == str(n) for n, name in enumerate(filter(None, cells))):
            return False
        # A mistyped date must be reported, not passed over as a title.
        mistyped = re.search(r"\d.*\d.*\d", cell[:20]) and any(map(is_number, cells))
        if kinds[anchor] == "number":
            return is_number(cell) or bool(mistyped and len(cells) == len(kinds) > 2)
        return is_date(cell) or bool(mistyped)

    data = [n for n, (_, cells) in enumerate(sample) if is_data(cells)]
    if not data:
        raise ValueError("no table of times and prices was found")
    # Metadata may hold a date or a few numbers too, but then the header is still to come.
    for n, (_, cells) in enumerate(sample[: data[-1]]):
        if n not in data and sum(map(_names.is_known, cells)) >= 2 - (len(kinds) == 2):
            above = [row for row in data if row < n]
            if len(above) > 2 and any(len(sample[row][1]) == len(kinds) for row in above):
                break
            # A line that only mentions a name is no header.
            if len(cells) >= 2 and (not above or _names.is_time(_at(cells, anchor))):
                return data[len(above)]
    return data[0]


def _header(above: list[Row], filled: int, anchor: int) -> tuple[Row | None, list[list[str]]]:
    """The row that names the columns, and all rows that may add to the names."""
    rows = [row for row in above[-_MAX_HEADER_ROWS:] if _filled(row[1]) >= 2]
    rows = [row for row in rows if _filled(row[1]) >= filled or any(map(_names.is_known, row[1]))]
    if not rows:
        return None, []

    # R and Kenneth French write no name for the first column.
    line, cells = rows[-1]
    valued = not _names.is_time(cells[0]) and any(map(_names.is_known, _names.words(cells[0])))
    if len(cells) == filled - 1 and (_names.is_time(cells[anchor - 1]) if anchor else valued):
        return (line, ["", *cells]), [["", *cells]]

    def merit(row: Row) -> tuple[int, ...]:
        line, cells = row
        # A row with a word above the times, such as "Unit", describes the columns.
        bare = _filled(cells) * (not _at(cells, anchor))
        return _filled(cells) >= filled - 1, sum(map(_names.is_known, cells)), bare, line

    # Metadata is narrower than the rows of the header.
    rows = [row for row in rows if len(row[1]) >= len(rows[-1][1]) - 1]
    rows = [row for row in rows if _filled(row[1]) >= filled] or rows
    line, cells = max(rows, key=merit)
    return (line, cells), [cells for _, cells in rows]


def read_columns(
    table: Table, needed: list[Column], others: list[Column]
) -> tuple[pd.DataFrame, dict[int, str]]:
    """Columns of cells by position, on the lines where a `needed` one has something.

    With them comes the first line whose fields may have moved, and what is wrong with it.
    """
    grid, misfits = table.grid, dict[int, str]()
    cells: dict[int, list[str]] = {column.position: [] for column in needed + others}
    if grid.separator:
        lines, reach = [], max(cells) + 1
        targets = [(position, column.append) for position, column in cells.items()]
        # A row as wide as its header needs no check.
        safe = len(table.header[1]) if table.header else table.width
        for line, row in grid.split(table.first_line):
            if len(row) != safe or safe < reach:
                if not misfits and (fault := _misfit(table, row, needed)):
                    misfits[line] = fault
                row = row + [""] * (reach - len(row))
            lines.append(line)
            for position, append in targets:
                append(row[position].strip())
    else:
        frame = grid.content.loc[table.first_line :]
        lines, cells = frame.index, {n: texts(frame.iloc[:, n]) for n in cells}
    rows = pd.DataFrame(cells, pd.Index(np.array(lines, np.int64), name=grid.unit), dtype=object)
    return rows[rows[[column.position for column in needed]].astype(bool).any(axis=1)], misfits


def _misfit(table: Table, cells: list[str], needed: list[Column]) -> str | None:
    named = _filled(table.header[1]) if table.header else table.filled
    n_filled, time = _filled(cells), _at(cells, needed[0].position).strip()
    too_long = n_filled > named or (len(cells) > table.width and n_filled > table.filled)
    too_short = max(column.position for column in needed) < len(cells) < min(named, table.filled)
    if not ((too_long or too_short) and (is_date(time) or is_number(time))):
        return None
    cause = f"a {SEPARATORS[table.grid.separator]} inside a value needs quotes around it"
    advice = cause if too_long else "complete or remove the line"
    return f"has {len(cells)} fields where {named} are expected: {advice}"
