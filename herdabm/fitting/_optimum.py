"""The maximum of a sum of terms inside a box, and its curvature.

The search is BFGS, started from the outer product of the terms' scores (the BHHH matrix).
docs/fit.md says why it is not SciPy's.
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

_SCORE_STEP, _CURVATURE_STEP = 1e-4, 4e-3
_LONGEST_STEP = 1.5
_MAX_STEPS = 100
_LEAST_CURVATURE = 1e-2  # leaves a standard error of 10, which is wider than the box
_TOLERANCE = 2e-3  # of the log-likelihood: a search ends when it expects less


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


def _bfgs(
    terms: Terms,
    point: Floats,
    values: Floats,
    box: Floats,
    known: Sequence[Optimum] = (),
    hessian: Floats | None = None,
) -> Optimum:
    """Projected BFGS. `box` has a row of lower bounds and a row of upper ones.

    A search that heads for a `known` maximum, and cannot beat it, is given up unconverged.
    """
    scores = _scores(terms, point, values)
    if hessian is None:
        hessian = _definite(scores @ scores.T)
    converged = False
    for _ in range(_MAX_STEPS):
        gradient = scores.sum(axis=1)
        step = _newton_step(point, gradient, hessian, box)
        if any(_in_basin(other, point, values.sum()) for other in known):
            break
        if converged := bool(gradient @ step < 2 * _TOLERANCE):
            break
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        for halvings in range(12):
            trial = np.clip(point + step / 2**halvings, *box)
            if (better := terms(trial)).sum() > values.sum():
                break
        else:
            break
        # On a ridge the step is often too short, and a longer one costs a fifth of new scores.
        while not halvings and better.sum() - values.sum() > 0.7 * gradient @ (trial - point):
            further = np.clip(2 * trial - point, *box)
            if np.abs(further - point).max() > _LONGEST_STEP:
                break
            if (best := terms(further)).sum() <= better.sum():
                break
            trial, better = further, best
        scores = _scores(terms, trial, better)
        moved, change = trial - point, gradient - scores.sum(axis=1)
        point, values, expected = trial, better, hessian @ moved
        # Powell's damping keeps the matrix positive where the function is not concave.
        if (seen := moved @ change) < 0.2 * (usual := moved @ expected):
            change += (1 - 0.8 * usual / (usual - seen)) * (expected - change)
        hessian = hessian + np.outer(change, change) / (moved @ change)
        hessian -= np.outer(expected, expected) / usual
    held = _active(point, scores.sum(axis=1), box)
    return Optimum(point, values, scores, held, hessian, converged)


def local_maxima(terms: Terms, starts: Iterable[Floats], box: Floats, near: float) -> list[Optimum]:
    """The maxima that `starts` lead to, highest first.

    The three best starts are tried. The first is enough if it leads to a maximum that is `near` it
    in every coordinate.
    """
    distinct = {start.tobytes(): np.clip(start, *box) for start in starts}.values()
    ranked = sorted(((start, terms(start)) for start in distinct), key=lambda pair: -pair[1].sum())
    found: list[Optimum] = []
    for start, values in ranked[:3]:
        found.append(_bfgs(terms, start, values, box, found))
        if found[0].converged and np.abs(found[0].point - ranked[0][0]).max() < near:
            break
    best, *rivals = sorted(found, key=lambda optimum: -optimum.value)
    return [best, *(r for r in rivals if r.converged and not _in_basin(best, r.point, r.value))]


def checked(terms: Terms, found: Optimum, box: Floats) -> Optimum:
    """Measure the curvature, and search on until it confirms a maximum."""
    for attempt in range(4):
        hessian, free = _curvature(terms, found), ~found.held
        gradient = found.scores.sum(axis=1)
        gain = gradient @ _newton_step(found.point, gradient, _definite(hessian), box) / 2
        concave = np.linalg.eigvalsh(hessian[np.ix_(free, free)]).min() > -1
        if (converged := bool(concave and gain < 10 * _TOLERANCE)) or attempt == 3:
            break
        found = _bfgs(terms, found.point, found.terms, box, hessian=_definite(hessian))
    return replace(found, curvature=_definite(hessian), converged=converged)


def _in_basin(other: Optimum, point: Floats, value: float) -> bool:
    """Whether a point is within two standard errors of a maximum, and below it."""
    offset = point - other.point
    near = offset @ other.curvature @ offset < 4 and np.abs(offset).max() < 0.5
    return bool(near and value < other.value + _TOLERANCE)


def _scores(terms: Terms, point: Floats, values: Floats) -> Floats:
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


def _active(point: Floats, direction: Floats, box: Floats) -> NDArray[np.bool_]:
    return np.where(direction > 0, point >= box[1], point <= box[0])


def _newton_step(point: Floats, gradient: Floats, hessian: Floats, box: Floats) -> Floats:
    """The step to the maximum of the quadratic, within the box."""
    root = np.linalg.cholesky(hessian)
    reach = tuple(box - point)
    return lsq_linear(root.T, np.linalg.solve(root, gradient), reach, method="bvls").x
