"""Cost per tick of the SDE, against Euler-Maruyama in Numba.

Rare bursts make up much of either cost, so both are averaged over many stationary runs.
"""

import math

import numpy as np

import herdabm as hb
from herdabm import theory

from . import textbook
from .measure import agreement, print_table, timed

RUNS, DAYS = 200, 1000
STATISTICS = ("mean_n_f", "var_mood", "tail_x5")


def main() -> None:
    market, ticks = hb.Market(), DAYS * 390
    textbook.euler(0.5, 0.0, 1, np.random.Generator(np.random.SFC64(0)))
    seconds = {"herdabm": 0.0, "Numba Euler, kappa = 0.1": 0.0}
    values: dict[str, list[list[float]]] = {name: [] for name in seconds}
    for seed in range(RUNS):
        run, ours = timed(hb.simulate_sde, market, duration=DAYS, rng=seed, progress=False)
        rng = np.random.Generator(np.random.SFC64(seed))
        path, theirs = timed(textbook.euler, run.n_f[0], run.mood[0], ticks, rng)
        for name, spent, (n_f, mood) in zip(
            seconds, (ours, theirs), ((run.n_f, run.mood), path.T), strict=True
        ):
            seconds[name] += spent
            values[name].append([n_f.mean(), np.mean(mood**2), np.mean(n_f < 1 / 6)])
    exact = [
        theory.statistic(market, name, n_agents=math.inf, limit="adiabatic") for name in STATISTICS
    ]
    print_table(
        f"The paper's SDE, mean of {RUNS} stationary runs of {DAYS:,} days",
        ["integrator", "ns per tick", "over ours", "statistics"],
        (
            [
                name,
                f"{1e9 * spent / (RUNS * ticks):.3g}",
                f"{spent / seconds['herdabm']:.2f}",
                agreement(values[name], exact),
            ]
            for name, spent in seconds.items()
        ),
    )
