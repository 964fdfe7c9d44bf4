"""Dates and times written as text, taken apart into whole numbers.

pandas guesses one format from the first value, or else a new one for each value, and reads month
names in the current locale. Here the fields are read first and interpreted for the whole column.
"""

from __future__ import annotations

import functools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._cells import LONGEST_VALUE, Ints, by_shape, shape_of
from ._months import WEEKDAY, month_of

_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cet": 1, "cest": 2}

_NAME = r"(?P<name>[^\W\d_]{3,12})\.?"
# Russian, Ukrainian and Polish follow the year with the word for it.
_YEAR = r"(?P<year>0000|00)(?: ?(?:[\u0433\u0440r]\.|года))?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|er|º|\.)?"
_WEEKDAY = rf"(?:{WEEKDAY}\.?,? +)?"
_CLOCK = (
    r"(?P<hour>00?)(?:[:h](?P<minute>00)|(?= ?[ap]\.?m))"
    r"(?::(?P<second>00)(?:[.,:](?P<fraction>0+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_PACKED_CLOCK = r"(?P<hour>00)(?P<minute>00)(?:(?P<second>00)\.?(?P<fraction>0{3,})?)?"
_ZONE = (
    rf" ?(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r" ?(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
)
# "first" and "other" are a day and a month whose order the column must decide, and then name.
_DAYS = [
    ("year-month-day", r"(?P<year>0000)(?P<mark>[-/ ]|\. ?)(?P<month>00?)(?P=mark)(?P<day>00?)\.?"),
    ("year-month-day", r"(?P<year>0000)[年년] ?(?P<month>00?)[月월] ?(?P<day>00?)[日일]"),
    ("year-month-day", rf"(?P<year>0000)\.?[-/ ]{_NAME}[-/ ]{_DAY}"),
    ("yyyymmdd", r"(?P<year>0000)(?P<month>00)(?P<day>00)"),
    ("", rf"(?P<first>00?)(?P<mark>[-/]|\. ?)(?P<other>00?)(?P=mark){_YEAR}"),
    ("day month year", rf"{_DAY}(?: de |[-/ ])?{_NAME}(?: del? |[-/, ]*){_YEAR}"),
    ("month day year", rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}"),
]
_WHOLE_MONTHS = [
    ("year-month", r"(?P<year>0000)[-/m:](?P<month>00?)"),
    ("year-month", r"(?P<year>0000)[年년] ?(?P<month>00?)[月월]"),
    ("year-month", rf"(?P<year>0000)\.?[-/ ]{_NAME}"),
    ("year-quarter", r"(?P<year>0000)[-: ]?q(?P<quarter>0)"),
    ("quarter year", r"q(?P<quarter>0)[-/ ](?P<year>0000)"),
    ("month/year", r"(?P<month>00?)[-/](?P<year>0000)"),
    ("month year", rf"{_NAME}(?: de |[-/, ]+)(?P<year>0000)"),
]
_PATTERNS = [
    *(
        (layout, rf"{_WEEKDAY}{day}(?:(?:[t_:]|,? +){clock}{_ZONE})?")
        for layout, day in _DAYS
        for clock in (_CLOCK, _PACKED_CLOCK)
    ),
    *_WHOLE_MONTHS,
]
_PACKED_DAY = re.compile(r"(1[789]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_TIME_OF_DAY = re.compile(_CLOCK + _ZONE)
# "clock" and "offset" are in microseconds. A cell has the shape of a date; its clock is possible;
# it has an offset from UTC; its day and month may be the other way round; its year has two digits.
_FIELDS = [(name, "i8") for name in ("year", "month", "day", "clock", "offset")] + [
    (name, "?") for name in ("matched", "sound", "zoned", "swappable", "short_year")
]


@functools.lru_cache(maxsize=1024)
def _match(shape: str) -> tuple[str, re.Match[str]] | None:
    lower = shape.replace("İ", "i").lower()
    if len(lower) == len(shape) <= LONGEST_VALUE and "00" in shape:
        for layout, pattern in _PATTERNS:
            match = re.fullmatch(pattern, lower)
            if match and month_of(match.groupdict().get("name") or "jan"):
                return layout, match
    return None


def is_date(text: str) -> bool:
    """Whether the cell is written as a date, with or without a time of day."""
    if text.isdigit():
        return bool(_PACKED_DAY.fullmatch(text))
    return _match(shape_of(text)) is not None


def is_clock(text: str) -> bool:
    """Whether the cell is a time of day."""
    return len(text) <= LONGEST_VALUE and bool(_TIME_OF_DAY.fullmatch(shape_of(text).lower()))


def take_apart(texts: NDArray[np.object_]) -> tuple[Any, dict[tuple[str, str], int]]:
    """A record of fields for each cell, and the first row of each layout and its mark."""
    fields = np.zeros(len(texts), _FIELDS).view(np.recarray)
    layouts: dict[tuple[str, str], int] = {}
    for shape, rows in by_shape(texts):
        if found := _match(shape):
            layout, match = found
            layouts.setdefault((layout, match.groupdict().get("mark", "")), rows[0])
            for name, values in _read(texts[rows], match).items():
                fields[name][rows] = values
    return fields, layouts


def _read(texts: NDArray[np.object_], match: re.Match[str]) -> dict[str, Any]:
    # Cells of one shape have each field in the same place.
    characters = np.frombuffer("".join(texts).encode("ascii", "replace"), dtype=np.uint8)
    characters = characters.reshape(len(texts), -1)
    parts = {name: part for name, part in match.groupdict().items() if part}

    def number(name: str, default: Any = 0) -> Ints:
        value = np.full(len(texts), 0 if name in parts else default, dtype=np.int64)
        for place in range(*match.span(name))[:6] if name in parts else ():
            value = 10 * value + (characters[:, place] - ord("0"))
        return value

    hour, minute, second = number("hour"), number("minute"), number("second")
    sound = (minute < 60) & (second < 60)
    if "half" in parts:
        sound &= hour <= 12
        hour = hour % 12 + 12 * (parts["half"] == "p")
    fraction = number("fraction") * 10 ** max(6 - len(parts.get("fraction", "")), 0)
    clock = ((hour * 60 + minute) * 60 + second) * 10**6 + fraction
    offset = number("zone_hour", _ZONE_HOURS[parts.get("zone", "z")]) * 60 + number("zone_minute")
    month = 3 * number("quarter") - 2 if "quarter" in parts else month_of(parts.get("name", ""))
    return {
        "year": number("year"),
        "month": number("other" if "first" in parts else "month", month),
        "day": number("first" if "first" in parts else "day", 1),
        "clock": clock,
        "offset": offset * (-60 if parts.get("sign") == "-" else 60) * 10**6,
        "matched": True,
        "sound": sound & (clock <= 86_400 * 10**6) & (offset <= 14 * 60),
        "zoned": "zone" in parts or "sign" in parts,
        "swappable": "first" in parts,
        "short_year": len(parts["year"]) == 2,
    }
