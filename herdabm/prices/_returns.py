"""Telling returns from prices, and finding their unit."""

import numpy as np
import pandas as pd

from . import _names
from ._cells import Floats, quote
from ._layout import Column
from ._rows import Account
from ._timestamps import DAY

UNITS = ("fraction", "percent", "log", "log_percent")
# Kenneth French's marks of a missing return, and then CRSP's, which could be percentages.
_MISSING = (-99.99, -999, -9999, -99)
_MISSING_FRACTIONS = (-88, -77, -66, -55, -44)
# Of a year. Few assets are this volatile, and few vary by less than a hundredth of it.
_WILD = 1.5
NOT_PRICES = "the values in {} are returns, not prices: use read_returns unless they are in money"


def _restless(values: Floats) -> bool:
    """Whether sizes change from row to row by a good part of themselves, as no price does."""
    sizes = np.abs(values[values != 0])
    return len(sizes) > 1 and np.median(np.abs(np.diff(sizes))) > 0.25 * np.median(sizes)


def _are_gross(values: Floats) -> bool:
    """Whether they scatter around 1 without wandering, as the ratios of prices do."""
    if len(values) < 20 or abs(np.median(values) - 1) > 0.05:
        return False
    steps, spread = np.abs(np.diff(values)), np.abs(values - np.median(values))
    return bool(np.median(steps) > 1.1 * np.median(spread) > 0)


def are_returns(values: Floats, name: str) -> bool:
    """Whether a column holds returns, by its values and its name."""
    values = values[np.abs(values) < 1e100]
    if not len(values) or _names.is_one_of(name, _names.SIGNED_PRICES):
        return False
    if _names.return_rank(name) is not None:
        # An index of total return may be called that.
        return _restless(values) or bool(np.median(values) < 3)
    losses, sizes = np.mean(values < 0), np.abs(values[values != 0])
    if _names.price_rank(name) is not None:
        return bool(len(values) >= 8 and losses >= 0.1 and _restless(values))
    # A penny stock is as small and as restless, but comes back to the same few prices.
    varied = name and len(set(sizes[:200])) >= max(5, len(sizes[:200]) / 2)
    small = varied and np.median(sizes) < 0.1
    return bool((losses >= 0.1 or small) and _restless(values))


def lack_losses(values: Floats, name: str) -> bool:
    """Whether none of many values is negative, unless they are the steady returns of bills."""
    values = values[np.isfinite(values)]
    bills = _names.return_rank(name) is not None and not _restless(values)
    return len(values) >= 12 and bool(values.min() >= 0) and not bills


def check_prices(rows: pd.DataFrame, column: Column, account: Account) -> None:
    """Refuse returns that were asked for as prices."""
    values = rows.value.to_numpy()
    if (len(rows) and "%" in rows.written.iloc[0]) or are_returns(values, column.name):
        if lack_losses(values, column.name):
            raise ValueError(
                f"the values in {column} do not behave as prices, and none is negative: they may "
                "be variances, rates or sizes of moves; pass column= to read another"
            )
        raise ValueError(NOT_PRICES.format(column))
    if _names.price_rank(column.name) is None and _are_gross(values):
        account.note(f"took {column} for prices, though it stays around 1 as gross returns do")


def without_marks(values: Floats, unit: str | None) -> Floats:
    """NaN for the numbers that stand for a missing return."""
    small = "percent" not in str(unit) and np.sum(abs(values) < 1) > 4 * np.sum(abs(values) >= 1)
    return np.where(np.isin(values, _MISSING + _MISSING_FRACTIONS * bool(small)), np.nan, values)


def to_log(rows: pd.DataFrame, column: Column, unit: str | None, account: Account) -> Floats:
    """Log returns. A total loss becomes minus infinity."""
    values, cells = rows.value.to_numpy(), rows.written
    signs = np.array(["%" in cell for cell in cells.tolist()])
    if (signed := signs.any()) and (bare := ~signs & (values != 0)).any():
        mixed = f"{quote(cells, signs)} is a percentage and {quote(cells, bare)} may not be"
        raise ValueError(f"{mixed}: write the returns one way")
    if signed and unit in ("fraction", "log"):
        raise ValueError(f"{quote(cells, signs)} is a percentage, but unit={unit!r} was given")
    if values.min() > 0 and not signed:
        _check_not_levels(values, column, unit)
    if lack_losses(values, column.name):
        account.note(f"no value in {column} is negative, so these may not be returns")
    steps = np.diff(rows.time.unique())
    years = np.median(steps) / DAY / 365.25 if len(steps) else 1 / 252
    # The mean size, since one wild value must not decide the unit.
    size = float(np.minimum(np.abs(values), 10).mean()) * np.sqrt(np.pi / 2)
    wild = size > min(_WILD * np.sqrt(years), 0.4)
    logged, percent = _names.mentions(column.name, _names.LOG), _names.is_percent(column.name)
    if unit is None:
        if signed or (percent and wild):
            unit = "percent"
        elif wild or percent or (values.min() < -1 and not logged):
            raise ValueError(
                f"{quote(cells, np.abs(values).argmax())} in {column} may be a percentage: pass "
                f"unit='percent', 'log_percent', 'fraction' or 'log'.{account}"
            )
        else:
            unit = "log" if logged else "fraction"
    elif "percent" not in unit and wild:
        account.note(f"took unit={unit!r}, though they are as large as percentages")
    elif "percent" in unit and not signed and values.min() < 0 and size < 0.5 * np.sqrt(years):
        account.note(f"took unit={unit!r}, though they are as small as fractions")
    if unit == "fraction" and logged:
        account.note(f"took unit='fraction', though {column} speaks of logs")

    account.attrs["unit"], scaled = unit, values / 100 if "percent" in unit else values
    if unit == "percent" and logged:
        account.note(f"took {column} for 100 times the log return", warn=False)
    if "log" in unit or (unit == "percent" and logged):
        return scaled
    if scaled.min() < -1:
        loss = f"{quote(cells, scaled.argmin())} is a loss of more than everything"
        raise ValueError(f"{loss} with unit={unit!r}: correct it, or the unit")
    with np.errstate(divide="ignore"):
        return np.log1p(scaled)


def _check_not_levels(values: Floats, column: Column, unit: str | None) -> None:
    """Returns that are all gains are prices, gross returns, or those of a bank account."""
    called = _names.return_rank(column.name) is not None
    scale = 100 if "percent" in str(unit) else 1
    if scale == 1 and (_are_gross(values) or (called and abs(np.median(values) - 1) < 0.05)):
        raise ValueError(f"{column} stays around 1, as gross returns do: subtract 1 from them")
    steady, large = len(values) >= 8 and not _restless(values), np.median(values) > 0.05 * scale
    if _names.price_rank(column.name) is not None or (steady and (large or not (called or unit))):
        raise ValueError(f"no value in {column} is negative: if they are prices, use read_prices")
