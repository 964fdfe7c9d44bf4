"""Named stationary statistics, at any N and in the limit."""

from __future__ import annotations

import functools
import math
import re

import numpy as np

from .._core import checks
from ..models import Kirman, Market, Model
from . import _guards
from ._chain import market_chain
from ._correlation import spectrum
from ._diffusion import absorbed_at, diffusion
from ._linear import fraction
from ._mood import mood_statistic

LIMITS = ("full", "adiabatic")

_MARKET = ("mean_n_f", "var_n_f", "mean_x", "var_x", "var_mood", "mood_correlation_time")
_NUMBERED = ("tail_x5", "tail_x10", "tail_x20", "spectrum_x1")
_PATTERN = re.compile(r"(tail_x|spectrum_x)((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)")
_KIRMAN = ("mean", "var", "correlation_time")


def statistic_names(model: Model) -> tuple[str, ...]:
    """The statistics that `exact_value` knows. The numbers in a Market's names can be changed."""
    if isinstance(checks.model(model), Market):
        return _MARKET + _NUMBERED
    return tuple(f"{kind}_{state}" for kind in _KIRMAN for state in model.states)


def parse(model: Model, statistic: str) -> tuple[str, float]:
    """Split a name into its kind and its number: a level, a frequency or the index of a state."""
    names = statistic_names(model)
    if isinstance(model, Kirman):
        index = names.index(checks.choice("statistic", statistic, names))
        kind, state = divmod(index, len(model.states))
        return _KIRMAN[kind], state
    match = _PATTERN.fullmatch(statistic) if isinstance(statistic, str) else None
    if match:
        return match[1], checks.real(f"the number in statistic={statistic!r}", float(match[2]))
    return checks.choice("statistic", statistic, names), 0


@_guards.in_float_range
def exact_value(model: Model, statistic: str, n_agents: float, limit: str = "full") -> float:
    """A named statistic, which is ``math.inf`` if it diverges. `limit` only matters at infinity."""
    kind, number = parse(model, statistic)
    n_agents, limit = _guards.size(n_agents), checks.choice("limit", limit, LIMITS)
    return _value(model, kind, number, n_agents, limit if "mood" in kind else "full")


@functools.lru_cache(maxsize=4096)
def _value(model: Model, kind: str, number: float, n_agents: float, limit: str) -> float:
    if isinstance(model, Kirman):
        mean, variance, process = fraction(model, n_agents, int(number))
        if kind != "correlation_time":
            return mean if kind == "mean" else variance
        _guards.fluctuating(model, variance)
        return float(process.spectrum(np.zeros(1))[0] / (4 * variance))
    if "mood" in kind:
        return mood_statistic(model, n_agents, limit, time=kind != "var_mood")
    if n_agents == math.inf:
        return _in_limit(model, kind, number)
    if kind == "spectrum_x":
        return float(spectrum(model, number, n_agents=n_agents))
    chain = market_chain(model, int(n_agents))
    if kind == "tail_x":
        return min(float(np.exp(chain.log_pmf[chain.values > number]).sum()), 1.0)
    values = chain.values
    if kind.endswith("n_f"):
        values = (chain.first + np.arange(values.size)) / n_agents
    return chain.mean(values) if kind.startswith("mean") else chain.variance(values)


def _in_limit(market: Market, kind: str, number: float) -> float:
    end = absorbed_at(market)
    if end is not None:
        # With no fundamentalists x is the constant N / min_fundamentalists.
        constants = {"mean_n_f": end, "mean_x": 0.0 if end else math.inf, "tail_x": 1 - end}
        return constants.get(kind, 0.0)
    law = diffusion(market)
    if kind == "spectrum_x":
        return float(spectrum(market, number, n_agents=math.inf)) if law.has_moment(1) else math.inf
    if kind == "tail_x":
        if number == 0:
            return 1.0
        return min(math.exp(law.log_integral(high=-math.log(number)) - law.log_total), 1.0)
    mean, variance = law.fraction_moments() if kind.endswith("n_f") else law.ratio_moments()
    return mean if kind.startswith("mean") else variance
