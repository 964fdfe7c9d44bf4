"""Simulate the market or another model, and write its path as NetCDF or CSV."""

from __future__ import annotations

import argparse

from .._core import seeds, wording
from ..models import ticks_per_day
from . import _options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("--n-agents", type=_options.count, metavar="N", help="number of agents")
    parser.add_argument(
        "--limit",
        choices=("adiabatic", "full", "langevin"),
        help="simulate this SDE instead of agents; langevin goes with --n-agents",
    )
    parser.add_argument(
        "--duration",
        type=_options.number,
        required=True,
        metavar="DAYS",
        help="trading days, or the time unit of a model without returns",
    )
    parser.add_argument(
        "--dt",
        type=_options.number,
        metavar="DAYS",
        help="time between rows (default: a tick, or a thousandth of a run without returns)",
    )
    parser.add_argument(
        "--initial",
        type=_options.number,
        nargs="+",
        metavar="X",
        help="the start in each state, such as fundamentalists, optimists and pessimists: counts, "
        "or fractions for an SDE (default: the market's stationary law, or an even split)",
    )
    parser.add_argument(
        "--method",
        choices=("auto", "gillespie", "lineage"),
        help="how agents are simulated; all are exact (default: auto)",
    )
    _options.add_seed(parser)
    parser.add_argument(
        "--out",
        default="trajectory.nc",
        metavar="FILE",
        help="a .nc file, which herdabm.load reads, or a .csv file; analyze and fit take both "
        "(default: %(default)s)",
    )
    _options.add_model(parser)


def run(arguments: argparse.Namespace) -> None:
    """Simulate and save."""
    import herdabm as hb

    from . import _runs

    if arguments.limit == "langevin" and arguments.n_agents is None:
        raise ValueError("--limit langevin needs --n-agents")
    if arguments.limit != "langevin" and (arguments.limit is None) == (arguments.n_agents is None):
        raise ValueError("give either --n-agents or --limit, or both with --limit langevin")
    model = _options.model(arguments)
    if arguments.limit and arguments.method:
        raise ValueError("--method is for agents, and cannot go with --limit")
    out = _options.output(arguments.out, ".nc", ".csv")
    shared = {name: getattr(arguments, name) for name in ("duration", "dt", "initial")}
    shared["rng"] = arguments.seed
    if arguments.n_agents is not None:
        shared["n_agents"] = _options.counted("--n-agents", arguments.n_agents)
    if arguments.limit:
        trajectory = hb.simulate_sde(model, limit=arguments.limit, **shared)
    else:
        method = arguments.method or "auto"
        trajectory = hb.simulate(model, method=method, **shared)
    if out.suffix.lower() == ".nc":
        trajectory.save(out)
    else:
        _runs.write_csv(trajectory, out)
    seed = seeds.to_text(trajectory.seed)
    rows = wording.counted(len(trajectory.time), "row")
    if ticks_per_day(model) and not _runs.has_returns(trajectory):
        rows += " (not one for each tick, so no returns to analyze)"
    print(f"Wrote {out}: {rows}, method {trajectory.method}, seed {seed}")
