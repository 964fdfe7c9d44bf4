"""What a fit expects of each day, given the days before it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ..analysis import Floats
from ._mle import MLEResult
from ._returns import Days

_TAIL_STEP = 0.02  # between the rows of the table of chances, in asinh of a return


def _standard(fit: MLEResult, returns: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return (returns - fit.mean) / fit.scale


def _run(fit: MLEResult, returns: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Block by block, each day's log density and the law of its state."""
    for log_densities, laws in fit.likelihood.run(fit.optimum.point, returns, keep=True):
        yield log_densities, laws[:-1]


def expected(fit: MLEResult, returns: Floats, values: Floats) -> Floats:
    """On each day, the mean of `values`, which has a row for each state."""
    return np.concatenate([laws @ values for _, laws in _run(fit, returns)])


def event_chances(fit: MLEResult, q: float) -> Floats:
    """In each state, the chance of ``abs(r) > q * std``."""
    lower, upper = _standard(fit, q * fit.std * np.array([-1, 1]))
    return np.minimum(fit.hmm.below(np.array([lower, -upper])).sum(axis=0), 1)


def filtered(fit: MLEResult, days: Days) -> pd.DataFrame:
    """The table of `Fit.filter`. No sum here depends on the number of days, even by rounding."""
    chain, standard = fit.hmm, _standard(fit, days.values)
    n_f = chain.cells.fundamentalists[chain.cell] / chain.cells.n_agents
    unit = np.sqrt(chain.variances.min())
    places = np.arcsinh(np.minimum(np.abs(standard) / unit, 1e100))
    rows = _TAIL_STEP * np.arange(int(places.max() / _TAIL_STEP) + 4)
    tails = PchipInterpolator(rows, np.log(chain.below(-unit * np.sinh(rows)) + 1e-300))
    blocks, done = [], 0
    for log_densities, laws in _run(fit, days.values):
        tail = np.exp(tails(places[done : (done := done + len(laws))]))
        means = [(laws * values).sum(axis=1) for values in (chain.variances, n_f, tail)]
        blocks.append([log_densities, *means])
    log_density, variance, share, beyond = np.hstack(blocks)
    columns = {
        "log_density": log_density,
        "volatility": fit.scale * np.sqrt(variance),
        "n_f": share,
        "pit": np.where(standard < 0, beyond, 1 - beyond),
    }
    return pd.DataFrame(columns, days.index)


def forecast(fit: MLEResult, horizon: int, q: float) -> pd.DataFrame:
    """The table of `Fit.forecast`."""
    chain, chances, rows = fit.hmm, event_chances(fit, q), np.empty((horizon, 3))
    *_, (_, laws) = fit.likelihood.run(fit.optimum.point, fit.days.values)
    law = quiet = laws[-1]
    for row in rows:
        row[:] = fit.scale * np.sqrt(law @ chain.variances), law @ chances, quiet @ chances
        law, quiet = law @ chain.transitions, quiet * (1 - chances) @ chain.transitions
    return pd.DataFrame(rows, fit.days.ahead(horizon), ["volatility", "p_event", "p_first_event"])


def calibration(
    fit: MLEResult, returns: Floats, first: int, q: float, span: int = 1
) -> tuple[Floats, Any]:
    """For each `span` of days from `first` on, the chance of an event, and whether one came."""
    calm, quiet = 1 - event_chances(fit, q), np.ones(fit.hmm.law.size)
    for _ in range(span):
        quiet = calm * (fit.hmm.transitions @ quiet)
    starts = np.arange(first, returns.size - span + 1, span)
    events = np.abs(returns[first : first + starts.size * span]) > q * fit.std
    return 1 - expected(fit, returns, quiet)[starts], events.reshape(-1, span).any(axis=1)
