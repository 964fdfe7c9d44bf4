"""What a fit makes of each day of a series, and of the days after it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import PchipInterpolator

from .._core.progress import checkpoint
from ..analysis import Floats
from ._history import History
from ._hmm import Block
from ._mle import MLEResult

_TAIL_STEP = 0.02  # between the rows of the table of chances, in asinh of a return
_RISK_STEP = 0.1  # between those of the table for quantiles, in the log of a loss


def _standard(fit: MLEResult, returns: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return (returns - fit.mean) / fit.scale


def _run(fit: MLEResult, returns: Floats, law: Floats | None = None) -> Iterator[Block]:
    return fit.likelihood.run(fit.optimum.point, returns, law, keep=True)


def _shares(fit: MLEResult) -> Floats:
    """That of fundamentalists in each state."""
    return fit.hmm.cells.fundamentalists[fit.hmm.cell] / fit.hmm.cells.n_agents


def expected(fit: MLEResult, returns: Floats, values: Floats) -> Floats:
    """On each day, the mean of `values`, which has a row for each state."""
    return np.concatenate([block.before @ values for block in _run(fit, returns)])


def event_chances(fit: MLEResult, q: float) -> Floats:
    """In each state, the chance of ``abs(r) > q * std``."""
    lower, upper = _standard(fit, q * fit.std * np.array([-1, 1]))
    return np.minimum(fit.hmm.below(np.array([lower, -upper])).sum(axis=0), 1)


def filtered(fit: MLEResult, history: History) -> pd.DataFrame:
    """The table of `Fit.filter`. No sum here depends on the number of days, even by rounding."""
    days, law = history
    chain, standard = fit.hmm, _standard(fit, days.values)
    unit = np.sqrt(chain.variances.min())
    places = np.arcsinh(np.minimum(np.abs(standard) / unit, 1e100))
    rows = _TAIL_STEP * np.arange(int(places.max() / _TAIL_STEP) + 4)
    tails = PchipInterpolator(rows, np.log(chain.below(-unit * np.sinh(rows)) + 1e-300))
    blocks, done = [], 0
    for log_densities, laws, *_ in _run(fit, days.values, law):
        tail = np.exp(tails(places[done : (done := done + len(laws))]))
        means = [(laws * values).sum(axis=1) for values in (chain.variances, _shares(fit), tail)]
        blocks.append([log_densities, *means])
    log_density, variance, share, beyond = np.hstack(blocks)
    columns = {
        "log_density": log_density,
        "volatility": fit.scale * np.sqrt(variance),
        "n_f": share,
        "pit": np.where(standard < 0, beyond, 1 - beyond),
    }
    return pd.DataFrame(columns, days.index)


def smoothed(fit: MLEResult, history: History) -> pd.DataFrame:
    """The table of `Fit.smooth`. The filter runs twice, so that one block of laws is held."""
    days, law = history
    pieces, laws = np.array_split(days.values, days.values.size // 8000 + 1), [law]
    for piece in pieces[:-1]:
        laws.append(fit.law_after(piece, laws[-1]))
    chain, means = fit.hmm, []
    values = np.column_stack([_shares(fit), chain.variances])
    ratio = np.ones(chain.law.size)  # of the next day's law given all days, to its forecast
    for piece, first in zip(pieces[::-1], laws[::-1], strict=True):
        for block in reversed(list(_run(fit, piece, first))):
            for before, after in zip(block.before[::-1], block.after[::-1], strict=True):
                after *= chain.transitions @ ratio
                after /= after.sum()
                ratio = after / np.maximum(before, 1e-200)
            means.append(block.after @ values)
    share, variance = np.concatenate(means[::-1]).T
    return pd.DataFrame({"n_f": share, "volatility": fit.scale * np.sqrt(variance)}, days.index)


def forecast(
    fit: MLEResult, history: History, first: int | None, horizon: int, q: float, tail: float | None
) -> pd.DataFrame:
    """The table of `Fit.forecast`, from each day from the position `first` on, or from the last."""
    days, law = history
    known = days.values.size if first is None else first + 1
    laws = [fit.law_after(days.values[:known], law)[None]]
    if known < days.values.size:
        for block in _run(fit, days.values[known:], laws[0][0]):
            laws += [block.before[1:], block.ahead[None]]
    start, chain, chances = np.concatenate(laws), fit.hmm, event_chances(fit, q)

    def ahead(values: Floats, moves: Floats = chain.transitions) -> Floats:
        return np.stack(list(_ahead(start, moves, values[:, None], horizon)), axis=1).ravel()

    columns = {
        "volatility": fit.scale * np.sqrt(ahead(chain.variances)),
        "p_event": ahead(chances),
        "p_first_event": ahead(chances, (1 - chances)[:, None] * chain.transitions),
    }
    if tail is not None:
        risks = fit.scale * _risks(fit, start, horizon, tail) - fit.mean
        columns["value_at_risk"], columns["expected_shortfall"] = risks.reshape(2, -1)
    if first is None:
        return pd.DataFrame(columns, days.ahead(horizon, fit.days))
    levels = [days.index[first:].to_flat_index(), pd.RangeIndex(1, horizon + 1)]
    return pd.DataFrame(columns, pd.MultiIndex.from_product(levels, names=["origin", "step"]))


def _ahead(laws: Floats, moves: Floats, values: Floats, horizon: int) -> Iterator[Floats]:
    """``laws @ moves ** k @ values`` for k from 0. The smaller side is the one that is moved."""
    for _ in range(horizon):
        checkpoint()
        yield laws @ values
        if len(laws) < values.shape[1]:
            laws = laws @ moves
        else:
            values = moves @ values


def _risks(fit: MLEResult, laws: Floats, horizon: int, tail: float) -> Floats:
    """The chain's loss that is exceeded with the chance `tail`, and its mean beyond that.

    Both come by origin and by step, from cubics through a table over the log of the loss.
    """
    chain = fit.hmm
    # No quantile is below that of the least variance, nor above Chebyshev's bound.
    least = -special.ndtri(tail) * math.sqrt(chain.floor) / 2
    most = math.sqrt(chain.variances.max() / tail)
    logs = np.arange(math.log(least) - 2 * _RISK_STEP, math.log(most) + 3 * _RISK_STEP, _RISK_STEP)
    beyond = chain.below(-np.exp(logs))
    low, high = ((extreme(beyond, axis=1) > tail).sum() for extreme in (np.min, np.max))
    kept = slice(low - 2, high + 2)
    logs, values = logs[kept], np.vstack([beyond[kept], chain.excess(np.exp(logs[kept]))]).T

    found, origins = np.empty((2, len(laws), horizon)), np.arange(len(laws))
    for step, table in enumerate(_ahead(laws, chain.transitions, values, horizon)):
        row = np.clip((table[:, : logs.size] > tail).sum(axis=1), 2, logs.size - 2) - 1
        near = row + np.arange(-1, 3)[:, None]
        chances, excesses = (np.log(table[origins, near + k] + 1e-300) for k in (0, logs.size))
        slope = chances[2] - chances[1]
        place = (math.log(tail) - chances[1]) / slope
        for _ in range(3):
            place = np.clip(place + (math.log(tail) - _cubic(chances, place)) / slope, 0, 1)
        found[:, :, step] = np.exp(logs[row] + _RISK_STEP * place)
        found[1, :, step] += np.exp(_cubic(excesses, place)) / tail
    return found


def _cubic(values: Floats, t: Floats) -> Floats:
    """Through the four rows of `values`, which are at -1, 0, 1 and 2."""
    a, b, c, d = values
    return (
        b + t * (c - b) + t * (t - 1) * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)) / 6
    )
