"""The maximum of a sum of terms inside a box, and its curvature.

A general optimiser sees only the sum. The terms' own slopes give the curvature from the first step
on, which halves the number of passes over the data.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from ..analysis import Floats

Terms = Callable[[Floats], Floats]

_SLOPE_STEP, _CURVATURE_STEP = 1e-4, 4e-3
_LONGEST_STEP = 1.5
_MAX_STEPS = 100
_FLAT = 1e-2  # a curvature that leaves a standard error of 10, which is wider than the box
_GAIN = 2e-3  # of the log-likelihood: a search ends when it expects less


@dataclass(frozen=True)
class Optimum:
    """Where a search ended."""

    point: Floats
    terms: Floats
    scores: Floats  # the slopes of each term, a row for each coordinate
    held: NDArray[np.bool_]  # on a bound, and pushing against it
    curvature: Floats
    converged: bool

    @property
    def value(self) -> float:
        """The sum of the terms."""
        return float(self.terms.sum())


def _climb(
    terms: Terms,
    point: Floats,
    values: Floats,
    box: Floats,
    known: Sequence[Optimum] = (),
    bend: Floats | None = None,
) -> Optimum:
    """Projected BFGS. `box` has a row of lower bounds and a row of upper ones.

    A search that heads for a `known` maximum, and cannot beat it, is given up unconverged.
    """
    scores = _scores(terms, point, values)
    if bend is None:
        bend = _positive(scores @ scores.T)
    converged = False
    for _ in range(_MAX_STEPS):
        slope = scores.sum(axis=1)
        step = _newton(point, slope, bend, box)
        if any(_leads_to(other, point, values.sum()) for other in known):
            break
        if converged := bool(slope @ step < 2 * _GAIN):
            break
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        for halvings in range(12):
            trial = np.clip(point + step / 2**halvings, *box)
            if (better := terms(trial)).sum() > values.sum():
                break
        else:
            break
        # On a ridge the step is often too short, and a longer one costs a fifth of new slopes.
        while not halvings and better.sum() - values.sum() > 0.7 * slope @ (trial - point):
            further = np.clip(2 * trial - point, *box)
            if np.abs(further - point).max() > _LONGEST_STEP:
                break
            if (best := terms(further)).sum() <= better.sum():
                break
            trial, better = further, best
        scores = _scores(terms, trial, better)
        moved, change = trial - point, slope - scores.sum(axis=1)
        point, values, expected = trial, better, bend @ moved
        # Powell's damping keeps the matrix positive where the surface bends the other way.
        if (seen := moved @ change) < 0.2 * (usual := moved @ expected):
            change += (1 - 0.8 * usual / (usual - seen)) * (expected - change)
        bend = bend + np.outer(change, change) / (moved @ change)
        bend -= np.outer(expected, expected) / usual
    held = _pushing(point, scores.sum(axis=1), box)
    return Optimum(point, values, scores, held, bend, converged)


def highest(terms: Terms, starts: Iterable[Floats], box: Floats, near: float) -> list[Optimum]:
    """The maxima that `starts` lead to, highest first.

    The three best starts are tried. The first is enough if it leads to a maximum that is `near` it
    in every coordinate.
    """
    distinct = {start.tobytes(): np.clip(start, *box) for start in starts}.values()
    ranked = sorted(((start, terms(start)) for start in distinct), key=lambda pair: -pair[1].sum())
    found: list[Optimum] = []
    for start, values in ranked[:3]:
        found.append(_climb(terms, start, values, box, found))
        if found[0].converged and np.abs(found[0].point - ranked[0][0]).max() < near:
            break
    best, *rivals = sorted(found, key=lambda optimum: -optimum.value)
    return [best, *(r for r in rivals if r.converged and not _leads_to(best, r.point, r.value))]


def checked(terms: Terms, found: Optimum, box: Floats) -> Optimum:
    """Measure the curvature, and climb on until it confirms a maximum."""
    for attempt in range(4):
        bend, free = _curvature(terms, found), ~found.held
        slope = found.scores.sum(axis=1)
        gain = slope @ _newton(found.point, slope, _positive(bend), box) / 2
        peak = np.linalg.eigvalsh(bend[np.ix_(free, free)]).min() > -1
        if (converged := bool(peak and gain < 10 * _GAIN)) or attempt == 3:
            break
        found = _climb(terms, found.point, found.terms, box, bend=_positive(bend))
    return replace(found, curvature=_positive(bend), converged=converged)


def _leads_to(other: Optimum, point: Floats, value: float) -> bool:
    """Whether a point is within two standard errors of a maximum, and below it."""
    offset = point - other.point
    near = offset @ other.curvature @ offset < 4 and np.abs(offset).max() < 0.5
    return bool(near and value < other.value + _GAIN)


def _scores(terms: Terms, point: Floats, values: Floats) -> Floats:
    """Steps go down, here and in `_curvature`: that way no coordinate leaves its domain."""
    shifts = _SLOPE_STEP * np.eye(point.size)
    return np.array([(values - terms(point - shift)) / _SLOPE_STEP for shift in shifts])


def _curvature(terms: Terms, found: Optimum) -> Floats:
    """Minus the second derivatives."""
    shifts, slope = -_CURVATURE_STEP * np.eye(found.point.size), found.scores.sum(axis=1)
    single = np.array([terms(found.point + shift).sum() for shift in shifts]) - found.value
    reach = _CURVATURE_STEP * (_CURVATURE_STEP - _SLOPE_STEP)  # the slopes are one-sided too
    bend = np.diag(-2 * (single + _CURVATURE_STEP * slope) / reach)
    for i, j in itertools.combinations(range(slope.size), 2):
        both = terms(found.point + shifts[i] + shifts[j]).sum() - found.value
        bend[i, j] = bend[j, i] = (single[i] + single[j] - both) / _CURVATURE_STEP**2
    return bend


def _positive(matrix: Floats) -> Floats:
    sizes, directions = np.linalg.eigh(matrix)
    return directions * np.maximum(np.abs(sizes), _FLAT) @ directions.T


def _pushing(point: Floats, direction: Floats, box: Floats) -> NDArray[np.bool_]:
    return np.where(direction > 0, point >= box[1], point <= box[0])


def _newton(point: Floats, slope: Floats, bend: Floats, box: Floats) -> Floats:
    """The step to the top of the quadratic, within the box."""
    root = np.linalg.cholesky(bend)
    reach = tuple(box - point)
    return lsq_linear(root.T, np.linalg.solve(root, slope), reach, method="bvls").x
