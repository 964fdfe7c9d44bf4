"""Inversion of Laplace transforms whose poles are real and not positive.

The trapezoidal rule on a hyperbola, with the parameters that Weideman and Trefethen derive for a
range of times. Its cost does not depend on how stiff the chain is.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._core.errors import OutOfReachError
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
_MAX_SOLVED = 2e8  # nodes times states, for one flat contour: about half a minute

_Contour = tuple[Array, Array]  # nodes and weights, for a longest time of 1


def _hyperbola(angle: float, scale: float, step: float, n_nodes: int) -> _Contour:
    phases = 1j * step * (np.arange(n_nodes) + 0.5) - angle
    return scale * (1 + np.sin(phases)), scale * step / math.pi * np.cos(phases)


_STEEP = _hyperbola(_ANGLE, _SCALE, _STEP, _NODES)


def invert(
    transform: Callable[[Array], Array], times: Floats, contour: _Contour = _STEEP
) -> Floats:
    """The function with this Laplace transform, at a vector of positive times."""
    nodes, weights = contour
    result = np.empty(times.size)
    order = np.argsort(times)
    ordered = times[order]
    stop = times.size
    while stop:
        longest = ordered[stop - 1]
        start = int(np.searchsorted(ordered, longest / _SPAN))
        terms = weights * (transform(nodes / longest) / longest)
        scaled = ordered[start:stop] / longest
        result[order[start:stop]] = sum(
            (term * np.exp(node * scaled)).real for term, node in zip(terms, nodes, strict=True)
        )
        stop = start
    return result


def invert_delayed(
    transform: Callable[[Array], Array], times: Floats, unit: Floats, n_states: int
) -> Floats:
    """`invert` for a function that may set in late, to 1e-10 of itself or of `unit`.

    A delay T makes the transform grow as exp(-s T) to the left, where the steep contour goes. So
    the contour is flattened until two in a row agree.
    """
    with np.errstate(all="ignore"):
        result, pending, angle = invert(transform, times), np.arange(times.size), 0.7
        while pending.size:
            # The errors of the step and of the truncation are both exp(-32), at a growth of exp(4).
            step = 2 * math.pi * angle / 36
            n_nodes = math.ceil(math.acosh((1 + 8 * _SPAN) / math.sin(angle)) / step)
            if angle < 0.7 and n_nodes * max(n_states, 2000) > _MAX_SOLVED:
                raise OutOfReachError(
                    "the law is too sharp to resolve: this time is all but fixed, so use its mean "
                    "and std, or lower n_agents"
                )
            flatter = invert(transform, times[pending], _hyperbola(angle, 4, step, n_nodes))
            settled = abs(flatter - result[pending]) < 1e-10 * (abs(flatter) + unit[pending])
            result[pending] = flatter
            pending, angle = pending[~settled], angle / 2
    return result
