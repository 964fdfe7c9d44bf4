"""From what a file held to a Trajectory. The kernels trust their input, so all is checked here."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import checks, seeds
from .._core.driver import Carry
from ..models import Kirman, Market, Model
from ..simulation.agents import _population
from ..trajectory._trajectory import Trajectory

_MODELS = {"Market": Market, "Kirman": Kirman}
_ROWS = 2**16  # checked at once


def trajectory(
    header: dict[str, Any], variables: dict[str, NDArray[Any]], carry: Carry
) -> Trajectory:
    """Raise an error unless a simulator could have made this."""
    kind = _MODELS[checks.choice("model", header["model"], _MODELS)]
    model = kind(**json.loads(header["parameters"]))
    methods = ("gillespie", "agents", "sde") + ("lineage",) * (kind is Market)
    method = checks.choice("method", header["method"], methods)
    first, *others = variables.values()
    state = np.stack([first, *others], axis=1) if others else first
    _check_state(model, method, state)
    dt = checks.real("dt", header["dt"], positive=len(state) > 1)

    limit, n_events = None, header.get("n_events")
    if method == "sde":
        limit = checks.choice("limit", header.get("limit"), ("adiabatic", "full"))
        if isinstance(model, Kirman):
            model._require_limit()
    checks.rates(model, math.inf if limit else checks.n_agents(state[0].sum()), dt)
    result = Trajectory(
        model=model,
        method=method,
        limit=limit,
        seed=seeds.from_text(str(header["seed"])),
        dt=dt,
        n_events=None if n_events is None else checks.whole("n_events", n_events, 0, 2**63),
        _state=state,
        _first_row=checks.whole("first_row", header["first_row"], 0),
        _carry=carry,
    )
    _check_carry(result)
    return result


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


def _check_carry(past: Trajectory) -> None:
    carry = past._carry
    for name, array in carry.items():
        if array.ndim != 1 or np.isnan(array).any():
            raise ValueError(f"resume/{name} must be one-dimensional and hold no NaN")
    if past.method == "agents":
        _population.check(past)
    stream = carry.get("stream")
    if stream is None or stream.dtype != np.uint64 or stream.size not in (3, 4):
        raise ValueError("resume/stream must be the words of a random stream")
    step = carry.get("step", np.zeros(2))
    if not (step.shape == (2,) and 0 <= step[0] <= 1 and 0 <= step[1] < 1000):
        raise ValueError("resume/step must be a fraction and a few samples")
    if (pending := carry.get("pending")) is None:
        return
    clocks = 2 if past.method == "gillespie" and isinstance(past.model, Market) else 1
    if pending.shape != (clocks,) or pending.dtype != np.float64:
        raise ValueError("resume/pending must be one time for each clock")
    if past.method == "gillespie" and 0 <= pending[0] < math.inf:
        # An event where none is possible would take an agent from an empty state.
        rates = past.model._kirman() if isinstance(past.model, Market) else past.model
        present = past._state[-1] > 0
        if not (rates.sigma[present].any() or rates.h[present][:, present].any()):
            raise ValueError("resume/pending schedules a switch where every rate is 0")
