"""The law of the number of lineages that survive an interval, as a table.

k lineages become k - 1 at the rate k (k - 1 + theta). At most k are left at time t if the waits
above k sum to at most t, and that sum's Laplace transform is a product, which is inverted along a
vertical line. No large terms cancel there, as they do in the classical series.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from .._core.progress import checkpoint

# So few losses, or lineages, are cheap to follow one by one, and too few for a smooth transform.
_FEW_LOSSES, _FEW_LINEAGES = 256, 32
_NODES = 16  # for the sum over an octave of lineages
_NEGLIGIBLE = 40  # exp(-this) is below rounding


@functools.lru_cache(maxsize=8)
def table_of(n_agents: int, theta: float, span: float) -> tuple[int, NDArray[np.float64], float]:
    """Return `fewest`, the chances of at most `fewest`, `fewest` + 1, ..., and the time left.

    The table is for the part of `span` in which lineages are many, and may be for none of it.
    """
    # On average 1 / k grows at the rate 1 + shift / k.
    shift = theta - 1
    pace, gap = 1 + shift / n_agents, 1 / _FEW_LINEAGES - 1 / n_agents
    if n_agents > _FEW_LOSSES + _FEW_LINEAGES:
        time = min(span, math.log1p(shift * gap / pace) / shift if shift else gap)
        mean = 1 / (1 / n_agents + pace * (math.expm1(shift * time) / shift if shift else time))
        if n_agents - mean > _FEW_LOSSES:
            # The law is narrower than Poisson's, both of the survivors and of the losses.
            reach = 10 * math.sqrt(min(mean, n_agents - mean)) + 10
            fewest, most = max(int(mean - reach), 0 if theta else 1), int(mean + reach)
            return fewest, _at_most(n_agents, theta, time, fewest, most), span - time
    return n_agents, np.ones(1), span


def _at_most(
    n_agents: int, theta: float, time: float, fewest: int, most: int
) -> NDArray[np.float64]:
    """The chance of at most k lineages, for each k from `fewest` to `most`, where it is 1."""

    def mean_waits(k: NDArray[np.float64]) -> NDArray[np.float64]:
        return 1 / (k * (k - 1 + theta) * time)  # in units of `time`

    nodes, weights = _summation_rule(most + 1, n_agents)
    above = mean_waits(nodes)
    # With k = 1 and no unprompted switches the wait is infinite, and a long one does as well.
    with np.errstate(divide="ignore", over="ignore"):
        within = np.minimum(mean_waits(np.arange(most, fewest, -1.0)), 1e100)
    # The damping enlarges no term by much more than e^2, and hides the trapezoidal rule's aliases.
    damping = 2 / (1 - weights @ above)
    step = 2 * math.pi * damping / _NEGLIGIBLE
    total, first, size = np.zeros(within.size), 0, min(2**16 // within.size + 1, 64)
    while True:
        checkpoint()
        s = damping + 1j * step * np.arange(first, first + size)[:, None]
        exponent = s[:, 0] - _log1p(s * above) @ weights
        terms = np.exp(exponent) / s[:, 0] * np.where(s[:, 0].imag, 2, 1)
        total += (terms @ np.cumprod(1 / (1 + s * within), axis=1)).real
        first += size
        if exponent[-1].real < -_NEGLIGIBLE:
            break
    chances = np.append(total[::-1] * (step / (2 * math.pi)), 1.0)
    chances = np.maximum.accumulate(chances.clip(0, 1))
    chances.flags.writeable = False
    return chances


def _log1p(z: NDArray[np.inexact]) -> NDArray[np.inexact]:
    """NumPy's own loses the digits of a small complex number."""
    x, y = z.real, z.imag
    return np.log1p(x * (2 + x) + y * y) / 2 + 1j * np.arctan2(y, 1 + x)


def _summation_rule(first: int, last: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Nodes and weights that sum a smooth function over these integers: Gauss's, by octaves."""
    nodes, weights = [], []
    while first <= last:
        count = min(first, last + 1 - first)
        # The recurrence of the polynomials that are orthogonal on `count` evenly spaced points.
        j = np.arange(1.0, min(_NODES, count))
        recurrence = j / 2 * np.sqrt((count**2 - j**2) / (4 * j**2 - 1))
        offsets, vectors = np.linalg.eigh(np.diag(recurrence, -1))
        nodes.append(first + (count - 1) / 2 + offsets)
        weights.append(count * vectors[0] ** 2)
        first += count
    return np.concatenate(nodes), np.concatenate(weights)
