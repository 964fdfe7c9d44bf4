"""One replica at one N or in the limit: simulate it, and reduce it to sums that add up.

A change to what these sums mean is a change to the format of a checkpoint.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from .. import analysis
from .._core import driver, seeds
from .._core.draws import Stream
from .._core.progress import checkpoint
from ..analysis import Floats
from ..models import Model, chartists_of
from ..simulation import has_lineage, simulate, simulate_sde
from ..theory import INTERVAL_RANGE, RETURN_LEVEL, quantile
from ..trajectory import Trajectory, record_of, returns, revised
from ._study import SDE, Study

# A name that ends in "_bins" holds a packed `Binned`. Each "path_" is kept for replica 0 alone.
# Every other array has the same shape in all replicas, and begins with a count.
Summary: TypeAlias = dict[str, Floats]

X_LEVELS = (5, 10, 20)
Q = 2
CONSENSUS = 0.9
FRACTION_BINS = 50
_PATH_POINTS = 2000
_SAMPLES_PER_DAY = 78


def summarize(study: Study, index: int, level: float) -> Summary:
    """Simulate replica `index` with `level` agents, and reduce it."""
    seed = seeds.replica_seed(study.seed, index)
    # A sum that overflows leaves its statistic unresolved.
    with np.errstate(over="ignore", invalid="ignore"):
        if study.dynamics.chartists:
            return _market(study, level, seed, paths=index == 0)
        return _states(study, level, seed, paths=index == 0)


def fraction_bins(level: float) -> int:
    """The number of bins for a fraction. A small population has one for each count."""
    return int(min(level + 1, FRACTION_BINS))


def _run(study: Study, level: float, **options: Any) -> Trajectory:
    if level == SDE:
        return simulate_sde(study.model, limit=study.limit, **options)
    # "auto" is reluctant with a Kirman model, for the sake of `n_events`, which is not needed here.
    if not study.dynamics.chartists and has_lineage(study.model):
        options["method"] = "lineage"
    return simulate(study.model, n_agents=int(level), **options)


def _matched_start(market: Model, level: float, seed: int) -> Any:
    """A stationary state, at a quantile of n_f that is the same for every N."""
    stream = Stream(seeds.words(seed, seeds.Purpose.START))
    eps_cc = chartists_of(market)[0].eps_cc
    u, share = stream.uniform() or 0.5, stream.beta(eps_cc, eps_cc)
    try:
        first = quantile(market, u, level)
    except ValueError:
        return None  # the simulator's own start has the same law, and is only not matched
    if level == SDE:
        return first, (1 - first) * share, (1 - first) * (1 - share)
    optimists = stream.binomial(int(level - first), share)
    return first, optimists, level - first - optimists


def _market(study: Study, level: float, seed: int, *, paths: bool) -> Summary:
    start = _matched_start(study.model, level, seed)
    if wait := study.burn_in:
        early_seed = seeds.replica_seed(seed, 0)
        with driver.lead_in(1 + study.duration / wait):
            early = _run(study, level, duration=wait, dt=wait, initial=start, rng=early_seed)
        start = (early.fractions if early.counts is None else early.counts)[-1]
    # One seed gives every level the same return noise.
    run = _run(study, level, duration=study.duration, initial=start, rng=seed)
    # The populations change slowly, so a part of their samples tells as much as all.
    day = round(1 / study.dt)
    step = max(day // _SAMPLES_PER_DAY, 1)
    coarse = revised(run, dt=step * run.dt, rows=record_of(run).rows[::step])
    summary = _populations(coarse, level)

    ticks = returns(run)
    if paths:
        summary |= {"path_fraction": _thin(coarse.n_f), "path_returns": _extremes(ticks)}
    unit = analysis.std(ticks)
    sizes = np.abs(ticks)
    logs = np.log(sizes[sizes > RETURN_LEVEL * unit] / (RETURN_LEVEL * unit))
    summary["r_tail"] = np.array([logs.size, ticks.size, logs.sum()])
    summary["r_bins"] = analysis.histogram(sizes, unit=unit).pack()
    checkpoint()
    summary["r_spectrum"] = analysis.periodogram(sizes, dt=run.dt, unit=unit).sums.ravel()

    days = ticks[: ticks.size // day * day].reshape(-1, day).sum(axis=1)
    return summary | _waits("tick", ticks, unit) | _waits("day", days, analysis.std(days))


def _populations(run: Trajectory, level: float) -> Summary:
    n_f, x = run.n_f, run.chartist_ratio
    summary = {
        "n_f": _moments(n_f),
        "x": _moments(x),
        "mood": _moments(run.mood),
        "fraction_law": _fraction_law(n_f, level),
        "x_bins": analysis.histogram(np.clip(x, 1e-3, 1e30)).pack(),
    }
    for bound in X_LEVELS:
        summary[f"x_above_{bound}"] = np.array([np.count_nonzero(x > bound), x.size], float)
    summary["x_spectrum"] = analysis.periodogram(x, dt=run.dt).sums.ravel()
    return summary


def _waits(name: str, series: Floats, unit: float) -> Summary:
    """The return intervals of one series, above `Q` of its own standard deviations."""
    intervals = analysis.between(series, Q * unit)
    sums = analysis.reduce_intervals([intervals])
    low, high = INTERVAL_RANGE
    logs = np.log(intervals[(intervals >= low) & (intervals <= high)] / (low - 0.5))
    every = [sums.every.count, sums.every.total]
    summary = {
        f"{name}_mean": np.array(every),
        f"{name}_shape": np.array([logs.size, logs.sum() / math.log((high + 0.5) / (low - 0.5))]),
        f"{name}_every_bins": sums.every.pack(),
    }
    for side, part in ("short", sums.after_short), ("long", sums.after_long):
        summary[f"{name}_{side}"] = np.array([part.count, part.total, *every])
        summary[f"{name}_{side}_bins"] = part.pack()
    return summary


def _states(study: Study, level: float, seed: int, *, paths: bool) -> Summary:
    run = _run(study, level, duration=study.burn_in + study.duration, dt=study.dt, rng=seed)
    fractions = run.fractions[round(study.burn_in / study.dt) :]
    first, leading = fractions[:, 0], fractions.max(axis=1)
    summary = {f"state_{i}": _moments(column) for i, column in enumerate(fractions.T)}
    summary["leading"] = _moments(leading)
    summary["consensus"] = np.array([np.count_nonzero(leading > CONSENSUS), leading.size], float)
    summary["fraction_law"] = _fraction_law(first, level)
    # In cycles per sample, since the unit of time can be anything.
    summary["x_spectrum"] = analysis.periodogram(first, dt=1.0).sums.ravel()
    if paths:
        summary["path_fraction"] = _thin(first)
    return summary


def _moments(values: Floats) -> Floats:
    return np.array([values.size, values.sum(), np.einsum("i,i", values, values)])


def _fraction_law(fractions: Floats, level: float) -> Floats:
    """Samples in each bin. Count c of N is in bin ``floor(bins * (c + 1/2) / (N + 1))``."""
    bins = fraction_bins(level)
    places = fractions * (bins / (1 + 1 / level))
    places += bins / (2 * level + 2)
    counts = np.bincount(places.astype(np.intp), minlength=bins + 1).astype(float)
    counts[bins - 1] += counts[bins]  # the limit at exactly 1
    return counts[:bins]


def _thin(values: Floats) -> Floats:
    """Evenly spread samples, both ends among them."""
    return values[np.linspace(0, values.size - 1, min(values.size, _PATH_POINTS)).astype(np.intp)]


def _extremes(values: Floats) -> Floats:
    """The least and the greatest value in each of some even stretches, in two rows."""
    starts = np.linspace(0, values.size, min(values.size, _PATH_POINTS // 2), endpoint=False)
    cuts = starts.astype(np.intp)
    return np.stack([np.minimum.reduceat(values, cuts), np.maximum.reduceat(values, cuts)])
