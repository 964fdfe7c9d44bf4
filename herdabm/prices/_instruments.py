"""Files of several instruments: finding one of them, and seeing that the rest are not mixed in.

In a wide table a heading names the instrument, and in a long one a column of labels does. Such a
column is known by what it does: it tells apart rows of one time, or prices on different levels.
"""

import re
import unicodedata

import numpy as np
import pandas as pd

from .._core.wording import counted, listed
from . import _names
from ._cells import Mask, Options, quote
from ._layout import Column, Table, read_columns
from ._numbers import is_percentage
from ._rows import Account
from ._timestamps import DAY, in_order

_MAX_LABELS = 10
# How a heading may match, from the best way to the worst. The last two are guesses.
_EXACT, _ALIKE, _WITH_FIELD, _PART, _KIND_OF_PRICE, _NO_MATCH = range(6)
_DOUBTS = {_PART: ", of which it is only a part", _KIND_OF_PRICE: ", which is a kind of price"}
_SPREAD = "if the rest of the time is in other columns, give them all as time_column="
_Found = tuple[Mask, list[Column]]


def _same(label: str) -> str:
    """A label without case, and a code without the zeros that programs add or drop."""
    number = re.fullmatch(r"0*(\d+?)(\.0)?", label[:40])
    return number[1] if number else unicodedata.normalize("NFKC", label).casefold()


def _match(heading: str, instrument: str) -> int:
    if _same(heading) == _same(instrument):
        return _EXACT if heading == instrument else _ALIKE
    rest, found = re.subn(rf"(?i)(?<![^\W_]){re.escape(instrument)}(?![^\W_])", " ", heading)
    # As in "IBM.Close", and Bloomberg's "IBM US Equity".
    spare = _names.is_field(rest) or re.fullmatch(r" +(\w\w Equity|Index|Curncy|Comdty)", rest)
    return _NO_MATCH if not found else _WITH_FIELD if spare else _PART


def headed(table: Table, instrument: str, account: Account) -> list[Column]:
    """The columns under the heading that best matches the instrument, unless it labels rows."""
    names, best, heading, block = [c.name for c in table.columns], _NO_MATCH, "", table.columns[:0]
    for row in [names, *reversed(table.above)]:
        matches = [_match(cell, instrument) for cell in row[: len(names)]]
        least = min(matches, default=_NO_MATCH)
        n_fields = sum(map(_names.is_field, {*row})) if _names.is_field(instrument) else 0
        rank = max(least, _KIND_OF_PRICE) if n_fields >= max(2, len({*row}) / 5) else least
        if rank < best:
            best, heading, block, under = rank, row[matches.index(least)], [], False
            for n, column in enumerate(table.columns):
                # A heading reaches as far as the next one.
                under = matches[n] == least if any(row[n : n + 1]) or row is names else under
                block += [column] * under
    block = block if any(column.kind not in ("date", "clock") for column in block) else []
    labels = [column for column in label_columns(table, []) if column not in block]
    if not block and any(column.kind != "date" for column in labels):
        return []
    # The rows go first, since OPEN and LOW are tickers as well as headings.
    rows = read_columns(table, labels, [])[0] if labels else pd.DataFrame()
    if _labelled(rows, labels, instrument):
        return []
    if not block:
        raise _not_found(table, rows, [], instrument)
    doubt = _DOUBTS.get(best, "")
    account.note(f"took {instrument!r} for the heading {heading!r}{doubt}", warn=bool(doubt))
    return block


def label_columns(table: Table, used: list[Column]) -> list[Column]:
    """The columns that might say which instrument a row is of, the likeliest first."""
    found = [c for c in table.columns[:200] if c not in used and not _is_quantity(c)]
    found.sort(key=lambda column: (not column.is_instrument, column.kind != "text"))
    return found[:_MAX_LABELS]


def _is_quantity(column: Column) -> bool:
    name, cells = column.name, column.sample
    if column.is_instrument or "id" in _names.words(name) or _names.is_time(name):
        return False
    if column.kind != "number":
        return column.kind == "empty" or any(map(is_percentage, cells[:5]))
    decimals = {cell for cell in cells if re.search(r"[.,](?!0$)", cell)}
    return 3 * len(decimals) > len(cells) or _names.is_known(name) or _names.is_not_price(name)


def _is_wordy(column: Column) -> bool:
    """Whether a column is one of labels at first sight, and not of numbers."""
    return column.kind != "number" or column.is_instrument


def filled_down(rows: pd.DataFrame, labels: list[Column]) -> pd.DataFrame:
    """Carry each label through its block, if it is written only at the top."""
    rows = rows.copy(deep=False)
    for cells in (rows[column.position] for column in labels):
        written = cells.to_numpy() != ""
        if 2 * written.sum() < len(cells) and written[0] and cells[written].is_unique:
            rows[cells.name] = cells[written].reindex(cells.index, method="ffill")
    return rows


def _labelled(rows: pd.DataFrame, labels: list[Column], instrument: str) -> _Found | None:
    """The rows of an instrument, and where it stands. "A+B" is A in one column, B in another."""
    for column in labels:
        codes, distinct = pd.factorize(rows[column.position].to_numpy())
        alike = np.array([_same(text) == _same(instrument) for text in distinct], dtype=bool)
        # Letter case tells some tickers apart, such as BCpC and BCPC, but not a stray row.
        if (distinct == instrument).any():
            alike &= (distinct == instrument) | (np.bincount(codes) == 1)
        # Numbers that hardly repeat count the rows, or the shares traded.
        if alike.any() and (_is_wordy(column) or 2 * len(distinct) <= len(rows)):
            return alike[codes], [column]
    first, _, rest = instrument.partition("+")
    outer = _labelled(rows, labels, first) if first and rest and rest.count("+") < 3 else None
    if not (outer and (inner := _labelled(rows[outer[0]], labels, rest))):
        return None
    outer[0][outer[0]] = inner[0]
    return outer[0], outer[1] + inner[1]


def select(
    table: Table, rows: pd.DataFrame, labels: list[Column], instrument: str, account: Account
) -> pd.DataFrame:
    """The rows of an instrument, with a warning if its column or the rows left out are in doubt."""
    if not (found := _labelled(rows, labels, instrument)):
        raise _not_found(table, rows, labels, instrument)
    chosen, columns = found
    codes, label = _names.identifiers(labels), rows[columns[0].position]
    unlikely = bool(codes or (chosen.all() and _names.mentions(columns[0].name, _names.ATTRIBUTE)))
    doubt = ", which may not name instruments" * (unlikely and not {*codes} & {*columns})
    places = listed(list(map(str, columns)))
    account.note(f"took the rows with {instrument!r} in {places}{doubt}", warn=bool(doubt))
    # Rows with no label, or with another spelling of it, unless a code shows another firm.
    spellings = [text for text in label.unique() if _same(text) in ("", _same(instrument))]
    near = label.isin(spellings) & (rows.written != "")
    for code in [rows[column.position] for column in codes if column not in columns][:1]:
        near &= code.isin(["", *code[chosen].unique()])
    if count := (near := near.to_numpy() & ~chosen).sum():
        left = f"left out {counted(count, 'row')} that may be of {instrument!r} too"
        account.note(f"{left} (first {quote(label, near)}): if so, label them alike")
    return rows[chosen]


def _not_found(table: Table, rows: pd.DataFrame, labels: list[Column], name: str) -> ValueError:
    """The error for an instrument that the file does not have."""
    places = [f"{c} has {_names.listing(rows[c.position].unique())}" for c in labels[:2]]
    if table.header and not any(map(_is_wordy, labels)):
        places.append(f"the columns are {_names.listing([c.label for c in table.columns])}")
    return ValueError("; ".join([f"instrument={name!r} is not in the file", *places]))


def check(rows: pd.DataFrame, labels: list[Column], options: Options, account: Account) -> None:
    """Refuse rows, in order of time, that are of several instruments or repeat many times."""
    prices, size = options.noun == "price", len(rows)
    levels = np.log(rows.value) if prices else rows.value.clip(-1e9, 1e9)
    # A row clashes if it has the time of the one before, and another value.
    clashes = rows.time.duplicated() & (levels.diff() != 0)
    _by_label(rows.assign(level=levels, clash=clashes), labels, options, account)
    if clashes.sum() <= max(1, size / 4):
        return
    # Dates alone are in doubt if they are months, or if some number may be the rest of the time.
    times = pd.DatetimeIndex(rows.time.to_numpy().astype("M8[us]"))
    numbered = any(not _is_wordy(c) and rows[c.position].nunique() > 1 for c in labels)
    coarse = times.is_normalized and (numbered or (times.day == 1).all())
    unlike = levels.diff().abs()[clashes].median() > 0.01
    found = f"{counted(clashes.sum(), 'row')} of {size:,} repeat a time with another value"
    found += f" ({quote(rows.when, clashes)})"
    if not prices or (size >= 8 and (coarse or unlike)):
        found += f", and they do not look like trades: {_SPREAD}; if they are of several "
        found += "instruments, label or separate them"
        account.note(found)
    else:
        found += f": {_SPREAD}; if they are trades in one instrument, pass repeated='last', "
        found += "'first' or 'keep'"
    if options.repeated is None:
        raise ValueError(found)


def _by_label(rows: pd.DataFrame, labels: list[Column], options: Options, account: Account) -> None:
    levels, clashes, times = rows.level.to_numpy(), rows.clash.to_numpy(), rows.time.to_numpy()
    prices, size = options.noun == "price", len(rows)
    many, timed = clashes.sum() > max(1, size / 4), (times % DAY).any()
    # Whether the file had its times strictly rising or strictly falling.
    strict = np.diff(times).all() and in_order(rows.index.to_numpy())
    usual, by_line = next((c for c in labels if c.is_instrument), None), rows.index.argsort()
    # A ticker may pass from one firm to another, and the most lasting code shows it.
    lasting, mixing, joined = _names.identifiers(labels)[:1], [], []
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
        distant = gap > max(8 * within, 0.05) or (mingled and stacked)
        found = f"{_names.listing(names)} in {column}"
        advice = (
            f"pass instrument={'+'.join(filter(None, [options.instrument, names[0]]))!r} or another"
        )
        if (called and (not strict or (mingled and not prices))) or (
            # A number that follows the price has many values, each of them close to one level.
            apart and mingled and (wordy or tells or count**2 <= size)
        ):
            mixing.append((n_left, 0, f"the rows are of several instruments, {found}: {advice}"))
        elif tells and many and (complete or not prices or (wordy and not timed)):
            doubt = f"if those are instruments, {advice}; {_SPREAD}"
            mixing.append((n_left, 1, f"rows of one time differ by {found}: {doubt}"))
        elif called or (column in lasting and not mingled) or (wordy and distant):
            joined.append(f"{found}, one after another: if they are not one instrument, {advice}")
    if mixing:
        raise ValueError(min(mixing, key=lambda case: case[:2])[2])
    if joined:
        account.note(f"joined {joined[0]}")
