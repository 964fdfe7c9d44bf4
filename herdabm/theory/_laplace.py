"""Inversion of Laplace transforms whose poles are real and not positive.

The trapezoidal rule on a hyperbola, with the parameters that Weideman and Trefethen derive for a
range of times. Its cost does not depend on how stiff the chain is.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ._guards import Floats
from ._tridiagonal import Array

_SPAN = 10.0  # one contour serves times within this factor
_NODES = 36  # the error falls as exp(-1.02 * _NODES)
_ANGLE = 1.02
_REACH = math.acosh(
    ((math.pi - 2 * _ANGLE) * _SPAN / (4 * _ANGLE - math.pi) + 1) / math.sin(_ANGLE)
)
_STEP = _REACH / _NODES
_SCALE = math.pi * (4 * _ANGLE - math.pi) / _STEP
_PHASES = 1j * _STEP * (np.arange(_NODES) + 0.5) - _ANGLE
_CONTOUR = _SCALE * (1 + np.sin(_PHASES))
_WEIGHTS = _SCALE * _STEP / math.pi * np.cos(_PHASES)


def invert(transform: Callable[[Array], Array], times: Floats) -> Floats:
    """The function with this Laplace transform, at a vector of positive times."""
    result = np.empty(times.size)
    order = np.argsort(times)
    ordered = times[order]
    stop = times.size
    while stop:
        longest = ordered[stop - 1]
        start = int(np.searchsorted(ordered, longest / _SPAN))
        terms = _WEIGHTS * (transform(_CONTOUR / longest) / longest)
        scaled = ordered[start:stop] / longest
        result[order[start:stop]] = sum(
            (term * np.exp(node * scaled)).real for term, node in zip(terms, _CONTOUR, strict=True)
        )
        stop = start
    return result
