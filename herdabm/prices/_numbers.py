"""Numbers with either decimal mark, thousands separators, and signs of currency or percent."""

import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import _names
from ._cells import LONGEST_VALUE, Floats, Stored, by_shape, has_digit, quote, shape_of

MARK_NAMES = {".": "decimal point", ",": "decimal comma"}

_CURRENCY = r"(?:[A-Z]{0,3}[$£¥€¢\u20a0-\u20c0\uffe5]|[A-Z]{3}|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|円|元)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])?(?:(?P<before>{_CURRENCY}) ?)?(?(sign)|(?P<late>[-+])?)"
    rf"(?P<body>[.,]?0(?:[0.,' ]*0)?[.,]?(?:[eE][-+]?0+)?) ?(?P<after>{_CURRENCY}|%)?(?(open)\))"
)
# Thousands come in threes, or in India in twos before the last three, and never with an exponent.
_BODIES = {
    mark: re.compile(
        rf"(?:0{{1,3}}([{other}' ])000(?:\1(?:000))*|0{{1,2}}(?:[{other}]00)+[{other}]000)"
        rf"(?:[{mark}]0*)?|0*(?:[{mark}]0*)?(?:[eE][-+]?0+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_FLOAT = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


class _Form(NamedTuple):
    """How to read every number of one shape."""

    body: slice
    negative: bool
    currency: str
    marks: tuple[str, ...]


@functools.lru_cache(maxsize=1024)
def _form(shape: str) -> _Form | None:
    match = _NUMBER.fullmatch(shape) if len(shape) <= LONGEST_VALUE else None
    marks = tuple(mark for mark, body in _BODIES.items() if match and body.fullmatch(match["body"]))
    if not (match and marks):
        return None
    negative = bool(match["open"]) or "-" in (match["sign"], match["late"])
    return _Form(slice(*match.span("body")), negative, match["before"] or match["after"], marks)


def is_number(text: str) -> bool:
    """Whether the cell is a number with one decimal mark or the other."""
    return _form(shape_of(text)) is not None


def is_percentage(text: str) -> bool:
    """Whether the cell is a number with a percent sign."""
    return "%" in text and is_number(text)


def is_gap(cell: str) -> bool:
    """Whether the cell is a usual mark of a missing value. CRSP writes B or C, and Stata .a."""
    usual = _names.key(cell) in {"", "na", "nan", "nd", "nc", "null", "none", "nana"}
    return usual or bool(re.fullmatch(r"[BC]|\.[a-z]", cell))


def _proven_mark(text: str) -> str | None:
    if isinstance(text, Stored) or not (form := _form(shape_of(text))):
        return None
    if len(form.marks) == 1:
        return form.marks[0]
    # No one groups thousands as 0,123.
    return text[form.body][1] if text[form.body][:2] in ("0.", "0,") else None


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove, percentages and amounts like 3,31B included."""
    written = (cell.rstrip("%KMB ") for cell in cells if not isinstance(cell, Stored))
    return set(filter(None, map(_proven_mark, written)))


def read_numbers(
    cells: pd.Series, decimal: str | None = None, likely: str | None = None
) -> tuple[Floats, str | None]:
    """The numbers, with NaN for cells that have no digit, and the decimal mark if one was needed.

    `likely` is the mark that the rest of the file suggests. It decides only if no cell does.
    """
    texts, values = cells.to_numpy(), np.full(len(cells), np.nan)
    stored = np.array([type(text) is Stored for text in texts.tolist()], dtype=bool)
    values[stored] = texts[stored].astype(float)
    written, groups = np.flatnonzero(~stored), []
    for shape, rows in by_shape(texts[written]):
        if form := _form(shape):
            groups.append((form, written[rows]))
        elif has_digit(shape) and not shape.startswith("#"):
            cell = quote(cells, written[rows[0]])
            raise ValueError(f"{cell} is not a number: correct it, or pass column= to read another")
    currencies = {form.currency: quote(cells, rows[0]) for form, rows in groups if form.currency}
    if len(currencies) > 1:
        raise ValueError("{} and {} are in different currencies".format(*currencies.values()))
    # If any cell of one shape starts with a zero, which proves its mark, the smallest does.
    marked = [
        rows[0] if len(form.marks) == 1 else rows[texts[rows].argmin()]
        for form, rows in groups
        if re.search("[.,]", texts[rows[0]][form.body])
    ]
    mark = _choose_mark(cells.iloc[marked], decimal, likely) if marked else None
    table = _TO_FLOAT[mark or "."]
    for form, rows in groups:
        bodies = texts[rows].tolist()
        if bodies[0][form.body].translate(table) != bodies[0]:
            bodies = "\n".join([text[form.body] for text in bodies]).translate(table).split("\n")
        values[rows] = np.fromiter(map(float, bodies), float) * (-1 if form.negative else 1)
    return values, mark


def _choose_mark(examples: pd.Series, decimal: str | None, likely: str | None) -> str:
    shown = list(map(_proven_mark, examples))
    proofs = {mark: quote(examples, shown.index(mark)) for mark in ".," if mark in shown}
    if len(proofs) > 1:
        mixed = f"{proofs['.']} needs a decimal point and {proofs[',']} a decimal comma"
        raise ValueError(f"{mixed}: write them one way")
    if not (mark := next(iter(proofs), decimal or likely)):
        raise ValueError(
            f"{quote(examples, 0)} could have decimals or thousands, and the rest of the file does "
            "not say which: pass decimal='.' or decimal=','"
        )
    if decimal not in (None, mark):
        raise ValueError(f"{proofs[mark]} is not a number with decimal={decimal!r}")
    return mark
