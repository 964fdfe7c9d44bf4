"""Which cases can be solved, and refining the basis until an answer stops changing."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..._core import checks
from ..._core.progress import Progress
from ...models import Market, dynamics_of
from .. import _guards
from .._diffusion import absorbed_at
from .._guards import Floats
from ._hidden import Case, Hidden, Resolution
from ._windows import pattern, phases

_T = TypeVar("_T")
Rungs = tuple[int, int]

_RATIOS = (14, 20, 28, 40, 56, 80, 112, 160)
_MODES = (4, 6, 9, 12, 16, 21, 28)
_DEGREES = (4, 6, 30, 60, 100, 140, 180)
_TOP = len(_RATIOS) - 1, len(_MODES) - 1
_MAX_OPERATIONS = 1e12  # in all the solutions of one result: up to a minute
_IN_SIGHT, _PATIENCE = 30, 4  # an error within this factor of its goal earns so much more
# If the first rung of the mood errs by so many times the goal, rungs are skipped until one errs by
# only so many.
_UNSETTLED, _SETTLED = 300, 10
_ROUNDING = 1e-7  # with the quadrature of the mood, which no ladder refines
_MAX_TICKS = 100_000


def promised(window: int) -> float:
    """The relative error that a result for this window is held to."""
    return 1e-4 if window == 1 else 1e-3


def case_of(market: Any, n_agents: Any, limit: Any) -> Case:
    """Check the arguments that all results share, and refuse returns that have no long-run law."""
    if not isinstance(market, Market):
        raise TypeError(f"market must be a Market, which has returns, got {checks.show(market)}")
    n_agents, limit = _guards.size(n_agents), checks.choice("limit", limit, _guards.LIMITS)
    if market.ticks_per_day > _MAX_TICKS:
        raise ValueError(f"the returns are out of reach above ticks_per_day={_MAX_TICKS:,}")
    if not (market.a0 and market.r0) or absorbed_at(market) == 1:
        noise = Market(a0=0, b0=market.b0, w=market.w, ticks_per_day=market.ticks_per_day)
        return Case(noise, 1, False)
    dynamics_of(market).check_rates(n_agents)
    adiabatic = n_agents == math.inf and limit == "adiabatic"
    tail = market.eps_cf and market.eps_cf + (market.a_tau and market.alpha)
    if n_agents == math.inf and tail <= 2:
        raise ValueError(
            "the variance of returns is infinite in the limit unless eps_cf > 0 and eps_cf + alpha "
            f"> 2, got eps_cf={market.eps_cf:g} and alpha={market.alpha:g} (alpha counts as 0 if "
            "a_tau is 0). Use a finite number of agents"
        )
    if not market.H and (adiabatic or not market.eps_cf):
        raise ValueError(
            "the stationary law is not unique: with H=0 nothing changes the mood here. Make H "
            "positive" + ", or use limit='full'" * adiabatic
        )
    return Case(market, n_agents, adiabatic)


def checked_window(market: Market, window: Any) -> int:
    """Check a number of ticks that fits the day."""
    window, day = checks.whole("window", window), market.ticks_per_day
    if day % window and window % day:
        raise ValueError(
            f"window must divide the day's {day} ticks, or be a whole number of days, got {window}"
        )
    return window


class Solution(NamedTuple, Generic[_T]):
    """Results on several bases, whose weighted sum has the estimated relative `error`."""

    terms: list[tuple[int, _T]]
    error: float

    def value(self, read: Callable[[_T], Floats]) -> Floats:
        """That sum, for any quantity."""
        return np.asarray(sum(weight * read(part) for weight, part in self.terms))


class Refiner(Generic[_T]):
    """Calls ``solve(hidden, fineness)`` on as many bases as an accuracy needs, and keeps them.

    The errors of the two ladders nearly add up, so no basis need be large in both of them. This is
    the adaptive combination technique of Gerstner and Griebel: a result is a sum of differences
    between rungs, and the cheapest of the large outermost differences is refined next.
    """

    def __init__(self, case: Case, solve: Callable[[Hidden, float], _T], window: int = 0) -> None:
        self._case, self._solve, self._window = case, solve, window
        self._solved: dict[tuple[Resolution, float], _T] = {}
        self._operations = 0.0
        # A basis that leaves nothing out takes over once the smaller ones have cost as much.
        top = self._key(_TOP)[0]
        operations = self._cost(top)[0]
        complete = window <= 1 and top.modes == top.degrees == case.n_agents // 2 + 1
        affordable = operations <= _PATIENCE * _MAX_OPERATIONS
        self._complete_cost = operations if complete and affordable else math.inf

    def renew(self) -> None:
        """Allow as much work again, for a further result."""
        self._operations = 0.0

    def coarsest(self) -> Solution[_T]:
        """The result on the first rungs, with no estimate of its error."""
        self._check((0, 0), math.inf, promised(max(self._window, 1)))
        return Solution([(1, self._part((0, 0)))], math.inf)

    def converge(
        self, read: Callable[[_T], Floats], scale: Callable[[Floats], Any], accuracy: float
    ) -> Solution[_T]:
        """Refine until the error of `read` is within `accuracy` times the `scale` of its value."""
        if accuracy == math.inf:
            return self.coarsest()
        try:
            return self._combined(read, scale, accuracy)
        except _OutOfReach:
            if self._complete_cost == math.inf:
                raise
        self._complete_cost = 0  # it is paid for now, so later results solve no other basis
        return Solution([(1, self._part(_TOP))], _ROUNDING)

    def _combined(
        self, read: Callable[[_T], Floats], scale: Callable[[Floats], Any], accuracy: float
    ) -> Solution[_T]:
        readings: dict[int, Floats] = {}
        error, skipped = math.inf, 0

        def reading(rungs: Rungs) -> Floats:
            self._check(rungs := (rungs[0], rungs[1] + skipped), error, accuracy)
            part = self._part(rungs)
            if id(part) not in readings:
                readings[id(part)] = read(part)
            return readings[id(part)]

        differences: dict[Rungs, Floats] = {}
        new = [(0, 0), (0, 1), (1, 0)]
        outer = set(new[1:])
        with Progress(None, "solving") as bar:
            # The errors do not add up where the mood is far from resolved.
            while True:
                coarse, fine = reading((0, 0)), reading((0, 1))
                error = float(np.max(abs(fine - coarse) / scale(fine), initial=0))
                if not error > (_SETTLED if skipped else _UNSETTLED) * accuracy:
                    break
                skipped += 1
            while True:
                for rungs in new:
                    differences[rungs] = np.asarray(sum(s * reading(r) for s, r in _corners(rungs)))
                    bar.update((accuracy / max(error, accuracy)) ** 0.3)
                unit = scale(np.asarray(sum(differences.values())))
                sizes = {rungs: _left(rungs, differences, unit) for rungs in sorted(outer)}
                error = float(np.max(sum(sizes.values()), initial=0)) + _ROUNDING
                # The first mixed difference is at most about twice the smaller one beside it.
                if unmixed := accuracy < 0.01 and (1, 1) not in differences:
                    error += 2 * min(float(size.max(initial=0)) for size in sizes.values())
                if error <= accuracy:
                    return Solution(self._terms(differences, skipped), error)
                if unmixed:
                    new, outer = [(1, 1)], outer | {(1, 1)}
                    continue
                largest = max(size.max() for size in sizes.values())
                large = (rungs for rungs in sizes if not sizes[rungs].max() < largest / 2)
                worst = min(large, key=lambda rungs: _RATIOS[rungs[0]] * _MODES[rungs[1] + skipped])
                inner = differences.keys() - (outer - {worst})
                new = sorted(_following(worst, inner) - differences.keys())
                outer = outer - {worst} | set(new)

    def _terms(self, indices: Iterable[Rungs], skipped: int) -> list[tuple[int, _T]]:
        weights: Counter[tuple[Resolution, float]] = Counter()
        for index in indices:
            for sign, (i, j) in _corners(index):
                weights[self._key((i, j + skipped))] += sign
        return [(weight, self._solved[key]) for key, weight in weights.items() if weight]

    def _key(self, rungs: Rungs) -> tuple[Resolution, float]:
        """The basis on these rungs, which a small population cuts short, and the fineness."""
        n_agents = self._case.n_agents
        ratios, modes, degrees = _RATIOS[rungs[0]], _MODES[rungs[1]], _DEGREES[rungs[1]]
        fineness = (_MODES[0] / modes) ** 3 if self._window > 1 else 1.0
        if n_agents == math.inf:
            return Resolution(ratios, modes, degrees, 0), fineness
        lattice, sizes = ratios // 3, int(n_agents) // 2 + 1
        if ratios + lattice > 0.8 * n_agents:
            ratios, lattice = int(n_agents) + 1, 0
        return Resolution(ratios, min(modes, sizes), min(degrees, sizes), lattice), fineness

    def _part(self, rungs: Rungs) -> _T:
        if (key := self._key(rungs)) not in self._solved:
            operations, n_bytes = self._cost(key[0])
            checks.memory(n_bytes, "the returns", "use a longer window")
            self._operations += operations
            self._solved[key] = self._solve(Hidden(self._case, key[0]), key[1])
        return self._solved[key]

    def _check(self, rungs: Rungs, error: float, accuracy: float) -> None:
        if rungs[0] == len(_RATIOS) or rungs[1] == len(_MODES):
            raise _out_of_reach(error, accuracy)
        if (key := self._key(rungs)) not in self._solved:
            allowed = _MAX_OPERATIONS * (_PATIENCE if error < _IN_SIGHT * accuracy else 1)
            if self._operations + self._cost(key[0])[0] > min(allowed, self._complete_cost):
                raise _out_of_reach(error, accuracy)

    def _cost(self, resolution: Resolution) -> tuple[float, float]:
        """The operations and the bytes of one solution, roughly."""
        size = (resolution.ratios + resolution.lattice) * resolution.modes
        market, window = self._case.market, self._window
        count = phases(market, window) if window else 1
        products = 1.5 * count + (120 if window else 40)
        products += (window > 1) * 10 * (min(pattern(market).size, 150 * count) + 20)
        return size**2 * (2 * size * products + count**2), 8 * size**2 * (2 * count + 100)


def refined(
    case: Case,
    solve: Callable[[Hidden, float], Floats],
    accuracy: float,
    *,
    floor: float = 1e-300,
    window: int = 0,
) -> Floats:
    """An array to a relative `accuracy`. Below `floor`, it is relative to `floor`."""
    refiner = Refiner(case, solve, window)
    solution = refiner.converge(np.asarray, lambda value: np.maximum(abs(value), floor), accuracy)
    return solution.value(np.asarray)


def _left(rungs: Rungs, differences: dict[Rungs, Floats], unit: Any) -> Floats:
    """The error that is left beyond an outermost difference.

    It is taken to be as large as the difference. It is less, down to a third, if the last two
    differences along a ladder fall fast, and up to twice that if they hardly fall.
    """
    size, (i, j) = abs(differences[rungs]) / unit, rungs
    earlier = [(i - 1, j)] * (i > 1) + [(i, j - 1)] * (j > 1)
    if not earlier or not size.size:
        return size
    fall = size.max() / max(1e-300, *(np.max(abs(differences[k]) / unit) for k in earlier))
    factor = np.interp(fall, [1 / 9, 1 / 3, 1 / 2, 2 / 3], [1 / 3, 1, 1, 2])
    return size * max(float(factor), 1 / 2 if j < 2 else 0)  # x converges the less steadily


def _corners(rungs: Rungs) -> Iterator[tuple[int, Rungs]]:
    """The terms of a mixed difference, with their signs."""
    for i, j in itertools.product(*((0, 1) if rung else (0,) for rung in rungs)):
        yield (-1) ** (i + j), (rungs[0] - i, rungs[1] - j)


def _following(rungs: Rungs, inner: set[Rungs]) -> set[Rungs]:
    """The next rung of each ladder that `rungs` has climbed, with all that lie beneath it.

    The other ladder joins in only if all that lie beneath have been refined.
    """
    following: set[Rungs] = set()
    for rung, (i, j) in zip(
        rungs, [(rungs[0] + 1, rungs[1]), (rungs[0], rungs[1] + 1)], strict=True
    ):
        beneath = set(itertools.product(range(i + 1), range(j + 1)))
        if rung or beneath - {(i, j)} <= inner:
            following |= beneath
    return following


class _OutOfReach(ValueError):
    """Refining has used up its ladders or its work."""


def _out_of_reach(error: float, accuracy: float) -> ValueError:
    got = f"still changes by {error:.1g}" if error < math.inf else "would take too long"
    return _OutOfReach(
        f"the result is out of reach: it is held to a relative error of {accuracy:g}, and {got} on "
        "the largest basis that is tried. That happens with thousands of windows in a day, or if "
        "returns hinge on a mood next to 0: where a0 or x is large and H or the feedback is small. "
        "Use a longer window, fewer agents or less extreme arguments, or simulate. A mean or a "
        "ratio from theory.statistic needs a smaller basis than a whole law"
    )
