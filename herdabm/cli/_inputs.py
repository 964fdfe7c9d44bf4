"""The files of the commands that take data, and the flags that say how to read them."""

from __future__ import annotations

import argparse
import dataclasses
import os
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .._core import checks
from .._core.wording import printable

if TYPE_CHECKING:
    from ..empirical import Asset

_READING = (
    *("returns", "instrument", "column", "time_column", "time_format"),
    *("dayfirst", "decimal", "encoding", "sheet", "repeated"),
)
_UNITS = ("fraction", "percent", "log", "log_percent")


def _key(text: str) -> str | int:
    """A position, or else a name, as 007 is."""
    return int(text) if re.fullmatch(r"0|[1-9][0-9]*", text) else text


def _time_key(text: str) -> str | int | tuple[str | int, ...]:
    return tuple(map(_key, text.split(","))) if "," in text else _key(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the files, and the flags for reading them."""
    files = parser.add_argument(
        "files",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="prices, returns, or a run saved by herdabm simulate",
    )

    class Returns(argparse.Action):
        """What follows ``--returns`` is its unit, or else the first file."""

        def __call__(self, _: Any, namespace: Any, word: Any, flag: Any = None) -> None:
            namespace.returns = word if word in _UNITS else "inferred"
            if word not in (None, *_UNITS):
                if not os.path.exists(word):
                    parser.error(f"--returns: {word!r} is no file, nor one of {', '.join(_UNITS)}")
                namespace.files, files.required = [*(namespace.files or []), word], False

    parser.add_argument(
        "--returns",
        nargs="?",
        action=Returns,
        metavar="UNIT",
        help="the files hold returns, in fraction, percent, log or log_percent (default: inferred)",
    )
    parser.add_argument(
        "--instrument",
        action="append",
        metavar="NAME",
        help="the one to read from a file of several; repeat the flag for more",
    )
    group = parser.add_argument_group("if a file is ambiguous (see help(herdabm.read_prices))")
    group.add_argument("--column", type=_key, help="the values: a name, or a position from 0")
    group.add_argument(
        "--time-column",
        type=_time_key,
        metavar="COLUMN",
        help="the times, or a list such as DATE,TIME",
    )
    group.add_argument(
        "--time-format", metavar="FORMAT", help="the times, as for strptime: '%%d/%%m/%%y %%H:%%M'"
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


def read(arguments: argparse.Namespace, *, daily_runs: bool = False) -> Iterator[Asset]:
    """Each file or instrument in turn, after printing how it was read and warning of its faults.

    A simulated run gives the returns of its ticks, or with `daily_runs` those of its days.
    """
    from . import _runs

    options = given(arguments)
    instruments = dict.fromkeys(options.pop("instrument", [None]))
    for name in _distinct(arguments.files):
        if run := _runs.read(name, daily=daily_runs):
            fitting = ("returns", "inferred"), ("returns", "log")
            unused = [pair[0] for pair in given(arguments).items() if pair not in fitting]
            note = f"a simulated run has one reading, so --{'/--'.join(unused)} was not applied"
            assets = [dataclasses.replace(run, warnings=(note.replace("_", "-"),) * bool(unused))]
        else:
            assets = [_read(name, instrument, **options) for instrument in instruments]
        for asset in assets:
            print(f"{asset.name}: {asset.account}", flush=True)
            for warning in asset.warnings:
                checks.warn(f"{asset.name}: {warning}")
            yield asset


def _distinct(names: list[str]) -> list[str]:
    """Each file once: a second copy would pass for more evidence."""
    first: dict[object, str] = {}
    for name in names:
        first.setdefault(checks.path("FILE", name).resolve(), name)
    return list(first.values())


def _read(name: str, instrument: str | None, returns: str | None = None, **options: Any) -> Asset:
    from .. import empirical
    from ..prices import read_prices, read_returns

    reader: Any = read_returns if returns else read_prices
    if returns in _UNITS:
        options["unit"] = returns
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are in `attrs`
            series = reader(name, instrument=instrument, **options)
    except ValueError as error:
        raise ValueError(_with_flags(str(error))) from None
    shown = printable(f"{instrument} in {name}" if instrument else name)
    asset = empirical.asset(shown, series, are_returns=bool(returns))
    description = _with_flags(series.attrs["description"])
    return dataclasses.replace(
        asset,
        account=printable(f"{description} {asset.account}"),
        warnings=tuple(map(_with_flags, asset.warnings)),
        instrument=instrument,
    )


def _with_flags(message: str) -> str:
    """Turn the keywords and functions that the readers advise into flags."""
    for advice, flags in {
        "dayfirst=True": "--dayfirst",
        "dayfirst=False": "--no-dayfirst",
        "use read_returns": "pass --returns",
        "use read_prices": "leave out --returns",
        " unit=": " returns=",
    }.items():
        message = message.replace(advice, flags)
    message = re.sub(
        r"time_column=\(([\w, ]+)\)",
        lambda found: f"time_column={found[1].replace(' ', '')}",
        message,
    )
    return re.sub(
        rf"(?:^|(?<=[ (]))({'|'.join(_READING)})=(?=([\w'\"])?)",
        lambda found: "--" + found[1].replace("_", "-") + (" " if found[2] else ""),
        message,
    )
