"""Small pieces of English that messages and reports share."""

from __future__ import annotations

from collections.abc import Sequence


def counted(number: int, noun: str) -> str:
    """A number and its noun, in the plural if need be."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    """The items as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def printable(text: str) -> str:
    """A user's text without the characters that would steer a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)
