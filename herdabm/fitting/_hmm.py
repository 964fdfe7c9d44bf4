"""A market's daily returns as a hidden Markov chain, with no mean and a scale of 1.

A state is a cell of x and a class of the mood. Three things are approximate: those two grids, x
held still within a day, and the day's variance taken as log-normal within a state. docs/fit.md
measures their error.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._core.progress import checkpoint
from ..analysis import Floats
from ..models import Market
from ._cells import CELLS, cells
from ._filter import forward, tabulate
from ._mood import POOLED, SHARES, classes

_STEP, _LINEAR = 0.05, 1e-2  # the table's rows are so far apart in asinh(return / _LINEAR)
_BLOCK = 2**13  # days at once: it bounds the memory, and the wait for Ctrl-C
_NODES = np.arange(-6.0, 9.0, 0.6)  # in standard deviations of log V
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class HiddenMarkovModel:
    """The chain of a `market`. Each public array has an entry for each state."""

    def __init__(self, market: Market, n_agents: float, count: int = CELLS) -> None:
        self.market = market
        self.cells = grid = cells(market, n_agents, count)
        # The kernel takes cells four at a time. Those added copy the last, and are never entered.
        size = grid.x.size
        cell = np.minimum(np.arange(size + -size % 4), size - 1)
        variances, spreads, self._mood = (a.take(cell, -1) for a in classes(market, grid))
        # A day's transition is one between classes of `_mood`, and then one between cells of `_x`.
        self._x, law = np.eye(cell.size), np.zeros(cell.size)
        self._x[:size, :size], law[:size] = grid.transitions(), grid.law
        self.cell, self.law = np.tile(cell, SHARES.size), np.outer(SHARES, law).ravel()
        self._means, self._spreads = variances.ravel(), spreads.ravel()  # of V, and of its log
        self.variances = self._mixed(self._means)
        # The geometric mean of the volatility, which unlike the plain one ignores the far tail.
        self.typical = math.exp(self.law @ np.log(self.variances) / 2)

    def _mixed(self, values: Floats) -> Floats:
        """For each state, from `values` for each class and then for each whole cell."""
        own, whole = np.split(values, [self.law.size], axis=-1)
        return (1 - POOLED) * own + np.tile(POOLED * whole, SHARES.size)

    @functools.cached_property
    def transitions(self) -> Floats:
        """A day's chances of going from state to state."""
        return np.einsum("kli,ij->kilj", self._mood, self._x).reshape(self.law.size, -1)

    def run(
        self, returns: Floats, scale: float, *, keep: bool = False
    ) -> Iterator[tuple[Floats, Floats]]:
        """Block by block: each day's log density given those before it, and laws of the state.

        The last row of the laws is for the day after the block; `keep` adds one for each day in it.
        The returns are `scale` times the chain's, and their typical size is about 1. The table's
        rows stay put among them whatever the parameters, so that its error adds no ripples.
        """
        positions = np.arcsinh(np.minimum(np.abs(returns), 1e100) / _LINEAR) / _STEP
        sizes = _LINEAR * np.sinh(_STEP * np.abs(np.arange(-1, int(positions.max()) + 4)))
        table = self._mixed(tabulate(scale**2 * self._means, self._spreads, sizes))
        law = self.law
        for start in range(0, returns.size, _BLOCK):
            checkpoint()
            block = positions[start : start + _BLOCK]
            laws = np.empty((block.size * keep + 1, law.size))
            laws[-1] = law
            law, history = laws[-1], laws[:-1] if keep else None
            yield np.log(forward(self._mood, self._x, table, block, law, history)), laws

    def _deviations(self, normals: Floats, state: Any = slice(None)) -> Floats:
        """The square root of V where log V is `normals` standard deviations above its mean."""
        spreads = self._spreads[state]
        return np.sqrt(self._means[state] * np.exp(np.sqrt(spreads) * normals - spreads / 2))

    def below(self, returns: Floats) -> Floats:
        """The chance of a lower return, with a row for each of `returns`."""
        chances = np.zeros((returns.size, self._means.size))
        for weight, deviations in zip(_WEIGHTS, self._deviations(_NODES[:, None]), strict=True):
            chances += weight * ndtr(returns[:, None] / deviations)
        return self._mixed(chances)

    def sample(self, days: int, replicas: int, rng: np.random.Generator) -> Floats:
        """Stationary returns of the chain, with a row for each replica."""
        steps = self.transitions.cumsum(axis=1)[:, :-1]
        path = np.empty((days, replicas), int)
        state = rng.choice(self.law.size, replicas, p=self.law)
        for day, draws in enumerate(rng.random((days, replicas, 1))):
            path[day] = state = (steps[state] < draws).sum(axis=1)
        whole = self.law.size + path % len(self._x)
        path = np.where(rng.random(path.shape) < POOLED, whole, path)
        mood, noise = rng.standard_normal((2, replicas, days))
        return self._deviations(mood, path.T) * noise
