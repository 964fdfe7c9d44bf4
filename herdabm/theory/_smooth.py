"""Rates that depend on time, and the stretches of time on which they are smooth.

An integrator only samples the rates, so it can step over a pulse. Here interval arithmetic bounds
every operation of a formula over a whole stretch, which is halved until each condition is decided
and no function's argument sweeps over much of its scale.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import OutOfReachError
from .._core.progress import checkpoint
from ..models import MAX_RATE, OPERATIONS, FormulaDynamics
from ._generator import Counts
from ._guards import Floats

_SWEEP = 4.0  # of an argument in one stretch, in radians or as a natural logarithm
_MAX_DEGREE = 12  # of a polynomial that needs no bound, since it has no narrow peak
_NEGLIGIBLE = 1e-15  # expected events
_MAX_STRETCHES = 200_000
_MAX_WORK = 4e9  # bounds on one operation at one configuration
_BATCH = 2**17


class _Range(NamedTuple):
    low: Any
    high: Any
    rough: Any = False  # whether the value may jump, bend or peak sharply
    degree: float = 0  # as a polynomial in t and in functions of t


class Stretch(NamedTuple):
    """A stretch of time, and a bound on the events that any configuration expects in it."""

    start: float
    stop: float
    events: float
    constant: bool  # or so short that the rates in its middle will do


class TimedRates:
    """The population's rate of each switch on fixed configurations, as functions of time."""

    def __init__(self, dynamics: FormulaDynamics, states: Counts) -> None:
        self._dynamics, self._states = dynamics, states
        self._counts = {switch: states[:, switch[0]].astype(float) for switch in dynamics.rates}
        program = dynamics.program
        self._timed: dict[int, Any] = {}
        for index in program.needed(*dynamics.rates.values()):
            node = program.nodes[index]
            if node.kind == "t" or any(i in self._timed for i in node.arguments):
                self._timed[index] = node
        inputs = {i for node in self._timed.values() for i in node.arguments}
        self._fixed = {}
        for index in (inputs | set(dynamics.rates.values())) - self._timed.keys():
            values = program.evaluate(index, states)
            self._fixed[index] = values[:1] if (values == values[0]).all() else values
        self.operations = len(self._timed) + 4 * len(self._counts)
        self._work = 0.0

    def at(self, t: float) -> Iterator[tuple[int, int, Floats]]:
        """The source and target of each switch, and its rate in every configuration."""
        values: dict[int, Any] = dict(self._fixed)
        with np.errstate(all="ignore"):
            for index, (kind, arguments, _) in self._timed.items():
                values[index] = OPERATIONS[kind](*map(values.get, arguments)) if arguments else t
        for switch, counts in self._counts.items():
            rates = values[self._dynamics.rates[switch]]
            if not (np.min(rates) >= 0 and np.max(rates) <= MAX_RATE):
                rates = self._dynamics.rate(*switch, self._states, t)  # raises unless it is empty
            yield *switch, counts * rates

    def stretches(self, edges: Floats) -> list[Stretch]:
        """Smooth stretches that tile the time between increasing `edges`."""
        *_, abrupt = found = self._halved(edges)
        if abrupt.any():
            # Halving has closed in on each switching time by many stretches that can now be one.
            found = self._halved(np.unique([*edges, *found[0][abrupt], *found[1][abrupt]]))
        return sorted(map(Stretch, *(column.tolist() for column in found[:4])))

    def _halved(self, edges: Floats) -> list[Any]:
        starts, stops, done = edges[:-1], edges[1:], list[list[Any]]()
        rows = max(_BATCH // len(self._states), 1)
        while starts.size:
            self._work += starts.size * self.operations * len(self._states)
            if starts.size + sum(part[0].size for part in done) > _MAX_STRETCHES or (
                self._work > _MAX_WORK
            ):
                raise OutOfReachError(
                    f"the rates change too often to follow, from t={starts.min():.6g} on: use "
                    "shorter times or fewer agents, or simulate"
                )
            with np.errstate(all="ignore"):
                batches = range(0, starts.size, rows)
                parts = [self._bounds(starts[i : i + rows], stops[i : i + rows]) for i in batches]
                fastest, rough, constant = map(np.concatenate, zip(*parts, strict=True))
                events, middle = fastest * (stops - starts), starts + (stops - starts) / 2
            brief = (events < _NEGLIGIBLE) | (middle <= starts) | (middle >= stops)
            split = rough & ~brief
            for t in middle[split & ~np.isfinite(events)][:4]:
                list(self.at(t))  # a rate that is bad throughout would be halved for ever
            done.append([v[~split] for v in (starts, stops, events, constant | brief, rough)])
            starts, middle, stops = starts[split], middle[split], stops[split]
            starts, stops = np.append(starts, middle), np.append(middle, stops)
        return [np.concatenate(column) for column in zip(*done, strict=True)]

    def _bounds(self, starts: Floats, stops: Floats) -> tuple[Any, Any, Any]:
        """For each stretch: the largest total rate, and whether it is rough, and constant."""
        checkpoint()
        ranges = {index: _Range(values, values) for index, values in self._fixed.items()}
        time = _Range(starts[:, None], stops[:, None], False, 1)
        for index, (kind, arguments, _) in self._timed.items():
            ranges[index] = _bound(kind, *(ranges[i] for i in arguments)) if arguments else time
        total = np.zeros((starts.size, len(self._states)))
        rough, varies = np.zeros((2, *total.shape), bool)
        for switch, counts in self._counts.items():
            rate, occupied = ranges[self._dynamics.rates[switch]], counts > 0
            total += np.where(occupied, counts * _size(rate), 0)
            rough |= occupied & rate.rough
            varies |= occupied & (rate.low != rate.high)
        fastest = total.max(axis=1)
        return fastest, rough.any(axis=1) | ~np.isfinite(fastest), ~varies.any(axis=1)


def _size(a: _Range) -> Any:
    return np.maximum(abs(a.low), abs(a.high))


def _least(a: _Range) -> Any:
    return np.maximum(np.maximum(a.low, -a.high), 0)


def _corners(kind: str, a: _Range, b: _Range) -> tuple[Any, Any]:
    p, q, r, s = (OPERATIONS[kind](x, y) for x in a[:2] for y in b[:2])
    low = np.minimum(np.minimum(p, q), np.minimum(r, s))
    return low, np.maximum(np.maximum(p, q), np.maximum(r, s))


def _steep(a: _Range) -> Any:
    """Whether a value changes by too large a factor. Far below 1 it may change by more."""
    top = np.log(_size(a))
    return (top > -700) & ~(top - np.log(_least(a)) <= _SWEEP + np.maximum(-top, 0) / 10)


def _near_zero(a: _Range) -> Any:
    """Whether a pole or a branch point at 0 is close, on the scale of the range."""
    return ~(_size(a) <= 2 * _least(a))


def _bound(kind: str, *arguments: _Range) -> _Range:
    """The range of an operation. It is NaN where nothing is known."""
    result = _operate(kind, *arguments)
    if result.degree > _MAX_DEGREE:
        result = result._replace(rough=result.rough | _steep(result))
    return result._replace(rough=result.rough & (result.low != result.high))


def _operate(kind: str, a: _Range, *others: _Range) -> _Range:
    if not others:
        return _function(kind, a)
    b = others[0]
    rough, degree = a.rough | b.rough, max(a.degree, b.degree)
    if kind == "where_less":
        yes, no = others[1:]
        less, more = a.high < b.low, a.low >= b.high
        either = np.minimum(yes.low, no.low), np.maximum(yes.high, no.high), True
        known = np.where(np.isnan(a.low + a.high + b.low + b.high), np.nan, 1)
        either = either[0] * known, either[1] * known, True
        low, high, rough = (
            np.where(less, y, np.where(more, n, e))
            for y, n, e in zip(yes, no, either, strict=False)
        )
        return _Range(low, high, rough, max(yes.degree, no.degree))
    if kind in ("min", "max"):
        below, above = a.high <= b.low, b.high <= a.low
        first, second = (below, above) if kind == "min" else (above, below)
        rough = np.where(first, a.rough, np.where(second, b.rough, True))
        low, high = map(OPERATIONS[kind], a[:2], b[:2])
        return _Range(low, high, rough, degree)
    low, high = _corners(kind, a, b)
    if kind in ("add", "subtract"):
        return _Range(low, high, rough, degree)
    if kind == "multiply":
        return _Range(low, high, rough, a.degree + b.degree)
    if kind == "divide":
        pole = np.where(_least(b) > 0, 1, np.nan)
        return _Range(low * pole, high * pole, rough | _near_zero(b), a.degree + b.degree)
    whole = (b.low == b.high) & (b.low % 1 == 0)
    crosses = (a.low < 0) & (a.high >= 0)
    low = np.where(crosses & (b.low > 0), np.minimum(low, 0), low)
    unknown = np.where((crosses & (b.low < 0)) | ((a.low < 0) & ~whole), np.nan, 1)
    rough = rough | (_near_zero(a) & ~(whole & (b.low >= 0)))
    degree = math.inf if b.degree else a.degree * max(float(np.nanmax(_size(b), initial=1)), 1)
    return _Range(low * unknown, high * unknown, rough, degree)


def _function(kind: str, a: _Range) -> _Range:
    if kind == "negative":
        return a._replace(low=-a.high, high=-a.low)
    if kind == "abs":
        return _Range(_least(a), _size(a), a.rough | ((a.low < 0) & (a.high > 0)), a.degree)
    low, high = OPERATIONS[kind](a.low), OPERATIONS[kind](a.high)
    if kind in ("sin", "cos"):
        turns = [(end - (kind == "sin") * math.pi / 2) / (2 * math.pi) for end in a[:2]]
        peak, trough = (np.floor(turns[1] - half) > np.floor(turns[0] - half) for half in (0, 0.5))
        low, high = np.minimum(low, high), np.maximum(low, high)
        low, high = np.where(trough, -1, low), np.where(peak, 1, high)
    if kind == "exp":
        rough = _steep(_Range(low, high))
    else:
        rough = _near_zero(a) if kind in ("log", "sqrt") else ~(a.high - a.low <= _SWEEP)
    return _Range(low, high, a.rough | rough, 1)
