"""The number of fundamentalists as a chain of cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.special import betaln, expit

from ..analysis import Floats
from ..models import Market, dynamics_of

CELLS = 40
# The limit is a population so large that its first cell holds a billion counts. One formula then
# serves every N, and the grid's error is the same on both sides of a comparison between them.
_LIMIT = 1e12
_LOG_X = (-3.2, 0.0, 5.2)  # the first edge, where the cells are narrowest, and the last edge
_BEND = 1.4  # cells widen in proportion to the distance in log x, beyond this one
_FASTEST = math.log(1e4)  # per day: a cell that is left faster is left at once either way


@dataclass(frozen=True)
class Cells:
    """Runs of counts, from no fundamentalists up. A small population has a cell for each count."""

    n_agents: float
    fundamentalists: Floats  # at the centre
    widths: Floats  # in counts
    x: Floats
    law: Floats  # stationary
    up: Floats  # per day
    down: Floats

    def transitions(self) -> Floats:
        """A day's transition matrix."""
        return transition_matrix(np.diag(self.up[:-1], 1) + np.diag(self.down[1:], -1))


class States(NamedTuple):
    """Hidden states, and the law of a day's variance V in each.

    `mixes`, `moves` and `pairs` are as the filter's `forward` takes them. `law` and the rest have a
    row for each class. V is `steady` with the chance `unchanged`, and otherwise has the `mean` and
    the `variance`.
    """

    mixes: Floats
    moves: Floats
    pairs: NDArray[np.intp] | None
    cell: NDArray[np.intp]  # of each column
    law: Floats  # stationary
    mean: Floats
    variance: Floats
    unchanged: Floats
    steady: Floats


def transition_matrix(rates: Floats) -> Floats:
    """Over one unit of time. Entries below rounding are 0, and the filter skips them."""
    matrix = expm(rates - np.diag(rates.sum(axis=1)))
    matrix[matrix < 1e-16] = 0
    return matrix / matrix.sum(axis=1, keepdims=True)


def cells(market: Market, n_agents: float, count: int = CELLS) -> Cells:
    """Finite volumes for the birth-death chain. They are exact where a cell is one count."""
    n, dynamics = min(n_agents, _LIMIT), dynamics_of(market)
    chain, activity = dynamics.fundamentalists, dynamics.activity
    a, b = chain.enter / chain.herd_in, chain.leave / chain.herd_out
    low, centre, high = _LOG_X
    ends = np.arcsinh(np.array([high - centre, low - centre]) / _BEND)
    log_x = centre + _BEND * np.sinh(np.linspace(ends[0], ends[1], count - 1))
    starts = np.unique(np.round((n + 1) * np.concatenate([[0], expit(-log_x), [1]])))
    if n < count:
        starts = np.arange(n + 2.0)
    widths = np.diff(starts)
    centres = starts[:-1] + (widths - 1) / 2

    def log_weight(k: Floats) -> Floats:
        """Of the beta-binomial law, which is the stationary one on the internal clock."""
        return _log_rising(k, a) + _log_rising(n - k, b)

    mass = log_weight(centres) + np.log(widths)
    for end, eps in (0, a), (-1, b):  # the law may diverge at an end, so those cells are summed
        w = widths[end]
        mass[end] += _log_rising(w - 1, eps + 1) - _log_rising((w - 1) / 2, eps) - math.log(w)
    edge = starts[1:-1] - 1
    flux = log_weight(edge) + np.log(activity.day * chain.rates(edge, n)[0] / np.diff(centres))
    x = activity.ratio(centres, n)
    mass -= activity.log(x)
    # Both directions are slowed alike, which keeps the stationary law.
    flux = np.minimum(flux, np.minimum(mass[:-1], mass[1:]) + _FASTEST)
    law = np.exp(mass - mass.max())
    up, down = np.append(np.exp(flux - mass[:-1]), 0), np.append(0, np.exp(flux - mass[1:]))
    return Cells(n, centres, widths, x, law / law.sum(), up, down)


def _log_rising(k: Floats | float, eps: float) -> Floats:
    """The log of Gamma(k + eps) / (Gamma(eps) k!), which keeps its digits at any k."""
    return -betaln(k + 1, eps) - np.log(k + eps)
