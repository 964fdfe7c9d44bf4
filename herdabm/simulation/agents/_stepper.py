"""A run of individual agents that goes a step at a time, and may be changed in between."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core import driver
from ...models import PriceVolatility, dynamics_of
from ...trajectory import (
    Population,
    Trajectory,
    event_log,
    present,
    price_of,
    record_of,
    returns,
    revised,
)
from .._states import AgentsState, start_after, state_of
from . import _population

_NOISE_BLOCK = 1024


class Stepper:
    """Keeps one kernel alive, so that a step costs its events and not the size of the population.

    Attributes
    ----------
    ticks : int or None
        Ticks in a step. None unless that is a whole number, and then there are no returns.
    log_return : float
        Of the last step.
    price : PriceVolatility or None
        The observation of the present model, if it has a price.
    """

    def __init__(self, start: Trajectory) -> None:
        self.model, self.dt = start.model, start.dt
        self.ticks, self.log_return, self.n_steps = _ticks_in_step(start), 0.0, 0
        self._stride = self.ticks or 1  # the kernel's samples in a step
        self._rows = np.array(record_of(start).rows)
        self._priced = 0  # ticks whose return has been added
        self._go_on_from(start)

    def _go_on_from(self, past: Trajectory) -> None:
        # A dashboard reads from one thread while another steps, and the kernel frees the GIL.
        self._lock = threading.Lock()
        self._earlier = list(record_of(past).earlier)
        # Of the kernels that have been replaced: the states at time 0, their logs, and their count.
        self._initial_states: NDArray[np.int8] | None = None
        self._logs: list[event_log.Events] = []
        self._events_before = 0
        self._take_over(past, present(past))

    def _take_over(self, past: Trajectory, now: Trajectory) -> None:
        """Go on from `now` with a new kernel, and keep what the last one added to `past`."""
        last = revised(now, dt=self.dt / self._stride, first_row=self.n_steps * self._stride)
        # The cap is checked between steps, so that reaching it leaves a whole run.
        self._kernel = _population.kernel(
            dynamics_of(now.model),
            start_after(last),
            state_of(now, AgentsState),
            _population_of(now),
            cap_log=False,
        )
        self.states, self.counts = self._kernel.states, self._kernel.counts
        self._past, self.model, self.price = now, now.model, price_of(now.model)
        self._noise: tuple[int, list[float]] = (-1, [])
        if self.n_steps:
            population = _population_of(past)
            if self._initial_states is None:
                self._initial_states = population.initial_states
            if population.events is not None:
                self._logs.append(population.events)
            self._events_before += past.n_events or 0

    def __getstate__(self) -> dict[str, Any]:
        saved = ("model", "dt", "ticks", "log_return", "n_steps", "_stride", "_rows", "_priced")
        return {"_past": self.trajectory()} | {name: vars(self)[name] for name in saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._go_on_from(self._past)

    def weight(self, name: str, agent: int) -> float:
        """An agent's independence or susceptibility."""
        weights = getattr(_population_of(self._past), name)
        return float(weights[agent % len(weights)])

    def log_price(self, price: PriceVolatility) -> float:
        """As `Trajectory.log_price`, for the present state and without the cost of arrays."""
        fundamentalists, optimists, pessimists = self.counts.tolist()
        chartists = optimists + pessimists
        ratio = chartists / max(fundamentalists, price.min_fundamentalists)
        return float(price.r0 * ratio * ((optimists - pessimists) / max(chartists, 1)))

    def step(self) -> None:
        """Advance by `dt`."""
        if _population_of(self._past).events is not None:
            event_log.check_count(self._n_events())
        with self._lock:
            self.n_steps += 1
            self._catch_up()

    def set_state(self, agent: int, state: int) -> None:
        """Change an agent's state as of the last step."""
        with self._lock:
            self._catch_up()
            self._kernel.set_state(agent, state, self.n_steps * self.dt)

    def change(self, changed: Callable[[Trajectory], Trajectory]) -> None:
        """Go on from what `changed` makes of the present. If it raises, nothing has changed."""
        with self._lock:
            past = self._latest()
            self._take_over(past, changed(present(past)))
            differs = (past.model, past.seed) != (self.model, self._past.seed)
            if differs and self.n_steps > (self._earlier[-1][0] if self._earlier else 0):
                self._earlier.append((self.n_steps, past.model, past.seed))

    def trajectory(self) -> Trajectory:
        """The run so far."""
        with self._lock:
            latest = self._latest()
            rows = np.concatenate([self._rows[: self.n_steps], self.counts[None]])
            logs, initial_states = list(self._logs), self._initial_states
            n_events, earlier = self._n_events(), tuple(self._earlier)
        population = _population_of(latest)
        if initial_states is not None:
            population = population._replace(initial_states=initial_states)
        if population.events is not None:
            columns = map(np.concatenate, zip(*logs, population.events, strict=True))
            population = population._replace(events=event_log.Events._make(columns))
        return revised(
            latest,
            n_events=n_events,
            rows=rows,
            first_row=0,
            population=population,
            earlier=earlier,
        )

    def _latest(self) -> Trajectory:
        """The last row, with the state and the events of the kernel in use."""
        self._catch_up()
        return revised(
            self._past,
            n_events=self._kernel.n_events,
            rows=self.counts[None].copy(),
            first_row=self.n_steps,
            kernel_state=self._kernel.state(),
            population=self._kernel.population(),
        )

    def _n_events(self) -> int:
        return self._events_before + self._kernel.n_events

    def _catch_up(self) -> None:
        """Run to the end of the last step asked for, which Ctrl-C may have left unfinished."""
        while (sample := self._kernel.row) < self.n_steps * self._stride:
            if sample == self._priced:
                self._leave(sample)
            driver.run(self._kernel, self.counts, 1, False)

    def _leave(self, sample: int) -> None:
        """Take what is needed from a sample, once nobody can change it any more."""
        step, within = divmod(sample, self._stride)
        if not within:
            if step == len(self._rows):
                self._rows = np.concatenate([self._rows, self._rows])
            self._rows[step] = self.counts
        total = self.log_return if within else 0.0
        if self.ticks and (price := self.price):
            calm = self._calm_return(price, sample)
            total += calm * (1 + price.a0 * abs(self.log_price(price)))
            if not math.isfinite(total):
                raise ValueError(
                    f"the returns overflow: lower r0={price.r0!r}, a0={price.a0!r} "
                    f"or b0={price.b0!r}"
                )
        self.log_return, self._priced = total, sample + 1

    def _calm_return(self, price: PriceVolatility, tick: int) -> float:
        """What `returns` gives for `tick` at a log price of 0."""
        block, within = divmod(tick, _NOISE_BLOCK)
        if block != self._noise[0]:
            fundamentalists: NDArray[Any] = np.tile([1, 0, 0], (_NOISE_BLOCK + 1, 1))
            calm = revised(
                self._past,
                dt=1 / price.ticks_per_day,
                rows=fundamentalists,
                first_row=block * _NOISE_BLOCK,
            )
            self._noise = block, returns(calm).tolist()
        return self._noise[1][within]


def _population_of(run: Trajectory) -> Population:
    population = record_of(run).population
    assert population is not None
    return population


def _ticks_in_step(start: Trajectory) -> int | None:
    if (price := price_of(start.model)) is None:
        return None
    ticks = start.dt * price.ticks_per_day
    whole = 0.5 < ticks < 2**31 and math.isclose(ticks, round(ticks), rel_tol=1e-9)
    return round(ticks) if whole else None
