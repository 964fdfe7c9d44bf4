"""Redraw the paper's figures and measure its claims: ``python -m validation.paper``."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import itertools
import string
import sys
from functools import partial
from pathlib import Path

import herdabm as hb
from herdabm._core import files, seeds
from herdabm.report import theme
from herdabm.report._page import Page

from . import claims, figures, sources
from .sources import DAY, TICK, Source

CENTURY, LONG = 25_200, 100_000  # trading days
AGENT_RUNS = {10: 16, 100: 12, 1000: 6}
COMPOSITIONS = {
    "x alone": sources.chartist_ratio,
    "x and noise": partial(hb.returns, mood=False, seasonality=False),
    "x, noise and mood": partial(hb.returns, seasonality=False),
}
_DATA_COLORS = ("#d55e00", "#cc79a7", "#e69f00", "#8c510a", "#b2182b")


def _prices(folder: Path | None) -> tuple[list[Source], list[str]]:
    if folder is None:
        return [], []
    found, accounts = sources.observed(folder)
    if not found:
        raise ValueError(f"{folder} holds no file of intraday, daily or monthly prices")
    looks = zip(itertools.cycle(_DATA_COLORS), itertools.cycle("osD^v"), found, strict=False)
    points = {"linestyle": "none", "markersize": 3.5, "zorder": 4}
    return [
        dataclasses.replace(source, style={"color": color, "marker": marker, **points})
        for color, marker, source in looks
    ], accounts


def _print(table: claims.Table) -> None:
    rows = [[cell.replace("\n", ", ") for cell in table.header], *table.rows]
    widths = [
        max(map(len, column)) for column in zip(*(r for r in rows if len(r) > 1), strict=True)
    ]
    print(f"\n{table.title}")
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=False))
        print(("  " * (len(row) > 1) + "  ".join(cells)).rstrip())


@theme.default_settings()
def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.paper", description=__doc__)
    parser.add_argument("--prices", type=Path, metavar="FOLDER", help="price files to overlay")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), metavar="FOLDER")
    parser.add_argument("--seed", type=seeds.from_text, default=1)
    arguments = parser.parse_args()
    try:
        data, accounts = _prices(arguments.prices and arguments.prices.expanduser())
        arguments.out.mkdir(parents=True, exist_ok=True)
        files.check_writable(arguments.out / "index.html")
    except (OSError, ValueError) as error:
        parser.exit(1, f"{parser.prog}: error: {error}\n")

    streams = (seeds.replica_seed(arguments.seed, k) for k in itertools.count())
    runs = {}

    def simulated(name: str, count: int, days: int = CENTURY, **options: object) -> Source:
        runs[name] = f"{count} runs of {days:,} days"
        return sources.simulated(name, runs=count, days=days, seed=next(streams), **options)

    limit = simulated("SDE", 24, color=theme.LIMIT, zorder=3)
    long = simulated("SDE, long runs", 8, LONG)
    compositions = [
        simulated(name, 8, signal=signal, windows=(TICK, DAY), color=color)
        for (name, signal), color in zip(COMPOSITIONS.items(), theme.COLORS[::2], strict=True)
    ]
    agents = [
        simulated(f"N = {n:,}", AGENT_RUNS[n], n_agents=n, color=color, linewidth=1.1)
        for n, color in theme.agent_colors(AGENT_RUNS).items()
    ]

    page = Page("The paper, with agents beside the SDE" + " and prices beside both" * bool(data))
    page.paragraph(
        'Figures 2 to 8 of Gontis, Havlin, Kononovicius, Podobnik and Stanley, "Stochastic Model '
        'of Financial Markets Reproducing Scaling and Memory in Volatility Return Intervals", '
        "redrawn at its parameters. Lines are the model, and points are prices. The tables give "
        "one standard error, from a jackknife over runs of the model or over eighths of the "
        "prices' span."
    )
    full = dataclasses.replace(limit, name="all, with seasonality")
    for drawing in figures.draw([limit, *agents, *data], [*compositions, full, *data], long):
        page.heading(f"Figure {drawing.number}")
        page.figure(*drawing.panels, caption=drawing.caption)
        for letter, ax in zip(string.ascii_lowercase, drawing.panels, strict=False):
            ax.figure.savefig(arguments.out / f"figure_{drawing.number}{letter}.pdf")
    everything = [limit, long, *agents, *compositions, *data]
    check = claims.reference(long)
    tables = [claims.intervals(everything, window) for window in claims.UNITS]
    for table in *tables, claims.exponents(everything), claims.of_x(compositions[0]), check:
        _print(table)
        page.heading(table.title)
        tones = {"pass": "good", "FAIL": "bad"}
        folded = "Show the table" if len(table.rows) > 30 else ""
        with page.folded(folded) if folded else contextlib.nullcontext():
            page.table(table.header, table.rows, caption=table.caption, tones=tones)
    if accounts:
        page.heading("The prices")
        page.bullets(accounts)
    page.provenance({"model": sources.MARKET, "seed": seeds.to_text(arguments.seed), **runs})
    print(f"\nWrote {page.write(arguments.out / 'index.html')}")
    return any(row[-1] == "FAIL" for row in check.rows)


if __name__ == "__main__":
    sys.exit(main())
