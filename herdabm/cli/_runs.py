"""The files of `herdabm simulate`: writing a run as CSV, and reading either kind as returns."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

import numpy as np
import pandas as pd

from .._core import checks, files
from .._core.wording import printable
from ..empirical import Asset, simulated
from ..models import Market, kind_of, ticks_per_day
from ..trajectory import Trajectory, returns

_COLUMN = "log_return"
_MARKET_CSV = ",".join(["time", *Market.states]).encode()
_NO_RETURNS = "returns need a row every tick: simulate without --dt"


def _rows_per_tick(run: Trajectory) -> float:
    ticks = ticks_per_day(run.model)
    return 1 / ticks / run.dt if ticks else 0


def _ticks(run: Trajectory) -> pd.Series:
    """The return of each tick, at the time when it ends."""
    steps = returns(run)
    stride = round(_rows_per_tick(run))
    rows = np.flatnonzero(np.round(run.time / run.dt) % stride == 0)[1 : len(steps) + 1]
    return pd.Series(steps, pd.Index(run.time[rows], name="time"), name=_COLUMN)


def has_returns(run: Trajectory) -> bool:
    """Whether the rows of a market's run fall on every tick."""
    stride = _rows_per_tick(run)
    return stride >= 0.5 and math.isclose(stride, round(stride), rel_tol=1e-9)


def write_csv(run: Trajectory, path: Path) -> None:
    """Write the table of a run, with its returns if it has any."""
    table = run.to_pandas()
    if has_returns(run):
        table[_COLUMN] = _ticks(run)
    with files.replacing(path) as temporary:
        table.to_csv(temporary, lineterminator="\n")


def read(name: str, *, daily: bool) -> Asset | None:
    """The returns of a saved run, or None if the file is something else."""
    path, shown = checks.path("FILE", name), printable(name)
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(2**16)
    try:
        if start.startswith(b"\x89HDF"):
            ticks, per_day, origin = _from_netcdf(path)
        elif start.startswith(_MARKET_CSV) or _is_run(start):
            ticks, per_day, origin = _from_csv(path)
        else:
            return None
    except ValueError as error:
        raise ValueError(error if name in str(error) else f"{shown}: {error}") from None
    asset = simulated(shown, ticks, per_day, daily=daily)
    return dataclasses.replace(asset, account=f"Read a simulated run{origin}. {asset.account}")


def _is_run(start: bytes) -> bool:
    """Whether CSV begins as `write_csv` does: with states whose sum is fixed, and no return."""
    head, *lines = start.splitlines()[:-1][:50] or [b""]
    if not (head.startswith(b"time,") and head.endswith(f",{_COLUMN}".encode()) and lines):
        return False
    try:
        sums = np.array([line.split(b",")[1:-1] for line in lines]).astype("U").T
        sums = np.cumsum(np.where(sums == "", "nan", sums).astype(float), axis=0)[1:]
    except ValueError:
        return False
    fixed = np.isclose(sums, sums[:, :1], rtol=1e-9, atol=0).all(axis=1)
    return lines[0].startswith(b"0.0,") and lines[0].endswith(b",") and bool(fixed.any())


def _from_netcdf(path: Path) -> tuple[pd.Series, int, str]:
    from ..storage import load

    run = load(path)
    if not (per_day := ticks_per_day(run.model)):
        raise ValueError(f"this is a run of a {kind_of(run.model)} model with no price")
    if not has_returns(run):
        raise ValueError(_NO_RETURNS)
    return _ticks(run), per_day, f" of {run.model!r}"


def _from_csv(path: Path) -> tuple[pd.Series, int, str]:
    table = pd.read_csv(path, usecols=lambda name: name in ("time", _COLUMN), dtype=float)
    if _COLUMN not in table:
        raise ValueError(f"this run has no column {_COLUMN!r}, and {_NO_RETURNS}")
    ticks = table.set_index("time")[_COLUMN].dropna()
    gaps = np.diff(ticks.index)
    per_day = 1 / gaps.mean() if len(gaps) and (gaps > 0).all() else 1.0
    if not (np.allclose(gaps * max(round(per_day), 1), 1, rtol=1e-3) and np.isfinite(ticks).all()):
        raise ValueError("the returns of this run are not one for every tick: save it again")
    return ticks, max(round(per_day), 1), ""
