"""How far a finite market is from the limit, and how many agents bring it close."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import herdabm as hb
from herdabm.comparison._exact import in_parallel
from herdabm.theory._statistics import statistic_names

from .claims import Table, digits
from .exact import LIMIT
from .sources import MARKET

OF_INTERVALS = {
    "mean_interval": "mean",
    "interval_exponent": "exponent",
    "after_short": "after a short one",
    "after_long": "after a long one",
}
_OF_RETURNS = "tail_r5", "tail_exponent_r", "spectrum_exponent_low", "spectrum_exponent_high"
_FAR = "tail_x50", "tail_x100", "spectrum_x10", "spectrum_x100"
_SIZES, _TOLERANCES, _LEVELS = (10, 100, 1000), (0.05, 0.01), (2, 3, 4)
_NEEDS = [f"N for {tolerance:.0%}" for tolerance in _TOLERANCES]


def _groups(q: float) -> list[list[str]]:
    """The statistics of the intervals that are solved together: in ticks, and in days."""
    return [[f"{prefix}{kind}_q{q}" for kind in OF_INTERVALS] for prefix in ("", "daily_")]


def _error(name: str, n_agents: int, limit: str, market: hb.Market = MARKET) -> float:
    agents, sde = hb.theory.statistic(market, name, n_agents=[n_agents, math.inf], limit=limit)
    return float(agents / sde - 1)


def errors(sizes: Sequence[int]) -> dict[str, list[float]]:
    """The relative error of each statistic of the intervals at q = 2, for each number of agents."""

    def solve(*names: str) -> dict[str, list[float]]:
        return {name: [_error(name, n, LIMIT) for n in sizes] for name in names}

    ticks, days = in_parallel(solve, _groups(2), "the distance from the limit")
    return ticks | days


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}') if abs(share) < 1 else round(100 * share):+g}%"


def _needs(name: str, limit: str) -> list[str]:
    found = (hb.theory.required_agents(MARKET, name, tolerance=t, limit=limit) for t in _TOLERANCES)
    return [f"{n:,}" for n in found]


def _convergence(title: str, groups: Sequence[Sequence[str]], limit: str) -> Table:
    def rows(*names: str) -> list[list[str]]:
        return [
            [
                name,
                digits(hb.theory.statistic(MARKET, name, n_agents=math.inf, limit=limit), 4),
                *(_percent(_error(name, n, limit)) for n in _SIZES),
                *_needs(name, limit),
            ]
            for name in names
        ]

    return Table(
        f"Agents needed: {title}",
        ["", "limit", *(f"N = {n:,}" for n in _SIZES), *_NEEDS],
        [row for part in in_parallel(rows, groups, f"the needs of {title}") for row in part],
        f"The relative error against the {limit} limit, and the N from which it stays that small.",
    )


def _by_threshold() -> Table:
    def rows(*names: str) -> list[list[str]]:
        return [[name, *_needs(name, LIMIT)] for name in names]

    groups = [group for q in _LEVELS[1:] for group in _groups(q)]
    found = [row for part in in_parallel(rows, groups, "the needs at higher q") for row in part]
    return Table("Agents needed: intervals at higher thresholds", ["", *_NEEDS], found, "")


def _finite_h() -> Table:
    def gap(name: str, speed: float) -> str:
        full, paper = (
            hb.theory.statistic(hb.Market(H=speed), name, n_agents=math.inf, limit=limit)
            for limit in ("full", LIMIT)
        )
        return _percent(full / paper - 1)

    speeds = 1, 10, 100, 1000
    rows = [[s, *(gap(s, H) for H in speeds)] for s in ("var_mood", "mood_correlation_time")]
    return Table(
        "The full limit against the paper's", ["", *(f"H = {H}" for H in speeds)], rows, ""
    )


def _half_agent() -> Table:
    def row(least: float) -> list[str]:
        market = hb.Market(min_fundamentalists=least)
        return [f"{least:g}", *(_percent(_error("var_x", n, "full", market)) for n in _SIZES)]

    header = ["min_fundamentalists", *(f"N = {n:,}" for n in _SIZES)]
    return Table("The error of var_x, by the half agent", header, [row(0.1), row(1)], "")


def tables() -> Iterator[Table]:
    """The tables of the manual's page on finite N."""
    yield _convergence("intervals", _groups(2), LIMIT)
    yield _by_threshold()
    yield _convergence("returns", [_OF_RETURNS[:2], _OF_RETURNS[2:]], LIMIT)
    yield _convergence("populations", [statistic_names(MARKET), _FAR], "full")
    yield _half_agent()
    yield _finite_h()
