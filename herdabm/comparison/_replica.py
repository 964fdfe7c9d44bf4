"""One replica at one N or in the limit: simulate it, and reduce it to sums that add up.

A change to what these sums mean is a change to the format of a checkpoint.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from typing import Any, TypeAlias

import numpy as np

from .. import analysis
from .._core import driver, seeds
from .._core.draws import Stream
from .._core.progress import checkpoint
from .._individuals import Individuals
from ..analysis import Floats
from ..models import Market, Model, chartists_of, dynamics_of, equations_of, formulas_of
from ..simulation import has_lineage, simulate, simulate_agents, simulate_sde
from ..theory import INTERVAL_RANGE, RETURN_LEVEL, quantile
from ..trajectory import Trajectory, record_of, returns, revised
from ._family import as_keywords
from ._study import SDE, Study, is_equation

# A name that ends in "_bins" holds a packed `Binned`. Each "path_" is kept for replica 0 alone.
# Every other array has the same shape in all replicas, and begins with a count.
Summary: TypeAlias = dict[str, Floats]

X_LEVELS = (5, 10, 20)
Q = 2
CONSENSUS = 0.9
FRACTION_BINS = 50
_PATH_POINTS = 2000
_LAGS = 48


def summarize(study: Study, index: int, level: float, agents: Individuals | None = None) -> Summary:
    """Simulate replica `index` of a level, or of these `agents`, and reduce it."""
    run, first = _settled(study, level, agents, seeds.replica_seed(study.seed, index))
    coarse = revised(run, dt=study.stride * run.dt, rows=record_of(run).rows[first :: study.stride])
    # A sum that overflows leaves its statistic unresolved.
    with np.errstate(over="ignore", invalid="ignore"):
        if study.dynamics.chartists:
            summary = _populations(coarse, level)
        else:
            summary = _states(coarse, level, lagged=not study.is_plain)
        if index == 0:
            summary["path_fraction"] = _thin(coarse.fractions[:, 0])
        return summary | _returns(run, paths=index == 0) if study.has_returns else summary


def fraction_bins(level: float) -> int:
    """The number of bins for a fraction. A small population has one for each count."""
    return FRACTION_BINS if is_equation(level) else int(min(level + 1, FRACTION_BINS))


def _settled(
    study: Study, level: float, agents: Individuals | None, seed: int
) -> tuple[Trajectory, int]:
    """A run, and its first row after the burn-in."""

    def run(model: Model, **options: Any) -> Trajectory:
        if agents is not None:
            return simulate_agents(model, **as_keywords(agents), **options)
        if is_equation(level):
            size = None if level == SDE else int(-level)
            return simulate_sde(model, limit=study.limit, n_agents=size, **options)
        # "auto" is reluctant with a Kirman model, for the sake of `n_events`, not needed here.
        if not study.dynamics.chartists and has_lineage(model):
            options["method"] = "lineage"
        return simulate(model, n_agents=int(level), **options)

    model, (slow, wait) = study.model, study.burn_in(level, agents)
    if study.is_plain and not study.has_returns:  # in one run, as released seeds expect
        whole = run(model, duration=wait + study.duration, dt=study.dt, rng=seed)
        return whole, round(wait / study.dt)
    start: dict[str, Any] = {}
    stages = [(model, wait, 0)]
    if isinstance(model, Market):
        start["initial"] = _matched_start(model, abs(level), seed)
        stages.insert(0, (dataclasses.replace(model, H=min(model.H, 1)), slow, 1))
    for rates, time, number in stages:
        if not time:
            continue
        with driver.lead_in(1 + study.duration / time):
            early = run(
                rates, duration=time, dt=time, rng=seeds.replica_seed(seed, number), **start
            )
        start = {"initial": (early.fractions if early.counts is None else early.counts)[-1]}
        if agents is not None:
            start = {"initial_states": early.final_states}
    # One seed gives every level the same return noise.
    return run(model, duration=study.duration, dt=study.dt, rng=seed, **start), 0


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


def _returns(run: Trajectory, *, paths: bool) -> Summary:
    ticks, day = returns(run), round(1 / run.dt)
    summary = {"path_returns": _extremes(ticks)} if paths else {}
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


def _states(run: Trajectory, level: float, *, lagged: bool) -> Summary:
    fractions = run.fractions
    first, leading = fractions[:, 0], fractions.max(axis=1)
    series = {f"state_{i}": column for i, column in enumerate(fractions.T)}
    series |= {f"quantity_{q}": _quantity(run, q) for q in dynamics_of(run.model).quantities}
    summary = {name: _moments(values) for name, values in series.items()}
    if lagged:
        summary |= {f"lags_{name}": _variogram(values, run.dt) for name, values in series.items()}
    summary["leading"] = _moments(leading)
    summary["consensus"] = np.array([np.count_nonzero(leading > CONSENSUS), leading.size], float)
    summary["fraction_law"] = _fraction_law(first, level)
    # In cycles per sample, since the unit of time can be anything.
    summary["x_spectrum"] = analysis.periodogram(first, dt=1.0).sums.ravel()
    return summary


def _quantity(run: Trajectory, name: str) -> Floats:
    """NaN if it has no limit, or depends on t and so has no stationary law."""
    dynamics = formulas_of(run.model)
    if all(node.kind != "t" for node in dynamics.program.inputs(dynamics.quantities[name])):
        if run.counts is not None:
            return dynamics.quantity(name, run.counts)
        with contextlib.suppress(ValueError):
            return equations_of(run.model, run.n_agents or SDE).quantity(name, run.fractions)
    return np.full(len(run.time), np.nan)


def _moments(values: Floats) -> Floats:
    return np.array([values.size, values.sum(), np.einsum("i,i", values, values)])


def _variogram(values: Floats, dt: float) -> Floats:
    """The `_moments`, some lags, and half the mean squared change over each; all times a count."""
    lags = np.unique(np.geomspace(1, max(values.size // 2, 1), _LAGS).astype(int))
    changes = [
        np.square(values[lag:] - values[:-lag]).mean() / 2 for lag in lags if values[1:].size
    ]
    return np.concatenate([_moments(values), values.size * np.append(dt * lags, changes or np.nan)])


def _fraction_law(fractions: Floats, level: float) -> Floats:
    """Samples in each bin. Count c of N is in bin ``floor(bins * (c + 1/2) / (N + 1))``."""
    bins, level = fraction_bins(level), SDE if is_equation(level) else level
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
