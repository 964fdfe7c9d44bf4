"""Individual agents, against SPoNet and against a plain Mesa model, for the same simulated time.

SPoNet gets its neighbour lists and its compilation for free, while our time includes reading the
sparse matrix. Every Mesa model is built before the clock starts.
"""

from collections.abc import Callable, Iterator
from typing import Any

import networkx as nx
import numpy as np
import sponet
from scipy import sparse

import herdabm as hb
from herdabm.mesa_model import HerdingModel
from validation._plain_mesa import PlainMarket

from .measure import agreement, print_table, timed

SIZE, SIGMA, DURATION, SAMPLES, REPEATS = 10_000, 0.01, 100, 100, 5
MESA_SIZE, MESA_TICKS, MESA_REPEATS = 1000, 390, 12


def against_sponet(name: str, graph: nx.Graph) -> Iterator[list[str]]:
    matrix, model = nx.to_scipy_sparse_array(graph), hb.Kirman([[0, SIGMA], [SIGMA, 0]], 1)
    # alpha=0 stops SPoNet from dividing the herding rate by the degree.
    peer = sponet.CNVM(sponet.CNVMParameters(2, network=graph, r=1.0, r_tilde=SIGMA, alpha=0))
    start = (np.arange(SIZE) < SIZE // 2).astype(np.uint8)
    switches = []

    def ours(duration: float, seed: int) -> Any:
        run = hb.simulate_agents(
            model,
            graph=matrix,
            initial_states=start,
            duration=duration,
            dt=duration / SAMPLES,
            rng=seed,
            progress=False,
        )
        switches.append(run.n_events)
        return run.final_states

    def theirs(duration: float, seed: int) -> Any:
        rng = np.random.Generator(np.random.SFC64(seed))
        return peer.simulate(duration, start, SAMPLES + 1, rng)[1][-1]

    # Each agent's mean state obeys a linear equation: herding diffuses it, and noise pulls it to
    # 1/2. So the share of the first half who keep their state tests both rates.
    drift = matrix - sparse.diags_array(matrix.sum(axis=1) + 2 * SIGMA)
    times = (0.1, 1.0)
    exact = [
        0.5 + sparse.linalg.expm_multiply(drift * t, start - 0.5)[start > 0].mean() for t in times
    ]
    simulators = {"herdabm": ours, "SPoNet": theirs}
    verdicts = {
        who: agreement(
            [[simulate(t, seed)[start > 0].mean() for t in times] for seed in range(30)], exact
        )
        for who, simulate in simulators.items()
    }
    switches.clear()
    seconds = np.median(
        [[timed(f, DURATION, seed)[1] for f in simulators.values()] for seed in range(REPEATS)],
        axis=0,
    )
    for who, spent in zip(simulators, seconds, strict=True):
        cost = 1e9 * spent / np.mean(switches)
        yield [name, who, f"{cost:.3g}", f"{spent / seconds[0]:.2f}", verdicts[who]]


def against_plain_mesa() -> Iterator[list[str]]:
    market, graph = hb.Market(), nx.random_regular_graph(10, MESA_SIZE, seed=1)
    start, ones = [0, 1, 0, 2] * (MESA_SIZE // 4), [1.0] * MESA_SIZE
    options = {"graph": nx.to_scipy_sparse_array(graph), "initial_states": start}
    tick = 1 / market.ticks_per_day

    def stepped(model: Any) -> float:
        return sum(timed(model.step)[1] for _ in range(MESA_TICKS))

    def kernel(seed: int) -> tuple[float, int]:
        run, spent = timed(
            hb.simulate_agents, market, duration=MESA_TICKS * tick, rng=seed, **options
        )
        return spent, run.n_events

    def herding(seed: int) -> tuple[float, int]:
        model = HerdingModel(rng=seed, **options)
        return stepped(model), model.trajectory.n_events

    def plain(seed: int) -> tuple[float, int]:
        model = PlainMarket(market, graph, start, ones, ones, tick, seed)
        return stepped(model), sum(model.agents.get("switches"))

    simulators: dict[str, Callable[[int], tuple[float, int]]] = {
        "simulate_agents": kernel,
        "HerdingModel": herding,
        "plain Mesa": plain,
    }
    # Axes: replica, simulator, then seconds and switches.
    results = np.array([[f(seed) for f in simulators.values()] for seed in range(MESA_REPEATS)])
    seconds, switches = np.median(results[..., 0], axis=0), results[..., 1]
    for index, who in enumerate(simulators):
        yield [
            who,
            f"{1e6 * seconds[index] / MESA_TICKS:.3g}",
            f"{seconds[-1] / seconds[index]:.1f}",
            agreement(switches[:, index] - switches[:, -1], 0) if index < 2 else "the reference",
        ]


def main() -> None:
    graphs = {
        "10-regular": nx.random_regular_graph(10, SIZE, seed=1),
        "scale-free": nx.barabasi_albert_graph(SIZE, 5, seed=1),
    }
    print_table(
        f"Two states on {SIZE:,} nodes, sigma = {SIGMA}, h = 1, median of {REPEATS} runs",
        ["graph", "simulator", "ns per switch", "over ours", "statistics"],
        (row for name, graph in graphs.items() for row in against_sponet(name, graph)),
    )
    print_table(
        f"The market on a 10-regular graph of {MESA_SIZE:,} nodes, median of {MESA_REPEATS} days",
        ["simulator", "microseconds per tick", "speed over plain Mesa", "number of switches"],
        against_plain_mesa(),
    )
