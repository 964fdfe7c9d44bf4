"""The evolution of a vector under a stiff chain, by Arnoldi's method on its resolvent.

This is the shift-and-invert method of van den Eshof and Hochbruck. One factorisation serves a
decade of times, whatever the rates are. Unlike a Laplace contour it does not need real eigenvalues,
so it serves chains that circulate. The basis grows until the answer stops changing.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from .._core import checks
from .._core.errors import OutOfReachError
from ._guards import Floats
from ._sparse import System
from ._tridiagonal import Array

_SPAN = 10.0  # one basis serves times within this factor
_SHIFT = 0.04  # the resolvent's time, over the longest
_STEPS = 2048  # of the small system, up to the longest time
_MAX_VECTORS = 320
_MAX_WORK = 2e10  # multiply-adds to orthogonalise one basis
_RTOL, _ATOL = 1e-10, 1e-12
_INSTANT = 1e-290


def evolve(
    system: System,
    kill: Floats | float,
    vector: Floats,
    times: Floats,
    read: Floats | None = None,
    *,
    transpose: bool = False,
    is_rate: bool = False,
    floor: float = 1.0,
) -> Floats:
    """``expm((Q - kill) * t) @ vector`` with a row for each time, or its product with `read`.

    The error is 1e-10 of the result, or 1e-12 of `floor` for a `vector` of order 1. One that
    `is_rate` is a part of `kill`, and its floor is divided by the time.
    """
    result = np.empty((times.size, system.size) if read is None else times.size)
    result[:] = vector if read is None else read @ vector
    pending = times > _INSTANT
    while pending.any():
        longest = times[pending].max()
        now = pending & (times >= longest / _SPAN)
        rate = 1 / (_SHIFT * longest)
        solve = system.solver(kill + rate, transpose=transpose)
        # A rate of leaving may be 1e30 times its mean, but a chance of leaving in time is not.
        start = solve(vector) if is_rate else vector
        most = min(_MAX_VECTORS, int(math.sqrt(_MAX_WORK / 2 / system.size)))
        resolvent = functools.partial(_scaled, solve, rate)
        atol = _ATOL * floor * (start.max() if is_rate else 1)
        found = _arnoldi(resolvent, start, times[now] / longest, read, is_rate, atol, most)
        result[now], pending = found * (rate if is_rate else 1), pending & ~now
    return result


def _scaled(solve: Callable[[Floats], Floats], rate: float, vector: Floats) -> Floats:
    return rate * solve(vector)


def _arnoldi(
    resolvent: Callable[[Floats], Floats],
    start: Floats,
    times: Floats,
    read: Floats | None,
    undo: bool,
    atol: float,
    most: int,
) -> Floats:
    """The result at `times` up to 1. With `undo`, that of the vector whose resolvent is `start`."""
    largest = np.abs(start).max()
    if not largest:
        return np.zeros(())
    checks.memory(8 * (most + 1) * start.size, "the Krylov basis", "lower n_agents")
    basis, hessenberg = np.empty((most + 1, start.size)), np.zeros((most + 1, most))
    norm = largest * np.linalg.norm(start / largest)
    basis[0], previous, check = start / norm, None, 12
    for size in range(1, most + 1):
        new, known = resolvent(basis[size - 1]), basis[:size]
        for _ in range(2):
            overlaps = known @ new
            new -= overlaps @ known
            hessenberg[:size, size - 1] += overlaps
        hessenberg[size, size - 1] = rest = np.linalg.norm(new)
        complete = rest <= 1e-15 * np.abs(hessenberg[:size, size - 1]).max() or size == start.size
        if complete or size == check:
            check += max(6, size // 5)
            with np.errstate(all="ignore"):  # a basis that is too small may be unstable
                weights = norm * _small(hessenberg[:size, :size], times, undo)
                found = weights @ (known if read is None else known @ read)
                if np.isfinite(found).all() and (complete or _agree(found, previous, atol)):
                    return found
            previous = found
        if complete:
            break
        basis[size] = new / rest
    raise OutOfReachError(
        f"following {start.size:,} configurations would take too long, because their law is too "
        "sharp or too small to resolve: lower n_agents, or use shorter times"
    )


def _agree(found: Floats, previous: Floats | None, atol: float) -> bool:
    if previous is None:
        return False
    change, size = (abs(v).reshape(len(v), -1).sum(axis=1) for v in (found - previous, found))
    return bool((change <= _RTOL * size + atol).all())


def _pade_roots(degree: int, other: int) -> Array:
    """The roots of the numerator of a Pade approximant of exp."""
    terms = [math.comb(degree, k) / math.perm(degree + other, k) for k in range(degree + 1)]
    return np.roots(terms[::-1])


_ZEROS, _POLES = _pade_roots(4, 5), -_pade_roots(5, 4)


def _small(resolvent: Floats, times: Floats, undo: bool) -> Floats:
    """The first column of the exponential whose generator is ``(1 - 1 / resolvent) / _SHIFT``.

    Fast modes make `resolvent` singular, so it is never inverted: Pade's approximant is rational in
    it too, and takes those modes to 0.
    """
    size = len(resolvent)
    change = (resolvent - np.eye(size)) / (_SHIFT * _STEPS)
    step = np.linalg.solve(resolvent - change / _POLES[-1], resolvent)
    for zero, pole in zip(_ZEROS, _POLES, strict=False):
        step = step @ np.linalg.solve(resolvent - change / pole, resolvent - change / zero)
    power, path = step.real, np.eye(1, size)
    while len(path) < _STEPS:
        path, power = np.vstack([path, path @ power.T]), power @ power
    path = np.vstack([path, path[:32] @ power.T])
    if not np.isfinite(path).all():
        return np.full((times.size, size), np.nan)
    first = int(_STEPS / _SPAN) - 32
    spline = make_interp_spline(np.arange(first, len(path)) / _STEPS, path[first:], k=9)
    return np.asarray(spline(times) - undo * _SHIFT * spline(times, 1))
