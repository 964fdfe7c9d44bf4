"""The stationary variance and correlation time of the mood, at any N and H.

Give each of the m chartists a spin, +1 or -1. The mood is their mean, and two quantities close
on the chain of the number of fundamentalists:

- The mean product q of two distinct chartists' spins, given that number. The chain is reversible,
  so q follows it backwards in time, until the pair meets a common ancestor (product 1) or an
  unprompted choice (product 0). The mean squared mood is ``(1 + (m - 1) q) / m``.
- The integral over time of the expected mood, per unit of the present mood. It is the lifetime of
  the chain when killed at the rate at which the mood decays.

Both are solved on the internal clock, where the activity cannot overflow.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._core.errors import UndefinedError
from ..models import Model, chartists_of
from . import _grid
from ._chain import Chain, market_chain
from ._diffusion import absorbed_at, diffusion
from ._guards import NOT_UNIQUE, Floats, fluctuating
from ._tridiagonal import solve


def mood_statistic(market: Model, n_agents: float, limit: str, *, time: bool) -> float:
    """The mood's correlation time in days if `time`, and otherwise its variance."""
    end = absorbed_at(market)
    if end == 1:
        return fluctuating(market, 0.0) if time else 0.0
    adiabatic = n_agents == math.inf and limit == "adiabatic"
    herding, decay = chartists_of(market)[0].mood_rates()
    if (end == 0 or adiabatic) and not decay:
        raise UndefinedError(NOT_UNIQUE)
    if n_agents < math.inf:
        return _finite(market, int(n_agents), time)
    if (end == 0 or adiabatic) and not time:
        return herding / (herding + decay)
    return _in_limit(market, adiabatic, time)


def _finite(market: Model, n_agents: int, time: bool) -> float:
    chain = market_chain(market, n_agents)
    chain.check_memory()
    chartists, _ = chartists_of(market)
    eps, (herding, flip) = chartists.eps_fc, chartists.mood_rates()
    # The mood is 0 without chartists, so that state is left out.
    count = np.arange(min(chain.up.size, n_agents), dtype=float)
    m, up, down = n_agents - count, chain.up[: count.size], chain.down[: count.size]

    square = 1 / m
    if paired := np.count_nonzero(m >= 2):
        n, undo = m[:paired], up[:paired]
        # Undoing an arrival: one of the pair may be the newcomer, and may have copied the other.
        copied = 2 * undo / (n * (eps + n - 1))
        kept = undo * (n - 2) / n * (eps + n + 1) / (eps + n - 1)
        common = copied + 2 * herding
        product = solve(down[:paired], kept, common + eps * copied + 2 * flip, common)
        square[:paired] += (n - 1) / n * product
    if not time:
        return float(chain.pmf[: m.size] @ square)

    # An arrival who chooses a side unprompted dilutes the mood. A departure leaves its mean alone.
    diluted = count * eps / (m + 1)
    kept = count * m * (eps + m + 1) / (m + 1)
    return _correlation_time(chain, square, kept, up, diluted + flip)


def _correlation_time(
    chain: Chain, square: Floats, down: Floats, up: Floats, kill: Floats
) -> float:
    logs = chain.log_pmf[: square.size]
    weights = np.exp(logs - logs.max()) * square
    lifetime = solve(down, up, kill, np.exp(-chain.log_speed[: square.size]))
    return float(weights @ lifetime / weights.sum())


def _in_limit(market: Model, adiabatic: bool, time: bool) -> float:
    law = diffusion(market)
    # The mood also decays during visits that are too brief to count in the user's time.
    ends = _grid.extent(law) + _grid.extent(replace(law, alpha=0.0))
    # With a small eps_fc the last cell holds much of the mass, and must forget its mood at once.
    low, high = min(ends), max(ends) - 2 * math.log(min(law.b, 1))
    chartists, _ = chartists_of(market)

    def on_grid(n_cells: int) -> Floats:
        chain = _grid.uniform(law, low, high, n_cells)
        if adiabatic:
            decay, square = np.full(n_cells + 1, chartists.mood_rates()[1]), np.ones(n_cells + 1)
        else:
            herding, decay = chartists.mood_rates(np.exp(np.linspace(low, high, n_cells + 1)))
            square = solve(chain.down, chain.up, 2 * (herding + decay), 2 * herding)
        if time:
            return np.array(_correlation_time(chain, square, chain.down, chain.up, decay))
        return np.array(chain.mean(square))

    return float(_grid.extrapolate(on_grid))
