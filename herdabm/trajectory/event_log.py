"""The log of individual switches: its growth while a kernel writes it, and what it tells."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from .._core.kernel_state import require_array

if TYPE_CHECKING:
    import pandas as pd

MAX_EVENTS = 50_000_000
_TYPES = (np.float64, np.int32, np.int8, np.int8)
_BYTES_PER_EVENT = 14
_ADVICE = "lower duration and go on in pieces with resume, or leave out record_events"


class Events(NamedTuple):
    """A column for each fact of a switch, in the order of time."""

    time: NDArray[np.float64]
    agent: NDArray[np.int32]
    source: NDArray[np.int8]
    target: NDArray[np.int8]

    def check(self, n_agents: int, n_states: int) -> None:
        """Raise ValueError unless these can be the switches of such a population."""
        highs, lengths = (sys.float_info.max, n_agents - 1, n_states - 1, n_states - 1), None
        for name, column, dtype, high in zip(self._fields, self, _TYPES, highs, strict=True):
            lengths = (len(require_array(f"event_{name}", column, dtype, lengths, 0, high)),)


def empty(size: int = 0) -> Events:
    """Columns with room for `size` switches."""
    return Events._make(np.empty(size, dtype) for dtype in _TYPES)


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

    def room_after(self, count: int) -> Events:
        """The columns, with their first `count` entries kept and room for more."""
        if self._capped:
            check_count(count)
        if count == len(self._columns.time):
            size = max(2 * count, 1024)
            if self._capped:
                size = min(size, MAX_EVENTS + 1)
            # Twice, because the result gets a copy.
            checks.memory(2 * size * _BYTES_PER_EVENT, f"a log of {size:,} events", _ADVICE)
            grown = empty(size)
            for new, old in zip(grown, self._columns, strict=True):
                np.asarray(new)[:count] = old
            self._columns = grown
        return self._columns

    def events(self, count: int) -> Events:
        """A copy of the first `count` entries."""
        return Events._make(column[:count].copy() for column in self._columns)


def table(events: Events) -> pd.DataFrame:
    """One row for each switch."""
    import pandas as pd

    count = len(events.time)
    checks.memory(32 * count, f"a table of {count:,} events", _ADVICE)
    columns = {
        name: column.astype(float if name == "time" else np.int64)
        for name, column in events._asdict().items()
    }
    return pd.DataFrame(columns, copy=False)


def residence_times(
    events: Events, initial_states: NDArray[np.int8], start: float, end: float
) -> pd.DataFrame:
    """One row for each stay of an agent in a state, between the times `start` and `end`."""
    import pandas as pd

    n_agents = len(initial_states)
    count = n_agents + len(events.time)
    checks.memory(64 * count, f"a table of {count:,} stays", _ADVICE)
    agent = np.concatenate([np.arange(n_agents, dtype=np.int64), events.agent])
    order = np.argsort(agent, kind="stable")
    agent = agent[order]
    began = np.concatenate([np.full(n_agents, start), events.time])[order]
    state = np.concatenate([initial_states, events.target])[order]
    last = np.append(agent[1:] != agent[:-1], True)
    columns = {
        "agent": agent,
        "state": state.astype(np.int64),
        "start": began,
        "duration": np.where(last, end, np.roll(began, -1)) - began,
        "censored": last | (order < n_agents),
    }
    return pd.DataFrame(columns, copy=False)
