"""The files of the commands that take data, and the flags that say how to read them."""

from __future__ import annotations

import argparse
import dataclasses
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .._core import checks
from .._core.wording import printable

if TYPE_CHECKING:
    from ..empirical import Asset

_READING = ("column", "time_column", "dayfirst", "decimal", "encoding", "sheet", "repeated")


def _key(text: str) -> str | int:
    return int(text) if text.isascii() and text.isdigit() else text


def _time_key(text: str) -> str | int | tuple[str | int, ...]:
    return tuple(map(_key, text.split(","))) if text.count(",") == 1 else _key(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the files, and the flags for reading them."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="prices")
    group = parser.add_argument_group("if a file is ambiguous (see help(herdabm.read_prices))")
    group.add_argument("--column", type=_key, help="the prices: a name, or a position from 0")
    group.add_argument(
        "--time-column", type=_time_key, metavar="COLUMN", help="the times, or DATE,TIME for two"
    )
    group.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is in February"
    )
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    group.add_argument("--encoding", help="of a text file")
    group.add_argument("--sheet", type=_key, help="of a workbook: a name, or a position from 0")
    group.add_argument(
        "--repeated", choices=("first", "last", "keep"), help="which of the prices at one time"
    )


def given(arguments: argparse.Namespace) -> dict[str, Any]:
    """The reading flags that were given, for a report's provenance."""
    options = {name: getattr(arguments, name) for name in _READING}
    return {name: value for name, value in options.items() if value is not None}


def read(arguments: argparse.Namespace) -> Iterator[Asset]:
    """Each file or instrument in turn, after printing how it was read and warning of its faults."""
    for name in _distinct(arguments.files):
        asset = _read(name, given(arguments))
        print(f"{asset.name}: {asset.account}", flush=True)
        for warning in asset.warnings:
            warnings.warn(f"{asset.name}: {warning}", stacklevel=2)
        yield asset


def _distinct(names: list[str]) -> list[str]:
    """Each file once: a second copy would pass for more evidence."""
    first: dict[object, str] = {}
    for name in names:
        first.setdefault(checks.path("FILE", name).resolve(), name)
    return list(first.values())


def _read(name: str, options: dict) -> Asset:
    from .. import empirical
    from ..prices import read_prices

    try:
        prices = read_prices(name, **options)
    except ValueError as error:
        raise ValueError(_with_flags(str(error))) from None
    asset = empirical.asset(printable(name), prices)
    account = f"{prices.attrs['description']} {asset.account}"
    return dataclasses.replace(asset, account=account)


def _with_flags(message: str) -> str:
    """Turn the keywords that `read_prices` advises into this command's flags."""
    message = message.replace("dayfirst=True", "--dayfirst")
    message = message.replace("dayfirst=False", "--no-dayfirst")
    message = re.sub(r"time_column=\((\w+), (\w+)\)", r"time_column=\1,\2", message)
    return re.sub(
        rf"(?<=[ (])({'|'.join(_READING)})=(?=([\w'\"])?)",
        lambda found: "--" + found[1].replace("_", "-") + (" " if found[2] else ""),
        message,
    )
