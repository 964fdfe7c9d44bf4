"""Row 0: the user's `initial`, checked, or the model's default start."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import checks, seeds
from .._core.draws import Stream
from ..models import Kirman, Market, Model, aligned

_TRIES = 2000


def counts(model: Model, n_agents: int, initial: Any, seed: int) -> NDArray[np.int64]:
    """The number of agents in each state."""
    if initial is not None:
        values = _per_state(model, initial)
        given = [checks.whole(f"initial[{i}]", v, 0, n_agents) for i, v in enumerate(values)]
        if sum(given) != n_agents:
            raise ValueError(
                f"initial must be counts that sum to n_agents={n_agents}, got {checks.show(given)}"
            )
        return np.array(given, np.int64)
    if isinstance(model, Kirman):
        each, extra = divmod(n_agents, len(model.states))
        return each + (np.arange(len(model.states), dtype=np.int64) < extra)
    stream = Stream(seeds.words(seed, seeds.Purpose.START))
    chartists = n_agents - int(_fundamentalists(model, n_agents, stream))
    optimists = stream.binomial(chartists, stream.beta(model.eps_cc, model.eps_cc))
    return np.array([n_agents - chartists, optimists, chartists - optimists], np.int64)


def diffusion_state(model: Model, initial: Any, seed: int) -> NDArray[np.float64]:
    """A Kirman model's fractions; a Market's n_f and optimists' share of the chartists."""
    if initial is not None:
        values = _per_state(model, initial)
        total = sum(checks.real(f"initial[{i}]", value) for i, value in enumerate(values))
        if abs(total - 1) > 1e-6:
            raise ValueError(
                f"initial must be fractions that sum to 1, got {checks.show(values)}, "
                f"which sum to {total:.9g}"
            )
        fractions = np.array(values) / (total if abs(total - 1) > 1e-15 else 1)
        if isinstance(model, Kirman):
            return fractions
        chartists = fractions[1] + fractions[2]
        return np.array([min(fractions[0], 1), fractions[1] / chartists if chartists else 0.5])
    if isinstance(model, Kirman):
        return np.full(len(model.states), 1 / len(model.states))
    stream = Stream(seeds.words(seed, seeds.Purpose.START))
    fraction = _fundamentalists(model, math.inf, stream)
    return np.array([fraction, stream.beta(model.eps_cc, model.eps_cc)])


def _per_state(model: Model, initial: Any) -> list[float]:
    values = checks.numbers("initial", aligned("initial", initial, model.states))
    if values.shape != (len(model.states),):
        raise ValueError(
            f"initial must have one value for each of the {len(model.states)} states, "
            f"got {checks.show(initial)}"
        )
    return list(values.tolist())


def _fundamentalists(market: Market, n_agents: float, stream: Stream) -> float:
    """A stationary draw of their count, or of their fraction in the limit."""
    if market.eps_cf == 0 < market.eps_fc:
        return 0.0
    # Feedback only weighs the law without it by tau, which is at most 1.
    for _ in range(_TRIES):
        value = stream.beta(market.eps_cf, market.eps_fc)
        if n_agents < math.inf:
            value = stream.binomial(int(n_agents), value)
            x = (n_agents - value) / max(value, market.min_fundamentalists)
        else:
            x = (1 - value) / value if value else math.inf
        if not (market.alpha and market.a_tau):
            return value
        if market.alpha * math.log1p(market.a_tau * x) <= stream.exponential():
            return value

    from ..theory import quantile

    try:
        return quantile(market, stream.uniform() or 0.5, n_agents)
    except ValueError as error:
        raise ValueError(f"cannot draw a stationary start, so give initial ({error})") from None
