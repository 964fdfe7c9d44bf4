"""From exact values and replicas to the rows of the table, and those rows as text."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._core.progress import checkpoint
from .._core.wording import printable
from ..models import Model
from ..theory import exact_value
from ._replica import Summary
from ._statistics import Estimate, Statistic, paired, pool, relative, statistics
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

    @property
    def replicas(self) -> int:
        """Replicas at each level."""
        return len(self.summaries[SDE])

    @property
    def statistics(self) -> list[Statistic]:
        """The statistics, in the order of the table."""
        return statistics(self.study.model)


def exact(model: Model, name: str, level: float, limit: str) -> float:
    """The exact value of a statistic, or NaN where theory refuses."""
    checkpoint()
    with contextlib.suppress(ValueError):
        return exact_value(model, name, level, limit)
    return math.nan


def exact_values(study: Study, level: float) -> dict[str, float]:
    """All the exact values at one level."""
    names = [statistic.name for statistic in statistics(study.model) if statistic.exact]
    return {name: exact(study.model, name, level, study.limit) for name in names}


def results(
    study: Study,
    tolerance: float,
    known: Mapping[float, Mapping[str, float]],
    summaries: Mapping[float, Sequence[Summary]],
) -> Results:
    """Make every row: exact if theory has both of its values, and otherwise from the replicas."""
    rows: dict[str, list[Row]] = {}
    for statistic in statistics(study.model):
        name, limit = statistic.name, None
        sde = known[SDE].get(name, math.nan)
        for n in study.n_agents:
            agents = known[n].get(name, math.nan)
            if is_exact := not (math.isnan(agents) or math.isnan(sde)):
                found = Estimate(agents, sde, *[relative(agents, sde)] * 3)
            else:
                limit = limit or pool(statistic, summaries[SDE])
                found = paired(pool(statistic, summaries[n]), limit)
            row = Row(name, n, *found, is_exact, verdict(found.low, found.high, tolerance))
            rows.setdefault(name, []).append(row)
    return Results(study, tolerance, summaries, rows)


def verdict(low: float, high: float, tolerance: float) -> str:
    """Whether an interval lies inside the tolerance, outside it, or across its edge."""
    if low >= -tolerance and high <= tolerance:
        return "agrees"
    return "differs" if low > tolerance or high < -tolerance else "unresolved"


def percent(difference: float) -> str:
    """A relative difference with its sign, in two or three digits."""
    size = abs(100 * difference)
    if math.isnan(size):
        return "n/a"
    if size < 1e-10:
        return "0%"
    digits = ".2g" if size < 9.95 or size >= 1e6 else ".1f" if size < 99.95 else ",.0f"
    if 0.095 < size < 9.95:
        digits = ".1f" if size > 0.995 else ".2f"
    return f"{100 * difference:+{digits}}%"


def as_text(found: Results) -> str:
    """The table for a terminal: a line for each statistic, and a column for each N."""
    names = [printable(name) for name in found.rows]
    width = max(map(len, names))
    lines = [" " * width + "".join(f"{f'N = {n:,}':>11}{'':9}"[:20] for n in found.study.n_agents)]
    for name, rows in zip(names, found.rows.values(), strict=True):
        cells = (f"{percent(row.difference):>9} {row.verdict:<10}" for row in rows)
        lines.append(name.ljust(width) + "".join(cells))
    return "\n".join(line.rstrip() for line in lines)
