"""Dates and times written as text, taken apart into whole numbers.

pandas guesses one format from the first value, or else a new one for each value, and reads month
names in the current locale. Here the fields are read first and interpreted for the whole column.
"""

import datetime
import functools
import re
from typing import Any

import numpy as np
from babel.dates import get_month_names

from ._cells import LONGEST_VALUE, Ints, Texts, by_shape, shape_of
from ._names import words

_LANGUAGES = "en de de_AT fr es es_PE pt it nl sv da nb fi pl cs sk hu ro tr ru uk el id"
# CST, IST and BST each name several zones.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "pst": -8, "pdt": -7}
_ZONE_HOURS |= {"cet": 1, "cest": 2, "eet": 2, "eest": 3, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9}

_NAME = r"(?P<name>[^\W\d_]{3,12})\.?"
# Russian, Ukrainian and Polish follow the year with the word for it.
_YEAR = r"(?P<year>0000|00)(?: ?(?:[\u0433\u0440r]\.|года))?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|er|º|\.)?"
# By their first letters: English, German, French, Spanish, Italian, Portuguese and Dutch.
_WEEKDAY = (
    r"(?:(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son|lun|mar|mer|jeu|ven|dim|mi[eé]"
    r"|jue|vie|s[aá]b|dom|gio|seg|ter|qua|qui|sex|maa|din|woe|vri|zat|zon)[^\W\d]*(?:-feira)?"
    r"|mo|di|mi|do|fr|sa|so|ma|wo|vr|za|zo)\.?,? +)?"
)
_CLOCK = (
    r"(?P<hour>00?)(?:[:h](?P<minute>00)|(?= ?[ap]\.?m))"
    r"(?::(?P<second>00)(?:[.,:](?P<fraction>0+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?(?!\w*/))?"
)
_PACKED_CLOCK = r"(?P<hour>00)(?P<minute>00)(?:(?P<second>00)\.?(?P<fraction>0{3,})?)?"
_ZONE = (
    rf" ?(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r" ?(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
    r"(?: ?[(\[]?(?P<place>[a-z]+/[a-z/_-]+|japan|hongkong|singapore|israel|met)[)\]]?)?"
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
    (layout, rf"{_WEEKDAY}{day}(?:(?:[t_:]|,? +){clock}{_ZONE})?")
    for layout, day in _DAYS
    for clock in (_CLOCK, _PACKED_CLOCK)
] + _WHOLE_MONTHS
_PACKED_DAY = re.compile(r"(1[789]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
# "clock" and "offset" are in microseconds. A cell has the shape of a date; its clock is possible;
# it has a zone; that is named; its day and month may be swapped; its year has two digits.
_FIELDS = [(name, "i8") for name in ("year", "month", "day", "clock", "offset")] + [
    (name, "?") for name in ("matched", "sound", "zoned", "named", "swappable", "short_year")
]


@functools.cache
def _months() -> dict[str, int]:
    """The names of the Unicode CLDR, and two German spellings that it lacks."""
    return {"mrz": 3, "maerz": 3} | {
        "".join(words(name.upper())): number
        for language in _LANGUAGES.split()
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
        for number, name in get_month_names(width, context, language).items()  # type: ignore[arg-type]
    }


@functools.lru_cache(maxsize=1024)
def month_of(name: str) -> int:
    """The number of the one month that has this name or begins so, or else 0."""
    if len(start := "".join(words(name.upper()))) < 3:
        return 0
    found = {number for form, number in _months().items() if form.startswith(start)}
    return _months().get(start) or (found.pop() if len(found) == 1 else 0)


@functools.lru_cache(maxsize=1024)
def _match(shape: str) -> tuple[str, re.Match[str]] | None:
    lower = shape.replace("İ", "i").lower()
    if len(lower) == len(shape) <= LONGEST_VALUE and "00" in shape:
        for layout, pattern in _PATTERNS:
            match = re.fullmatch(pattern, lower)
            if match and (not (name := match.groupdict().get("name")) or month_of(name)):
                return layout, match
    return None


def is_date(text: str) -> bool:
    """Whether the cell is written as a date, with or without a time of day."""
    return bool(_PACKED_DAY.fullmatch(text) if text.isdigit() else _match(shape_of(text)))


def is_clock(text: str) -> bool:
    """Whether the cell is a time of day."""
    return len(text) <= LONGEST_VALUE and bool(re.fullmatch(_CLOCK + _ZONE, shape_of(text).lower()))


def full_year(year: Any) -> Any:
    """Prices are of the past, so a two-digit year is the latest that is not in the future."""
    latest = datetime.date.today().year + 1
    return latest - (latest - year) % 100


def as_iso(text: str, layout: str) -> str:
    """A time in a layout of `strptime` as ISO text, or else nothing. A last %s adds seconds."""
    if "%d" in layout and not re.search("%[Yy]", layout):  # deprecated, for lack of leap days
        return ""
    seconds, time = "0", datetime.datetime(1970, 1, 1)
    if layout.endswith("%s"):
        (text, _, seconds), layout = text.rpartition(" "), layout[:-2].strip()
    # A number has lost its leading zeros, and without them 1 February would be the 10th.
    if (digits := text.removesuffix(".0")).isdigit() and re.fullmatch(r"(%\w)+", layout):
        text = digits.zfill(len(time.strftime(layout)))
    try:
        time = time.strptime(text, layout) if text or layout else time
        time = time.replace(year=full_year(time.year)) if "%y" in layout else time
        return str(time + datetime.timedelta(seconds=float(seconds))).removesuffix(" 00:00:00")
    except (ValueError, OverflowError, re.error):
        return ""


def take_apart(texts: Texts) -> tuple[Any, dict[tuple[str, str], int]]:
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


def _read(texts: Texts, match: re.Match[str]) -> dict[str, Any]:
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
        "named": "place" in parts and "sign" not in parts,
        "matched": True,
        "sound": sound & (clock <= 86_400 * 10**6) & (offset <= 14 * 60),
        "zoned": not parts.keys().isdisjoint(("zone", "sign", "place")),
        "swappable": "first" in parts,
        "short_year": len(parts["year"]) == 2,
    }
