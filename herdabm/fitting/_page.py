"""The report of one or more fits."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import analysis, theory
from ..report import VERDICT_TONES, Band, Page, theme
from . import _figures, _profile, _summary
from ._calibration import Calibration
from ._mle import MLEResult

_REPLICAS, _MOST_DAYS = 100, 50_000  # of the fitted model, for the intervals
_MIN_INTERVALS = 24


@dataclass(frozen=True)
class Section:
    """One series: how it was read, its fit, its profile over N, and its `forecast` at `q`."""

    name: str
    account: str
    fit: MLEResult
    notes: Sequence[str]
    sizes: pd.DataFrame
    forecast: pd.DataFrame
    q: float
    calibration: Calibration | str  # or why there is none
    exact: Any  # what `exact_law` gave

    def findings(self) -> list[str]:
        """The sentences that matter most."""
        last, days = self.forecast["p_first_event"].sum(), len(self.forecast)
        text = (
            f"The chance of a return beyond {self.q:g} standard deviations "
            f"({self.q * self.fit.std:.3g}) is {_percent(self.forecast['p_event'].iloc[0])} on the "
            "next day"
        )
        text += f", and {_percent(last)} within {days:,} days." if days > 1 else "."
        verdict = [] if isinstance(self.calibration, str) else [self.calibration.finding()]
        return [text, *verdict, self.sizes.attrs["finding"]]

    @property
    def command(self) -> str:
        """That which compares the fitted market's agents with its limit."""
        return f"herdabm compare {_summary.flags(self.fit)}".strip()


def exact_law(fit: MLEResult, q: float) -> Any:
    """That of the fitted market's intervals, or why it is left out."""
    if (count := analysis.return_intervals(_latest(fit), q).size) < _MIN_INTERVALS:
        return f"there are {count} intervals"
    try:
        day = fit.market.ticks_per_day
        return theory.return_intervals(
            fit.market, q, n_agents=fit.n_agents, window=day, limit="full", rtol=1e-2
        )
    except ValueError as error:
        return str(error)


def _latest(fit: MLEResult) -> analysis.Floats:
    return fit.days.values[-_MOST_DAYS:] / fit.scale


def _percent(chance: float) -> str:
    return f"{100 * chance:.2g}%" if chance < 0.1 else f"{chance:.0%}"


@theme.default_settings()
def build(sections: Sequence[Section], facts: Mapping[str, object]) -> Page:
    """The whole report; `facts` is its provenance."""
    page = Page("The herding model, fitted to daily returns")
    several = len(sections) > 1
    if several:
        _overview(page, sections)
    for section in sections:
        with page.folded(section.name) if several else contextlib.nullcontext():
            _parameters(page, section)
            _intervals(page, section)
            _calibration(page, section)
            _sizes(page, section)
            _forecast(page, section)
    method = (
        "Maximum likelihood, by a filter over the share of fundamentalists and the mood. It is "
        "approximate, and the manual gives its error. Intervals are from the profile likelihood."
    )
    page.provenance({"method": method, **facts})
    return page


def _overview(page: Page, sections: Sequence[Section]) -> None:
    rows, free = [], list(dict.fromkeys(n for s in sections for n in s.fit.likelihood.ranges))
    for section in sections:
        fit, bound = section.fit, _profile.lower_bound(section.sizes) or "none"
        fitted = {row[0]: f"{row[1]}\n{row[3]}" for row in _summary.rows(fit)}
        estimates = [fitted.get(name, f"{getattr(fit.market, name):g}\nfixed") for name in free]
        risk = _percent(section.forecast["p_event"].iloc[0])
        days = f"{fit.days.values.size:,}"
        rows.append([section.name, days, *estimates, bound, risk, len(section.notes) or ""])
    page.table(
        ["series", "days", *free, "lower bound", "event next day", "warnings"],
        rows,
        caption="Each series is fitted alone. Below each estimate is its 95% interval. An event is "
        f"a return beyond {sections[0].q:g} standard deviations. Open a series for the rest.",
    )


def _parameters(page: Page, section: Section) -> None:
    fit = section.fit
    named = f"{section.name}: " if section.name else ""
    page.paragraph(" ".join([named + _summary.subject(fit), *section.findings()]), lead=True)
    page.heading("Parameters")
    page.table(
        _summary.HEADER,
        _summary.rows(fit),
        caption=f"{_summary.scores(fit)} A return is the mean plus the scale times the model's "
        "daily return; h is in 1/s.",
    )
    if section.notes:
        page.bullets(map(_summary.sentence, section.notes))
    page.paragraph(f"To ask how many agents this market needs: {section.command}")
    page.figure(
        _figures.history(fit, Figure(layout="constrained")),
        caption="Each day as the days before it predicted it. The share of fundamentalists is "
        "inferred from volatility alone, and holds only as far as the model does. "
        + section.account,
    )


def _intervals(page: Page, section: Section) -> None:
    fit, q = section.fit, section.q
    page.heading("Intervals between large returns")
    returns = _latest(fit)
    data = analysis.return_intervals(returns, q)
    if data.size < _MIN_INTERVALS:
        page.paragraph(f"Too few intervals to compare at q = {q:g}: {data.size}.")
        return
    replicas = fit.hmm.sample(returns.size, _REPLICAS, np.random.default_rng(0))
    replicas += fit.mean / fit.scale
    exact, line = section.exact, "Lines are the fitted market's exact laws, for an endless record."
    if isinstance(exact, str):
        line = f"Lines are the means of such records. The exact law is left out: {exact}."
        exact = None
    memory = [analysis.conditional_pdfs(series, q) for series in (returns, *replicas)]
    rows = []
    for label, field in (
        ("mean interval (days)", "mean"),
        ("after a short interval", "after_short"),
        ("after a long interval", "after_long"),
    ):
        seen, *model = (getattr(laws, field) for laws in memory)
        band, endless = Band.of(model), "" if exact is None else f"{getattr(exact, field):.3g}"
        span = f"{band.low:.3g} to {band.high:.3g}" if band.coverage > 0 else ""
        rows.append([label, f"{seen:.3g}", endless, span, band.verdict(seen)])
    page.table(
        ["statistic", "data", "model, long run", "model, 95% of such records", "verdict"],
        rows,
        tones=VERDICT_TONES,
        caption=f"An interval counts the days from one return beyond {q:g} standard deviations to "
        'the next. "After" is the mean interval that follows one of the shortest or longest '
        "eighth, over the mean of all; it is 1 without memory.",
    )
    page.figure(
        *_figures.intervals(data, [analysis.return_intervals(r, q) for r in replicas], exact, q),
        caption=f"The data's {data.size:,} intervals, which the fit did not aim at. Ranges come "
        f"from {_REPLICAS} records of {returns.size:,} days, drawn from the filter's daily chain. "
        + line,
    )


def _calibration(page: Page, section: Section) -> None:
    page.heading("Calibration on days that were held out")
    if isinstance(found := section.calibration, str):
        page.paragraph(found)
        return
    rows = []
    for label, events in found.events.items():
        expected = f"{events.chances.sum():.1f} \N{PLUS-MINUS SIGN} {events.margin:.1f}"
        counts = [f"{events.chances.size:,}", expected, f"{events.came.sum():,}"]
        rows.append([label, *counts, events.verdict])
    page.table(
        ["an event", "forecasts", "expected", "came", "verdict"],
        rows,
        tones=VERDICT_TONES,
        caption=f"The model was fitted again to the days up to {found.fit.days.label(-1)}, and "
        "then forecast the later ones, each from the days before it. Ranges are of 95%."
        + ("" if found.fit.optimum.converged else " That fit did not converge."),
    )
    page.figure(
        _figures.reliability(found.events),
        _figures.uniformity(found.pit),
        caption="Well calibrated chances lie on the dotted line, and the histogram in its band. "
        "Bars are 95% intervals.",
    )


def _sizes(page: Page, section: Section) -> None:
    page.heading("How many agents?")
    page.figure(
        _figures.sizes(section.sizes),
        caption=f"{section.sizes.attrs['finding']} The free parameters are fitted again at each N. "
        "The test is at 5%, and discounts a difference that comes from a few days.",
    )


def _forecast(page: Page, section: Section) -> None:
    table = section.forecast
    page.heading("Forecast")
    page.figure(
        *_figures.forecast(table, section.fit.std),
        caption=f"{section.findings()[0]} The fitted parameters are taken as known.",
    )
    rows = [
        [day, f"{row.volatility:.3g}", *map(_percent, (row.p_event, row.p_first_event, total))]
        for day, row, total in zip(
            table.index.astype(str),
            table.itertuples(),
            table["p_first_event"].cumsum(),
            strict=True,
        )
    ]
    with page.folded("Day by day"):
        page.table(["day", "volatility", "an event", "the first event", "any by then"], rows)
