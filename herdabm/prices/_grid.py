"""Cells as text, from delimited lines or from a typed table, and the limits on their number."""

import csv
import decimal
import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core import checks
from ._cells import Stored, has_digit, plain
from ._date_fields import as_iso, is_date
from ._numbers import is_number

MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_COLUMNS = 20_000
SAMPLE_ROWS = 500
_SAMPLE_CELLS = 200_000
_SAMPLE_CHARACTERS = 2_000_000
_LINES_OF_A_ROW = 20
# In order of preference: a comma or a space may also stand inside a value.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}

# The number of a line, counted from 1, and its cells.
Row = tuple[int, list[str]]
# Strict, or else a stray quote would swallow the lines after it.
_reader = functools.partial(csv.reader, skipinitialspace=True, strict=True)


@dataclass(frozen=True)
class Grid:
    """Lines and their `separator`, or else a DataFrame. The layout is found from the `sample`."""

    content: Any
    sample: list[Row]
    separator: str = ""

    @property
    def unit(self) -> str:
        """What a message counts."""
        return "line" if self.separator else "row"

    def split(self, first: int) -> Iterator[Row]:
        """The cells of every line from `first` on."""
        reader = _reader(itertools.islice(self.content, first - 1, None), delimiter=self.separator)
        line = first
        try:
            for cells in reader:
                yield line, cells
                line = first + reader.line_num
        except csv.Error as error:
            raise ValueError(f"line {line} has a stray quote or a huge field ({error})") from None


def check_size(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too wide or too long."""
    if n_columns > MAX_COLUMNS:
        excess = f"{n_columns:,} columns, over the limit of {MAX_COLUMNS:,}"
        raise ValueError(f"the table has {excess}: keep those that you need")
    if n_rows > MAX_LINES:
        raise ValueError(f"the file is over the limit of {MAX_LINES:,} lines: split it")
    checks.memory(n_rows * (500 + 16 * n_columns), "reading it", "split the file")


def _first(rows: Iterable[tuple[int, Any]], budget: int) -> Iterator[tuple[int, Any]]:
    """The rows of the sample: fewer of a very wide table."""
    for row in itertools.islice(rows, SAMPLE_ROWS):
        yield row
        if (budget := budget - len(row[1])) < 0:
            return


def _dated(cells: Iterable[str], layout: str | None) -> list[str]:
    """The cells of a sample, with the dates that are in the caller's layout respelt as ISO."""
    # The time of day may have a column of its own.
    for form in [layout, re.split(r"[ T]*%[HIXs]", layout)[0]] if layout else []:
        cells = [(has_digit(c) and not is_number(c) and as_iso(c, form)) or c for c in cells]
    return list(cells)


def from_frame(frame: pd.DataFrame, layout: str | None) -> Grid:
    """A worksheet, or a table whose file has types for its columns."""
    size = min(SAMPLE_ROWS, _SAMPLE_CELLS // max(frame.shape[1], 1) + 1)
    frame = frame.set_axis(range(1, len(frame) + 1))
    start = frame[frame.notna().any(axis=1)].head(size)
    rows = zip(*(_dated(texts(column), layout) for _, column in start.items()), strict=True)
    return Grid(frame, list(zip(start.index, map(list, rows), strict=True)))


def texts(column: pd.Series) -> list[str]:
    """A typed column as a text file would have it, with an empty cell for what is missing."""
    gaps = column.isna().tolist()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "m":
        column = (pd.Timestamp(0) + column).dt.time
    # The shortest text of a 32-bit 50.13 is "50.13", which as 64 bits is 50.130001068.
    if getattr(column.dtype, "numpy_dtype", column.dtype) == np.float32:
        values = column.to_numpy("float32", na_value=0)
    else:
        values = (column.astype(str) if column.dtype.kind == "M" else column).tolist()
    return ["" if gap else _text(value) for value, gap in zip(values, gaps, strict=True)]


def _text(value: Any) -> str:
    if isinstance(value, (int, float, np.number, decimal.Decimal)) and type(value) is not bool:
        return Stored(str(value).removesuffix(".0"))
    text = value.decode(errors="replace") if type(value) is bytes else str(value)
    return " ".join(plain(text).split())


def from_text(text: str, layout: str | None) -> Grid:
    """Split text into lines, and find the separator under which they look most like prices."""
    text = plain(text).replace("\r\n", "\n").replace("\r", "\n")
    check_size(n_lines := text.count("\n"), 0)
    checks.memory(2 * len(text) + 500 * n_lines, "reading it", "split the file")
    lines = [line.strip(" ") for line in text.split("\n")]
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise ValueError(f"a line is over the limit of {MAX_LINE_LENGTH:,} characters")
    filled = (row for row in enumerate(lines, 1) if row[1].strip('\t;|, "'))
    if not (start := list(_first(filled, _SAMPLE_CHARACTERS))):
        raise ValueError("the file is empty")
    marks = [mark for mark in SEPARATORS if any(mark in line for _, line in start)] or [","]
    grids = [Grid(lines, list(_first(_split(start, m, layout), _SAMPLE_CELLS)), m) for m in marks]
    return max(grids, key=lambda grid: sum(likeness(cells) for _, cells in grid.sample))


def _split(lines: list[tuple[int, str]], separator: str, layout: str | None) -> Iterator[Row]:
    """Join lines that a quote spans, but split one alone if it never closes, as in a title."""
    texts, at = [line for _, line in lines], 0
    while at < len(lines):
        try:
            cells = next(reader := _reader(texts[at : at + _LINES_OF_A_ROW], delimiter=separator))
        except csv.Error:
            start = texts[at][: csv.field_size_limit()]
            cells = next(reader := _reader([start], delimiter=separator, strict=False))
        yield lines[at][0], _dated(map(str.strip, cells), layout)
        at += reader.line_num


def likeness(cells: list[str]) -> int:
    """3 for a date and a number, 2 for a date and a gap, 1 for two numbers, else 0."""
    ends = cells if len(cells) <= 200 else cells[:100] + cells[-100:]
    valued = [cell for cell in ends if has_digit(cell)]
    rest = [cell for cell in valued if not is_date(cell)]
    # Split at its spaces, "192607, 2.96, 1.5" would pass for numbers too.
    n_numbers = sum(is_number(cell) and cell[-1] != "," for cell in rest)
    if len(rest) == len(valued):
        return int(n_numbers >= 2)
    return 3 if n_numbers else 2 * (len(cells) >= 2 and not rest)
