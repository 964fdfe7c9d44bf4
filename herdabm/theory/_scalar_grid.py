"""The dynamics of any scalar diffusion, as birth-death chains on ever finer grids.

Every kink is the edge of a panel, and every panel is cut into equal cells. A cell gives half of its
mass to each of its ends. That scheme is symmetric, so its error is a series in the squared step.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import OutOfReachError
from . import _grid, _panels
from ._chain import Chain, log_sum
from ._guards import Floats
from ._scalar import ScalarDiffusion, log_abs
from ._walk import Walk

_NEGLIGIBLE = 36.0  # as a natural logarithm
_TOLERABLE = 16.0  # the same, where the formulas allow no more
_MAX_CELLS = 2**19


def _too_near_an_edge() -> OutOfReachError:
    return OutOfReachError(
        "the diffusion cannot be resolved: the result depends on fractions too close to 0 or 1. "
        "Use the agents themselves"
    )


def mesh(law: ScalarDiffusion, low: float, high: float, marks: Iterable[float] = ()) -> Floats:
    """Panels over which neither the weight nor the conductivity changes much."""

    def is_coarse(z: Floats) -> Any:
        resistance = law.log_resistance(z := z[:, 1:-1])
        return np.ptp([resistance, resistance + law.log_rate(z)], axis=-1).max(axis=0) > 1.5

    return _panels.bisected(_panels.between(law.edges, low, high, marks), is_coarse)


def _cells(law: ScalarDiffusion, edges: Floats, n_cells: int) -> tuple[Floats, Floats, Floats]:
    """The middle, the log of half the mass, and the log conductance of each cell."""
    parts = n_cells // _grid.COARSEST
    if parts * edges.size > _MAX_CELLS:
        raise OutOfReachError(
            f"the diffusion does not converge on a grid of {_MAX_CELLS:,} cells: use less extreme "
            "parameters or arguments, or the agents themselves"
        )
    widths = np.diff(edges)[:, None] / parts
    z = edges[:-1, None] + widths * (np.arange(parts) + 0.5)
    conductivity = -law.log_resistance(z)
    half = conductivity - law.log_rate(z) + np.log(widths / 2)
    return z.ravel(), half.ravel(), (conductivity - np.log(widths)).ravel()


def _extent(law: ScalarDiffusion, fastest: float) -> tuple[float, float]:
    """The range of z that matters at angular frequencies up to `fastest`.

    A stretch matters as a Lorentzian would, or as the barrier between the masses on its two sides.
    """
    z, masses = (array.ravel() for array in law.stationary_rule)
    weight, rate = law.log_weight(z), law.log_rate(z)
    below, above = (np.logaddexp.accumulate(masses[::sign])[::sign] for sign in (1, -1))
    shares = [2 * np.minimum(below, above) - weight - rate]
    for size in 0, 2 * log_abs(law.values(z) - law.mean):
        for frequency in -math.inf, math.log(fastest) if fastest else -math.inf:
            shares.append(weight + size + rate - 2 * np.maximum(rate, frequency))
    share = np.max([share - share.max() for share in shares], axis=0)
    if max(share[0], share[-1]) > -_TOLERABLE:
        raise _too_near_an_edge()
    (kept,) = np.nonzero(share > -_NEGLIGIBLE)
    return float(z[max(kept[0] - 1, 0)]), float(z[min(kept[-1] + 1, z.size - 1)])


def chains(law: ScalarDiffusion, fastest: float) -> Callable[[int], Chain]:
    """The stationary chain for each grid. Its two ends also hold everything beyond them."""
    low, high = _extent(law, fastest)
    beyond, means = np.full(2, -math.inf), np.zeros(2)
    # Half of an even problem lacks the slow way between the halves, which rounding would excite.
    for side, bounds in enumerate([(-math.inf, low), (high, math.inf)][: 2 - law.is_even]):
        beyond[side] = law.integral(law.log_weight, *bounds)[1]
        share, size = law.integral(law.log_weight, *bounds, factor=law.values)
        means[side] = share * math.exp(size - beyond[side])
    edges = mesh(law, low, 0.0 if law.is_even else high)

    def on_grid(n_cells: int) -> Chain:
        z, half, flux = _cells(law, edges, n_cells)
        half = np.concatenate([beyond[:1], half, beyond[1:]])
        # A node takes the value from each side of it, since the observable may jump there.
        reach = np.repeat(np.diff(edges) / 2 / (parts := z.size // (edges.size - 1)), parts)
        reach -= np.minimum(1e-13 * (1 + abs(z)), reach / 1000)
        below = np.append(means[0], law.values(z + reach))
        above = np.append(law.values(z - reach), means[1])
        mass = np.logaddexp(half[:-1], half[1:])
        values = below + (above - below) * np.exp(half[1:] - mass)
        up, down = np.append(np.exp(flux - mass[:-1]), 0), np.append(0, np.exp(flux - mass[1:]))
        return Chain(up, down, np.zeros(mass.size), mass - log_sum(mass), values)

    return on_grid


def spectrum(law: ScalarDiffusion, frequencies: Floats) -> Floats:
    """The one-sided spectrum of the observable, at a vector of frequencies."""
    if law.variance == 0:
        return np.zeros(frequencies.size)
    chain = chains(law, 2 * np.pi * frequencies.max(initial=0))
    return _grid.extrapolate(lambda n_cells: chain(n_cells).spectrum(frequencies))


def autocovariance(law: ScalarDiffusion, lags: Floats) -> Floats:
    """The autocovariance of the observable, at a vector of positive lags."""
    chain = chains(law, 1 / lags.min(initial=math.inf))
    return _grid.extrapolate(lambda n: chain(n).autocovariance(lags), atol=1e-10 * law.variance)


class End(NamedTuple):
    """Where the grid of a passage stops on one side, and the logs of what lies beyond."""

    z: float
    is_barrier: bool
    resistance: float  # on the way out: inf if there is none, and -inf if the way out is at z
    mass: float = -math.inf


def end(law: ScalarDiffusion, z: float, sign: int, barrier: float | None, rate: float) -> End:
    """The end on one side of z. `rate` is the log of the fastest local rate of interest."""
    if not law.ends[0] < z < law.ends[1]:
        raise _too_near_an_edge()
    if barrier is not None and math.isfinite(barrier):
        if not law.ends[0] < barrier < law.ends[1]:
            raise _too_near_an_edge()
        return End(barrier, True, -math.inf)
    absorbs = law.attracts(sign) and (barrier is not None or law.holds(sign))
    if law.holds(sign) and not absorbs:
        raise _too_near_an_edge()
    points = law.rule(law.log_weight, *sorted((z, sign * math.inf)))[0].ravel()[::sign]
    matters = law.log_rate(points) < rate + _NEGLIGIBLE
    if not absorbs:
        weights = law.log_weight(points)
        matters &= weights > weights.max() - _NEGLIGIBLE
    last = float(points[min(np.flatnonzero(matters).max(initial=0) + 1, points.size - 1)])
    low, high = sorted((last, sign * math.inf))
    if not absorbs:
        return End(last, False, math.inf, law.integral(law.log_weight, low, high)[1])
    # An edge that attracts may still take for ever to reach.
    reached = barrier is not None and law.tail(lambda z: -law.log_rate(z), sign)[0] < math.inf
    if reached and law.log_rate(np.array([last]))[0] < rate + _TOLERABLE:
        raise _too_near_an_edge()
    return End(last, reached, law.integral(law.log_resistance, low, high)[1])


def passage(
    law: ScalarDiffusion, z: float, low: float | None, high: float | None
) -> tuple[Callable[[int], Walk], bool] | None:
    """The walk for each grid, and whether it may be trapped. None if no barrier can be met."""
    inner = [point for point in (z, low, high) if point is not None and math.isfinite(point)]
    rate = float(law.log_rate(np.array(inner or [0.0])).max())
    if math.isinf(z):  # the way in from an edge takes no time to speak of
        if law.holds(sign := 1 if z > 0 else -1):
            return None
        points = _panels.rule(law.edges)[0].ravel()[::sign]
        slow = np.flatnonzero(law.log_rate(points) < rate + _NEGLIGIBLE)
        z = float(points[min(slow[-1], points.size - 3)])
        if law.log_rate(np.array([z]))[0] < rate + _TOLERABLE:
            raise _too_near_an_edge()
    ends = end(law, z, -1, low, rate), end(law, z, 1, high, rate)
    if not any(side.is_barrier for side in ends):
        return None
    # Cells are finest within the distance from the start to the nearer barrier.
    near = min(1, *(abs(side.z - z) for side in ends if side.is_barrier))
    offsets = near * 2.0 ** np.arange(-1.5, 1 - math.log2(near))
    edges = mesh(law, ends[0].z, ends[1].z, [z, *(z - offsets), *(z + offsets)])
    trapped = any(side.resistance < math.inf and not side.is_barrier for side in ends)
    return functools.partial(walk, law, edges, z, ends), trapped


def walk(
    law: ScalarDiffusion, edges: Floats, z: float, ends: tuple[End, End], n_cells: int
) -> Walk:
    """The walk from z, which is one of the `edges`."""
    _, half, flux = _cells(law, edges, n_cells)
    below, above = ends
    mass = np.logaddexp(np.append(below.mass, half), np.append(half, above.mass))
    flux = np.concatenate([[-below.resistance], flux, [-above.resistance]])
    kept = slice(int(flux[0] == math.inf), mass.size - int(flux[-1] == math.inf))
    down, up = np.exp(flux[:-1][kept] - mass[kept]), np.exp(flux[1:][kept] - mass[kept])
    start = int(np.searchsorted(edges, z)) * (n_cells // _grid.COARSEST) - kept.start
    return Walk(down, up, start, (below.is_barrier, above.is_barrier))


def excursions(
    law: ScalarDiffusion, z: float, sign: int, shortest: float
) -> Callable[[int], tuple[Floats, Floats]]:
    """For each grid, the rates towards z and away from it, from the nearest node outwards."""
    rate = float(law.log_rate(np.array([z]))[0])
    far, level = end(law, z, sign, None, max(rate, -math.log(shortest))), End(z, True, -math.inf)
    ends = (level, far) if sign > 0 else (far, level)
    # Cells are finest within the distance that the shortest burst travels.
    near = math.exp(min(rate + math.log(shortest), 0) / 2)
    marks = z + sign * near * 2.0 ** np.arange(-1, 1 - math.log2(near), 0.5)
    edges = mesh(law, ends[0].z, ends[1].z, marks)

    def on_grid(n_cells: int) -> tuple[Floats, Floats]:
        down, up, *_ = walk(law, edges, z, ends, n_cells)
        return (down, up) if sign > 0 else (up[::-1], down[::-1])

    return on_grid
