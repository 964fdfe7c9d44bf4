"""The meaning of a column of times, decided from all its values."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._calendar_fields import Fields, take_apart
from ._cells import Cells
from ._numbers import is_number, read_numbers

_HOUR = 3600 * 10**6
_DAY = 24 * _HOUR
_SERIAL_1970 = 25_569
_EPOCH_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_DIGITS = (("yymmdd", "ddmmyy", "mmddyy"), ("ddmmyyyy", "mmddyyyy"))
_ADVICE = "correct it, or pass time_column= if the times are elsewhere"


@dataclass(frozen=True)
class Times:
    """Microseconds since 1970 for the cells that are times, and which cells those are."""

    values: NDArray[np.int64]
    found: NDArray[np.bool_]
    format: str
    utc: bool = False


def in_order(values: NDArray[np.int64]) -> bool:
    """Whether the values never fall, or never rise."""
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def moment(time: Any) -> str:
    """A time for a message: the date alone at midnight."""
    return str(pd.Timestamp(np.datetime64(time, "us"))).removesuffix(" 00:00:00")


def not_a_time(cells: Cells, row: int | np.intp) -> ValueError:
    """The error for a cell that should have been a time."""
    return ValueError(f"{cells.quote(row)} is not a date or time that can be read: {_ADVICE}")


def _midnights(
    year: NDArray[np.int64], month: NDArray[np.int64], day: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The start of each date, and whether the calendar has it."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (year >= 1000) & (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    return days.astype(np.int64) * _DAY, real


def full_year(year: Any) -> Any:
    """Prices are of the past, so a two-digit year is the latest that is not in the future."""
    latest = datetime.date.today().year + 1
    return latest - (latest - year) % 100


def _stride(dates: NDArray[np.int64]) -> float:
    """The mean step between dates, which grows severalfold if their fields are misread."""
    return float(np.abs(np.diff(dates) / _DAY).mean()) if len(dates) > 1 else 0.0


def _wraps(dates: NDArray[np.int64]) -> bool:
    """Whether two-digit years have run past the end of their century."""
    return bool((np.abs(np.diff(dates)) > 90 * 365 * _DAY).any())


def unpacked(cells: Cells, dayfirst: bool | None, *, timed: bool) -> tuple[Cells, str] | None:
    """Dates like 240131 or 31012024 as 2024-01-31, and their layout, if the cells are such.

    A number that can be yyyymm is that, unless it is `timed`: followed by a time of day.
    """
    codes, distinct = pd.factorize(cells.text)
    digits = np.array([text.isascii() and text.isdigit() for text in distinct], dtype=bool)
    width = max(map(len, distinct[digits]), default=0)
    if not 3 <= width <= 8:
        return None
    numbers = distinct[digits].astype(np.int64)
    # Without its leading zeros a date looks like a count of days, but those run past 31.
    if width < 6 and (len(numbers) < 20 or np.ptp(numbers // 100) == 0):
        return None
    if _packed(numbers.astype(float)) and not (timed and width == 6):
        return None
    readings = {}
    for layout in _DIGITS[width > 6]:
        if layout[0] != {True: "m", False: "d", None: ""}[dayfirst]:
            year, month, day = (
                numbers // 10 ** (len(layout) - 1 - layout.rindex(c)) % 10 ** layout.count(c)
                for c in "ymd"
            )
            dates, real = _midnights(year if width > 6 else full_year(year), month, day)
            if real.all():
                readings[layout] = dates
    if not readings:
        return None
    best, *others = sorted(readings, key=lambda layout: _stride(readings[layout]))
    dates, example = readings[best], cells.quote(digits[codes].argmax())
    for other in others:
        if (readings[other] != dates).any() and _stride(readings[other]) <= 3 * _stride(dates):
            raise ValueError(f"{example} could be {best} or {other}: write dates as 2024-01-31")
    if _wraps(dates):
        raise _century(example)
    distinct = distinct.copy()
    distinct[digits] = np.datetime_as_string(dates.astype("datetime64[us]"), "D")
    return Cells(distinct[codes], cells.lines, cells.unit), best


def read_dates(cells: Cells, dayfirst: bool | None) -> Times:
    """Read times that are written as calendar dates."""
    fields = take_apart(cells)
    found = fields.matched
    if not found.any():
        raise not_a_time(cells, 0)
    year = np.where(fields.short_year, full_year(fields.year), fields.year)
    dates, dayfirst = _choose_order(cells, fields, year, dayfirst)
    local = (dates + fields.clock)[found]
    values, utc = _apply_offsets(cells[found], local, fields.offset[found], fields.zoned[found])

    order = ("day", "month") if dayfirst else ("month", "day")
    layouts = [layout.format(*order, mark.strip()) for layout, mark in fields.layouts]
    # A spreadsheet swaps day and month in just the dates it can, and writes those another way.
    if len(layouts) > 1 and not in_order(values):
        first, second, *_ = map(cells.quote, fields.layouts.values())
        raise ValueError(
            f"{first} and {second} are written differently and the times are out of order, so "
            "some days and months may be swapped: write the dates one way"
        )
    text = " or ".join(dict.fromkeys(layouts))
    if fields.clock.any():
        text += " and time of day"
    if fields.short_year.any():
        _check_short_years(cells, fields, values)
        text += f", two-digit years taken as {year[found].min()} to {year[found].max()}"
    if fields.zoned.any():
        text += ", converted to UTC" if utc else ", UTC offsets dropped to keep the local dates"
    return Times(values, found, text, utc)


def _choose_order(
    cells: Cells, fields: Fields, year: NDArray[np.int64], dayfirst: bool | None
) -> tuple[NDArray[np.int64], bool]:
    """The dates, and whether the day comes first."""
    swap = fields.swappable
    readings = {True: _midnights(year, fields.month, fields.day)}
    readings[False] = readings[True]
    if swap.any():
        month, day = np.where(swap, [fields.day, fields.month], [fields.month, fields.day])
        readings[False] = _midnights(year, month, day)
    wrong = {
        order: fields.matched & ~(real & fields.sound) for order, (_, real) in readings.items()
    }
    if (neither := wrong[True] & wrong[False]).any():
        raise not_a_time(cells, neither.argmax())
    if wrong[True].any() and wrong[False].any():
        raise ValueError(
            f"{cells.quote(wrong[False].argmax())} has the day first and "
            f"{cells.quote(wrong[True].argmax())} the month: write the dates one way"
        )
    if dayfirst is not None:
        if wrong[dayfirst].any():
            row = wrong[dayfirst].argmax()
            raise ValueError(f"{cells.quote(row)} is not a date with dayfirst={dayfirst}")
        return readings[dayfirst][0], dayfirst
    possible = [order for order in readings if not wrong[order].any()]
    differ = readings[True][0] != readings[False][0]
    if len(possible) == 2 and differ.any():
        possible = [order for order in possible if _is_monthly(readings[order][0][fields.matched])]
        if len(possible) != 1:
            raise ValueError(
                f"{cells.quote(differ.argmax())} could have the day or the month first, and no "
                "other date says which: pass dayfirst=True or dayfirst=False"
            )
    return readings[possible[0]][0], possible[0]


def _is_monthly(dates: NDArray[np.int64]) -> bool:
    """Month after month for over a year; the other reading is then twelve days of each year."""
    steps = np.diff(dates.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64))
    return len(steps) >= 12 and bool((steps == 1).all() or (steps == -1).all())


def _check_short_years(cells: Cells, fields: Fields, values: NDArray[np.int64]) -> None:
    """Refuse two-digit years that may stand first, or that wrap round a century."""
    rows = fields.matched
    dates, real = _midnights(2000 + fields.day[rows], fields.month[rows], fields.year[rows])
    if (real.all() and 0 < 10 * _stride(dates) < _stride(values)) or _wraps(values):
        raise _century(cells.quote(fields.short_year.argmax()))


def _century(cell: str) -> ValueError:
    return ValueError(
        f"{cell} has a two-digit year, and the sequence of dates leaves its place or its century "
        "in doubt: write the years with four digits"
    )


def _apply_offsets(
    cells: Cells, local: NDArray[np.int64], offset: NDArray[np.int64], zoned: NDArray[np.bool_]
) -> tuple[NDArray[np.int64], bool]:
    """Local times for daily and slower rows, UTC for faster ones, and whether it is UTC."""
    if not zoned.any():
        return local, False
    universal = local - offset
    steps = np.diff(np.sort(local))
    steps = steps[steps > 0]
    daily = np.median(steps) >= 23 * _HOUR if len(steps) else np.ptp(offset) == 0
    # Bars cut at a fixed hour of UTC are a day apart only in UTC.
    if daily and len(np.unique(local % _DAY)) <= len(np.unique(universal % _DAY)):
        return local, False
    if not zoned.all():
        raise ValueError(
            f"{cells.quote(zoned.argmax())} has a UTC offset and {cells.quote(zoned.argmin())} "
            "has none: write the times one way"
        )
    return universal, True


def read_counts(cells: Cells, *, serial: bool) -> Times:
    """Read times that are written as numbers. `serial` allows a spreadsheet's count of days."""
    found = np.zeros(len(cells), dtype=bool)
    for shape, rows in cells.by_shape():
        found[rows] = is_number(shape)
    if not found.any():
        raise not_a_time(cells, 0)
    cells = cells[found]
    numbers, _ = read_numbers(cells, likely=".")
    largest = np.abs(numbers).max()
    if largest >= 1e19:
        raise not_a_time(cells, np.abs(numbers).argmax())
    if largest < 3000:
        values, text = _years(cells, numbers)
        return Times(values, found, text)
    if packed := _packed(numbers):
        return Times(packed[0], found, packed[1])
    # Other programs count days from 1960 or 1970, and their counts are all below this.
    if _SERIAL_1970 <= largest < 80_000:
        if not serial:
            raise ValueError(
                f"{cells.quote(0)} may or may not be a spreadsheet's count of days: if it is, "
                "name its column with time_column="
            )
        if numbers.min() < 61:
            raise not_a_time(cells, numbers.argmin())
        # Counts are saved with as few as five decimals, which is about one second.
        seconds = np.round((numbers - _SERIAL_1970) * 86_400).astype(np.int64)
        return Times(seconds * 10**6, found, "spreadsheet serial days, 1900 system")
    for unit, per_second in _EPOCH_UNITS.items():
        if 1e8 <= largest / per_second < 5e9:
            _check_one_unit(cells, numbers)
            values = np.round(numbers * (1e6 / per_second)).astype(np.int64)
            return Times(values, found, f"{unit} since 1970, UTC", utc=True)
    raise not_a_time(cells, np.abs(numbers).argmax())


def _years(cells: Cells, numbers: NDArray[np.float64]) -> tuple[NDArray[np.int64], str]:
    """Whole years, or years with the month as two decimals, where 1871.1 is October."""
    hundredths = np.round(numbers * 100).astype(np.int64)
    year, month = np.divmod(hundredths, 100)
    whole = not month.any()
    values, real = _midnights(year, month + whole, np.ones_like(year))
    real &= np.abs(numbers * 100 - hundredths) < 1e-6
    if not real.all():
        raise not_a_time(cells, real.argmin())
    return values, "years" if whole else "year.month"


def _packed(numbers: NDArray[np.float64]) -> tuple[NDArray[np.int64], str] | None:
    """Dates like 202401 or 202401310930, if every number is one."""
    layout = "yyyymmddhhmmss"[: len(f"{numbers.max():.0f}")]
    if len(layout) % 2 or len(layout) < 6 or np.abs(numbers).max() >= 1e14 or (numbers % 1).any():
        return None
    rest = numbers.astype(np.int64) * 10 ** (14 - len(layout))
    year = rest // 10**10
    month, day, hour, minute, second = (rest // 100**n % 100 for n in range(4, -1, -1))
    values, real = _midnights(year, month, day + (layout == "yyyymm"))
    real &= (year >= 1600) & (year < 2100) & (hour < 24) & (minute < 60) & (second < 60)
    return (values + ((hour * 60 + minute) * 60 + second) * 10**6, layout) if real.all() else None


def _check_one_unit(cells: Cells, numbers: NDArray[np.float64]) -> None:
    """Refuse a number so far below the rest that it is in another unit, or is no time."""
    order = np.argsort(numbers, kind="stable")
    ranked = numbers[order]
    # A series that runs through 1970 has small numbers too, but no long gap after them.
    jumps = (np.abs(ranked[:-1]) * 500 < ranked[1:]) & (np.diff(ranked) > ranked[-1] / 2)
    if jumps.any():
        low, high = map(cells.quote, order[jumps.argmax() :][:2])
        raise ValueError(f"{low} and {high} are not times in one unit: write the times one way")
