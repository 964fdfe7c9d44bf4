"""From what a file held to a Trajectory. The kernels trust their input, so all is checked here."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import simulation
from .._core import checks, seeds
from .._core.driver import Carry
from ..models import Kirman, Market, Model, dynamics_of, require_limit
from ..trajectory import Record, Trajectory, from_record, present, record_of, revised, time_at

_MODELS = {"Market": Market, "Kirman": Kirman}
_ROWS = 2**16  # checked at once


def trajectory(
    header: dict[str, Any], variables: dict[str, NDArray[Any]], carry: Carry
) -> Trajectory:
    """Raise an error unless a simulator could have made this."""
    kind = _MODELS[checks.choice("model", header["model"], _MODELS)]
    model = kind(**json.loads(header["parameters"]))
    method = checks.choice("method", header["method"], simulation.methods_for(model))
    first, *others = variables.values()
    state = np.stack([first, *others], axis=1) if others else first
    _check_state(model, method, state)
    dt = checks.real("dt", header["dt"], positive=len(state) > 1)

    limit, n_events = None, header.get("n_events")
    if method == "sde":
        limit = checks.choice("limit", header.get("limit"), ("adiabatic", "full"))
        require_limit(model)
    dynamics_of(model).check_rates(math.inf if limit else checks.n_agents(state[0].sum()), dt)
    result = from_record(
        Record(state, checks.whole("first_row", header["first_row"], 0), carry),
        model=model,
        method=method,
        limit=limit,
        seed=seeds.from_text(str(header["seed"])),
        dt=dt,
        n_events=None if n_events is None else checks.whole("n_events", n_events, 0, 2**63),
        stop_time=header.get("stop_time"),
    )
    _check_stop(result)
    simulation.check_carry(result if method == "agents" else present(result))
    return revised(result, earlier=_earlier(result, json.loads(header.get("earlier", "[]"))))


def _check_stop(run: Trajectory) -> None:
    """Check what lies between the rows: a stop, and the start of the piece after one."""
    rows, _, carry = record = record_of(run)
    for name in carry.keys() & {"lead", "lag"}:
        time = carry[name]
        if time.shape != (1,) or time.dtype != np.float64 or not 0 <= time[0] <= run.dt:
            raise ValueError(f"resume/{name} must be one time, of at most dt")
    if ("lead" in carry) != ("lead_counts" in carry):
        raise ValueError("resume/lead and resume/lead_counts must come together")
    if run.method == "sde" and ("lead" in carry or run.stop_time is not None):
        raise ValueError("the SDE cannot have stopped")
    if "lead" in carry:
        _check_state(
            run.model, run.method, np.stack([rows[-1], carry["lead_counts"]], casting="no")
        )
    if run.stop_time not in (None, time_at(record.last_row, run.dt, carry.get("lead"))):
        raise ValueError("stop_time must be where the run ends")


def _earlier(run: Trajectory, entries: list[Any]) -> tuple[tuple[int, Model, int], ...]:
    """Check the models and seeds that a Mesa model had before its latest."""
    rows, first_row, _ = record_of(run)
    if entries and first_row:
        raise ValueError("only a run from time 0 can have earlier parameters")
    earlier, row = [], 0
    for entry in entries:
        row = checks.whole("before_row", entry["before_row"], row + 1, len(rows) - 1)
        model = type(run.model)(**entry["parameters"])
        simulation.check_change(run.model, model)
        earlier.append((row, model, seeds.from_text(str(entry["seed"]))))
    return tuple(earlier)


def _check_state(model: Model, method: str, state: NDArray[Any]) -> None:
    paired = method == "sde" and isinstance(model, Market)
    width, dtype = 2 if paired else len(model.states), np.float64 if method == "sde" else np.int64
    if state.shape[1:] != (width,) or not len(state) or state.dtype != dtype:
        raise ValueError(
            f"the state must be rows of {width} {dtype.__name__}, got shape {state.shape} of "
            f"{state.dtype}"
        )
    top = 1 if method == "sde" else checks.MAX_AGENTS
    if not (state.min() >= 0 and state.max() <= top):
        raise ValueError(f"the state must lie between 0 and {top:,}")
    total = 1 if method == "sde" else state[0].sum()
    for start in range(0, 0 if paired else len(state), _ROWS):
        if np.abs(state[start : start + _ROWS].sum(axis=1) - total).max() > 1e-9:
            raise ValueError(f"every row of the state must sum to {total:,}")
