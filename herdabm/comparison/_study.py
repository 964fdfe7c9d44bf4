"""What a comparison simulates: everything that a replica depends on, checked."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

from .._core import checks, driver
from .._core.errors import UndefinedError
from .._individuals import Individuals
from ..models import Dynamics, Model, dynamics_of, equations_of, observation_of, ticks_per_day
from ._family import Draws, Family
from ._relaxation import default_duration, relaxation_time

# A level is what a run simulates: N for that many agents, -N for their Langevin equation, or this
# for the limit.
SDE = math.inf
LANGEVIN = "langevin"
LIMITS = ("adiabatic", "full", LANGEVIN)

_MAX_SIZES = 64
_STEPS = 4000  # of a replica without returns
_SAMPLES_PER_DAY = 78
_BYTES_PER_VALUE = 32  # a stored value, and the series that are derived from it at one time


def is_equation(level: float) -> bool:
    """Whether a level is the limit or a Langevin equation, and not agents."""
    return not 0 < level < SDE


def reference(n_agents: float, limit: str) -> float:
    """The level with which that many agents are compared."""
    return -n_agents if limit == LANGEVIN else SDE


def asking(level: float, limit: str) -> dict[str, Any]:
    """The arguments that ask theory for a level."""
    return {"n_agents": abs(level), "limit": "full" if limit == LANGEVIN and level > 0 else limit}


def is_deterministic(model: Model) -> bool:
    """Whether a model's own formulas have a limit without noise."""
    try:
        return not dynamics_of(model).linear and equations_of(model).deterministic
    except ValueError:
        return False


@dataclass(frozen=True)
class Study:
    """The arguments of `compare` on which each replica depends."""

    model: Model
    n_agents: tuple[int, ...]
    duration: float
    limit: str
    seed: int
    # The pickles of earlier releases lack these two.
    family: Family | None = None
    slowest: float | None = None  # the relaxation time, over all N

    @property
    def references(self) -> tuple[float, ...]:
        """The limit, or the Langevin equation of every N."""
        return tuple(dict.fromkeys(reference(n, self.limit) for n in self.n_agents))

    @property
    def levels(self) -> tuple[float, ...]:
        """Every N, and then what they are compared with."""
        return (*self.n_agents, *self.references)

    @property
    def target(self) -> str:
        """A short name for what the agents are compared with."""
        return "Langevin equation" if self.limit == LANGEVIN else "SDE"

    @property
    def dynamics(self) -> Dynamics:
        """How the model's agents switch."""
        return dynamics_of(self.model)

    @property
    def is_plain(self) -> bool:
        """Whether this sets linear herding of equal agents against its limit."""
        return bool(self.dynamics.linear) and self.limit != LANGEVIN and not self.family

    @property
    def has_returns(self) -> bool:
        """Whether the model has returns, and so counts its time in days."""
        return ticks_per_day(self.model) is not None

    @property
    def dt(self) -> float:
        """Time between samples."""
        ticks = ticks_per_day(self.model)
        return 1 / ticks if ticks else self.duration / _STEPS

    @property
    def stride(self) -> int:
        """Samples to one of the populations, which change so slowly that a part tells all."""
        return max((ticks_per_day(self.model) or 1) // _SAMPLES_PER_DAY, 1)

    @property
    def relaxation(self) -> float:
        """The time in which the populations forget their start; inf if they never do."""
        return relaxation_time(self.model, self.n_agents) if self.slowest is None else self.slowest

    def settles(self, time: float) -> bool:
        """Whether a burn-in can outlast this relaxation time. That of a bistable model may not."""
        longest = max(self.duration, default_duration(self.model, time))
        return time < math.inf and (time <= longest or bool(self.dynamics.chartists))

    def burn_in(self, level: float, agents: Individuals | None = None) -> tuple[float, float]:
        """The times that are simulated and thrown away before a replica.

        The first is that of a market's fundamentalists, which do not depend on the mood and so can
        settle with a small H. The second is that of the whole model.
        """
        chartists, activity = self.dynamics.chartists, self.dynamics.activity
        time = self.relaxation if agents is None else relaxation_time(self.model, agents=agents)
        if not (chartists and activity):
            wait = (5 if self.has_returns else 10) * time if time < math.inf else 0.0
            if self.is_plain:
                return 0.0, self.dt * math.ceil(min(wait, self.duration) / self.dt)
            return 0.0, wait if self.settles(time) else min(wait, self.duration)
        mood = min(5 / (1 + 2 * sum(chartists.mood_rates())) / activity.day, 1e300)
        if agents is None and level > 0:
            # n_f starts from its exact law, and so does the mood in this case. In any other, the
            # mood needs a few relaxation times of its variance.
            return 0.0, 0.0 if 2 * chartists.eps_cc == chartists.eps_fc else mood
        whole = 10 * time if time < math.inf else 0.0
        if agents is not None:
            decay = chartists.mood_rates()[1] * activity.day * agents.independence.min()
            mood = min(10 / decay, max(whole, mood)) if decay else max(whole, mood)
        return max(whole - mood, 0.0), float(mood)


def checked_limit(model: Model, limit: Any) -> str:
    """The limit that `model` is compared with, if there is one."""
    dynamics, observation = dynamics_of(model), observation_of(model)
    if dynamics.depends_on_time or (observation and observation.depends_on_time):
        part = "a rate" if dynamics.depends_on_time else "the volatility"
        raise UndefinedError(
            f"compare needs a stationary model, and {part} of this one depends on t. Put a "
            "parameter in place of t, or run simulate and simulate_sde side by side"
        )
    if checks.choice("limit", limit, LIMITS) == LANGEVIN or is_deterministic(model):
        return LANGEVIN
    try:
        dynamics.require_limit()
    except ValueError as error:
        error.add_note("limit='langevin' compares each N with its own Langevin equation instead")
        raise
    return str(limit) if dynamics.linear else "full"


def checked(
    model: Model,
    sizes: tuple[int, ...],
    duration: Any,
    limit: str,
    seed: int,
    family: Family | None,
    draws: Draws,
    *,
    simulated: bool,
) -> Study:
    """Refuse now whatever a replica would refuse later."""
    slowest = relaxation_time(model, sizes)
    own = [relaxation_time(model, agents=draws[0, n]) for n in sizes if family]
    if duration is None:
        duration = default_duration(model, max([slowest, *own]))
    duration = checks.real("duration", duration, positive=True)
    family = family and family._replace(relaxations=tuple(own))
    study = Study(model, sizes, duration, limit, seed, family, slowest)
    if study.dt < 1e-300 or (steps := driver.count_steps(study.duration, study.dt)) < 2:
        raise ValueError(f"duration must span at least two samples, got {study.duration!r}")
    for level in study.levels:
        dynamics_of(model).check_rates(abs(level), study.dt)
    if not simulated:
        return study
    checks.memory(
        steps * len(model.states) * _BYTES_PER_VALUE,
        f"a replica of {steps:,} samples",
        "lower duration, and raise replicas instead",
    )
    return study


def checked_sizes(n_agents: Any) -> tuple[int, ...]:
    """The numbers of agents, in order."""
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
