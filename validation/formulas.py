"""The kernels for formulas, where the master equation is too large or depends on the time."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

import herdabm as hb

from ._check import Check, fits, mean_agrees, same_joint_law
from ._exact import moments_after, replicas


def ends(name: str, model: object, start: list[int], time: float, count: int) -> np.ndarray:
    """The counts of independent runs at that time."""
    options = {"n_agents": sum(start), "initial": start, "duration": time, "dt": time}
    run = functools.partial(hb.simulate, model, **options)
    return replicas(name, count, lambda rng: run(rng=rng).counts[-1])


def independent_agents() -> Iterator[Check]:
    """Agents who ignore each other are binomial, with a chance from one agent's equation."""
    model = hb.RateModel({"a -> b": "2 * sin(7 * t)**8", "b -> a": "3 if 0.4 < t < 0.5 else t"})
    chance = 0.0
    for span in (0, 0.4), (0.4, 0.5), (0.5, 1):

        def change(t: float, b: float, is_pulse: bool = span[0] == 0.4) -> float:
            return 2 * np.sin(7 * t) ** 8 * (1 - b) - (3 if is_pulse else t) * b

        chance = solve_ivp(change, span, [chance], rtol=1e-11, atol=1e-13).y[0, -1]
    for n, count in (3, 20_000), (100, 20_000), (100_000, 3000):
        found = np.bincount(ends(f"driven {n}", model, [n, 0], 1, count)[:, 1], minlength=n + 1)
        yield fits(f"rates in t, {n:,} agents", found, stats.binom.pmf(range(n + 1), n, chance))


def large_populations() -> Iterator[Check]:
    uneven = np.random.default_rng(0).uniform(0.5, 1.5, (12, 12))
    for size, n, time in (2, 10**5, 2e-5), (3, 10**5, 1e-5), (12, 3000, 0.003):
        model = hb.Kirman(100 * uneven[:size, :size], (uneven + uneven.T)[:size, :size] / 2)
        start, weights = [n // size] * size, np.arange(size)
        mean, variance = moments_after(
            model, np.full((1, size), 1 / size), sum(start), time, weights
        )
        found = ends(f"formulas {size}", hb.RateModel.from_model(model), start, time, 2000)
        values = found @ weights / sum(start)
        case = f"{size} states, {sum(start):,} agents"
        yield mean_agrees(f"{case}: mean", mean.item(), values)
        yield mean_agrees(f"{case}: variance", variance.item(), (values - mean.item()) ** 2)


def against_the_tuned_market() -> Check:
    market, start = hb.Market(), [60, 200, 40]
    general = ends("general market", hb.RateModel.from_model(market), start, 0.01, 10_000)
    tuned = ends("tuned market", market, start, 0.01, 10_000)
    return same_joint_law("the market as formulas, 300 agents", tuned[:, :2], general[:, :2])


def checks() -> Iterator[Check]:
    yield from independent_agents()
    yield from large_populations()
    yield against_the_tuned_market()
