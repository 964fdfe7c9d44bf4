"""Cost per event of the exact simulators, at the paper's parameters with a sample every tick.

Paths differ a hundredfold in their number of events, so each time is divided by the events that
its own path implies: the total rate, summed over the samples. The contenders take turns.
"""

import functools

import numpy as np
from numpy.typing import NDArray

import herdabm as hb
from herdabm import theory

from . import packages, textbook
from .measure import agreement, portable, print_table, timed
from .packages import Simulator, with_gillespy2

ROUNDS = 7
MARKET, NO_FEEDBACK = hb.Market(), hb.Market(a_tau=0)


def ours(method: str, market: hb.Market, n_agents: int) -> Simulator:
    def run(start: NDArray, ticks: int, seed: int) -> NDArray:
        options = {"initial": start, "method": method, "rng": seed, "progress": False}
        duration = ticks / market.ticks_per_day
        return hb.simulate(market, n_agents=n_agents, duration=duration, **options).counts

    return run


def with_numba(market: hb.Market, n_agents: int) -> Simulator:
    def run(start: NDArray, ticks: int, seed: int) -> NDArray:
        return textbook.gillespie(start, ticks, np.random.Generator(np.random.SFC64(seed)))

    return run


GILLESPIE, LINEAGE = functools.partial(ours, "gillespie"), functools.partial(ours, "lineage")
# name: how to build it, model, agents, ticks. Each run takes some tenths of a second.
CONTENDERS = {
    "herdabm Gillespie": (GILLESPIE, MARKET, 10_000, 2000),
    "herdabm Gillespie, fewer agents": (GILLESPIE, MARKET, 1000, 200_000),
    "herdabm Gillespie, portable": (lambda *case: portable(GILLESPIE(*case)), MARKET, 10_000, 2000),
    "herdabm lineage": (LINEAGE, MARKET, 100_000, 4000),
    "Numba textbook loop": (with_numba, MARKET, 10_000, 800),
    "rebop": (packages.with_rebop, MARKET, 1000, 8000),
    "GillesPy2, as shipped": (functools.partial(with_gillespy2, flags=""), MARKET, 1000, 8000),
    "GillesPy2, rebuilt with -O3": (with_gillespy2, MARKET, 1000, 16_000),
    "libRoadRunner": (packages.with_roadrunner, MARKET, 1000, 8000),
    "rebop, no feedback": (packages.with_rebop_mass_action, NO_FEEDBACK, 1000, 80_000),
}


def implied_events(market: hb.Market, counts: NDArray) -> float:
    f, o, p = counts[:-1].T.astype(float)
    rate = market.H * (2 * o * p + market.eps_cc * (o + p))
    rate += (o + p) * (market.eps_cf + f) + f * (market.eps_fc + o + p)
    rate *= (1 + market.a_tau * (o + p) / np.maximum(f, market.min_fundamentalists)) ** market.alpha
    return float(rate.sum() * 86_400 * market.h / market.ticks_per_day)


def check(run: Simulator, market: hb.Market, n_agents: int) -> str:
    """Two statistics of stationary replicas, against the master equation."""
    values = []
    for seed in range(60):
        start = hb.simulate(market, n_agents=n_agents, duration=0, rng=seed).counts[0].copy()
        f, o, p = run(start, 40_000, seed).T
        values.append([f.mean() / n_agents, np.mean(((o - p) / np.maximum(o + p, 1)) ** 2)])
    return agreement(
        values, [theory.statistic(market, s, n_agents=n_agents) for s in ("mean_n_f", "var_mood")]
    )


def main() -> None:
    runs, verdicts = {}, {}
    for name, (build, market, n_agents, _) in CONTENDERS.items():
        verdicts[name] = check(build(market, 20), market, 20)
        runs[name] = build(market, n_agents)
    costs: dict[str, list[float]] = {name: [] for name in CONTENDERS}
    for seed in range(ROUNDS):
        for name, (_, market, n_agents, ticks) in CONTENDERS.items():
            start = np.array([n_agents // 2, n_agents // 4, n_agents // 4])
            counts, seconds = timed(runs[name], start, ticks, seed)
            costs[name].append(1e9 * seconds / implied_events(market, counts))
    cost = {name: np.median(values) for name, values in costs.items()}
    print_table(
        f"Cost per event from n_f = 1/2, median of {ROUNDS} runs",
        ["simulator", "N", "ns per event", "over our Gillespie", "over our lineage", "statistics"],
        (
            [
                name,
                f"{CONTENDERS[name][2]:,}",
                f"{cost[name]:.3g}",
                f"{cost[name] / cost['herdabm Gillespie']:.3g}",
                f"{cost[name] / cost['herdabm lineage']:,.0f}",
                verdicts[name],
            ]
            for name in CONTENDERS
        ),
    )
