"""How often prices were sampled, their returns, and model returns sampled in the same way."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import analysis
from ..analysis import Floats
from ..models import Market
from ..simulation import resume, simulate_sde
from ..trajectory import Trajectory, returns
from . import _data_warnings

MIN_RETURNS = 30
_TRADING_YEAR = 252
# name: the shortest and longest step in calendar days, and its trading days
_CALENDAR = {
    "daily": (0.8, 4, 1),
    "weekly": (6, 8, 5),
    "monthly": (27, 35, _TRADING_YEAR // 12),
    "quarterly": (85, 95, _TRADING_YEAR // 4),
    "yearly": (360, 370, _TRADING_YEAR),
}
_PIECE = 2**19  # ticks simulated at once


@dataclass(frozen=True)
class Sampling:
    """The spacing of a series: its `name`, and the trading `days` that one return spans."""

    name: str
    days: float

    def normalize(self, series: Floats) -> Floats:
        """Scale to unit variance; daily series by the paper's moving deviation."""
        if self.name == "daily":
            return analysis.normalize(series)
        return analysis.normalize(series, window=None)

    def of_model(self, market: Market) -> tuple[Market, int]:
        """A market whose ticks fit the returns, and the number of them in one return.

        The model's day is the trading day, however many hours that has.
        """
        window = max(round(market.ticks_per_day * self.days), 1)
        return dataclasses.replace(market, ticks_per_day=round(window / self.days)), window


@dataclass(frozen=True)
class Asset:
    """The log returns of one instrument, an account of how they were got, and doubts of them.

    Each return is labelled by the time at which it ends.
    """

    name: str
    sampling: Sampling
    returns: pd.Series
    account: str
    warnings: tuple[str, ...] = ()
    instrument: str | None = None


@dataclass(frozen=True)
class Pool:
    """Assets that were sampled alike."""

    sampling: Sampling
    assets: list[Asset]

    @functools.cached_property
    def returns(self) -> list[Floats]:
        """Those of each asset, normalised."""
        return [self.sampling.normalize(asset.returns.to_numpy()) for asset in self.assets]


def asset(name: str, series: pd.Series, *, are_returns: bool = False) -> Asset:
    """Infer the spacing of a series from `read_prices` or `read_returns`, and take its returns."""
    try:
        _require(len(series) - (not are_returns))
        series = series.set_axis(times := _without_jitter(series.index))
        step = _step(times)
        intraday = step < pd.Timedelta(days=_CALENDAR["daily"][0])
        steps = series if are_returns else analysis.log_returns(series)
        gaps = times.to_series().diff().iloc[len(series) - len(steps) :]
        far = gaps > max(3 * step, pd.Timedelta("30min" if intraday else "14D"))
        steps, warnings = _data_warnings.without_closed(steps[~far.to_numpy()], step)
        _require(len(steps))
        if intraday:
            per_day = steps.index.normalize().value_counts().quantile(0.9, interpolation="higher")
            sampling = Sampling(_intraday_name(step), 1 / int(per_day))
            detail = f", {per_day:,} to a trading day"
        else:
            sampling, detail = _calendar(step), ""
        scaled = sampling.normalize(steps.to_numpy())
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    account = (
        f"{len(steps):,} {sampling.name} returns{detail}, from {times[0]:%Y-%m-%d} to "
        f"{times[-1]:%Y-%m-%d}."
    )
    if (unchanged := float(np.mean(scaled == 0))) >= 0.01:
        account += f" Of these, {unchanged:.0%} are exactly 0."
    if far.any():
        account += f" Left out for spanning a gap: {far.sum():,}."
    warnings = [*series.attrs.get("warnings", ()), *warnings, *_data_warnings.dominant(steps)]
    return Asset(name, sampling, steps, account, tuple(warnings))


def simulated(name: str, ticks: pd.Series, ticks_per_day: int, *, daily: bool) -> Asset:
    """The returns of a run, from those of its `ticks`, labelled by the day at which each ends."""
    if daily or ticks_per_day == 1:
        days = len(ticks) // ticks_per_day
        sums = ticks.to_numpy()[: days * ticks_per_day].reshape(days, ticks_per_day).sum(axis=1)
        steps = pd.Series(sums, ticks.index[ticks_per_day - 1 :: ticks_per_day], name=ticks.name)
        sampling, detail = Sampling("daily", 1), ""
    else:
        steps, sampling = ticks, Sampling("tick", 1 / ticks_per_day)
        detail = f", {ticks_per_day:,} to a trading day"
    try:
        _require(len(steps))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return Asset(name, sampling, steps, f"{len(steps):,} {sampling.name} returns{detail}.")


def _require(n_returns: int) -> None:
    if n_returns < MIN_RETURNS:
        raise ValueError(f"it has {n_returns} returns, and at least {MIN_RETURNS} are needed")


def _without_jitter(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Round to a unit far below the spacing, so that no time slips into another hour or day."""
    step = _step(times)
    units = map(pd.Timedelta, ("1min", "1s", "10ms", "100us"))
    unit = next((unit for unit in units if 50 * unit < step), None)
    return times.round(unit) if unit else times


def _step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """The usual time between prices."""
    gaps = pd.Series(times[1:] - times[:-1])
    step = gaps.quantile(0.5, interpolation="lower")
    share = gaps.between(0.8 * step, 1.25 * step).mean()
    if step <= pd.Timedelta(0) or share < 0.5:
        raise ValueError(
            "the prices are not evenly spaced in time: resample them first, for example to the "
            "last price of each minute"
        )
    return step


def _intraday_name(step: pd.Timedelta) -> str:
    seconds = step.total_seconds()
    for unit, size in ("hour", 3600), ("minute", 60):
        if seconds > 0.95 * size and math.isclose(
            seconds, round(seconds / size) * size, rel_tol=0.02
        ):
            return f"{round(seconds / size)}-{unit}"
    return f"{seconds:g}-second"


def _calendar(step: pd.Timedelta) -> Sampling:
    days = step / pd.Timedelta(days=1)
    for name, (shortest, longest, trading_days) in _CALENDAR.items():
        if shortest <= days <= longest:
            return Sampling(name, trading_days)
    return Sampling(f"{days:.0f}-day", round(days * _TRADING_YEAR / 365.25))


def pools(assets: Iterable[Asset]) -> list[Pool]:
    """Pool the assets of one spacing and about one length of day, finest first."""
    found: list[Pool] = []
    for member in sorted(assets, key=lambda a: a.sampling.days):
        for pool in found:
            ours, theirs = pool.sampling, member.sampling
            if ours.name == theirs.name and math.isclose(ours.days, theirs.days, rel_tol=0.1):
                pool.assets.append(member)
                break
        else:
            found.append(Pool(member.sampling, [member]))
    return found


def pieces(start: Trajectory, ticks: int, window: int) -> Iterator[Trajectory]:
    """Continue a market for `ticks` in pieces of whole windows, so that memory stays small."""
    size, piece = window * max(_PIECE // window, 1), start
    for done in range(0, ticks, size):
        piece = resume(piece, duration=min(size, ticks - done) * start.dt)
        yield piece


def model_returns(market: Market, pool: Pool, rng: np.random.Generator) -> list[Floats]:
    """Independent runs of the SDE, each as long as an asset and treated like it."""
    market, window = pool.sampling.of_model(market)
    runs = []
    for series in pool.returns:
        start = simulate_sde(market, duration=0, limit="adiabatic", rng=rng)
        run = pieces(start, series.size * window, window)
        runs.append(
            pool.sampling.normalize(np.concatenate([returns(p, window=window) for p in run]))
        )
    return runs
