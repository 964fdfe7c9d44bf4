"""What passes for daily returns, and the labels of their days."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core import checks
from ..analysis import Floats, how_to_sort, read_labels
from ..prices import shifted_days

MIN_DAYS = 100
_BYTES_PER_DAY = 100  # that checking and filtering take
_DAY = pd.Timedelta(days=1)
_MANY_ZEROS = 0.1  # liquid stocks and currencies have 1% to 5%
_LONG_STILL = 10  # days
_LONG_GAP = 45  # days
_TAKE_RETURNS = "Pass np.log(prices).diff().dropna(), or herdabm.analysis.log_returns(prices)"


@dataclass(frozen=True)
class Days:
    """Returns, oldest first. `dates` is `index` as times, if it holds times in any form."""

    values: Floats
    index: pd.Index
    dates: pd.DatetimeIndex | None

    def label(self, position: int) -> str:
        """A day, as a message names it."""
        if self.dates is None:
            return f"day {self.index[position]}"
        return f"{local_times(self.dates[[position]])[0]:%Y-%m-%d}"

    def head(self, count: int) -> Days:
        """The first days."""
        dates = None if self.dates is None else self.dates[:count]
        return Days(self.values[:count], self.index[:count], dates)

    def ahead(self, horizon: int, fitted: Days) -> pd.Index:
        """Labels for the days to come. Dates fall on the weekdays that the last year traded on.

        A few days do not show those, so the `fitted` ones are asked, or else Monday to Friday.
        """
        if self.dates is not None:
            usual = self.dates if self.dates.size >= 20 else fitted.dates
            weekdays = range(5) if usual is None else local_times(usual[-260:]).day_of_week
            traded = np.bincount(weekdays, minlength=7)
            week = (traded > traded.max() / 4).tolist()
            last = local_times(self.dates[-1:])[0].to_datetime64().astype("M8[D]")
            days = np.busday_offset(last, np.arange(1, horizon + 1), "backward", week)
            dates = pd.DatetimeIndex(days, name=self.index.name).as_unit(self.dates.unit)
            if isinstance(self.index, pd.PeriodIndex):
                return dates.to_period("D")
            return dates.tz_localize(self.dates.tz, ambiguous=True, nonexistent="shift_forward")
        if self.index.dtype.kind in "iuf" and np.allclose(np.diff(self.index[-MIN_DAYS:]), 1):
            return pd.Index(self.index[-1] + np.arange(1, horizon + 1), name=self.index.name)
        return pd.RangeIndex(1, horizon + 1, name="days ahead")


def days_of(returns: Any) -> Days:
    """Check any number of daily returns."""
    if isinstance(returns, pd.DataFrame):
        if returns.shape[1] != 1:
            raise ValueError(
                f"returns must be one series, got a DataFrame of {returns.shape[1]} columns: "
                "choose one"
            )
        returns = returns.iloc[:, 0]
    if hasattr(returns, "to_series") and hasattr(returns, "coords") and returns.ndim == 1:
        returns = returns.to_series()  # an xarray.DataArray
    if np.ma.is_masked(returns):
        raise ValueError("returns has masked values: drop them with .compressed()")
    values = checks.vector("returns", returns)
    checks.memory(_BYTES_PER_DAY * values.size, f"{values.size:,} returns", "pass fewer at a time")
    values = values.copy()
    if not values.size:
        raise ValueError("returns is empty")
    index = returns.index if isinstance(returns, pd.Series) else pd.RangeIndex(values.size)
    dates = _dates(index)
    if dates is not None:
        _check_spacing(dates, index)
    if values.size >= 30 and values.min() < values.max():
        if values.min() >= 0:
            raise ValueError(
                "returns has no negative value, so it looks like prices, gross returns or absolute "
                f"returns. {_TAKE_RETURNS}"
            )
        if (persistence := _persistence(values)) > 0.7:
            raise ValueError(
                f"returns has a correlation of {persistence:.2f} from one day to the next, so it "
                f"looks like log prices, or cumulative or overlapping returns. {_TAKE_RETURNS}"
            )
    return Days(values, index, dates)


def doubts(days: Days) -> list[str]:
    """Refuse returns that cannot be fitted, and say what is wrong with those that can."""
    values, found = days.values, []
    if values.size < MIN_DAYS:
        raise ValueError(f"a fit needs at least {MIN_DAYS} daily returns, got {values.size}")
    sizes, counts = np.unique(values, return_counts=True)
    common, share = sizes[counts.argmax()] + 0.0, counts.max() / values.size
    if share == 1:
        raise ValueError(f"returns is constant at {common:g}, so it has no volatility to fit")
    still = values == common
    weekends = days.dates is not None and (days.dates[still].day_of_week >= 5).mean() > 0.5
    ties = f"{share:.0%} of the returns are exactly {common:g}"
    cause = (
        "Most fall on weekends: drop the days without trading"
        if weekends
        else "Stale or coarsely rounded prices do that, and so do filled holidays: drop the days "
        "without trading, or fit a more liquid period"
    )
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False))
    runs = edges[1::2] - edges[::2]
    if share >= 0.5:
        raise ValueError(f"{ties}, which the model never gives. {cause}")
    if share >= _MANY_ZEROS:
        found.append(f"{ties}, which the fit mistakes for very calm days. {cause}")
    elif runs.max() >= _LONG_STILL:
        found.append(
            f"the returns are exactly {common:g} for {runs.max()} days from "
            f"{days.label(edges[2 * runs.argmax()])}, which the fit mistakes for a very calm "
            "market. Drop the days of a halt or a peg"
        )
    if abs(persistence := _persistence(values)) > 0.25 + 2 / np.sqrt(values.size):
        found.append(
            f"the returns have a correlation of {persistence:.2f} from one day to the next, and "
            "the model's have none. Averaged prices and bouncing quotes do that"
        )
    if days.dates is not None and (
        shift := shifted_days(local_times(days.dates).as_unit("us").asi8)
    ):
        found.append(shift)
    if days.dates is None and (period := _cycle(values)):
        found.append(
            f"the volatility repeats every {period:.0f} returns, as that of intraday data does. "
            "Each return is taken as a whole day's"
        )
    return found


def local_times(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """As the local clock shows them, without the jitter that would move a midnight a day back."""
    return dates.tz_localize(None).round("min")


def gaps(days: Days) -> list[str]:
    """Name the longest gap in the dates, if no closure of a market explains it."""
    if days.dates is None or days.dates.size < 2:
        return []
    lengths = ((days.dates[1:] - days.dates[:-1]) / _DAY).to_numpy()
    if lengths[at := int(lengths.argmax())] < _LONG_GAP:
        return []
    span = f"{lengths[at] / 365.25:.1f} years" if lengths[at] > 365 else f"{lengths[at]:.0f} days"
    return [
        f"the dates have a gap of {span}, from {days.label(at)} to {days.label(at + 1)}, and those "
        "two are taken as successive days. Drop a return that spans the gap, or keep to one side"
    ]


def _dates(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.MultiIndex):
        if not (varying := [i for i in range(index.nlevels) if index.unique(i).size > 1])[1:]:
            return _dates(index.get_level_values(varying[0])) if varying else None
        raise ValueError("returns must be one series, but its MultiIndex may hold several")
    try:
        times = read_labels(index)
    except ValueError as error:
        raise ValueError(
            f"returns has no clear order, since {error}: give it a DatetimeIndex"
        ) from None
    if isinstance(times, pd.TimedeltaIndex) and not times.is_monotonic_increasing:
        raise ValueError("returns must run from oldest to newest: use sort_index()")
    return times if isinstance(times, pd.DatetimeIndex) else None


def _check_spacing(dates: pd.DatetimeIndex, labels: pd.Index) -> None:
    if dates.hasnans:
        raise ValueError(f"returns has no date at position {dates.isna().argmax()}")
    if dates.size < 2:
        return
    gaps = dates[1:] - dates[:-1]
    if (backward := gaps < pd.Timedelta(0)).any():
        raise ValueError(
            f"returns must run from oldest to newest, but {dates[backward.argmax() + 1]:%Y-%m-%d} "
            f"comes after a later time: {how_to_sort(labels, dates)}. If the prices were in "
            "this order, do so with them before taking returns"
        )
    usual = gaps.sort_values()[(gaps.size - 1) // 2]
    if pd.Timedelta(0) < usual < 0.8 * _DAY:
        raise ValueError(
            f"returns must be daily, but these are intraday, {usual.total_seconds():g} s apart. "
            'Take returns of each day\'s last price: prices.resample("D").last().dropna()'
        )
    if (repeated := gaps == pd.Timedelta(0)).any():
        raise ValueError(
            f"returns has {dates[repeated.argmax()]:%Y-%m-%d} more than once: it may be intraday, "
            "or mix instruments"
        )
    if usual > 4 * _DAY and gaps.size >= 5:
        raise ValueError(f"returns must be daily, but these are {usual / _DAY:.0f} days apart")


def _persistence(values: Floats) -> float:
    """The correlation of neighbours' ranks, which no outlier can sway."""
    ranks = pd.Series(values).rank().to_numpy() - (values.size + 1) / 2
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))


def _cycle(values: Floats) -> float | None:
    """The period of a sharp cycle in volatility, if it is longer than a week."""
    ranks = pd.Series(np.abs(values)).rank().to_numpy()
    power = np.abs(np.fft.rfft(ranks - ranks.mean())) ** 2
    # The power falls with the frequency, so each is set against as many on either side of it.
    around = pd.Series(power).rolling(41, center=True).median().to_numpy(copy=True)
    around[5:20] = [np.median(power[1 : 2 * k]) for k in range(5, 20)]
    peaks = np.flatnonzero((power > 40 * around)[: values.size // 8])
    return values.size / peaks[power[peaks].argmax()] if peaks.size else None
