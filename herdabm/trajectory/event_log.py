"""The log of individual switches: its growth while a kernel writes it, and what it tells."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from .._core.driver import Carry

if TYPE_CHECKING:
    import pandas as pd

MAX_EVENTS = 50_000_000
COLUMNS = {
    "event_time": np.float64,
    "event_agent": np.int32,
    "event_source": np.int8,
    "event_target": np.int8,
}
_BYTES_PER_EVENT = 14
_ADVICE = "lower duration and go on in pieces with resume, or leave out record_events"


def empty() -> Carry:
    """The log of a run that has not begun."""
    return {key: np.empty(0, dtype) for key, dtype in COLUMNS.items()}


def check_count(count: int) -> None:
    """Refuse a log that has passed the cap."""
    if count > MAX_EVENTS:
        raise ValueError(
            f"record_events=True keeps at most {MAX_EVENTS:,} events, and this run makes more: "
            + _ADVICE
        )


class Log:
    """Columns that a kernel fills. Unless they are `capped`, only the memory limits them."""

    def __init__(self, capped: bool) -> None:
        self._columns, self._capped = empty(), capped

    def room_after(self, count: int) -> list[NDArray[Any]]:
        """The columns, with their first `count` entries kept and room for more."""
        if self._capped:
            check_count(count)
        if count == len(self._columns["event_time"]):
            size = max(2 * count, 1024)
            if self._capped:
                size = min(size, MAX_EVENTS + 1)
            # Twice, because the result gets a copy.
            checks.memory(2 * size * _BYTES_PER_EVENT, f"a log of {size:,} events", _ADVICE)
            grown: Carry = {key: np.empty(size, dtype) for key, dtype in COLUMNS.items()}
            for key, column in self._columns.items():
                grown[key][:count] = column
            self._columns = grown
        return list(self._columns.values())

    def carry(self, count: int) -> Carry:
        """A copy of the first `count` entries."""
        return {key: column[:count].copy() for key, column in self._columns.items()}


def table(carry: Carry) -> pd.DataFrame:
    """One row for each switch."""
    import pandas as pd

    count = len(carry["event_time"])
    checks.memory(32 * count, f"a table of {count:,} events", _ADVICE)
    columns = {
        key.removeprefix("event_"): carry[key].astype(float if key == "event_time" else np.int64)
        for key in COLUMNS
    }
    return pd.DataFrame(columns, copy=False)


def switches_per_agent(carry: Carry) -> NDArray[np.int64]:
    """How often each agent switched."""
    _require(carry)
    counts = np.bincount(carry["event_agent"], minlength=len(carry["initial_states"]))
    return counts.astype(np.int64, copy=False)


def residence_times(carry: Carry, start: float, end: float) -> pd.DataFrame:
    """One row for each stay of an agent in a state, between the times `start` and `end`."""
    import pandas as pd

    _require(carry)
    n_agents = len(carry["initial_states"])
    count = n_agents + len(carry["event_time"])
    checks.memory(64 * count, f"a table of {count:,} stays", _ADVICE)
    agent = np.concatenate([np.arange(n_agents, dtype=np.int64), carry["event_agent"]])
    order = np.argsort(agent, kind="stable")
    agent = agent[order]
    began = np.concatenate([np.full(n_agents, start), carry["event_time"]])[order]
    state = np.concatenate([carry["initial_states"], carry["event_target"]])[order]
    last = np.append(agent[1:] != agent[:-1], True)
    columns = {
        "agent": agent,
        "state": state.astype(np.int64),
        "start": began,
        "duration": np.where(last, end, np.roll(began, -1)) - began,
        "censored": last | (order < n_agents),
    }
    return pd.DataFrame(columns, copy=False)


def _require(carry: Carry) -> None:
    if "event_time" not in carry:
        raise ValueError("this run has no event log: use simulate_agents(record_events=True)")
