"""What a window of ticks does to the hidden state, with and without a large return.

Given the path, a window's return is normal with the variance V, the sum of its ticks' squared
scales. Any smooth function of V is a short sum of exponentials ``exp(-rate * V)``, and each of
those is a product over the ticks.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from ..._core.errors import OutOfReachError
from ..._core.progress import checkpoint
from ...models import Observation
from .._guards import Floats
from ._state import HiddenState, skeleton

_FIT_ERROR = 1e-4  # of a fit, over the least value that is wanted from it
_ROUNDING = 3e-14  # the least value that keeps three digits, for each tick of a window
_WIDEST = 1e24  # of the ratio of variances; each decade takes more exponentials

_Runs = list[tuple[float, int]]  # the squared pattern in a stretch of ticks, and their number


class Steps(NamedTuple):
    """A period of windows. Row k of `mix` combines `parts` into step k, ending in an event."""

    transition: Floats  # the transition matrix of a window
    mix: Floats
    parts: Floats

    def chance(self, law: Floats) -> float:
        """The chance of an event in a window, if the state has the stationary `law`."""
        return float(np.mean(self.mix @ (self.parts[:, :, 0] @ law)))


def pattern(observation: Observation) -> Floats:
    """The factor b at each tick of the day, or only once if it is constant."""
    factors = observation.pattern(np.arange(observation.ticks_per_day))
    return factors if np.ptp(factors) else factors[:1]


def phases(observation: Observation, window: int) -> int:
    """The number of windows after which the daily pattern repeats."""
    return max(pattern(observation).size // window, 1)


def deviation(hidden: HiddenState, window: int) -> float:
    """The standard deviation of the return of a window."""
    return math.sqrt(window * hidden.mean_square * np.mean(pattern(hidden.observation) ** 2))


def steps(hidden: HiddenState, q: float, window: int, tol_factor: float) -> Steps:
    """The steps for returns above `q` deviations. They are exact as `tol_factor` falls to 0."""
    transition = np.eye(hidden.law.size) + hidden.increment
    if window == 1:
        threshold = q * deviation(hidden, 1) / math.sqrt(2)
        mix, parts = hidden.low_rank_multipliers(
            lambda b, scale: erfc(threshold / (b * scale)),
            pattern(hidden.observation),
            _FIT_ERROR * _rarest(q),
        )
        return Steps(transition, mix, parts @ transition)

    def events(sums: Exponentials, weights: Floats) -> tuple[Floats, float]:
        parts = np.array([sum(map(np.multiply, weights, terms)) for terms in sums.operators()])
        return parts, np.mean(parts[:, :, 0] @ hidden.law)

    parts = _of_events(hidden, q, window, tol_factor, events)
    return Steps(np.linalg.matrix_power(transition, window), np.eye(len(parts)), parts)


def chance(hidden: HiddenState, q: float, window: int, tol_factor: float) -> float:
    """What `Steps.chance` gives for a window of several ticks, without the steps."""

    def events(sums: Exponentials, weights: Floats) -> tuple[Floats, float]:
        return (found := sums.means() @ weights), float(found)

    return float(_of_events(hidden, q, window, tol_factor, events))


def _rarest(q: float) -> float:
    """Large returns are no rarer than a normal law's, to a small factor."""
    return min(erfc(q / math.sqrt(2)), q)


def _of_events(
    hidden: HiddenState,
    q: float,
    window: int,
    tol_factor: float,
    events: Callable[[Exponentials, Floats], tuple[Floats, float]],
) -> Floats:
    """A `fitted` result, from the weights that make the exponentials the chance of an event."""
    threshold = q * deviation(hidden, window) / math.sqrt(2)

    def solve(sums: Exponentials) -> tuple[Floats, float]:
        return events(sums, sums.weights(lambda v: erfc(threshold / np.sqrt(v)))[:, 0])

    of_tick = hidden.mean(erfc(q * math.sqrt(hidden.mean_square / 2) / hidden.scales))
    return fitted(hidden, window, tol_factor, solve, min(of_tick, q), _rarest(q), threshold**2 / 40)


def by_vectors(size: int, window: int) -> bool:
    """Whether taking a vector through each tick is quicker than powers of matrices of this size."""
    return window <= 10 * size


def fitted(
    hidden: HiddenState,
    window: int,
    tol_factor: float,
    solve: Callable[[Exponentials], tuple[Floats, float]],
    guess: float,
    floor: float,
    flat: float = 0,
) -> Floats:
    """A result from enough exponentials for its smallest value, which `solve` returns beside it.

    They cost the square of the digits that they keep. So a `guess` at that value is tried first.
    Below the variance `flat`, the function that they stand for is constant.
    """
    while True:
        level = max(guess / 3, floor, 1e-12)
        result, guess = solve(
            Exponentials(hidden, window, _FIT_ERROR * tol_factor * level, tol_factor, flat)
        )
        if not (guess < level / 3 and level > max(floor, 1e-12)):
            break
    if max(guess, floor) < _ROUNDING * window:
        raise OutOfReachError(
            f"a window of {window:,} ticks is out of reach: such returns are so rare that the "
            "rounding of its ticks would hide them. Use a shorter window, or a lower q or size"
        )
    return result


class Exponentials:
    """The operators of ``exp(-rate * V)`` for enough rates to give any function to `tolerance`."""

    def __init__(
        self, hidden: HiddenState, window: int, tolerance: float, tol_factor: float, flat: float
    ) -> None:
        self._hidden, self._window = hidden, window
        self._tolerance = tolerance = max(tolerance, 1e-15)
        squares = pattern(hidden.observation) ** 2
        ticks = min(window, squares.size)
        self._repeats = window // ticks
        self._runs = [_constant_runs(part, tol_factor) for part in squares.reshape(-1, ticks)]
        sums = self._repeats * squares.reshape(-1, ticks).sum(axis=1)
        least, mean = sums.min() * hidden.least_scale**2, sums.max() * hidden.mean_square
        largest = min(sums.max() * hidden.scales.max() ** 2, mean / tolerance)
        if largest > _WIDEST * least:
            raise OutOfReachError(
                "the sum over a window is out of reach: its variance spans over "
                f"{math.log10(_WIDEST):.0f} decades. Lower a0, b0 or the typical x, or use window=1"
            )
        self._variances = _log_grid(least, largest, 200)[:, None]
        # V exceeds v with a chance below mean / v, so it needs the less accuracy there.
        self._weight = np.minimum(mean / self._variances, 1)
        rates = np.append(0, _log_grid(0.01 / largest, 40 / max(least, min(flat, largest)), 100))
        table = self._weight * np.exp(-rates * self._variances)
        chosen = skeleton(table, tolerance)
        self._rates, self._table = rates[chosen], table[:, chosen]

    def weights(self, function: Callable[[Floats], Floats]) -> Floats:
        """For each column that `function` makes of V, the weights of the operators."""
        return np.linalg.lstsq(self._table, self._weight * function(self._variances), rcond=0)[0]

    def operators(self) -> Iterator[Iterator[Floats]]:
        """For each window of the period, the operator of each rate."""

        def product(runs: _Runs, ticks: dict[float, Floats]) -> Floats:
            powers = {run: np.linalg.matrix_power(ticks[run[0]], run[1]) for run in set(runs)}
            whole = functools.reduce(np.matmul, map(powers.__getitem__, runs))
            return np.linalg.matrix_power(whole, self._repeats)

        return self._each(product)

    def means(self) -> Floats:
        """The stationary mean of each exponential, over the windows of the period."""
        law = self._hidden.law

        def mean(runs: _Runs, ticks: dict[float, Floats]) -> Floats:
            row = law
            for level, count in runs * self._repeats:
                for _ in range(count):
                    row = row @ ticks[level]
            return row[0]

        if by_vectors(law.size, self._window):
            return np.mean([list(row) for row in self._each(mean)], axis=0)
        return np.mean([[law @ m[:, 0] for m in row] for row in self.operators()], axis=0)

    def _each(
        self, combine: Callable[[_Runs, dict[float, Floats]], Floats]
    ) -> Iterator[Iterator[Floats]]:
        """By window and rate, what `combine` makes of its runs and of a tick at each level."""
        hidden = self._hidden
        levels = np.unique([level for runs in self._runs for level, _ in runs])
        exponents = np.outer(self._rates, levels)
        mix, parts = hidden.low_rank_multipliers(
            lambda rate, scale: np.expm1(-rate * scale**2), exponents.ravel(), self._tolerance
        )
        transition = np.eye(hidden.law.size) + hidden.increment
        mix = mix.reshape(*exponents.shape, -1)
        for part in parts:  # in place, since they are most of the memory
            checkpoint()
            part[:] = part @ transition

        def combined(runs: _Runs, mixes: Floats) -> Floats:
            checkpoint()
            distinct = sorted({level for level, _ in runs})
            ticks = np.tensordot(mixes[np.searchsorted(levels, distinct)], parts, 1)
            ticks += transition
            return combine(runs, dict(zip(distinct, ticks, strict=True)))

        for runs in self._runs:
            yield (combined(runs, mixes) for mixes in mix)


def _log_grid(low: float, high: float, least: int) -> Floats:
    """Chebyshev points in the logarithm, which keep a fit accurate next to both ends."""
    span = math.log(high / low)
    angles = np.linspace(0, math.pi, least + math.ceil(20 * span))
    return low * np.exp(span * (1 - np.cos(angles)) / 2)


def _constant_runs(squares: Floats, tol_factor: float) -> _Runs:
    """Stretches of nearly equal ticks, as their mean and number. A power then does each.

    The sum is kept, and `tol_factor` bounds what is lost of the sum of squares.
    """
    allowed = 2e-4 * tol_factor * np.sum(squares**2)

    def split(part: Floats) -> _Runs:
        if part.size * part.var() <= allowed:
            return [(float(part.mean()), part.size)]
        half = 1 << (part.size - 1).bit_length() - 1
        return split(part[:half]) + split(part[half:])

    # A whole day is its own mirror image after the first tick, and the halves share their powers.
    half = (squares.size - 1) // 2
    if half and np.allclose(squares[1:], squares[:0:-1], rtol=1e-12, atol=0):
        rise, peak = split(squares[1 : half + 1]), squares[half + 1 : squares.size - half]
        return [*split(squares[:1]), *rise, *(split(peak) if peak.size else []), *rise[::-1]]
    return split(squares)
