"""Fit the model to files of daily prices or returns, forecast, and write a report."""

from __future__ import annotations

import argparse
import math
import textwrap
import warnings
from typing import TYPE_CHECKING, Any

from .._core import checks
from . import _inputs, _options

if TYPE_CHECKING:
    from ..empirical import Asset
    from ..fitting import Fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add, number = parser.add_argument, _options.number
    add("--n-agents", type=number, default=math.inf, metavar="N", help="(default: the limit)")
    add(
        "--free",
        nargs="*",
        default=["a0", "h"],
        metavar="NAME",
        help="the market's parameters to fit, beside the mean and the scale (default: a0 h)",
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
    options: dict[str, Any] = {"model": market, "n_agents": n_agents, "free": names}
    q = checks.real("--q", arguments.q, positive=True)
    horizon = checks.whole("--horizon", arguments.horizon, 1, fitting.MAX_HORIZON)
    out, figures = _options.output(arguments.out, ".html"), _options.figures(arguments)

    sections, failures = [], []
    for asset in list(_inputs.read(arguments, daily_runs=True)):
        try:
            result = _fit(asset, options)
        except ValueError as error:
            failures.append(f"{asset.name}: {error}")
            continue
        section = fitting.examine(result, asset.name, asset.account, q=q, horizon=horizon)
        findings = [textwrap.fill(text, 88) for text in section.findings()]
        handover = f"To ask how many agents this market needs:\n  {section.command}"
        print(f"\n{asset.name}\n{result.summary()}", *findings, handover, sep="\n\n", flush=True)
        sections.append(section)
    if sections:
        facts = {"start": market, "n_agents": n_agents, "fitted": ", ".join(result.params.index)}
        facts |= _inputs.given(arguments)
        if failures:
            facts["not fitted"] = ". ".join(failures)
        fitting.write_report(out, sections, facts, figures)
        print(f"\nWrote {out}")
    if failures:
        raise ValueError(". ".join(failures))


def _fit(asset: Asset, options: dict[str, Any]) -> Fit:
    from ..fitting import fit

    if asset.sampling.days != 1:
        raise ValueError(
            f"a fit needs daily returns, and these are {asset.sampling.name}"
            + (": keep the last price of each day" if asset.sampling.days < 1 else "")
        )
    returns = asset.returns.copy()
    returns.attrs["warnings"] = asset.warnings
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the summary has them
        return fit(returns, **options)
