"""The exact variance of a share on a graph, beside a simulation with a standard error of 0.1%.

That simulation is too long to run. Its time is the measured cost of a unit of time, times the
duration that a Gaussian process with the exact autocorrelation would need. Times are CPU times.
"""

import resource
import sys
import time
from typing import Any

import networkx as nx
import numpy as np

import herdabm as hb

from .intervals import _duration
from .measure import print_table

MODEL = hb.Kirman([[0, 0.01], [0.01, 0]], 1)
LAGS, SIMULATED = np.linspace(0, 500, 101), 200
HEADER = "graph", "N", "exact, s", "peak GB", "variance", "simulation", "ratio"


def _agents(kind: str, n: int) -> dict[str, Any]:
    """Keywords for a mean degree of 8."""
    if kind == "directed":
        return {"graph": nx.fast_gnp_random_graph(n, 8 / n, seed=1, directed=True)}
    if kind == "random":
        return {"graph": nx.fast_gnp_random_graph(n, 8 / n, seed=1)}
    if kind == "lattice":
        side = round(n**0.5)
        return {"graph": nx.strong_product(nx.cycle_graph(side), nx.cycle_graph(side))}
    if kind == "none, unequal":
        weights = np.random.default_rng(1).lognormal(size=(2, n))
        return {"n_agents": n, "independence": weights[0], "susceptibility": 8 / n * weights[1]}
    return {"graph": nx.barabasi_albert_graph(n, 4, seed=1)}


def row(kind: str, n: int) -> list[str]:
    """One case. The memory is the most that the process has used so far."""
    agents, start = _agents(kind, n), time.process_time()
    try:
        variance = hb.theory.statistic(MODEL, "var_state_0", **agents)
    except hb.theory.OutOfReachError:
        return [kind, f"{n:,}", f"{time.process_time() - start:.1f}", "", "refused", "", ""]
    exact = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 1e9 if sys.platform == "darwin" else 1e9 / 1024
    needed = 4 * np.trapezoid(hb.theory.autocorrelation(MODEL, LAGS, **agents) ** 2, LAGS) / 1e-3**2
    start = time.process_time()
    hb.simulate_agents(MODEL, duration=SIMULATED, dt=1, rng=1, **agents)
    simulated = (time.process_time() - start) / SIMULATED * needed
    cells = f"{exact:.1f}", f"{peak:.2f}", f"{variance:.8g}", _duration(simulated)
    return [kind, f"{n:,}", *cells, f"{simulated / exact:.0e}"]


SMALL = [(kind, 2500) for kind in ("scale-free", "random", "directed", "lattice")]
SMALL += [("none, unequal", 10**5), ("scale-free", 20_000)]


def main() -> None:
    row("random", 50)  # pays for the imports
    rows = [row(*case) for case in (*SMALL, ("scale-free", 10_000))]
    print_table("The variance of a share: exact, and simulated to 0.1%", HEADER, rows)
