"""The mood's part of the basis: even polynomials, orthonormal for the chartists present.

They are Hahn's for a number of chartists and Jacobi's in the limit, with the parameter theta / 2.
"""

from __future__ import annotations

import numpy as np

from ..._core.progress import checkpoint
from .._guards import Floats
from ._nodes import Counts

_CACHED = 1 << 16  # floats


def blend(degrees: int, modes: int) -> Floats:
    """Orthonormal columns that make a few modes of many polynomials. The lowest stay as they are.

    Only the kink of the mood's size at 0 needs high degrees. Its coefficients alternate in sign and
    are otherwise smooth, however much the mood's diffusion has rounded it.
    """
    columns = np.eye(degrees, modes)
    if degrees > modes:
        kept = modes // 2
        j = np.arange(kept, degrees)
        y, column = np.log(j), (-1.0) ** j / j**2
        for mode in range(kept, modes):
            lower = columns[kept:, kept:mode]
            for _ in range(2):
                column = column - lower @ (column @ lower)
            columns[kept:, mode] = column / np.linalg.norm(column)
            column = y * columns[kept:, mode]
    return columns


def at_nodes(sizes: Floats, chances: Floats, chartists: Floats, blend: Floats) -> Floats:
    """The modes times the root of the chances: point, mode and node."""
    step = max(_CACHED // (len(blend) * sizes.shape[1]), 1)
    parts = (slice(start, start + step) for start in range(0, len(sizes), step))
    return np.concatenate(
        [blend.T @ _polynomials(sizes[k], chances[k], chartists[k], len(blend)) for k in parts]
    )


def _polynomials(sizes: Floats, chances: Floats, chartists: Floats, degrees: int) -> Floats:
    checkpoint()
    basis, squares = np.zeros((len(sizes), degrees, sizes.shape[1])), sizes**2
    basis[:, 0] = np.sqrt(chances)
    for j in range(1, degrees):
        values = (squares * basis[:, j - 1])[:, None]
        # The three-term recurrence, and then what rounding has left of all the others.
        for lower in basis[:, max(j - 2, 0) : j], basis[:, :j]:
            values -= (values @ lower.transpose(0, 2, 1)) @ lower
        norms = np.maximum(np.linalg.norm(values[:, 0], axis=1), 1e-300)
        basis[:, j] = values[:, 0] * ((chartists >= 2 * j) / norms)[:, None]
    return basis


def drift(theta: float, degrees: int) -> Floats:
    """The operator ``mood * d/dmood`` on the even orthonormal Jacobi polynomials."""
    k = np.arange(2.0, 2 * degrees)
    squares = k * (k + theta - 2) / ((2 * k + theta - 1) * (2 * k + theta - 3))
    links = np.sqrt(np.append(1 / (theta + 1), squares))
    times = np.diag(links, 1) + np.diag(links, -1)
    slopes = np.zeros_like(times)
    for j, link in enumerate(links):
        # The three-term recurrence, differentiated.
        slopes[:, j + 1] = (times @ slopes[:, j] - (j and links[j - 1]) * slopes[:, j - 1]) / link
        slopes[j, j + 1] += 1 / link
    return (times @ slopes)[::2, ::2]


def log_norms(chartists: Floats, theta: float, degrees: int) -> Floats:
    """The log of the share of a Jacobi mode's variance that m chartists reveal; -inf if none."""
    k = np.arange(2 * degrees - 2)
    lost = np.minimum((theta + 2 * k) / (chartists[:, None] + theta + k), 1)
    with np.errstate(divide="ignore"):
        logs = np.where(chartists[:, None] > k, np.log1p(-lost), -np.inf)
    return np.pad(np.cumsum(logs, axis=1), ((0, 0), (1, 0)))[:, ::2]


def losses(counts: Counts, degrees: int, theta: float, eps: float) -> Floats:
    """For each step and degree, the flux that is lost as a chartist leaves, and as one joins."""
    m, degree = counts.chartists[counts.lower, None], 2 * np.arange(degrees)
    lives = (m > degree) | (degree == 0)
    m = np.maximum(m, np.maximum(degree, 1) + 1)
    kept = np.sqrt(1 - degree * (degree - 1 + theta) / (m * (m - 1 + theta)))
    leaving = degree * (degree - 1 + theta) * (1 + (eps - theta) / (m - 1 + theta)) / (1 + kept)
    joining = (degree * (degree - 1 + eps) - leaving) / kept
    rates = counts.turnover[:, None] * np.array([leaving, joining])
    return np.where(lives, rates, counts.flux[:, None])
