"""What the table says, in a few plain sentences."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence

from .._core.wording import counted, listed
from ..models import Market
from . import _convergence
from ._table import Results, Row, percent

MOOD = ("var_mood", "mood_correlation_time")  # the only statistics that depend on H
_NAMED = 3
_VERBS = (
    ("agrees", "agrees", "agree"),
    ("differs", "differs", "differ"),
    ("unresolved", "is unresolved", "are unresolved"),
)


def share(tolerance: float) -> str:
    """A tolerance in percent."""
    return f"{100 * tolerance:g}%"


def effort(results: Results) -> str:
    """The number and the length of the replicas."""
    unit = "days" if isinstance(results.study.model, Market) else "time units"
    return f"{counted(results.replicas, 'replica')} of {results.study.duration:,g} {unit}"


def findings(results: Results) -> list[str]:
    """The finding, in short paragraphs from the most important to the least."""
    parts = _enough(results), _exact(results), _simulated(results), _assumption(results)
    return [part for part in parts if part]


def _listed(items: Sequence[str]) -> str:
    if len(items) > _NAMED + 1:
        items = [*items[:_NAMED], f"{len(items) - _NAMED} more"]
    return listed(items)


def _rows(results: Results, *, exact: bool) -> list[tuple[str, Row]]:
    rows = ((s.meaning, row) for s in results.statistics for row in results.rows[s.name])
    return [(meaning, row) for meaning, row in rows if row.exact == exact]


def _enough(results: Results) -> str:
    needs = _convergence.needs(results)
    met = sorted((need.n_agents, s.meaning) for s, need in needs.items() if need.n_agents)
    unmet = [
        f"the {s.meaning} ({need.reason.removeprefix('none: ')})"
        for s, need in needs.items()
        if not need.n_agents
    ]
    within = f"within {share(results.tolerance)} of"
    if not met:
        return f"Theory finds no number of agents that brings a statistic {within} its limit."
    (fewest, easiest), (most, hardest) = met[0], met[-1]
    which = f"{len(met)} of the {len(needs)}" if unmet else f"all {len(needs)}"
    text = (
        f"From {counted(most, 'agent')} on, {which} exact statistics of the populations stay "
        f"{within} the SDE limit."
    )
    if fewest < most:
        text += f" The last to get there is the {hardest}; the {easiest} needs only {fewest:,}."
    if unmet:
        text += f" No such number was found for {_listed(unmet)}."
    if isinstance(results.study.model, Market):
        text += " (x is the number of chartists per fundamentalist.)"
    return text


def _exact(results: Results) -> str:
    rows, sentences = _rows(results, exact=True), []
    sizes = results.study.n_agents
    for n in sizes if len(sizes) <= 5 else (sizes[0], sizes[len(sizes) // 2], sizes[-1]):
        here = [(meaning, row) for meaning, row in rows if row.n_agents == n]
        finite = [(meaning, row) for meaning, row in here if 0 < row.sde < math.inf]
        differing = sum(row.verdict == "differs" for _, row in here)
        if not finite:
            continue
        meaning, worst = max(finite, key=lambda pair: abs(pair[1].difference))
        gap = percent(worst.difference)
        opening = f"With {counted(n, 'agent')},"
        if worst.verdict == "differs":
            verb = "differs:" if differing == 1 else "differ, above all"
            sentences.append(f"{opening} {differing} of {len(here)} {verb} the {meaning} ({gap}).")
        elif differing:
            sentences.append(f"{opening} only those with a limit of 0 or infinity differ.")
        else:
            sentences.append(f"{opening} the largest gap is {gap}.")
    return " ".join(sentences)


def _simulated(results: Results) -> str:
    rows = _rows(results, exact=False)
    market = isinstance(results.study.model, Market)
    subject = "Returns and their intervals" if market else "The sizes of herds"
    tallies = []
    for verdict, one, many in _VERBS:
        if number := sum(row.verdict == verdict for _, row in rows):
            tallies.append(
                f"{'all' if number == len(rows) else number} {many if number > 1 else one}"
            )
    text = f"{subject} have to be simulated. Of {len(rows)} such comparisons, {_listed(tallies)}."
    # A later row of a statistic replaces an earlier one, which leaves its largest N.
    if differing := {meaning: row for meaning, row in rows if row.verdict == "differs"}:
        named = [
            f"the {meaning} at N = {row.n_agents:,} ({percent(row.difference)})"
            for meaning, row in differing.items()
        ]
        text += f" There is a clear gap in {_listed(named)}."
    widths = [row.high - row.low for _, row in rows if row.verdict == "unresolved"]
    return f"{text} {_advice(results, statistics.median(widths) / 2)}" if widths else text


def _advice(results: Results, reach: float) -> str:
    """What it would take to resolve a difference whose interval reaches this far each way."""
    text = (
        f"Unresolved means that {effort(results)} cannot tell whether the gap is within "
        f"{share(results.tolerance)}"
    )
    if reach > 1 or results.replicas < 8:
        return f"{text}: raise the replicas or the duration."
    text += f": the typical interval is ±{percent(reach)[1:]}."
    # An interval as wide as the tolerance leaves half of it for the estimate to stray.
    wanted = results.replicas * min(2 * reach / results.tolerance, 1e6) ** 2
    if wanted > 1.5 * results.replicas:
        text += (
            f" About {float(f'{wanted:.1g}'):,.0f} replicas would narrow it to "
            f"±{share(results.tolerance / 2)}."
        )
    return text


def _assumption(results: Results) -> str:
    model = results.study.model
    if not isinstance(model, Market):
        return ""
    errors = {name: _convergence.adiabatic_error(model, name) for name in MOOD}
    if not all(map(math.isfinite, errors.values())):
        return ""
    name = max(errors, key=lambda name: abs(errors[name]))
    meaning = next(s.meaning for s in results.statistics if s.name == name)
    gap = percent(errors[name])
    opening = "The paper's SDE also assumes that the mood moves much faster than x: a large H."
    if abs(errors[name]) < results.tolerance:
        return (
            f"{opening} At H = {model.H:,g} that alone shifts the exact statistics by at most "
            f"{gap.lstrip('+-')}."
        )
    return (
        f"{opening} H = {model.H:,g} is too small for that: even with "
        f"infinitely many agents the {meaning} lies {gap} from it. "
        + (
            "This comparison uses the full limit, which does not assume that."
            if results.study.limit == "full"
            else 'Compare with limit="full" to see the effect of N alone.'
        )
    )
