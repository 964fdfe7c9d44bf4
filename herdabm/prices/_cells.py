"""A column of text cells, grouped by shape so that a million cost a few regular expressions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.checks import show

# No time or number is longer, and the bound keeps the regular expressions quick on any input.
LONGEST_VALUE = 64

_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_PLAIN = {
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", ""),
    **dict.fromkeys("\u2212\u2011\u2013", "-"),
    **{chr(0xFF10 + digit): str(digit) for digit in range(10)},
    "\uff0e": ".",
    "\u2019": "'",
}


class Stored(str):
    """The text of a cell that is stored as a number, so its point is a decimal point."""

    __slots__ = ()


def plain(text: str) -> str:
    """Replace typographic spaces, signs and digits by their ASCII forms."""
    # On a large text, several calls of replace are far quicker than one of translate.
    for fancy, simple in _PLAIN.items():
        text = text.replace(fancy, simple)
    return text


def shape_of(text: str) -> str:
    """The text with every digit turned into 0."""
    return text.encode(errors="replace").translate(_ZEROS).decode()


def has_digit(text: str) -> bool:
    """Whether there is a digit of any script."""
    return any(map(str.isdigit, text))


@dataclass(frozen=True)
class Cells:
    """Stripped cells without line breaks, and the line or row that each comes from."""

    text: NDArray[np.object_]
    lines: NDArray[np.int64]
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.text)

    def __getitem__(self, rows: Any) -> Cells:
        return Cells(self.text[rows], self.lines[rows], self.unit)

    def quote(self, row: Any) -> str:
        """A cell and its place, for a message."""
        return f"{show(str(self.text[row]))} on {self.unit} {self.lines[row]}"

    def by_shape(self) -> Iterator[tuple[str, NDArray[np.intp]]]:
        """Each shape with its rows, in order of first appearance."""
        if not len(self):
            return
        shapes = shape_of("\n".join(self.text)).split("\n")
        codes, distinct = pd.factorize(np.array(shapes, dtype=object))
        order = np.argsort(codes, kind="stable")
        start = 0
        for shape, end in zip(distinct, np.bincount(codes).cumsum(), strict=True):
            yield shape, order[start:end]
            start = end
