"""The maximum-likelihood estimate, with its errors and its intervals."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._core.progress import Progress
from ..analysis import Floats
from ..models import Market
from ._hmm import HiddenMarkovModel
from ._likelihood import ALWAYS, Likelihood
from ._optimum import Optimum, at_point, checked, furthest
from ._returns import Days

_LONGEST_STEP = 1.5  # in any coordinate, over which the curvature is trusted for a first guess
_MAX_DISCOUNTS = 5


class End(NamedTuple):
    """One end of a parameter's interval: a point, and how far the likelihood may fall there."""

    point: Floats
    drop: float


def discount(losses: Floats) -> float:
    """What a loss of log-likelihood, given day by day, is divided by before it is tested.

    If the model is right, the squares of small losses add up to twice their sum. They add up to
    more when a few crashes make the whole loss. This is the sandwich, over a finite step.
    """
    total = losses.sum()
    return max(float(losses @ losses / (2 * total)), 1) if total > 0 else 1


@dataclass(frozen=True, eq=False)
class MLEResult:
    """A market fitted to `days`. `rivals` are the other local maxima that the search met."""

    days: Days
    likelihood: Likelihood
    optimum: Optimum
    rivals: list[Optimum]
    mean: float
    scale: float
    _ends: dict[tuple[int, int, float], End] = field(default_factory=dict)

    @property
    def hmm(self) -> HiddenMarkovModel:
        """That of the fitted market."""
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
        return directions * np.maximum(ratios, 1 / np.maximum(ratios, 0.1)) @ directions.T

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

    def law_after(self, returns: Floats, law: Floats | None = None) -> Floats:
        """That of the state on the day after `returns`, from the `law` on their first day."""
        *_, last = self.likelihood.run(self.optimum.point, returns, law)
        return last.ahead

    def displaced(self, index: int, errors: float) -> Floats:
        """The likeliest point, by the curvature, with a parameter so many standard errors off."""
        step = self.covariance @ self._jacobian[index] / self._errors[index]
        return np.clip(self.optimum.point + errors * step, *self.likelihood.box)

    def _measure(self, index: int, side: int) -> Callable[[Floats], float]:
        """What rises as a parameter goes down (side 0) or up (side 1)."""
        sign = 2 * side - 1
        if self.likelihood.names[index] == "scale":
            return lambda point: sign * self.likelihood.at(point)[2] / self.scale
        return lambda point: sign * point[index]

    def _furthest(self, index: int, side: int, start: Floats, drop: float) -> tuple[Floats, Floats]:
        likelihood, measure = self.likelihood, self._measure(index, side)
        return furthest(likelihood, self.optimum, likelihood.box, measure, start, drop)

    def _is_open(self, index: int, side: int, point: Floats) -> bool:
        return bool(abs(point[index] - self.likelihood.box[side, index]) < 1e-3)

    def _settled(self, index: int, side: int, start: Floats, plain: float) -> End:
        """The end at which the discounted loss is the `plain` one that a test allows."""
        best, drop, low, high = self.optimum, plain, plain, math.inf
        for _ in range(_MAX_DISCOUNTS):
            point, terms = self._furthest(index, side, start, drop)
            found, wanted = End(point, drop), plain * discount(best.terms - terms)
            if abs(wanted / drop - 1) < 0.1 or (
                wanted > drop and self._is_open(index, side, point)
            ):
                break
            # The discount often shrinks further out, so its fixed point is bracketed.
            low, high = (drop, high) if wanted > drop else (low, drop)
            drop = min(wanted, 2.5 * drop) if low < wanted < high else math.sqrt(low * high)
            start = best.point + math.sqrt(drop / found.drop) * (point - best.point)
            start = np.clip(start, *self.likelihood.box)
        return found

    def end(self, index: int, side: int, alpha: float = 0.05) -> End:
        """Where the profile likelihood has fallen far enough to reject a value at `alpha`."""
        if (key := (index, side, alpha)) not in self._ends:
            z, best, box = -special.ndtri(alpha / 2), self.optimum, self.likelihood.box
            point, drop = best.point, z**2 / 2
            if not self._is_open(index, side, point):
                step = np.linalg.solve(best.curvature, self._jacobian[index])
                step *= (2 * side - 1) * z / math.sqrt(step @ self._jacobian[index])
                step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
                point, drop = self._settled(index, side, np.clip(point + step, *box), drop)
            self._ends[key] = End(point, drop)
        return self._ends[key]

    def intervals(
        self, alpha: float = 0.05, names: Iterable[str] | None = None, progress: bool | None = None
    ) -> pd.DataFrame:
        """Those of the profile likelihood, for `names` or for every parameter."""
        every, best = self.likelihood.names, self.optimum
        chosen = [every.index(name) for name in names or every]
        keys = list(itertools.product(chosen, (0, 1), [alpha]))
        if self.is_flat:
            keys = [key for key in keys if key[0] < len(ALWAYS)]
        with Progress(progress, "intervals") as bar:
            for done, key in enumerate(keys):
                self.end(*key)
                bar.update((done + 1) / (len(keys) + 1))
        # The region can have several arms. Another end or maximum may lie further out along one.
        others = [End(rival.point, best.value - rival.value) for rival in self.rivals]
        others += [self._ends[key] for key in keys]
        ends, reached = np.zeros((2, len(every))), np.zeros((2, len(every)), bool)
        for index, side, _ in keys:
            own, measure = self.end(index, side, alpha), self._measure(index, side)
            start = max((e.point for e in (own, *others) if e.drop <= own.drop), key=measure)
            if measure(start) > measure(own.point) + 1e-3:
                point = max(start, self._furthest(index, side, start, own.drop)[0], key=measure)
                own = self._ends[index, side, alpha] = End(point, own.drop)
            ends[side, index] = self.likelihood.values(own.point)[index]
            reached[side, index] = self._is_open(index, side, own.point)
        tops = [1.0 if name == "min_fundamentalists" else math.inf for name in every]
        ends = np.where(self._open(reached), np.array([np.zeros(len(tops)), tops]), ends)
        return pd.DataFrame(ends.T, list(every), ["lower", "upper"]).iloc[chosen]

    def unbounded(self, report: Callable[[float], None]) -> list[str]:
        """The market's parameters whose intervals are open. Only ends near a bound are sought."""
        reach = 6 * np.sqrt(self.covariance.diagonal())
        near = np.abs(self.likelihood.box - self.optimum.point) < reach
        near[:, : len(ALWAYS)], found = False, []
        for done, (side, index) in enumerate(np.argwhere(near).tolist()):
            report(done / near.sum())
            if self._is_open(index, side, self.end(index, side).point):
                found.append(index)
        return [self.likelihood.names[index] for index in sorted(set(found))]

    def _open(self, reached: Floats) -> Floats:
        """The sides on which nothing limits each parameter, given the bounds `reached`."""
        sides = reached.copy()
        sides[:, : len(ALWAYS)] = False
        for name in {"a0", "r0"} & set(self.likelihood.ranges):
            # The scale falls as this grows.
            sides[0, 1] = sides[1, self.likelihood.names.index(name)]
        if self.is_flat:
            sides[:, len(ALWAYS) :] = True
        return sides

    def remarks(self, intervals: pd.DataFrame) -> dict[str, str]:
        """A few words on each parameter of `intervals` that the data leave open."""
        found = {}
        for name, (lower, upper) in intervals.iterrows():
            i = self.likelihood.names.index(name)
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


def restore(
    days: Days, market: Market, n_agents: float, maxima: list[dict[str, float]], converged: bool
) -> MLEResult:
    """What `estimate` gave, from the parameters at its maxima, the highest first."""
    free = [name for name in maxima[0] if name not in ALWAYS]
    likelihood = Likelihood(days.values, market, n_agents, free)
    box = likelihood.box
    best, *rivals = (at_point(likelihood, likelihood.point(m), box, converged) for m in maxima)
    best = replace(checked(likelihood, best, box, searches=0), converged=converged)
    return MLEResult(days, likelihood, best, rivals, *likelihood.at(best.point)[1:])
