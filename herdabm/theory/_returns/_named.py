"""The long-run statistics of returns that have names."""

from __future__ import annotations

import numpy as np

from ..._core import checks, work
from ...models import Model
from .. import _guards
from .._guards import Floats
from . import _intervals, _refine, _sizes, _spectrum
from ._hidden import process_of
from ._state import HiddenProcess

DRAWN = 0.03  # a relative error that no logarithmic plot shows
RETURN_LEVEL = 5  # standard deviations
_OF_INTERVALS = ("after_short_q", "after_long_q", "interval_exponent_q")
# kind: the group that is solved together, and the place in it
KINDS = {
    "tail_r": ("tail", 0),
    "tail_exponent_r": ("tail", 1),
    **{f"spectrum_exponent_{band}": (band, 0) for band in _spectrum.BANDS},
    "mean_interval_q": ("mean", 0),
    **{kind: ("intervals", place) for place, kind in enumerate(_OF_INTERVALS)},
    "daily_mean_interval_q": ("daily_mean", 0),
    **{f"daily_{kind}": ("daily_intervals", place) for place, kind in enumerate(_OF_INTERVALS)},
}


def accuracy_of(kind: str) -> float:
    """The relative error that a statistic is held to by default."""
    return _refine.promised(1 + kind.startswith("daily_"))


def long_run(
    model: Model, kind: str, level: float, n_agents: float, limit: str, rtol: float | None = None
) -> float:
    """A statistic, to `rtol` or its default. With ``math.inf`` nothing is refined."""
    group, place = KINDS[kind]
    if group not in _spectrum.BANDS:
        checks.real(f"the level after {kind!r}", level, positive=True)
    process = process_of(model, n_agents, limit)
    rtol = rtol or accuracy_of(kind)
    found = _group(process, group, level, rtol)
    if isinstance(found, ValueError):
        raise type(found)(*found.args)
    work.note((n_agents, limit, rtol), float(found[place]))  # `compare` draws what a search solved
    # The digits that are dropped are noise, and would depend on the number of BLAS threads.
    return round(float(f"{found[place]:.7g}"), 9 if "exponent" in kind else 400) + 0.0


@_guards.in_float_range
def curve(model: Model, group: str, q: float, n_agents: float, limit: str) -> tuple[Floats, Floats]:
    """A law to `DRAWN`, for a figure: of the intervals in "ticks" or "days", or the "spectrum"."""
    process = process_of(model, n_agents, limit)
    day = process.observation.ticks_per_day
    if group != "spectrum":
        return _intervals.binned(process, q, day if group == "days" else 1, DRAWN)
    near = np.geomspace(1e-3, 0.3, 12)
    peaks = np.add.outer([1, 2, 3], [*-near, *near])
    frequencies = np.unique(np.append(np.geomspace(1e-4, day / 2, 70), peaks[peaks < day / 2]))
    return frequencies, _spectrum.relative_spectrum(process, frequencies, DRAWN)


@work.cached(maxsize=4096)
def _group(
    process: HiddenProcess, group: str, level: float, accuracy: float
) -> Floats | ValueError:
    """The values, or the refusal, which takes longer to reach than they do."""
    try:
        if group == "tail":
            return _sizes.tail(process, level, accuracy)
        if group in _spectrum.BANDS:
            return _spectrum.exponent(process, group, accuracy)
        window = process.observation.ticks_per_day if group.startswith("daily_") else 1
        solve = _intervals.mean if group.endswith("mean") else _intervals.summary
        return solve(process, level, window, accuracy)
    except ValueError as refusal:
        return type(refusal)(*refusal.args)  # without the frames, which hold the matrices
