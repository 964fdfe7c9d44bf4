"""From far from equilibrium: the mean and variance over time, for agents, SDE and exact law."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

import herdabm as hb

from ._check import Check, figure, mean_agrees, save
from ._exact import moments_after, n_f_moments, replicas

ROWS, CHECKED = 20, (1, 6, 20)
START = np.array([0.1, 0.9, 0.0])
LEAD = (0, 1, -1)


def relax(
    label: str,
    what: str,
    simulator: Callable[..., hb.Trajectory],
    days: np.ndarray,
    exact: np.ndarray,
    axes: list[Axes],
    runs: int,
) -> Iterator[Check]:
    weights = (1, 0, 0) if what == "n_f" else LEAD
    paths = replicas(
        label + what,
        runs,
        lambda rng: simulator(duration=days[-1], dt=days[1], rng=rng).fractions @ weights,
    )
    moments = {"mean": paths, "variance": (paths - exact[0]) ** 2}
    for (moment, values), wanted, ax in zip(moments.items(), exact, axes, strict=True):
        for row in CHECKED:
            claim = f"{label}: {moment} of {what} on day {days[row]:g}"
            yield mean_agrees(claim, wanted[row], values[:, row])
        (line,) = ax.plot(days, wanted, linewidth=1)
        style = {"color": line.get_color(), "markersize": 3, "linewidth": 1, "label": label}
        ax.errorbar(days, values.mean(axis=0), 2 * stats.sem(values), fmt="o", **style)
        ax.set_xlabel("days; lines are exact")


def agents(model: hb.Market, n_agents: int, method: str) -> Callable[..., hb.Trajectory]:
    options = {"n_agents": n_agents, "initial": np.round(START * n_agents)}
    if method == "agents":
        return functools.partial(hb.simulate_agents, model, **options)
    return functools.partial(hb.simulate, model, method=method, **options)


def checks() -> Iterator[Check]:
    market, days = hb.Market(), np.linspace(0, 100, ROWS + 1)
    drawing = figure("Mean of n_f", "Variance of n_f")
    for label, size, simulator, runs in (
        ("Gillespie, N = 10", 10, agents(market, 10, "gillespie"), 4000),
        ("lineage, N = 100", 100, agents(market, 100, "lineage"), 4000),
        ("SDE", math.inf, functools.partial(hb.simulate_sde, market, initial=START), 4000),
    ):
        exact = n_f_moments(market, size, START[0], days)
        yield from relax(label, "n_f", simulator, days, exact, drawing.axes, runs)
    save(drawing, "relaxation_n_f")

    days = np.linspace(0, 0.05, ROWS + 1)
    drawing = figure("Mean of the optimists' lead", "Variance of the lead")
    for method, size in (("agents", 10), ("gillespie", 20), ("lineage", 30)):
        law, states = hb.theory.transient(
            market, days, n_agents=size, initial=np.round(START * size)
        )
        lead = states @ LEAD / size
        exact = np.array([law @ lead, law @ lead**2 - (law @ lead) ** 2])
        simulator = agents(market, size, method)
        yield from relax(
            f"{method}, N = {size}", "lead", simulator, days, exact, drawing.axes, 4000
        )

    # The limit's mood has closed moments only without feedback. This h matches the first pace.
    calm = hb.Market(alpha=0, h=market.h * (1 + market.a_tau * 9) ** 2)
    exact = np.array(moments_after(calm, START[None], math.inf, days, LEAD))
    simulator = functools.partial(hb.simulate_sde, calm, initial=START, limit="full")
    yield from relax("SDE, no feedback", "lead", simulator, days, exact, drawing.axes, 4000)
    save(drawing, "relaxation_lead")
