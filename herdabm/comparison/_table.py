"""From exact values and replicas to the rows of the table, and those rows as text."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .. import theory
from .._core.progress import checkpoint
from .._core.wording import printable
from ..models import Model
from ._replica import Summary
from ._statistics import LONG_RUN, Estimate, Statistic, paired, pool, relative, statistics
from ._study import SDE, Study


class Row(NamedTuple):
    """One statistic at one N. The fields are the columns of `Comparison.table`."""

    statistic: str
    n_agents: int
    agents: float
    sde: float
    difference: float
    low: float
    high: float
    exact: bool
    verdict: str


@dataclass(frozen=True)
class Results:
    """All that a comparison has found. `rows` holds each statistic's rows, in order of N."""

    study: Study
    tolerance: float
    summaries: Mapping[float, Sequence[Summary]]
    rows: Mapping[str, Sequence[Row]]
    refusals: tuple[str, ...] = ()  # why theory lacks a statistic of returns

    @property
    def replicas(self) -> int:
        """Replicas at each level."""
        return len(self.summaries[SDE])

    @property
    def statistics(self) -> list[Statistic]:
        """The statistics that have rows, in the order of the table."""
        return [s for s in statistics(self.study.model) if s.name in self.rows]

    def having(self, *, exact: bool) -> list[Statistic]:
        """The statistics with an exact row, or those with a simulated one."""
        return [
            s
            for s in self.statistics
            if (exact or s.estimate) and any(row.exact == exact for row in self.rows[s.name])
        ]


def exact(model: Model, name: str, level: float, limit: str) -> float:
    """The exact value of a statistic, or NaN where theory refuses."""
    checkpoint()
    with contextlib.suppress(ValueError):
        return theory.statistic(model, name, n_agents=level, limit=limit)
    return math.nan


def exact_values(study: Study, level: float) -> dict[str, float | str]:
    """Each exact value at one level, or the reason why there is none."""
    values: dict[str, float | str] = {}
    for statistic in filter(lambda s: s.exact, statistics(study.model)):
        checkpoint()
        try:
            values[statistic.name] = theory.statistic(
                study.model, statistic.name, n_agents=level, limit=study.limit
            )
        except ValueError as refusal:
            values[statistic.name] = str(refusal)
    return values


def results(
    study: Study,
    tolerance: float,
    known: Mapping[float, Mapping[str, float | str]],
    summaries: Mapping[float, Sequence[Summary]],
) -> Results:
    """Make every row: exact if theory has both of its values, and otherwise from the replicas."""
    rows: dict[str, list[Row]] = {}
    refusals: dict[str, None] = {}
    for statistic in statistics(study.model):
        name, limit = statistic.name, None
        for n in study.n_agents if statistic.exact or summaries[SDE] else ():
            pair = [known[level].get(name, math.nan) for level in (n, SDE)]
            agents, sde = (math.nan if isinstance(value, str) else value for value in pair)
            if is_exact := not (math.isnan(agents) or math.isnan(sde)):
                found = Estimate(agents, sde, *[relative(agents, sde)] * 3)
            elif statistic.of_returns:
                found = Estimate(agents, sde, math.nan, -math.inf, math.inf)
                refusals |= dict.fromkeys(value for value in pair if isinstance(value, str))
            else:
                limit = limit or pool(statistic, summaries[SDE])
                found = paired(pool(statistic, summaries[n]), limit)
            row = Row(name, n, *found, is_exact, verdict(found.low, found.high, tolerance))
            rows.setdefault(name, []).append(row)
    return Results(study, tolerance, summaries, rows, tuple(refusals))


def verdict(low: float, high: float, tolerance: float) -> str:
    """Whether an interval lies inside the tolerance, outside it, or across its edge."""
    if low >= -tolerance and high <= tolerance:
        return "agrees"
    return "differs" if low > tolerance or high < -tolerance else "unresolved"


def percent(difference: float, statistic: str = "") -> str:
    """A relative difference with its sign, in as many of three digits as `statistic` has."""
    size = abs(100 * difference)
    if math.isnan(size):
        return "n/a"
    if size < 0.01 and statistic.startswith(LONG_RUN):
        return "<0.01%"
    if size < 1e-10:
        return "0%"
    digits = ".2g" if size < 9.95 or size >= 1e6 else ".1f" if size < 99.95 else ",.0f"
    if 0.095 < size < 9.95:
        digits = ".1f" if size > 0.995 else ".2f"
    return f"{100 * difference:+{digits}}%"


def as_text(found: Results, chosen: Sequence[Statistic]) -> str:
    """A table for a terminal: a line for each statistic, and a column for each N."""
    names = [printable(statistic.name) for statistic in chosen]
    rows = [found.rows[statistic.name] for statistic in chosen]
    width, cell = max(map(len, names)), max(len(row.verdict) for line in rows for row in line)
    head = (f"N = {n:,} ".rjust(cell + 10) for n in found.study.n_agents)
    lines = [" " * width + "".join(head)]
    for name, line in zip(names, rows, strict=True):
        cells = (
            f"{percent(row.difference, row.statistic):>9} {row.verdict:<{cell}}" for row in line
        )
        lines.append(name.ljust(width) + "".join(cells))
    return "\n".join(line.rstrip() for line in lines)
