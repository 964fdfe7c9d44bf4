"""Which columns hold the times, and one column of cells from the several that a time may fill."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from . import _names
from ._cells import Cells, has_digit
from ._columns import Key, listing, named, only
from ._layout import Column, Table
from ._months import month_of
from ._times import full_year, unpacked

# The column of each part, from the largest down: a "date", or a "year" and its divisions; then a
# "clock", which beside a "minute" is the hour; then "second", and "half" for AM or PM.
When = dict[str, Column]

_LARGEST = {"quarter": 4, "month": 12, "week": 53, "day": 366, "minute": 59, "second": 60}
_CALENDAR = ("year", "quarter", "month", "week", "day")
_DIVISIONS = (("month", "day"), ("month",), ("week", "day"), ("week",), ("day",), ("quarter",))


def find(table: Table, keys: Sequence[Key] | None) -> When:
    """The columns of the time: those that the caller named, or else those that the file shows."""
    if keys is None:
        when = _calendar(table.columns) or {"date": _date_column(table)}
    else:
        given = [only(named(table, "time_column", key), "time", "time_column") for key in keys]
        if len(given) > 1:
            return _assign(given)
        when = {"date": given[0]}
    date = when.get("date")
    if date is None:
        daily = "day" in when
    elif date.kind == "date":
        daily = not any(":" in cell.removesuffix(" 00:00:00") for cell in date.sample)
    else:
        daily = all(re.fullmatch(r"\d{3,8}", cell) for cell in date.sample)
    return when | _clock(table, when) if daily else when


def _numbers(column: Column) -> list[int]:
    """The first values of a column of whole numbers or of months' names, or else nothing."""
    if column.is_whole and max(map(len, column.sample)) < 10:
        return [int(cell.removesuffix(".0")) for cell in column.sample if cell]
    months = [month_of(cell) for cell in set(column.sample) if not has_digit(cell)]
    return list(map(month_of, column.sample)) if months and all(months) else []


def _fits(column: Column, part: str) -> bool:
    if part == "clock":
        packed = column.is_whole and all(len(c.removesuffix(".0")) <= 6 for c in column.sample)
        return column.kind == "clock" or packed
    if part == "quarter" and all(re.fullmatch(r"[Qq][1-4]", cell) for cell in column.sample):
        return True
    if part == "second" and all(re.fullmatch(r"[0-5]?\d\.\d+", cell) for cell in column.sample):
        return True
    values = _numbers(column) if column.is_whole or part == "month" else []
    if part == "year":
        return bool(values) and all(value < 100 or 1000 <= value < 2200 for value in values)
    return bool(values) and max(values) <= _LARGEST[part]


def _by_name(columns: Sequence[Column], parts: Sequence[str]) -> When:
    when: When = {}
    for part in parts:
        for column in columns:
            free = part not in when and column not in when.values()
            if free and part in _names.parts_named(column.name) and _fits(column, part):
                when[part] = column
    return when


def _calendar(columns: list[Column]) -> When:
    """The columns of a date that is spread over several, if no column has it whole."""
    for column in columns:
        whole = _names.is_main_time(column.name) and not _names.parts_named(column.name)
        if (column.kind == "date" and column.varies) or (whole and column.kind != "text"):
            return {}
    return _spread(columns)


def _spread(columns: Sequence[Column]) -> When:
    """A year and its divisions, by their names, or by their behaviour if that shows more."""
    called, shown = _by_name(columns, _CALENDAR), _by_behaviour(columns[:20])
    parts = next((parts for parts in _DIVISIONS if {"year", *parts} <= set(called)), None)
    if parts is None or len(shown) > 1 + len(parts) or (parts == ("day",) and shown):
        return shown
    return {part: called[part] for part in ("year", *parts)}


def _by_behaviour(columns: Sequence[Column]) -> When:
    """A year, and beside it a month and a day, known by moving through the calendar together."""
    values = [np.array(_numbers(column)) for column in columns]
    found: list[tuple[float, When]] = []
    for at, year in enumerate(values):
        if len(year) < 3 or year.min() < 1600 or year.max() >= 2100:
            continue
        for m, d in (at + 1, at + 2), (at - 1, at - 2), (at - 2, at - 1):
            if not 0 <= m < len(values) or len(values[m]) != len(year):
                continue
            steps = np.abs(np.diff(12 * year + values[m]))
            if not 1 <= values[m].min() <= values[m].max() <= 12 or np.mean(steps > 1) > 0.05:
                continue
            when = {"year": columns[at], "month": columns[m]}
            if steps.all():
                found.append((steps.mean(), when))
            elif 0 <= d < len(values) and len(values[d]) == len(year) and values[d].max() <= 31:
                found.append((steps.mean(), when | {"day": columns[d]}))
    # Within one month, the day passes for a month as well.
    return min(found, key=lambda pair: pair[0])[1] if found else {}


def _clock(table: Table, when: When) -> When:
    """The columns of the time of day."""
    others = [column for column in table.columns if column not in when.values()]
    called = [c for c in others if "clock" in _names.parts_named(c.name) and _fits(c, "clock")]
    clocks = called or [column for column in others if column.kind == "clock"]
    if len(clocks) > 1:
        example = ", ".join(str(column.position) for column in (*when.values(), clocks[0]))
        raise ValueError(
            f"several columns could be the time of day: {listing(clocks)}; pass "
            f"time_column=({example}) or the like"
        )
    if not clocks:
        return {}
    found = {"clock": clocks[0]}
    if max(_numbers(clocks[0]), default=25) <= 24:
        found |= _by_name(others, ["minute", "second"])
    after = table.columns[max(column.position for column in found.values()) + 1 :][:1]
    return found | dict(zip(["half"], filter(_is_half, after), strict=False))


def _is_half(column: Column) -> bool:
    return {cell.upper() for cell in column.sample} <= {"AM", "PM"}


def _assign(given: list[Column]) -> When:
    """The parts that a caller's columns are: by their names or behaviour, or else in order."""
    when = _spread(given)
    if not when:
        spread = _fits(given[0], "year")
        when = dict(zip(("year", "month", "day") if spread else ["date"], given, strict=False))
    rest = [column for column in given if column not in when.values()]
    if rest and _is_half(rest[-1]):
        when["half"] = rest.pop()
    when |= zip(("clock", "minute", "second"), rest, strict=False)
    wrong = [part for part in when if part in _LARGEST and not _fits(when[part], part)]
    if wrong or len({column.position for column in when.values()}) < len(given):
        raise ValueError(
            f"time_column must give the date, or the year, month and day, and then the time of "
            f"day, or the hour, minute and second; {listing(given)} are not those"
        )
    return when


def _date_column(table: Table) -> Column:
    dates = [column for column in table.columns if column.kind == "date"]
    counts = [c for c in table.columns if c.kind == "number" and _names.is_time(c.name)]
    first = next((column for column in table.columns if column.kind != "empty"), None)
    # A date that never changes is that of the download, or of the expiry of a contract.
    varying = [column for column in dates if column.varies]
    called = [column for column in counts if _names.is_main_time(column.name)]
    # Beside a date in digits, a short number called "time" is the time of day, and "year" a part.
    whole = [c for c in called if not _names.parts_named(c.name)]
    if whole and all(column in whole or _fits(column, "clock") for column in called):
        called = whole
    main = [column for column in dates if _names.is_main_time(column.name)]
    if found := main or varying or called or counts or dates:
        # Of "date" and "timestamp", the finer one. A name that comes twice marks out neither.
        usual = {"".join(_names.words(c.name)) for c in found if _names.is_main_time(c.name)}
        if len(usual) == len(found):
            finest = max(len(set(column.sample)) for column in found)
            found = [column for column in found if len(set(column.sample)) == finest]
        return only(found, "time", "time_column")
    if first is None or first.kind != "number" or _names.is_known(first.name):
        raise ValueError(
            f"no column has dates or times that can be read: {listing(table.columns)}; pass "
            "time_column=, or write the dates as 2024-01-31"
        )
    return first


def check_own_times(table: Table, time: Column, price: Column) -> None:
    """Refuse prices that may belong to a second table, with its own dates, beside the first."""
    low, high = sorted((time.position, price.position))
    between = table.columns[low + 1 : high]
    for n, column in enumerate(between):
        dated = column.kind == "date" and column.varies
        if dated and any(other.kind == "number" for other in between[:n]):
            only([time, column], f"time of {price}", "time_column")


def join(parts: Mapping[str, Cells], dayfirst: bool | None) -> Cells:
    """One column of dates and times from the cells of each part."""
    first = next(iter(parts.values()))
    texts = {part: [t.removesuffix(".0") for t in cells.text] for part, cells in parts.items()}
    if "date" in parts:
        dates = unpacked(parts["date"], dayfirst, timed=True)
        days = [day.removesuffix(" 00:00:00") for day in (dates[0] if dates else first).text]
    else:
        names = tuple(part for part in parts if part in _CALENDAR)
        days = [_date(names, *row) for row in zip(*map(texts.get, names), strict=True)]
    clocks = texts.get("clock", [])
    digits = max((len(text) for text in clocks if text.isdigit()), default=0)
    # A time kept as a number has lost its leading zeros; two digits at most are hours.
    if digits:
        size, minutes = digits + digits % 2, ":00" * (digits <= 2 and "minute" not in parts)
        clocks = [text.zfill(size) + minutes if text.isdigit() else text for text in clocks]
    for part, mark in ("minute", ":"), ("second", ":"), ("half", " "):
        if part in parts:
            more = (re.sub(r"^(?=\d\b)", "0", text) for text in texts[part])
            clocks = [f"{a}{mark}{b}" if a else a for a, b in zip(clocks, more, strict=True)]
    if clocks:
        days = [f"{day} {clock}".strip() for day, clock in zip(days, clocks, strict=True)]
    return Cells(np.array(days, dtype=object), first.lines, first.unit)


@functools.lru_cache(maxsize=64)
def _date(names: tuple[str, ...], *cells: str) -> str:
    """The parts as one date, or as they are if they make none."""
    try:
        year = int(cells[0]) if len(cells[0]) > 2 else full_year(int(cells[0]))
        match names[1]:
            case "month":
                return "-".join([str(year), *cells[1:]])
            case "week":
                return str(datetime.date.fromisocalendar(year, *map(int, [*cells, "1"][1:3])))
            case "day":
                return str(datetime.datetime.strptime(f"{year} {cells[1]}", "%Y %j").date())
        return f"{year}Q{int(cells[1].lstrip('Qq'))}"
    except (ValueError, OverflowError):
        return " ".join(filter(None, cells))
