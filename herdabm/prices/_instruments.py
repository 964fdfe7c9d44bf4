"""Files of several instruments: finding one of them, and seeing that the rest are not mixed in.

In a wide table a heading names the instrument, and in a long one a column of labels does. Such a
column is known by what it does: it tells apart rows of one time, or prices on different levels.
"""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd

from .._core.wording import counted
from . import _names
from ._cells import Floats, Mask, quote
from ._columns import is_instrument
from ._layout import Column, Table
from ._numbers import is_percentage
from ._rows import Account
from ._timestamps import DAY, in_order

_MAX_LABELS = 10
_SPREAD = "if the rest of the time is in other columns, give them all as time_column="


def _same(label: str) -> str:
    """A label without case, and a code without the zeros that programs add or drop."""
    number = re.fullmatch(r"0*(\d+?)(\.0)?", label[:40])
    return number[1] if number else unicodedata.normalize("NFKC", label).casefold()


def headed(table: Table, instrument: str) -> list[Column]:
    """The columns under a heading that is the instrument, or else has it among its words."""
    word = re.compile(rf"(?<![^\W_]){re.escape(instrument)}(?![^\W_])", re.IGNORECASE)
    names = [column.name for column in table.columns]
    for matches in (lambda cell: _same(cell) == _same(instrument)), word.search:
        for row in [names, *reversed(table.above)]:
            # A heading reaches as far as the next one.
            under, found = False, []
            for column, cell in zip(table.columns, [*row, *[""] * len(names)], strict=False):
                under = bool(matches(cell)) if cell or row is names else under
                found += [column] * under
            if found:
                return found
    return []


def label_columns(table: Table, used: list[Column]) -> list[Column]:
    """The columns that might say which instrument a row is of, the likeliest first."""
    found = [c for c in table.columns[:200] if c not in used and not _is_quantity(c)]
    found.sort(key=lambda column: (not is_instrument(column), column.kind != "text"))
    return found[:_MAX_LABELS]


def _is_quantity(column: Column) -> bool:
    name, cells = column.name, column.sample
    if is_instrument(column) or "id" in _names.words(name) or _names.is_time(name):
        return False
    if column.kind != "number":
        return column.kind == "empty" or any(map(is_percentage, cells[:5]))
    decimals = {cell for cell in cells if re.search(r"[.,](?!0$)", cell)}
    return 3 * len(decimals) > len(cells) or _names.is_known(name) or _names.is_not_price(name)


def _is_wordy(column: Column) -> bool:
    """Whether a column is one of labels at first sight, and not of numbers."""
    return column.kind != "number" or is_instrument(column)


def filled_down(rows: pd.DataFrame, labels: list[Column]) -> pd.DataFrame:
    """Carry each label through its block, if it is written only at the top."""
    rows = rows.copy(deep=False)
    for cells in (rows[column.position] for column in labels):
        written = cells.to_numpy() != ""
        if 2 * written.sum() < len(cells) and written[0] and cells[written].is_unique:
            rows[cells.name] = cells[written].reindex(cells.index, method="ffill")
    return rows


def select(rows: pd.DataFrame, labels: list[Column], instrument: str) -> Mask | None:
    """The rows of an instrument, if there are any. "A+B" asks for A in one column, B in another."""
    for column in labels:
        codes, distinct = pd.factorize(rows[column.position].to_numpy())
        alike = np.array([_same(text) == _same(instrument) for text in distinct], dtype=bool)
        # Letter case tells some tickers apart, such as BCpC and BCPC, but not a stray row.
        if (distinct == instrument).any():
            alike &= (distinct == instrument) | (np.bincount(codes) == 1)
        # Numbers that hardly repeat count the rows, or the shares traded.
        if alike.any() and (_is_wordy(column) or 2 * len(distinct) <= len(rows)):
            return alike[codes]
    first, _, rest = instrument.partition("+")
    chosen = select(rows, labels, first) if first and rest and rest.count("+") < 3 else None
    if chosen is None or (among := select(rows[chosen], labels, rest)) is None:
        return None
    chosen[chosen] = among
    return chosen


def not_found(table: Table, rows: pd.DataFrame, labels: list[Column], name: str) -> ValueError:
    """The error for an instrument that the file does not have."""
    places = [f"{c} has {_names.listing(rows[c.position].unique())}" for c in labels[:2]]
    if table.header and not any(map(_is_wordy, labels)):
        places.append(f"the columns are {_names.listing([c.label for c in table.columns])}")
    return ValueError("; ".join([f"instrument={name!r} is not in the file", *places]))


def _levels(rows: pd.DataFrame, are_prices: bool) -> tuple[Floats, Mask]:
    """Log prices or returns, and the steps from one to another at the same time."""
    levels = np.log(rows.value.to_numpy()) if are_prices else rows.value.to_numpy().clip(-1e9, 1e9)
    return levels, (np.diff(rows.time) == 0) & (np.diff(levels) != 0)


def check_labels(
    rows: pd.DataFrame, labels: list[Column], prices: bool, instrument: str | None, account: Account
) -> None:
    """Refuse rows, of `prices` or returns in order of time, that are of several instruments."""
    (levels, clashes), times, size = _levels(rows, prices), rows.time.to_numpy(), len(rows)
    many, timed = clashes.sum() > max(1, size / 4), (times % DAY).any()
    # Whether the file had its times strictly rising or strictly falling.
    strict = np.diff(times).all() and in_order(rows.index.to_numpy())
    usual, by_line = next(filter(is_instrument, labels), None), rows.index.argsort()
    mixing, joined = [], []
    for column in labels:
        codes, distinct = pd.factorize(texts := rows[column.position].to_numpy())
        names = [name for name in distinct if name]
        count, called, wordy = len(names), column is usual, _is_wordy(column)
        if count < 2 or (2 * count > size and not called):
            continue
        # The steps from one label to another, and those from a row to the next under its label.
        across = np.abs(np.diff(levels[texts != ""]))[np.diff(codes[texts != ""]) != 0]
        order = np.argsort(codes, kind="stable")
        moves = np.abs(np.diff(levels[order])) * (np.diff(codes[order]) == 0)
        n_left = ((np.diff(times[order]) == 0) & (moves > 0)).sum()
        within = np.median(moves[moves > 0]) if moves.any() else np.inf
        gap = np.quantile(across, 0.25) * prices

        tells = clashes.sum() >= 2 and n_left <= clashes.sum() / 10
        mingled = len(across) > max(count + 1, 3)
        stacked = np.count_nonzero(np.diff(codes[by_line])) < count
        apart = gap > max(3 * within, 0.005 * (not called))
        # The size or venue of a trade tells rows apart too, but does not come back at every time.
        complete = count * (size - clashes.sum()) <= 1.5 * size
        found = f"{_names.listing(names)} in {column}"
        advice = f"pass instrument={'+'.join(filter(None, [instrument, names[0]]))!r} or another"
        if (called and (not strict or (mingled and not prices))) or (
            # A number that follows the price has many values, each of them close to one level.
            apart and mingled and (wordy or tells or count**2 <= size)
        ):
            mixing.append((n_left, 0, f"the rows are of several instruments, {found}: {advice}"))
        elif tells and many and (complete or not prices or (wordy and not timed)):
            doubt = f"if those are instruments, {advice}; {_SPREAD}"
            mixing.append((n_left, 1, f"rows of one time differ by {found}: {doubt}"))
        elif called or (wordy and (gap > max(8 * within, 0.05) or (mingled and stacked))):
            joined.append(found)
    if mixing:
        raise ValueError(min(mixing, key=lambda case: case[:2])[2])
    if joined:
        account.note(
            f"joined {joined[0]}, which follow one another: if they are not one instrument, pass "
            "instrument="
        )


def check_repeats(
    rows: pd.DataFrame, labels: list[Column], prices: bool, repeated: str | None, account: Account
) -> None:
    """Refuse many repeated times unless `repeated` is given, which is advised for trades alone."""
    (levels, clashes), size = _levels(rows, prices), len(rows)
    if clashes.sum() <= max(1, size / 4):
        return
    # Dates alone are in doubt if they are months, or if some number may be the rest of the time.
    times = pd.DatetimeIndex(rows.time.to_numpy().astype("M8[us]"))
    numbered = any(not _is_wordy(c) and rows[c.position].nunique() > 1 for c in labels)
    coarse = times.is_normalized and (numbered or (times.day == 1).all())
    unlike = np.median(np.abs(np.diff(levels))[clashes]) > 0.01
    found = f"{counted(clashes.sum(), 'row')} of {size:,} repeat a time with another value"
    found += f" ({quote(rows.when, clashes.argmax() + 1)})"
    if not prices or (size >= 8 and (coarse or unlike)):
        found += f", and they do not look like trades: {_SPREAD}; if they are of several "
        found += "instruments, label or separate them"
        account.note(found)
    else:
        found += f": {_SPREAD}; if they are trades in one instrument, pass repeated='last', "
        found += "'first' or 'keep'"
    if repeated is None:
        raise ValueError(found)
