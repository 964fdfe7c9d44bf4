"""From prices to returns of unit variance."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from . import _labels, _series
from ._series import Data, Floats


def log_returns(prices: Data, *, window: int = 1, max_gap: Any = None) -> Any:
    """The changes in the logarithm of a price.

    Parameters
    ----------
    prices : array_like, Series, or a list of them
        Positive prices, oldest first.
    window : int, default 1
        Sum this many consecutive returns, without overlap. A remainder at the end is dropped.
    max_gap : str, timedelta or float, optional
        Leave out each return whose two prices lie further apart than this, before summing:
        ``"30min"`` drops the nights and weekends of intraday prices, and ``"1D"`` the weekends
        and holidays of daily ones. The others close ranks, so time becomes trading time. It needs
        a Series, and is a number if the index holds numbers.

    Returns
    -------
    ndarray, Series, or a list of them
        As `prices` was given. A Series labels each return by the time at which it ends.
    """
    window = checks.whole("window", window)
    results = []
    for name, series in _series.members("prices", prices):
        values = _series.checked(name, series)
        if values.size and values.min() <= 0:
            where = int(np.argmax(values <= 0))
            place = _labels.at(series, where)
            raise ValueError(f"{name} must be positive, got {values[where]} {place}")
        _check_order(name, series, _labels.times(series))
        _labels.heed(name, series)
        steps = np.diff(np.log(values))
        kept: Any = slice(None) if max_gap is None else _close(name, series, max_gap)
        steps = steps[kept]
        if window > 1:
            steps = steps[: steps.size // window * window].reshape(-1, window).sum(axis=1)
        results.append(_like(series, steps, slice(1, None), kept, slice(window - 1, None, window)))
    return results if _series.is_pool(prices) else results[0]


def normalize(returns: Data, *, window: int | None = 5000) -> Any:
    """Divide returns by their moving standard deviation, which removes drifts over decades.

    Parameters
    ----------
    returns : array_like, Series, or a list of them
        Signed returns. Their mean is not subtracted.
    window : int or None, default 5000
        Number of returns in the window, which is centred and is cut short at the ends: it starts
        ``window // 2`` before each return. None divides by the deviation of the whole series.

    Returns
    -------
    ndarray, Series, or a list of them
        As `returns` was given, in standard deviations.

    Raises
    ------
    ValueError
        If the returns do not vary within some window.
    """
    if window is not None:
        window = checks.whole("window", window, 3)
    results = []
    for name, series in _series.members("returns", returns):
        values = _series.checked(name, series)
        _labels.heed(name, series)
        deviation = _series.std(values)
        if values.size and (not deviation or values.min() == values.max()):
            raise ValueError(f"{name} does not vary, so it has no standard deviation to divide by")
        scaled = values / (deviation or 1.0)
        if window is not None and window < 2 * values.size:
            step = window * max(_series.BLOCK // window, 4)
            for start in range(0, values.size, step):
                piece = scaled[start : start + step]
                local = _moving_std(values, deviation, start, piece.size, window)
                if not local.all():
                    raise ValueError(
                        f"{name} does not vary within the window "
                        f"{_labels.at(series, start + int(local.argmin()))}: use a longer window"
                    )
                piece /= local
        results.append(_like(series, scaled))
    return results if _series.is_pool(returns) else results[0]


def _moving_std(values: Floats, unit: float, start: int, count: int, window: int) -> Floats:
    """The moving deviation of ``values / unit`` at `count` places, or 0 where rounding hides it."""
    origin = start - window // 2
    padded = np.zeros((count // window + 2) * window)
    inside = values[max(origin, 0) : origin + padded.size]
    padded[max(-origin, 0) :][: inside.size] = inside / unit
    firsts = np.arange(origin, origin + count)
    sizes = np.minimum(firsts + window, values.size) - np.maximum(firsts, 0)

    def average(terms: Floats) -> Floats:
        # A window is the end of one row and the start of the next. A difference of running sums
        # would let one huge value spoil every window after it.
        rows = terms.reshape(-1, window)
        sums = np.cumsum(rows[:-1, ::-1], axis=1)[:, ::-1]
        sums[:, 1:] += np.cumsum(rows[1:, :-1], axis=1)
        return sums.ravel()[:count] / sizes

    squares = average(np.square(padded))
    variance = squares - np.square(average(padded))
    return np.sqrt(np.where(variance > 1e-11 * squares, variance, 0.0))


def _like(series: Any, values: Floats, *selections: Any) -> Any:
    """A Series on what the selections leave of the index of `series`, if it has one."""
    if not hasattr(series, "iloc"):
        return values
    import pandas as pd

    index = series.index
    for selection in selections:
        index = index[selection]
    return pd.Series(values, index=index, name=series.name, copy=False)


def _check_order(name: str, series: Any, index: Any) -> None:
    if complaint := _labels.disorder(name, series, index):
        raise ValueError(complaint)


def _close(name: str, series: Any, max_gap: Any) -> NDArray[np.bool_]:
    """Which neighbours are no further apart than `max_gap`."""
    times = _labels.times(series)
    if times is not None:
        return np.asarray(times[1:] - times[:-1] <= _duration(max_gap))
    if not hasattr(series, "iloc") or series.index.dtype.kind not in "iuf":
        raise TypeError(f"max_gap needs {name} to be a Series indexed by times or numbers")
    _check_order(name, series, series.index)
    return np.diff(series.index) <= checks.real("max_gap", max_gap, positive=True)


def _duration(max_gap: Any) -> Any:
    import pandas as pd

    message = f"max_gap must be a positive duration such as '30min', got {checks.show(max_gap)}"
    if not isinstance(max_gap, str | datetime.timedelta | np.timedelta64):
        raise TypeError(message)
    try:
        duration = pd.Timedelta(max_gap)
    except (ValueError, OverflowError):
        raise ValueError(message) from None
    # pandas reads a bare number as nanoseconds.
    bare = isinstance(max_gap, str) and max_gap.strip(" +").replace(".", "").isdigit()
    if bare or not duration > pd.Timedelta(0):
        raise ValueError(message)
    return duration
