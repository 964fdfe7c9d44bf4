"""The likelihood, in coordinates that make it nearly quadratic and free of the data's unit."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core import checks
from .._core.wording import listed
from ..analysis import Floats
from ..models import Market, dynamics_of
from ._configurations import MOST_AGENTS
from ._hmm import Block, HiddenMarkovModel
from ._optimum import Optimum, local_maxima


class Range(NamedTuple):
    """Where a parameter is sought. Its coordinate is logarithmic, and levels off past the `knee`.

    Where the likelihood levels off too, infinity is then a point that an interval can reach.
    """

    low: float
    high: float
    knee: float = math.inf

    def coordinate(self, value: float) -> float:
        """Of a value, which is first brought within the range."""
        return -math.log(1 / min(max(value, self.low), self.high) + 1 / self.knee)

    def value(self, coordinate: float) -> float:
        """The inverse of `coordinate`."""
        return 1 / (math.exp(-coordinate) - 1 / self.knee)


_RANGES = {
    "eps_cf": Range(0.1, 20),
    "eps_fc": Range(0.1, 20),
    "eps_cc": Range(0.05, 100, 10),
    "H": Range(1, 1e6, 3000),
    "a_tau": Range(0.01, 100, 3),
    "alpha": Range(0.05, 5),
    "h": Range(1e-12, 1e-6),
    "r0": Range(0.01, 1000, 3),
    "a0": Range(0.01, 1000, 3),
    "min_fundamentalists": Range(0.01, 1),
}
_OTHER_FACTOR = {"a0": "r0", "r0": "a0"}  # returns depend on their product alone
# Starts beside the user's, as (a0 r0, h). They span what stocks and currencies call for.
_STARTS = ((100, 1e-9), (10, 1e-9), (10, 2e-10), (3, 3e-10), (2, 1e-9))
# A slow market that sits at a high x can look like a quick one at a low x. A search that strays
# further than this from its start may have ended at such a maximum, so other starts are tried.
_NEAR = 2.5
_RIDGE = np.exp(0.15 * np.arange(-10, 11))  # the factors that are tried along it
_FAR_BELOW = 50  # in log-likelihood: a search from a lower start is not worth its time
ALWAYS = ("mean", "scale")


def check_model(model: Any, n_agents: Any, free: Any) -> tuple[Market, float, tuple[str, ...]]:
    """Check the arguments of `fit` that say what to fit."""
    market = Market() if model is None else model
    if not isinstance(market, Market):
        raise TypeError(f"model must be a Market, got {checks.show(model)}")
    if not (isinstance(n_agents, float | np.floating) and n_agents == math.inf):
        n_agents = checks.n_agents(n_agents)
    _check_market(market, n_agents)
    return market, n_agents, _check_free(free, market, n_agents)


def _check_free(free: Any, market: Market, n_agents: float) -> tuple[str, ...]:
    """The names of the market's parameters to fit."""
    if isinstance(free, Mapping) or not isinstance(free, Iterable):
        raise TypeError(
            f"free must be a sequence of names, got {checks.show(free)}. Values go in model="
        )
    given = [free] if isinstance(free, str) else list(free)
    for name in given:
        check_name("free", name, n_agents)
    if isinstance(free, set | frozenset):
        given.sort()
    names = tuple(name for name in dict.fromkeys(given) if name not in ALWAYS)
    if "a0" in names and "r0" in names:
        raise ValueError("returns depend only on the product of a0 and r0: free one of the two")
    if names and (idle := [n for n in _OTHER_FACTOR if n not in names and not getattr(market, n)]):
        raise ValueError(
            f"with {idle[0]}=0 the agents do not move returns, so {listed(names)} cannot be fitted"
        )
    return names


def check_name(argument: str, name: Any, n_agents: float, *others: str) -> str:
    """Check that daily returns can say something of a parameter."""
    if isinstance(name, str) and name in ("b0", "w", "ticks_per_day"):
        raise ValueError(
            f"daily returns cannot identify {name}: it shapes the day from within, and the fitted "
            "scale makes up for it"
        )
    checks.choice(argument, name, [*ALWAYS, *_RANGES, *others])
    if name == "min_fundamentalists" and n_agents == math.inf:
        raise ValueError("min_fundamentalists has no effect in the limit: give a finite n_agents")
    return name


def _check_market(market: Market, n_agents: float) -> None:
    """Refuse a market that has no chain to filter on."""
    for name in "eps_cf", "eps_fc":
        if not 1e-3 <= (value := getattr(market, name)) <= 1e4:
            raise ValueError(f"a fit needs {name} from 0.001 to 10,000, got {value!r}")
    for name in "a0", "r0", "b0", "H", "eps_cc", "a_tau", "alpha", "h":
        if (value := getattr(market, name)) > 1e12:
            raise ValueError(f"a fit needs {name} of at most 1e12, got {value!r}")
    dynamics_of(market).check_rates(n_agents)


class Likelihood:
    """Of `returns`, over the coordinates of `names`. `pinned` holds the mean or the scale.

    The coordinate of the scale is the log of the typical volatility, which the data fix well
    whatever the other parameters are.
    """

    def __init__(
        self,
        returns: Floats,
        market: Market,
        n_agents: float,
        free: Iterable[str],
        pinned: Mapping[str, float] | None = None,
    ) -> None:
        self.returns, self.market, self.n_agents = returns, market, n_agents
        self._pinned = dict(pinned or {})
        self.ranges = {name: self._range(name) for name in free}
        self.names = (*(name for name in ALWAYS if name not in self._pinned), *self.ranges)
        self._centre = float(np.median(returns))
        self._unit = float(np.median(np.abs(returns - self._centre))) / 0.6
        ends = {
            name: (r.coordinate(r.low), r.coordinate(r.high)) for name, r in self.ranges.items()
        }
        self.box = np.array([ends.get(name, (-12.0, 12.0)) for name in self.names]).T

    def _range(self, name: str) -> Range:
        factor = getattr(self.market, _OTHER_FACTOR[name]) if name in _OTHER_FACTOR else 1
        span = _RANGES[name]
        if name in _OTHER_FACTOR and "scale" in self._pinned:  # it must then set the volatility
            span = Range(span.low, 1e9)
        return Range(*(end / (factor or 1) for end in span))

    def start(self, **values: float) -> Floats:
        """The point of the market's own values, or of `values` where those are free."""
        given = vars(self.market) | values
        inner = {name: span.coordinate(given[name]) for name, span in self.ranges.items()}
        return np.array([inner.get(name, 0.0) for name in self.names])

    def point(self, values: Mapping[str, float]) -> Floats:
        """The inverse of `values`, which has every one of `names`."""
        point = self.start(**values)
        if "mean" in self.names:
            point[0] = (values["mean"] - self._centre) / self._unit
        if "scale" in self.names:
            point[self.names.index("scale")] = math.log(values["scale"] / self.at(point)[2])
        return point

    def at(self, point: Floats) -> tuple[HiddenMarkovModel, float, float]:
        """The chain, mean and scale at a point."""
        inner = dict(zip(self.names, point.tolist(), strict=True))
        changes = tuple((name, span.value(inner[name])) for name, span in self.ranges.items())
        chain = _hmm(self.market, changes, self.n_agents)
        mean = self._centre + self._unit * inner.get("mean", 0)
        scale = self._unit * math.exp(inner.get("scale", 0)) / chain.typical
        return chain, self._pinned.get("mean", mean), self._pinned.get("scale", scale)

    def values(self, point: Floats) -> Floats:
        """The parameters at a point, in the order of `names`."""
        chain, mean, scale = self.at(point)
        every = vars(chain.market) | {"mean": mean, "scale": scale}
        return np.array([every[name] for name in self.names])

    def run(
        self, point: Floats, returns: Floats, law: Floats | None = None, *, keep: bool = False
    ) -> Iterator[Block]:
        """`HiddenMarkovModel.run` at a point, for its own returns or for others."""
        chain, mean, scale = self.at(point)
        with np.errstate(over="ignore"):
            sized = (returns - mean) / self._unit
        for block in chain.run(sized, scale / self._unit, law, keep=keep):
            yield block._replace(log_densities=block.log_densities - math.log(self._unit))

    def __call__(self, point: Floats) -> Floats:
        """Each day's log density."""
        return np.concatenate([block.log_densities for block in self.run(point, self.returns)])

    def maxima(
        self, starts: list[Floats], report: Callable[[float], None] = lambda fraction: None
    ) -> list[Optimum]:
        """Those that `starts` and the usual ones lead to, highest first."""
        a0, r0, passes = self.market.a0 or 1, self.market.r0 or 1, itertools.count()
        usual = [self.start(a0=weight / r0, r0=weight / a0, h=h) for weight, h in _STARTS]
        plain = set(self.ranges) <= {"a0", "r0", "h"}
        usual_passes = len(self.names) ** 2 * (4 if plain and self.n_agents > MOST_AGENTS else 12)

        def terms(point: Floats) -> Floats:
            # It stops short of 1, so that a long search is never said to be nearly over.
            report(0.8 * math.tanh(next(passes) / usual_passes / 0.8))
            return self(point)

        found = local_maxima(terms, starts + usual, self.box, _NEAR * plain)
        if self.n_agents <= MOST_AGENTS and self.ranges.keys() & _OTHER_FACTOR:
            for _ in range(3):
                best = found[0]
                found = local_maxima(terms, self._aliases(terms, best), self.box, 0, found)
                if found[0].value < best.value + 1:
                    break
        return found

    def _aliases(self, terms: Callable[[Floats], Floats], best: Optimum) -> list[Floats]:
        """Other peaks along the ridge, on which a0 and h grow together.

        A few agents have a few levels of volatility. A record sees only some of them, and may match
        another stretch of the levels nearly as well.
        """
        values = dict(zip(self.names, self.values(best.point), strict=True))
        along = values.keys() & {"a0", "r0", "h"}
        points = [self.point(values | {n: k * values[n] for n in along}) for k in _RIDGE]
        points = [np.clip(point, *self.box) for point in points]
        heights = np.array([-math.inf, *(terms(point).sum() for point in points), -math.inf])
        peaks = (heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]) & (_RIDGE != 1)
        return [
            points[i] for i in np.flatnonzero(peaks & (heights[1:-1] > best.value - _FAR_BELOW))
        ]


# Steps in the mean and the scale, which are half of all steps, leave the chain as it is.
@functools.lru_cache(maxsize=32)
def _hmm(market: Market, changes: Any, n_agents: float) -> HiddenMarkovModel:
    return HiddenMarkovModel(dataclasses.replace(market, **dict(changes)), n_agents)
