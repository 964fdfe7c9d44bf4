"""Named stationary statistics, at any N and in the limit."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from .._core.labels import Labelled
from .._individuals import Individuals
from ..models import Model, checked_model, dynamics_of, observation_of
from . import _agents, _guards, _macroscopic
from ._chain import market_chain
from ._correlation import spectrum
from ._default_limit import itself, warns_of_default_limit
from ._diffusion import absorbed_at, diffusion
from ._guards import Floats
from ._mood import mood_statistic
from ._returns._named import KINDS, RETURN_LEVEL, long_run
from ._returns._refine import checked_rtol
from ._series import series_statistic

_MARKET = ("mean_n_f", "var_n_f", "mean_x", "var_x", "var_mood", "mood_correlation_time")
_NUMBERED = ("tail_x5", "tail_x10", "tail_x20", "spectrum_x1")
_OF_RETURNS = (
    f"tail_r{RETURN_LEVEL}",
    *(kind + "2" * kind.endswith("_q") for kind in KINDS if kind != "tail_r"),
)
_WITH_LEVEL = ("tail_x", "spectrum_x", *(kind for kind in KINDS if kind.endswith(("_r", "_q"))))
_PATTERN = re.compile(rf"({'|'.join(_WITH_LEVEL)})((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)")
_OF_A_SERIES = ("mean", "var", "correlation_time")


def statistic_names(model: Model) -> tuple[str, ...]:
    """The statistics of the populations. The numbers in a Market's names can be changed."""
    if dynamics_of(checked_model(model)).chartists:
        return _MARKET + _NUMBERED
    series = (*model.states, *dynamics_of(model).quantities)
    return tuple(f"{kind}_{name}" for kind in _OF_A_SERIES for name in series)


def parse(model: Model, statistic: str) -> tuple[str, float]:
    """Split a name into its kind and its number: a level, a frequency or the index of a series.

    The series are the states, and then the quantities.
    """
    names = statistic_names(model)
    of_series = not dynamics_of(model).chartists
    if of_series and (
        observation_of(model) is None or (isinstance(statistic, str) and statistic in names)
    ):
        index = names.index(checks.choice("statistic", statistic, names))
        kind, series = divmod(index, len(names) // len(_OF_A_SERIES))
        return _OF_A_SERIES[kind], series
    if isinstance(statistic, str) and statistic.removeprefix("long_run_").startswith(tuple(KINDS)):
        statistic = statistic.removeprefix("long_run_")  # as the rows of `compare` are named
    match = _PATTERN.fullmatch(statistic) if isinstance(statistic, str) else None
    if match and (match[1] in KINDS or not of_series):
        return match[1], checks.real(f"the number in statistic={statistic!r}", float(match[2]))
    return checks.choice("statistic", statistic, names + _OF_RETURNS), RETURN_LEVEL


@overload
def statistic(
    model: Model,
    name: str,
    *,
    n_agents: float | None = None,
    limit: str = "full",
    rtol: float | None = None,
    graph: Any = None,
    independence: Labelled | None = None,
    susceptibility: Labelled | None = None,
    initial_states: Labelled | None = None,
) -> float: ...
@overload
def statistic(
    model: Model,
    name: str,
    *,
    n_agents: Sequence[Any] | NDArray[Any],
    limit: str = "full",
    rtol: float | None = None,
    graph: Any = None,
    independence: Labelled | None = None,
    susceptibility: Labelled | None = None,
    initial_states: Labelled | None = None,
) -> Floats: ...
@warns_of_default_limit(itself)
@_guards.in_float_range
def statistic(
    model: Model,
    name: str,
    *,
    n_agents: Any = None,
    limit: str = "full",
    rtol: float | None = None,
    graph: Any = None,
    independence: Labelled | None = None,
    susceptibility: Labelled | None = None,
    initial_states: Labelled | None = None,
) -> float | Floats:
    """A stationary statistic, by its name.

    Parameters
    ----------
    model : Market, Kirman or RateModel
        The model.
    name : str
        Of a `Market`'s populations: ``"mean_n_f"``, ``"var_n_f"``, ``"mean_x"``, ``"var_x"``,
        ``"var_mood"``, ``"mood_correlation_time"`` in days, ``"tail_x10"`` for P(x > 10), and
        ``"spectrum_x1"`` for the spectrum of x at 1 per day.

        Of its returns, in an endless record: ``"tail_r5"`` for P(size > 5 standard deviations),
        ``"tail_exponent_r"``, ``"spectrum_exponent_low"``, ``"spectrum_exponent_high"``,
        ``"mean_interval_q2"`` in ticks, ``"interval_exponent_q2"``, ``"after_short_q2"``,
        ``"after_long_q2"``, and the last four with ``"daily_"`` before them for daily returns.

        Any other number may stand at the end of a name that has one, or of ``"tail_exponent_r"``.
        Of a `Kirman` model: ``"mean_"``, ``"var_"`` or ``"correlation_time_"``, and a state.
        Of a `RateModel`: the same, with a state or a quantity, and those of returns if it has a
        volatility.
    n_agents : int, math.inf or array_like
        Number of agents, or several.
    limit : {"full", "adiabatic", "langevin"}, default "full"
        Which limit ``n_agents=math.inf`` means: the true one, or the one that also assumes a large
        `H`. They differ only for the mood and the returns. ``"langevin"`` takes the Langevin
        equation of a finite `n_agents` in place of the agents.
    rtol : float, optional
        The relative error to reach, from 1e-6 up. Only the returns get quicker with a larger one.
    graph, independence, susceptibility, initial_states : optional
        Individual agents, as in `simulate_agents`. `n_agents` is not needed with `graph` or
        `initial_states`, and only the states of agents who never switch matter. The statistics
        are then those of the fraction in a state: for a `Market`, ``"mean_n_f"`` and
        ``"var_n_f"`` without feedback. A variance reaches 10,000 agents on a graph.

    Returns
    -------
    float or ndarray
        In the shape of `n_agents`, and ``math.inf`` for a moment that diverges. The relative error
        is at most 1e-8 for the populations. For the returns it is `rtol`: by default 1e-4 for
        ticks, and 1e-3 for days.

    Raises
    ------
    UndefinedError
        If the statistic does not exist.
    OutOfReachError
        If it cannot be computed to that accuracy.

    Examples
    --------
    >>> from herdabm import Market
    >>> round(statistic(Market(), "tail_r5", n_agents=10), 6)
    0.00368
    """
    kind, number = parse(model, name)
    rtol = None if rtol is None else checked_rtol(rtol)
    limit = _guards.limit(limit)

    def at(size: Any) -> float:
        n = _agents.population(model, size, graph, independence, susceptibility, initial_states)
        if isinstance(n, Individuals):
            _guards.refuse_langevin(limit)
            return _agents.named(model, n, kind, number)
        if kind in KINDS:
            return long_run(model, kind, number, n, limit, rtol)
        if _macroscopic.applies(model, n, limit):
            return _macroscopic.statistic(model, kind, number, n)
        return _value(model, kind, number, n, limit if "mood" in kind else "full")

    if np.isscalar(n_agents) or n_agents is None:
        return at(n_agents)
    array = checks.numbers("n_agents", n_agents)
    sizes = [_guards.size(n) for n in array.flat]
    return np.array([at(n) for n in sizes], float).reshape(array.shape)[()]


@functools.lru_cache(maxsize=4096)
def _value(model: Model, kind: str, number: float, n_agents: float, limit: str) -> float:
    if not dynamics_of(model).chartists:
        return series_statistic(model, kind, int(number), n_agents)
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


def _in_limit(market: Model, kind: str, number: float) -> float:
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
