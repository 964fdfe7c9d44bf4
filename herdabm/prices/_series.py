"""From the cells of a table to values in order of time, with an account of what was left out."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._core.wording import counted
from ._cells import Cells, has_digit
from ._layout import Column
from ._numbers import is_gap, is_number
from ._times import in_order, not_a_time


@dataclass
class Account:
    """What was done to the rows. `surprises` are the notes that deserve a warning."""

    attrs: dict[str, object] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    surprises: list[str] = field(default_factory=list)

    def note(self, text: str, *, surprising: bool) -> None:
        """Add a clause to the description."""
        self.notes.append(text)
        if surprising:
            self.surprises.append(text)


def skip_notes(
    times: Cells, prices: Cells, timed: NDArray[np.bool_], price: Column, account: Account
) -> None:
    """Pass over comments, repeated headers and footers, but never over a row of data."""
    rows = np.flatnonzero(~timed)
    last = np.flatnonzero(timed)[-1]
    surprising = False
    for row in rows:
        time, value = times.text[row], prices.text[row]
        if time.startswith("#") or (time and value and value in price.headings):
            continue
        datelike = bool(re.match(r"\d|\w+\W+\d+\W+\d\d", time[:40]))
        if row > last:
            if has_digit(time) and is_number(value):
                raise not_a_time(times, row)
            surprising |= datelike or (not time and is_number(value))
        elif datelike or not (is_gap(value) or value in price.headings):
            raise not_a_time(times, row)
        else:
            # A title among the rows may start the table of another instrument.
            surprising |= bool(time)
    if len(rows):
        first = (times if times.text[rows[0]] else prices).quote(rows[0])
        account.note(
            f"skipped {counted(len(rows), times.unit)} without a time (first {first})",
            surprising=surprising,
        )


def present(
    cells: Cells, values: NDArray[np.float64], noun: str, account: Account
) -> NDArray[np.bool_]:
    """Which values are there."""
    missing = ~np.isfinite(values)
    account.attrs["n_missing"] = n_missing = int(missing.sum())
    if n_missing:
        gaps = cells[missing]
        marks = (rows[0] for shape, rows in gaps.by_shape() if not is_gap(shape))
        # A negative number is missing only as the code for that.
        odd = next((row for row in marks if not re.fullmatch(r"-[\d.,]+", gaps.text[row])), None)
        example = "" if odd is None else f" (such as {gaps.quote(odd)})"
        # Holidays take about one weekday in twenty-five.
        many = n_missing > max(5, len(values) / 10)
        account.note(
            f"dropped {counted(n_missing, f'missing {noun}')}{example}",
            surprising=many or odd is not None,
        )
    return ~missing


def drop(cells: Cells, wrong: NDArray[np.bool_], noun: str, account: Account) -> int:
    """Report values that have no logarithm, and return how many there are."""
    if count := int(wrong.sum()):
        account.note(
            f"dropped {counted(count, noun)} (first {cells.quote(wrong.argmax())})", surprising=True
        )
    return count


def oldest_first(cells: Cells, times: NDArray[np.int64], account: Account) -> NDArray[np.intp]:
    """The rows in order of time."""
    order = np.arange(len(times))
    steps = np.diff(times)
    # Reversing before the stable sort leaves rows of one time in the order that they happened.
    newest_first = (steps < 0).sum() > (steps > 0).sum()
    if newest_first:
        order = order[::-1]
    if not in_order(times):
        row = (steps > 0 if newest_first else steps < 0).argmax() + 1
        account.note(f"sorted rows out of order (first {cells.quote(row)})", surprising=True)
        order = order[np.argsort(times[order], kind="stable")]
    elif newest_first:
        account.note("reversed the rows, which were newest first", surprising=False)
    return order


def once_each(
    cells: Cells, times: NDArray[np.int64], repeated: str | None, noun: str, account: Account
) -> NDArray[np.bool_]:
    """Which of the rows, in order of time, to keep."""
    again = np.diff(times) == 0
    account.attrs["n_repeated"] = n_repeated = int(again.sum())
    if n_repeated:
        kept = "all" if repeated == "keep" else f"the {repeated or 'last'} {noun} of each"
        account.note(
            f"found {counted(n_repeated, 'repeated time')} "
            f"(first {cells.quote(again.argmax() + 1)}) and kept {kept}",
            surprising=repeated is None,
        )
    again &= repeated != "keep"
    return np.r_[True, ~again] if repeated == "first" else np.r_[~again, True]
