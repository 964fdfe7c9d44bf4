"""The meaning of a column of times, decided from all its values."""

import re
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ._cells import Floats, Ints, Mask, by_shape, quote
from ._date_fields import full_year, take_apart
from ._numbers import is_number, read_numbers

DAY = 86_400 * 10**6
SERIAL_DAYS = "spreadsheet serial days, 1900 system"
_SERIAL_1970 = 25_569
_EPOCH_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_ADVICE = "correct it, or pass time_column= for other times or time_format= for another layout"
OR_SECONDS = "for seconds after midnight, pass time_format='%s'"
# For each order of day, month and year: the dates, and which of them the calendar has.
_Readings = dict[Any, tuple[Ints, Mask]]


class Times(NamedTuple):
    """Microseconds since 1970 for the cells that are times, and which cells those are."""

    values: Ints
    found: Mask
    format: str
    utc: bool = False
    doubt: str = ""


def in_order(values: Ints) -> bool:
    """Whether the values never fall, or never rise."""
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def moment(time: Any) -> str:
    """A time for a message: the date alone at midnight."""
    return str(pd.Timestamp(np.datetime64(time, "us"))).removesuffix(" 00:00:00")


def not_a_time(cells: pd.Series, row: Any) -> ValueError:
    """The error for a cell that should have been a time."""
    return ValueError(f"{quote(cells, row)} is not a date or time that can be read: {_ADVICE}")


def _midnights(year: Ints, month: Ints, day: Any) -> tuple[Ints, Mask]:
    """The start of each date, and whether the calendar has it."""
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + np.asarray(day - 1).astype("m8[D]")
    real = (year >= 1000) & (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    return days.astype(np.int64) * DAY, real


def _months_apart(dates: Ints) -> int:
    """The months from each date to the next, if that is always the same, and else 0."""
    steps = np.unique(np.diff(dates.astype("M8[us]").astype("M8[M]").astype(np.int64)))
    return abs(steps[0]) if len(steps) == 1 else 0


def read_dates(cells: pd.Series, dayfirst: bool | None, texts: Any = None, form: str = "") -> Times:
    """Read calendar dates, or the `texts` that respell cells of another `form`."""
    fields, layouts = take_apart(cells.to_numpy() if texts is None else texts)
    found = fields.matched.copy()
    if not found.any():
        raise not_a_time(cells, 0)
    written, fields = cells[found], fields[found]
    year = np.where(fields.short_year, full_year(fields.year), fields.year)
    month, day = np.where(fields.swappable, [fields.day, fields.month], [fields.month, fields.day])
    readings = {
        ("day", "month", "year"): _midnights(year, fields.month, fields.day),
        ("month", "day", "year"): _midnights(year, month, day),
    }
    if not fields.sound.all():
        raise not_a_time(written, ~fields.sound)
    order = ("year", "month", "day")
    if (dates := _year_first(written, fields, readings, form == "digits")) is None:
        order = _day_or_month_first(written, readings, dayfirst)
        dates = readings[order][0]
    values, utc = _apply_zones(written, dates + fields.clock, fields)

    # A spreadsheet swaps day and month in just the dates it can, and writes those another way.
    if len(layouts) > 1 and not in_order(values):
        first, second, *_ = (quote(cells, row) for row in layouts.values())
        raise ValueError(
            f"{first} and {second} are written differently and the times are out of order, so "
            "some days and months may be swapped: write the dates one way"
        )
    text = " or ".join(dict.fromkeys(name or mark.strip().join(order) for name, mark in layouts))
    text = f"digits of the {', '.join(order)}" if form == "digits" else form or text
    text += " and time of day" * bool(fields.clock.any())
    if fields.short_year.any():
        if (np.abs(np.diff(dates)) > 90 * 365 * DAY).any():
            raise _century(written, fields.short_year)
        years = np.array([dates.min(), dates.max()], "M8[us]").astype("M8[Y]")
        text += ", two-digit years taken as {} to {}".format(*years)
    if fields.zoned.any():
        text += ", converted to UTC" if utc else ", UTC offsets dropped to keep the local dates"
    return Times(values, found, text, utc)


def _year_first(cells: pd.Series, fields: Any, rivals: _Readings, bare: bool) -> Ints | None:
    """The dates, if a two-digit year stands first. A day taken for the year makes them leap."""

    def stride(dates: Ints) -> float:
        return np.abs(np.diff(dates) / DAY).sum() / max(len(dates) - 1, 1)

    dates, real = _midnights(full_year(fields.day), fields.month, fields.year)
    if not (fields.short_year.all() and real.all()):
        return None
    others = [other for other, fits in rivals.values() if fits.all()]
    # Between marks the year is usually last, so the other reading has more to prove.
    least = min([*map(stride, others), np.inf if bare else 400])
    smooth = 0 < 10 * stride(dates) < least or least == np.inf or _is_monthly(dates)
    if not smooth and (not bare or 3 * least < stride(dates)):
        return None
    if smooth and not any(_months_apart(other) == 12 for other in others):
        return dates
    raise _century(cells, 0)


def _is_monthly(dates: Ints) -> bool:
    """Month after month for over a year; another reading is then twelve days of each year."""
    return len(dates) > 12 and _months_apart(dates) == 1


def _century(cells: pd.Series, row: Any) -> ValueError:
    return ValueError(
        f"{quote(cells, row)} has a two-digit year, and the sequence of dates leaves its place or "
        "its century in doubt: pass time_format=, or write the years with four digits"
    )


def _day_or_month_first(cells: pd.Series, readings: _Readings, dayfirst: bool | None) -> Any:
    """Which of the two readings is meant."""
    (by_day, day_fits), (by_month, month_fits) = readings.values()
    if not (day_fits | month_fits).all():
        raise not_a_time(cells, ~(day_fits | month_fits))
    if not (day_fits.all() or month_fits.all()):
        mixed = f"{quote(cells, ~month_fits)} has the day first and {quote(cells, ~day_fits)}"
        raise ValueError(f"{mixed} the month: write the dates one way")
    differ = by_day != by_month
    if dayfirst is None and day_fits.all() and month_fits.all() and differ.any():
        if (dayfirst := _is_monthly(by_day)) == _is_monthly(by_month):
            raise ValueError(
                f"{quote(cells, differ)} could have the day or the month first, and no other date "
                "says which: pass dayfirst=True or dayfirst=False"
            )
    elif dayfirst is None:
        dayfirst = bool(day_fits.all())
    elif (wrong := ~(day_fits if dayfirst else month_fits)).any():
        raise ValueError(f"{quote(cells, wrong)} is not a date with dayfirst={dayfirst}")
    return list(readings)[not dayfirst]


def is_daily(times: Ints) -> bool:
    """Whether the times are mostly a day or more apart, be it the short day of a clock change."""
    steps = np.diff(np.sort(times))
    return bool(steps.any() and np.median(steps[steps > 0]) >= DAY * 23 / 24)


def shifted_days(times: Ints) -> str | None:
    """A warning if the days seem to be stamped with their local midnight in UTC."""
    weekdays = (times[times % DAY >= DAY * 10 / 24] // DAY + 3) % 7
    counts = np.bincount(weekdays, minlength=7)
    if counts[[6, 0, 1, 2, 3]].min() < max(2, 5 * counts[4:6].max()) or not is_daily(times):
        return None
    return (
        "the week runs from Sunday to Thursday, as when local midnights are written in UTC: if so, "
        "each date is a day early, and index.ceil('D') gives the local days"
    )


def _apply_zones(cells: pd.Series, local: Ints, fields: Any) -> tuple[Ints, bool]:
    """Local times for daily and slower rows, UTC for faster ones, and whether it is UTC."""
    if not (zoned := fields.zoned).any():
        return local, False
    universal = local - fields.offset
    # Only their order tells apart the two hours that a change of the clocks gives one name.
    named = np.flatnonzero(fields.named)[:: 1 if local[0] <= local[-1] else -1]
    places = cells.iloc[named].str.extract(r"([A-Za-z][A-Za-z/_-]+)\W?$")[0].to_numpy()
    for place, rows in pd.Series(named).groupby(places):
        try:
            times = pd.DatetimeIndex(local[rows].astype("M8[us]"))
            universal[rows] = times.tz_localize(ZoneInfo(place), "infer", "shift_forward").asi8
        except Exception as error:  # its class depends on the version of pandas
            raise ValueError(f"the times in {place} need UTC offsets ({error})") from None
    daily = is_daily(local) if np.ptp(local) else np.ptp(universal) == 0
    # Bars cut at a fixed hour of UTC are a day apart only in UTC.
    if daily and len(np.unique(local % DAY)) <= len(np.unique(universal % DAY)):
        return local, False
    if not zoned.all():
        mixed = f"{quote(cells, zoned)} has a UTC offset and {quote(cells, ~zoned)} has none"
        raise ValueError(f"{mixed}: write the times one way")
    return universal, True


def read_counts(cells: pd.Series, dayfirst: bool | None, *, timed: bool = False) -> Times:
    """Read times that are written as numbers. `timed` says that a time of day follows."""
    found = np.zeros(len(cells), dtype=bool)
    for shape, rows in by_shape(cells.to_numpy()):
        found[rows] = is_number(shape)
    if not found.any():
        raise not_a_time(cells, 0)
    numbers, _ = read_numbers(cells := cells[found], likely=".")
    largest = np.abs(numbers).max()
    if packed := _packed(numbers, timed):
        return Times(packed[0], found, packed[1])
    if largest < 3000:
        # Whole years, or years with the month as two decimals, where 1871.1 is October.
        year, month = np.divmod(hundredths := np.round(numbers * 100).astype(np.int64), 100)
        values, real = _midnights(year, month + (whole := not month.any()), 1)
        if not (real := real & (np.abs(numbers * 100 - hundredths) < 1e-6)).all():
            raise not_a_time(cells, ~real)
        return Times(values, found, "years" if whole else "year.month")
    # Other programs count days from 1960 or 1970, and their counts are all below this.
    if _SERIAL_1970 <= largest < 80_000 and numbers.min() >= 61:
        # Counts are saved with as few as five decimals, which is about one second.
        values = np.round((numbers - _SERIAL_1970) * 86_400).astype(np.int64) * 10**6
        # Seconds know no calendar, and trading days do.
        sure = np.is_busday((values // DAY).astype("M8[D]")).mean() > 0.9 or _months_apart(values)
        doubt = f"took the times for a spreadsheet's days: {OR_SECONDS}"
        return Times(values, found, SERIAL_DAYS, doubt="" if sure else doubt)
    if 1e5 <= largest < 1e8 and numbers.min() > 0 and not (numbers % 1).any():
        codes, days = pd.factorize(numbers.astype(np.int64))
        width = "06" if largest < 1e6 else "08"
        marked = [re.sub(r"(..)(..)", r"\1/\2/", format(day, width), count=1) for day in days]
        times = read_dates(cells, dayfirst, np.array(marked, object)[codes], "digits")
        return times._replace(found=found)
    for unit, per_second in _EPOCH_UNITS.items():
        if 1e8 <= largest / per_second < 5e9:
            _check_one_unit(cells, numbers)
            values = np.round(numbers * (1e6 / per_second)).astype(np.int64)
            return Times(values, found, f"{unit} since 1970, UTC", utc=True)
    hint = f"; {OR_SECONDS}" * bool(largest <= 86_400)
    raise ValueError(f"{not_a_time(cells, np.abs(numbers) == largest)}{hint}")


def _packed(numbers: Floats, timed: bool) -> tuple[Ints, str] | None:
    """Times that start with the year, like 202401 or 2401310930, if every number is one."""
    if numbers.max() >= 1e14 or numbers.min() < 0 or (numbers % 1).any():
        return None
    width = len(f"{numbers.max():.0f}")
    long, short = "yyyymmddhhmmss"[:width], "yymmddhhmmss"[: max(width, 6)]
    times, days = _unpacked(numbers, long), _unpacked(numbers, short)
    if times is not None and days is not None and width == 6:
        # 190102 is February 1901, unless such months are uneven and as days they skip weekends.
        uneven = len(distinct := np.unique(times)) >= 5 and not _months_apart(distinct)
        if timed or (uneven and np.is_busday(days.astype("M8[us]").astype("M8[D]")).all()):
            return days, short
    if times is not None:
        return times, long
    # A count of days or seconds may have the form by chance, but not for long.
    if days is None or width in (6, 8) or not np.ptp(numbers // 100):
        return None
    return (days, short) if len(np.unique(numbers)) >= 20 else None


def _unpacked(numbers: Floats, layout: str) -> Ints | None:
    rest = numbers.astype(np.int64) * 10 ** (10 + layout.count("y") - len(layout))
    year = rest // 10**10 if "yyyy" in layout else full_year(rest // 10**10)
    month, day, hour, minute, second = (rest // 100**n % 100 for n in range(4, -1, -1))
    values, real = _midnights(year, month, day + ("d" not in layout))
    real &= (year >= 1600) & (year < 2100) & (hour < 24) & (minute < 60) & (second < 60)
    whole = len(layout) % 2 == 0 and "mm" in layout and numbers.max() < 10 ** len(layout)
    return values + ((hour * 60 + minute) * 60 + second) * 10**6 if whole and real.all() else None


def _check_one_unit(cells: pd.Series, numbers: Floats) -> None:
    """Refuse a number so far below the rest that it is in another unit, or is no time."""
    ranked = np.sort(numbers)
    # A series that runs through 1970 has small numbers too, but no long gap after them.
    jumps = (np.abs(ranked[:-1]) * 500 < ranked[1:]) & (np.diff(ranked) > ranked[-1] / 2)
    if jumps.any():
        low, high = (quote(cells, numbers == value) for value in ranked[jumps.argmax() :][:2])
        raise ValueError(f"{low} and {high} are not times in one unit: write the times one way")
