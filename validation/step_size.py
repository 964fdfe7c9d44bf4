"""The SDE's bias in the tail of x as its step shrinks, and whatever dt is.

At the default step the bias is a fraction of the noise in 10^7 simulated days, which cannot show
that it is below 2%. So it is magnified: with a coarser `accuracy` every step is longer by the
square of the ratio, and dt is lengthened alike, so that the samples cut the steps as they did. The
bias is then large and cheap to measure, and is scaled back by its order, which is measured too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from unittest import mock

import numpy as np

import herdabm as hb
from herdabm import theory
from herdabm.simulation import _methods

from ._check import Check, agrees, figure, mean_and_error, save, within
from ._exact import replicas

MARKET, LEVELS = hb.Market(), (5, 20)
DEFAULT, COARSE = _methods._SDE_ACCURACY, 0.24
GAIN = (COARSE / DEFAULT) ** 2
RUNS = 40
# name: dt at the coarse accuracy, and days. At 300 days the steps have long since stopped
# noticing the samples, so that dt needs no lengthening.
SAMPLINGS = {
    "a quarter tick": (GAIN / 1560, 2e6),
    "a tick": (GAIN / 390, 8e6),
    "20 ticks": (GAIN / 19.5, 4e7),
    "a day": (GAIN, 8e7),
    "300 days": (300, 2e8),
}
# accuracy: days
ACCURACIES = {0.24: 1e8, 0.17: 1e8, 0.12: 2e8, DEFAULT: 1e7}


def bias(accuracy: float, dt: float, days: float) -> list[tuple[float, float]]:
    """The relative error of P(x > level) for each level, and its standard error."""
    exact = [theory.statistic(MARKET, f"tail_x{level}", n_agents=math.inf) for level in LEVELS]

    def task(rng: np.random.Generator) -> list[float]:
        x = hb.simulate_sde(MARKET, duration=days / RUNS, dt=dt, rng=rng).chartist_ratio
        return [np.mean(x > level) for level in LEVELS]

    with mock.patch.object(_methods, "_SDE_ACCURACY", accuracy):
        errors = replicas(f"{accuracy} {dt} {days}", RUNS, task) / exact - 1
    return [mean_and_error(column) for column in errors.T]


def checks() -> Iterator[Check]:
    drawing = figure("Bias against the step", "Bias at the default step, scaled back")
    by_step, by_dt = drawing.axes
    accuracies = np.array(list(ACCURACIES))
    measured = np.array([bias(accuracy, 3, days) for accuracy, days in ACCURACIES.items()])
    for level, (means, errors) in zip(LEVELS, measured.transpose(1, 2, 0), strict=True):
        name = f"P(x > {level})"
        (order, _), covariance = np.polyfit(
            np.log(accuracies[:-1]), np.log(means[:-1]), 1, w=(means / errors)[:-1], cov="unscaled"
        )
        yield agrees(f"{name}: order of the bias in accuracy", 2, order, covariance[0, 0] ** 0.5)
        claim = f"{name}: bias at the default accuracy, predicted and direct"
        yield agrees(claim, means[0] / GAIN, means[-1], errors[-1], RUNS - 1)
        drawn = by_step.errorbar(accuracies**2, means, 2 * errors, fmt="o", label=name)
        by_step.plot([0, COARSE**2], [0, means[0]], ":", color=drawn[0].get_color())

    measured = np.array([bias(COARSE, dt, days) for dt, days in SAMPLINGS.values()]) / GAIN
    for level, (means, errors) in zip(LEVELS, measured.transpose(1, 2, 0), strict=True):
        for name, mean, error in zip(SAMPLINGS, means, errors, strict=True):
            yield within(f"P(x > {level}): bias scaled back, dt = {name}", 0, mean, 0.02, error)
        by_dt.errorbar(list(SAMPLINGS), means, 2 * errors, fmt="o", label=f"P(x > {level})")
    by_step.set(xlabel="accuracy squared", ylabel="relative error")
    by_dt.set(xlabel="dt", ylim=(-0.02, 0.02))
    save(drawing, "step_size")
