"""The maximum of a sum of terms inside a box, its curvature, and the edge of a region around it.

The searches are SciPy's SLSQP, in coordinates in which the curvature is about the identity. The box
is then a set of linear constraints. L-BFGS-B can only scale each axis, and needs 40% more passes.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ..analysis import Floats

Terms = Callable[[Floats], Floats]

_SCORE_STEP, _CURVATURE_STEP = 1e-4, 4e-3
_MAX_STEPS = 100
_LEAST_CURVATURE = 1e-2  # leaves a standard error of 10, which is wider than the box
_TOLERANCE = 2e-3  # of the log-likelihood: a search ends when it expects less
_END_TOLERANCE = 0.02  # of the end of an interval, in standard errors


@dataclass(frozen=True)
class Optimum:
    """Where a search ended. Released pickles hold these fields."""

    point: Floats
    terms: Floats
    scores: Floats  # the gradient of each term, a row for each coordinate
    held: NDArray[np.bool_]  # the active bounds
    curvature: Floats
    converged: bool

    @property
    def value(self) -> float:
        """The sum of the terms."""
        return float(self.terms.sum())


class _Whitened:
    """`terms` in coordinates that are 0 at `origin`, and in which `curvature` is the identity."""

    def __init__(self, terms: Terms, origin: Floats, curvature: Floats, box: Floats) -> None:
        self._origin, self._box = origin, box
        # The identity that is added keeps steps short where the terms are flat.
        self.axes = np.linalg.inv(np.linalg.cholesky(curvature + np.eye(origin.size))).T
        self.inside = optimize.LinearConstraint(self.axes, *(box - origin))
        self.terms = _remembered(terms)
        self.scores = _remembered(lambda point: _scores(terms, point, self.terms(point)))

    def point(self, offset: Floats) -> Floats:
        """In the box, and exactly on a bound that it reaches."""
        point, (low, high) = self._origin + self.axes @ offset, self._box
        return np.where(point > high - 1e-9, high, np.where(point > low + 1e-9, point, low))

    def value(self, offset: Floats) -> float:
        return float(self.terms(self.point(offset)).sum())

    def gradient(self, offset: Floats) -> Floats:
        return self.scores(self.point(offset)).sum(axis=1) @ self.axes


def _remembered(function: Terms) -> Terms:
    cached = functools.lru_cache(maxsize=16)(lambda key: function(np.array(key)))
    return lambda point: cached(tuple(point))


def _slsqp(objective: Any, gradient: Any, start: Floats, tolerance: float, **options: Any) -> Any:
    limits = {"ftol": tolerance, "maxiter": _MAX_STEPS}
    return optimize.minimize(
        objective, start, jac=gradient, method="SLSQP", options=limits, **options
    )


def at_point(terms: Terms, point: Floats, box: Floats, converged: bool) -> Optimum:
    """A maximum that is already known. Its curvature is the outer product of the scores."""
    scores = _scores(terms, point, values := terms(point))
    held = np.where(scores.sum(axis=1) > 0, point >= box[1], point <= box[0])
    return Optimum(point, values, scores, held, _definite(scores @ scores.T), converged)


def _maximum(terms: Terms, start: Optimum, box: Floats, known: Sequence[Optimum] = ()) -> Optimum:
    """Search from `start`. `box` has a row of lower bounds and a row of upper ones.

    A search that heads for a `known` maximum, and cannot beat it, is given up unconverged.
    """
    space = _Whitened(terms, start.point, start.curvature, box)

    def slope(offset: Floats) -> Floats:
        if any(_in_basin(other, space.point(offset), space.value(offset)) for other in known):
            raise _KnownBasinError
        return -space.gradient(offset)

    def loss(offset: Floats) -> float:
        return start.value - space.value(offset)

    try:
        found = _slsqp(loss, slope, 0 * start.point, _TOLERANCE, constraints=space.inside)
    except _KnownBasinError:
        return start
    if not loss(found.x) <= 0:
        return replace(start, converged=bool(found.success))
    return at_point(terms, space.point(found.x), box, bool(found.success))


class _KnownBasinError(Exception):
    """Ends a search from within."""


def local_maxima(
    terms: Terms, starts: Iterable[Floats], box: Floats, near: float, known: Sequence[Optimum] = ()
) -> list[Optimum]:
    """The maxima that `starts` lead to and those `known`, highest first.

    The three best starts are tried. The first is enough if it leads to a maximum that is `near` it
    in every coordinate.
    """
    terms = _remembered(terms)
    distinct = {start.tobytes(): np.clip(start, *box) for start in starts}.values()
    ranked, found = sorted(distinct, key=lambda start: -terms(start).sum()), list(known)
    for start in ranked[:3]:
        found.append(_maximum(terms, at_point(terms, start, box, False), box, found))
        if (
            start is ranked[0]
            and found[-1].converged
            and np.abs(found[-1].point - start).max() < near
        ):
            break
    best, *rivals = sorted(found, key=lambda optimum: -optimum.value)
    return [best, *(r for r in rivals if r.converged and not _in_basin(best, r.point, r.value))]


def checked(terms: Terms, found: Optimum, box: Floats, searches: int = 3) -> Optimum:
    """Measure the curvature, and search on until it confirms a maximum."""
    hessian, free = _curvature(terms, found), ~found.held
    gradient = found.scores.sum(axis=1)
    gain = gradient @ _newton_step(found.point, gradient, _definite(hessian), box) / 2
    concave = np.linalg.eigvalsh(hessian[np.ix_(free, free)]).min() > -1
    converged = bool(concave and gain < 10 * _TOLERANCE)
    found = replace(found, curvature=_definite(hessian), converged=converged)
    if converged or not searches:
        return found
    return checked(terms, _maximum(terms, found, box), box, searches - 1)


def furthest(
    terms: Terms,
    best: Optimum,
    box: Floats,
    measure: Callable[[Floats], float],
    start: Floats,
    drop: float,
) -> tuple[Floats, Floats]:
    """The point of greatest `measure` that is at most `drop` below `best`, and its terms."""

    def root(value: float) -> float:
        """Nearly linear in the distance from the maximum, which SLSQP's steps assume."""
        return math.sqrt(max(1 + 2 * (best.value - value), 0.01))

    limit, allowed = root(best.value - drop), [(best.point, best.terms)]

    def recorded(point: Floats) -> Floats:
        values = terms(point)
        if root(values.sum()) < limit + _END_TOLERANCE and (point >= box[0]).all():
            allowed[0] = max(allowed[0], (point, values), key=lambda pair: measure(pair[0]))
        return values

    def search(start: Floats) -> bool:
        space = _Whitened(recorded, start, best.curvature, box)

        def slope(offset: Floats) -> Floats:
            point = space.point(offset)
            return _scores(measure, point, measure(point)) @ space.axes

        unit = -np.linalg.norm(slope(0 * start)) / math.sqrt(2 * drop)
        within = {
            "type": "ineq",
            "fun": lambda offset: limit - root(space.value(offset)),
            "jac": lambda offset: space.gradient(offset) / root(space.value(offset)),
        }
        return _slsqp(
            lambda offset: measure(space.point(offset)) / unit,
            lambda offset: slope(offset) / unit,
            0 * start,
            _END_TOLERANCE,
            constraints=[space.inside, within],
        ).success

    if not search(start):
        search(allowed[0][0])
    return allowed[0]


def _in_basin(other: Optimum, point: Floats, value: float) -> bool:
    """Whether a point is within two standard errors of a maximum, and below it."""
    offset = point - other.point
    near = offset @ other.curvature @ offset < 4 and np.abs(offset).max() < 0.5
    return bool(near and value < other.value + _TOLERANCE)


def _scores(terms: Callable[[Floats], Any], point: Floats, values: Any) -> Floats:
    """Steps go down, here and in `_curvature`: that way no coordinate leaves its domain."""
    shifts = _SCORE_STEP * np.eye(point.size)
    return np.array([(values - terms(point - shift)) / _SCORE_STEP for shift in shifts])


def _curvature(terms: Terms, found: Optimum) -> Floats:
    """Minus the second derivatives."""
    shifts, gradient = -_CURVATURE_STEP * np.eye(found.point.size), found.scores.sum(axis=1)
    single = np.array([terms(found.point + shift).sum() for shift in shifts]) - found.value
    reach = _CURVATURE_STEP * (_CURVATURE_STEP - _SCORE_STEP)  # the scores are one-sided too
    hessian = np.diag(-2 * (single + _CURVATURE_STEP * gradient) / reach)
    for i, j in itertools.combinations(range(gradient.size), 2):
        both = terms(found.point + shifts[i] + shifts[j]).sum() - found.value
        hessian[i, j] = hessian[j, i] = (single[i] + single[j] - both) / _CURVATURE_STEP**2
    return hessian


def _definite(matrix: Floats) -> Floats:
    """With its eigenvalues made positive."""
    sizes, directions = np.linalg.eigh(matrix)
    return directions * np.maximum(np.abs(sizes), _LEAST_CURVATURE) @ directions.T


def _newton_step(point: Floats, gradient: Floats, hessian: Floats, box: Floats) -> Floats:
    """The step to the maximum of the quadratic, within the box."""
    root = np.linalg.cholesky(hessian)
    reach = tuple(box - point)
    return optimize.lsq_linear(root.T, np.linalg.solve(root, gradient), reach, method="bvls").x
