"""The methods: which one suits a run, its kernel, and which saved states are safe for it."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core import checks, driver
from .._core.lanes import BLOCK_SIZE
from .._kernel import MarketGillespie, kirman_gillespie
from ..models import Kirman, Market, Model, as_kirman, chartist_ratio, log_activity_at, scaled_day
from ..trajectory import Trajectory, record_of
from . import agents
from ._lineage import KirmanLineage, Lineage
from ._sde import KirmanDiffusion, MarketDiffusion

# Low and high, one for each state; -1 and N + 1 are no bound. A run stops at the event after which
# some count is at or beyond one, and must start strictly between them.
Bounds: TypeAlias = tuple[NDArray[np.int64], NDArray[np.int64]]

# About the largest relative change in one step of the SDE.
_SDE_ACCURACY = 0.04


def has_lineage(model: Model) -> bool:
    """Whether `model` has a lineage sampler."""
    if isinstance(model, Market):
        return True
    alike = (model.sigma == model.sigma.max(axis=0)) & (model.h == model.h[0, 1])
    return bool((alike | np.eye(len(alike), dtype=bool)).all())


def methods_for(model: Model) -> tuple[str, ...]:
    """Every method that a run of `model` can have."""
    return ("gillespie", "agents", "sde") + ("lineage",) * has_lineage(model)


def choose(
    method: Any,
    model: Model,
    n_agents: int,
    dt: float,
    steps: int,
    bounds: Bounds | None = None,
    start: NDArray[np.int64] | None = None,
) -> str:
    """Check the `method` of `simulate`, and settle "auto". The default `start` is an even split."""
    if checks.choice("method", method, ("auto", "gillespie", "lineage")) == "auto":
        if _unseen("lineage", model, n_agents, bounds):
            return "gillespie"
        if isinstance(model, Market):
            return _faster_method(model, n_agents, dt)
        # Programs count on the `n_events` of a Kirman run. So it is lost only by one that version
        # 0.1 refused, at its cost of an event, or within a factor of 2: over half a century.
        work = _events(model, n_agents, steps * dt, start) * (4 + len(model.states) ** 2 // 8)
        return "lineage" if work > driver.MAX_WORK / 2 and has_lineage(model) else "gillespie"
    if method == "lineage" and not has_lineage(model):
        raise ValueError(
            "method='lineage' needs a Market, or a Kirman model with one h whose sigma[i][j] "
            "depends on j alone: use method='gillespie'"
        )
    _require_sight(method, model, n_agents, bounds)
    return str(method)


def hint(past: Trajectory, steps: int, bounds: Bounds | None = None) -> str:
    """What the progress of a long run after `past` mentions, if anything."""
    model = past.model
    if past.method == "gillespie" and isinstance(model, Kirman) and bounds is None:
        start = record_of(past).rows[-1]
        events = _events(model, int(start.sum()), steps * past.dt, start)
        # A lineage sample costs less than this many events.
        if events > max(1e7, steps * 200 * len(model.states)) and has_lineage(model):
            return " (method='lineage' is faster)"
    return ""


def kernel_after(past: Trajectory, bounds: Bounds | None = None) -> driver.Kernel:
    """The kernel that continues `past`, until a count reaches one of `bounds`."""
    if past.method == "agents":
        return agents.kernel_after(past, bounds=bounds)
    rows, _, carry = record_of(past)
    model, arguments = past.model, (rows[-1], past.dt, carry)
    _require_sight(past.method, model, past.n_agents or 0, bounds)
    if isinstance(model, Kirman):
        if past.method == "sde":
            return KirmanDiffusion(model, *arguments, _SDE_ACCURACY)
        if past.method == "lineage":
            return KirmanLineage(model, *arguments)
        return kirman_gillespie(model, *arguments, bounds)
    if past.method == "sde":
        return MarketDiffusion(model, *arguments, past.limit == "full", _SDE_ACCURACY)
    return (Lineage if past.method == "lineage" else MarketGillespie)(model, *arguments, bounds)


def redrawn(past: Trajectory, seed: int | None = None) -> driver.Carry:
    """The carry of `past`, less all that its rates or state decided; on the stream of `seed`."""
    if past.method == "agents":
        return agents.redrawn(past, seed)
    return {"stream": record_of(past).carry["stream"]} if seed is None else driver.first_carry(seed)


def _unseen(method: str, model: Model, n_agents: int, bounds: Bounds | None) -> list[str]:
    """The bounded states whose count `method` does not follow between two rows."""
    if bounds is None or method == "gillespie":
        return []
    bounded = (bounds[0] >= 0) | (bounds[1] <= n_agents)
    if method == "lineage" and isinstance(model, Market):
        bounded[0] = False
    return [model.states[state] for state in np.flatnonzero(bounded)]


def _require_sight(method: str, model: Model, n_agents: int, bounds: Bounds | None) -> None:
    if unseen := _unseen(method, model, n_agents, bounds):
        raise ValueError(
            f"method={method!r} skips the events that change {checks.show(unseen[0])}, so it "
            "cannot see when until is met: simulate with method='gillespie'"
        )


def _events(model: Kirman, n_agents: int, time: float, start: NDArray[np.int64] | None) -> float:
    """About the switches in `time`, at the pace of a long run, if `model` has a lineage sampler."""
    h, inflow = float(model.h[0, 1]), model.sigma.max(axis=0).tolist()
    total, rate = sum(inflow), 0.0
    if total:
        differ = 1 - sum((each / total) ** 2 for each in inflow)
        rate = differ * n_agents * total * ((total + h * n_agents) / (total + h))
        rate *= min((total + h) * time, 1)  # until then the start decides
    counts = [n_agents / len(inflow)] * len(inflow) if start is None else start.tolist()
    # So many dissenters keep up their pace for at least as long as it takes to judge it.
    meetings = h * sum(count * (n_agents - count) for count in counts)
    if n_agents - max(counts) > 1e5 and meetings > 1e9 * total:
        rate = max(rate, meetings)
    return rate * time


def _faster_method(model: Market, n_agents: int, dt: float) -> str:
    """Set the events of a typical interval against the measured cost of a lineage sample."""
    held = model.eps_cf and model.eps_cf + (model.a_tau and model.alpha) / 2
    fundamentalists = n_agents * (held / (held + model.eps_fc) if held else 0.0)
    chartists = n_agents - fundamentalists
    log_activity = model.alpha and log_activity_at(
        model, chartist_ratio(model, fundamentalists, n_agents)
    )
    internal = dt * scaled_day(model) * math.exp(log_activity)
    flips = internal * model.H * chartists * (chartists / 2 + model.eps_cc)
    switches = internal * 2 * chartists * fundamentalists
    # Few agents have few lines to trace, and their events are dearer.
    return "lineage" if flips + switches > min(4 + n_agents / 3, 150) else "gillespie"


def check_carry(past: Trajectory) -> None:
    """Raise ValueError unless the kernel, which trusts its input, can go on from a loaded run."""
    rows, _, carry = record_of(past)
    for name, array in carry.items():
        if array.ndim != 1 or np.isnan(array).any():
            raise ValueError(f"resume/{name} must be one-dimensional and hold no NaN")
    if past.method == "agents":
        agents.check_carry(past)
    stream = carry.get("stream")
    if stream is None or stream.dtype != np.uint64 or stream.size not in (3, 4):
        raise ValueError("resume/stream must be the words of a random stream")
    step = carry.get("step", np.zeros(2))
    if not (step.shape == (2,) and 0 <= step[0] <= 1 and 0 <= step[1] < 1000):
        raise ValueError("resume/step must be a fraction and a few samples")
    block = carry.get("block", np.zeros(5, np.uint64))
    if not (block.shape == (5,) and block.dtype == np.uint64 and block[4] <= BLOCK_SIZE):
        raise ValueError("resume/block must be the words of a random stream, and a count of draws")
    if (pending := carry.get("pending")) is None:
        return
    # In version 1 a Kirman model had one clock.
    clocks = (
        (1,) if past.method != "gillespie" else (2,) if isinstance(past.model, Market) else (1, 2)
    )
    if pending.size not in clocks or pending.dtype != np.float64:
        raise ValueError("resume/pending must be one time for each clock")
    if pending.size == 2 and pending.min() < 0:
        raise ValueError("resume/pending must not lie before the last row")
    if past.method == "gillespie" and 0 <= pending[0] < math.inf:
        rates = as_kirman(past.model)
        present = rows[-1] > 0
        if not (rates.sigma[present].any() or rates.h[present][:, present].any()):
            raise ValueError("resume/pending schedules a switch where every rate is 0")
