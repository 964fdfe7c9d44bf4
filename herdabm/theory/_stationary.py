"""The stationary law of the first state."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, xlog1py, xlogy

from .._core import checks
from ..models import Model, checked_model
from . import _guards, _macroscopic
from ._chain import count_chain, market_chain
from ._diffusion import absorbed_at, diffusion
from ._equilibrium import whole_model
from ._guards import Floats

_MAX_QUANTILE_AGENTS = 10**7


@_guards.in_float_range
def stationary(model: Model, *, n_agents: int) -> Floats:
    """The stationary law of the number of agents in the first state.

    For a `Market` these are the fundamentalists.

    Parameters
    ----------
    model : Market, Kirman or RateModel
        The model.
    n_agents : int
        Number of agents N, up to 10**8. The cost is O(N) for a `Market`, for two states, and
        wherever the other states all exchange agents with the first alike. Any other model needs
        the whole generator, and so a small N.

    Returns
    -------
    ndarray, shape (N + 1,)
        The probabilities of the counts 0 to N. Small ones keep their relative precision.

    Raises
    ------
    UndefinedError, OutOfReachError
        If zero rates leave more than one stationary law, or N is too large.

    See Also
    --------
    stationary_density : The limit.
    """
    model = checked_model(model)
    if _guards.size(n_agents) == math.inf:
        raise ValueError("n_agents must be finite, got inf: stationary_density gives the limit")
    n_agents = checks.n_agents(n_agents)
    chain = count_chain(model, n_agents)
    if chain is not None:
        return np.pad(chain.pmf, (chain.first, n_agents + 1 - chain.first - chain.up.size))
    _, states, pmf = whole_model(model, n_agents)
    return np.bincount(states[:, 0], pmf, n_agents + 1).astype(float)


@_guards.in_float_range
def stationary_density(
    model: Model, fractions: ArrayLike, *, n_agents: float = math.inf, limit: str = "full"
) -> Floats:
    """The stationary density of the first state's fraction, in the limit or a Langevin equation.

    Parameters
    ----------
    model : Market, Kirman or RateModel
        The first state's fraction must be a diffusion of its own. With more than two states, a
        `Kirman` model needs the same ``sigma[j][0]`` and ``h[j][0]`` for every other state j.
    fractions : array_like
        Fractions from 0 to 1.
    n_agents : int or math.inf, default math.inf
        A finite number needs ``limit="langevin"``.
    limit : {"full", "langevin"}, default "full"
        ``"langevin"`` takes the Langevin equation of a finite `n_agents` in place of the agents.

    Returns
    -------
    ndarray
        The density, in the shape of `fractions`. It is ``inf`` at an end where it diverges.

    Raises
    ------
    UndefinedError, OutOfReachError
        If the model has no limit, or the fraction has no density there.
    """
    model, n_agents = checked_model(model), _guards.size(n_agents)
    n = _guards.points("fractions", fractions, 1)
    if _macroscopic.applies(model, n_agents, _guards.limit(limit)):
        return _macroscopic.law_of(model, n_agents).density(n)
    if n_agents < math.inf:
        raise ValueError(
            f"{n_agents} agents have no density: stationary gives their law, and limit='langevin' "
            "the density of their Langevin equation"
        )
    law = diffusion(model)
    logs = xlogy(law.a + law.alpha - 1, n) + xlog1py(law.b - 1, -n) - law.log_total
    # The activity's power of n is in the first term, which then has the right limit at 0.
    inner = np.maximum(n, np.finfo(float).tiny)
    with np.errstate(divide="ignore"):
        logs -= law.log_activity(logit(inner)) + law.alpha * np.log(inner)
    with np.errstate(over="ignore"):
        return np.exp(logs)


@_guards.in_float_range
def quantile(market: Model, u: float, n_agents: float) -> float:
    """The stationary quantile u of the count of fundamentalists, or in the limit of n_f."""
    n_agents = _guards.size(n_agents)
    if not 0 < checks.real("u", u) < 1:
        raise ValueError(f"u must be between 0 and 1, got {checks.show(u)}")
    end = absorbed_at(market)
    if n_agents == math.inf:
        return float(expit(diffusion(market).quantile(float(u)))) if end is None else end
    if end is not None:
        return int(end * n_agents)
    below, above = _cumulative(market, checks.whole("n_agents", n_agents, 1, _MAX_QUANTILE_AGENTS))
    if u <= 0.5:
        return int(np.searchsorted(below, u))
    return int(n_agents) - int(np.searchsorted(above, 1 - u, side="right"))


@functools.lru_cache(maxsize=2)
def _cumulative(market: Model, n_agents: int) -> tuple[Floats, Floats]:
    """The law summed from each end, so that both tails keep their digits."""
    pmf = market_chain(market, n_agents).pmf
    return np.cumsum(pmf), np.cumsum(pmf[::-1])
