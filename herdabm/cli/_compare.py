"""Compare N agents with their SDE limit, and write a report and a table."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path
from typing import Any

from .._core import checks, files, seeds
from .._core.wording import listed
from . import _options

_CONNECT_SECONDS = 15
_TABLE_START = b"statistic,n_agents,"


def sizes(text: str) -> list[float]:
    """One number, or several between commas."""
    parts = [part for part in text.split(",") if part]
    if any(part.startswith("0") for part in parts[1:]):
        raise argparse.ArgumentTypeError(f"write {text!r} without thousands separators")
    return [_options.number(part) for part in parts]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    number = _options.number
    add = parser.add_argument
    add("--n-agents", type=sizes, nargs="+", metavar="N", help="sizes (default: 10 100 1000)")
    add(
        "--duration",
        type=number,
        metavar="TIME",
        help="length of a replica (default: 1000 days, or by the relaxation of --model)",
    )
    add(
        "--replicas",
        type=number,
        metavar="R",
        help="runs of each size, or 0 for the exact rows alone (default: 32)",
    )
    add("--tolerance", type=number, metavar="X", help="largest gap that agrees (default: 0.05)")
    add(
        "--limit",
        choices=("adiabatic", "full", "langevin"),
        help="the paper's SDE, that at any H, or each N's Langevin equation (default: adiabatic)",
    )
    _options.add_seed(parser)
    add(
        "--out",
        default="report.html",
        metavar="FILE",
        help="the report; the table goes beside it, ending in .csv (default: %(default)s)",
    )
    _options.add_figures(parser)
    add("--checkpoint", metavar="FOLDER", help="keep finished replicas here, and go on from them")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, as tcp://host:8786")
    _options.add_model(parser)


def run(arguments: argparse.Namespace) -> None:
    """Compare, print each result as it comes, and write both files."""
    model = _options.model(arguments)
    out = _options.output(arguments.out, ".html", ".htm")
    csv = out.with_suffix(".csv")
    _check_table_path(csv)
    figures = _options.figures(arguments)
    names = "duration", "replicas", "tolerance", "limit", "checkpoint"
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    for first, *rest in filter(None, arguments.n_agents or ()):
        if rest and first < 1000 and all(100 <= n < 1000 for n in rest):
            parts = [f"{n:g}" for n in (first, *rest)]
            checks.warn(
                f"--n-agents {','.join(parts)} is read as the sizes {listed(parts)}: for one size "
                f"write {''.join(parts)}, and for several put spaces between them"
            )
    if arguments.n_agents is not None:
        options["n_agents"] = [n for group in arguments.n_agents for n in group]

    from ..comparison import narrated

    try:
        with _client(arguments.scheduler) as executor:
            result = narrated(model, _say, rng=arguments.seed, executor=executor, **options)
    except KeyboardInterrupt as error:
        if arguments.checkpoint:
            error.add_note("finished replicas are kept, and the same command goes on from them")
        raise
    # The table is the result of the work, so it is safe before anything else can fail.
    with files.replacing(csv) as temporary:
        result.table.to_csv(temporary, index=False, lineterminator="\n")
    result.report(out, figures=figures)
    print(f"Wrote {out} and {csv}, with seed {seeds.to_text(result.seed)}")


def _say(text: str) -> None:
    print(text, end="\n\n", flush=True)


def _check_table_path(csv: Path) -> None:
    """The user never named this file, so it may replace only an earlier table."""
    files.check_writable(csv)
    if csv.exists():
        with csv.open("rb") as file:
            start = file.read(len(_TABLE_START))
        if start not in (b"", _TABLE_START):
            raise ValueError(
                f"the table would replace {csv}, which is not an earlier table: change --out"
            )


def _client(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    if not address.strip():
        raise ValueError("--scheduler must be an address such as tcp://host:8786, got ''")
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: install herdabm with the extra [dask]") from None
    return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
