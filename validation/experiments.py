"""Exit times and changes in mid-run, against the exact law of first passage."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes

import herdabm as hb

from ._check import Check, figure, fits, mean_agrees, save, within
from ._exact import replicas

RUNS, FOREVER = 6000, 1e12
MARKET, KIRMAN = hb.Market(), hb.Kirman([[0, 1], [1, 0]], 1)
VOTER = hb.Kirman(np.zeros((2, 2)), 1)
GILLESPIE = functools.partial(hb.simulate, method="gillespie")
LINEAGE = functools.partial(hb.simulate, method="lineage")
_Simulator = Callable[..., hb.Trajectory]


def passage(
    label: str,
    simulator: _Simulator,
    model: hb.Market | hb.Kirman,
    initial: list[int],
    bounds: tuple[int, int],
    ax: Axes,
    before: hb.Market | hb.Kirman | None = None,
) -> Iterator[Check]:
    """With a model `before`, the passage is the second leg of a run, after a stop and a shock."""
    low, high = bounds
    n_agents, until = sum(initial), {0: bounds}
    law = hb.theory.first_passage(model, n_agents=n_agents, start=initial[0], low=low, high=high)
    shared = {"duration": FOREVER, "initial": initial, "until": until}

    def one(rng: np.random.Generator) -> tuple[float, bool]:
        run, began = (
            simulator(before or model, n_agents=n_agents, dt=law.mean, rng=rng, **shared),
            0,
        )
        if before:
            run, began = hb.resume(run, model=model, **shared), run.stop_time
        return run.stop_time - began, run.stop_counts[0] == high

    times, at_high = replicas(label, RUNS, one).T
    yield mean_agrees(f"{label}: mean time", law.mean, times)
    yield mean_agrees(f"{label}: variance of the time", law.std**2, (times - law.mean) ** 2)
    yield mean_agrees(f"{label}: chance of the high side", law.p_high, at_high)
    edges = law.mean * np.geomspace(0.01, 10, 40)
    survival = law.survival(edges)
    seen = np.bincount(np.searchsorted(edges, times), minlength=edges.size + 1)
    yield fits(f"{label}: law of the time", seen, -np.diff([1, *survival, 0]))
    (line,) = ax.semilogy(edges / law.mean, survival, linewidth=1)
    left = 1 - seen.cumsum()[:-1] / RUNS
    ax.plot(edges / law.mean, left, ".", color=line.get_color(), label=label)
    ax.set(xlabel="time over its mean; lines are exact", xlim=(0, 8), ylim=(1e-4, 1.2))


def checks() -> Iterator[Check]:
    drawing = figure("Chance of no stop yet", "The same after a change")
    first, second = drawing.axes
    slow_mood = dataclasses.replace(MARKET, H=10)
    for label, *case in (
        ("Kirman, N = 100", GILLESPIE, KIRMAN, [23, 77], (3, 63)),
        ("voter, N = 200", GILLESPIE, VOTER, [60, 140], (0, 200)),
        ("voter agents, N = 50", hb.simulate_agents, VOTER, [15, 35], (0, 50)),
        ("market, Gillespie, N = 30", GILLESPIE, MARKET, [6, 12, 12], (0, 12)),
        ("market, lineage, N = 300", LINEAGE, MARKET, [60, 120, 120], (10, 120)),
    ):
        yield from passage(label, *case, first)
    changed, start = dataclasses.replace(slow_mood, eps_cf=4, h=1e-8), [6, 12, 12]
    for label, simulator, model, initial, before in (
        ("Kirman, changed", GILLESPIE, KIRMAN, [6, 24], VOTER),
        ("market, Gillespie, changed", GILLESPIE, changed, start, slow_mood),
        ("market, lineage, changed", LINEAGE, changed, start, slow_mood),
        ("market agents, changed", hb.simulate_agents, changed, start, slow_mood),
    ):
        yield from passage(label, simulator, model, initial, (2, 12), second, before)
    save(drawing, "experiments")

    for name, model in ("Kirman", KIRMAN), ("market", MARKET):
        values = []
        for size in (5000, 10_000, 20_000, math.inf):
            start, low, high = np.array([23, 3, 63]) * (size // 100 if size < math.inf else 0.01)
            law = hb.theory.first_passage(model, n_agents=size, start=start, low=low, high=high)
            time = 0.3 if model is KIRMAN else 300
            values.append([law.mean, law.std, law.p_high, law.survival(time), law.density(time)])
        # The error of N agents is a series in 1 / N.
        extrapolated = np.array([1, -6, 8]) / 3 @ values[:3]
        error = float(np.abs(extrapolated / values[3] - 1).max())
        yield within(f"{name}: largest gap between the limit and extrapolated N", 0, error, 1e-6)
