"""From the rows of a table to one value for each time, with an account of what was left out.

The rows are a DataFrame on their lines. It has the cells "when" and "written", then the "time" and
the "value" that those mean, and under their positions the cells of other columns.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._core.wording import counted
from ._cells import Mask, by_shape, has_digit, quote
from ._date_fields import is_date
from ._layout import Column
from ._numbers import is_gap, is_number
from ._timestamps import DAY, in_order, is_daily, not_a_time

_WORD = r"[^\W\d]{3}"


class Account:
    """What was done to the rows."""

    def __init__(self) -> None:
        self.attrs, self.notes = dict[str, Any](), list[str]()

    def note(self, text: str, *, warn: bool = True) -> None:
        """Add a clause to the description, and to the warning."""
        self.notes.append(text)
        if warn:
            self.attrs.setdefault("warnings", []).append(text)

    def __str__(self) -> str:
        text = "; ".join(self.notes)
        return text and f" {text[0].upper()}{text[1:]}."


def first_table(rows: pd.DataFrame, time: Column, value: Column, account: Account) -> pd.DataFrame:
    """The rows above a second table.

    A title and a header start one if the times after them are of another form, or are those
    above with other values. Otherwise they only join two downloads.
    """
    times, values = rows[time.position].to_numpy(), rows[value.position].to_numpy()
    lettered = np.flatnonzero(~np.char.isdigit(times.astype("U1")))
    words = [row for row in lettered if not is_date(times[row])]
    runs = np.split(words, np.flatnonzero(np.diff(words) > 1) + 1) if words else []
    seen, start = dict[str, str](), 0
    for run, following in zip(runs, [*(run[0] for run in runs[1:]), len(times)], strict=False):
        seen.update(zip(times[start : run[0]], values[start : run[0]], strict=True))
        start = run[-1] + 1
        below = dict(zip(times[start:following], values[start:following], strict=True))
        titled = sum(not times[row].startswith("#") for row in run) > 1
        if not (seen and below and (values[run[-1]] or titled)) or is_number(values[run[-1]]):
            continue
        last, first = times[run[0] - 1], times[start]
        coarser = first.isdigit() and (not last.isdigit() or len(last) - len(first) >= 2)
        clashes = sum(seen.get(time, value) != value for time, value in below.items())
        if coarser or (titled and 2 * clashes > min(len(seen), len(below))):
            title = f" ({times[run[0]][:80]!r})" * bool(times[run[0]])
            place = f"{rows.index.name} {rows.index[run[0]]}{title}"
            text = f"read the first table, and left a second table that starts on {place}"
            account.note(text, warn=not coarser)
            return rows.iloc[: run[0]]
    return rows


def skip_notes(rows: pd.DataFrame, timed: Mask, price: Column, account: Account) -> pd.DataFrame:
    """Pass over comments, repeated headers and footers, but never over a row of data."""
    last, notes, surprising, apart = np.flatnonzero(timed)[-1], rows[~timed], False, False
    for row, time, value in zip(np.flatnonzero(~timed), notes.when, notes.written, strict=True):
        if time.startswith("#") or (time and value and value in price.headings):
            continue
        datelike = bool(re.match(r"\d|\w+\W+\d+\W+\d\d", time[:40]))
        if row > last:
            # A summary stands apart from the table, or has words where the table has none.
            apart = apart or not value or rows.index[row] > rows.index[row - 1] + 1
            worded = re.search(_WORD, time) and not re.search(_WORD, rows.when.iloc[last])
            if has_digit(time) and is_number(value) and not (apart or worded):
                raise not_a_time(rows.when, row)
            surprising |= datelike or (not time and is_number(value))
        elif datelike or not (is_gap(value) or value in price.headings):
            raise not_a_time(rows.when, row)
        else:
            # A title among the rows may start the table of another instrument.
            surprising |= bool(time)
    if len(notes):
        first = quote(notes.when if notes.when.iloc[0] else notes.written, 0)
        skipped = counted(len(notes), rows.index.name)
        account.note(f"skipped {skipped} without a time (first {first})", warn=surprising)
    return rows[timed]


def present(rows: pd.DataFrame, noun: str, rivals: list[Column], account: Account) -> pd.DataFrame:
    """The rows that have a value, which the `rivals` were not chosen to give."""
    gaps = rows.written[missing := ~np.isfinite(rows.value)]
    account.attrs["n_missing"] = len(gaps)
    if len(gaps):
        # A negative number is missing only as the code for that.
        shapes = by_shape(gaps.to_numpy())
        odd = [at[0] for mark, at in shapes if not (is_gap(mark) or re.fullmatch("-[0.,]+", mark))]
        example = f" (such as {quote(gaps, odd[0])})" if odd else ""
        # Holidays take about one weekday in twenty-five.
        warn = bool(odd) or len(gaps) > max(5, len(rows) / 10)
        account.note(f"dropped {counted(len(gaps), f'missing {noun}')}{example}", warn=warn)
    for rival in rivals:
        if count := sum(bool(re.search("[1-9]", cell)) for cell in rows[rival.position][missing]):
            account.note(f"{rival} has a price in {count:,} of those rows: pass column= for it")
    return rows[~missing]


def drop(rows: pd.DataFrame, wrong: Mask, noun: str, account: Account) -> pd.DataFrame:
    """Leave out, aloud, values that have no logarithm."""
    if wrong.any():
        account.note(f"dropped {counted(wrong.sum(), noun)} (first {quote(rows.written, wrong)})")
    return rows[~wrong]


def oldest_first(rows: pd.DataFrame, account: Account) -> pd.DataFrame:
    """The rows in order of time."""
    steps = np.diff(rows.time, prepend=rows.time.iloc[0])
    newest_first = (steps < 0).sum() > (steps > 0).sum()
    if not in_order(steps.cumsum()):
        first = quote(rows.when, steps > 0 if newest_first else steps < 0)
        account.note(f"sorted rows out of order (first {first})")
    elif newest_first:
        account.note("reversed the rows, which were newest first", warn=False)
    # Reversing before the stable sort leaves rows of one time in the order that they happened.
    return rows.iloc[:: -1 if newest_first else 1].sort_values("time", kind="stable")


def once_each(rows: pd.DataFrame, keep: str | None, noun: str, account: Account) -> pd.DataFrame:
    """One row for each time, unless all are to be kept."""
    times, twice = rows.time, ""
    # A live quote after the day's bar has a time of day of its own.
    if is_daily(times.to_numpy()) and (times % DAY).value_counts().iloc[0] > len(times) / 2:
        hours_later = (times // DAY).duplicated() & (times.diff() < DAY * 22 / 24)
        times, twice = (~hours_later).cumsum(), ", where a day comes twice,"
    account.attrs["n_repeated"] = count = int((again := times.duplicated()).sum())
    if count:
        found = f"found {counted(count, 'repeated time')} (first {quote(rows.when, again)})"
        kept = "all" if keep == "keep" else f"the {keep or 'last'} {noun} of each"
        account.note(f"{found}{twice} and kept {kept}", warn=keep is None)
    return rows if keep == "keep" else rows[~times.duplicated(keep or "last")]
