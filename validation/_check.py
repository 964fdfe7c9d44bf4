"""A check, and the ways to reach its verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import stats

from herdabm.report import theme

OUT = Path("out", "validation")
# The chance that a right program fails one statistical check. By the union bound a run of up to
# 1,000 checks, however they are correlated, then raises a false alarm at most once in a hundred.
FALSE_ALARM = 1e-5
SIGMAS = float(stats.norm.isf(FALSE_ALARM / 2))


@dataclass(frozen=True)
class Check:
    """One line of the output. `false_alarm` bounds the chance that it fails by luck alone."""

    claim: str
    expected: str
    measured: str
    error: str
    passed: bool
    false_alarm: float = FALSE_ALARM


def agrees(
    claim: str, expected: float, measured: float, error: float, dof: float = math.inf
) -> Check:
    """An estimate equals `expected`, up to its standard `error` of `dof` degrees of freedom."""
    passed = abs(measured - expected) <= stats.t.isf(FALSE_ALARM / 2, dof) * error < math.inf
    return Check(claim, f"{expected:.6g}", f"{measured:.6g}", f"{error:.2g}", bool(passed))


def mean_agrees(claim: str, expected: float, replicas: ArrayLike) -> Check:
    """The mean of independent `replicas` equals `expected`."""
    return agrees(claim, expected, *mean_and_error(replicas), np.size(replicas) - 1)


def within(
    claim: str, expected: float, measured: float, tolerance: float, error: float = 0.0
) -> Check:
    """A value is within the absolute `tolerance` of `expected`, with room for its standard `error`.

    The whole interval of `SIGMAS` errors must fit, so a noisy estimate cannot pass. The false
    alarm rate holds if the true value has that much room again.
    """
    return Check(
        claim,
        f"{expected:.6g} +- {tolerance:.2g}",
        f"{measured:.6g}",
        f"{error:.2g}" if error else "exact",
        bool(abs(measured - expected) + SIGMAS * error <= tolerance),
        FALSE_ALARM if error else 0.0,
    )


def fits(claim: str, observed: ArrayLike, probabilities: ArrayLike) -> Check:
    """Counts of independent draws follow `probabilities`, by a chi-squared test.

    With two dimensions each row is a sample of its own, such as the transitions out of one state.
    """
    statistic, dof = 0.0, 0
    for counts, law in zip(np.atleast_2d(observed), np.atleast_2d(probabilities), strict=True):
        expected = law * counts.sum()
        if counts[law < 1e-14].any():
            statistic = math.inf
        groups = _pooled(expected)
        seen, wanted = np.bincount(groups, counts), np.bincount(groups, expected)
        if seen.size > 1:
            statistic += float(((seen - wanted) ** 2 / wanted).sum())
            dof += seen.size - 1
    return _chi_squared(claim, statistic, dof)


def same_law(claim: str, first: ArrayLike, second: ArrayLike) -> Check:
    """Two histograms of independent draws come from one law, by a chi-squared test."""
    table = np.array([np.ravel(first), np.ravel(second)], float)
    groups = _pooled(table.sum(axis=0) * table.sum(axis=1).min() / table.sum())
    result = stats.chi2_contingency([np.bincount(groups, row) for row in table], correction=False)
    return _chi_squared(claim, result.statistic, result.dof)


def same_joint_law(claim: str, first: np.ndarray, second: np.ndarray) -> Check:
    """Two samples of independent rows come from one law, in cells cut at each column's deciles."""
    edges = [
        np.unique([-np.inf, *np.quantile(column, np.arange(1, 10) / 10), np.inf])
        for column in np.concatenate([first, second]).T
    ]
    return same_law(claim, np.histogramdd(first, edges)[0], np.histogramdd(second, edges)[0])


def same_mean(claim: str, reference: ArrayLike, replicas: ArrayLike) -> Check:
    """Two samples of independent values have one mean."""
    (expected, first), (measured, second) = mean_and_error(reference), mean_and_error(replicas)
    dof = min(np.size(reference), np.size(replicas)) - 1
    return agrees(claim, expected, measured, math.hypot(first, second), dof)


def mean_and_error(replicas: ArrayLike) -> tuple[float, float]:
    """The mean of independent values, and its standard error."""
    return float(np.mean(replicas)), float(stats.sem(replicas, axis=None))


def figure(*titles: str) -> Figure:
    """A row of panels, one for each title, in ``.axes``."""
    width, height = theme.PANEL
    drawing = Figure(figsize=(width * len(titles), height), layout="constrained")
    for ax, title in zip(drawing.subplots(1, len(titles), squeeze=False)[0], titles, strict=True):
        theme.dress(ax).set_title(title, loc="left", fontsize=10)
    return drawing


def save(drawing: Figure, name: str) -> None:
    """Add the legends, and write ``out/validation/<name>.png``."""
    for ax in drawing.axes:
        theme.legend(ax)
    OUT.mkdir(parents=True, exist_ok=True)
    drawing.savefig(OUT / f"{name}.png", dpi=130)


def _pooled(expected: np.ndarray, least: float = 50) -> np.ndarray:
    """Group neighbouring cells until each expects enough for the far tail of chi-squared."""
    groups, group, filled = np.empty(expected.size, int), 0, 0.0
    for index, value in enumerate(expected):
        groups[index] = group
        filled += value
        if filled >= least:
            group, filled = group + 1, 0.0
    return np.minimum(groups, max(group - 1, 0))


def _chi_squared(claim: str, statistic: float, dof: int) -> Check:
    passed = dof > 0 and stats.chi2.sf(statistic, dof) >= FALSE_ALARM
    spread = math.sqrt(2 * dof)
    return Check(claim, f"chi2 = {dof}", f"{statistic:.1f}", f"{spread:.3g}", bool(passed))
