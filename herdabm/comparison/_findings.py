"""What the table says, in a few plain sentences."""

from __future__ import annotations

import contextlib
import math
import statistics
import textwrap
from collections.abc import Sequence

from .._core.wording import counted, listed, printable
from ..models import equations_of
from ..theory import derive_limit
from . import _required_agents
from ._exact import OUT_OF_REACH, first_rtol
from ._required_agents import NEVER, Need
from ._statistics import LONG_RUN, Statistic, widened
from ._study import LANGEVIN, Study, is_deterministic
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


def equations(study: Study) -> list[tuple[str, list[str]]]:
    """A title and the lines of each set of equations that was derived for the comparison."""
    texts = []
    if not study.dynamics.linear:
        with contextlib.suppress(ValueError):  # a Langevin equation needs no limit
            texts.append(repr(derive_limit(study.model)))
    if study.limit == LANGEVIN:
        n = study.n_agents[-1]
        lines = equations_of(study.model, n).text()
        texts.append(f"The Langevin equation of {counted(n, 'agent')}:\n{lines}")
    return [(title, lines) for title, *lines in (text.split("\n") for text in texts)]


def findings(results: Results) -> list[str]:
    """The exact finding, in short paragraphs from the most important to the least."""
    lead, details = (_on_graphs if results.study.family else _enough)(results)
    parts = lead, _langevin(results.study), details, _exact(results), _refused(results)
    return [part for part in (*parts, _unsettled(results), _assumption(results)) if part]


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
    if results.study.family or not (activity := results.study.dynamics.activity):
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
    answers, lasts, unmet, never = [], [], [], []
    for part, needs in parts.items():
        met = [(need.n_agents, s.meaning) for s, need in needs.items() if need.n_agents]
        reasons = {s: n.reason.removeprefix("none: ") for s, n in needs.items() if not n.n_agents}
        never += [f"the {s.meaning}" for s, reason in reasons.items() if reason == NEVER]
        if not met:
            unmet.append(f"the {part} ({listed(list(dict.fromkeys(reasons.values())))})")
            continue
        unmet += [f"the {s.meaning} ({why})" for s, why in reasons.items() if why != NEVER]
        most, hardest = max(met)
        some = f" ({len(met)} of their {len(needs)} statistics)" if reasons else ""
        answers.append(f"the {part}{some} from {counted(most, 'agent')}")
        lasts += [f"the {hardest}"] * (min(met)[0] < most)
    within = f"within {share(results.tolerance)} of"
    lead = f"Theory finds no number of agents that brings a statistic {within} its limit."
    if not (parts or results.study.is_plain):
        lead = f"Theory has no exact value here, so it gives no number of agents. {_try(results)}"
    if answers:
        target = "its Langevin equation" if results.study.limit == LANGEVIN else "the SDE limit"
        lead = f"A finite population stays {within} {target}: {listed(answers)}."
    if never:
        lead += (
            f" For {_listed(never)} the answer is never: the error grows with N, although a small "
            "N may pass."
        )
    details = [caveat] if answers and (caveat := floor_caveat(results)) else []
    if lasts:
        details.append(f"The last to get there {'are' if lasts[1:] else 'is'} {listed(lasts)}.")
    if unmet:
        details.append(f"No number of agents was found for {_listed(unmet)}.")
    if details and results.study.dynamics.chartists:
        details.append("Here x is the number of chartists per fundamentalist, and r a return.")
    return lead, " ".join(details)


def _try(results: Results) -> str:
    return simulated(results) if results.replicas else "The rows have to be simulated."


def _on_graphs(results: Results) -> tuple[str, str]:
    """Which of the compared N agree with global coupling, and what each kind of row is over."""
    study, family = results.study, results.study.family
    assert family is not None
    rows = [row for _, row in _rows(results, exact=True)]
    coupling = f"within {share(results.tolerance)} of the {study.target} of global coupling"
    lead = f"No row is exact for these agents. {_try(results)}"
    if rows:
        failing = [row.n_agents for row in rows if row.verdict != "agrees"]
        if passing := [row.n_agents for row in rows if row.n_agents > max(failing, default=0)]:
            lead = f"The exact rows are {coupling} at each N compared from {min(passing):,} on."
        else:
            lead = f"The exact rows are not all {coupling} at N = {max(failing):,}."
            worst = [
                max(abs(row.difference) for row in rows if row.n_agents == n)
                for n in sorted({row.n_agents for row in rows})
            ]
            if worst[1:] and worst[-1] > worst[-2]:
                lead += " The error is still growing there, so more agents may be no cure."
    details = ["No N was searched for beyond those compared."]
    if rows and "graph" in family.given:
        details.append("An exact row is the error of one drawn graph, the first at each N.")
    if results.replicas and family.varying:
        details.append(
            "A simulated row is over the family: each replica has its own draw, and the interval "
            "includes the spread between draws."
        )
    elif results.replicas:
        details.append("A simulated row is over one graph, which all replicas of an N share.")
    return lead, " ".join(details)


def _langevin(study: Study) -> str:
    if study.limit != LANGEVIN:
        return ""
    text = "N is compared with the Langevin equation of that N."
    if is_deterministic(study.model):
        return (
            f"The limit is deterministic, so fluctuations have nothing to converge to. Each {text}"
        )
    return f"Each {text}"


def _unsettled(results: Results) -> str:
    """That the replicas were too short to reach the stationary law."""
    study = results.study
    time = max([study.relaxation, *(study.family.relaxations if study.family else ())])
    if study.is_plain or not results.replicas or study.settles(time):
        return ""
    cause = f"The model takes about {time:.2g} to relax, longer than a replica"
    if time >= 1e300:
        cause = "No relaxation time was found for the model"
    return f"{cause}. Simulated rows describe runs from their start, and not a stationary law."


def _refused(results: Results) -> str:
    if not results.refusals:
        return ""
    slow = "they would take too long here, and theory.statistic tries for longer"
    if results.study.is_plain:
        reasons = [slow if reason == OUT_OF_REACH else reason for reason in results.refusals[:2]]
        return f"Some statistics of returns have no exact value: {'; '.join(reasons)}."
    # What follows a refusal's cause is advice to simulate.
    causes = (slow if r == OUT_OF_REACH else r.split(". ")[0] for r in results.refusals)
    return (
        "Rows without an exact value are simulated, or else left unresolved. Theory has none "
        f"because {'; or because '.join([*dict.fromkeys(causes)][:2])}."
    )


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
    if not (results.study.dynamics.chartists and results.study.is_plain):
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
