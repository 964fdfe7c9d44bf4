"""Files of several instruments: finding one of them, and seeing that the rest are not mixed in.

In a wide table a heading names the instrument, and in a long one a column of labels does. Such a
column is known by what it does: it tells apart rows of one time, or prices on different levels.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.wording import counted
from . import _names
from ._cells import Cells
from ._layout import Column, Table
from ._numbers import is_percentage
from ._series import Account

Labels = list[tuple[Column, NDArray[np.object_]]]

_MAX_LABELS = 10
_DAY = 86_400 * 10**6


def _same(label: str) -> str:
    """A label without case, and a code without the zeros that programs add or drop."""
    number = re.fullmatch(r"0*(\d+?)(\.0)?", label[:40])
    return number[1] if number else label.casefold()


def headed(table: Table, instrument: str) -> list[Column]:
    """The columns under a heading that is the instrument, or else has it among its words."""
    word = re.compile(rf"(?<![^\W_]){re.escape(instrument)}(?![^\W_])", re.IGNORECASE)
    names = [column.name for column in table.columns]
    wanted = _same(instrument)
    for matches in (lambda cell: _same(cell) == wanted), word.search:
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
    found = [
        column
        for column in table.columns[:200]
        if column not in used
        and (
            _names.is_instrument(column.name)
            or column.kind in ("text", "date")
            or (column.is_whole and not _is_amount(column.name))
        )
        and not any(map(is_percentage, column.sample[:5]))
    ]
    found.sort(key=lambda column: (not _names.is_instrument(column.name), column.kind != "text"))
    return found[:_MAX_LABELS]


def _is_amount(name: str) -> bool:
    if "id" in _names.words(name) or _names.is_time(name):
        return False
    return _names.is_known(name) or _names.is_not_price(name)


def _is_wordy(column: Column) -> bool:
    """Whether a column is one of labels at first sight, and not of quantities."""
    return column.kind != "number" or _names.is_instrument(column.name)


def filled_down(cells: Cells) -> NDArray[np.object_]:
    """The labels, each carried through its block if it is written only at the top."""
    written = cells.text != ""
    tops = cells.text[written]
    if not (
        len(tops) and written[0] and 2 * len(tops) < len(cells) and len(set(tops)) == len(tops)
    ):
        return cells.text
    return tops[written.cumsum() - 1]


def select(labels: Labels, instrument: str) -> NDArray[np.bool_] | None:
    """The rows of an instrument, if there are any. "A+B" asks for A in one column, B in another."""
    for column, texts in labels:
        codes, distinct = pd.factorize(texts)
        same = distinct == instrument
        if not same.any():
            same = np.array([_same(text) == _same(instrument) for text in distinct], dtype=bool)
        # Numbers that hardly repeat count the rows, or the shares traded.
        if same.any() and (_is_wordy(column) or 2 * len(distinct) <= len(texts)):
            return same[codes]
    first, _, rest = instrument.partition("+")
    if first and rest and rest.count("+") < 3 and (rows := select(labels, first)) is not None:
        among = select([(column, texts[rows]) for column, texts in labels], rest)
        if among is not None:
            rows[rows] = among
            return rows
    return None


def not_found(table: Table, labels: Labels, instrument: str) -> ValueError:
    """The error for an instrument that the file does not have."""
    places = [f"{column} has {_names.listing(pd.unique(texts))}" for column, texts in labels[:2]]
    if not places and table.header:
        places = [f"the columns are {_names.listing([c.label for c in table.columns])}"]
    return ValueError("; ".join([f"instrument={instrument!r} is not in the file", *places]))


@dataclass(frozen=True)
class _Effect:
    """What a column of labels does to rows that are in order of time."""

    column: Column
    names: list[str]
    # How often the label changes, and how many rows repeat a time under one label.
    n_changes: int
    n_repeats: int
    # The lower quartile of the moves where the label changes, and the usual move under one label.
    across: float
    within: float


def _effect(
    column: Column,
    texts: NDArray[np.object_],
    times: NDArray[np.int64],
    levels: NDArray[np.float64],
) -> _Effect | None:
    codes, distinct = pd.factorize(texts)
    names = [name for name in distinct if name]
    if len(names) < 2:
        return None
    written = texts != ""
    changes = np.diff(codes[written]) != 0
    order = np.argsort(codes, kind="stable")
    same = np.diff(codes[order]) == 0
    moves = np.abs(np.diff(levels[order]))
    return _Effect(
        column,
        names,
        n_changes=int(changes.sum()),
        n_repeats=int((same & (np.diff(times[order]) == 0) & (moves > 0)).sum()),
        across=float(np.quantile(np.abs(np.diff(levels[written]))[changes], 0.25)),
        within=float(np.median(moves[same & (moves > 0)])) if (moves[same] > 0).any() else np.inf,
    )


@dataclass(frozen=True)
class Rows:
    """Rows in order of time. `levels` are log prices, or else returns."""

    times: NDArray[np.int64]
    levels: NDArray[np.float64]
    are_prices: bool
    # Whether the file had its times strictly rising or strictly falling.
    strict: bool

    @property
    def clashes(self) -> NDArray[np.bool_]:
        """Which rows, after the first, have the time of the one before and another value."""
        return (np.diff(self.times) == 0) & (np.diff(self.levels) != 0)


def check_one(
    rows: Rows, labels: Labels, cells: Cells, options: Mapping[str, object], account: Account
) -> None:
    """Refuse rows of several instruments, and repeated times that `repeated` has not settled."""
    size, n_clashes = len(rows.times), int(rows.clashes.sum())
    many = n_clashes > max(1, size / 4)
    timed = bool((rows.times % _DAY).any())
    usual = next((column for column, _ in labels if _names.is_instrument(column.name)), None)
    effects = [_effect(column, texts, rows.times, rows.levels) for column, texts in labels]
    mixing, telling, joined = [], [], []
    for effect in sorted(filter(None, effects), key=lambda effect: effect.n_repeats):
        count, called = len(effect.names), effect.column is usual
        if 2 * count > size and not called:
            continue
        wordy = _is_wordy(effect.column)
        tells = n_clashes >= 2 and effect.n_repeats <= n_clashes / 10
        mingled = effect.n_changes > max(count + 1, 3)
        apart = rows.are_prices and effect.across > max(3 * effect.within, 0.005 * (not called))
        if (
            (called and (not rows.strict or (mingled and not rows.are_prices)))
            # A number that follows the price has many values, each of them close to one level.
            or (apart and mingled and (wordy or tells or count**2 <= size))
            or (tells and many and wordy and not (timed and rows.are_prices))
        ):
            mixing.append(effect)
        elif tells and many:
            telling.append(effect)
        elif called or (apart and wordy and effect.across > max(8 * effect.within, 0.05)):
            joined.append(effect)

    within = f"{options['instrument']}+" if options["instrument"] else ""
    if mixing:
        ways = [f"{_names.listing(e.names)} in {e.column}" for e in mixing[:2]]
        raise ValueError(
            f"the rows are of several instruments, {', or '.join(ways)}: pass "
            f"instrument={within + mixing[0].names[0]!r} or another"
        )
    for effect in joined[:1]:
        account.note(
            f"joined {_names.listing(effect.names)} in {effect.column}, which follow one another: "
            "if they are not one instrument, pass instrument=",
            surprising=True,
        )
    if not many:
        return

    # Keeping one row of each time is safe for trades alone, so it is advised only for those.
    example = cells.quote(rows.clashes.argmax() + 1)
    found = f"{counted(n_clashes, 'row')} of {size:,} repeat a time with another value ({example})"
    spread = "if the rest of the time is in other columns, give them all as time_column="
    apart = np.median(np.abs(np.diff(rows.levels))[rows.clashes]) > 0.01
    coarse = not timed and (
        any(effect.column.kind == "number" for effect in filter(None, effects))
        or bool((pd.DatetimeIndex(rows.times.astype("datetime64[us]")).day == 1).all())
    )
    if telling:
        effect = telling[0]
        doubt = (
            f"{effect.column} tells them apart, with {_names.listing(effect.names)}: if those are "
            f"instruments, pass instrument={within + effect.names[0]!r} or another; {spread}"
        )
    elif not rows.are_prices or (size >= 8 and (apart or coarse)):
        doubt = (
            f"they do not look like trades: {spread}; if they are of several instruments, label or "
            "separate them"
        )
    elif options["repeated"] is None:
        raise ValueError(
            f"{found}: {spread}; if they are trades in one instrument, pass repeated='last', "
            "'first' or 'keep'"
        )
    else:
        return
    if options["repeated"] is None or (telling and not rows.are_prices):
        raise ValueError(f"{found}, and {doubt}")
    account.note(f"{found}, and {doubt}", surprising=True)
