"""Where the table is in a grid, what its columns are called, and their cells."""

from __future__ import annotations

import re
import statistics
from collections import Counter
from dataclasses import dataclass

import numpy as np

from . import _names
from ._calendar_fields import is_clock, is_date
from ._cells import Cells, has_digit
from ._frames import Frame
from ._grid import SAMPLE_ROWS, SEPARATORS, Grid, Row, Text, check_columns, likeness
from ._numbers import is_number

_MAX_HEADER_ROWS = 10


@dataclass(frozen=True)
class Column:
    """A column as the first rows show it."""

    position: int
    # Its cell in the main header row, and its cells in all header rows from the top down.
    name: str
    headings: list[str]
    # "date", "clock", "number", "text" or "empty"
    kind: str
    sample: list[str]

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

    def __str__(self) -> str:
        return repr(self.name) if self.name else f"column {self.position}"


@dataclass(frozen=True)
class Table:
    """The rows of a grid from `first_line` on."""

    grid: Grid | Frame
    first_line: int
    header: Row | None
    # Every row above the data, titles included.
    above: list[list[str]]
    columns: list[Column]
    # The usual number of fields in a row, and the same without empty ones at the end.
    width: int
    filled: int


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
    check_columns(max((len(cells) for _, cells in sample), default=0))
    records = [cells for _, cells in sample if likeness(cells)]
    if not records:
        raise ValueError(
            f"none of the first {SAMPLE_ROWS} {grid.unit}s has both a time and a price"
            + (f"; the last of them is {_names.listing(sample[-1][1])}" if sample else "")
            + " (dates such as 2024-01-31 can always be read)"
        )
    # From the end, so that metadata does not outvote a short table.
    width = statistics.mode(map(len, reversed(records)))
    records = [cells for cells in records if len(cells) == width]
    kinds = [_column_kind(list(cells)) for cells in zip(*records, strict=True)]
    anchor = next((kinds.index(kind) for kind in ("date", "number") if kind in kinds), 0)
    start = _first_row(sample, kinds, anchor)
    data = [
        cells for _, cells in sample[start:] if len(cells) == width and has_digit(cells[anchor])
    ] or records
    filled = statistics.mode(map(_filled, data))
    header, headings = _header(sample[:start], filled, anchor)
    columns = []
    for position in range(max(width, _filled(header[1]) if header else 0)):
        cells = [_at(row, position) for row in data]
        name = str(_at(header[1], position)) if header else ""
        stack = [str(_at(row, position)) for row in headings]
        # yfinance writes "Price" above its dates, and "Date" two rows lower.
        if header and position == anchor and not _names.is_time(name):
            lowest = str(_at(sample[start - 1][1], position))
            name = next(filter(_names.is_main_time, [*stack, lowest]), name)
        columns.append(Column(position, name, stack, _column_kind(cells), cells))
    if isinstance(grid, Text) and grid.separator == " " and len(columns) > width:
        raise ValueError(
            "the header has more words than the rows have fields, so the names cannot be matched "
            "to columns: separate the fields by commas or tabs"
        )
    above = [cells for _, cells in sample[:start]]
    return Table(grid, sample[start][0], header, above, columns, width, filled)


def table_of(frame: Frame) -> Table:
    """The table of a file that says where it is."""
    headings, rows = frame.headings, [cells for _, cells in frame.sample()]
    names = max(headings, key=lambda row: sum(map(_names.is_known, row)))
    columns = [
        Column(n, names[n], [row[n] for row in headings], _column_kind(list(cells)), list(cells))
        for n, cells in enumerate(zip(*rows, strict=True))
    ]
    return Table(frame, 1, (0, names), headings, columns, len(names), len(names))


def _first_row(sample: list[Row], kinds: list[str], anchor: int) -> int:
    """The index of the first row of data. `anchor` is a column that every such row fills."""

    def is_data(cells: list[str]) -> bool:
        cell = _at(cells, anchor)
        if kinds[anchor] == "number":
            # pandas calls unnamed columns 0, 1, 2.
            counts = all(name == str(n) for n, name in enumerate(filter(None, cells)))
            return is_number(cell) and len(cells) > 1 and not counts
        # A mistyped date must be reported, not passed over as a title.
        mistyped = re.search(r"\d.*\d.*\d", cell[:20]) and any(map(is_number, cells))
        return len(cells) > 1 and bool(is_date(cell) or mistyped)

    data = [n for n, (_, cells) in enumerate(sample) if is_data(cells)]
    if not data:
        raise ValueError("no table of times and prices was found")
    # Metadata may hold a date or a few numbers too, but then the header is still to come.
    for n, (_, cells) in enumerate(sample[: data[-1]]):
        if n not in data and sum(map(_names.is_known, cells)) >= 2 - (len(kinds) == 2):
            above = [row for row in data if row < n]
            if len(above) <= 2 or not any(len(sample[row][1]) == len(kinds) for row in above):
                # A line that only mentions a name is no header.
                if len(cells) >= 2 and (not above or _names.is_time(_at(cells, anchor))):
                    return data[len(above)]
            else:
                break
    return data[0]


def _header(above: list[Row], filled: int, anchor: int) -> tuple[Row | None, list[list[str]]]:
    """The row that names the columns, and all rows that may add to the names."""
    rows = [row for row in above[-_MAX_HEADER_ROWS:] if _filled(row[1]) >= 2]
    rows = [row for row in rows if _filled(row[1]) >= filled or any(map(_names.is_known, row[1]))]
    if not rows:
        return None, []

    # R and Kenneth French write no name for the first column.
    line, cells = rows[-1]
    if len(cells) == filled - 1 and (
        _names.is_time(cells[anchor - 1]) if anchor else _is_value_name(cells[0])
    ):
        return (line, ["", *cells]), [["", *cells]]

    def merit(row: Row) -> tuple[bool, int, int]:
        line, cells = row
        return _filled(cells) >= filled - 1, sum(map(_names.is_known, cells)), line

    # Metadata is narrower than the rows of the header.
    rows = [row for row in rows if len(row[1]) >= len(rows[-1][1]) - 1]
    rows = [row for row in rows if _filled(row[1]) >= filled] or rows
    line, cells = max(rows, key=merit)
    return (line, cells), [cells for _, cells in rows]


def _is_value_name(name: str) -> bool:
    return not _names.is_time(name) and any(map(_names.is_known, _names.words(name)))


def read_columns(
    table: Table, needed: list[Column], others: list[Column]
) -> tuple[dict[int, Cells], tuple[int, str] | None]:
    """All cells of some columns by position, in the rows where a `needed` one has something.

    With them comes the first line whose fields may have moved, and what is wrong with it.
    """
    positions = list(dict.fromkeys(column.position for column in needed + others))
    grid, ragged = table.grid, None
    if isinstance(grid, Frame):
        texts = [grid.column(position) for position in positions]
        lines = list(range(1, len(grid.data) + 1))
    else:
        texts, lines = [[] for _ in positions], []
        targets = [(position, text.append) for position, text in zip(positions, texts, strict=True)]
        reach = max(positions) + 1
        # A row as wide as its header needs no check, and nor does the row of a sheet.
        safe = len(table.header[1]) if table.header and isinstance(grid, Text) else table.width
        for line, cells in grid.rows(table.first_line):
            if len(cells) != safe or safe < reach:
                if not cells:
                    continue
                ragged = ragged or _misfit(table, line, cells, needed)
                cells = cells + [""] * (reach - len(cells))
            lines.append(line)
            for position, append in targets:
                append(cells[position])
    if isinstance(grid, Text):
        texts = [list(map(str.strip, text)) for text in texts]
    numbers = np.array(lines, dtype=np.int64)
    found = {
        position: Cells(np.array(text, dtype=object), numbers, grid.unit)
        for position, text in zip(positions, texts, strict=True)
    }
    keep = np.any([found[column.position].text != "" for column in needed], axis=0)
    return {position: cells[keep] for position, cells in found.items()}, ragged


def _misfit(
    table: Table, line: int, cells: list[str], needed: list[Column]
) -> tuple[int, str] | None:
    named = _filled(table.header[1]) if table.header else table.filled
    n_filled = _filled(cells)
    too_long = n_filled > named or (len(cells) > table.width and n_filled > table.filled)
    too_short = max(column.position for column in needed) < len(cells) < min(named, table.filled)
    if not (too_long or too_short) or not isinstance(table.grid, Text):
        return None
    time = _at(cells, needed[0].position).strip()
    if not (is_date(time) or is_number(time)):
        return None
    cause = f"a {SEPARATORS[table.grid.separator]} inside a value needs quotes around it"
    advice = cause if too_long else "complete or remove the line"
    return line, f"line {line} has {len(cells)} fields where {named} are expected: {advice}"


def second_table(times: Cells, values: Cells) -> tuple[int, bool] | None:
    """The row at which another table starts, and whether it has the times of the first.

    A title and a header start one if the times after them are of another form, or are those
    above with other values. Otherwise they only join two downloads.
    """
    words = np.flatnonzero(~np.char.isdigit(times.text.astype("U1")))
    words = np.array([row for row in words if not is_date(times.text[row])], dtype=np.intp)
    runs = np.split(words, np.flatnonzero(np.diff(words) > 1) + 1) if len(words) else []
    seen: dict[str, str] = {}
    start = 0
    for run, following in zip(runs, [*(run[0] for run in runs[1:]), len(times)], strict=False):
        seen.update(zip(times.text[start : run[0]], values.text[start : run[0]], strict=True))
        start = run[-1] + 1
        below = dict(zip(times.text[start:following], values.text[start:following], strict=True))
        titled = sum(not times.text[row].startswith("#") for row in run) > 1
        heading = values.text[run[-1]]
        if not (seen and below and (heading or titled)) or is_number(heading):
            continue
        last, first = times.text[run[0] - 1], times.text[start]
        if first.isdigit() and (not last.isdigit() or len(last) - len(first) >= 2):
            return int(run[0]), False
        clashes = sum(seen.get(time, value) != value for time, value in below.items())
        if titled and 2 * clashes > min(len(seen), len(below)):
            return int(run[0]), True
    return None
