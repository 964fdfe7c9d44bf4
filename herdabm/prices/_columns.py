"""Which column holds the prices or the returns, and what the others say about it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from . import _names, _returns
from ._cells import Floats
from ._layout import Column, Table
from ._numbers import is_gap, is_number, is_percentage, marks_shown, read_numbers

Key = str | int
_NAME_ONE = "column= with a name or a position, or instrument= with a heading"


def listing(columns: Sequence[Column]) -> str:
    """Positions and names, or for a column without a name its first value."""
    given = [column.name for column in columns]
    distinct = len(set(given)) == len(given)
    labels = [(c.name if distinct else c.label) or c.sample[0] for c in columns]
    return _names.listing(labels, [column.position for column in columns])


def named(table: Table, option: str, key: Key) -> list[Column]:
    """The columns that a caller's name or position may mean."""
    columns = table.columns
    if isinstance(key, int):
        # A number beyond the last position may be a name, as a PERMNO is.
        found = columns[key : key + 1] or [c for c in columns if c.name == str(key)]
    else:
        loose = _names.key(key) or None
        found = (
            [c for c in columns if c.name == key]
            or [c for c in columns if _names.key(c.name) == loose]
            or [c for c in columns if loose in [*map(_names.key, [c.label, *c.headings])]]
        )
    if not found:
        raise ValueError(f"{option}={key!r} is not among the columns: {listing(columns)}")
    return found


def only(found: Sequence[Column], what: str, option: str = _NAME_ONE) -> Column:
    """The one column found, or an error that lists them."""
    if len(found) > 1:
        raise ValueError(f"several columns could be the {what}: {listing(found)}; pass {option}")
    return found[0]


def offered(
    table: Table, key: Key | None, among: list[Column], times: list[Column]
) -> list[Column]:
    """Those of `among` that the caller named, or all of them, without the times."""
    if key is None:
        return [column for column in among if column not in times]
    if not (found := [column for column in named(table, "column", key) if column not in times]):
        raise ValueError(f"column={key!r} holds the times; positions are counted from 0")
    if not (found := list(filter(set(among).__contains__, found))):
        raise ValueError(f"column={key!r} is not that instrument's, which has {listing(among)}")
    return found


def price_column(table: Table, found: list[Column], times: list[Column], *, chosen: bool) -> Column:
    """The adjusted close, the close, or the only price. `chosen` columns are the caller's."""
    ranks = [_names.price_rank(column.name) for column in found]
    if known := [rank for rank in ranks if rank is not None]:
        best = min(known)
        # A bare "Price" twice is the last word of longer names, and marks out no column.
        if known.count(best) == 1 or best < _names.ANY_PRICE:
            found = [column for column, rank in zip(found, ranks, strict=True) if rank == best]
    elif not chosen:
        found = _unnamed_prices(table, found, times)
    return only(found, "price")


def return_column(table: Table, found: list[Column], *, chosen: bool) -> Column:
    """The column called the return, or else the only one that is named or behaves like one."""
    plain = [column for column in found if _names.return_rank(column.name) == 0]
    if chosen or len(found) == 1:
        return only(plain or found, "return")
    # Beside prices, a column of both signs may be their change in dollars.
    priced = any(_names.price_rank(column.name) is not None for column in found)
    numbers = list(filter(_may_hold_numbers, found))
    unnamed = [c for c in numbers if not (priced or _names.is_not_price(c.name))]
    behaved = {c for c in unnamed if c.kind != "number" or _holds_returns(c)}
    likely = plain or [c for c in numbers if c in behaved or _names.return_rank(c.name) is not None]
    if not likely:
        raise ValueError(
            f"no column looks like returns: {listing(table.columns)}; pass column=, or if these "
            "are prices, use read_prices"
        )
    return only(likely, "return")


def witness(columns: list[Column], price: Column) -> Column | None:
    """The column of returns that stands beside the prices, if there is one."""
    found = [c for c in columns if c is not price and _names.return_rank(c.name) is not None]
    return min(found, key=lambda column: _names.return_rank(column.name) or 0, default=None)


def _sampled(column: Column) -> Floats:
    """The first numbers of a column, or NaN if they cannot be read."""
    try:
        return read_numbers(pd.Series(column.sample, dtype=object), likely=".")[0]
    except ValueError:
        return np.full(len(column.sample), np.nan)


def _holds_returns(column: Column) -> bool:
    values, signed = _sampled(column), any(map(is_percentage, column.sample))
    likely = signed or _returns.are_returns(values, column.name)
    return likely and not _returns.lack_losses(values, column.name)


def _unnamed_prices(table: Table, columns: list[Column], times: list[Column]) -> list[Column]:
    last_time = max(column.position for column in times)
    numbers = [column for column in columns if _may_hold_numbers(column)]
    # An unnamed column before the times may number the rows.
    before = [c for c in numbers if not c.name and c.position < last_time and c.is_whole]
    counters = [c for c in before if (np.diff(_sampled(c)) == 1).all()]
    found = [c for c in numbers if not (_names.is_not_price(c.name) or c.is_main_time)]
    found = [c for c in found if not (c in counters or any(map(is_percentage, c.sample)))]
    # Without a header, or under the initials o, h, l and c, their behaviour shows the bars.
    initials = [c for letter in "ohlc" for c in found if c.name.lower() == letter]
    if len(bars := initials if table.header else found[:4]) == 4 and _are_bars(bars):
        return [bars[3]]
    # Whole numbers may number the instruments, by their name or by standing before the times.
    codes = {c for c in found if c.is_whole and (c.is_instrument or c.position < last_time)}
    found = [column for column in found if column not in codes] or found
    # Beside returns, whole numbers that hardly change are such a code too, or a count of shares.
    steady = all(c.is_whole and 3 * len(set(c.sample)) <= len(c.sample) for c in found[:1])
    doubtful = len(found) != 1 or steady or found[0] in codes
    if doubtful and (returns := list(filter(_holds_returns, numbers[:100]))):
        others = [column for column in found if column not in returns]
        advice = f"; for prices among {listing(others)}, pass column=" if others else ""
        raise ValueError(_returns.NOT_PRICES.format(listing(returns)) + advice)
    if not found:
        raise ValueError(f"no column looks like a price: {listing(table.columns)}; pass column=")
    if all(_names.key(column.name) in ("open", "high", "low") for column in found):
        raise ValueError(f"there is no close, only {listing(found)}: pass column= to read one")
    return found


def _may_hold_numbers(column: Column) -> bool:
    """A series that starts late has only gaps in the first rows, but is a rival all the same."""
    return column.kind == "number" or (bool(column.name) and all(map(is_gap, column.sample)))


def _are_bars(columns: list[Column]) -> bool:
    """Whether four columns behave as open, high, low and close."""
    opens, highs, lows, closes = bars = np.array([_sampled(column) for column in columns])
    outside = (np.maximum(opens, closes) > highs) | (np.minimum(opens, closes) < lows)
    return bool(outside.mean() < 0.05 and not np.isnan(bars).all(axis=1).any())


def likely_decimal(table: Table, price: Column, times: list[Column]) -> str | None:
    """The decimal mark that the rest of the file suggests for prices like 1.234, if any."""
    rest = [c for c in table.columns if c not in (price, *times) and not _names.is_time(c.name)]
    others = [cell for column in rest if column.kind != "date" for cell in column.sample]
    if marks := marks_shown(others):
        return marks.pop() if len(marks) == 1 else None
    grid, prices = table.grid, filter(is_number, price.sample)
    # Points may group thousands beside 998, or beside dates written as in Germany.
    grouped = any("," in cell or re.fullmatch(r"\d{3}", cell) for cell in prices)
    if grouped or grid.separator in ("", ";") or re.match(r"\d\d?\.\d\d?\.", times[0].sample[0]):
        return None
    # Programs that write bare numbers between commas, or volumes like 12345, group nothing.
    first = grid.content[table.first_line - 1]
    bare = grid.separator == "," and not re.search(r'"[^",]*\d\.\d', first)
    return "." if bare or any(re.fullmatch(r"\d{4,}", cell) for cell in others) else None
