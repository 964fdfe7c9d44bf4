"""Fit the model to files of daily prices or returns, forecast, and write a report."""

from __future__ import annotations

import argparse
import functools
import math
import sys
import textwrap
import time
from typing import TYPE_CHECKING, Any

from .._core import checks
from .._core.progress import time_span
from .._core.wording import printable
from ..models import Market
from . import _inputs, _options

if TYPE_CHECKING:
    import pandas as pd

    from ..empirical import Asset


_FREE = ["a0", "h"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add, number = parser.add_argument, _options.number
    add("--n-agents", type=number, default=math.inf, metavar="N", help="(default: the limit)")
    add(
        "--free",
        nargs="*",
        default=_FREE,
        metavar="NAME",
        help="the market's parameters to fit, beside the mean and the scale (default: a0 h, and "
        "eps_cf too where that mends the long-run volatility)",
    )
    add("--q", type=number, default=2, help="an event, in standard deviations (default: 2)")
    add("--horizon", type=number, default=20, metavar="DAYS", help="to forecast (default: 20)")
    add("--out", default="fit.html", metavar="FILE", help="the report (default: %(default)s)")
    _options.add_figures(parser)
    _inputs.add_arguments(parser)
    _options.add_market(parser)


def run(arguments: argparse.Namespace) -> None:
    """Fit each series, print its findings, and write the report of those that could be fitted."""
    from .. import fitting

    free = [name.replace("-", "_") for group in arguments.free for name in group.split(",") if name]
    market, n_agents, names = fitting.check_model(
        _options.market(arguments), arguments.n_agents, free
    )
    # A value that the user gave is another object than the default, even if it is equal.
    mend = arguments.free is _FREE and arguments.eps_cf is Market.eps_cf
    q = checks.real("--q", arguments.q, positive=True)
    horizon = checks.whole("--horizon", arguments.horizon, 1, fitting.MAX_HORIZON)
    out, figures = _options.output(arguments.out, ".html"), _options.figures(arguments)

    sections: list[Any] = []
    failures = []
    assets = list(_inputs.read(arguments, daily_runs=True))
    began = time.monotonic()
    for number, asset in enumerate(assets, 1):
        name = asset.name + (f" ({number} of {len(assets)})" if len(assets) > 1 else "")
        announce, left = functools.partial(_announce, name), ""
        if sections and (gone := time.monotonic() - began) > 5:
            seconds = gone / len(sections) * (len(assets) + 1 - number)
            left = f"; about {time_span(seconds)} left in all"
        announce("the fit" + left)
        try:
            result = fitting.fit_checked(_daily(asset), market, n_agents, names, mend=mend)
        except ValueError as error:
            failures.append(f"{asset.name}: {error}")
            continue
        print(f"\n{asset.name}\n{result.summary()}\n", flush=True)
        section = fitting.examine(
            result, asset.name, asset.account, q=q, horizon=horizon, announce=announce
        )
        findings = [textwrap.fill(text, 88) for text in section.findings()]
        handover = f"To ask how many agents this market needs:\n  {section.command}"
        print(*findings, handover, sep="\n\n", flush=True)
        sections.append(section)
    if sections:
        _announce(str(out), "the figures")
        fitted = dict.fromkeys(name for s in sections for name in s.fit.likelihood.names)
        facts = {"start": market, "n_agents": n_agents, "fitted": ", ".join(fitted)}
        facts |= _inputs.given(arguments)
        if failures:
            facts["not fitted"] = ". ".join(failures)
        fitting.write_report(out, sections, facts, figures)
        print(f"\nWrote {out}")
    if failures:
        raise ValueError(". ".join(failures))


def _announce(subject: str, step: str) -> None:
    print(f"herdabm: {printable(subject)}: working on {step}", file=sys.stderr, flush=True)


def _daily(asset: Asset) -> pd.Series:
    if asset.sampling.days != 1:
        raise ValueError(
            f"a fit needs daily returns, and these are {asset.sampling.name}"
            + (": keep the last price of each day" if asset.sampling.days < 1 else "")
        )
    returns = asset.returns.copy()
    returns.attrs["warnings"] = asset.warnings
    return returns
