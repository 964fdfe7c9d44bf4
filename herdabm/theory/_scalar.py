"""Any diffusion ``dn = b dt + sqrt(a) dW`` of one fraction, and its stationary law.

As for linear herding, everything is a logarithm and a function of ``z = log(n / (1 - n))``. With
the potential ``U = integral of 2 b / a dn``, z has the weight ``exp(U) n (1 - n) / a``, and the
diffusion coefficient, or local rate, ``a / (2 (n (1 - n))**2)``. Their product is the conductivity.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from .._core.errors import OutOfReachError, UndefinedError
from ..models import Equations, Program
from . import _panels
from ._chain import log_sum
from ._guards import NOT_UNIQUE, Floats

OfFraction = Callable[[Floats, Floats], Floats]  # of n and 1 - n
OfLogit = Callable[[Floats], Floats]

_OUTER = np.append(np.arange(8.0, 40, 2), np.arange(40.0, 121, 8))
_INNER = np.arange(-7.0, 8)
_STEEPEST = 1e13  # a potential that is any steeper is a wall
_DEPTH = 750.0  # the range of a float, as a natural logarithm
_TAIL_ERROR = 1e-7


class Observable(NamedTuple):
    """A function of the fraction. It is smooth except where one of `switches` changes its sign."""

    label: str
    values: OfFraction
    switches: tuple[OfFraction, ...] = ()


def switches_of(program: Program, counts: OfFraction, *results: int) -> Iterator[OfFraction]:
    """What decides each ``abs``, ``min``, ``max`` and condition in these formulas."""

    def difference(arguments: tuple[int, ...], n: Floats, rest: Floats) -> Floats:
        first, *second = (program.evaluate(node, counts(n, rest)) for node in arguments)
        return first - sum(second)

    nodes = (program.nodes[index] for index in program.needed(*results))
    deciding = (n.arguments[:2] for n in nodes if n.kind in ("abs", "min", "max", "where_less"))
    return (functools.partial(difference, arguments) for arguments in dict.fromkeys(deciding))


def _of_logit(function: OfFraction, z: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return function(expit(z), expit(-z))


def log_abs(values: Floats) -> Floats:
    """The log of the size, which is ``-inf`` at 0."""
    with np.errstate(divide="ignore"):
        return np.log(np.abs(values))


class ScalarDiffusion:
    """The first state's fraction in closed `equations`, on panels that resolve `observable` too.

    An edge that the fraction can reach reflects it, unless nothing leads away from there.
    """

    def __init__(self, equations: Equations, observable: Observable) -> None:
        self._equations, self.observable = equations, observable
        edges = np.concatenate([-self._outer(-1)[::-1], _INNER, self._outer(1)])
        self.ends = float(edges[0]), float(edges[-1])
        own = equations.drifts[0], equations.first_variance
        switches = *switches_of(equations.program, equations.fractions, *own), *observable.switches
        grid = np.union1d(np.linspace(-7, 7, 1400), _panels.rule(edges)[0])
        kinks = _panels.sign_changes((functools.partial(_of_logit, f) for f in switches), grid)
        self.edges = _panels.bisected(_panels.between(edges, *self.ends, kinks), self._is_coarse)
        slopes = self._sampled(_panels.rule(self.edges)[0])[0][0]
        self._potential = _panels.Antiderivative(self.edges, slopes)

    def _sampled(self, z: Floats) -> tuple[Floats, Floats]:
        """DU / dz, log(a) and the observable, and how much rounding the fraction moves each."""
        n = expit(z) * np.reshape([1, 1 + 4e-16], (2, *[1] * z.ndim))
        rest = expit(-z) * np.reshape([1, 1 - 4e-16], (2, *[1] * z.ndim))
        # The fractions must stay within 1, where a formula may have a root of 1 - n.
        n = np.where(n > 1, 1 - 4e-16, n)
        with np.errstate(all="ignore"):
            drift, variance = self._equations.first_state(n, rest)
            slope = 2 * drift / variance * n * rest
            rows = np.stack([slope, np.log(variance), self.observable.values(n, rest)])
            return rows[:, 0], np.abs(rows[:, 1] - rows[:, 0])

    def _outer(self, sign: int) -> Floats:
        """The outer edges on one side, as far as the formulas neither overflow nor cancel."""
        rows, noise = self._sampled(sign * _OUTER)
        with np.errstate(invalid="ignore"):
            sound = np.isfinite(rows) & (noise <= 1e-7 * (1 + np.abs(rows)))
            sound = sound.all(axis=0) & (np.abs(rows[0]) < _STEEPEST)
        return _OUTER[: max(int(np.append(sound, False).argmin()), 1)]

    def _is_coarse(self, z: Floats) -> Any:
        rows, noise = self._sampled(z)
        for row, *place in np.argwhere(~np.isfinite(rows))[:1]:
            where = f"where the first state's fraction is {expit(z[tuple(place)]):.6g}"
            if row == 2:
                raise UndefinedError(f"{self.observable.label} is not a finite number {where}")
            raise OutOfReachError(
                f"the equation is out of reach: it has no positive noise or no finite drift {where}"
                ". Use the agents themselves, or simulate_sde"
            )
        size = np.abs(rows).max(axis=-1)
        allowed = np.stack([1e-11 + 1e-14 * size[0], 1e-11 + 0 * size[1], 1e-11 * size[2] + 1e-290])
        # The largest change may be a jump, and not rounding.
        excess = _panels.truncation(rows) - 4 * np.sort(noise)[..., -2]
        return (excess * (z[:, -1] - z[:, 0]) > allowed).any(axis=0)

    def values(self, z: Floats) -> Floats:
        """The observable."""
        return _of_logit(self.observable.values, z)

    def log_rate(self, z: Floats) -> Floats:
        """The log of the diffusion coefficient of z."""
        variance = self._equations.first_state(expit(z), expit(-z))[1]
        return np.log(variance / 2) - 2 * (log_expit(z) + log_expit(-z))

    def log_resistance(self, z: Floats) -> Floats:
        """Minus the log of the conductivity. Its integral is Feller's scale function."""
        return math.log(2) + log_expit(z) + log_expit(-z) - self._potential(z)

    def log_weight(self, z: Floats) -> Floats:
        """The log density of z, up to `log_total`."""
        return -self.log_resistance(z) - self.log_rate(z)

    def tail(self, logs: OfLogit, sign: int) -> tuple[float, float, float]:
        """The log of an integral beyond one end, its relative error, and its rate of decay."""
        last = logs(self.ends[sign > 0] - sign * np.arange(3.0))
        if not np.isfinite(last).all():
            return float(last[0]), 1.0, math.inf
        decay, before = np.diff(last).tolist()
        change = abs(decay - before)
        if decay <= 1e-11 + 4e-15 * abs(last[0]) + (10 * change if change < 1e-6 else 0):
            return math.inf, 0.0, decay
        return float(last[0]) - math.log(decay), min(change / decay, 1), decay

    def rule(
        self, logs: OfLogit, low: float = -math.inf, high: float = math.inf
    ) -> tuple[Floats, Floats]:
        """Nodes and log weights for integrals against ``exp(logs)``, short of the tails."""
        highest = -math.inf

        def is_coarse(z: Floats) -> Any:
            nonlocal highest
            values = logs(z[:, 1:-1])
            top, spread = values.max(axis=1), np.ptp(values, axis=1)
            highest = max(highest, top.max())
            return (spread > 4) & (top + spread > highest - _DEPTH)

        edges = _panels.between(self.edges, max(low, self.ends[0]), min(high, self.ends[1]))
        z, weights = _panels.rule(_panels.bisected(edges, is_coarse))
        return z, logs(z) + np.log(weights)

    def integral(
        self,
        logs: OfLogit,
        low: float = -math.inf,
        high: float = math.inf,
        factor: OfLogit = np.ones_like,
        power: int = 1,
    ) -> tuple[float, float]:
        """The integral of ``exp(logs) * factor**power`` as s and L in ``s * exp(L)``.

        L is the log of the integral of its size, and is infinite if that diverges.
        """
        whole = logs == self.log_weight and (low, high) == (-math.inf, math.inf)
        z, terms = self.stationary_rule if whole else self.rule(logs, low, high)
        factors = factor(z)
        terms = terms + power * log_abs(factors)
        at_poles = terms[z[:, -1] - z[:, 0] < 1e-9]
        terms, signs, doubts = terms.ravel(), np.sign(factors).ravel() ** power, [-math.inf]
        for sign, bound in (-1, low), (1, high):
            if math.isinf(bound):
                tail, error, _ = self.tail(lambda z: logs(z) + power * log_abs(factor(z)), sign)
                terms = np.append(terms, tail)
                signs = np.append(signs, np.sign(factor(np.array([self.ends[sign > 0]]))) ** power)
                doubts.append(tail + math.log(error) if error else -math.inf)
        if np.isinf(terms.max()):
            return float(signs[terms == terms.max()].mean()), float(terms.max())
        total = float(log_sum(terms))
        if whole and max(*doubts, at_poles.max(initial=-math.inf)) > total + math.log(_TAIL_ERROR):
            raise OutOfReachError(
                f"the law of {self.observable.label} cannot be resolved: it hinges on a pole of a "
                "formula, or on fractions too close to 0 or 1. Use the agents themselves"
            )
        return float(signs @ np.exp(terms - total)), total

    @functools.cached_property
    def stationary_rule(self) -> tuple[Floats, Floats]:
        """The `rule` of the weight."""
        return self.rule(self.log_weight)

    @functools.cached_property
    def log_total(self) -> float:
        """The log of the normalising constant."""
        return self.integral(self.log_weight)[1]

    def holds(self, sign: int) -> bool:
        """Whether the weight next to an edge is infinite, so that it is not left for good."""
        return self.tail(self.log_weight, sign)[0] == math.inf

    def attracts(self, sign: int) -> bool:
        """Whether the fraction can tend to an edge: Feller's test."""
        return self.tail(self.log_resistance, sign)[0] < math.inf

    @functools.cached_property
    def absorbed_at(self) -> float | None:
        """The edge, 0 or 1, that has all of the stationary law, if one has."""
        signs = [sign for sign in (-1, 1) if self.holds(sign)]
        if len(signs) == 2 and len(signs := list(filter(self.attracts, signs))) != 1:
            raise UndefinedError(NOT_UNIQUE)
        return float(signs[0] > 0) if signs else None

    def require_density(self) -> None:
        """Refuse a stationary law that is a single point."""
        if self.absorbed_at is not None:
            raise UndefinedError(
                f"the first state's fraction settles at {self.absorbed_at:g}, because no rate "
                "leads away from there"
            )

    @functools.cached_property
    def mean(self) -> float:
        """The stationary mean of the observable, which may be infinite."""
        if self.absorbed_at is not None:
            share = float(self.values(np.array([math.inf if self.absorbed_at else -math.inf]))[0])
            size = 0.0
        elif np.ptp(values := self.values(self.stationary_rule[0])) <= 1e-15 * abs(values[0, 0]):
            return float(values[0, 0])
        else:
            share, size = self.integral(self.log_weight, factor=self.values)
            # What symmetry cancels is exactly 0.
            share, size = share * (abs(share) > 1e-11), size - self.log_total
        if math.isnan(mean := share * math.exp(size)):
            raise UndefinedError(f"{self.observable.label} has no mean in the stationary state")
        return mean

    @functools.cached_property
    def variance(self) -> float:
        """The stationary variance of the observable, which may be infinite."""
        if math.isinf(self.mean):
            return math.inf
        if self.absorbed_at is not None:
            return 0.0
        size = self.integral(self.log_weight, factor=lambda z: self.values(z) - self.mean, power=2)
        variance = math.exp(size[1] - self.log_total)
        return variance if math.sqrt(variance) > 1e-15 * abs(self.mean) else 0.0

    def density(self, n: Floats) -> Floats:
        """The stationary density of the fraction."""
        self.require_density()
        z = logit(n.ravel())
        inside = np.clip(z, *self.ends)
        logs = self.log_weight(inside) - log_expit(inside) - log_expit(-inside) - self.log_total
        for sign in -1, 1:
            # Beyond the ends it is a power of the distance from the edge.
            beyond, power = sign * (z - inside) > 0, self.tail(self.log_weight, sign)[2] - 1
            if abs(power) > 1e-6:
                logs[beyond] -= power * abs(z - inside)[beyond]
        with np.errstate(over="ignore"):
            return np.exp(logs).reshape(n.shape)[()]

    @functools.cached_property
    def is_even(self) -> bool:
        """Whether the diffusion and the observable are their own mirror images, to rounding."""
        z = _panels.rule(np.unique(np.abs(self.edges).clip(max=12).round(9)))[0][:, 1:-1]
        (here, noise), (there, more) = self._sampled(z), self._sampled(-z)
        there[0] *= -1
        rounding = 10 * (noise + more) + 1e-13 * np.abs(here).max(axis=(1, 2), keepdims=True)
        return bool(np.all(np.abs(here - there) <= rounding))
