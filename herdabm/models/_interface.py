"""What a model offers to the other packages: its dynamics, and what sets the size of a return.

A kind of model must supply the abstract members. The rest is structure, which it declares if it has
it, and which unlocks the faster simulators and the closed forms.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core.checks import show

Floats: TypeAlias = NDArray[np.float64]

MAX_STATES = 64
# In the limit n_f counts as at least this in x, which would otherwise be infinite at n_f = 0.
SMALLEST_FRACTION = 1e-100


class Activity(NamedTuple):
    """The factor ``day * (1 + a_tau * x) ** alpha`` from rates in scaled time to daily ones.

    x is the number of agents outside the first state, over that of the agents in it.
    """

    day: float  # in scaled time
    a_tau: float
    alpha: float
    min_fundamentalists: float = 1.0

    @property
    def exponent(self) -> float:
        """The power of a large x that the activity grows with: 0 without feedback."""
        return self.alpha if self.a_tau else 0.0

    def ratio(self, fundamentalists: Any, n_agents: Any) -> Any:
        """The x of a finite population."""
        return (n_agents - fundamentalists) / np.maximum(fundamentalists, self.min_fundamentalists)

    def log(self, x: Any, log1p: Any = np.log1p) -> Any:
        """log(1 / tau), which leaves out `day`. It cannot overflow where the activity would.

        A loop over single floats is faster with ``math.log1p``.
        """
        return self.alpha * log1p(self.a_tau * x)

    def log_far(self, log_x: Any) -> Any:
        """`log` for the limit, where x itself may be too large for a float."""
        return self.alpha * np.logaddexp(0, log_x + math.log(self.a_tau))

    def speed(self, fundamentalists: Any, n_agents: Any) -> Any:
        """Scaled time per day in a finite population."""
        return self.day * np.exp(self.log(self.ratio(fundamentalists, n_agents)))


class Chartists(NamedTuple):
    """The structure of the paper's market: a first state, and two alike that herd `H` times faster.

    The rates are in scaled time, and the `Activity` multiplies them all.
    """

    eps_cf: float
    eps_fc: float
    eps_cc: float
    H: float

    def mood_rates(self, turnover: Any = 0.0) -> tuple[Any, Any]:
        """The mood's rate of herding g, and the rate at which its mean decays.

        The mood's variance grows at ``2 * g * (1 - mood ** 2)``. Newcomers add to both rates, in
        proportion to `turnover`: the fundamentalists per chartist, or 0 as the paper assumes.
        """
        return self.H + turnover, 2 * self.H * self.eps_cc + self.eps_fc * turnover


class LinearHerding(NamedTuple):
    """An agent goes from i to j at ``sigma[i][j] + h[i][j] * X_j``, times any `Activity`."""

    sigma: Floats
    h: Floats

    @property
    def symmetric(self) -> bool:
        """Whether herding is as strong one way as the other, which makes the drift linear."""
        return np.array_equal(self.h, self.h.T)


class BirthDeath(ABC):
    """The count of one state, where its rates do not depend on how the other agents are split."""

    @abstractmethod
    def rates(self, count: Floats, n_agents: float) -> tuple[Floats, Floats]:
        """The population's rates up and down at these counts, before any `Activity`."""

    def log_ratios(self, count: Floats, up: Floats, down: Floats) -> Floats:
        """The steps of the log of the stationary law along successive counts with these rates."""
        return np.log(up[:-1]) - np.log(down[1:])


@dataclass(frozen=True)
class LinearBirthDeath(BirthDeath):
    """The rates per agent between one state and all the others together."""

    enter: float
    leave: float
    herd_in: float
    herd_out: float

    def rates(self, count: Floats, n_agents: float) -> tuple[Floats, Floats]:
        others = n_agents - count
        up = others * (self.enter + self.herd_in * count)
        return up, count * (self.leave + self.herd_out * others)

    def log_ratios(self, count: Floats, up: Floats, down: Floats) -> Floats:
        ordinary = all(1e-100 < rate < 1e100 for rate in vars(self).values())
        if self.herd_in != self.herd_out or not ordinary:
            return super().log_ratios(count, up, down)

        def log_growth(shape: float) -> Floats:
            """``log((shape + k) / (1 + k))`` for all counts k but the last."""
            return np.append(math.log(shape), np.log1p((shape - 1) / count[2:]))

        # The ratios are within 1 / N of 1, and rounding them would add up over N states.
        return log_growth(self.enter / self.herd_in) - log_growth(self.leave / self.herd_in)[::-1]


class Dynamics(ABC):
    """How agents switch. Two are equal if they move the agents alike."""

    states: tuple[str, ...]
    depends_on_time = False
    quantities: Collection[str] = ()  # the names of the series that `quantity` knows
    linear: LinearHerding | None = None
    activity: Activity | None = None
    chartists: Chartists | None = None

    @abstractmethod
    def switches(self) -> Sequence[tuple[int, int]]:
        """The source and the target of each switch whose rate is not always 0."""

    @abstractmethod
    def rate(self, source: int, target: int, counts: NDArray[Any], t: float = 0.0) -> Floats:
        """One agent's rate per unit of the user's time, for each row of `counts`."""

    @abstractmethod
    def check_rates(self, n_agents: float, span: float = 1.0) -> None:
        """Refuse rates that overflow for `n_agents`, or when summed over the time `span`.

        With ``n_agents=math.inf`` the check is of the diffusion's coefficients.
        """

    @abstractmethod
    def require_limit(self) -> None:
        """Refuse dynamics that have no limit of many agents."""

    def quantity(self, name: str, counts: NDArray[Any], t: Any = 0.0) -> Floats:
        """One of `quantities`, for each row of `counts`."""
        raise KeyError(name)

    def birth_death(self, state: int = 0) -> BirthDeath | None:
        """The chain of a state's count, or None if that count is no chain of its own."""
        return self.linear_birth_death(state)

    def linear_birth_death(self, state: int = 0) -> LinearBirthDeath | None:
        """That chain if herding is linear, so that its limit is known in closed form."""
        if self.linear is None:
            return None
        sigma, h = self.linear
        others = np.arange(len(sigma)) != state
        rates = sigma[others, state], h[others, state], h[state, others]
        if any(np.ptp(rate) for rate in rates):
            return None
        enter, herd_in, herd_out = (float(rate[0]) for rate in rates)
        return LinearBirthDeath(enter, float(sigma[state].sum()), herd_in, herd_out)


class Observation(ABC):
    """What sets the size of a return. With one, a model's time is in days.

    The return of a tick is `pattern` times `volatility` times a standard normal draw.
    """

    ticks_per_day: int
    depends_on_time = False  # other than through the daily pattern

    @abstractmethod
    def volatility(self, counts: NDArray[Any], t: Any = 0.0) -> Floats:
        """The factor that depends on the state, for each row of `counts`."""

    @abstractmethod
    def pattern(self, ticks: Any) -> Floats:
        """The factor b that depends on the time of day, at these ticks counted from time 0."""


def state_names(states: Iterable[str]) -> tuple[str, ...]:
    """Check the names that a user gives the states."""
    if isinstance(states, str | set | frozenset) or not isinstance(states, Iterable):
        raise TypeError(f"states must be a sequence of names, got {show(states)}")
    names = tuple(name for name, _ in zip(states, range(MAX_STATES + 1), strict=False))
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"states must be strings, got {show(names)}")
    return tuple(str(name) for name in names)
