"""Whether one set of parameters serves all assets: the paper's, a shared fit, or one each."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import herdabm as hb
from herdabm.fitting._likelihood import Likelihood

from .._daily import FITTED_SHARE, daily_series, pooled_mean
from .claims import Table
from .sources import MARKET

FREE = ("a0", "h", "eps_cf")
_BOUNDS = np.log([(0.1, 1000), (1e-11, 1e-7), (0.1, 20)])
_STEP = 1e-4


def _best(
    returns: np.ndarray, market: hb.Market, free: Sequence[str] = ()
) -> tuple[Likelihood, np.ndarray]:
    likelihood = Likelihood(returns, market, math.inf, free)
    return likelihood, likelihood.maxima([likelihood.start()])[0].point


def shared(samples: Sequence[np.ndarray], start: np.ndarray) -> hb.Market:
    """The likeliest market for all, each with its own mean and scale. `start` is in logs."""

    def market(logs: np.ndarray) -> hb.Market:
        return dataclasses.replace(MARKET, **dict(zip(FREE, np.exp(logs).tolist(), strict=True)))

    points = [np.zeros(2) for _ in samples]

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        # At their maximum the means and scales add nothing to the slope, so they stay put for it.
        markets = [market(logs + step) for step in _STEP * np.eye(len(FREE))]
        total, slope = 0.0, np.zeros(len(FREE))
        for returns, point in zip(samples, points, strict=True):
            best = Likelihood(returns, market(logs), math.inf, ()).maxima([point])[0]
            point[:] = best.point
            moved = [Likelihood(returns, other, math.inf, ())(point).sum() for other in markets]
            total, slope = total - best.value, slope + (best.value - np.array(moved)) / _STEP
        return total / weight, slope / weight

    weight = sum(map(len, samples)) / 300  # about the curvature, which SLSQP first takes as 1
    options = {"ftol": 0.1 / weight}
    found = optimize.minimize(
        loss, start, jac=True, bounds=_BOUNDS, method="SLSQP", options=options
    )
    if not found.success:
        raise RuntimeError(f"the shared fit did not converge: {found.message}")
    return market(found.x)


def _scores(returns: pd.Series, likelihood: Likelihood, point: np.ndarray) -> pd.Series:
    blocks = likelihood.run(point, returns.to_numpy())
    return pd.Series(np.concatenate([block.log_densities for block in blocks]), returns.index)


def tables(folder: Path | None) -> Iterator[Table]:
    """None unless the folder has several daily series."""
    series = list(daily_series(folder)) if folder else []
    if not series:
        return
    # One date for all, so that no asset's held-out days are another's fitted ones.
    cut = pd.concat(series).index.to_series().quantile(FITTED_SHARE).normalize()
    series = [returns for returns in series if (returns.index < cut).sum() >= 1000]
    if len(series) < 2:
        return
    samples = [returns[returns.index < cut].to_numpy() for returns in series]
    own = [_best(sample, MARKET, FREE) for sample in samples]
    each = np.array([likelihood.values(point)[2:] for likelihood, point in own])
    common = shared(samples, np.clip(np.median(np.log(each), axis=0), *_BOUNDS.T))
    fits = [*([_best(sample, m) for sample in samples] for m in (MARKET, common)), own]
    paper, one, many = ([_scores(r, *f) for r, f in zip(series, fit, strict=True)] for fit in fits)

    rows = []
    for label, new, old in (
        ("one shared fit, over the paper's", one, paper),
        ("a fit for each, over the shared one", many, one),
    ):
        rows.append([label])
        for held_out in False, True:
            gains = [(a - b)[(a.index >= cut) == held_out] for a, b in zip(new, old, strict=True)]
            gains = [1000 * gain for gain in gains if len(gain)]
            ahead = sum(gain.sum() > 0 for gain in gains)
            rows[-1] += ["{:.1f} ± {:.1f}".format(*pooled_mean(gains)), f"{ahead} of {len(gains)}"]
    yield Table(
        "One set of parameters for all assets",
        ["gain in 1,000 days", "fitted days", "ahead on", "held-out days", "ahead on"],
        rows,
        f"Log-likelihood of daily returns, fitted before {cut:%Y-%m-%d} and held out from then on. "
        "Each series has its own mean and scale throughout. Errors are from a jackknife over "
        "eighths of the time, taken out of all assets at once, with the parameters held still.",
    )
    values = {
        "the paper's": [getattr(MARKET, name) for name in FREE],
        "one shared fit": [getattr(common, name) for name in FREE],
        **{returns.name: row for returns, row in zip(series, each, strict=True)},
    }
    rows = [[name, *(f"{value:.3g}" for value in row)] for name, row in values.items()]
    yield Table("The parameters of those fits", ["fit", *FREE], rows, "h is in 1/s.")
