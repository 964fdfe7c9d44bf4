"""The long-run law of the intervals between large returns."""

from __future__ import annotations

import functools
import math
import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core import checks
from ..._core.errors import OutOfReachError
from ...analysis import OCTILE, cut_exponential
from ...models import Model
from .. import _guards
from .._default_limit import warns_of_default_limit
from .._guards import Floats
from . import _reduce, _refine, _sizes, _windows
from ._configurations import check_size
from ._hidden import process_of
from ._refine import Levels, Refiner, Solution
from ._state import HiddenProcess, HiddenState
from ._waits import EVERY, After, Ints, Waits

INTERVAL_RANGE = 3, 200  # of the fitted exponent: about 0.1 to 10 mean intervals at q = 2
_BULK = 1e-6  # the survival at which the far tail begins
_LONGEST = 2**53
_RAREST = 1e-13  # chance of an event
_MOST_MISMATCH = 1 / 20  # of the default error
_REDUCTION = 1 / 5  # the share of an error that is set aside for reducing the basis
_OWN_ERROR = operator.attrgetter("error")


class Intervals:
    """The result of `return_intervals`. The constructor is not public.

    Attributes
    ----------
    mean : float
        The mean interval, in windows.
    after_short, after_long : float
        The mean interval after a short and after a long one, over `mean`. Both are 1 without
        memory. An interval is short if it is at most the first t with ``P(T <= t) >= 1/8``, and
        long if it is at least the first t with ``P(T <= t) >= 7/8``.
    error : float
        The estimated relative error of these three, and of the laws up to the long intervals. The
        rest is solved to `rtol` when it is first asked for, or refused with an
        `OutOfReachError`. Below a survival of about 1e-6, that accuracy is of the hazard, and of
        the logarithm of a probability.
    """

    def __init__(self, process: HiddenProcess, q: float, window: int, accuracy: float) -> None:
        self._q, self._window, self._accuracy = q, window, accuracy
        self._refiner = _refiner(process, q, window, accuracy)
        self._after = _octile_ranges(self._refiner, accuracy)
        self._head_end = end = self._after["long"][0] + 1
        self._near = _check_times(self._refiner.coarsest(), end)
        self._head = self._down_to(end, (0, 0))
        # A small basis misses the calmest states, so the law that lasts longest is the best guide.
        self._final_hazard, self._far = max(
            (_far_tail(waits) for _, waits in self._head.terms), key=lambda found: found[1][0]
        )
        self._near = _check_times(self._head, self._far[0])
        self.error = self._head.error
        means = self._head.value(lambda waits: _means(waits, self._after))
        self.mean, self.after_short, self.after_long = map(float, means)

    def _down_to(self, last: int, start: Levels) -> Solution[Waits]:
        """The means, and the three laws as far as `last`."""
        t, after = np.append(self._near[self._near < last], last), self._after

        def read(waits: Waits) -> Floats:
            waits.prepare(after.values())
            means, kinds = _means(waits, after), (EVERY, *after.values())
            return np.append(means, [_probabilities(waits, t, kind) for kind in kinds])

        def scale(values: Floats) -> Floats:
            survival, pmf = values[3:].reshape(3, 2, -1).swapaxes(0, 1)
            survival = np.maximum(survival, _BULK)
            # At night, where it nearly vanishes, a hazard is held to a share of its mean so far.
            pmf = np.maximum(pmf, -np.log(survival) / np.maximum(t, 1) / 4 * survival)
            return np.append(values[:3], np.stack([survival, np.maximum(pmf, 1e-300)], axis=1))

        self._refiner.renew()
        return self._refiner.converge(read, scale, self._accuracy, start, _OWN_ERROR)

    @functools.cached_property
    def _bulk(self) -> Solution[Waits] | ValueError:
        try:
            solution = self._down_to(self._far[0], self._head.levels)
        except ValueError as refusal:
            return refusal
        self.error = max(self.error, solution.error)
        return solution

    def __repr__(self) -> str:
        digits = _refine.digits(self._accuracy)
        return (
            f"<Intervals at q={self._q:g}, window={self._window}: "
            f"mean={self.mean:.{digits}g}, after_short={self.after_short:.{digits}g}, "
            f"after_long={self.after_long:.{digits}g}, error={self.error:.1g}>"
        )

    def pmf(self, t: ArrayLike, after: str | None = None) -> Floats:
        """The probability that an interval is exactly `t` windows.

        Parameters
        ----------
        t : array_like of int
            Numbers of windows. Returns in neighbouring windows are 1 apart.
        after : {None, "short", "long"}
            The law of all intervals, or of those that follow a short or a long one.

        Returns
        -------
        ndarray
            In the shape of `t`.
        """
        kind = EVERY if after is None else self._after[checks.choice("after", after, self._after)]
        t = _windows_in(t)
        return (self._law(t - 1, kind).prod(axis=0) * (t > 0))[()]

    def survival(self, t: ArrayLike) -> Floats:
        """The probability that an interval is longer than `t` windows.

        Parameters
        ----------
        t : array_like of int
            Numbers of windows.

        Returns
        -------
        ndarray
            In the shape of `t`.
        """
        return self._law(_windows_in(t), EVERY)[0][()]

    def hazard(self, t: ArrayLike) -> Floats:
        """The probability of a large return `t` windows after the last, if none came between.

        It is ``pmf(t) / survival(t - 1)``, and levels off where the law turns exponential.

        Parameters
        ----------
        t : array_like of int
            Numbers of windows.

        Returns
        -------
        ndarray
            In the shape of `t`.
        """
        t = _windows_in(t)
        return (self._law(t - 1, EVERY)[1] * (t > 0))[()]

    @_guards.in_float_range
    def _law(self, t: Ints, after: After) -> Floats:
        """P(T > t) and the hazard after t."""
        flat = np.maximum(t, 0).ravel()
        law = np.zeros((2, flat.size))
        if (near := flat < self._far[0]).any():
            solution = self._head if flat[near].max() <= self._head_end else self._bulk
            if not isinstance(solution, Solution):
                raise type(solution)(f"beyond t={self._head_end:,}, {solution}")
            survival, pmf = solution.value(lambda waits: _probabilities(waits, flat[near], after))
            law[:, near] = survival, pmf / np.maximum(survival, 1e-300)
        if not near.all():
            if not isinstance(self._tail, Solution):
                raise type(self._tail)(f"beyond t={self._far[0]:,}, in the far tail, {self._tail}")
            logs, hazard = self._tail.value(lambda waits: np.array(waits.law(flat[~near], after)))
            law[:, ~near] = np.exp(logs), hazard
        return np.clip(law, 0, 1).reshape(2, *t.shape)

    @functools.cached_property
    def _tail(self) -> Solution[Waits] | ValueError:
        """The very longest waits are spent next to x = 0, which takes a finer basis."""

        def scale(values: Floats) -> Floats:
            return np.array([np.maximum(-values[0], 1), np.maximum(values[1], self._final_hazard)])

        self._refiner.renew()
        try:
            return self._refiner.converge(
                lambda w: np.array(w.law(self._far)),
                scale,
                self._accuracy,
                self._head.levels,
                _OWN_ERROR,
            )
        except ValueError as refusal:
            return refusal


@warns_of_default_limit(lambda function, **arguments: function(**arguments).mean)
@_guards.in_float_range
def return_intervals(
    market: Model,
    q: float,
    *,
    n_agents: float,
    window: int = 1,
    limit: str = "full",
    rtol: float | None = None,
) -> Intervals:
    """The law of the intervals between returns with ``abs(r) > q * std(r)``, in an endless record.

    Parameters
    ----------
    market : Market or RateModel
        The market. Its returns are those of `herdabm.returns`, with the mood and the daily pattern.
    q : float
        The threshold, in standard deviations of a window's return.
    n_agents : int or math.inf
        Number of agents, up to 10**8. It hardly affects the cost, which is some seconds.
    window : int, default 1
        Ticks summed into each return. It must divide the day, or be a whole number of days.
    limit : {"full", "adiabatic", "langevin"}, default "full"
        Which limit ``n_agents=math.inf`` means: the true one, or the paper's, for a large `H`.
        ``"langevin"`` takes the Langevin equation of a finite `n_agents` in place of the agents.
    rtol : float, optional
        The relative error to reach, from 1e-6 up. The default is 1e-4 for ticks, and 1e-3 for
        longer windows. A larger one is much quicker.

    Returns
    -------
    Intervals
        With `mean`, `after_short`, `after_long`, `pmf`, `survival` and `hazard`. Their relative
        `error` is at most `rtol`.

    Raises
    ------
    UndefinedError
        If the variance of returns is infinite.
    OutOfReachError
        If `rtol` cannot be reached.

    Examples
    --------
    >>> from herdabm import Market
    >>> law = return_intervals(Market(), 2, n_agents=10, window=390)
    >>> print(f"{law.mean:.2f} days, and {law.pmf(1):.3f} of the intervals are one day")
    25.12 days, and 0.236 of the intervals are one day
    """
    process, q = process_of(market, n_agents, limit), checks.real("q", q, positive=True)
    window = _refine.checked_window(process, window)
    return Intervals(process, q, window, _refine.checked_rtol(rtol, window))


def mean(process: HiddenProcess, q: float, window: int, accuracy: float) -> Floats:
    """The mean interval alone. By Kac's identity it is one over the chance of an event."""
    check_size(process, q)

    def solve(hidden: HiddenState, tol_factor: float) -> Floats:
        if window == 1:
            chance = _sizes.chance_above(hidden, q)
        else:
            chance = _windows.chance(hidden, q, window, tol_factor)
        if not chance > _RAREST:
            raise _lost_in_rounding(q)
        return np.array([1 / chance])

    return _refine.refined(process, solve, accuracy, window=window * (window > 1))


def summary(process: HiddenProcess, q: float, window: int, accuracy: float) -> Floats:
    """The two ratios of memory, and the exponent."""
    low, high = INTERVAL_RANGE
    t, span = np.arange(low, high + 1), math.log((high + 0.5) / (low - 0.5))

    def read(waits: Waits, after: dict[str, After]) -> Floats:
        logs, hazard = waits.law(t - 1)
        pmf = np.exp(logs - logs.max()) * hazard
        rate = cut_exponential(pmf @ np.log(t / (low - 0.5)) / pmf.sum() / span)[0]
        return np.append(_means(waits, after)[1:], 1 + rate / span)

    def scale(values: Floats) -> Floats:
        # An exponent may lie next to 0, where only its absolute error means anything.
        return np.maximum(abs(values), [0, 0, 0.1])

    refiner = _refiner(process, q, window, accuracy, early=True)
    after = _octile_ranges(refiner, accuracy)
    solution = refiner.converge(
        functools.partial(read, after=after), scale, accuracy, own_error=_OWN_ERROR
    )
    return solution.value(lambda waits: read(waits, after))


def binned(process: HiddenProcess, q: float, window: int, rtol: float) -> tuple[Floats, Floats]:
    """``T / mean`` in logarithmic bins, and ``mean * P(T)`` for all, after short and after long."""
    refiner = _refiner(process, q, window, rtol)
    ((_, first),) = refiner.coarsest().terms
    t = 10 ** np.arange(-0.05, math.log10(first.mean) + 4, 0.05)
    t = first.quick_times(np.minimum(t, _LONGEST).astype(np.int64))
    t = t[: max(np.count_nonzero(first.law(t)[0] > math.log(10 * _BULK)), 2)]

    def read(waits: Waits, after: dict[str, After]) -> Floats:
        waits.prepare(after.values())
        survivals = np.exp([waits.law(t, kind)[0] for kind in (EVERY, *after.values())])
        return -np.diff(survivals)

    after = _octile_ranges(refiner, rtol)
    scale = functools.partial(np.maximum, _BULK)
    solution = refiner.converge(
        functools.partial(read, after=after), scale, rtol, own_error=_OWN_ERROR
    )
    mean = solution.value(lambda waits: np.array(waits.mean))
    masses = solution.value(lambda waits: read(waits, after))
    return np.sqrt((t[:-1] + 1.0) * t[1:]) / mean, mean * masses / np.diff(t)


def _far_tail(waits: Waits) -> tuple[float, Ints]:
    """The hazard at which the law levels off, and times from the end of its bulk on."""
    t = np.minimum(np.geomspace(1, 1e8 * waits.mean, 200), _LONGEST).astype(np.int64)
    t = waits.quick_times(t)
    logs = waits.law(t)[0]
    return -logs[-1] / t[-1], t[np.count_nonzero(logs[:-1] > math.log(_BULK)) :: 4]


def _check_times(solution: Solution[Waits], last: int) -> Ints:
    """The times up to `last` at which a law's error is measured."""
    t = np.geomspace(1, max(last, 1), 1 + math.ceil(20 * math.log10(last + 1)))
    return solution.terms[0][1].quick_times(np.append(t, np.linspace(0, last, 30)).astype(np.int64))


def _refiner(
    process: HiddenProcess, q: float, window: int, accuracy: float, early: bool = False
) -> Refiner[Waits]:
    """A reduction errs by up to its tolerance in the `early` law, and later by 4 times that."""
    check_size(process, q)
    allowance = 0 if _refine.has_one_basis(process) else _REDUCTION * min(accuracy, 0.1)
    tolerance = allowance if early else allowance / 4
    solve = functools.partial(_waits, q, window, tolerance=tolerance, allowance=allowance)
    return Refiner(process, solve, window, accuracy, tolerance, q)


def _octile_ranges(refiner: Refiner[Waits], accuracy: float) -> dict[str, After]:
    """The ranges end at whole numbers, so an error that crosses an octile would make a jump."""
    levels = np.array([[1 - OCTILE], [OCTILE]])

    def scale(survival: Floats) -> Floats:
        harmless = np.ptp(survival, axis=1, keepdims=True) < accuracy * OCTILE
        return np.maximum(abs(survival - levels) / accuracy, OCTILE / np.where(harmless, 1, 10))

    def around(after: dict[str, After], waits: Waits) -> Floats:
        t = np.add.outer(np.array([after["short"][1], after["long"][0] + 1]), [-1, 0])
        return np.exp(waits.law(t.ravel())[0]).reshape(2, 2)

    after = _ranges(refiner.coarsest())
    for _ in range(3):
        used = after
        after = _ranges(refiner.converge(functools.partial(around, used), scale, accuracy))
        if after == used:
            break
    return after


def _ranges(solution: Solution[Waits]) -> dict[str, After]:
    """The short and the long intervals."""

    def quantile(share: float) -> int:
        mean = solution.terms[0][1].mean
        low, high = 0, math.ceil(2 * mean / (1 - share))  # twice Markov's bound
        while high - low > 1:
            t = np.unique(np.linspace(low, high, 7).astype(np.int64))[1:-1]
            reached = solution.value(lambda w, t=t: np.exp(w.law(t)[0])) <= 1 - share  # type: ignore[misc]
            low, high = int(t[~reached].max(initial=low)), int(t[reached].min(initial=high))
        return high

    return {"short": (0, quantile(OCTILE)), "long": (quantile(1 - OCTILE) - 1, None)}


def _waits(
    q: float,
    window: int,
    whole: HiddenState,
    tol_factor: float,
    tolerance: float = 0,
    allowance: float = 0,
) -> Waits:
    hidden = _reduce.reduced(whole, q, window, tolerance)
    steps = _windows.steps(hidden, q, window, tol_factor)
    waits = Waits(hidden.law, steps) if steps.chance(hidden.law) > _RAREST else None
    if waits is None or not waits.mismatch < _MOST_MISMATCH * _refine.promised(window):
        raise _lost_in_rounding(q)
    waits.error = waits.mismatch + allowance * (hidden is not whole)
    return waits


def _lost_in_rounding(q: float) -> OutOfReachError:
    return OutOfReachError(
        f"returns above q={q:g} deviations are out of reach: they are so rare, or the market "
        "so slow, that the intervals are lost in rounding. Lower q, or use a longer window"
    )


def _means(waits: Waits, after: dict[str, After]) -> Floats:
    return np.append(waits.mean, np.divide(waits.means_after(after.values()), waits.mean))


def _probabilities(waits: Waits, t: Ints, after: After) -> Floats:
    """P(T > t) and P(T = t + 1)."""
    logs, hazard = waits.law(t, after)
    return np.array([np.exp(logs), np.exp(logs) * hazard])


def _windows_in(t: Any) -> Ints:
    values = _guards.points("t", t, _LONGEST, each=168)
    if (broken := values % 1 != 0).any():
        raise ValueError(
            f"t must be whole numbers of windows, got {checks.show(values[broken][0])}"
        )
    return values.astype(np.int64)
