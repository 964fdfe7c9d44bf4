"""The comparison's report, from the finding down to the seed."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence

from .._core import seeds
from .._core.wording import counted
from ..models import Kirman, Market
from ..report import Page, theme
from . import _convergence, _figures
from ._findings import MOOD, effort, findings, share
from ._replica import Q
from ._statistics import definitions
from ._table import Results, Row, percent

_TONES = {"agrees": "good", "differs": "bad", "unresolved": "muted"}
_PAPER = (
    'Gontis, Havlin, Kononovicius, Podobnik and Stanley, "Stochastic Model of Financial Markets '
    'Reproducing Scaling and Memory in Volatility Return Intervals"'
)


def build(results: Results) -> Page:
    """The whole page."""
    model, sizes = results.study.model, results.study.n_agents
    span = counted(sizes[-1], "agent")
    if len(sizes) > 1:
        span = f"{sizes[0]:,} to {span}"
    page = Page(
        f"{'Markets' if isinstance(model, Market) else 'Herds'} of {span} against the SDE limit"
    )
    for i, paragraph in enumerate(findings(results)):
        page.paragraph(paragraph, lead=i == 0)
    _table(page, results)
    _needs(page, results)
    if isinstance(model, Market):
        _two_errors(page, results, model)
        _market_overlays(page, results, model)
    else:
        _kirman_overlays(page, results)
    _provenance(page, results)
    return page


def _number(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.4g}"


def _interval(row: Row) -> str:
    if row.exact:
        return "exact"
    return f"{percent(row.low)} to {percent(row.high)}" if row.high < math.inf else "too few events"


def _table(page: Page, results: Results) -> None:
    market = isinstance(results.study.model, Market)
    page.heading("Agents against the limit")
    page.paragraph(
        "Each cell is the relative difference of N agents from the SDE, with its 95% interval if "
        f"it is simulated. It agrees if all of the interval is within {share(results.tolerance)}, "
        "differs if none of it is, and is otherwise unresolved."
        + market * " The mood is optimists less pessimists, over all chartists; r is the return of "
        + market * "one tick, and std its standard deviation."
    )
    lines: list[Sequence[str]] = []
    tones = {}
    for group, members in itertools.groupby(results.statistics, lambda statistic: statistic.group):
        chosen = [(statistic, results.rows[statistic.name]) for statistic in members]
        kinds = {row.exact for _, rows in chosen for row in rows}
        note = "exact" if kinds == {True} else "simulated" if kinds == {False} else "mixed"
        lines.append([f"{group} ({note})"])
        for statistic, rows in chosen:
            cells = []
            for row in rows:
                cell = f"{percent(row.difference)} {row.verdict}"
                cells.append(cell if row.exact else f"{cell}\n{_interval(row)}")
                tones[cells[-1]] = _TONES[row.verdict]
            lines.append([statistic.meaning, _number(rows[0].sde), *cells])
    header = ["statistic", "SDE", *(f"N = {n:,}" for n in results.study.n_agents)]
    caption = (
        f"Exact rows solve the master equation. Simulated rows pool {effort(results)}, and each "
        "interval is a jackknife over them. One interval in twenty misses by chance. "
    )
    if market:
        caption += (
            "Each replica is measured in its own standard deviation, so the values are those of a "
            f"series of that length. The correlation time is in days. {definitions()}"
        )
    page.table(header, lines, tones=tones, caption=caption)
    page.table(
        ["statistic", "N", "agents", "SDE", "difference", "95% interval", "verdict"],
        (
            [
                *(row.statistic, f"{row.n_agents:,}", _number(row.agents), _number(row.sde)),
                *(percent(row.difference), _interval(row), row.verdict),
            ]
            for rows in results.rows.values()
            for row in rows
        ),
        tones=_TONES,
        folded="Every value, under its name in the data table",
    )
    page.figure(
        _figures.differences(results),
        caption="The simulated differences and their 95% intervals. The band is the tolerance. All "
        "N share the same runs of the SDE, so chance moves them together.",
    )


def _needs(page: Page, results: Results) -> None:
    model = results.study.model
    page.heading("How many agents are enough")
    caption = (
        "The size of the exact difference against N. Dots are the rows of the table, and a dip is "
        "a change of sign."
    )
    if isinstance(model, Market):
        names = [statistic.name for statistic in results.statistics if statistic.exact]
        of_x = [name for name in names if "_x" in name]
        groups = {
            "Fundamentalists and mood": [n for n in names if n not in of_x],
            "The ratio x": of_x,
        }
        caption += (
            " x takes only N + 1 values, so the error of its tail is a sawtooth in N: the line "
            "follows the highest teeth, and a dot may lie below it."
        )
    else:
        groups = {
            title: [f"{kind}_{state}" for state in model.states[:4]]
            for title, kind in (("Variances", "var"), ("Correlation times", "correlation_time"))
        }
        caption += " With symmetric herding the means are the same at every N."
    panels = (_convergence.draw(results, theme.panel(t), group) for t, group in groups.items())
    page.figure(*map(_figures.framed, panels), caption=caption)

    lines = []
    for statistic, need in _convergence.needs(results).items():
        order = _convergence.order(model, statistic.name)
        agents = f"{need.n_agents:,}" if need.n_agents else need.reason
        lines.append([statistic.meaning, agents, "" if math.isnan(order) else f"{order:.2f}"])
    low, *_, high = _convergence.FIT_SIZES
    page.table(
        ["statistic", f"agents needed for {share(results.tolerance)}", "order p"],
        lines,
        caption="From that N on the statistic stays within the tolerance; a smaller N can lie "
        "within it by a coincidence of signs. The error due to N falls as 1/N to the power p, "
        f"fitted from N = {low:,} to {high:,}; p is blank where there is no error to fit.",
    )


def _two_errors(page: Page, results: Results, market: Market) -> None:
    page.heading("Finite N or finite H?")
    page.paragraph(
        "The paper's SDE makes two approximations: infinitely many agents, and chartists who herd "
        "much faster than the rest (a large H). The full limit makes only the first, so it tells "
        "the two errors apart. Of the exact statistics, only the mood's depend on H."
    )
    sizes, lines = _figures.shown_sizes(results), []
    for statistic in results.statistics:
        if statistic.name in MOOD:
            due_to_n = (_convergence.error(market, statistic.name, n, "full") for n in sizes)
            errors = *due_to_n, _convergence.adiabatic_error(market, statistic.name)
            lines.append([statistic.meaning, *map(percent, errors)])
    page.table(
        ["error in the", *(f"due to N = {n:,}" for n in sizes), f"due to H = {market.H:,g}"],
        lines,
        caption="Due to N: agents against the full limit. Due to H: the full limit against the "
        "paper's SDE, which no number of agents removes. Both are exact.",
    )


def _market_overlays(page: Page, results: Results, market: Market) -> None:
    page.heading("Sample paths")
    page.figure(
        _figures.fraction_paths(results),
        _figures.paths(results, "path_returns", "Returns per tick"),
        caption="The first replica, with the SDE in grey behind each N. The runs start at the same "
        "quantile and share the noise in their returns, but herd independently, so they part.",
    )
    page.heading("Populations, and where a finite market cuts off")
    page.figure(
        _figures.fraction_law(results),
        _figures.ratio_tail(results, market),
        _figures.slow_spectrum(results),
        _figures.spectrum_ratio(results, market),
        caption="Lines are exact, and dots simulated. x cannot exceed "
        f"{1 / market.min_fundamentalists:g} N, so its power-law tail ends there. Without those "
        "brief, violent peaks the spectrum steepens to a slope of -2 at high frequencies. The dots "
        "stray from their lines by sampling noise, which often exceeds the effect of N.",
    )
    page.heading("Returns")
    page.figure(
        _figures.return_density(results),
        _figures.return_spectrum(results),
        caption="The size of the return of one tick, pooled over the replicas. A peak at 1 per day "
        "is the daily pattern of volatility. The far tail rests on a few bursts, and is noisy.",
    )
    page.heading("Return intervals and their memory")
    page.figure(
        *_figures.intervals(results, "tick"),
        *_figures.intervals(results, "day"),
        caption=f"The time T between returns above {Q} standard deviations, over its mean. Without "
        "memory, the laws after a short and after a long interval would coincide. Bumps "
        "in the laws per tick come from the quiet hours between one day's peak and the next.",
    )


def _kirman_overlays(page: Page, results: Results) -> None:
    page.heading("Sample paths")
    page.figure(
        _figures.fraction_paths(results),
        caption="The first replica, with the SDE in grey behind each N.",
    )
    page.heading("Law and spectrum")
    page.figure(
        _figures.fraction_law(results),
        _figures.slow_spectrum(results),
        caption="Dots are simulated. Lines are exact, and are drawn where theory has them.",
    )


def _provenance(page: Page, results: Results) -> None:
    study, model = results.study, results.study.model
    facts: dict[str, object] = {}
    if isinstance(model, Kirman):
        facts["model"], start = model, "an even split"
    else:
        changed = {k: v for k, v in dataclasses.asdict(model).items() if v != getattr(Market, k)}
        facts["model"] = model
        facts["changed from the defaults"] = ", ".join(changed) or "nothing"
        facts["source of the model"] = _PAPER
        start = "the stationary law, at a quantile that agents and SDE share"
    if study.burn_in:
        start += f", then a burn-in of {study.burn_in:.3g}" + isinstance(model, Market) * " days"
    facts |= {
        "n_agents": ", ".join(map(str, study.n_agents)),
        "duration": repr(study.duration),
        "replicas": results.replicas,
        "tolerance": repr(results.tolerance),
        "limit": study.limit,
        "seed": seeds.to_text(study.seed),
        "start": start,
    }
    page.provenance(facts)
