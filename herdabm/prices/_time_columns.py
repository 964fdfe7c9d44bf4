"""Which columns hold the times, and the times from the several cells that each may fill."""

import functools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from . import _names
from ._cells import Options, quote
from ._columns import Key, listing, named, only
from ._date_fields import as_iso, month_of
from ._layout import Column, Table, read_columns
from ._timestamps import OR_SECONDS, SERIAL_DAYS, Times, in_order, read_counts, read_dates

# The column of each part, from the largest down: a "date", or a "year" and its divisions; then a
# "clock", which beside a "minute" is the hour; then "second", and "half" for AM or PM.
When = dict[str, Column]

_FORMS = {
    "year": r"\d\d?|(1\d|2[01])\d\d",
    "quarter": r"q?0?[1-4]",
    "month": r"0?\d|1[0-2]",
    "week": r"[0-5]?\d",
    "day": r"[0-3]?\d?\d",
    "clock": r"\d{1,6}",
    "minute": r"[0-5]?\d",
    "second": r"[0-6]?\d(\.\d+)?",
    "half": r"[ap]m",
}
_NAME_ONE = "time_column= with a name or a position"
_CALENDAR = ("year", "quarter", "month", "week", "day")
_DIVISIONS = (("month", "day"), ("month",), ("week", "day"), ("week",), ("day",), ("quarter",))


def find(table: Table, keys: Sequence[Key] | None) -> When:
    """The columns of the time: those that the caller named, or else those that the file shows."""
    if keys is None:
        parts = _by_name(table.columns, (*_CALENDAR, "clock")).values()
        called = [c for c in table.columns if c.is_main_time and c.kind != "text"]
        whole = {*called} - {*parts} or any(c.kind == "date" and c.varies for c in table.columns)
        when = ({} if whole else _spread(table.columns)) or {"date": _date_column(table)}
    else:
        given = [only(named(table, "time_column", key), "time", _NAME_ONE) for key in keys]
        if len(given) > 1:
            return _assign(given)
        when = {"date": given[0]}
    if (date := when.get("date")) is None:
        daily = "day" in when
    elif date.kind == "date":
        daily = not any(":" in cell.removesuffix(" 00:00:00") for cell in date.sample)
    else:
        daily = all(re.fullmatch(r"\d{3,8}(\.0)?", cell) for cell in date.sample)
    return when | _clock(table, when) if daily else when


def _fits(column: Column, part: str) -> bool:
    if (part, column.kind) == ("clock", "clock"):
        return True
    cells = {cell.lower().removesuffix(".0") for cell in column.sample} - {""}
    return bool(cells) and all(
        re.fullmatch(_FORMS[part], cell)
        or (part == "month" and cell.strip(".").isalpha() and month_of(cell))
        for cell in cells
    )


def _numbers(column: Column, part: str) -> np.ndarray:
    """The first values of a column if it can be that part in every row, or else nothing."""
    cells = column.sample if all(column.sample) and _fits(column, part) else []
    return np.array([month_of(cell) or int(float(cell)) for cell in cells])


def _by_name(columns: Sequence[Column], parts: Sequence[str]) -> When:
    when: When = {}
    for part in parts:
        called = [c for c in columns if _names.is_one_of(c.name, _names.PARTS[part])]
        free = [c for c in called if c not in when.values() and _fits(c, part)]
        when |= zip([part], free, strict=False)
    return when


def _spread(columns: Sequence[Column]) -> When:
    """A year and its divisions, by their names, or by their behaviour if that shows more."""
    called, shown = _by_name(columns, _CALENDAR), _by_behaviour(columns[:20])
    parts = next((parts for parts in _DIVISIONS if {"year", *parts} <= set(called)), None)
    # Without a month, only a count beyond 31 shows the day of the year.
    if parts == ("day",) and max(_numbers(called["day"], "day"), default=0) <= 31:
        parts = parts if _names.key(called["day"].name) in ("doy", "dayofyear") else None
    if parts is None or len(shown) > 1 + len(parts):
        return shown
    return {part: called[part] for part in ("year", *parts)}


def _by_behaviour(columns: Sequence[Column]) -> When:
    """A year, and beside it a month and a day, known by moving through the calendar together."""
    found: list[tuple[float, When]] = []
    for at, year in enumerate(_numbers(column, "year") for column in columns):
        if len(year) < 3 or year.min() < 1600 or year.max() >= 2100:
            continue
        for m, d in (at + 1, at + 2), (at - 1, at - 2), (at - 2, at - 1):
            month = _numbers(columns[m], "month") if 0 <= m < len(columns) else year[:0]
            day = _numbers(columns[d], "day") if 0 <= d < len(columns) else year[:0]
            if min(month, default=0) == 0:
                continue
            steps = np.abs(np.diff(12 * year + month))
            when = {"year": columns[at], "month": columns[m]}
            if np.mean(steps > 1) <= 0.05 and (steps.all() or max(day, default=32) <= 31):
                found.append((steps.mean(), when if steps.all() else when | {"day": columns[d]}))
    # Within one month, the day passes for a month as well.
    return min(found, key=lambda pair: pair[0])[1] if found else {}


def _clock(table: Table, when: When) -> When:
    """The columns of the time of day."""
    others = [column for column in table.columns if column not in when.values()]
    dates = list(zip(*(column.sample for column in when.values()), strict=True))
    repeat = len(set(dates)) < len(dates)
    # Where each day has one row, a number that only ever rises or falls counts days.
    called = [c for c in others if _by_name([c], ["clock"]) and (repeat or not c.is_dated)]
    # A column of hours is needed only where nothing finer is, and the dates repeat.
    clocks = (
        [column for column in called if _names.is_time(column.name)]
        or [column for column in others if column.kind == "clock"]
        or called * repeat
    )
    if not clocks:
        return {}
    example = ", ".join(str(column.position) for column in (*when.values(), clocks[0]))
    found = {"clock": only(clocks, "time of day", f"time_column=({example}) or the like")}
    if _fits(clocks[0], "minute"):  # so small a number is the hour
        found |= _by_name(others, ["minute", "second"])
    after = table.columns[max(column.position for column in found.values()) + 1 :][:1]
    return found | ({"half": after[0]} if after and _fits(after[0], "half") else {})


def _assign(given: list[Column]) -> When:
    """The parts that a caller's columns are: by their names or behaviour, or else in order."""
    in_turn = ("year", "month", "day") if _fits(given[0], "year") else ["date"]
    when = _spread(given) or dict(zip(in_turn, given, strict=False))
    rest = [column for column in given if column not in when.values()]
    half = {"half": rest.pop()} if rest and _fits(rest[-1], "half") else {}
    when |= dict(zip(("clock", "minute", "second"), rest, strict=False)) | half
    fit = all(part in ("date", "clock") or _fits(column, part) for part, column in when.items())
    if not fit or len(set(when.values())) < len(given):
        raise ValueError(
            f"time_column must give the date, or the year, month and day, and then the time of "
            f"day, or the hour, minute and second; {listing(given)} are not those"
        )
    return when


def _date_column(table: Table) -> Column:
    dates = [column for column in table.columns if column.kind == "date"]
    counts = [c for c in table.columns if c.kind == "number" and _names.is_time(c.name)]
    # A date that never changes is that of the download, or of the expiry of a contract.
    varying = [column for column in dates if column.varies and column.is_dated]
    # Beside a date in digits, a short number called "time" is the time of day, and "year" a part.
    counts = [c for c in counts if not _by_name([c], (*_CALENDAR, "clock"))] or counts
    called = [c for c in counts if c.is_main_time]
    if found := [c for c in dates if c.is_main_time] or varying or called or counts or dates:
        # Of "date" and "timestamp", the finer one. A name that comes twice marks out neither.
        if len({"".join(_names.words(c.name)) for c in found if c.is_main_time}) == len(found):
            finest = max(len(set(column.sample)) for column in found)
            found = [column for column in found if len(set(column.sample)) == finest]
        alike = 1 < len(found) < 10 and _same_dates(table, found)
        return found[0] if alike else only(found, "time", _NAME_ONE)
    # Beside o, h, l and c the time is t.
    initials = [c for c in table.columns if c.name in ("t", "T") and c.sample[0][9:].isdigit()]
    first = next((column for column in initials + table.columns if column.kind != "empty"), None)
    if first is None or first.kind != "number" or _names.is_known(first.name):
        fault = f"no column has dates or times that can be read: {listing(table.columns)}"
        raise ValueError(f"{fault}; pass time_column= or time_format=")
    return first


def _same_dates(table: Table, columns: list[Column]) -> bool:
    """Whether the columns have the same date in every row."""
    try:
        rows = read_columns(table, columns, [])[0]
        return len({read_dates(rows[n], None).values.tobytes() for n in rows}) == 1
    except ValueError:
        return False


def check_own_times(table: Table, times: list[Column], price: Column) -> None:
    """Refuse prices that may belong to a second table, with its own dates, beside the first."""
    low, high = sorted(((time := times[0]).position, price.position))
    between = [column for column in table.columns[low + 1 : high] if column not in times]
    for n, column in enumerate(between):
        apart = column.is_dated and column.varies and any(c.kind == "number" for c in between[:n])
        if apart and not _same_dates(table, [time, column]):
            only([time, column], f"time of {price}", _NAME_ONE)


def read(rows: pd.DataFrame, when: When, options: Options) -> tuple[pd.Series, Times]:
    """One column of cells that has each whole time, and those times."""
    parts, layout = {part: rows[c.position] for part, c in when.items()}, options.time_format
    # The caller's layout may leave out a time of day that has columns of its own.
    whole = layout and re.search("%[HIXcs]", layout)
    names = tuple(part for part in parts if whole or part in ("date", *_CALENDAR))
    first, *rest = sorted((parts[name] for name in names), key=lambda cells: cells.name)
    cells = first.str.cat(rest, sep=" ").str.strip() if rest else first
    if layout:
        days = cells.map(functools.cache(lambda text: as_iso(text, layout))).tolist()
    elif "date" not in parts:
        days = [_date(names, *row) for row in zip(*(parts[n].tolist() for n in names), strict=True)]
    elif when["date"].kind == "number":
        times = _read_numbers(cells, when, options)
        if len(parts) == 1:
            return cells, times
        days = cells.to_numpy(copy=True)
        days[times.found] = np.datetime_as_string(times.values.astype("M8[us]"), "D")
    else:
        days = cells.tolist()
    if "clock" in parts and not whole:
        pairs = zip(days, _clocks(parts), strict=True)
        days = [f"{day.removesuffix(' 00:00:00')} {clock}".strip() for day, clock in pairs]
    texts = pd.Series(days, rows.index, dtype=object)
    cells, form = (cells, f"as {layout!r}") if layout else (texts, "")
    return cells, read_dates(cells, options.dayfirst, texts.to_numpy(), form)


def _read_numbers(cells: pd.Series, when: When, options: Options) -> Times:
    date, times = when["date"], read_counts(cells, options.dayfirst, timed=len(when) > 1)
    called, chosen = _names.mentions(date.name, _names.DATE), options.time_column
    advice = f"pass time_column={date.position}"
    if times.format == SERIAL_DAYS and not (chosen or called):
        raise ValueError(
            f"if {quote(cells, 0)} counts a spreadsheet's days, {advice}; {OR_SECONDS}"
        )
    # With no name to go by, only their order shows that numbers are times.
    if not (chosen or _names.is_time(date.name) or in_order(times.values)):
        raise ValueError(
            f"no column has dates, and {date} is out of order: for its times, {advice}"
        )
    if len(when) > 1 and times.format in ("years", "yyyymm"):
        raise ValueError(f"{date} has no day, so {when['clock']} cannot be its time of day")
    return times._replace(doubt="") if called else times


def _clocks(parts: dict[str, pd.Series]) -> list[str]:
    clocks = [text.removesuffix(".0") for text in parts["clock"].tolist()]
    # A time kept as a number has lost its leading zeros; two digits at most are hours.
    if digits := max((len(text) for text in clocks if text.isdigit()), default=0):
        size, minutes = digits + digits % 2, ":00" * (digits <= 2 and "minute" not in parts)
        clocks = [text.zfill(size) + minutes if text.isdigit() else text for text in clocks]
    for part, mark in ("minute", ":"), ("second", ":"), ("half", " "):
        if part in parts:
            more = (re.sub(r"^(?=\d\b)", "0", text).removesuffix(".0") for text in parts[part])
            clocks = [f"{a}{mark}{b}" if a else a for a, b in zip(clocks, more, strict=True)]
    return clocks


@functools.lru_cache(maxsize=64)
def _date(names: tuple[str, ...], *written: str) -> str:
    """The parts as one date, or as they are if they make none."""
    year, *rest = cells = [cell.removesuffix(".0") for cell in written]
    year = as_iso(year, "%y")[:4] if len(year) <= 2 else year
    if layout := {"week": "%G %V %u", "day": "%Y %j"}.get(names[1]):
        date = as_iso(" ".join([year, *rest, "1"][: layout.count("%")]), layout)
    else:
        division = "-".join(rest) if names[1] == "month" else "Q" + rest[0].lstrip("Qq0")
        date = f"{year}-{division}" if year.isdigit() else ""
    return date or " ".join(filter(None, cells))
