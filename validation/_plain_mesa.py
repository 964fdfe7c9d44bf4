"""The market as a Mesa model in Python alone, which shares no code with herdabm."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import mesa

FUNDAMENTALIST, OPTIMIST, PESSIMIST = STATES = range(3)


class PlainTrader(mesa.Agent):
    def __init__(
        self, model: PlainMarket, state: int, independence: float, susceptibility: float
    ) -> None:
        super().__init__(model)
        self.state, self.independence, self.susceptibility = state, independence, susceptibility
        self.followers: list[tuple[PlainTrader, int]] = []
        self.seen = [0, 0, 0]  # the weight of its neighbours in each state
        self.switches = 0

    def rates(self) -> list[float]:
        sigma, h = self.model.sigma[self.state], self.model.h[self.state]
        return [
            self.independence * sigma[j] + self.susceptibility * h[j] * self.seen[j] for j in STATES
        ]

    def switch(self) -> None:
        old, self.state = self.state, self.random.choices(STATES, self.rates())[0]
        self.switches += 1
        self.model.counts[old] -= 1
        self.model.counts[self.state] += 1
        self.model.update(self)
        for follower, weight in self.followers:
            follower.seen[old] -= weight
            follower.seen[self.state] += weight
            self.model.update(follower)


class PlainMarket(mesa.Model):
    """Gillespie's direct method over the traders. Edges must have whole-number weights.

    The rates are kept in about sqrt(N) groups, so that picking a trader does not cost O(N).
    """

    def __init__(
        self,
        market: Any,
        graph: Any,
        states: Sequence[int],
        independence: Sequence[float],
        susceptibility: Sequence[float],
        dt: float,
        rng: int,
    ) -> None:
        super().__init__(rng=rng)
        self.market, self.dt = market, dt
        join, leave, flip = market.eps_fc / 2, market.eps_cf, market.H * market.eps_cc
        self.sigma = [[0, join, join], [leave, 0, flip], [leave, flip, 0]]
        self.h = [[0, 1, 1], [1, 0, market.H], [1, market.H, 0]]
        self.counts = [list(states).count(state) for state in STATES]
        self.traders = [
            PlainTrader(self, *row)
            for row in zip(states, independence, susceptibility, strict=True)
        ]
        at = dict(zip(graph, self.traders, strict=True))
        for leader, follower, weight in graph.to_directed().edges(data="weight", default=1):
            at[leader].followers.append((at[follower], weight))
            at[follower].seen[at[leader].state] += weight
        self.width = math.isqrt(len(states) - 1) + 1
        self.groups = [[0.0] * self.width for _ in range(self.width)]
        self.totals = [0.0] * self.width
        for trader in self.traders:
            self.update(trader)

    def update(self, trader: PlainTrader) -> None:
        group, place = divmod(trader.unique_id - 1, self.width)
        self.groups[group][place] = sum(trader.rates())
        self.totals[group] = sum(self.groups[group])

    def step(self) -> None:
        market, left = self.market, self.dt
        while total := sum(self.totals):
            fundamentalists = self.counts[FUNDAMENTALIST]
            chartists = len(self.traders) - fundamentalists
            x = chartists / max(fundamentalists, market.min_fundamentalists)
            activity = (1 + market.a_tau * x) ** market.alpha
            left -= self.random.expovariate(total * activity * market.h * 86_400)
            if left < 0:
                break
            group = self.random.choices(range(self.width), self.totals)[0]
            place = self.random.choices(range(self.width), self.groups[group])[0]
            self.traders[group * self.width + place].switch()
