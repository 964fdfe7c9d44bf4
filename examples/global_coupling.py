"""The paper's market, when traders see only their neighbours or differ from each other.

Run ``python examples/global_coupling.py``, which takes about three CPU-minutes, prints three tables
and draws ``global-coupling.png``. docs/networks.md discusses them.
"""

from collections.abc import Callable, Sequence

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

import herdabm as hb

SIMULATED = ["mean_x", "var_mood", "tail_r5", "mean_interval_q2", "after_long_q2"]


def random_graph(degree: int) -> Callable:
    """A ring with every link rewired: it has this mean degree, no hubs, and nobody isolated."""
    return lambda n, rng: nx.watts_strogatz_graph(n, degree, 1, seed=int(rng.integers(2**32)))


def scale_free(degree: int) -> Callable:
    """Preferential attachment, which makes hubs."""
    return lambda n, rng: nx.barabasi_albert_graph(n, degree // 2, seed=int(rng.integers(2**32)))


def divided(graph: nx.Graph) -> dict:
    """Each trader feels as much herding in all as one who sees everyone."""
    return {node: (len(graph) - 1) / degree for node, degree in graph.degree}


def unequal(nodes: range) -> np.ndarray:
    """Half the traders have a quarter of the usual weight, and the mean is 1."""
    return np.resize([0.25, 1.75], len(nodes))


POPULATIONS = {
    "equal, all see all": {"independence": 1},
    "unequal independence": {"independence": unequal},
    "unequal susceptibility": {"susceptibility": unequal},
    "degree 16, divided": {"graph": random_graph(16), "susceptibility": divided},
    "degree 16 with hubs, divided": {"graph": scale_free(16), "susceptibility": divided},
}
MARKETS = {
    **{f"degree {k}": {"graph": random_graph(k)} for k in (16, 50, 80)},
    "degree 4, divided": {"graph": random_graph(4), "susceptibility": divided},
    **{name: agents for name, agents in POPULATIONS.items() if name != "unequal independence"},
}


def variance_error(n_agents: int, draws: int, **agents: object) -> tuple[float, float]:
    """The exact error in the variance of n_f without feedback: its mean over graphs, and s.e."""
    errors = pd.Series(
        hb.compare(hb.Market(a_tau=0), n_agents=n_agents, replicas=0, rng=seed, **agents)
        .table.set_index("statistic")
        .difference["var_n_f"]
        for seed in range(draws if "graph" in agents else 1)
    )
    return errors.mean(), errors.sem() if len(errors) > 1 else 0.0


def against_degree(
    n_agents: int = 400,
    degrees: Sequence[int] = (4, 8, 16, 32, 64, 128, 256, 320, 360),
    draws: int = 3,
) -> pd.DataFrame:
    rows = [
        (name, k, *variance_error(n_agents, draws, graph=random_graph(k), susceptibility=weights))
        for name, weights in (("not divided", None), ("divided by the degree", divided))
        for k in degrees
    ]
    return pd.DataFrame(rows, columns=["agents", "degree", "difference", "error"])


def against_size(
    sizes: Sequence[int] = (20, 40, 80, 100, 200, 400, 800), draws: int = 3
) -> pd.DataFrame:
    rows = [
        (name, n, *variance_error(n, draws, **agents))
        for name, agents in POPULATIONS.items()
        for n in sizes
    ]
    return pd.DataFrame(rows, columns=["agents", "n_agents", "difference", "error"])


def returns(
    markets: dict = MARKETS, n_agents: int = 100, duration: float = 1000, replicas: int = 48
) -> pd.DataFrame:
    """The paper's market with feedback, simulated on a new graph in each replica."""
    options = {"n_agents": n_agents, "duration": duration, "replicas": replicas, "rng": 1}
    tables = {name: hb.compare(hb.Market(), **options, **a).table for name, a in markets.items()}
    table = pd.concat(tables, names=["market"]).reset_index("market")
    table = table[table.statistic.isin(SIMULATED)]
    return table[["market", "statistic", "difference", "low", "high", "verdict"]]


def draw(by_degree: pd.DataFrame, by_size: pd.DataFrame, path: str = "global-coupling.png") -> None:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    for ax, table, across in (left, by_degree, "degree"), (right, by_size, "n_agents"):
        ax.axhspan(-0.05, 0.05, color="0.9")
        for name, part in table.groupby("agents", sort=False):
            ax.errorbar(part[across], part.difference, part.error, marker="o", ms=3, label=name)
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.legend(
            frameon=False, fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2
        )
    left.set(xlabel="mean degree", ylabel="variance of $n_f$ against the limit")
    right.set(xlabel="number of agents N")
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    tables = against_degree(), against_size(), returns()
    for table in tables:
        print(table.to_string(index=False, float_format="{:+.4f}".format), end="\n\n")
    draw(*tables[:2])
