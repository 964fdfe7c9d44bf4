"""Cost per event of Kirman models beside Numba and rebop, and of a row of the lineage sampler.

Each time is divided by the events that its own path implies. The contenders take turns.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

import herdabm as hb

from . import packages, textbook
from .measure import agreement, portable, print_table, timed

ROUNDS, ROWS = 5, 200
_UNEVEN = np.random.default_rng(0).uniform(0.5, 1.5, (64, 64))
TWO = hb.Kirman(np.ones((2, 2)), 1)
# name: model, agents
CASES = {
    "2 states": (TWO, 1000),
    "2 states, an unequal h": (hb.Kirman(np.ones((2, 2)), [[0, 1], [1.002, 0]]), 1000),
    "64 states, one h": (hb.Kirman(np.full((64, 64), 0.1), 1), 10_000),
    "64 states, a matrix h": (hb.Kirman(_UNEVEN / 10, (_UNEVEN + _UNEVEN.T) / 2), 10_000),
}


def ours(model: hb.Kirman, dt: float) -> packages.Simulator:
    def run(start: NDArray, rows: int, seed: int) -> NDArray:
        options = {"initial": start, "method": "gillespie", "rng": seed, "progress": False}
        return hb.simulate(model, n_agents=start.sum(), duration=rows * dt, dt=dt, **options).counts

    return run


def with_numba(model: hb.Kirman, dt: float) -> packages.Simulator:
    loop = textbook.two_states if len(model.states) == 2 else textbook.many_states

    def run(start: NDArray, rows: int, seed: int) -> NDArray:
        rng = np.random.Generator(np.random.SFC64(seed))
        return loop(model.sigma * dt, model.h * dt, start, rows, rng)

    return run


# name: how to build it, and the events of a run with 2 states and with 64: some tenths of a second
CONTENDERS = {
    "herdabm": (ours, 3e7, 1e6),
    "herdabm, portable": (lambda model, dt: portable(ours(model, dt)), 3e7, 1e6),
    "Numba textbook loop": (with_numba, 5e6, 5e5),
    "rebop": (packages.kirman_with_rebop, 3e6, 1e4),
}


def total_rates(model: hb.Kirman, counts: NDArray) -> NDArray:
    return (counts * (model.sigma.sum(axis=1) + counts @ model.h.T)).sum(axis=-1)


def check(build: Callable[..., packages.Simulator], model: hb.Kirman) -> str:
    """The first state's share and its square after a while, against the master equation."""
    size = min(len(model.states), 5)
    small, start = hb.Kirman(model.sigma[:size, :size], model.h[:size, :size]), [0] * size
    start[:2] = 4, 2
    rates, states = hb.theory.generator(small, n_agents=6)
    law = linalg.expm(rates.toarray() * 0.3)[states.tolist().index(start)]
    run = build(small, 0.3)
    ends = np.array([run(np.array(start), 1, seed)[1, 0] for seed in range(500)])
    return agreement(ends[:, None] ** [1, 2], law @ states[:, :1] ** [1, 2])


def events() -> None:
    table = []
    for case, (model, n_agents) in CASES.items():
        start = hb.simulate(model, n_agents=n_agents, duration=0).counts[0].copy()
        runs, costs = {}, {name: [] for name in CONTENDERS}
        for name, (build, *lengths) in CONTENDERS.items():
            dt = lengths[len(model.states) > 2] / ROWS / total_rates(model, start)
            runs[name] = build(model, dt), dt, check(build, model)
        for seed in range(ROUNDS):
            for name, (run, dt, _) in runs.items():
                counts, seconds = timed(run, start, ROWS, seed)
                # Taking off a run of one row takes off the set-up.
                seconds -= timed(run, start, 1, seed)[1]
                costs[name].append(1e9 * seconds / (dt * total_rates(model, counts[1:-1]).sum()))
        cost = {name: np.median(values) for name, values in costs.items()}
        table += [
            [
                case,
                f"{n_agents:,}",
                name,
                f"{ns:,.1f}",
                f"{ns / cost['herdabm']:.1f}",
                runs[name][2],
            ]
            for name, ns in cost.items()
        ]
    print_table(
        f"Kirman models by Gillespie's method, median of {ROUNDS} runs",
        ["model", "N", "simulator", "ns per event", "over ours", "statistics"],
        table,
    )


def rows() -> None:
    table = []
    for n_agents in 10**3, 10**6, 10**9:
        options = {"n_agents": n_agents, "dt": 0.001, "method": "lineage", "progress": False}
        _, set_up = timed(hb.simulate, TWO, duration=0, **options)
        seconds = [
            timed(hb.simulate, TWO, duration=100, rng=s, **options)[1] for s in range(ROUNDS)
        ]
        table.append([f"{n_agents:,}", f"{1e3 * set_up:.0f}", f"{1e4 * np.median(seconds):.0f}"])
    print_table(
        "Two states by the lineage sampler, at h dt = 0.001",
        ["N", "ms of set-up", "ns per row"],
        table,
    )


def main() -> None:
    events()
    rows()
