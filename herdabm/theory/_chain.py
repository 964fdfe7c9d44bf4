"""The count of one state as a birth-death chain."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._core import checks
from .._core.errors import UndefinedError
from ..models import BirthDeath, Model, dynamics_of
from . import _laplace
from ._guards import NOT_UNIQUE, Floats
from ._tridiagonal import Array, batched, solve

MAX_AGENTS = 10**8
_BYTES_PER_STATE = 80
_BYTES_PER_STATE_TO_SOLVE = 400


def log_sum(logs: Floats) -> Floats:
    """Like `scipy.special.logsumexp` on the last axis, without its overhead on short arrays."""
    top = logs.max(axis=-1, keepdims=True)
    return top[..., 0] + np.log(np.exp(logs - top).sum(axis=-1))


@dataclass(frozen=True)
class Chain:
    """An irreducible birth-death chain, and a quantity that is monotone along it.

    `up` and `down` are rates on an internal clock, which runs ``exp(log_speed)`` times faster than
    the user's. Kept apart, they give static results even where their product overflows.
    """

    up: Floats
    down: Floats
    log_speed: Floats
    log_pmf: Floats
    values: Floats
    first: int = 0  # the count in the chain's first state

    @property
    def pmf(self) -> Floats:
        """The stationary law."""
        return np.exp(self.log_pmf)

    def mean(self, values: Floats) -> float:
        """The stationary mean of one value per state."""
        return float(self.pmf @ values)

    def variance(self, values: Floats) -> float:
        """The stationary variance of one value per state."""
        centred = values - self.mean(values)
        return float((self.pmf * centred) @ centred)

    def check_memory(self) -> None:
        """Refuse a chain too long for a linear system."""
        n_states = self.up.size
        checks.memory(
            n_states * _BYTES_PER_STATE_TO_SOLVE, f"solving {n_states:,} states", "lower n_agents"
        )

    def rates(self) -> tuple[Floats, Floats]:
        """The rates up and down per unit of the user's time."""
        self.check_memory()
        speed = np.exp(self.log_speed)
        return self.up * speed, self.down * speed

    def spectrum(self, frequencies: Floats) -> Floats:
        """The one-sided spectrum of `values`, at a vector of frequencies."""
        if self.up.size == 1:
            return np.zeros(frequencies.size)
        edges = _Edges(self)

        def power(shifts: Array) -> Floats:
            slopes = np.maximum(np.abs(edges.slopes(shifts)), math.ulp(0))
            return 4 * np.exp(log_sum(edges.log_flux + 2 * np.log(slopes)))

        return batched(power, 2j * np.pi * frequencies, self.up.size)

    def autocovariance(self, lags: Floats) -> Floats:
        """The autocovariance of `values`, at a vector of positive lags."""
        edges, variance = _Edges(self), self.variance(self.values)
        weights = np.copysign(np.exp(edges.log_flux / 2), edges.steps)
        weights *= np.exp(edges.log_flux / 2) * np.abs(edges.steps)

        def transform(shifts: Array) -> Array:
            return (variance - edges.slopes(shifts) @ weights) / shifts[:, 0]

        return _laplace.invert(lambda shifts: batched(transform, shifts, self.up.size), lags)


class _Edges:
    """The resolvent ``u = (s - Q)^-1 y`` in terms of its differences between neighbours.

    Differences remove the constant that makes Q singular at s = 0. They also turn the real part of
    ``<y, u>`` into a sum of squares, which does not cancel at high frequency.
    """

    def __init__(self, chain: Chain) -> None:
        up, down = chain.rates()
        self.up, self.down = up[:-1], down[1:]
        self.log_flux = (chain.log_pmf + chain.log_speed)[:-1] + np.log(chain.up[:-1])
        self.steps = np.diff(chain.values)

    def slopes(self, shifts: Array) -> Array:
        """The differences of u, one row for each s."""
        return solve(self.up, self.down, shifts, self.steps, transpose=True)


def count_chain(model: Model, n_agents: int, state: int = 0) -> Chain | None:
    """The chain of a state's count on the counts that recur, or None if it is not a chain alone.

    Its values are x where there is an activity, and otherwise the state's fraction.
    """
    rates = dynamics_of(model).birth_death(state)
    return None if rates is None else _build(model, n_agents, rates)


def market_chain(market: Model, n_agents: int) -> Chain:
    """The chain of the number of fundamentalists, with x as its values."""
    chain = count_chain(market, n_agents)
    assert chain is not None
    return chain


def _build(model: Model, n_agents: int, rates: BirthDeath) -> Chain:
    checks.whole("n_agents", n_agents, 1, MAX_AGENTS)
    checks.memory(n_agents * _BYTES_PER_STATE, f"the law of {n_agents:,} agents", "lower n_agents")
    count = np.arange(n_agents + 1.0)
    up, down = rates.rates(count, n_agents)
    kept = _recurrent(up, down)
    count, up, down = count[kept], up[kept], down[kept]
    log_pmf = _sum_from_peak(rates.log_ratios(count, up, down))
    if activity := dynamics_of(model).activity:
        values = activity.ratio(count, n_agents)
        log_speed = activity.log(values)
        log_pmf -= log_speed
        log_speed += np.log(activity.day)
    else:
        values, log_speed = count / n_agents, np.zeros(count.size)
    log_pmf -= log_pmf.max()
    log_pmf -= log_sum(log_pmf)
    return Chain(up, down, log_speed, log_pmf, values, kept.start)


def _recurrent(up: Floats, down: Floats) -> slice:
    """The one run of states that the chain never leaves."""
    cuts = np.flatnonzero((up[:-1] == 0) | (down[1:] == 0))
    starts, ends = np.append(0, cuts + 1), np.append(cuts, up.size - 1)
    (closed,) = np.nonzero((down[starts] == 0) & (up[ends] == 0))
    if closed.size != 1:
        raise UndefinedError(NOT_UNIQUE)
    return slice(int(starts[closed[0]]), int(ends[closed[0]]) + 1)


def _sum_from_peak(steps: Floats) -> Floats:
    """Cumulative sums that are 0 at their largest, so that rounding is least where it matters."""
    sums = np.append(0.0, np.cumsum(steps))
    peak = int(sums.argmax())
    sums[peak] = 0
    sums[peak + 1 :] = np.cumsum(steps[peak:])
    sums[:peak] = -np.cumsum(steps[:peak][::-1])[::-1]
    return sums
