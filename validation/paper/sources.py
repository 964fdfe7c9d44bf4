"""Runs of the model and files of prices, reduced to sums that merge."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import herdabm as hb
from herdabm.analysis import _binning, _intervals, _series, _spectrum
from herdabm.analysis._series import Floats
from herdabm.empirical import _sampling

MARKET = hb.Market()
TICK, DAY, MONTH = 1, MARKET.ticks_per_day, 21 * MARKET.ticks_per_day
WINDOWS = (TICK, 10, 40, DAY, MONTH)
THRESHOLDS = {TICK: (1.5, 2, 2.5, 3), DAY: (1.7, 2, 3, 4), MONTH: (1, 1.5, 2, 3, 3.5, 5)}
CENTURY = 25_200  # trading days, the length of every run
INTERVAL_BINS, FINE_BINS = 5, 20  # in a decade: for prices, and for drawing the model
BLOCKS = 8  # of time, for the error of a measurement on prices

# Keys are (what, window) or (what, window, q), and all values add up.
Sums = dict[tuple[Any, ...], Any]


@dataclass(frozen=True)
class Source:
    """The sums of all that one source gave, and of all but each of its independent parts.

    An exact source has no parts, and its densities and spectra are finished curves.
    """

    name: str
    sums: Sums
    without: list[Sums]
    style: dict[str, Any] = field(default_factory=dict)

    def estimate(self, statistic: Callable[[Sums], float]) -> tuple[float, float]:
        """A value and its jackknife standard error; NaN if this source cannot give it."""
        try:
            others = np.array([statistic(sums) for sums in self.without])
            return statistic(self.sums), math.sqrt(
                (others.size - 1) * others.var()
            ) if others.size else 0
        except KeyError:
            return math.nan, math.nan


def density(sums: Sums, window: int) -> _binning.Density:
    found = sums["density", window]
    return _binning.density(found) if isinstance(found, _binning.Binned) else found


def spectrum(sums: Sums, window: int) -> _spectrum.Spectrum:
    found = sums["spectrum", window]
    return _spectrum.spectrum(found) if isinstance(found, _binning.Binned) else found


def reduce(pieces: Sequence[tuple[Floats, float]], window: int, days: float) -> Sums:
    """Reduce series, each given with its standard deviation, whose steps span `days`."""
    sums: Sums = {
        ("density", window): sum(_binning.histogram(r, unit=unit) for r, unit in pieces),
        ("spectrum", window): sum(
            _spectrum.periodogram(r, dt=days, absolute=True, unit=unit) for r, unit in pieces
        ),
    }
    for q in THRESHOLDS.get(window, ()):
        each = [_intervals.between(r, q * unit) for r, unit in pieces]
        sums["intervals", window, q] = _intervals.reduce_intervals(each, per_decade=INTERVAL_BINS)
        sums["squares", window, q] = sum(np.square(t, dtype=float).sum() for t in each)
    return sums


def _ticks(start: Any, signal: Callable[[Any], Floats]) -> Floats:
    # The threshold depends on the whole run, so its ticks are kept; its states are not.
    ticks, done = np.empty(CENTURY * DAY), 0
    for piece in map(signal, _sampling.pieces(start, ticks.size, TICK)):
        ticks[done : done + piece.size] = piece
        done += piece.size
    return ticks


def recorded_law(n_agents: float, q: float, *, runs: int, seed: int) -> _intervals.IntervalLaw:
    """The law of the intervals in ticks, as runs of the agents or of the SDE record it."""

    def run(rng: np.random.Generator) -> _intervals.IntervalSums:
        if n_agents == math.inf:
            start = hb.simulate_sde(MARKET, duration=0, rng=rng)
        else:
            start = hb.simulate(MARKET, n_agents=int(n_agents), duration=0, rng=rng)
        intervals = hb.analysis.return_intervals(_ticks(start, hb.returns), q)
        return _intervals.reduce_intervals([intervals], per_decade=FINE_BINS)

    return _intervals.interval_law(sum(hb.ensemble(run, replicas=runs, rng=seed)).every)


def simulated(
    name: str,
    *,
    runs: int,
    seed: int,
    windows: Collection[int],
    signal: Callable[[Any], Floats] = hb.returns,
    **style: Any,
) -> Source:
    """Independent runs of the SDE; `signal` turns a piece of one into ticks."""

    def run(rng: np.random.Generator) -> Sums:
        ticks, sums = _ticks(hb.simulate_sde(MARKET, duration=0, rng=rng), signal), {}
        for window in windows:
            whole = ticks[: ticks.size // window * window]
            series = ticks if window == TICK else whole.reshape(-1, window).sum(axis=1)
            sums |= reduce([(series, _series.std(series))], window, window / DAY)
        return sums

    parts = hb.ensemble(run, replicas=runs, rng=seed)

    def total(chosen: list[Sums]) -> Sums:
        return {key: sum(part[key] for part in chosen) for key in chosen[0]}

    without = [total(parts[:k] + parts[k + 1 :]) for k in range(runs)]
    return Source(name, total(parts), without, style)


def chartist_ratio(piece: Any) -> Floats:
    """The signal x, with no noise."""
    return piece.chartist_ratio[:-1]


def observed(folder: Path) -> tuple[list[Source], list[str]]:
    """A source for each kind of file in `folder`, and an account of each file.

    Files are of one kind if they share their spacing, and their names up to an underscore.
    """
    kinds: dict[str, list[_sampling.Asset]] = {}
    accounts = []
    for path in sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith(".")):
        kind = path.name.partition("_")[0] if "_" in path.name else "prices"
        try:
            asset = _sampling.asset(path.name, hb.read_prices(path))
        except (ValueError, ImportError) as error:
            accounts.append(f"Skipped {error}")
            print(accounts[-1])
            continue
        accounts.append(f"{path.name}: {asset.account}")
        kinds.setdefault(kind, []).append(asset)
        if asset.sampling.name == "monthly" and (real := _real_prices(path)):
            kinds.setdefault(f"{kind} real", []).append(real)
    pools = [(kind, pool) for kind, assets in kinds.items() for pool in _sampling.pools(assets)]
    sources = [_of_pool(f"{kind}, {pool.sampling.name}", pool) for kind, pool in pools]
    return [source for source in sources if source.sums], accounts


def _real_prices(path: Path) -> _sampling.Asset | None:
    """The inflation-adjusted series that Shiller's file has beside the nominal one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _sampling.asset(path.name, hb.read_prices(path, column="Real Price"))
    except ValueError:
        return None


def _of_pool(name: str, pool: _sampling.Pool) -> Source:
    step = pool.sampling.days
    sums: Sums = {}
    without: list[Sums] = [{} for _ in range(BLOCKS)]
    for window in WINDOWS[:3] if step < 1 else [w for w in WINDOWS[3:] if w == step * DAY]:
        count = max(round(window / DAY / step), 1)
        if not math.isclose(count * step, window / DAY, rel_tol=0.25):
            continue
        summed = [r[: r.size // count * count].reshape(-1, count).sum(axis=1) for r in pool.returns]
        series = [(r, _series.std(r)) for r in summed if r.size >= _sampling.MIN_RETURNS]
        if not series:
            continue
        sums |= reduce(series, window, count * step)
        # Assets move together, so what is left out is one stretch of time from all of them.
        for k, rest in enumerate(without):
            sides = [
                (side, unit)
                for r, unit in series
                for side in (r[: k * r.size // BLOCKS], r[(k + 1) * r.size // BLOCKS :])
            ]
            rest |= reduce(sides, window, count * step)
    return Source(name, sums, without)
