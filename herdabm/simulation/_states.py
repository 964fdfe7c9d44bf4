"""The states of the kernels that draw ahead, and what a kernel takes from a run to continue it."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._core.driver import Bounds, Start
from .._core.kernel_state import KernelState, require, require_array
from .._core.lanes import BLOCK_SIZE
from ..models import dynamics_of
from ..trajectory import Trajectory, record_of


@dataclass(frozen=True, eq=False)
class GillespieState(KernelState):
    """Of Gillespie's direct method, with its exponential draws in blocks."""

    pending: NDArray[np.float64] | None = None  # each clock's next event, from the last row
    # The stream that gave the present block of draws, and how many of them are left.
    block: NDArray[np.uint64] | None = None

    @property
    def absorbed(self) -> bool:
        return self.pending is not None and self.pending.min() == math.inf

    def check(self, dynamics: Any, values: NDArray[Any]) -> None:
        super().check(dynamics, values)
        if self.block is not None:
            require("block", require_array("block", self.block, np.uint64, (5,))[4] <= BLOCK_SIZE)
        if self.pending is None:
            return
        # In format 1 a Kirman model had one clock, which was negative until it was drawn.
        one_clock = self.pending.size == 1 and dynamics.chartists is None
        lengths, earliest = ((1,), -math.inf) if one_clock else ((2,), 0)
        require_array("pending", self.pending, np.float64, lengths, earliest)
        if dynamics.linear is not None and 0 <= self.pending[0] < math.inf:
            (sigma, h), occupied = dynamics.linear, values > 0
            if not (sigma[occupied].any() or h[occupied][:, occupied].any()):
                raise ValueError("resume/pending schedules a switch where every rate is 0")


@dataclass(frozen=True, eq=False)
class FormulaState(GillespieState):
    """Of the kernels for formulas. `pending` is set only in a run of format 1 or 2."""

    # From the last row. Thinning makes it infinite if the window closes first.
    next_event: NDArray[np.float64] | None = None
    box: NDArray[np.int64] | None = None  # for thinning: the low counts, and then the high ones
    # When the window opens and closes, the width and the span of the next box, and the waste.
    window: NDArray[np.float64] | None = None

    @property
    def absorbed(self) -> bool:
        never = self.next_event is not None and self.next_event[0] == math.inf
        return never and (self.window is None or self.window[1] == math.inf)

    def check(self, dynamics: Any, values: NDArray[Any]) -> None:
        super().check(dynamics, values)
        require("pending", self.pending is None or dynamics.linear)
        if self.next_event is not None:
            require_array("next_event", self.next_event, np.float64, (1,))
        if self.box is not None:
            box = require_array("box", self.box, np.int64, (2 * len(values),), 0, 2 * values.sum())
            require("box", (box[: len(values)] <= box[len(values) :]).all())
            opening, closing, width, *rest = require_array("window", self.window, np.float64, (5,))
            ends = opening < closing and (closing < math.inf) == dynamics.depends_on_time
            require("window", ends and 0 < width <= 0.5 and max(rest) <= 1e300)


@dataclass(frozen=True, eq=False)
class MarketIntegratorState(KernelState):
    """Of the market's SDE, whose steps may span several rows."""

    step: NDArray[np.float64] | None = None  # n_f when the step began, and the rows left of it

    def check(self, dynamics: Any, values: NDArray[Any]) -> None:
        super().check(dynamics, values)
        if self.step is not None:
            require("step", require_array("step", self.step, np.float64, (2,), 0, 999)[0] <= 1)


@dataclass(frozen=True, eq=False)
class FormulaIntegratorState(KernelState):
    """Of the integrators for any rates, which size each step by those before it."""

    control: NDArray[np.float64] | None = None  # the stiffness, the roughness and the window

    def check(self, dynamics: Any, values: NDArray[Any]) -> None:
        super().check(dynamics, values)
        if self.control is not None:
            require_array("control", self.control, np.float64, (3,), 0, sys.float_info.max)


@dataclass(frozen=True, eq=False)
class AgentsState(KernelState):
    """Of the scheduler of individual agents. The agents themselves are in the `Population`."""

    pending: NDArray[np.float64] | None = None  # the next event, from the last row; -1 if not drawn
    # 1 for the direct method and 0 for thinning, then the regret.
    scheduler: NDArray[np.float64] | None = None

    @property
    def absorbed(self) -> bool:
        return self.pending is not None and self.pending[0] == math.inf

    def restarted(self, stream: NDArray[np.uint64]) -> Self:
        return type(self)(stream, scheduler=self.scheduler)

    def check(self, dynamics: Any, values: NDArray[Any]) -> None:
        super().check(dynamics, values)
        if self.pending is not None:
            require_array("pending", self.pending, np.float64, (1,), -1)
        if self.scheduler is not None:
            direct, _ = require_array("scheduler", self.scheduler, np.float64, (2,), 0, 2**53)
            require("scheduler", direct in (0, 1))


def start_after(run: Trajectory, bounds: Bounds | None = None) -> Start:
    """Where the piece after `run` begins."""
    record = record_of(run)
    offset, size = record.offset or 0.0, record.langevin_agents or math.inf
    return Start(record.latest, run.dt, record.last_row, offset, bounds, run.limit, size)


def state_of(run: Trajectory, kind: type[KernelState]) -> KernelState:
    """The kernel's state in `run`. If that was saved, all that a kernel reads is checked."""
    record = record_of(run)
    if isinstance(record.kernel_state, KernelState):
        return record.kernel_state
    state = kind.from_arrays(record.kernel_state)
    state.check(dynamics_of(run.model), record.latest)
    require("final_states", (record.population is not None) == (run.method == "agents"))
    if record.population is not None:
        # The counts at a start between two rows are not kept.
        record.population.check(record.rows[0] if record.lag is None else None, record.latest)
    return state
