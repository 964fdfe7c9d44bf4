"""The comparison's report, from the finding down to the seed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

from .._core import seeds
from .._core.wording import counted
from ..models import Activity, keywords
from ..report import Page, theme
from ..theory import DRAWN
from . import _convergence, _figures, _panels, _required_agents, _return_figures
from ._exact import first_rtol, in_parallel
from ._findings import adiabatic_errors, effort, findings, floor_caveat, share, simulated
from ._replica import Q
from ._statistics import LONG_RUN, Statistic, definitions
from ._table import Results, Row, percent

_TONES = {"agrees": "good", "differs": "bad", "unresolved": "muted"}
_STRIPS = "The strip below each panel is the ratio of the lines to that of the SDE."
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
    page = Page(f"{'Markets' if study.has_returns else 'Herds'} of {span} against the SDE limit")
    for i, paragraph in enumerate(findings(results)):
        page.paragraph(paragraph, lead=i == 0)
    _exact_table(page, results)
    if activity := study.dynamics.activity:
        _returns(page, results)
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
    with page.folded("How fast the differences fall with N"):
        _approach(page, results)
    if results.replicas:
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
    if error and value < 10**digits:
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
            limit = _number(results, rows[0], rows[0].sde)
            ending = [last[statistic]] if last else []
            lines.append([statistic.meaning, limit, *map(cell, rows), *ending])
    header = ["statistic", "SDE", *(f"N = {n:,}" for n in results.study.n_agents)]
    page.table(header + ["agents needed"] * bool(last), lines, tones=tones, caption=caption)


def _exact_table(page: Page, results: Results) -> None:
    if not (chosen := results.having(exact=True)):
        return
    caption = (
        "The relative difference of N agents from the SDE, from the master equation and so without "
        f"sampling noise. It agrees if it is within {share(results.tolerance)}, and stays so from "
        "the number of agents needed; a smaller N can agree by a coincidence of signs."
    )
    if results.study.dynamics.chartists:
        rtol = max(first_rtol(results.study.model, s.name, results.tolerance) for s in chosen)
        accuracy = f"right to {share(rtol)}, and better where a verdict is close"
        caption += (
            f" {floor_caveat(results)} A search that is out of reach would have taken too long."
            " The mood is optimists less pessimists, over all chartists, and its correlation time "
            "is in days. Returns are those of an endless record, and std is their standard "
            f"deviation. Their values are {accuracy}. {definitions()}"
        )

    def cell(row: Row) -> str:
        return f"{results.difference(row)} {row.verdict}" if row.exact else "n/a"

    needs = _required_agents.needs(results).items()
    last = {s: f"{need.n_agents:,}" if need.n_agents else need.reason for s, need in needs}
    page.heading("Agents against the limit")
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
    page.heading("Return intervals and their memory")
    page.figure(
        *_return_figures.intervals(results, "tick"),
        *_return_figures.intervals(results, "day"),
        caption=f"The time T between returns above {Q} standard deviations, over its mean. Without "
        "memory, the laws after a short and after a long interval would coincide. Bumps in the "
        f"laws per tick come from the quiet hours between one day's peak and the next. {lines}",
    )
    page.heading("Returns")
    page.figure(
        _return_figures.density(results),
        _return_figures.spectrum(results),
        caption="The size of the return of one tick, drawn as above. A finite market cuts off the "
        "power-law tail. The peaks at whole frequencies are the daily pattern.",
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
        "The relative difference from the SDE, with its 95% interval by a jackknife over the "
        f"replicas. It agrees if all of the interval is within {share(results.tolerance)}, differs "
        "if none of it is, and is otherwise unresolved. One interval in twenty misses by chance, "
        "so the text above names a gap only if it outlasts Bonferroni's correction."
    ) + market * (
        " Each replica is measured in its own standard deviation, so the values are those of a "
        "record of that length, and not of an endless one."
    )

    def cell(row: Row) -> str:
        return f"{percent(row.difference)} {row.verdict}\n{_interval(row)}"

    page.paragraph(simulated(results))
    _table(page, results, results.having(exact=False), cell, caption)
    page.figure(
        _figures.differences(results),
        caption="The simulated differences and their 95% intervals. The band is the tolerance. All "
        "N share the same runs of the SDE, so chance moves them together.",
    )
    page.figure(
        _figures.fraction_paths(results),
        *([_figures.paths(results, "path_returns", "Returns per tick")] if market else []),
        caption="The first replica, with the SDE in grey behind each N."
        + market * " The runs start at the same quantile and share the noise in their returns, but "
        + market * "herd independently, so they part.",
    )


def _every_value(page: Page, results: Results) -> None:
    page.table(
        ["statistic", "N", "agents", "SDE", "difference", "95% interval", "verdict"],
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
    if results.study.dynamics.chartists:
        slow = [(results, s.name) for s in exact if s.of_returns]
        in_parallel(_convergence.of_returns, slow, "drawing the convergence")
        groups: dict[str, list[str]] = {}
        for s in exact:
            title = "The ratio x" if "_x" in s.name else "Fundamentalists and mood"
            if s.of_returns:
                title = s.group.replace(f" between returns above {Q} std,", "")
            groups.setdefault(title, []).append(s.name)
        caption += (
            " x takes only N + 1 values, so the error of its tail is a sawtooth in N: the line "
            "follows its maxima, and a dot may lie below it. For returns, small dots are the N "
            "that the search for the agents needed has solved, some only roughly, and a few below "
            "them. Grey marks the numerical error of the table."
        )
    else:
        groups = {
            title: [f"{kind}_{state}" for state in model.states[:4]]
            for title, kind in (("Variances", "var"), ("Correlation times", "correlation_time"))
        }
        caption += " With symmetric herding the means are the same at every N."
    legend = 0.1 + 0.16 * max(map(len, groups.values()), default=0)  # inches, below the axes
    size = theme.PANEL[0], theme.PANEL[1] + legend
    panels = (_convergence.draw(results, theme.panel(t, size), g) for t, g in groups.items())
    page.figure(*(_panels.framed(ax, 0.5 + legend) for ax in panels), caption=caption)

    due_to_h = adiabatic_errors(results)
    lines = []
    for s in exact:
        order = math.nan if s.of_returns else _convergence.order(model, s.name)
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
    if study.burn_in:
        start += f", then a burn-in of {study.burn_in:.3g}" + study.has_returns * " days"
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
