"""The spectrum and the autocorrelation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import UndefinedError
from .._core.labels import Labelled
from .._individuals import Individuals
from ..models import Model, checked_model, dynamics_of
from . import _agents, _grid, _guards, _macroscopic, _scalar_grid
from ._chain import market_chain
from ._diffusion import Diffusion, absorbed_at, diffusion
from ._guards import Floats
from ._linear import fraction


@_guards.in_float_range
def spectrum(
    model: Model,
    frequencies: ArrayLike,
    *,
    n_agents: float | None = None,
    graph: Any = None,
    independence: Labelled | None = None,
    susceptibility: Labelled | None = None,
    initial_states: Labelled | None = None,
    limit: str = "full",
) -> Floats:
    """The one-sided stationary power spectrum.

    It is that of the chartist ratio x for a `Market`, and of the first state's fraction for any
    other model. Its integral over positive frequencies is the variance.

    Parameters
    ----------
    model : Market, Kirman or RateModel
        The model.
    frequencies : array_like
        Frequencies from 0 up, in cycles per day for a `Market`, and per unit time for a `Kirman`
        model.
    n_agents : int or math.inf
        Number of agents. For a `Market` each frequency costs O(N). The limit of a `Market` is
        extrapolated from grids, to a relative error of about 1e-8.
    limit : {"full", "langevin"}, default "full"
        ``"langevin"`` takes the Langevin equation of a finite `n_agents` in place of the agents.
    graph, independence, susceptibility, initial_states : optional
        Individual agents, as in `simulate_agents`. `n_agents` is not needed with `graph` or
        `initial_states`, and only the states of agents who never switch matter. The error is
        then at most 1e-8. Not for a `Market`, since the moments of x do not close.

    Returns
    -------
    ndarray
        The power per unit of frequency, in the shape of `frequencies`.

    Raises
    ------
    UndefinedError, OutOfReachError
        If there is no unique stationary law, no limit, or no finite mean of x in the limit.
    """
    described = graph, independence, susceptibility, initial_states
    agents = _agents.population(checked_model(model), n_agents, *described)
    frequencies = _guards.points("frequencies", frequencies)
    flat = frequencies.ravel()
    if isinstance(agents, Individuals):
        _guards.refuse_langevin(limit)
        return _agents.first_share(model, agents).spectrum(flat).reshape(frequencies.shape)[()]
    n_agents = agents
    if _macroscopic.applies(model, n_agents, _guards.limit(limit)):
        power = _macroscopic.spectrum(model, flat, n_agents)
    elif not dynamics_of(model).chartists:
        power = fraction(model, n_agents)[2].spectrum(flat)
    elif n_agents < math.inf:
        dynamics_of(model).check_rates(n_agents)
        power = market_chain(model, int(n_agents)).spectrum(flat)
    elif absorbed_at(model) == 1:
        power = np.zeros(flat.size)
    else:
        law = _limit(model, 1, "spectrum")
        ends = _grid.extent(law, fastest=2 * np.pi * flat.max(initial=0), powers=(0, 1))
        power = _grid.extrapolate(lambda cells: _grid.uniform(law, *ends, cells).spectrum(flat))
    return power.reshape(frequencies.shape)[()]


@_guards.in_float_range
def autocorrelation(
    model: Model,
    lags: ArrayLike,
    *,
    n_agents: float | None = None,
    graph: Any = None,
    independence: Labelled | None = None,
    susceptibility: Labelled | None = None,
    initial_states: Labelled | None = None,
    limit: str = "full",
) -> Floats:
    """The stationary autocorrelation, which is 1 at lag 0.

    It is that of the chartist ratio x for a `Market`, and of the first state's fraction for any
    other model.

    Parameters
    ----------
    model : Market, Kirman or RateModel
        The model.
    lags : array_like
        Lags from 0 up: in days for a `Market`, and in the unit of the rates for a `Kirman` model.
    n_agents : int or math.inf
        Number of agents. For a `Market` each decade of lags costs as much as 36 frequencies of
        the `spectrum`.
    limit : {"full", "langevin"}, default "full"
        ``"langevin"`` takes the Langevin equation of a finite `n_agents` in place of the agents.
    graph, independence, susceptibility, initial_states : optional
        Individual agents, as in `simulate_agents`. `n_agents` is not needed with `graph` or
        `initial_states`, and only the states of agents who never switch matter. The error is
        then at most 1e-8. Not for a `Market`, since the moments of x do not close.

    Returns
    -------
    ndarray
        The autocorrelation, in the shape of `lags`. Its absolute error is about 1e-12, and 1e-8
        for a diffusion.

    Raises
    ------
    UndefinedError, OutOfReachError
        If there is no unique stationary law or no limit, or the variance is 0 or infinite.
    """
    described = graph, independence, susceptibility, initial_states
    agents = _agents.population(checked_model(model), n_agents, *described)
    lags = _guards.points("lags", lags)
    if isinstance(agents, Individuals):
        _guards.refuse_langevin(limit)
        share = _agents.first_share(model, agents)
        return share.autocorrelation(lags.ravel()).reshape(lags.shape)[()]
    n_agents, positive = agents, lags[lags > 0]
    if _macroscopic.applies(model, n_agents, _guards.limit(limit)):
        scalar = _macroscopic.observed(model, n_agents)
        variance = _guards.fluctuating(model, scalar.variance)
        covariance = _scalar_grid.autocovariance(scalar, positive)
    elif not dynamics_of(model).chartists:
        _, variance, process = fraction(model, n_agents)
        _guards.fluctuating(model, variance)
        covariance = process.autocovariance(positive)
    elif n_agents < math.inf:
        dynamics_of(model).check_rates(n_agents)
        chain = market_chain(model, int(n_agents))
        variance = _guards.fluctuating(model, chain.variance(chain.values))
        covariance = chain.autocovariance(positive)
    else:
        law = _limit(model, 2, "autocorrelation")
        # The variance that lies beyond the grid has decayed by the shortest lag.
        variance = _guards.fluctuating(model, law.ratio_moments()[1])
        ends = _grid.extent(law, fastest=1 / positive.min(initial=math.inf), powers=(0, 1))
        covariance = _grid.extrapolate(
            lambda cells: _grid.uniform(law, *ends, cells).autocovariance(positive),
            atol=1e-10 * variance,
        )
    result = np.ones(lags.shape)
    # A birth-death chain is reversible, so a negative value could only be rounding.
    lowest = 0 if dynamics_of(model).birth_death() else -1
    result[lags > 0] = np.clip(covariance / variance, lowest, 1)
    return result[()]


def _limit(market: Model, power: int, what: str) -> Diffusion:
    """The limit's diffusion, if x has the moment that `what` needs."""
    law = diffusion(market)
    if not law.has_moment(power):
        raise UndefinedError(
            f"x has no {what} in the limit: its {'mean' if power == 1 else 'variance'} diverges "
            f"unless eps_cf + alpha > {power}, got {law.a + law.alpha:g} (alpha counts as 0 if "
            "a_tau is 0). Use a finite number of agents"
        )
    return law
