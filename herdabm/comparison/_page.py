"""The comparison's report, from the finding down to the seed."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Sequence

from .._core import seeds
from .._core.wording import counted
from ..models import Activity, keywords
from ..report import Page, theme
from ..theory import DRAWN
from . import _convergence, _figures, _panels, _required_agents, _return_figures
from ._exact import first_rtol, in_parallel
from ._findings import adiabatic_errors, effort, equations, findings, floor_caveat, share, simulated
from ._replica import Q
from ._statistics import LONG_RUN, Statistic, definitions
from ._study import LANGEVIN
from ._table import Results, Row, percent

_TONES = {"agrees": "good", "differs": "bad", "unresolved": "muted"}
_STRIPS = "A strip below a panel is the ratio of the agents' lines to that of their SDE."
_PAPER = (
    'Gontis, Havlin, Kononovicius, Podobnik and Stanley, "Stochastic Model of Financial Markets '
    'Reproducing Scaling and Memory in Volatility Return Intervals"'
)


@theme.default_settings()
def build(results: Results) -> Page:
    """The whole page."""
    study, sizes = results.study, results.study.n_agents
    span = counted(sizes[-1], "agent")
    if len(sizes) > 1:
        span = f"{sizes[0]:,} to {span}"
    target = "their Langevin equation" if study.limit == LANGEVIN else "the SDE limit"
    if study.family:
        span += " on graphs" if "graph" in study.family.given else " with weights"
    page = Page(f"{'Markets' if study.has_returns else 'Herds'} of {span} against {target}")
    for title, lines in equations(study):
        page.paragraph(title)
        page.preformatted(re.sub(r"( dt| dW\w*) (?=[-+])", r"\1\n    ", line) for line in lines)
    for i, paragraph in enumerate(findings(results)):
        page.paragraph(paragraph, lead=i == 0)
    _exact_table(page, results)
    # Where theory is silent the replicas are the finding, and are not folded away.
    prominent = results.replicas and results.refusals and not study.is_plain
    if prominent:
        page.heading(f"What {effort(results)} show")
        _sampled(page, results)
    if study.has_returns:
        _returns(page, results)
    if activity := study.dynamics.activity:
        page.heading("More")
        with page.folded("The populations, and where a finite market cuts off"):
            _populations(page, results, activity)
    else:
        page.heading("Law and spectrum")
        page.figure(
            _figures.fraction_law(results),
            _figures.slow_spectrum(results),
            caption=f"Lines are exact, where theory has them. {_STRIPS}{_dots(results)}",
        )
        page.heading("More")
    if study.is_plain or results.having(exact=True):
        with page.folded("How the differences change with N"):
            _approach(page, results)
    if results.replicas and not prominent:
        with page.folded(f"What {effort(results)} show"):
            _sampled(page, results)
    with page.folded("Every value, under its name in the data table"):
        _every_value(page, results)
    _provenance(page, results)
    return page


def _number(results: Results, row: Row, value: float) -> str:
    """A value of a row, in as many of four digits as its accuracy leaves."""
    error = (results.errors or {}).get(row[:2], 0)
    digits = min(max(math.floor(1 - math.log10(error)), 2), 4) if error else 4
    if math.isnan(value):
        return "n/a"
    if error and abs(value) < 10**digits:
        return f"{value:#.{digits}g}".rstrip(".")
    return f"{float(f'{value:.{digits}g}'):.4g}"


def _interval(row: Row) -> str:
    if row.exact:
        return "exact"
    if row.statistic.startswith(LONG_RUN):
        return "out of reach"
    return f"{percent(row.low)} to {percent(row.high)}" if row.high < math.inf else "too few events"


def _dots(results: Results) -> str:
    return " Dots are simulated, with bars of one standard error." if results.replicas else ""


def _table(
    page: Page,
    results: Results,
    chosen: Sequence[Statistic],
    cell: Callable[[Row], str],
    caption: str,
    last: dict[Statistic, str] | None = None,
) -> None:
    """A line for each statistic, with a column for each N and perhaps for the agents needed."""
    lines: list[Sequence[str]] = []
    tones: dict[str, str] = {}
    for group, members in itertools.groupby(chosen, lambda statistic: statistic.group):
        lines.append([group])
        for statistic in members:
            rows = results.rows[statistic.name]
            tones |= {cell(row): _TONES[row.verdict] for row in rows}
            known = rows[-1] if results.study.limit == LANGEVIN else rows[0]
            limit = _number(results, known, known.sde)
            ending = [last[statistic]] if last else []
            lines.append([statistic.meaning, limit, *map(cell, rows), *ending])
    study = results.study
    limit = f"Langevin\nN = {study.n_agents[-1]:,}" if study.limit == LANGEVIN else "SDE"
    header = ["statistic", limit, *(f"N = {n:,}" for n in study.n_agents)]
    page.table(header + ["agents needed"] * bool(last), lines, tones=tones, caption=caption)


def _exact_table(page: Page, results: Results) -> None:
    if not (chosen := results.having(exact=True)):
        return
    study = results.study
    caption = (
        f"The relative difference of N agents from the {study.target}, from the master equation "
        f"and so without sampling noise. It agrees if it is within {share(results.tolerance)}"
    ) + (
        ". Each column is of one graph and its weights."
        if study.family
        else ", and stays so from the number of agents needed; a smaller N can agree by a "
        "coincidence of signs."
    )
    if study.dynamics.chartists and not study.family:
        caption += (
            f" {floor_caveat(results)} The mood is optimists less pessimists, over all chartists, "
            "and its correlation time is in days."
        )
    if any(s.of_returns for s in chosen):
        rtol = max(first_rtol(study.model, s.name, results.tolerance) for s in chosen)
        caption += (
            " A search that is out of reach would have taken too long. Returns are those of an "
            "endless record, and std is their standard deviation. Their values are right to "
            f"{share(rtol)}, and better where a verdict is close. {definitions()}"
        )

    def cell(row: Row) -> str:
        return f"{results.difference(row)} {row.verdict}" if row.exact else "n/a"

    needs = _required_agents.needs(results).items()
    last = {s: f"{need.n_agents:,}" if need.n_agents else need.reason for s, need in needs}
    page.heading(f"Agents against the {study.target if study.limit == LANGEVIN else 'limit'}")
    _table(page, results, chosen, cell, caption, last)


def _returns(page: Page, results: Results) -> None:
    lines = f"Lines are the exact laws of an endless record, drawn to {DRAWN:.0%}. {_STRIPS}"
    if not _return_figures.solve(results):
        lines += " A line is missing where theory has none within reach."
    if results.replicas:
        lines += (
            f" Dots are {effort(results)}, with bars of one standard error. Each replica has its "
            "own standard deviation and holds no wait longer than itself, so dots leave the lines "
            "where rare bursts or calms count."
        )
    market = bool(results.study.dynamics.chartists)
    bumps = " Bumps in the laws per tick come from the quiet hours between two daily peaks."
    page.heading("Return intervals and their memory")
    page.figure(
        *_return_figures.intervals(results, "tick"),
        *_return_figures.intervals(results, "day"),
        caption=f"The time T between returns above {Q} standard deviations, over its mean. Without "
        "memory, the laws after a short and after a long interval would coincide."
        f"{bumps * market} {lines}",
    )
    page.heading("Returns")
    page.figure(
        _return_figures.density(results),
        _return_figures.spectrum(results),
        caption="The size of the return of one tick, drawn as above."
        + market * " A finite market cuts off the power-law tail."
        + " Peaks at whole frequencies are the daily pattern.",
    )


def _populations(page: Page, results: Results, activity: Activity) -> None:
    page.figure(
        _figures.fraction_law(results),
        _figures.ratio_tail(results, results.study.model),
        _figures.slow_spectrum(results),
        caption=f"Lines are exact. {_STRIPS}{_dots(results)} x cannot exceed "
        f"{1 / activity.min_fundamentalists:g} N, so its power-law tail ends there. Without those "
        "brief, violent peaks the spectrum steepens to a slope of -2 at high frequencies.",
    )


def _sampled(page: Page, results: Results) -> None:
    market = results.study.has_returns
    caption = (
        f"The relative difference from the {results.study.target}, with its 95% interval by a "
        "jackknife over the "
        f"replicas. It agrees if all of the interval is within {share(results.tolerance)}, differs "
        "if none of it is, and is otherwise unresolved. One interval in twenty misses by chance, "
        "so the text above names a gap only if it outlasts Bonferroni's correction."
    ) + market * (
        " Each replica is measured in its own standard deviation, so the values are those of a "
        "record of that length, and not of an endless one."
    )

    def cell(row: Row) -> str:
        return f"{percent(row.difference)} {row.verdict}\n{_interval(row)}"

    if (text := simulated(results)) not in findings(results)[0]:
        page.paragraph(text)
    _table(page, results, results.having(exact=False), cell, caption)
    page.figure(
        _figures.differences(results),
        caption="The simulated differences and their 95% intervals. The band is the tolerance."
        + (results.study.limit != LANGEVIN)
        * " All N share the same runs of the SDE, so chance moves them together.",
    )
    page.figure(
        _figures.fraction_paths(results),
        *([_figures.paths(results, "path_returns", "Returns per tick")] if market else []),
        caption=f"The first replica, with the {results.study.target} in grey behind each N."
        + market * " The runs share the noise in their returns, but herd independently.",
    )


def _every_value(page: Page, results: Results) -> None:
    page.table(
        ["statistic", "N", "agents", results.study.target, "difference", "95% interval", "verdict"],
        (
            [
                *(row.statistic, f"{row.n_agents:,}"),
                *(_number(results, row, value) for value in (row.agents, row.sde)),
                *(results.difference(row), _interval(row), row.verdict),
            ]
            for rows in results.rows.values()
            for row in rows
        ),
        tones=_TONES,
    )


def _approach(page: Page, results: Results) -> None:
    model, exact = results.study.model, results.having(exact=True)
    caption = (
        "The size of the exact difference against N. Dots are the rows of the table, and a dip is "
        "a change of sign."
    )
    slow = [(results, s.name) for s in exact if s.of_returns]
    in_parallel(_convergence.of_returns, slow, "drawing the convergence")
    groups: dict[str, list[str]] = {}
    study, drawn = results.study, tuple(f"_{name}" for name in _convergence.series(model)[:4])
    for s in exact:
        title = s.group.replace(f" between returns above {Q} std,", "")
        if study.dynamics.chartists and not s.of_returns:
            title = "The ratio x" if "_x" in s.name else "Fundamentalists and mood"
        elif (study.is_plain and title == "Means") or not (s.of_returns or s.name.endswith(drawn)):
            continue
        groups.setdefault(title, []).append(s.name)
    if study.dynamics.chartists and study.is_plain:
        caption += (
            " x takes only N + 1 values, so the error of its tail is a sawtooth in N: the line "
            "follows its maxima, and a dot may lie below it. For returns, small dots are the N "
            "that the search for the agents needed has solved, some only roughly, and a few below "
            "them. Grey marks the numerical error of the table."
        )
    elif study.is_plain:
        caption += " With symmetric herding the means are the same at every N."
    legend = 0.1 + 0.16 * max(map(len, groups.values()), default=0)  # inches, below the axes
    size = theme.PANEL[0], theme.PANEL[1] + legend
    panels = [_convergence.draw(results, theme.panel(t, size), g) for t, g in groups.items()]
    panels = [ax for ax in panels if len(ax.lines) > 1] or panels[:1]  # more than the tolerance
    page.figure(*(_panels.framed(ax, 0.5 + legend) for ax in panels), caption=caption)

    due_to_h = adiabatic_errors(results)
    lines = []
    for s in exact:
        fitted = not (s.of_returns or study.family or study.limit == LANGEVIN)
        order = _convergence.order(model, s.name) if fitted else math.nan
        cells = ["" if math.isnan(order) else f"{order:.2f}"]
        blur = 2 * first_rtol(model, s.name, results.tolerance)
        cells += [percent(due_to_h[s.name], blur) if s.name in due_to_h else ""] * bool(due_to_h)
        lines += [[s.meaning, *cells]] * any(cells)
    low, *_, high = _convergence.FIT_SIZES
    caption = (
        f"The error of a population's statistic falls as 1/N to the power p, fitted from "
        f"N = {low:,} to {high:,}."
    ) + bool(due_to_h) * (
        " The paper's SDE also assumes that chartists herd much faster than the rest. The error "
        "due to H is that of the full limit against it, which no number of agents removes."
    )
    if lines:
        header = ["statistic", "order p", *(["error due to H"] * bool(due_to_h))]
        page.table(header, lines, caption=caption)


def _provenance(page: Page, results: Results) -> None:
    study, model = results.study, results.study.model
    facts: dict[str, object] = {"model": model}
    start = "an even split"
    if study.dynamics.chartists:
        changed = [k for k, v in keywords(model).items() if v != getattr(type(model), k)]
        facts["changed from the defaults"] = ", ".join(changed) or "nothing"
        facts["source of the model"] = _PAPER
        start = "the stationary law, at a quantile that agents and SDE share"
    unit = study.has_returns * " days"
    if wait := sum(study.burn_in(study.references[0])):
        start += f", then a burn-in of {wait:.3g}{unit}"
    if family := study.family:
        start += ". The agents instead settle for ten times the slowest mode of their own graph"
        facts["given for the agents"] = ", ".join(family.given)
        facts["mean degree, first draws"] = ", ".join(f"{k:.4g}" for k in family.degrees)
        facts["slowest mode, first draws"] = ", ".join(f"{t:g}" for t in family.relaxations) + unit
    facts |= {
        "n_agents": ", ".join(map(str, study.n_agents)),
        "duration": repr(study.duration),
        "replicas": results.replicas,
        "tolerance": repr(results.tolerance),
        "limit": study.limit,
        "seed": seeds.to_text(study.seed),
        "start": start if results.replicas else "nothing was simulated",
    }
    page.provenance(facts)
