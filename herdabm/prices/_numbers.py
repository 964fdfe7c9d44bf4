"""Numbers with either decimal mark, thousands separators, and signs of currency or percent."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import _names
from ._cells import LONGEST_VALUE, Cells, Stored, has_digit, shape_of

MARK_NAMES = {".": "decimal point", ",": "decimal comma"}

_CURRENCY = r"(?:[A-Z]{0,3}[$£¥€¢\u20a0-\u20c0\uffe5]|[A-Z]{3}|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|円|元)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])?(?:(?P<before>{_CURRENCY}) ?)?(?(sign)|(?P<late>[-+])?)"
    rf"(?P<body>[.,]?0(?:[0.,' ]*0)?[.,]?(?:[eE][-+]?0+)?) ?(?P<after>{_CURRENCY}|%)?(?(open)\))"
)
# Thousands come in threes, or in India in twos before the last three.
_BODIES = {
    mark: re.compile(
        rf"(?:0*|0{{1,3}}([{other}' ])000(?:\1(?:000))*|0{{1,2}}(?:[{other}]00)+[{other}]000)"
        rf"(?:[{mark}]0*)?(?:[eE][-+]?0+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_FLOAT = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


@dataclass(frozen=True)
class _Form:
    """How to read every number of one shape."""

    body: slice
    negative: bool
    currency: str
    marks: tuple[str, ...]
    marked: bool


@functools.lru_cache(maxsize=1024)
def _form(shape: str) -> _Form | None:
    match = _NUMBER.fullmatch(shape) if len(shape) <= LONGEST_VALUE else None
    if not match:
        return None
    marks = tuple(mark for mark, body in _BODIES.items() if body.fullmatch(match["body"]))
    if not marks:
        return None
    return _Form(
        body=slice(*match.span("body")),
        negative=bool(match["open"]) or "-" in (match["sign"], match["late"]),
        currency=match["before"] or match["after"] or "",
        marks=marks,
        marked="." in match["body"] or "," in match["body"],
    )


def is_number(text: str) -> bool:
    """Whether the cell is a number with one decimal mark or the other."""
    return _form(shape_of(text)) is not None


def is_percentage(text: str) -> bool:
    """Whether the cell is a number with a percent sign."""
    return "%" in text and is_number(text)


def is_gap(cell: str) -> bool:
    """Whether the cell is a usual mark of a missing value. CRSP writes B or C, and Stata .a."""
    mark = _names.key(cell)
    return mark in {"", "na", "nan", "nd", "nc", "null", "none", "nana"} or bool(
        re.fullmatch(r"[BC]|\.[a-z]", cell)
    )


def _proven_mark(text: str, form: _Form) -> str | None:
    if len(form.marks) == 1:
        return form.marks[0]
    body = text[form.body]
    # No one groups thousands as 0,123.
    return body[1] if body[:2] in ("0.", "0,") else None


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove, percentages and amounts like 3,31B included."""
    marks = set()
    for cell in cells:
        text = cell.rstrip("%KMB ")
        if not isinstance(cell, Stored) and (form := _form(shape_of(text))):
            marks.add(_proven_mark(text, form))
    return {mark for mark in marks if mark}


def read_numbers(
    cells: Cells, decimal: str | None = None, likely: str | None = None
) -> tuple[NDArray[np.float64], str | None]:
    """The numbers, with NaN for cells that have no digit, and the decimal mark if one was needed.

    `likely` is the mark that the rest of the file suggests. It decides only if no cell does.
    """
    values = np.full(len(cells), np.nan)
    written = np.arange(len(cells))
    if cells.unit == "row":
        stored = np.array([isinstance(cell, Stored) for cell in cells.text], dtype=bool)
        values[stored] = cells.text[stored].astype(float)
        written = written[~stored]
    groups = []
    for shape, rows in cells[written].by_shape():
        if form := _form(shape):
            groups.append((form, written[rows]))
        elif has_digit(shape) and not shape.startswith("#"):
            raise ValueError(
                f"{cells.quote(written[rows[0]])} is not a number: correct it, or pass column= "
                "to read another"
            )
    currencies = {form.currency: rows[0] for form, rows in groups if form.currency}
    if len(currencies) > 1:
        first, second, *_ = map(cells.quote, currencies.values())
        raise ValueError(f"{first} and {second} are in different currencies")
    mark = _choose_mark(cells, groups, decimal, likely)
    table = _TO_FLOAT[mark or "."]
    for form, rows in groups:
        texts = cells.text[rows]
        if texts[0][form.body].translate(table) != texts[0]:
            bodies = "\n".join([text[form.body] for text in texts])
            texts = np.array(bodies.translate(table).split("\n"), dtype=object)
        values[rows] = np.fromiter(map(float, texts), float) * (-1 if form.negative else 1)
    return values, mark


def _choose_mark(
    cells: Cells,
    groups: list[tuple[_Form, NDArray[np.intp]]],
    decimal: str | None,
    likely: str | None,
) -> str | None:
    marked = [(form, rows) for form, rows in groups if form.marked]
    proofs: dict[str, np.intp] = {}
    for form, rows in marked:
        # If any cell of one shape starts with a zero, the smallest does.
        row = rows[0] if len(form.marks) == 1 else rows[cells.text[rows].argmin()]
        if mark := _proven_mark(cells.text[row], form):
            proofs.setdefault(mark, row)
    if len(proofs) > 1:
        raise ValueError(
            f"{cells.quote(proofs['.'])} needs a decimal point and {cells.quote(proofs[','])} a "
            "decimal comma: write them one way"
        )
    for mark, row in proofs.items():
        if decimal not in (None, mark):
            raise ValueError(f"{cells.quote(row)} is not a number with decimal={decimal!r}")
        return mark
    if marked and not (decimal or likely):
        raise ValueError(
            f"{cells.quote(marked[0][1][0])} could have decimals or thousands, and the rest of "
            "the file does not say which: pass decimal='.' or decimal=','"
        )
    return (decimal or likely) if marked else None
