"""The paper's market: its parameters, its dynamics and its volatility."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._core.checks import real, whole
from ._interface import Activity, Chartists, Floats, LinearBirthDeath, LinearHerding, Observation
from ._linear import LinearDynamics

_SECONDS_PER_DAY = 86_400


@dataclass(frozen=True)
class Market:
    """Fundamentalists, optimists and pessimists who switch by herding.

    The defaults are those of Gontis, Havlin, Kononovicius, Podobnik and Stanley, "Stochastic
    Model of Financial Markets Reproducing Scaling and Memory in Volatility Return Intervals",
    except `r0`, `b0`, `w` and `min_fundamentalists`, which that paper leaves open.
    Time is counted in trading days.

    Parameters
    ----------
    eps_cf, eps_fc : float
        Rates at which a chartist turns fundamentalist unprompted, and the reverse, in units
        of `h`.
    eps_cc : float
        Rate at which a chartist changes side unprompted, in units of ``H * h``.
    H : float
        How many times faster chartists herd among themselves than with fundamentalists.
    a_tau, alpha : float
        Feedback: all rates are multiplied by the activity ``(1 + a_tau * x) ** alpha``, where x
        is the number of chartists per fundamentalist. Either at 0 turns the feedback off.
    h : float
        Herding rate per pair of agents, in 1/s. A day has 86,400 s.
    r0 : float
        Scale of the log price ``p = r0 * x * mood``.
    a0 : float
        Weight of ``abs(p)`` in the volatility.
    b0 : float
        Height of the daily peak in volatility.
    w : float
        Width of that peak, in days.
    ticks_per_day : int
        Number of returns in a day.
    min_fundamentalists : float
        Stands in for the number of fundamentalists in x when none is left. In (0, 1].

    Attributes
    ----------
    states : tuple of str
        ``("fundamentalist", "optimist", "pessimist")``.
    """

    eps_cf: float = 1.1
    eps_fc: float = 3.0
    eps_cc: float = 3.0
    H: float = 1000.0
    a_tau: float = 0.7
    alpha: float = 2.0
    h: float = 0.3e-8
    r0: float = 1.0
    a0: float = 1.0
    b0: float = 1.0
    w: float = 0.25
    ticks_per_day: int = 390
    min_fundamentalists: float = 0.5

    states: ClassVar[tuple[str, ...]] = ("fundamentalist", "optimist", "pessimist")
    _kind: ClassVar[str] = "Market"

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "ticks_per_day":
                value = whole(name, value, 1, 10**9)
            else:
                value = real(name, value, positive=name in ("h", "w", "min_fundamentalists"))
            object.__setattr__(self, name, value)
        if self.min_fundamentalists > 1:
            raise ValueError(
                f"min_fundamentalists must be in (0, 1], got {self.min_fundamentalists!r}"
            )

    def _keywords(self) -> dict[str, Any]:
        return asdict(self)

    def _formulas(self) -> dict[str, Any]:
        fundamentalist, *sides = self.states
        scaled = {}
        for side, other in sides, sides[::-1]:
            scaled[f"{fundamentalist} -> {side}"] = f"(eps_fc / 2 + {side})"
            scaled[f"{side} -> {fundamentalist}"] = f"(eps_cf + {fundamentalist})"
            scaled[f"{side} -> {other}"] = f"H * (eps_cc + {other})"
        parameters = asdict(self)
        return {
            "rates": {
                key: f"{_SECONDS_PER_DAY} * h * {rate} / tau" for key, rate in scaled.items()
            },
            "quantities": {
                "n_f": "fundamentalist / N",
                "x": "(optimist + pessimist) / max(fundamentalist, min_fundamentalists)",
                "mood": "(optimist - pessimist) / max(optimist + pessimist, 1)",
                "log_price": "r0 * x * mood",
                "tau": "1 / (1 + a_tau * x)**alpha",
            },
            "states": self.states,
            "volatility": "1 + a0 * abs(log_price)",
            "daily_pattern": "b0 * exp(-((phase - 0.5) / w)**2) + 0.5",
            "ticks_per_day": parameters.pop("ticks_per_day"),
            "parameters": parameters,
        }

    def _dynamics(self) -> MarketDynamics:
        return MarketDynamics(self)

    def _observation(self) -> PriceVolatility:
        return PriceVolatility(
            self.r0, self.a0, self.b0, self.w, self.ticks_per_day, self.min_fundamentalists
        )


class MarketDynamics(LinearDynamics):
    """The six switches of a market. Their `linear` rates are in scaled time."""

    activity: Activity
    chartists: Chartists

    def __init__(self, market: Market) -> None:
        self.chartists = Chartists(market.eps_cf, market.eps_fc, market.eps_cc, market.H)
        self.activity = Activity(
            _SECONDS_PER_DAY * market.h, market.a_tau, market.alpha, market.min_fundamentalists
        )
        join, leave, flip = market.eps_fc / 2, market.eps_cf, market.H * market.eps_cc
        linear = LinearHerding(
            np.array([[0, join, join], [leave, 0, flip], [leave, flip, 0]]),
            np.array([[0, 1, 1], [1, 0, market.H], [1, market.H, 0]]),
        )
        super().__init__(market.states, linear, (self.chartists, self.activity))
        sizes = self.chartists._asdict().items()
        self._fixed_factors = [(math.log(max(size, 1)), {name: size}) for name, size in sizes]
        self._fixed_factors.append((math.log(max(self.activity.day, 1)), {"h": market.h}))

    @property
    def fundamentalists(self) -> LinearBirthDeath:
        """The chain of their count, which a market always has."""
        return LinearBirthDeath(self.chartists.eps_cf, self.chartists.eps_fc, 1.0, 1.0)

    def linear_birth_death(self, state: int = 0) -> LinearBirthDeath | None:
        # The activity ties the rates of either kind of chartist to the fundamentalists.
        return self.fundamentalists if state == 0 else None

    def require_limit(self) -> None:
        """A market's herding is symmetric, so it always has one."""

    def _log_factors(self, n_agents: float) -> list[tuple[float, dict[str, float]]]:
        activity, logs = self.activity, list(self._fixed_factors)
        if n_agents < math.inf:
            x = n_agents / activity.min_fundamentalists
            if x > 1e100:
                raise ValueError(
                    f"min_fundamentalists={activity.min_fundamentalists!r} is too small: the "
                    "chartist ratio would overflow"
                )
            feedback = {"alpha": activity.alpha, "a_tau": activity.a_tau}
            logs.append((activity.alpha and activity.log(float(x), math.log1p), feedback))
        return logs


@dataclass(frozen=True)
class PriceVolatility(Observation):
    """The paper's volatility: ``1 + a0 * abs(log price)``, and a peak in the middle of the day."""

    r0: float
    a0: float
    b0: float
    w: float
    ticks_per_day: int
    min_fundamentalists: float

    @property
    def gain(self) -> float:
        """The volatility is ``1 + gain * x * abs(mood)``."""
        return self.a0 * self.r0

    def volatility(self, counts: NDArray[Any], t: Any = 0.0) -> Floats:
        fundamentalists, optimists, pessimists = np.moveaxis(counts, -1, 0)
        divisor = np.maximum(fundamentalists, self.min_fundamentalists)
        return 1 + self.gain * np.abs(optimists - pessimists) / divisor

    def volatility_of(self, amounts: Floats, mood: bool) -> Floats:
        """The same for counts that need not be whole, with the mood or with 1 in its place."""
        fundamentalists, optimists, pessimists = amounts.T
        chartists = optimists + pessimists
        size = np.abs(optimists - pessimists) / np.maximum(chartists, 1) if mood else 1
        x = chartists / np.maximum(fundamentalists, self.min_fundamentalists)
        return np.asarray(1 + self.gain * x * size)

    def pattern(self, ticks: Any) -> Floats:
        phase = ticks % self.ticks_per_day / self.ticks_per_day
        with np.errstate(over="ignore"):
            return self.b0 * np.exp(-(((phase - 0.5) / self.w) ** 2)) + 0.5
