"""The limit's dynamics, as birth-death chains on ever finer grids in z.

Finite volumes turn the diffusion into a chain whose error is a series in the squared step, which
Richardson's extrapolation removes. A result is returned only once it has stopped changing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_expit

from .._core.errors import OutOfReachError
from ._chain import Chain, log_sum
from ._diffusion import Diffusion
from ._guards import Floats

_RTOL = 1e-8
COARSEST = 256
_CELLS = [COARSEST * 2**power for power in range(10)]
_NEGLIGIBLE = 30.0  # as a natural logarithm
_FARTHEST = 600.0  # exp(z) must not overflow


def log_local_rate(law: Diffusion, z: Any) -> Any:
    """The log of the diffusion coefficient of z, per unit of the user's time."""
    return math.log(law.speed) + law.log_activity(z) - log_expit(z) - log_expit(-z)


def extent(
    law: Diffusion,
    *,
    fastest: float = 0.0,
    powers: Iterable[int] = (0,),
    low: float = -_FARTHEST,
    high: float = _FARTHEST,
) -> tuple[float, float]:
    """The range of z that matters to ``x ** power`` at angular frequencies up to `fastest`.

    A stretch of z matters as a Lorentzian would, with its share of the variance and its local rate.
    """
    ends = []
    for power in powers:
        for log_frequency in (-math.inf, math.log(fastest)) if fastest else (-math.inf,):
            start, stop = low, high
            for _ in range(3):  # zooms in on a narrow peak
                z = np.linspace(start, stop, 513)
                rate = log_local_rate(law, z)
                share = law.log_weight(z) - 2 * power * z
                share += rate - 2 * np.maximum(rate, log_frequency)
                (kept,) = np.nonzero(share >= share.max() - _NEGLIGIBLE)
                start, stop = z[max(kept[0] - 1, 0)], z[min(kept[-1] + 1, z.size - 1)]
            ends += [float(start), float(stop)]
    if max(map(abs, ends)) >= _FARTHEST:
        raise OutOfReachError(
            "the limit cannot be resolved: it depends on fractions within 1e-260 of 0 or 1. "
            "Use a finite number of agents"
        )
    return min(ends), max(ends)


def discretise(law: Diffusion, fine: Floats, widths: Floats) -> Chain:
    """The chain on every second point of `fine`, with x as its values.

    `fine` rises in z through nodes and the midpoints between them, and `widths` is the size of a
    cell at each. The two end nodes also hold everything beyond them.
    """
    z, between = fine[::2], fine[1::2]
    internal = replace(law, alpha=0.0)
    cells = np.log(widths[::2])
    cells[[0, -1]] -= math.log(2)

    def masses(measure: Diffusion) -> Floats:
        logs = measure.log_weight(z) + cells
        logs[0] = np.logaddexp(logs[0], measure.log_integral(high=z[0]))
        logs[-1] = np.logaddexp(logs[-1], measure.log_integral(low=z[-1]))
        return logs

    mass, internal_mass = masses(law), masses(internal)
    flux = internal.log_weight(between) - log_expit(between) - log_expit(-between)
    flux -= np.log(widths[1::2])
    x = np.exp(-z)
    if law.has_moment(1):
        own = law.log_weight(z[0]) + cells[0] - z[0]
        x[0] = np.exp(np.logaddexp(own, law.log_integral(high=z[0], power=1)) - mass[0])
    return Chain(
        up=np.append(np.exp(flux - internal_mass[:-1]), 0.0),
        down=np.append(0.0, np.exp(flux - internal_mass[1:])),
        log_speed=math.log(law.speed) + internal_mass - mass,
        log_pmf=mass - log_sum(mass),
        values=x,
    )


def uniform(law: Diffusion, low: float, high: float, n_cells: int) -> Chain:
    """The chain on evenly spaced nodes."""
    fine = np.linspace(low, high, 2 * n_cells + 1)
    return discretise(law, fine, np.full(fine.size, (high - low) / n_cells))


def extrapolate(on_grid: Callable[[int], Floats], atol: Any = 0.0) -> Floats:
    """The limit of ``on_grid(n_cells)`` as the cells shrink."""
    previous: list[Floats] = []
    for n_cells in _CELLS:
        row = [on_grid(n_cells)]
        for order, coarse in enumerate(previous[:3], start=1):
            row.append(row[-1] + (row[-1] - coarse) / (4**order - 1))
        if len(row) > 2 and np.all(abs(row[-1] - previous[-1]) <= _RTOL * abs(row[-1]) + atol):
            return row[-1]
        previous = row
    raise OutOfReachError(
        f"the limit does not converge on a grid of {_CELLS[-1]:,} cells: use less extreme "
        "parameters or arguments, or a finite number of agents"
    )
