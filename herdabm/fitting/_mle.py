"""The maximum-likelihood estimate, with its errors, intervals and warnings."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._core.wording import listed
from ..analysis import Floats
from ..models import Market, dynamics_of, observation_of
from ._cells import CELLS
from ._hmm import HiddenMarkovModel
from ._likelihood import ALWAYS, Likelihood
from ._optimum import Optimum, checked
from ._returns import Days

_Z = 1.96
# The log-normal lets a day's variance fall below its floor, which blurs a large a0. On 150,000
# simulated days at a0 = 30 its coordinate came out this much too high, so the errors allow for it.
_BLUR = 0.04


@dataclass(frozen=True, eq=False)
class MLEResult:
    """A market fitted to `days`. `rivals` are the other local maxima that the search met."""

    days: Days
    likelihood: Likelihood
    optimum: Optimum
    rivals: list[Optimum]
    mean: float
    scale: float

    @property
    def hmm(self) -> HiddenMarkovModel:
        """That of the fitted market. It is rebuilt on demand, so that no pickle depends on it."""
        return self.likelihood.at(self.optimum.point)[0]

    @property
    def n_agents(self) -> float:
        """The population that was assumed."""
        return self.likelihood.n_agents

    @property
    def market(self) -> Market:
        """The fitted one."""
        return self.hmm.market

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return self._labelled(self.likelihood.values(self.optimum.point), "params")

    @property
    def criteria(self) -> tuple[float, float]:
        """Those of Akaike and of Schwarz."""
        count, deviance = self.optimum.point.size, -2 * self.optimum.value
        return deviance + 2 * count, deviance + count * math.log(self.days.values.size)

    @functools.cached_property
    def std(self) -> float:
        """That of the returns, in which thresholds are counted."""
        largest = np.abs(self.days.values).max()
        return float(largest * np.std(self.days.values / largest))

    @functools.cached_property
    def covariance(self) -> Floats:
        """Of the coordinates: in each direction, the widest of the three usual estimates.

        They are the sandwich, and the inverses of the curvature and of the scores' outer product.
        """
        scores = self.optimum.scores
        ratios, directions = linalg.eigh(scores @ scores.T, self.optimum.curvature)
        blur = np.diag([_BLUR * (name in ("a0", "r0")) for name in self.likelihood.names])
        return directions * np.maximum(ratios, 1 / np.maximum(ratios, 0.1)) @ directions.T + blur**2

    @functools.cached_property
    def _jacobian(self) -> Floats:
        """Of each parameter, a row, over its own size along each coordinate."""
        point, values = self.optimum.point, self.likelihood.values
        sizes = np.append(self.scale, values(point)[1:])
        changes = [values(point) - values(point - step) for step in 1e-6 * np.eye(point.size)]
        return (np.array(changes) / sizes).T / 1e-6

    @property
    def _errors(self) -> Floats:
        """Of each parameter over its own size, which for the mean is the scale."""
        return np.sqrt(np.einsum("ij,jk,ik->i", self._jacobian, self.covariance, self._jacobian))

    @property
    def std_err(self) -> pd.Series:
        """NaN where the likelihood has no peak whose width it could be."""
        errors = self._errors * np.append(self.scale, self.params.to_numpy()[1:])
        errors[self._open(self.on_bound).any(axis=0)] = math.nan
        return self._labelled(errors, "std_err")

    @property
    def on_bound(self) -> Floats:
        """Whether each coordinate is on its lower bound, and in a second row on its upper one."""
        return np.abs(self.likelihood.box - self.optimum.point) < 1e-3

    @functools.cached_property
    def is_flat(self) -> bool:
        """Whether normal returns of constant volatility fit about as well."""
        normal = -self.days.values.size * (math.log(self.std) + (1 + math.log(2 * math.pi)) / 2)
        return self.optimum.value - normal < special.chdtri(2, 0.01) / 2

    def displaced(self, index: int, errors: float) -> Floats:
        """The likeliest point, by the curvature, with a parameter so many standard errors off."""
        step = self.covariance @ self._jacobian[index] / self._errors[index]
        return np.clip(self.optimum.point + errors * step, *self.likelihood.box)

    @functools.cached_property
    def _widenings(self) -> Floats:
        """For each parameter, how much further than the curvature says its 95% interval reaches.

        The likelihood is not quadratic along its ridge, so it is tried at each end, and that end is
        moved out until the likelihood has fallen as far as it should.
        """
        found = np.ones((self.optimum.point.size, 2))
        for i, side in itertools.product(range(len(ALWAYS), len(found)), (0, 1)):
            for _ in range(4):
                point = self.displaced(i, _Z * (2 * side - 1) * found[i, side])
                if point[i] == self.likelihood.box[side, i]:
                    break
                drop = (self.optimum.value - self.likelihood(point).sum()) / (_Z**2 / 2)
                found[i, side] /= math.sqrt(min(max(drop, 0.4), 1))
                if drop > 0.7:
                    break
        found[1] = found.max()  # the scale moves with whatever is least certain
        return found

    def intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """Those of `_widenings`, widened to take in any other maximum that is nearly as high."""
        z, box = -special.ndtri(alpha / 2), self.likelihood.box
        points = [
            o.point for o in (self.optimum, *self.rivals) if self.optimum.value - o.value < z**2 / 2
        ]
        points += [
            self.displaced(i, e) for i, ends in enumerate(self._widenings * [-z, z]) for e in ends
        ]
        # The ridge bends, so a parameter may be furthest out at the end of another's interval.
        found = np.array([self.likelihood.values(point) for point in points])
        ends = np.array([found.min(axis=0), found.max(axis=0)])
        reached = (box[:, None] == np.array(points)).any(axis=1)
        tops = [1.0 if n == "min_fundamentalists" else math.inf for n in self.likelihood.names]
        ends = np.where(self._open(reached), np.array([np.zeros(len(tops)), tops]), ends)
        return pd.DataFrame(ends.T, list(self.likelihood.names), ["lower", "upper"])

    def _open(self, reached: Floats) -> Floats:
        """The sides on which nothing limits each parameter, given the bounds `reached`."""
        sides = reached.copy()
        sides[:, : len(ALWAYS)] = False
        for name in {"a0", "r0"} & set(self.likelihood.ranges):
            sides[0, 1] = sides[1, self.likelihood.names.index(name)]  # the scale falls as it grows
        if self.is_flat:
            sides[:, len(ALWAYS) :] = True
        return sides

    def remarks(self) -> dict[str, str]:
        """A few words on each parameter that the data leave open."""
        found = {}
        for i, (name, (lower, upper)) in enumerate(self.intervals().iterrows()):
            sides = ["below"] * (lower == 0 and name != "mean") + ["above"] * (upper == math.inf)
            if sides:
                found[name] = "not identified" + (f" from {sides[0]}" if len(sides) == 1 else "")
            if self.on_bound[:, i].any():
                side = "upper" if self.on_bound[1, i] else "lower"
                found[name] = f"on its {side} bound" + (", not identified" * (len(sides) == 2))
        return found

    def _labelled(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, list(self.likelihood.names), name=name)


def estimate(
    days: Days,
    market: Market,
    n_agents: float,
    free: tuple[str, ...],
    report: Callable[[float], None] = lambda fraction: None,
) -> MLEResult:
    """Search from each start, and check the highest maximum."""
    likelihood = Likelihood(days.values, market, n_agents, free)
    best, *rivals = likelihood.maxima([likelihood.start()], report)
    best = checked(likelihood, best, likelihood.box)
    return MLEResult(days, likelihood, best, rivals, *likelihood.at(best.point)[1:])


def fit_warnings(fit: MLEResult) -> list[str]:
    """What the reader of a fit must know, as sentences without their capital and full stop."""
    found = []
    if not fit.optimum.converged:
        found.append(
            "the search ended at no maximum that could be confirmed, so the estimates and their "
            "intervals cannot be trusted. Free fewer parameters, or start from another model"
        )
    return found + _open_parameters(fit) + _outliers(fit) + _approximation(fit)


def _open_parameters(fit: MLEResult) -> list[str]:
    free = list(fit.likelihood.ranges)
    if fit.is_flat and free:
        return [
            "the returns show no changes in volatility, so they do not identify " + listed(free)
        ]
    found, intervals = [], fit.intervals()
    for name, remark in fit.remarks().items():
        lower, upper = intervals.loc[name]
        if name == "scale":
            continue
        text = f"{name} is {remark}"
        if upper == math.inf and lower > 0:
            text += f": its 95% interval is from {lower:.3g} up"
            if name in ("a0", "r0") and lower > fit.likelihood.ranges[name].knee:
                product = fit.scale * fit.params[name]
                text += f", and the data fix the product scale * {name}, at about {product:.3g}"
        elif lower == 0 and upper < math.inf and name != "min_fundamentalists":
            text += f": its 95% interval is from {upper:.3g} down"
        found.append(text)
    return found


def _outliers(fit: MLEResult) -> list[str]:
    """Name a day that moves the fit by much, or that the model holds to be impossible."""
    optimum, days = fit.optimum, fit.days
    inverse = np.linalg.inv(optimum.curvature)
    influences = np.abs(inverse @ optimum.scores) / np.sqrt(np.diag(inverse))[:, None]
    influence = influences[~optimum.held].max(axis=0)
    surprisal = np.median(optimum.terms) - optimum.terms
    # In 10,000 days of the model itself the greatest surprisal is about 9, and seldom 15.
    odd = np.flatnonzero(((influence > 2) & (surprisal > 8)) | (surprisal > 20))
    if not odd.size:
        return []
    worst = odd[np.argsort(-surprisal[odd])][:3]
    named = [f"{days.values[day]:.3g} on {days.label(day)}" for day in worst]
    if odd.size > worst.size:
        named.append(f"{odd.size - worst.size} more")
    return [
        f"the model has no sudden jumps, and can hardly explain a return of {listed(named)}. "
        "Such a day is kept, and may sway the estimates. If it is a split or a bad price, mend it; "
        "if it is a crash, compare with a fit that leaves it out"
    ]


def _approximation(fit: MLEResult) -> list[str]:
    """Name a market for which the filter's approximations are poor."""
    chain, market, found = fit.hmm, fit.market, []
    law, level = chain.cells.law, np.log1p(observation_of(market).gain * chain.cells.x / 3)
    fast = (chain.cells.transitions() * (level - level[:, None]) ** 2).sum(axis=1) > 0.125
    if law[fast].sum() > 0.15:
        found.append(
            "the fitted volatility often changes by much within a day, which the likelihood leaves "
            "out, so it is a poor approximation here"
        )
    if fit.n_agents < CELLS and market.H * market.h < 1e-6 and fit.likelihood.ranges:
        found.append(
            "with so few agents and so slow a mood the intervals are too narrow: for 10 simulated "
            "agents they covered about 75% of the time"
        )
    wide = chain.cells.widths > 1
    if law[wide].max(initial=0) > 0.4 or law[[0, -1]] @ wide[[0, -1]] > 0.2:
        found.append(
            f"with eps_cf={market.eps_cf:.3g} and eps_fc={market.eps_fc:.3g} much of the law of x "
            "falls in one cell of the filter's grid, so the likelihood is a poor approximation"
        )
    if fit.n_agents == math.inf and market.eps_cf + dynamics_of(market).activity.exponent <= 2:
        found.append(
            "the fitted market has infinite variance, as eps_cf + alpha is at most 2: trust its "
            "chances, and not its volatility"
        )
    return found
