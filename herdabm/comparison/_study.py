"""What a comparison simulates: everything that a replica depends on, checked."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .._core import checks, driver
from ..models import Dynamics, Model, checked_model, dynamics_of, ticks_per_day
from ..theory import LIMITS

SDE = math.inf  # stands for the limit wherever a number of agents is expected

_MAX_SIZES = 64
_MARKET_DAYS = 1000.0
_KIRMAN_RELAXATIONS = 40
_KIRMAN_STEPS = 4000
_BYTES_PER_VALUE = 32  # a stored value, and the series that are derived from it at one time


@dataclass(frozen=True)
class Study:
    """The arguments of `compare` on which each replica depends."""

    model: Model
    n_agents: tuple[int, ...]
    duration: float
    limit: str
    seed: int

    @property
    def levels(self) -> tuple[float, ...]:
        """Every N, and then the limit."""
        return (*self.n_agents, SDE)

    @property
    def dynamics(self) -> Dynamics:
        """How the model's agents switch."""
        return dynamics_of(self.model)

    @property
    def has_returns(self) -> bool:
        """Whether the model has returns, and so counts its time in days."""
        return ticks_per_day(self.model) is not None

    @property
    def dt(self) -> float:
        """Time between samples."""
        ticks = ticks_per_day(self.model)
        return 1 / ticks if ticks else self.duration / _KIRMAN_STEPS

    @property
    def burn_in(self) -> float:
        """Time that is simulated and thrown away before each replica."""
        chartists, activity = self.dynamics.chartists, self.dynamics.activity
        if not (chartists and activity):
            relaxation = relaxation_time(self.model)
            if relaxation == math.inf:
                return 0.0
            return self.dt * math.ceil(min(10 * relaxation, self.duration) / self.dt)
        # n_f starts from its exact law, and so does the mood in this case. In any other, the mood
        # needs a few relaxation times of its variance.
        if 2 * chartists.eps_cc == chartists.eps_fc:
            return 0.0
        return min(5 / (1 + 2 * sum(chartists.mood_rates())) / activity.day, 1e300)


def checked(
    model: Any, n_agents: Any, duration: Any, limit: Any, seed: int, *, simulated: bool = True
) -> Study:
    """Refuse now whatever a replica would refuse later."""
    model = checked_model(model)
    dynamics_of(model).require_limit()
    if duration is None:
        duration = _MARKET_DAYS if ticks_per_day(model) else _kirman_duration(model)
    study = Study(
        model,
        _sizes(n_agents),
        checks.real("duration", duration, positive=True),
        checks.choice("limit", limit, LIMITS),
        seed,
    )
    if study.dt < 1e-300 or (steps := driver.count_steps(study.duration, study.dt)) < 2:
        raise ValueError(f"duration must span at least two samples, got {study.duration!r}")
    for level in study.levels:
        dynamics_of(model).check_rates(level, study.dt)
    if not simulated:
        return study
    checks.memory(
        steps * len(model.states) * _BYTES_PER_VALUE,
        f"a replica of {steps:,} samples",
        "lower duration, and raise replicas instead",
    )
    return study


def relaxation_time(model: Model) -> float:
    """The time in which the mean fractions forget their start; inf if they never do.

    With symmetric h, herding cancels out of the mean. Higher moments relax faster.
    """
    linear = dynamics_of(model).linear
    assert linear is not None
    fastest = float(linear.sigma.max())
    if not fastest:
        return math.inf
    rates = linear.sigma / fastest
    gap = float(np.sort(-np.linalg.eigvals(rates - np.diag(rates.sum(axis=1))).real)[1])
    # Rounding must not change the study from one machine to the next.
    return float(f"{1 / gap / fastest:.3g}") if gap > 1e-12 else math.inf


def _kirman_duration(model: Model) -> float:
    fastest = float(np.max(dynamics_of(model).linear or 0)) or 1.0
    relaxation = relaxation_time(model)
    # The second bound keeps a model with one very slow rate from running for ever.
    longest = (1e4 if relaxation < math.inf else 10) / fastest
    return float(f"{min(_KIRMAN_RELAXATIONS * relaxation, longest, 1e300):.3g}")


def _sizes(n_agents: Any) -> tuple[int, ...]:
    if isinstance(n_agents, numbers.Real):
        n_agents = [n_agents]
    if isinstance(n_agents, str | bytes) or not isinstance(n_agents, Iterable):
        raise TypeError(f"n_agents must be one or more whole numbers, got {checks.show(n_agents)}")
    sizes = [checks.n_agents(n) for n in islice(n_agents, _MAX_SIZES + 1)]
    if not 1 <= len(sizes) <= _MAX_SIZES:
        raise ValueError(
            f"n_agents must hold from 1 to {_MAX_SIZES} numbers, got {checks.show(n_agents)}"
        )
    return tuple(sorted(set(sizes)))
