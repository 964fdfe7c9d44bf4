"""Does herding survive as the population grows? It depends on whom each agent sees.

Run ``python examples/variance_on_graphs.py``, which takes under a minute, prints a table and draws
``variance_on_graphs.png``.
"""

import functools

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import herdabm as hb

SIGMA = 0.5
MODEL = hb.Kirman([[0, SIGMA], [SIGMA, 0]], 1)
GRAPHS = {
    "complete": lambda size, rng: None,
    "random regular": lambda size, rng: nx.random_regular_graph(10, size, seed=rng),
    "scale-free": lambda size, rng: nx.barabasi_albert_graph(size, 5, seed=rng),
}
SETTLING = 5 / SIGMA  # the fraction forgets its start at the rate 2 * SIGMA, on any graph


def variance(kind: str, size: int, duration: float, rng: np.random.Generator) -> float:
    """Time average of the squared distance of a fraction from its mean of 1/2, on a new graph."""
    graph = GRAPHS[kind](size, int(rng.integers(2**32)))
    run = hb.simulate_agents(
        MODEL, n_agents=size, graph=graph, duration=SETTLING + duration, dt=0.25, rng=rng
    )
    return float(np.mean((run.fractions[run.time >= SETTLING, 0] - 0.5) ** 2))


def main(
    sizes: tuple[int, ...] = (16, 32, 64, 128, 256, 512), duration: float = 200, replicas: int = 8
) -> pd.DataFrame:
    rows, rng = [], np.random.default_rng(1)
    for kind in GRAPHS:
        for size in sizes:
            task = functools.partial(variance, kind, size, duration)
            values = pd.Series(hb.ensemble(task, replicas=replicas, rng=rng))
            rows.append((kind, size, values.mean(), values.sem()))
    table = pd.DataFrame(rows, columns=["graph", "n_agents", "variance", "error"])
    print(table.to_string(index=False, float_format="{:.5f}".format))

    ax = Figure(figsize=(6, 4), layout="constrained").add_subplot()
    for kind, part in table.groupby("graph"):
        ax.errorbar(part.n_agents, part.variance, part.error, marker="o", markersize=4, label=kind)
    ax.plot(sizes, 1 / (4 * np.array(sizes)), ":", color="grey", label="no herding: 1 / (4N)")
    ax.set(xscale="log", yscale="log", xlabel="agents, N", ylabel="variance of the fraction")
    ax.set_xticks(sizes, map(str, sizes))
    ax.set_xticks([], minor=True)
    ax.legend(frameon=False)
    ax.figure.savefig("variance_on_graphs.png", dpi=130)
    return table


if __name__ == "__main__":
    main()
