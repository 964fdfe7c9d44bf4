"""Rows of cells, from delimited text or from a sheet, and the limits on their number."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from .._core import checks
from ._calendar_fields import is_date
from ._cells import has_digit, plain
from ._numbers import is_number

MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_COLUMNS = 20_000
SAMPLE_ROWS = 500
_SAMPLE_CELLS = 200_000
_SAMPLE_CHARACTERS = 2_000_000
# In order of preference: a comma or a space may also stand inside a value.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}

# The number of a line, counted from 1, and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Text:
    """Delimited text."""

    lines: list[str]
    separator: str
    sample: list[Row]
    unit: ClassVar[str] = "line"

    def rows(self, first: int) -> Iterator[Row]:
        """Every row from the line `first` on."""
        lines: Iterable[str] = itertools.islice(self.lines, first - 1, None)
        # Strict, or else a stray quote would swallow the lines after it.
        reader = _reader(lines, self.separator, strict=True)
        line = first
        try:
            for cells in reader:
                yield line, cells
                line = first + reader.line_num
        except csv.Error as error:
            raise ValueError(f"line {line} has a stray quote or a huge field ({error})") from None


@dataclass(frozen=True)
class Sheet:
    """A worksheet."""

    cells: list[list[str]]
    sample: list[Row]
    unit: ClassVar[str] = "row"

    def rows(self, first: int) -> Iterator[Row]:
        """Every row from the row `first` on."""
        return enumerate(self.cells[first - 1 :], first)


Grid = Text | Sheet


def from_cells(cells: list[list[str]]) -> Sheet:
    """Wrap the rows of a worksheet."""
    filled = (row for row in enumerate(cells, 1) if any(row[1]))
    return Sheet(cells, sample_of(filled))


def check_columns(n_columns: int) -> None:
    """Refuse a table that is too wide."""
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"the table has {n_columns:,} columns, over the limit of {MAX_COLUMNS:,}: keep those "
            "that you need"
        )


def sample_of(rows: Iterable[Row]) -> list[Row]:
    """The first rows, from which the layout is worked out: fewer of a very wide table."""
    sample, budget = [], _SAMPLE_CELLS
    for row in itertools.islice(rows, SAMPLE_ROWS):
        sample.append(row)
        budget -= len(row[1])
        if budget < 0:
            break
    return sample


def from_text(text: str) -> Text:
    """Split text into lines, and find the separator under which they look most like prices."""
    text = plain(text).replace("\r\n", "\n").replace("\r", "\n")
    n_lines = text.count("\n")
    if n_lines > MAX_LINES:
        raise ValueError(f"the file is over the limit of {MAX_LINES:,} lines: split it")
    checks.memory(2 * len(text) + 500 * n_lines, "reading it", "split the file")
    lines = [line.strip(" ") for line in text.split("\n")]
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise ValueError(f"a line is over the limit of {MAX_LINE_LENGTH:,} characters")
    start: list[tuple[int, str]] = []
    budget = _SAMPLE_CHARACTERS
    for number, line in enumerate(lines, 1):
        if len(start) == SAMPLE_ROWS or budget < 0:
            break
        if line.strip('\t;|, "'):
            start.append((number, line))
            budget -= len(line)
    if not start:
        raise ValueError("the file is empty")
    grids = [
        Text(lines, separator, sample_of(_split(start, separator)))
        for separator in SEPARATORS
        if any(separator in line for _, line in start)
    ]
    return max(
        grids,
        key=lambda grid: sum(likeness(cells) for _, cells in grid.sample),
        default=Text(lines, ",", sample_of(_split(start, ","))),
    )


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split(lines: list[tuple[int, str]], separator: str) -> Iterator[Row]:
    """Split each line alone, so that a stray quote in a title does no harm."""
    for number, line in lines:
        try:
            cells = next(_reader([line], separator, strict=False))
        except csv.Error:
            continue
        yield number, [cell.strip() for cell in cells]


def likeness(cells: list[str]) -> int:
    """3 for a date and a number, 2 for a date and a gap, 1 for two numbers, else 0."""
    ends = cells if len(cells) <= 200 else cells[:100] + cells[-100:]
    valued = [cell for cell in ends if has_digit(cell)]
    rest = [cell for cell in valued if not is_date(cell)]
    # Split at its spaces, "192607, 2.96, 1.5" would pass for numbers too.
    n_numbers = sum(is_number(cell) and cell[-1] != "," for cell in rest)
    if len(rest) == len(valued):
        return int(n_numbers >= 2)
    if n_numbers:
        return 3
    return 2 if len(cells) >= 2 and not rest else 0
