"""A birth-death chain from one state until it leaves: the law of the time that takes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ._diffusion import Diffusion
from ._grid import log_local_rate
from ._guards import Floats
from ._laplace import invert_delayed
from ._tridiagonal import Array, batched, slowest_rate, solve

_NEGLIGIBLE = 40.0  # as a natural logarithm
_MAX_LOG_RATE = 300.0  # a state left any faster holds no time either way


class Walk(NamedTuple):
    """Rates that lead out at one end at least. Leaving where no barrier is means being trapped."""

    down: Floats
    up: Floats
    start: int
    barriers: tuple[bool, bool]  # whether the way out at the bottom, and at the top, is one

    def moments(self) -> Floats:
        """The mean and std of the time to a barrier, and the chance that it is the high one."""
        p_high = self._chances((False, self.barriers[1]))[self.start]
        if self.may_be_trapped():
            return np.array([math.inf, math.inf, p_high])
        means = solve(self.down, self.up, 0.0, 1.0)
        mean = means[self.start]
        # In units of the mean, whose square may overflow.
        square = solve(self.down, self.up, 0.0, 2 * means / mean)[self.start] / mean
        return np.array([mean, mean * math.sqrt(max(square - 1, 0)), p_high])

    def may_be_trapped(self) -> bool:
        """Whether the time may be infinite."""
        return bool(self._exits((not self.barriers[0], not self.barriers[1])).any())

    def survival(self, times: Floats) -> Floats:
        """The chance of having met no barrier, at a vector of positive times."""
        never = self._chances((not self.barriers[0], not self.barriers[1]))[self.start]
        return never + self._evolved(self._chances(self.barriers), times, np.ones(times.size))

    def density(self, times: Floats) -> Floats:
        """The density of the time to a barrier, at a vector of positive times."""
        return self._evolved(self._exits(self.barriers), times, 1 / times)

    def first_rate(self) -> float:
        """The density at time 0."""
        return float(self._exits(self.barriers)[self.start])

    def _exits(self, ends: tuple[bool, bool]) -> Floats:
        """The rate at which each state leaves by these ends."""
        rates = np.zeros(self.up.size)
        rates[0] += ends[0] * self.down[0]
        rates[-1] += ends[1] * self.up[-1]
        return rates

    def _chances(self, ends: tuple[bool, bool]) -> Floats:
        """The chance from each state of leaving by these ends."""
        return solve(self.down, self.up, 0.0, self._exits(ends))

    def _evolved(self, values: Floats, times: Floats, unit: Floats) -> Floats:
        """The mean of `values` over the walks that have not left."""

        def transform(shifts: Array, source: Floats | float = values) -> Array:
            def at_start(column: Array) -> Array:
                return solve(self.down, self.up, column - decay, source)[:, self.start]

            return batched(at_start, shifts, self.up.size)

        with np.errstate(all="ignore"):
            # With the slowest decay taken out, the tail keeps its relative precision. After a long
            # delay that mode has a huge weight, which would cost the earlier times theirs.
            decay = slowest_rate(self.down, self.up)
            weight = 0.1 * decay * transform(np.array([0.1 * decay]), 1.0)[0]
            decay = decay if 0 < weight < 100 else 0.0
            fading = np.exp(-decay * times)
        result, live = np.zeros(times.size), fading > 0
        result[live] = invert_delayed(transform, times[live], unit[live], self.up.size)
        return result * fading


def on_counts(down: Floats, up: Floats, start: int) -> Walk | None:
    """The walk on the counts that it can reach. None if no barrier, beyond the ends, is one."""
    if down[start] == up[start] == 0:
        return None
    ends = []
    for outward, inward, sign in ((down, up, -1), (up, down, 1)):
        (walls,) = np.nonzero(outward[start::sign] == 0)
        if not walls.size:
            ends.append((0 if sign < 0 else up.size - 1, True))
        else:
            wall = start + sign * int(walls[0])
            ends.append((wall if inward[wall] else wall - sign, False))  # short of a trap
    (first, low), (last, high) = ends
    kept = slice(first, last + 1)
    return Walk(down[kept], up[kept], start - first, (low, high)) if low or high else None


class Side(NamedTuple):
    """What lies to one side of the start in the limit, in ``z = log(n / (1 - n))``."""

    sign: int
    depth: float  # the distance from the start that a grid covers
    absorbs: bool
    is_barrier: bool
    tail: float  # if the side goes on beyond, the rate at which what matters there decays in z


def side(law: Diffusion, z: float, sign: int, depth: float | None) -> Side:
    """The side that has a barrier at this `depth`, which is infinite at the edge, or has none."""
    if depth is not None and depth < math.inf:
        return Side(sign, depth, True, True, math.inf)
    pull = law.a if sign < 0 else law.b
    reach = max(sign * (law.core[sign > 0] - z), _NEGLIGIBLE)
    # Feller's test: an edge is reached only if its pull is below 1, and holds only if that is 0.
    if pull == 0 or (pull < 1 and depth is not None):
        return Side(sign, reach, True, depth is not None, 1 - pull)
    offsets = reach * np.geomspace(1e-9, 1, 600)
    weights = law.log_weight(z + sign * offsets)
    visited = offsets[weights > np.maximum.accumulate(weights) - _NEGLIGIBLE]
    return Side(sign, float(visited[-1]), False, False, pull + law.alpha * (sign < 0))


def on_grid(law: Diffusion, z: float, sides: tuple[Side, Side], n_cells: int) -> Walk:
    """Finite volumes, half of them to each side, finest at the start and at the ends."""
    near = min(sides[0].depth, sides[1].depth, 1.0)
    masses, fluxes = [], []
    for sign, depth, absorbs, _, tail in sides:
        grading, even = math.log1p(depth / near) / 2, np.linspace(0, 1, n_cells + 1)
        bend = np.cosh(grading * (2 * even - 1))
        fine = z + sign * depth * np.sinh(2 * grading * even) / (2 * math.sinh(grading) * bend)
        widths = np.log(2 * depth * grading / (math.tanh(grading) * n_cells * bend**2))
        weight = law.log_weight(fine)
        conductivity = weight + log_local_rate(law, fine)
        mass, flux = (weight + widths)[::2], (conductivity - widths)[1::2]
        mass[[0, -1]] -= math.log(2)
        if absorbs:
            flux[-1] = -np.logaddexp(-flux[-1], -conductivity[-1] - math.log(tail))
            mass = mass[:-1]
        else:
            mass[-1] = np.logaddexp(mass[-1], weight[-1] - math.log(tail))
            flux = np.append(flux, -math.inf)
        masses.append(mass)
        fluxes.append(flux)
    below, above = masses
    mass = np.concatenate([below[:0:-1], [np.logaddexp(below[0], above[0])], above[1:]])
    flux = np.concatenate([fluxes[0][::-1], fluxes[1]])
    mass = np.maximum(mass, np.maximum(flux[:-1], flux[1:]) - _MAX_LOG_RATE)
    down, up = np.exp(flux[:-1] - mass), np.exp(flux[1:] - mass)
    return Walk(down, up, below.size - 1, (sides[0].is_barrier, sides[1].is_barrier))
