"""Set files of prices against the model, and write a report."""

from __future__ import annotations

import argparse
import dataclasses
import re
import textwrap
from typing import TYPE_CHECKING

from .._core import checks, seeds
from .._core.wording import printable
from . import _options

if TYPE_CHECKING:
    from ..empirical import Asset

_READING = ("column", "time_column", "dayfirst", "decimal", "encoding", "sheet", "repeated")
_MAX_THRESHOLDS = 20


def _key(text: str) -> str | int:
    return int(text) if text.isascii() and text.isdigit() else text


def _time_key(text: str) -> str | int | tuple[str | int, ...]:
    return tuple(map(_key, text.split(","))) if text.count(",") == 1 else _key(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="prices; files of one spacing are pooled"
    )
    parser.add_argument(
        "--q",
        type=_options.number,
        nargs="+",
        default=[2, 4],
        help="thresholds, in standard deviations (default: 2 4)",
    )
    parser.add_argument(
        "--replicas",
        type=_options.number,
        default=40,
        metavar="R",
        help="runs of the model, each as long as the data (default: %(default)s)",
    )
    _options.add_seed(parser)
    parser.add_argument(
        "--out", default="analysis.html", metavar="FILE", help="the report (default: %(default)s)"
    )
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
    _options.add_market(parser)


def run(arguments: argparse.Namespace) -> None:
    """Read, simulate, print the tables and write the report."""
    import pandas as pd

    from .. import empirical

    market, seed = _options.market(arguments), seeds.seed_of(arguments.seed)
    thresholds = sorted({checks.real("--q", q, positive=True) for q in arguments.q})
    if len(thresholds) > _MAX_THRESHOLDS:
        raise ValueError(f"--q takes up to {_MAX_THRESHOLDS} thresholds, got {len(thresholds)}")
    replicas = checks.whole("--replicas", arguments.replicas, 3, 10_000)
    out = _options.output(arguments.out, ".html")
    options = {name: getattr(arguments, name) for name in _READING}
    options = {name: value for name, value in options.items() if value is not None}
    assets = [_read(name, options) for name in _distinct(arguments.files)]

    studies = []
    for pool in empirical.pools(assets):
        study = empirical.study(pool, market, thresholds, replicas, seed)
        table = pd.DataFrame(empirical.rows(study), columns=empirical.HEADER).set_index("statistic")
        print(f"\n{textwrap.fill(empirical.finding(study), 100)}\n")
        print(table.rename_axis(None).to_string(), flush=True)
        studies.append(study)
    facts = {"model": market, "replicas": replicas, "seed": seeds.to_text(seed)} | options
    empirical.build(studies, facts).write(out)
    print(f"\nWrote {out}, seed {seeds.to_text(seed)}")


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
    shown = printable(name)
    asset = empirical.asset(shown, prices)
    account = f"{prices.attrs['description']} {asset.account}"
    print(f"{shown}: {account}", flush=True)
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
