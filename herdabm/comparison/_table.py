"""From exact values and replicas to the rows of the table, and those rows as text."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._core.wording import printable
from ._exact import Pair, Value, is_close, uncertainty
from ._replica import Summary
from ._statistics import LONG_RUN, Estimate, Pooled, Statistic, paired, pool, relative, statistics
from ._study import Study, reference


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
    refusals: tuple[str, ...] = ()  # why theory lacks a value
    # The numerical error of each exact difference. A pickle without it was solved to the default.
    errors: Mapping[tuple[str, int], float] | None = None

    def difference(self, row: Row) -> str:
        """A row's difference in percent, with the digits that its accuracy leaves."""
        default = 1e-4 * row.statistic.startswith(LONG_RUN)
        return percent(row.difference, (self.errors or {}).get(row[:2], default))

    def over(self, row: Row) -> str:
        """Whether a row is that of one drawn graph, or of the family."""
        family = self.study.family
        many = family and row.n_agents in family.varying and not row.exact
        return "family" if many else "one graph"

    @property
    def replicas(self) -> int:
        """Replicas at each level."""
        return len(self.summaries[self.study.n_agents[0]])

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


def results(
    study: Study,
    tolerance: float,
    known: Mapping[tuple[str, int], Pair],
    summaries: Mapping[float, Sequence[Summary]],
) -> Results:
    """Make every row: exact if theory has both of its values, and otherwise from the replicas."""
    rows: dict[str, list[Row]] = {}
    errors: dict[tuple[str, int], float] = {}
    refusals: dict[str, None] = {}
    for statistic in statistics(study.model):
        name = statistic.name
        pooled: dict[float, Pooled] = {}
        for n in study.n_agents:
            if (name, n) not in known and not summaries[n]:
                continue
            pair = known.get((name, n), (Value(math.nan),) * 2)
            agents, sde = (part.value for part in pair)
            if is_exact := not (math.isnan(agents) or math.isnan(sde)):
                gap, errors[name, n] = relative(agents, sde), uncertainty(*pair)
                reach = errors[name, n] if is_close(study.model, name, pair, tolerance) else 0
                found = Estimate(agents, sde, gap, gap - reach, gap + reach)
            elif statistic.of_returns:
                found = Estimate(agents, sde, math.nan, -math.inf, math.inf)
            else:
                if (level := reference(n, study.limit)) not in pooled:
                    pooled[level] = pool(statistic, summaries[level])
                found = paired(pool(statistic, summaries[n]), pooled[level])
            if statistic.of_returns or not study.is_plain:
                refusals |= dict.fromkeys(part.refusal for part in pair if part.refusal)
            row = Row(name, n, *found, is_exact, verdict(found.low, found.high, tolerance))
            rows.setdefault(name, []).append(row)
    return Results(study, tolerance, summaries, rows, tuple(refusals), errors)


def verdict(low: float, high: float, tolerance: float) -> str:
    """Whether an interval lies inside the tolerance, outside it, or across its edge."""
    if low >= -tolerance and high <= tolerance:
        return "agrees"
    return "differs" if low > tolerance or high < -tolerance else "unresolved"


def percent(difference: float, error: float = 0.0) -> str:
    """A relative difference with its sign, in as many of three digits as its `error` leaves."""
    size = abs(100 * difference)
    if math.isnan(size):
        return "n/a"
    if abs(difference) < error:
        return f"<{float(f'{100 * error:.1g}'):g}%"
    if size < 1e-10:
        return "0%"
    digits = ".2g" if size < 9.95 or size >= 1e6 else ".1f" if size < 99.95 else ",.0f"
    if 0.095 < size < 9.95:
        digits = ".1f" if size > 0.995 else ".2f"
    text = f"{100 * difference:+{digits}}"
    if error and size < 1e6:
        # The last digit may be off by a few units, and no more.
        places = -math.floor(math.log10(300 * error))
        if places < len(text.partition(".")[2]) or places < 0:
            text = f"{round(100 * difference, places):+,.{max(places, 0)}f}"
    return f"{text}%"


def as_text(found: Results, chosen: Sequence[Statistic]) -> str:
    """A table for a terminal: a line for each statistic, and a column for each N."""
    names = [printable(statistic.name) for statistic in chosen]
    rows = [found.rows[statistic.name] for statistic in chosen]
    width = max(len(printable(s.name)) for s in statistics(found.study.model))  # for every part
    cell = len("unresolved")
    head = (f"N = {n:,} ".rjust(cell + 10) for n in found.study.n_agents)
    lines = [" " * width + "".join(head)]
    for name, line in zip(names, rows, strict=True):
        cells = (f"{found.difference(row):>9} {row.verdict:<{cell}}" for row in line)
        lines.append(name.ljust(width) + "".join(cells))
    return "\n".join(line.rstrip() for line in lines)
