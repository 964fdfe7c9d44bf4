"""Adaptive refinement of the basis, until an answer stops changing."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..._core import checks, work
from ..._core.errors import OutOfReachError
from ..._core.progress import Progress
from .._guards import Floats
from ._state import HiddenProcess, HiddenState, Resolution
from ._windows import pattern, phases

_T = TypeVar("_T")
Solve = Callable[[HiddenState, float], _T]  # the float scales the tolerances of a window
Levels = tuple[int, int]  # of refinement, in x and in the mood

_RATIOS = (14, 20, 28, 40, 56, 80, 112, 160)
_MODES = (4, 6, 9, 12, 16, 21, 28)
_DEGREES = (4, 6, 30, 60, 100, 140, 180)
_TOP = len(_RATIOS) - 1, len(_MODES) - 1
_MAX_OPERATIONS = 1e12  # in all the solutions of one result: up to a minute
_NEAR_GOAL, _EXTRA_WORK = 30, 4  # an error within this factor of its goal allows so much more work
# If the mood's first level errs by so many times the goal, levels are skipped until it is so many.
_UNRESOLVED, _RESOLVED = 300, 10
_ONLY_BASIS_WORK = 20
_ROUNDING = 1e-7  # with the error of the mood's quadrature, which is not refined
_LEAST_RTOL = 10 * _ROUNDING


def promised(window: int) -> float:
    """The relative error that a result for this window is held to by default."""
    return 1e-4 if window == 1 else 1e-3


def checked_rtol(rtol: Any, window: int = 1) -> float:
    """Check a relative error. None stands for the default of this window."""
    if rtol is None:
        return promised(window)
    if not _LEAST_RTOL <= (number := checks.real("rtol", rtol, positive=True)) < 1:
        raise ValueError(
            f"rtol must be at least {_LEAST_RTOL:g} and below 1 (0.01 is 1%), got {number:g}"
        )
    return number


def digits(rtol: float) -> int:
    """The significant digits that a relative error leaves."""
    return max(math.floor(1.001 - math.log10(rtol)), 2)


def checked_window(process: HiddenProcess, window: Any) -> int:
    """Check a number of ticks that fits the day."""
    window, day = checks.whole("window", window), process.observation.ticks_per_day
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
    """Calls `solve` on as many bases as an accuracy needs, and keeps them.

    The errors in the two directions nearly add up, so no basis need be large in both. This is
    the dimension-adaptive combination technique of Gerstner and Griebel: a result is a sum of mixed
    differences between levels, and the cheapest of the large active ones is refined next.
    """

    def __init__(self, process: HiddenProcess, solve: Solve[_T], window: int = 0) -> None:
        self._case, self._solve, self._window = process, solve, window
        self._solved: dict[tuple[Resolution, float], _T] = {}
        self._operations = 0.0
        # A basis that leaves nothing out takes over once the smaller ones have cost as much.
        top, complete = self._resolution(_TOP)
        operations = self._cost(top)[0]
        affordable = window <= 1 and operations <= _EXTRA_WORK * _MAX_OPERATIONS
        self._complete_cost = operations if complete and affordable else math.inf

    def renew(self) -> None:
        """Allow as much work again, for a further result."""
        self._operations = 0.0

    def coarsest(self) -> Solution[_T]:
        """The result on the first levels, with no estimate of its error."""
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
        except OutOfReachError:
            if self._complete_cost == math.inf:
                raise
        self._complete_cost = 0  # it is paid for now, so later results solve no other basis
        return Solution([(1, self._part(_TOP))], _ROUNDING)

    def _combined(
        self, read: Callable[[_T], Floats], scale: Callable[[Floats], Any], accuracy: float
    ) -> Solution[_T]:
        readings: dict[int, Floats] = {}
        error, skipped = math.inf, 0

        def reading(levels: Levels) -> Floats:
            self._check(levels := (levels[0], levels[1] + skipped), error, accuracy)
            part = self._part(levels)
            if id(part) not in readings:
                readings[id(part)] = read(part)
            return readings[id(part)]

        differences: dict[Levels, Floats] = {}
        new, active = [(0, 0), (0, 1), (1, 0)], {(0, 1), (1, 0)}
        with Progress(None, "solving") as bar:
            # The errors do not add up where the mood is far from resolved.
            while True:
                coarse, fine = reading((0, 0)), reading((0, 1))
                error = float(np.max(abs(fine - coarse) / scale(fine), initial=0))
                if not error > (_RESOLVED if skipped else _UNRESOLVED) * accuracy:
                    break
                skipped += 1
            while True:
                for at in new:
                    differences[at] = np.asarray(sum(s * reading(k) for s, k in _stencil(at)))
                    bar.update((accuracy / max(error, accuracy)) ** 0.3)
                unit = scale(np.asarray(sum(differences.values())))
                sizes = {at: _remainder(at, differences, unit) for at in sorted(active)}
                error = float(np.max(sum(sizes.values()), initial=0)) + _ROUNDING
                # The first mixed difference is at most about twice the smaller one beside it.
                if lacks_mixed := accuracy < 0.01 and (1, 1) not in differences:
                    error += 2 * min(float(size.max(initial=0)) for size in sizes.values())
                if error <= accuracy:
                    return Solution(self._terms(differences, skipped), error)
                if lacks_mixed:
                    new, active = [(1, 1)], active | {(1, 1)}
                    continue
                largest = max(size.max() for size in sizes.values())
                large = (at for at, size in sizes.items() if not size.max() < largest / 2)
                worst = min(large, key=lambda at: _RATIOS[at[0]] * _MODES[at[1] + skipped])
                old = differences.keys() - (active - {worst})
                new = sorted(_forward_neighbours(worst, old) - differences.keys())
                active = active - {worst} | set(new)

    def _terms(self, indices: Iterable[Levels], skipped: int) -> list[tuple[int, _T]]:
        weights: Counter[tuple[Resolution, float]] = Counter()
        for index in indices:
            for sign, (i, j) in _stencil(index):
                weights[self._key((i, j + skipped))] += sign
        return [(weight, self._solved[key]) for key, weight in weights.items() if weight]

    def _resolution(self, levels: Levels) -> tuple[Resolution, bool]:
        i, j = levels
        return self._case.resolution(Resolution(_RATIOS[i], _MODES[j], _DEGREES[j]))

    def _key(self, levels: Levels) -> tuple[Resolution, float]:
        """The basis at these levels, and the factor on the tolerances of a window."""
        tol_factor = (_MODES[0] / _MODES[levels[1]]) ** 3 if self._window > 1 else 1.0
        return self._resolution(levels)[0], tol_factor

    def _part(self, levels: Levels) -> _T:
        if (key := self._key(levels)) not in self._solved:
            operations, n_bytes = self._cost(key[0])
            checks.memory(n_bytes, "the returns", "use a longer window")
            self._operations += operations
            work.spend(operations)
            self._solved[key] = self._solve(self._case.discretised(key[0]), key[1])
        return self._solved[key]

    def _check(self, levels: Levels, error: float, accuracy: float) -> None:
        if levels[0] == len(_RATIOS) or levels[1] == len(_MODES):
            raise _out_of_reach(error, accuracy)
        if (key := self._key(levels)) not in self._solved:
            allowed = _MAX_OPERATIONS * (_EXTRA_WORK if error < _NEAR_GOAL * accuracy else 1)
            allowed = min(allowed, self._complete_cost)
            if self._resolution((0, 0))[1]:  # no smaller basis is on offer
                allowed = _ONLY_BASIS_WORK * _MAX_OPERATIONS
            if self._operations + self._cost(key[0])[0] > allowed:
                raise _out_of_reach(error, accuracy)

    def _cost(self, resolution: Resolution) -> tuple[float, float]:
        """The operations and the bytes of one solution, roughly."""
        size = (resolution.ratios + resolution.lattice) * resolution.modes
        observation, window = self._case.observation, self._window
        count = phases(observation, window) if window else 1
        products = 1.5 * count + (120 if window else 40)
        products += (window > 1) * 10 * (min(pattern(observation).size, 150 * count) + 20)
        return size**2 * (2 * size * products + count**2), 8 * size**2 * (2 * count + 100)


def refined(
    process: HiddenProcess,
    solve: Solve[Floats],
    accuracy: float,
    floor: float = 1e-300,
    window: int = 0,
) -> Floats:
    """An array to a relative `accuracy`. Below `floor`, it is relative to `floor`."""
    refiner = Refiner(process, solve, window)
    solution = refiner.converge(np.asarray, lambda value: np.maximum(abs(value), floor), accuracy)
    return solution.value(np.asarray)


def _remainder(levels: Levels, differences: dict[Levels, Floats], unit: Any) -> Floats:
    """The error that is left beyond an active difference.

    It is taken to be as large as the difference. It is less, down to a third, if the last two
    differences in one direction fall fast, and up to twice that if they hardly fall.
    """
    size, (i, j) = abs(differences[levels]) / unit, levels
    earlier = [(i - 1, j)] * (i > 1) + [(i, j - 1)] * (j > 1)
    if not earlier or not size.size:
        return size
    fall = size.max() / max(1e-300, *(np.max(abs(differences[k]) / unit) for k in earlier))
    factor = np.interp(fall, [1 / 9, 1 / 3, 1 / 2, 2 / 3], [1 / 3, 1, 1, 2])
    return size * max(float(factor), 1 / 2 if j < 2 else 0)  # x converges the less steadily


def _stencil(levels: Levels) -> Iterator[tuple[int, Levels]]:
    """The terms of a mixed difference, with their signs."""
    for i, j in itertools.product(*((0, 1) if level else (0,) for level in levels)):
        yield (-1) ** (i + j), (levels[0] - i, levels[1] - j)


def _forward_neighbours(levels: Levels, old: set[Levels]) -> set[Levels]:
    """The next level in each direction that `levels` has refined, with all that lie beneath it.

    The other direction joins in only if all that lie beneath have been refined.
    """
    neighbours: set[Levels] = set()
    first, second = levels
    for level, i, j in (first, first + 1, second), (second, first, second + 1):
        beneath = set(itertools.product(range(i + 1), range(j + 1)))
        if level or beneath - {(i, j)} <= old:
            neighbours |= beneath
    return neighbours


def _out_of_reach(error: float, accuracy: float) -> ValueError:
    got = f"still changes by {error:.1g}" if error < math.inf else "would take too long"
    return OutOfReachError(
        f"the result is out of reach: it is held to a relative error of {accuracy:g}, and {got} on "
        "the largest basis that is tried. That happens with thousands of windows in a day, or if "
        "returns hinge on a mood next to 0: where a0 or x is large and H or the feedback is small. "
        "Use a larger rtol, a longer window or less extreme arguments, or simulate. A mean or a "
        "ratio from theory.statistic needs a smaller basis than a whole law"
    )
