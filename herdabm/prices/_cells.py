"""A column of cells: a Series of stripped texts, on the lines or rows that they come from."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.checks import show

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]
Options = SimpleNamespace  # the readers' arguments, checked, and their `noun`: "price" or "return"

# No time or number is longer, and the bound keeps the regular expressions quick on any input.
LONGEST_VALUE = 64

_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_PLAIN = {
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f", ""),
    **dict.fromkeys("\u2212\u2011\u2013", "-"),
    **{chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.+-"},  # full width
    "\u2019": "'",
}


class Stored(str):
    """The text of a cell that is stored as a number, so its point is a decimal point."""

    __slots__ = ()


def plain(text: str) -> str:
    """Replace typographic spaces, signs and digits by their ASCII forms."""
    # On a large text, several calls of replace are far quicker than one of translate.
    for fancy, simple in () if text.isascii() else _PLAIN.items():
        text = text.replace(fancy, simple)
    return text.replace("\x1a", "")


def shape_of(text: str) -> str:
    """The text with every digit turned into 0."""
    return text.encode(errors="replace").translate(_ZEROS).decode()


def by_shape(texts: Texts) -> Iterable[tuple[str, Ints]]:
    """Each shape with its rows, first seen first: a million cells cost a few regexes."""
    shapes = shape_of("\n".join(texts.tolist())).split("\n")[: len(texts)]
    codes, distinct = pd.factorize(np.array(shapes, dtype=object))
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum())
    return zip(distinct, groups, strict=False)


def has_digit(text: str) -> bool:
    """Whether there is a digit of any script."""
    return any(map(str.isdigit, text))


def quote(cells: pd.Series, row: Any) -> str:
    """A cell and its place, for a message. `row` is its position, or a mask that begins there."""
    row = np.argmax(row) if np.ndim(row) else row
    return f"{show(str(cells.iloc[row]))} on {cells.index.name} {cells.index[row]}"
