"""Functions of one variable as Chebyshev series, on panels that are halved where they need it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._core.errors import OutOfReachError
from ._guards import Floats

_DEGREE = 16
_POINTS = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE)).T
_TO_INTEGRAL = chebyshev.chebint(_TO_SERIES, lbnd=-1, axis=1)
_WEIGHTS = _TO_INTEGRAL.sum(axis=1)  # Clenshaw and Curtis's
_MAX_PANELS = 50_000
_NARROWEST = 1e-13


def nodes(low: Floats, high: Floats) -> Floats:
    """A row of nodes for each panel. The outer two lie just inside, since an end may be a jump."""
    low, high = low[:, None], high[:, None]
    margin = np.minimum(1e-13 * (1 + abs(low)), (high - low) / 1000)
    return np.clip(low + (high - low) * (1 + _POINTS) / 2, low + margin, high - margin)


def rule(edges: Floats) -> tuple[Floats, Floats]:
    """The nodes of all the panels, and their quadrature weights."""
    return nodes(edges[:-1], edges[1:]), np.diff(edges)[:, None] / 2 * _WEIGHTS


def truncation(values: Floats) -> Floats:
    """How far the series through each row of values may be from the function."""
    return np.abs(values @ _TO_SERIES[:, -3:]).max(axis=-1)


def between(edges: Floats, low: float, high: float, marks: Iterable[float] = ()) -> Floats:
    """The edges from `low` to `high`, with `marks` in the place of any that are all but equal."""
    fixed = np.unique(np.clip([low, high, *marks], low, high))
    inside = edges[(edges > low) & (edges < high)]
    return np.union1d(fixed, inside[np.abs(inside[:, None] - fixed).min(axis=1) > 1e-12])


def bisected(edges: Floats, is_coarse: Callable[[Floats], Any]) -> Floats:
    """Halve each panel until `is_coarse` is false for its row of nodes."""
    low, high = edges[:-1], edges[1:]
    while low.size and (coarse := is_coarse(nodes(low, high))).any():
        low, high = low[coarse], high[coarse]
        if edges.size + low.size > _MAX_PANELS or (high - low).min() < _NARROWEST:
            raise OutOfReachError(
                "the diffusion cannot be resolved: its noise is too weak beside its drift, or a "
                "formula is singular or varies too fast. Use the agents themselves, or simulate_sde"
            )
        middle = (low + high) / 2
        edges = np.append(edges, middle)
        low, high = np.append(low, middle), np.append(middle, high)
    return np.sort(edges)


def sign_changes(functions: Iterable[Callable[[Floats], Floats]], grid: Floats) -> Floats:
    """Where any function changes its sign. Each is also sampled where the earlier ones do."""
    found, steps = np.empty(0), np.linspace(0, 1, 65)
    for function in functions:
        points = np.union1d(grid, found)
        signs = np.sign(np.nan_to_num(function(points)))
        (at,) = np.nonzero(signs[:-1] != signs[1:])
        low, high, rows = points[at], points[at + 1], np.arange(at.size)
        for _ in range(9 if at.size else 0):
            z = low[:, None] + (high - low)[:, None] * steps
            changed = np.sign(np.nan_to_num(function(z))) != signs[at, None]
            changed[:, 0], changed[:, -1] = False, True
            first = changed.argmax(axis=1)
            low, high = z[rows, first - 1], z[rows, first]
        found = np.union1d(found, high)
    return found[np.diff(found, prepend=-np.inf) > 1e-12]


class Antiderivative:
    """The integral of a function from the edge nearest 0, given its values at the nodes."""

    def __init__(self, edges: Floats, values: Floats) -> None:
        self._edges = edges
        self._series = values @ _TO_INTEGRAL * np.diff(edges)[:, None] / 2
        steps, origin = self._series.sum(axis=1), int(np.abs(edges).argmin())
        # Summing outwards keeps the huge values next to an end out of all the others.
        below = -np.cumsum(steps[:origin][::-1])[::-1]
        self._series[:, 0] += np.concatenate([below, [0], np.cumsum(steps[origin:])])[:-1]

    def __call__(self, z: Floats) -> Floats:
        panel = np.clip(np.searchsorted(self._edges, z) - 1, 0, self._edges.size - 2)
        low, high = self._edges[panel], self._edges[panel + 1]
        x = (2 * z - low - high) / (high - low)
        return np.asarray(chebyshev.chebval(x, self._series.T[:, panel], tensor=False))
