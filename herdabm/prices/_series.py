"""From the cells of a table to prices in order of time, with an account of what was left out."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._core.wording import counted
from . import _names
from ._cells import Cells, has_digit
from ._columns import is_gap
from ._layout import Column
from ._numbers import is_number
from ._times import in_order, not_a_time


@dataclass
class Account:
    """What was done to the rows. `surprises` are the notes that deserve a warning."""

    counts: dict[str, int] = field(default_factory=dict)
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


def usable(cells: Cells, prices: NDArray[np.float64], account: Account) -> NDArray[np.bool_]:
    """Which prices are there and above zero."""
    missing = ~np.isfinite(prices)
    nonpositive = ~missing & (prices <= 0)
    n_missing, n_nonpositive = int(missing.sum()), int(nonpositive.sum())
    account.counts |= {"n_missing": n_missing, "n_nonpositive": n_nonpositive}
    if n_missing:
        gaps = cells[missing]
        odd = next((rows[0] for shape, rows in gaps.by_shape() if not is_gap(shape)), None)
        example = "" if odd is None else f" (such as {gaps.quote(odd)})"
        # Holidays take about one weekday in twenty-five.
        many = n_missing > max(5, len(prices) / 10)
        account.note(
            f"dropped {counted(n_missing, 'missing price')}{example}",
            surprising=many or odd is not None,
        )
    if n_nonpositive:
        account.note(
            f"dropped {counted(n_nonpositive, 'zero or negative price')} "
            f"(first {cells.quote(nonpositive.argmax())})",
            surprising=True,
        )
    return ~(missing | nonpositive)


def check_one_instrument(labels: Cells, times: NDArray[np.int64], account: Account) -> None:
    """Refuse rows of several instruments, unless one follows another, as on a new name."""
    named = labels.text != ""
    distinct = list(dict.fromkeys(labels.text[named]))
    steps = np.diff(times[named])
    if len(distinct) < 2:
        return
    if not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError(
            f"the rows are of several instruments, {_names.listing(distinct)}: keep one in a file"
        )
    account.note(f"joined {_names.listing(distinct)}, which follow one another", surprising=True)


def arrange(
    cells: Cells,
    times: NDArray[np.int64],
    prices: NDArray[np.float64],
    repeated: str | None,
    account: Account,
) -> NDArray[np.intp]:
    """The rows to keep, oldest first."""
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

    again = np.diff(times[order]) == 0
    account.counts["n_repeated"] = n_repeated = int(again.sum())
    if not n_repeated:
        return order
    conflicts = again & (np.diff(prices[order]) != 0)
    if repeated is None and conflicts.sum() > max(1, len(order) / 4):
        raise ValueError(
            f"{counted(int(conflicts.sum()), 'row')} of {len(order):,} repeat a time with another "
            f"price (first {cells.quote(order[conflicts.argmax() + 1])}). If they are trades in "
            "one instrument, pass repeated='last', 'first' or 'keep'; if the time of day is in "
            "another column, pass time_column=(date, time)"
        )
    kept = "all" if repeated == "keep" else f"the {repeated or 'last'} price of each"
    account.note(
        f"found {counted(n_repeated, 'repeated time')} "
        f"(first {cells.quote(order[again.argmax() + 1])}) and kept {kept}",
        surprising=repeated is None,
    )
    if repeated == "keep":
        return order
    return order[np.r_[True, ~again] if repeated == "first" else np.r_[~again, True]]
