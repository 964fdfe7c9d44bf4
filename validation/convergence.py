"""Agents approach the full limit as N grows, and that approaches the paper's system as H grows."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes

import herdabm as hb
from herdabm import theory

from ._check import Check, figure, mean_agrees, mean_and_error, save, within
from ._exact import UNIT, replicas

# Multiples of 11 put x = 10 on the lattice, so that the tail is read at one phase of its sawtooth.
SIZES = 11 * 2 ** np.arange(13)
SPEEDS = 4.0 ** np.arange(9)
IN_N = ("mean_n_f", "var_n_f", "var_mood", "mood_correlation_time", "tail_x10", "mean_x")


def order(sizes: np.ndarray, errors: np.ndarray) -> float:
    """The power of the size at which the last three errors fall."""
    return -np.polyfit(np.log(sizes[-3:]), np.log(np.abs(errors[-3:])), 1)[0]


def curve(ax: Axes, label: str, sizes: np.ndarray, values: list[float], limit: float) -> float:
    errors = np.array(values) / limit - 1
    ax.loglog(sizes, np.abs(errors), linewidth=1, label=label)
    return order(sizes, errors)


def stationary(
    name: str, simulator: Callable[..., hb.Trajectory], duration: float
) -> dict[str, np.ndarray]:
    """Time averages of independent runs. The first fiftieth lets the mood settle."""

    def task(rng: np.random.Generator) -> tuple[float, float]:
        run = simulator(duration=duration, dt=duration / 10_000, rng=rng)
        return run.n_f[200:].mean(), np.mean(run.mood[200:] ** 2)

    return dict(zip(("mean_n_f", "var_mood"), replicas(name, 40, task).T, strict=True))


def point(ax: Axes, size: float, values: np.ndarray, limit: float) -> None:
    mean, error = mean_and_error(values / limit - 1)
    ax.errorbar(size, abs(mean), 2 * error, fmt="ko", markersize=3, linewidth=1)


def checks() -> Iterator[Check]:
    market = hb.Market()
    drawing = figure("Agents against the full limit", "The full limit against the paper's")
    by_n, by_h = drawing.axes
    for name in IN_N:
        values = [theory.statistic(market, name, n_agents=n) for n in SIZES]
        measured = curve(
            by_n, name, SIZES, values, theory.statistic(market, name, n_agents=math.inf)
        )
        yield within(f"exact error of {name}: order in N", 1, measured, 0.02)
    # Below order 1 the edges decide: the mass with no chartists, or the tail that x <= 2N cuts off.
    # The first is eps_fc, once N is far above H. The second is eps_cf + alpha - 2.
    # The usual 1 / N term is still there, and fades against these only as N^-1/2: hence a larger N.
    far = 64 * SIZES[-3:]
    for name, words, model in (
        ("var_mood", "eps_fc = 0.5, H = 1", hb.Market(eps_fc=0.5, H=1)),
        ("var_x", "eps_cf = 1.1, alpha = 1.4", hb.Market(alpha=1.4)),
    ):
        values = np.array([theory.statistic(model, name, n_agents=n) for n in far])
        measured = order(far, values - theory.statistic(model, name, n_agents=math.inf))
        yield within(f"exact error of {name}, {words}: order in N", 0.5, measured, 0.02)

    for n_agents in (3, 11, 44):
        simulator = functools.partial(
            hb.simulate, hb.Market(h=UNIT), n_agents=n_agents, method="lineage"
        )
        for name, values in stationary(f"N = {n_agents}", simulator, 300).items():
            exact = theory.statistic(market, name, n_agents=n_agents)
            yield mean_agrees(f"simulated {name} at N = {n_agents}", exact, values)
            point(by_n, n_agents, values, theory.statistic(market, name, n_agents=math.inf))

    for name in ("var_mood", "mood_correlation_time"):
        models = [hb.Market(H=speed) for speed in SPEEDS]
        ratios = [
            theory.statistic(model, name, n_agents=math.inf)
            / theory.statistic(model, name, n_agents=math.inf, limit="adiabatic")
            for model in models
        ]
        measured = curve(by_h, name, SPEEDS, ratios, 1)
        yield within(f"exact error of {name}: order in H", 1, measured, 0.02)
    for speed in (1, 4, 16):
        model = hb.Market(H=speed, h=UNIT)
        simulator = functools.partial(hb.simulate_sde, model, limit="full")
        values = stationary(f"H = {speed}", simulator, 40)["var_mood"]
        exact = theory.statistic(model, "var_mood", n_agents=math.inf)
        yield mean_agrees(f"simulated var_mood of the full limit at H = {speed}", exact, values)
        point(
            by_h,
            speed,
            values,
            theory.statistic(model, "var_mood", n_agents=math.inf, limit="adiabatic"),
        )

    by_n.set(xlabel="N; points are simulated", ylabel="relative error")
    by_h.set(xlabel="H; points are simulated")
    save(drawing, "convergence")
