"""The SDE of a RateModel, against Euler-Maruyama in Numba at the same bias.

Euler's bias is proportional to its step. It is measured at a coarse step, and the step is then cut
until that bias equals ours, or twice our standard error if that is larger, and is at most 1%.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import stats

import herdabm as hb
from validation.any_sde import example, langevin_law

from .measure import print_table

RUNS = 20
A, AGENTS = 0.3, 100
EPS_CF, EPS_FC, EPS_CC, H, DAY = 0.1, 3.0, 3.0, 300.0, 0.001


@numba.njit
def euler_voter(step: float, dt: float, rows: int, rng: np.random.Generator) -> NDArray:
    """The nonlinear voter's Langevin equation, mirrored at the edges."""
    out, x, steps = np.empty(rows), 0.5, math.ceil(dt / step)
    step = dt / steps
    for row in range(rows):
        for _ in range(steps):
            up, down = (1 - x) * (A + x * x), x * (A + (1 - x) * (1 - x))
            x += (up - down) * step + math.sqrt((up + down) * (step / AGENTS)) * rng.normal()
            x = 1 - abs(1 - abs(x))
        out[row] = x
    return out


@numba.njit
def euler_market(step: float, dt: float, rows: int, rng: np.random.Generator) -> NDArray:
    """n_f and the mood of the 2015 market, with a step in proportion to tau, and clipping."""
    out, n, mood = np.empty((rows, 2)), 1 / 3, 0.0
    longest = step / (1 + EPS_CF + EPS_FC + H * (1 + 2 * EPS_CC))
    for row in range(rows):
        left = dt * DAY
        while left > 0:
            activity, ratio = 1 + (mood * (1 - n) / n) ** 2 / 2, n / (1 - n)
            time = min(left, longest / activity)
            left, inner = left - time, time * activity
            spread = math.sqrt(2 * (H + ratio) * (1 - mood * mood) * inner)
            mood += spread * rng.normal() - (2 * H * EPS_CC * inner + EPS_FC * ratio * time) * mood
            spread = math.sqrt(2 * n * (1 - n) * inner)
            n += spread * rng.normal() + (1 - n) * EPS_CF * inner - n * EPS_FC * time
            n, mood = min(max(n, 1e-6), 1 - 1e-6), min(max(mood, -1 + 1e-6), 1 - 1e-6)
        out[row, 0], out[row, 1] = n, mood
    return out


def mood_variance() -> Callable[[NDArray], float]:
    """The mood's square over its mean at that n_f. For a large H the law is Beta times tau."""
    mood, log_x = np.geomspace(1e-9, 1, 4000), np.linspace(-5, 14, 400)
    law = mood * (1 - mood**2) ** (EPS_CC - 1) / (1 + (np.exp(log_x)[:, None] * mood) ** 2 / 2)
    means = law @ mood**2 / law.sum(axis=1)

    def ratio(path: NDArray) -> float:
        n, mood = path.T
        return np.mean(mood**2) / np.mean(np.interp(np.log((1 - n) / n), log_x, means))

    return ratio


def measured(simulate: Callable[..., NDArray], statistic: Any, *arguments: Any) -> list[float]:
    """The statistic's bias, its standard error, and the CPU seconds of all the runs."""
    values, seconds = [], 0.0
    for seed in range(RUNS):
        began = time.process_time()
        path = simulate(*arguments, np.random.Generator(np.random.SFC64(seed)))
        seconds += time.process_time() - began
        values.append(statistic(path) - 1)
    return [np.mean(values), stats.sem(values), seconds]


def race(
    name: str, ours: Any, euler: Any, statistic: Any, coarse: float, grids: list[tuple[float, int]]
) -> Iterator[list[str]]:
    """The bias is measured on the first of the `grids`, each a dt and a number of rows."""
    theirs, _, _ = measured(euler, statistic, coarse, *grids[0])
    first = bias, error, _ = measured(ours, statistic, *grids[0])
    step = coarse * min(max(abs(bias), 2 * error), 0.01) / abs(theirs)
    for dt, rows in grids:
        _, _, mine = first if (dt, rows) == grids[0] else measured(ours, statistic, dt, rows)
        _, _, other = measured(euler, statistic, step, dt, rows)
        costs = (f"{1e6 * seconds / (RUNS * rows * dt):.3g}" for seconds in (mine, other))
        yield [name, f"{dt:.3g}", f"{bias:.2%} +- {error:.2%}", f"{step:.2g}", *costs]


def main() -> None:
    voter, market = example("nonlinear_voter").replace(a=A), example("market_2015")
    x, law = langevin_law(lambda x: (1 - x) * (A + x**2), lambda x: x * (A + (1 - x) ** 2), AGENTS)

    def our_voter(dt: float, rows: int, rng: np.random.Generator) -> NDArray:
        options = {"limit": "langevin", "n_agents": AGENTS, "progress": False}
        return hb.simulate_sde(voter, duration=rows * dt, dt=dt, rng=rng, **options).fractions[:, 1]

    def our_market(dt: float, rows: int, rng: np.random.Generator) -> NDArray:
        run = hb.simulate_sde(market, duration=rows * dt, dt=dt, rng=rng, progress=False)
        n, optimists, pessimists = run.fractions.T
        return np.column_stack([n, (optimists - pessimists) / (optimists + pessimists)])

    def variance(path: NDArray) -> float:
        return np.mean((path - 0.5) ** 2) / (law @ (x - 0.5) ** 2)

    voter_grids, market_grids = [(10.0, 60_000), (0.1, 200_000)], [(1.0, 600), (1 / 390, 78_000)]
    print_table(
        "Microseconds for a unit of time: the Langevin equation of 100 voters, and the 2015 market",
        ["model", "dt", "our bias", "Euler's step", "herdabm", "Numba Euler"],
        [
            *race("nonlinear voter", our_voter, euler_voter, variance, 0.5, voter_grids),
            *race("2015 market", our_market, euler_market, mood_variance(), 0.1, market_grids),
        ],
    )
