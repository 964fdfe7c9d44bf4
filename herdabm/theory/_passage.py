"""First-passage times of the first state's count, and of its fraction in the limit."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from .._core import checks
from .._core.errors import OutOfReachError
from .._core.labels import Labelled
from ..models import (
    Activity,
    BirthDeath,
    LinearBirthDeath,
    Model,
    checked_model,
    dynamics_of,
    formulas_of,
)
from . import _grid, _guards, _macroscopic, _scalar_grid, _walk
from ._diffusion import Diffusion, jacobi
from ._escape import Escape, passage
from ._generator import Counts
from ._guards import Floats
from ._walk import Walk

_BYTES_PER_STATE = 400
_INSTANT = 1e-290  # a shorter time counts as 0, where the transform's arguments would overflow


@dataclass(frozen=True)
class FirstPassage:
    """The law of the time until a barrier is first met. `first_passage` makes it.

    Times are in days for a `Market`, and in the unit of the rates for a `Kirman` model.

    Attributes
    ----------
    mean, std : float
        Of the time. Both are infinite if it may be that no barrier is ever met.
    p_high : float
        The probability that `high` is met, and before `low`.
    """

    mean: float
    std: float
    p_high: float
    # The chain, or the chain on a grid of so many cells. Without one the time is always `mean`.
    _walk: Walk | Escape | Callable[[int], Walk] | None = field(
        default=None, repr=False, compare=False
    )

    def survival(self, t: ArrayLike) -> Floats:
        """The probability that no barrier has been met by time `t`.

        Parameters
        ----------
        t : array_like
            Times since the start.

        Returns
        -------
        ndarray
            In the shape of `t`. It falls to 0, or to the probability of never meeting a barrier.
        """
        t = _guards.points("t", t, each=168)
        if self._walk is None:
            return (t < self.mean).astype(float)[()]
        return np.minimum(
            self._at(t, lambda walk, times: walk.survival(times), 1.0, lambda _: 1e-9), 1
        )

    def density(self, t: ArrayLike) -> Floats:
        """The probability density of the time, whichever barrier is met.

        Parameters
        ----------
        t : array_like
            Times since the start.

        Returns
        -------
        ndarray
            Per unit time, in the shape of `t`. If `std` is 0 it is infinite at `mean`.
        """
        t = _guards.points("t", t, each=168)
        if self._walk is None:
            return np.where(t == self.mean, math.inf, 0.0)[()]
        first = self._walk.first_rate() if isinstance(self._walk, Walk | Escape) else 0.0
        return self._at(
            t, lambda walk, times: walk.density(times), first, lambda times: 1e-9 / times
        )

    def _at(
        self,
        t: Floats,
        of_walk: Callable[[Walk | Escape, Floats], Floats],
        first: float,
        atol: Callable[[Floats], Any],
    ) -> Floats:
        result, later, walk = np.full(t.shape, first), t > _INSTANT, self._walk
        times = t[later]
        if isinstance(walk, Walk | Escape):
            result[later] = of_walk(walk, times)
        elif walk is not None:
            result[later] = _grid.extrapolate(lambda n: of_walk(walk(n), times), atol(times))
        return np.maximum(result, 0)


_NEVER = FirstPassage(math.inf, math.inf, 0.0)


@_guards.in_float_range
def first_passage(
    model: Model,
    *,
    n_agents: float,
    start: float | Labelled,
    low: float | None = None,
    high: float | None = None,
    limit: str = "full",
) -> FirstPassage:
    """The law of the time until the first state's count reaches `low` or `high`.

    This is the law of `stop_time` under ``until={model.states[0]: (low, high)}``.

    Parameters
    ----------
    model : Market, Kirman or RateModel
        A market's first state is the fundamentalists. Rates may be 0, but not depend on t.
    n_agents : int or math.inf
        Number of agents. Where the first count is a birth-death chain, the cost is proportional to
        the number of counts between the barriers. Otherwise three states reach 600 agents or more.
    start : int, float or array_like
        The count at time 0, or the fraction in the limit. At or beyond a barrier the time is 0.
        If the first count is no chain of its own, give the counts of all the states.
    low, high : int or float, optional
        The barriers, likewise counts or fractions. At least one is needed.
    limit : {"full", "langevin"}, default "full"
        ``"langevin"`` takes the Langevin equation of a finite `n_agents` in place of the agents.
        The start and the barriers are still counts.

    Returns
    -------
    FirstPassage
        With `mean`, `std` and `p_high`, and the methods `survival` and `density`.

    Examples
    --------
    >>> from herdabm import Kirman
    >>> model = Kirman([[0, 1], [1, 0]], 1)
    >>> round(first_passage(model, n_agents=100, start=23, low=3, high=63).mean, 6)
    0.299122
    """
    model, n_agents = checked_model(model), _guards.size(n_agents)
    counts = None
    if n_agents < math.inf and not (start is None or np.isscalar(start)):
        counts = _guards.counts("start", start, model, int(n_agents))
    start = _position("start", start if counts is None else counts[0], n_agents)
    low, high = (
        none if value is None or np.array_equal(value, none) else _position(name, value, n_agents)
        for name, value, none in (("low", low, -math.inf), ("high", high, math.inf))
    )
    if math.isinf(low) and math.isinf(high):
        raise TypeError("give a barrier: low, high or both")
    if low >= high:
        raise ValueError(f"low must be below high, got low={low:g} and high={high:g}")
    dynamics = dynamics_of(model)
    if dynamics.depends_on_time:
        raise OutOfReachError(
            "first_passage needs rates that do not depend on the time t: use simulate with until"
        )
    dynamics.check_rates(n_agents)
    general = _macroscopic.applies(model, n_agents, _guards.limit(limit))
    if n_agents == math.inf:
        dynamics.require_limit()
    if not low < start < high:
        return FirstPassage(0.0, 0.0, float(start >= high))
    if general:
        return _of_equations(model, n_agents, start, low, high)
    if n_agents < math.inf:
        return _finite(model, int(n_agents), int(start), counts, low, high)
    linear = dynamics.linear_birth_death()
    if linear is None:
        raise OutOfReachError(
            "the limit needs the first state's count to be a birth-death chain: sigma[j][0], "
            "h[j][0] and h[0][j] must each be the same for every other state j. Otherwise use "
            "simulate_sde with until"
        )
    if linear.herd_in == 0:
        return _of_drift(linear, start, low, high)
    return _of_fraction(jacobi(linear, dynamics.activity), start, low, high)


def _position(name: str, value: Any, n_agents: float) -> float:
    if n_agents < math.inf:
        return checks.whole(f"{name}, a count of agents,", value, 0, int(n_agents))
    if checks.real(name, value) > 1:
        raise ValueError(f"{name} must be a fraction in the limit, got {checks.show(value)}")
    return float(value)


def _result(moments: Floats, walk: Walk | Escape | Callable[[int], Walk]) -> FirstPassage:
    mean, std, p_high = moments.tolist()
    return FirstPassage(mean, std, min(max(p_high, 0.0), 1.0), walk)


def _finite(
    model: Model, n_agents: int, start: int, counts: Counts | None, low: float, high: float
) -> FirstPassage:
    dynamics = dynamics_of(model)
    if (rates := dynamics.birth_death()) is not None:
        try:
            return _of_count(rates, dynamics.activity, n_agents, start, low, high)
        except OutOfReachError:
            raise
        except ValueError as bad_rate:
            # It may lie beyond a count that nothing passes, which the whole generator shows.
            if counts is None:
                even = formulas_of(model).configurations(0, np.array([start]), n_agents)
                counts = even[0].astype(np.int64)
            try:
                return _of_configurations(model, counts, low, high)
            except OutOfReachError:
                raise bad_rate from None
    if counts is None:
        raise ValueError(
            f"start must hold the counts of all of {checks.show(model.states)}, got {start}: the "
            "first state's count is no birth-death chain, so its passage depends on the others"
        )
    return _of_configurations(model, counts, low, high)


def _of_configurations(model: Model, counts: Counts, low: float, high: float) -> FirstPassage:
    escape = passage(model, counts, low, high)
    return _NEVER if escape is None else _result(escape.moments(), escape)


def _of_count(
    rates: BirthDeath, activity: Activity | None, n_agents: int, start: int, low: float, high: float
) -> FirstPassage:
    first, last = int(max(low + 1, 0)), int(min(high - 1, n_agents))
    checks.memory(
        (last - first + 1) * _BYTES_PER_STATE,
        f"the {last - first + 1:,} counts between the barriers",
        "lower n_agents, or take the limit",
    )
    count = np.arange(first, last + 1.0)
    up, down = rates.rates(count, n_agents)
    speed = activity.speed(count, n_agents) if activity else 1.0
    walk = _walk.on_counts(speed * down, speed * up, start - first)
    return _NEVER if walk is None else _result(walk.moments(), walk)


def _of_drift(rates: LinearBirthDeath, start: float, low: float, high: float) -> FirstPassage:
    """Without herding the limit has no noise, and relaxes to its mean."""
    rate = rates.enter + rates.leave
    rest = rates.enter / rate if rate else start
    barrier = high if rest > start else low
    if not min(start, rest) < barrier < max(start, rest):
        return _NEVER
    time = math.log1p((start - barrier) / (barrier - rest)) / rate
    return FirstPassage(time, 0.0, float(barrier == high))


def _of_fraction(law: Diffusion, start: float, low: float, high: float) -> FirstPassage:
    if (start == 0 and law.a == 0) or (start == 1 and law.b == 0):
        return _NEVER
    z, depths = float(logit(start)), [_distance(low, start), _distance(start, high)]
    if math.isinf(z):  # the way in from an edge takes no time to speak of
        inward = int(start == 0)
        barrier = float(logit((low, high)[inward]))
        z = min(law.core[0], barrier - 30) if inward else max(law.core[1], barrier + 30)
        depths[inward] = abs(barrier - z)
    sides = _walk.side(law, z, -1, depths[0]), _walk.side(law, z, 1, depths[1])
    if not any(side.is_barrier for side in sides):
        return _NEVER
    walk = functools.partial(_walk.on_grid, law, z, sides)
    return _extrapolated(walk, any(side.absorbs and not side.is_barrier for side in sides))


def _of_equations(
    model: Model, n_agents: float, start: float, low: float, high: float
) -> FirstPassage:
    equations = _macroscopic.closed_equations(model, n_agents)
    if equations.deterministic:
        rising = equations.first_state(start, 1 - start)[0] > 0
        barrier = high if rising else low
        if math.isinf(barrier):
            return _NEVER
        time = _macroscopic.travel_time(equations, start, barrier)
        return FirstPassage(time, 0.0, float(rising and time < math.inf))
    whole = n_agents if n_agents < math.inf else 1
    ends = (None if math.isinf(end) else float(logit(end / whole)) for end in (low, high))
    law = _macroscopic.law_of(model, n_agents)
    found = _scalar_grid.passage(law, float(logit(start / whole)), *ends)
    return _NEVER if found is None else _extrapolated(*found)


def _extrapolated(walk: Callable[[int], Walk], may_be_trapped: bool) -> FirstPassage:
    wanted = slice(2 * may_be_trapped, 3)  # an infinite mean cannot be extrapolated
    moments = np.full(3, math.inf)
    moments[wanted] = _grid.extrapolate(
        lambda n_cells: walk(n_cells).moments()[wanted], np.array([0, 0, 1e-14])[wanted]
    )
    return _result(moments, walk)


def _distance(low: float, high: float) -> float | None:
    """How far two fractions are apart in z, with all its digits. None if one is no barrier."""
    if math.isinf(high - low):
        return None
    if low == 0 or high == 1:
        return math.inf
    return math.log1p((high - low) / low) + math.log1p((high - low) / (1 - high))
