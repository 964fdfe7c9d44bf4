"""The two factors of the market's basis: functions of x, and even polynomials of the mood."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._core.progress import checkpoint
from .._guards import Floats
from ._quadrature import Counts
from ._state import Resolution

_CACHED = 1 << 16  # floats
_LOW, _HIGH = 1 / 10, 40  # the coordinate is logarithmic between these multiples of a typical x


def ratios(counts: Counts, resolution: Resolution, typical: float, gain: float = 1) -> Floats:
    """Functions of x at the points, orthonormal in the mass and ordered from slow to fast."""
    large = max(typical, min(math.sqrt(counts.mass @ counts.x**2), 1e3 * typical))
    # Well above this x nearly every return is beyond the threshold.
    highest = min(_HIGH * large, 1.5 * max(resolution.threshold, 2) * (large + 1 / max(gain, 1e-9)))
    y = np.log((counts.smooth_x + _LOW * typical) / (counts.smooth_x + highest))
    y -= counts.mass @ y
    total = counts.active_mass.sum()
    weights = np.sqrt(np.append(counts.mass + counts.active_mass / total, counts.flux / total))

    def sampled(values: Floats) -> Floats:
        # A Sobolev norm: the mass alone would not bound the values where the activity is high.
        return weights * np.concatenate([values, values[counts.upper] - values[counts.lower]])

    def candidates() -> Iterator[Floats]:
        if resolution.ratios + resolution.lattice >= y.size:
            yield from np.eye(y.size)[np.argsort(-counts.mass)]
            return
        for _ in range(1, resolution.ratios):
            yield y * basis[-1]
        # Where chartists are few, each count is a case of its own.
        m, single = counts.chartists, resolution.lattice // 3
        for j in range(single):
            yield np.where(m == m.min() + j, 1.0, 0.0)
        # Only an even number of chartists can tie, so the others alternate in sign.
        for j in range(resolution.lattice - single):
            yield (-1) ** m * np.cos(j * np.arccos(1 - 2 * np.log1p(m) / np.log1p(m).max()))

    basis = np.ones((1, y.size)) / np.linalg.norm(sampled(np.ones(y.size)))
    samples = sampled(basis[0])[None]
    for values in candidates():
        before = np.linalg.norm(sampled(values))
        for _ in range(2):
            values = values - (samples @ sampled(values)) @ basis
        # One that the others all but span would be rounding noise.
        if (norm := np.linalg.norm(sampled(values))) > 1e-9 * before:
            basis = np.vstack([basis, values / norm])
            samples = np.vstack([samples, sampled(basis[-1])])
    varying = basis[1:].T - basis[1:] @ counts.mass
    _, masses, rotation = np.linalg.svd(np.sqrt(counts.mass)[:, None] * varying, False)
    return np.column_stack([np.ones(y.size), varying @ rotation.T / np.maximum(masses, 1e-13)])


def contraction(degrees: int, n_modes: int) -> Floats:
    """Orthonormal columns that combine many polynomials into a few modes. The lowest are kept.

    Only the kink of the mood's size at 0 needs high degrees. Its coefficients alternate in sign and
    are otherwise smooth, however much the mood's diffusion has rounded it.
    """
    columns = np.eye(degrees, n_modes)
    if degrees > n_modes:
        kept = n_modes // 2
        j = np.arange(kept, degrees)
        y, column = np.log(j), (-1.0) ** j / j**2
        for mode in range(kept, n_modes):
            lower = columns[kept:, kept:mode]
            for _ in range(2):
                column = column - lower @ (column @ lower)
            columns[kept:, mode] = column / np.linalg.norm(column)
            column = y * columns[kept:, mode]
    return columns


def modes(sizes: Floats, chances: Floats, chartists: Floats, columns: Floats) -> Floats:
    """The modes times the root of the probabilities, by point, mode and node."""
    step = max(_CACHED // (len(columns) * sizes.shape[1]), 1)
    parts = (slice(start, start + step) for start in range(0, len(sizes), step))
    return np.concatenate(
        [columns.T @ _hahn(sizes[k], chances[k], chartists[k], len(columns)) for k in parts]
    )


def _hahn(sizes: Floats, chances: Floats, chartists: Floats, degrees: int) -> Floats:
    checkpoint()
    basis, squares = np.zeros((len(sizes), degrees, sizes.shape[1])), sizes**2
    basis[:, 0] = np.sqrt(chances)
    for j in range(1, degrees):
        values = (squares * basis[:, j - 1])[:, None]
        # Stieltjes's recurrence, and then a full reorthogonalisation.
        for lower in basis[:, max(j - 2, 0) : j], basis[:, :j]:
            values -= (values @ lower.transpose(0, 2, 1)) @ lower
        norms = np.maximum(np.linalg.norm(values[:, 0], axis=1), 1e-300)
        basis[:, j] = values[:, 0] * ((chartists >= 2 * j) / norms)[:, None]
    return basis
