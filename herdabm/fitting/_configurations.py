"""The states of a small population: its configurations at the start and at the end of a day.

Swapping optimists and pessimists changes nothing, so ten agents have 36 configurations. Chartists
change sides during the day, and join and leave between days. A state holds both ends because a
day's variance V tells of both: one configuration a day would lose memory, and give too low an h.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from ..analysis import Floats
from ..models import Market, dynamics_of, observation_of
from ._cells import Cells, States, transition_matrix
from ._mood import tick_weights

MOST_AGENTS = 15  # they have 408 states, and the number grows as the cube of N
_FASTEST = 1e5  # per day: a mood that changes faster is forgotten within a tick either way


def configurations(market: Market, grid: Cells) -> States:
    """`grid` has a cell for each number of fundamentalists."""
    counts, _ = _counts(int(grid.n_agents))
    cell, (sides, turnover) = counts[:, 0], _rates(market, grid)
    weights = tick_weights(market.ticks_per_day, market.b0, market.w)
    tick, moves = transition_matrix(sides / weights.size), transition_matrix(turnover)
    square = observation_of(market).volatility(counts) ** 2

    # From each configuration to each: the chance, and the means of V and its square on those paths.
    sums = np.zeros((3, *tick.shape))
    sums[0] = np.eye(cell.size)
    for added in np.outer(weights, square):
        sums[2] += added * (added * sums[0] + 2 * sums[1])
        sums[1] += added * sums[0]
        sums = sums @ tick
    first, last = pairs = np.array(np.nonzero(cell[:, None] == cell))
    chances = sums[0, first, last]
    mean, second = sums[1:, first, last] / np.maximum(chances, 1e-300)

    # The law of the cells is known, and only its split within each is taken from the solver.
    system = (sums[0] @ moves).T - np.eye(cell.size)
    law = np.maximum(np.linalg.lstsq(system + 1, np.ones(cell.size))[0], 1e-100)
    law *= grid.law[cell] / np.bincount(cell, law)[cell]

    # Days on which nobody changes sides have a V of their own, and the others make up the moments.
    steady = weights.sum() * square[first]
    unchanged = (first == last) * tick[first, last] ** weights.size / np.maximum(chances, 1e-300)
    unchanged = np.minimum(unchanged, 1 - 1e-6)
    shift = (mean - steady) / (1 - unchanged)
    variance = np.maximum((second - mean**2) / (1 - unchanged) - unchanged * shift**2, 0)
    rows = np.array([law[first] * chances, steady + shift, variance, unchanged, steady])[:, None]
    return States(chances[None, None], moves, pairs, cell[first], *rows)


@functools.cache
def _counts(n_agents: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Rows of (fundamentalists, majority, minority), and the row for any two chartist counts."""
    pairs = [(m - k, k) for m in range(n_agents, -1, -1) for k in range(m // 2 + 1)]
    more, fewer = np.array(pairs).T
    rows = np.zeros((n_agents + 2, n_agents + 2), np.intp)
    rows[more, fewer] = rows[fewer, more] = np.arange(more.size)
    return np.column_stack([n_agents - more - fewer, more, fewer]), rows


def _rates(market: Market, grid: Cells) -> tuple[Floats, Floats]:
    """Per day: of changing sides, and of joining and leaving, whose totals are the grid's."""
    counts, rows = _counts(int(grid.n_agents))
    cell, more, fewer = counts.T
    dynamics = dynamics_of(market)
    crowd, chartists = dynamics.chartists, more + fewer
    speed = crowd.H * dynamics.activity.speed(cell, grid.n_agents)
    speed = np.minimum(speed, _FASTEST / (1 + crowd.eps_cc))
    (sides, turnover), source = np.zeros((2, cell.size, cell.size)), np.arange(cell.size)
    for own, other in (more, fewer), (fewer, more):
        joining = (crowd.eps_fc / 2 + own) / (crowd.eps_fc + chartists)
        turnover[source, rows[own + 1, other]] += grid.down[cell] * joining
        turnover[source, rows[own - 1, other]] += grid.up[cell] * own / np.maximum(chartists, 1)
        sides[source, rows[own - 1, other + 1]] += speed * own * (crowd.eps_cc + other)
    np.fill_diagonal(sides, 0)
    return sides, turnover
