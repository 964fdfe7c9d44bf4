"""What a window of ticks does to the hidden state, with and without a large return.

Given the path, a window's return is normal with the variance V, the sum of its ticks' squared
scales. Any smooth function of V is a short sum of exponentials ``exp(-rate * V)``, and each of
those is a product over the ticks.
"""

from __future__ import annotations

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
    threshold = q * deviation(hidden, window) / math.sqrt(2)
    # Large returns are no rarer than a normal law's, to a small factor.
    rarest = min(erfc(q / math.sqrt(2)), q)
    if window == 1:
        mix, parts = hidden.low_rank_multipliers(
            lambda b, scale: erfc(threshold / (b * scale)),
            pattern(hidden.observation),
            _FIT_ERROR * rarest,
        )
        return Steps(transition, mix, parts @ transition)

    def events(sums: Exponentials) -> tuple[Floats, float]:
        weights = sums.weights(lambda variance: erfc(threshold / np.sqrt(variance)))[:, 0]
        parts = np.array([sum(map(np.multiply, weights, terms)) for terms in sums.operators()])
        return parts, np.mean(parts[:, :, 0] @ hidden.law)

    of_tick = hidden.mean(erfc(q * math.sqrt(hidden.mean_square / 2) / hidden.scales))
    parts = fitted(hidden, window, tol_factor, events, min(of_tick, q), rarest, threshold**2 / 40)
    return Steps(np.linalg.matrix_power(transition, window), np.eye(len(parts)), parts)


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
        self._hidden = hidden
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
        hidden = self._hidden
        levels = np.unique([level for runs in self._runs for level, _ in runs])
        exponents = np.outer(self._rates, levels)
        mix, parts = hidden.low_rank_multipliers(
            lambda rate, scale: np.expm1(-rate * scale**2), exponents.ravel(), self._tolerance
        )
        transition = np.eye(hidden.law.size) + hidden.increment
        parts, mix = parts @ transition, mix.reshape(*exponents.shape, -1)

        def product(runs: list[tuple[float, int]], mixes: Floats) -> Floats:
            checkpoint()
            distinct = sorted(set(runs))
            rows = np.searchsorted(levels, [level for level, _ in distinct])
            ticks = transition + np.tensordot(mixes[rows], parts, 1)
            powers = {
                run: np.linalg.matrix_power(tick, run[1])
                for run, tick in zip(distinct, ticks, strict=True)
            }
            whole = powers[runs[0]]
            for run in runs[1:]:
                whole = whole @ powers[run]
            return np.linalg.matrix_power(whole, self._repeats)

        for runs in self._runs:
            yield (product(runs, mixes) for mixes in mix)


def _log_grid(low: float, high: float, least: int) -> Floats:
    """Chebyshev points in the logarithm, which keep a fit accurate next to both ends."""
    span = math.log(high / low)
    angles = np.linspace(0, math.pi, least + math.ceil(20 * span))
    return low * np.exp(span * (1 - np.cos(angles)) / 2)


def _constant_runs(squares: Floats, tol_factor: float) -> list[tuple[float, int]]:
    """Stretches of nearly equal ticks, as their mean and number. A power then does each.

    The sum is kept, and `tol_factor` bounds what is lost of the sum of squares.
    """
    allowed = 2e-4 * tol_factor * np.sum(squares**2)

    def split(part: Floats) -> list[tuple[float, int]]:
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
