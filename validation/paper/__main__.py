"""Redraw the paper's figures and measure its claims: ``python -m validation.paper``."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import itertools
import math
import string
from functools import partial
from pathlib import Path

import herdabm as hb
from herdabm._core import files, seeds
from herdabm.report import theme
from herdabm.report._page import Page

from . import claims, exact, figures, needs, sources, universality
from .sources import CENTURY, DAY, MARKET, THRESHOLDS, TICK, WINDOWS, Source

RUNS = 8
AGENTS = {10: THRESHOLDS, 100: dict.fromkeys(THRESHOLDS, (2,))}
RECORDED = {3: 48, 10: 24, 100: 6, math.inf: 24}  # runs, for the dots of the README's figure
COMPOSITIONS = {
    "x alone": sources.chartist_ratio,
    "x and noise": partial(hb.returns, mood=False, seasonality=False),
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
def main() -> None:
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
    limit = exact.source("SDE", THRESHOLDS, color=theme.LIMIT, zorder=3)
    limit.sums.update(exact.of_returns(math.inf, (TICK, DAY)))
    agents = []
    for n, color in theme.agent_colors(AGENTS).items():
        agents.append(exact.source(f"N = {n}", AGENTS[n], n_agents=n, color=color, linewidth=1.1))
        agents[-1].sums.update(exact.of_returns(n, (TICK,)))
    flat = exact.source(
        "no daily pattern",
        {TICK: THRESHOLDS[TICK], DAY: (2,)},
        market=hb.Market(b0=0),
        color=theme.COLORS[5],
    )

    # Theory has no returns without the mood, no spectrum for a window above a tick, and only a slow
    # density for one within the day.
    simulated = partial(sources.simulated, runs=RUNS)
    compositions = [
        simulated(name, seed=next(streams), signal=signal, windows=(TICK, DAY), color=color)
        for (name, signal), color in zip(COMPOSITIONS.items(), theme.COLORS[::2], strict=False)
    ]
    sampled = simulated("SDE, simulated", seed=next(streams), windows=WINDOWS[1:4], color="#555555")
    for key in limit.sums:
        sampled.sums.pop(key, None)
    recorded = {
        n: sources.recorded_law(n, 2, runs=RECORDED[n], seed=next(streams)) for n in RECORDED
    }

    page = Page("The paper, with agents beside the SDE" + " and prices beside both" * bool(data))
    page.paragraph(
        'Figures 2 to 8 of Gontis, Havlin, Kononovicius, Podobnik and Stanley, "Stochastic Model '
        'of Financial Markets Reproducing Scaling and Memory in Volatility Return Intervals", '
        "redrawn at its parameters. Lines are the model, and points are prices. A number with no "
        "error is exact, for an endless record. A ± is one standard error, from a jackknife over "
        "simulated runs or over eighths of the prices' span."
    )
    headline = figures.headline(recorded)
    headline.savefig(arguments.out / "intervals.png", dpi=125, metadata={"Software": None})
    page.figure(headline, caption="The intervals of finite markets, beside those of the SDE.")
    full = dataclasses.replace(limit, name="the whole model")
    overlaid, composed = [limit, sampled, *agents, *data], [*compositions, flat, full, *data]
    for drawing in figures.draw(overlaid, composed, limit):
        page.heading(f"Figure {drawing.number}")
        page.figure(*drawing.panels, caption=drawing.caption)
        for letter, ax in zip(string.ascii_lowercase, drawing.panels, strict=False):
            ax.figure.savefig(arguments.out / f"figure_{drawing.number}{letter}.pdf")
    everything = [limit, sampled, *agents, flat, *compositions, *data]
    for table in (
        *(claims.intervals(everything, window) for window in claims.UNITS),
        claims.ranges([limit, flat]),
        claims.collapse(limit, flat),
        claims.memory(),
        claims.exponents([limit, sampled, *agents, *data]),
        claims.of_x(),
        *universality.tables(arguments.prices and arguments.prices.expanduser()),
        *needs.tables(),
    ):
        _print(table)
        page.heading(table.title)
        folded = "Show the table" if len(table.rows) > 30 else ""
        with page.folded(folded) if folded else contextlib.nullcontext():
            page.table(table.header, table.rows, caption=table.caption)
    if accounts:
        page.heading("The prices")
        page.bullets(accounts)
    runs = (
        f"{RUNS} runs of {CENTURY:,} days, and up to {max(RECORDED.values())} for the first figure"
    )
    page.provenance({"model": MARKET, "seed": seeds.to_text(arguments.seed), "simulated": runs})
    print(f"\nWrote {page.write(arguments.out / 'index.html')}")


if __name__ == "__main__":
    main()
