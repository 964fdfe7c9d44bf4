"""The TOML file of a `RateModel`, which holds the keywords of its constructor."""

from __future__ import annotations

import codecs
import dataclasses
import tomllib
from pathlib import Path

from .._core.checks import show
from .._core.wording import listed
from ..models import RateModel

_MAX_BYTES = 2**23
_KEYWORDS = [field.name for field in dataclasses.fields(RateModel)]


def read_model(path: Path) -> RateModel:
    """The model in a file. Every error names the file."""
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    try:
        return RateModel(**_keywords(data))
    except (TypeError, ValueError) as error:
        # The lines after the first point at a character, which a one-line message cannot do.
        raise ValueError(f"{path}: {str(error).splitlines()[0]}") from None


def _keywords(data: bytes) -> dict:
    if len(data) > _MAX_BYTES:
        raise ValueError(f"a model's file may have at most {_MAX_BYTES:,} bytes")
    # Windows saves text with a byte-order mark, and sometimes as UTF-16.
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        keywords = tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        raise ValueError(f"byte {error.start + 1} is not UTF-8: save the file as that") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f"this is not TOML: {error}. Put switches and formulas in quotes"
        ) from None
    if unknown := [key for key in keywords if key not in _KEYWORDS]:
        raise ValueError(f"{show(unknown[0])} is not one of the keywords {listed(_KEYWORDS)}")
    if "rates" not in keywords:
        raise ValueError('there is no table [rates], of lines such as "a -> b" = "1 + b"')
    for table in "rates", "parameters", "quantities":
        # TOML puts a line in the table above it, where a keyword would pass for a name.
        entries = keywords.get(table)
        if isinstance(entries, dict) and (late := [key for key in entries if key in _KEYWORDS]):
            raise ValueError(
                f"{late[0]} stands in the table [{table}]: move it to the top of the file, or "
                "choose another name"
            )
    return keywords
