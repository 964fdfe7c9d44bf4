"""Which columns hold the times and the prices, and what the others say about them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from . import _names
from ._cells import Cells
from ._grid import Text
from ._layout import Column, Table
from ._numbers import is_number, marks_shown, read_numbers

Key = str | int


def _listing(columns: Sequence[Column]) -> str:
    """Positions and names, or for a column without a name its first value."""
    given = [column.name for column in columns]
    distinct = len(set(given)) == len(given)
    labels = [(c.name if distinct else c.label) or c.sample[0] for c in columns]
    return _names.listing(labels, [column.position for column in columns])


def _named(table: Table, option: str, key: Key) -> list[Column]:
    """The columns that a caller's name or position may mean."""
    columns = table.columns
    if isinstance(key, int):
        found = [columns[key]] if key < len(columns) else []
    else:
        loose = _names.key(key) or None
        found = (
            [c for c in columns if c.name == key]
            or [c for c in columns if _names.key(c.name) == loose]
            or [c for c in columns if loose in [*map(_names.key, [c.label, *c.headings])]]
        )
    if not found:
        raise ValueError(f"{option}={key!r} is not among the columns: {_listing(columns)}")
    return found


def _only(found: Sequence[Column], what: str, option: str) -> Column:
    if len(found) > 1:
        raise ValueError(
            f"several columns could be the {what}: {_listing(found)}; pass {option}= with a "
            "name or a position"
        )
    return found[0]


def time_columns(table: Table, keys: Sequence[Key] | None) -> list[Column]:
    """The column of times, or those of the date and the time of day."""
    if keys is None:
        found = [_date_column(table)]
    else:
        found = [_only(_named(table, "time_column", key), "time", "time_column") for key in keys]
    date = found[0]
    timed = any(":" in cell.removesuffix(" 00:00:00") for cell in date.sample)
    if len(found) == 2 or date.kind != "date" or timed:
        return found
    clocks = [
        column
        for column in table.columns
        if column.kind == "clock"
        or (column.kind == "number" and _names.is_clock(column.name) and _is_packed_clock(column))
    ]
    clocks = [column for column in clocks if _names.is_clock(column.name)] or clocks
    if len(clocks) > 1:
        raise ValueError(
            f"several columns could be the time of day: {_listing(clocks)}; pass "
            f"time_column=({date.position}, {clocks[0].position}) or another pair"
        )
    return found + clocks


def _is_packed_clock(column: Column) -> bool:
    return all(re.fullmatch(r"\d{0,6}", cell) for cell in column.sample)


def _date_column(table: Table) -> Column:
    dates = [column for column in table.columns if column.kind == "date"]
    counts = [c for c in table.columns if c.kind == "number" and _names.is_time(c.name)]
    first = next((column for column in table.columns if column.kind != "empty"), None)
    # A date that never changes is that of the download, or of the expiry of a contract.
    varying = [column for column in dates if len(set(column.sample)) > 1]
    named = [column for column in counts if _names.is_main_time(column.name)]
    if {"year", "month"} <= {_names.key(column.name) for column in named} and not varying:
        raise ValueError(f"the date is split over {_listing(named)}: join it, as in 2024-01-31")
    main = [column for column in dates if _names.is_main_time(column.name)]
    if found := main or varying or named or counts or dates:
        # Of "date" and "timestamp", the finer one. A name that comes twice marks out neither.
        usual = {"".join(_names.words(c.name)) for c in found if _names.is_main_time(c.name)}
        if len(usual) == len(found):
            finest = max(len(set(column.sample)) for column in found)
            found = [column for column in found if len(set(column.sample)) == finest]
        return _only(found, "time", "time_column")
    if first is None or first.kind != "number" or _names.is_known(first.name):
        raise ValueError(
            f"no column has dates or times that can be read: {_listing(table.columns)}; pass "
            "time_column=, or write the dates as 2024-01-31"
        )
    return first


def check_own_times(table: Table, time: Column, price: Column) -> None:
    """Refuse prices that may belong to a second table, with its own dates, beside the first."""
    low, high = sorted((time.position, price.position))
    between = table.columns[low + 1 : high]
    for n, column in enumerate(between):
        dated = column.kind == "date" and len(set(column.sample)) > 1
        if dated and any(other.kind == "number" for other in between[:n]):
            _only([time, column], f"time of {price}", "time_column")


def join_times(date: Cells, clock: Cells) -> Cells:
    """One column from the date and the time of day."""
    clocks = clock.text.tolist()
    digits = max((len(text) for text in clocks if text.isdigit()), default=0)
    # A time kept as a number has lost its leading zeros; two digits at most are hours.
    if digits:
        size, minutes = digits + digits % 2, "00" * (digits <= 2)
        clocks = [text.zfill(size) + minutes if text.isdigit() else text for text in clocks]
    joined = [
        f"{day.removesuffix(' 00:00:00')} {time}".strip()
        for day, time in zip(date.text, clocks, strict=True)
    ]
    return Cells(np.array(joined, dtype=object), date.lines, date.unit)


def price_column(table: Table, key: Key | None, times: list[Column]) -> Column:
    """The column that the caller named, or else the adjusted close, the close or the only price."""
    taken = {column.position for column in times}
    wanted = table.columns if key is None else _named(table, "column", key)
    found = [column for column in wanted if column.position not in taken]
    if key is not None and not found:
        raise ValueError(f"column={key!r} holds the times; positions are counted from 0")
    ranks = [_names.price_rank(column.name) for column in found]
    if known := [rank for rank in ranks if rank is not None]:
        best = min(known)
        # A bare "Price" twice is the last word of longer names, and marks out no column.
        if known.count(best) == 1 or best < _names.ANY_PRICE:
            found = [column for column, rank in zip(found, ranks, strict=True) if rank == best]
    elif key is None:
        found = _unnamed_prices(table, found, max(taken))
    return _only(found, "price", "column")


def _unnamed_prices(table: Table, columns: list[Column], last_time: int) -> list[Column]:
    found = [
        column
        for column in columns
        if _may_hold_numbers(column)
        and not (_names.is_not_price(column.name) or _names.is_main_time(column.name))
        # An unnamed column before the times numbers the rows.
        and (column.name or column.position > last_time or not _counts_rows(column))
    ]
    if not found:
        raise ValueError(f"no column looks like a price: {_listing(table.columns)}; pass column=")
    if all(_names.key(column.name) in ("open", "high", "low") for column in found):
        raise ValueError(f"there is no close, only {_listing(found)}: pass column= to read one")
    if table.header is None and len(found) >= 4 and _are_bars(found[:4]):
        return [found[3]]
    return found


def _may_hold_numbers(column: Column) -> bool:
    """A series that starts late has only gaps in the first rows, but is a rival all the same."""
    if column.kind == "number":
        return True
    return bool(column.name) and all(map(is_gap, column.sample))


def is_gap(cell: str) -> bool:
    """Whether the cell is one of the usual marks of a missing value."""
    return _names.key(cell) in {"", "na", "nan", "nd", "nc", "null", "none", "nana"}


def _counts_rows(column: Column) -> bool:
    digits = all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in column.sample)
    return digits and bool((np.diff([int(cell) for cell in column.sample]) == 1).all())


def _are_bars(columns: list[Column]) -> bool:
    """Whether four columns behave as open, high, low and close."""
    lines = np.zeros(len(columns[0].sample), dtype=np.int64)
    try:
        opens, highs, lows, closes = (
            read_numbers(Cells(np.array(column.sample, dtype=object), lines), likely=".")[0]
            for column in columns
        )
    except ValueError:
        return False
    outside = (np.maximum(opens, closes) > highs) | (np.minimum(opens, closes) < lows)
    return bool(outside.mean() < 0.05)


def likely_decimal(table: Table, price: Column, times: list[Column]) -> str | None:
    """The decimal mark that the rest of the file suggests for prices like 1.234, if any."""
    taken = {column.position for column in (price, *times)}
    others = [
        cell
        for column in table.columns
        if column.position not in taken
        and column.kind != "date"
        and not _names.is_time(column.name)
        for cell in column.sample
    ]
    if marks := marks_shown(others):
        return marks.pop() if len(marks) == 1 else None
    grid = table.grid
    prices = list(filter(is_number, price.sample))
    # Points may group thousands beside 998, or beside dates written as in Germany.
    if (
        not isinstance(grid, Text)
        or grid.separator == ";"
        or any("," in cell or re.fullmatch(r"\d{3}", cell) for cell in prices)
        or re.match(r"\d\d?\.\d\d?\.", times[0].sample[0])
    ):
        return None
    # Programs that write bare numbers between commas, or volumes like 12345, group nothing.
    bare = grid.separator == "," and not re.search(
        r'"[^",]*\d\.\d', grid.lines[table.first_line - 1]
    )
    return "." if bare or any(re.fullmatch(r"\d{4,}", cell) for cell in others) else None


def instrument_columns(table: Table) -> list[Column]:
    """The columns that say what each row is the price of."""
    return [column for column in table.columns if _names.is_instrument(column.name)][:1]
