"""What the table says, in a few plain sentences."""

from __future__ import annotations

import math
import statistics
import textwrap
from collections.abc import Sequence

from .._core.wording import counted, listed, printable
from . import _required_agents
from ._exact import OUT_OF_REACH, first_rtol
from ._required_agents import Need
from ._statistics import LONG_RUN, Statistic, widened
from ._table import Results, Row, as_text, percent, verdict

_PARTS = {"Populations": "populations", "Returns": "returns", "Intervals": "return intervals"}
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
    unit = "days" if results.study.has_returns else "time units"
    return f"{counted(results.replicas, 'replica')} of {results.study.duration:,g} {unit}"


def findings(results: Results) -> list[str]:
    """The exact finding, in short paragraphs from the most important to the least."""
    parts = *_enough(results), _exact(results), _refused(results), _assumption(results)
    return [part for part in parts if part]


def wrapped(results: Results) -> list[str]:
    """The `findings`, for a terminal."""
    return [textwrap.fill(printable(text), 88) for text in findings(results)]


def console_text(results: Results) -> str:
    """The answer, the exact table, and the simulated rows that have no exact twin."""
    (lead, *rest), exact = wrapped(results), results.having(exact=True)
    table = [as_text(results, exact)] if exact else []
    return "\n\n".join([lead, *table, *rest, *sampled_text(results)])


def sampled_text(results: Results) -> list[str]:
    """The simulated rows that have no exact twin, and where the others are."""
    sampled, names = results.having(exact=False), {s.name for s in results.having(exact=True)}
    alone = [s for s in sampled if not names & {s.name, LONG_RUN + s.name}]
    parts = []
    if alone:
        parts.append(f"Simulated, from {effort(results)}:\n{as_text(results, alone)}")
    if len(alone) < len(sampled):
        parts.append(f"The table and the report also have the estimates from {effort(results)}.")
    return parts


def floor_caveat(results: Results) -> str:
    """That the agents needed rest on a choice which the paper leaves open."""
    if not (activity := results.study.dynamics.activity):
        return ""
    return (
        f"The agents needed assume min_fundamentalists = {activity.min_fundamentalists:g}, the "
        "count that x uses when no fundamentalist is left, and can move up to threefold with it."
    )


def _listed(items: Sequence[str]) -> str:
    if len(items) > _NAMED + 1:
        items = [*items[:_NAMED], f"{len(items) - _NAMED} more"]
    return listed(items)


def _rows(results: Results, *, exact: bool) -> list[tuple[str, Row]]:
    rows = ((s.meaning, row) for s in results.having(exact=exact) for row in results.rows[s.name])
    return [(meaning, row) for meaning, row in rows if row.exact == exact]


def _enough(results: Results) -> tuple[str, str]:
    """The N from which each part of the model agrees, and what decides it."""
    parts: dict[str, dict[Statistic, Need]] = {}
    for statistic, need in _required_agents.needs(results).items():
        part = _PARTS.get(statistic.group.split()[0], "populations")
        parts.setdefault(part, {})[statistic] = need
    answers, lasts, unmet = [], [], []
    for part, needs in parts.items():
        met = [(need.n_agents, s.meaning) for s, need in needs.items() if need.n_agents]
        reasons = {s: n.reason.removeprefix("none: ") for s, n in needs.items() if not n.n_agents}
        if not met:
            unmet.append(f"the {part} ({listed(list(dict.fromkeys(reasons.values())))})")
            continue
        unmet += [f"the {s.meaning} ({reason})" for s, reason in reasons.items()]
        most, hardest = max(met)
        some = f" ({len(met)} of their {len(needs)} statistics)" if reasons else ""
        answers.append(f"the {part}{some} from {counted(most, 'agent')}")
        lasts += [f"the {hardest}"] * (min(met)[0] < most)
    within = f"within {share(results.tolerance)} of"
    lead = f"Theory finds no number of agents that brings a statistic {within} its limit."
    if answers:
        lead = f"A finite population stays {within} the SDE limit: {listed(answers)}."
    details = [caveat] if answers and (caveat := floor_caveat(results)) else []
    if lasts:
        details.append(f"The last to get there {'are' if lasts[1:] else 'is'} {listed(lasts)}.")
    if unmet:
        details.append(f"No number of agents was found for {_listed(unmet)}.")
    if details and results.study.dynamics.chartists:
        details.append("Here x is the number of chartists per fundamentalist, and r a return.")
    return lead, " ".join(details)


def _refused(results: Results) -> str:
    if not results.refusals:
        return ""
    slow = "they would take too long here, and theory.statistic tries for longer"
    reasons = [slow if reason == OUT_OF_REACH else reason for reason in results.refusals[:2]]
    return f"Some statistics of returns have no exact value: {'; '.join(reasons)}."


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
        gap = results.difference(worst)
        opening = f"With {counted(n, 'agent')},"
        if worst.verdict == "differs":
            verb = "differs:" if differing == 1 else "differ, above all"
            sentences.append(f"{opening} {differing} of {len(here)} {verb} the {meaning} ({gap}).")
        elif differing:
            sentences.append(f"{opening} only those with a limit of 0 or infinity differ.")
        elif gap.startswith("<"):
            sentences.append(f"{opening} no gap stands out from the numerical error.")
        else:
            sentences.append(f"{opening} the largest gap is {gap}.")
    return " ".join(sentences)


def simulated(results: Results) -> str:
    """What the simulated rows say, and what it would take to resolve them."""
    rows = _rows(results, exact=False)
    tallies = []
    for word, one, many in _VERBS:
        if number := sum(row.verdict == word for _, row in rows):
            tallies.append(
                f"{'all' if number == len(rows) else number} {many if number > 1 else one}"
            )
    text = f"Of {len(rows)} simulated comparisons, {_listed(tallies)}."
    alone = [(meaning, row) for meaning, row in rows if row.verdict == "differs"]
    # A later row of a statistic replaces an earlier one, which leaves its largest N.
    clear = {
        meaning: row
        for meaning, row in alone
        if verdict(*widened(row.low, row.high, results.replicas, len(rows)), results.tolerance)
        == "differs"
    }
    allowing = f"Allowing for {counted(len(rows), 'test')}"
    if clear:
        named = [
            f"the {meaning} at N = {row.n_agents:,} ({percent(row.difference)})"
            for meaning, row in clear.items()
        ]
        text += f" {allowing}, there is a clear gap in {_listed(named)}."
    elif alone:
        text += f" {allowing}, no gap is beyond chance."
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


def adiabatic_errors(results: Results) -> dict[str, float]:
    """The error due to H, in the statistics that have one: those of the mood and the returns."""
    if not results.study.dynamics.chartists:
        return {}
    felt = (s.name for s in results.having(exact=True) if s.of_returns or "mood" in s.name)
    model, tolerance = results.study.model, results.tolerance
    errors = {name: _required_agents.adiabatic_error(model, name, tolerance) for name in felt}
    return {name: error for name, error in errors.items() if math.isfinite(error)}


def _assumption(results: Results) -> str:
    chartists, errors = results.study.dynamics.chartists, adiabatic_errors(results)
    if not (chartists and errors):
        return ""
    name = max(errors, key=lambda name: abs(errors[name]))
    meaning = next(s.meaning for s in results.statistics if s.name == name)
    blur = 2 * first_rtol(results.study.model, name, results.tolerance)
    gap = percent(errors[name], blur)
    opening = "The paper's SDE also assumes that the mood moves much faster than x: a large H."
    if abs(errors[name]) < results.tolerance:
        blur = 2 * max(first_rtol(results.study.model, n, results.tolerance) for n in errors)
        gap = percent(abs(errors[name]) + blur, blur)
        return (
            f"{opening} At H = {chartists.H:,g} that alone shifts the exact statistics by at most "
            f"{gap.lstrip('+-')}."
        )
    return (
        f"{opening} H = {chartists.H:,g} is too small for that: even with "
        f"infinitely many agents the {meaning} lies {gap} from it. "
        + (
            "This comparison uses the full limit, which does not assume that."
            if results.study.limit == "full"
            else 'Compare with limit="full" to see the effect of N alone.'
        )
    )
