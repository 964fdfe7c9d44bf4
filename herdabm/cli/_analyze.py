"""Set files of prices or returns against the model, and write a report."""

from __future__ import annotations

import argparse
import textwrap

from .._core import checks, seeds
from . import _inputs, _options

_MAX_THRESHOLDS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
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
    _options.add_figures(parser)
    _inputs.add_arguments(parser)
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
    out, figures = _options.output(arguments.out, ".html"), _options.figures(arguments)
    assets = list(_inputs.read(arguments))

    studies = []
    for pool in empirical.pools(assets):
        study = empirical.compared(pool, market, thresholds, replicas, seed)
        table = pd.DataFrame(empirical.rows(study), columns=empirical.HEADER).set_index("statistic")
        print(f"\n{textwrap.fill(empirical.finding(study), 100)}\n")
        print(table.rename_axis(None).to_string(), flush=True)
        studies.append(study)
    facts = {"model": market, "replicas": replicas, "seed": seeds.to_text(seed)}
    empirical.build(studies, facts | _inputs.given(arguments)).write(out, figures)
    print(f"\nWrote {out}, seed {seeds.to_text(seed)}")
