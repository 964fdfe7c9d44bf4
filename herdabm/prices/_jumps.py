"""Moves that look like a split, a slipped unit or a bad price, and not like the market.

The largest real falls of large stocks in a day, those of 1987 among them, are about 30%, and do not
come back at once. A move is suspect only if it is far larger than its neighbours and also has the
form of a mistake.
"""

import math

import numpy as np
import pandas as pd

from .._core.wording import counted
from . import _names
from ._cells import Floats, Ints
from ._layout import Column
from ._numbers import read_numbers
from ._rows import Account
from ._timestamps import moment

_NEIGHBOURS = 15  # on each side
_SHOWN = 5
_ADVICE = "correct the file, or use adjusted prices"
_SPLITS = {1.5: "3-for-2", 2.5: "5-for-2"} | {n: f"{n}-for-1" for n in (*range(2, 10), 15, 20)}


def _moves(step: float) -> str:
    verb, size = "rises" if step > 0 else "falls", min(abs(step), 700)
    if size > math.log(9):
        return f"{verb} by a factor of {float(f'{math.exp(size):.3g}'):g}"
    return f"{verb} {abs(math.expm1(step)):.{int(size < 0.1)}%}"


def _form(step: float, deviation: float) -> str | None:
    """What mistake a lasting move resembles, given the usual size of moves around it."""
    size, slack = abs(step), max(3 * deviation, 0.02)
    if size < 6 * deviation or size < 0.37:
        return None
    tens = size / math.log(10)
    if tens > 0.5 and abs(tens - round(tens)) * math.log(10) < slack:
        return "a slipped unit" + (" or a split" if round(tens) == 1 else "")
    ratio = min(_SPLITS, key=lambda ratio: abs(math.log(ratio) - size))
    # Bids for a company often add half to its price, and a bad month may take a third.
    if abs(math.log(ratio) - size) < slack and (ratio > 1.5 or step < -10 * deviation):
        return f"a {_SPLITS[ratio]} split" if step < 0 else "a reverse split"
    return "a split or a bad price" if size > math.log(2.5) else None


def _suspects(steps: Floats, times: Ints) -> dict[int, str]:
    """Each suspect step, and what it does."""
    moved = np.flatnonzero(steps)
    if len(moved) < 5:
        return {}
    sizes = np.abs(steps[moved])
    overall = np.median(sizes) / 0.6745  # a deviation, from the median of a normal size
    # Where doubling is usual it says nothing, and a few wild rows do not show what is usual.
    if overall > min(0.5, len(moved) / 60):
        return {}
    gaps = np.diff(times, prepend=times[0])
    spacing = np.median(gaps[gaps > 0]) if gaps.any() else 1
    large = np.flatnonzero(sizes > min(max(0.14, 6 * overall), 25 * overall))
    found, undone = dict[int, str](), -1
    for n in np.sort(large[np.argsort(sizes[large])[-1000:]]):
        row, step = int(moved[n]), steps[moved[n]]
        local = np.median(sizes[max(n - _NEIGHBOURS, 0) : n + _NEIGHBOURS + 1]) / 0.6745
        nearest = np.median(np.r_[sizes[max(n - 3, 0) : n], sizes[n + 1 : n + 4]])
        deviation = max(local, nearest, overall)
        back = steps[moved[n + 1]] if n + 1 < len(moved) else 0.0
        reverts = abs(step + back) < min(max(3 * deviation, 0.1 * sizes[n]), 0.3 * sizes[n])
        if n == undone:
            continue
        if reverts and sizes[n] > deviation * (25 if sizes[n] < 0.14 else 10):
            found[row], undone = f"{_moves(step)} and comes straight back, like a bad price", n + 1
        # A night or a suspension leaves time for a larger move.
        elif form := _form(step, deviation * math.sqrt(np.clip(gaps[row] / spacing - 4, 1, 900))):
            found[row] = f"{_moves(step)}, like {form}"
    return found


def _own_returns(steps: Floats, cells: pd.Series, mark: str | None) -> Floats | None:
    """A file's own returns as logs, if in either unit they mostly match the `steps` of prices."""
    try:
        returns = read_numbers(cells, likely=mark or ".")[0][1:]
    except ValueError:
        return None
    known = (steps != 0) & (np.abs(returns) < 1e100)
    for scale in (1, 100) if known.sum() >= 3 else ():
        logs = np.log1p(np.where(known & (returns > -scale), returns / scale, np.nan))
        if np.mean(np.abs(logs - steps)[known] < 0.25 * np.median(np.abs(steps[known]))) > 0.5:
            return logs
    return None


def check_returns(rows: pd.DataFrame, account: Account) -> None:
    """Warn of suspect log returns."""
    steps, times = rows.value.to_numpy(), rows.time.to_numpy()
    _warn(_suspects(steps, times), steps, times, _ADVICE, account)


def check_prices(
    rows: pd.DataFrame, price: Column, witness: Column | None, mark: str | None, account: Account
) -> bool:
    """Warn of suspect moves, with the help of a `witness` of returns, and say if it agrees."""
    steps, times = np.diff(np.log(rows.value.to_numpy())), rows.time.to_numpy()[1:]
    found, advice = _suspects(steps, times), _ADVICE
    logs = _own_returns(steps, rows[witness.position], mark) if witness else None
    if logs is not None:
        misses = np.abs(logs - steps)
        # CRSP's returns allow for splits, so a move that they confirm is real.
        if _names.is_one_of(price.name, _names.SIGNED_PRICES):
            found = {row: text for row, text in found.items() if not misses[row] < 0.01}
        for row in np.flatnonzero((misses > 0.08) & (np.abs(steps) > np.abs(logs))):
            found[int(row)] = f"{_moves(steps[row])} and {witness} does not, as at a split"
            advice = f"use read_returns for {witness}"
    _warn(found, steps, times, advice, account)
    return logs is not None


def _warn(found: dict[int, str], steps: Floats, times: Ints, advice: str, account: Account) -> None:
    shown = sorted(sorted(found, key=lambda row: -abs(steps[row]))[:_SHOWN])
    cases = [f"on {moment(int(times[row]))} the price {found[row]}" for row in shown]
    if len(found) > _SHOWN:
        cases.append(f"and {len(found) - _SHOWN:,} more")
    if found:
        kept = f"kept {counted(len(found), 'suspect move')} ({'; '.join(cases)})"
        account.note(f"{kept}, and one false move can reverse a finding: if in doubt, {advice}")
