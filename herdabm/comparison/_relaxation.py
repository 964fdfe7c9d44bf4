"""How slowly a model forgets its start, which sets the burn-in and the default duration."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from .. import theory
from .._individuals import Individuals
from ..models import Kirman, Model, dynamics_of, ticks_per_day

_MARKET_DAYS = 1000.0
_RELAXATIONS = 40
_RELAXATIONS_WITH_RETURNS = 4  # every tick is stored, and more replicas are the better buy
_DAYS = (250, 10_000)
_LONGEST_CHAIN = 100_000
_CONFIGURATIONS = 2000


def relaxation_time(
    model: Model, sizes: Sequence[int] = (), agents: Individuals | None = None
) -> float:
    """The time in which the populations forget their start; inf if they never do."""
    linear = dynamics_of(model).linear
    if agents is not None:
        time = _of_individuals(model, agents)
    elif (market := dynamics_of(model).chartists) and (activity := dynamics_of(model).activity):
        rate = (market.eps_cf + market.eps_fc) * activity.day  # at the least activity
        time = 1 / rate if rate else math.inf
    elif linear and linear.symmetric:
        time = _of_means(linear.sigma)
    else:
        time = _of_counts(model, sizes)
    # Rounding must not change the study from one machine to the next.
    return float(f"{time:.3g}")


def _of_means(sigma: np.ndarray) -> float:
    """With symmetric h, herding cancels out of the mean. Higher moments relax faster."""
    if not (fastest := float(sigma.max())):
        return math.inf
    rates = sigma / fastest
    gap = float(np.sort(-np.linalg.eigvals(rates - np.diag(rates.sum(axis=1))).real)[1])
    return 1 / gap / fastest if gap > 1e-12 else math.inf


def _of_individuals(model: Model, agents: Individuals) -> float:
    """The slowest mode of the agents' means."""
    dynamics = dynamics_of(model)
    if dynamics.linear and not dynamics.chartists:
        # Each mode of sigma spreads over the graph as the one mode of two states does.
        if (alone := relaxation_time(model, [agents.n_agents])) == math.inf:
            return math.inf
        herding = dynamics.linear.h[~np.eye(len(model.states), dtype=bool)].min()
        model = Kirman([[0, 0.5 / alone], [0.5 / alone, 0]], herding)
    try:
        return theory.relaxation_time(model, agents)
    except (theory.UndefinedError, theory.OutOfReachError):
        return math.inf


def _of_counts(model: Model, sizes: Sequence[int]) -> float:
    """The longest correlation time of a state, at each N or at the nearest that is quick."""
    times, others = [], len(model.states) - 1
    few = 1
    while math.comb(few + 1 + others, others) <= _CONFIGURATIONS:
        few += 1
    for state, name in enumerate(model.states[: 1 if others == 1 else None]):
        most = _LONGEST_CHAIN if dynamics_of(model).birth_death(state) else few
        for n in sorted({min(size, most) for size in sizes}):
            with contextlib.suppress(theory.UndefinedError):
                try:
                    times.append(theory.statistic(model, f"correlation_time_{name}", n_agents=n))
                except theory.OutOfReachError:
                    if times:  # it has outgrown a float
                        times.append(1e300)
    return min(max(times, default=math.inf), 1e300) if times else math.inf


def default_duration(model: Model, relaxation: float) -> float:
    """The length of a replica."""
    dynamics = dynamics_of(model)
    if dynamics.chartists:
        return _MARKET_DAYS
    if ticks_per_day(model):
        days = _RELAXATIONS_WITH_RETURNS * relaxation if relaxation < math.inf else _MARKET_DAYS
        return float(f"{np.clip(days, *_DAYS):.2g}")
    if dynamics.linear:
        fastest = float(np.max(dynamics.linear))
    else:  # with one agent in each state, since the rates of many may grow with N
        one, rates = np.ones((1, len(model.states))), [0.0]
        for switch in dynamics.switches():
            with contextlib.suppress(ValueError):
                rates.append(float(dynamics.rate(*switch, one)[0]))
        fastest = max(rates)
    # The second bound keeps a model with one very slow rate from running for ever.
    longest = (1e4 if relaxation < math.inf else 10) / (fastest or 1.0)
    return float(f"{min(_RELAXATIONS * relaxation or longest, longest, 1e300):.3g}")
