"""The report of prices against the model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import plots
from .._core.wording import counted, listed
from ..report import VERDICT_TONES, Band, Page, theme
from . import _measure
from ._measure import Measures, PredictiveCheck, SummaryStatistic

HEADER = ("statistic", "data", "model", "model's range", "verdict", "shuffled range")
_POINTS: dict[str, Any] = {"color": theme.DATA, "linestyle": "none", "marker": "o", "zorder": 3}
# What it means for the data to lie below the model's range, and above it.
_MEANINGS = {
    _measure.TAIL: ("a fatter tail", "a thinner tail"),
    _measure.SPECTRUM: ("a steeper spectrum", "a flatter spectrum"),
    _measure.MEAN: ("shorter intervals", "longer intervals"),
    _measure.LAW: ("a steeper law of intervals", "a flatter law of intervals"),
    _measure.AFTER_SHORT: ("stronger memory", "weaker memory"),
    _measure.AFTER_LONG: ("weaker memory", "stronger memory"),
}


def title(check: PredictiveCheck) -> str:
    """A heading such as "Daily returns of 3 files"."""
    assets = check.pool.assets
    noun = "instruments" if any(asset.instrument for asset in assets) else "files"
    source = assets[0].name if len(assets) == 1 else f"{len(assets)} {noun}"
    return f"{check.pool.sampling.name.capitalize()} returns of {source}"


def _band(replicas: list[Measures], statistic: SummaryStatistic) -> Band:
    return Band.of([replica.numbers[statistic] for replica in replicas])


def _coverage(check: PredictiveCheck) -> float:
    """That of a band to which every replica gave a value."""
    return Band.of(range(len(check.model))).coverage


def _number(value: float, more: int) -> str:
    return "" if math.isnan(value) else f"{value:,.{(0 if abs(value) >= 100 else 2) + more}f}"


def _row(check: PredictiveCheck, statistic: SummaryStatistic, value: float) -> list[str]:
    model, shuffled = _band(check.model, statistic), _band(check.shuffled, statistic)
    # Enough digits to show that a value is outside a range. Shuffling keeps the tail, to rounding.
    bands = [model] if statistic.name == _measure.TAIL else [model, shuffled]
    passed = [b.low for b in bands if value < b.low] + [b.high for b in bands if value > b.high]
    more = 0
    while more < 15 and any(_rounded(value, more) == _rounded(edge, more) for edge in passed):
        more += 1

    def span(band: Band) -> str:
        low, high = _number(band.low, more), _number(band.high, more)
        text = low if low == high else f"{low} to {high}"
        return f"{text} ({band.coverage:.0%})" if band.coverage < _coverage(check) - 0.01 else text

    numbers = (_number(x, more) for x in (value, model.median))
    return [str(statistic), *numbers, span(model), model.verdict(value), span(shuffled)]


def _rounded(value: float, more: int) -> float:
    return float(_number(value, more).replace(",", ""))


def rows(check: PredictiveCheck) -> list[list[str]]:
    """The table under `HEADER`."""
    return [_row(check, statistic, value) for statistic, value in check.data.numbers.items()]


def finding(check: PredictiveCheck) -> str:
    """What the table says, in a few sentences."""
    numbers = check.data.numbers
    verdicts = {s: _band(check.model, s).verdict(value) for s, value in numbers.items()}
    judged = {s: verdict for s, verdict in verdicts.items() if verdict != "too few"}
    outside = [(s, verdict) for s, verdict in judged.items() if verdict != "inside"]
    if not judged:
        return f"{title(check)}: too few to compare with the model."
    text = (
        f"{title(check)}: inside the model's range on {len(judged) - len(outside)} of "
        f"{counted(len(judged), 'statistic')}."
    )
    replicas = len(check.model)
    text += f" With {replicas} replicas a range covers {_coverage(check):.0%}"
    text += "; it takes 39 to cover 95%." if replicas < 39 else "."
    if outside:
        meanings = dict.fromkeys(
            _MEANINGS[s.name][verdict == "above"] + (f" (q = {s.q:g})" if s.q else "")
            for s, verdict in outside
        )
        text += f" Beside the model, the data have {listed(list(meanings))}."
    sentences = (
        "Memory cannot be told from shuffled returns at q = {}.",
        "There are signs of memory at q = {}.",
        "The intervals have memory at q = {}: short follows short, and long follows long.",
    )
    strengths = {}
    for q in check.data.laws:
        after = (SummaryStatistic(name, q) for name in (_measure.AFTER_SHORT, _measure.AFTER_LONG))
        short, long = (_band(check.shuffled, s).verdict(numbers[s]) for s in after)
        if "too few" not in (short, long):
            strengths[q] = (short == "below") + (long == "above")
    for strength in sorted(set(strengths.values()), reverse=True):
        thresholds = [f"{q:g}" for q in strengths if strengths[q] == strength]
        text += " " + sentences[strength].format(listed(thresholds))
    return text


@theme.default_settings()
def build(checks: Sequence[PredictiveCheck], facts: Mapping[str, object]) -> Page:
    """The whole report; `facts` is its provenance."""
    page = Page("Prices against the herding model")
    warnings = [f"{a.name}: {w}." for s in checks for a in s.pool.assets for w in a.warnings]
    if warnings:
        page.paragraph("Warning: check the data before relying on this report.", lead=True)
        page.bullets(warnings)
    for check in checks:
        page.paragraph(finding(check), lead=True)
    replicas = len(checks[0].model)
    page.paragraph(
        f"The model is the SDE limit, with nothing fitted to these prices. Each of its {replicas} "
        "replicas is as long as the data and is treated in the same way. If the model were right, "
        f"a statistic would fall inside its range {_coverage(checks[0]):.0%} of the "
        "time, so an occasional miss is expected. Shuffling keeps the returns and destroys their "
        "order: it is the control without memory."
    )
    for check in checks:
        page.heading(title(check))
        page.table(HEADER, rows(check), tones=VERDICT_TONES, caption=_explanation(check))
        _figures(page, check)
    page.heading("How the files were read")
    page.bullets(f"{a.name}: {a.account}" for check in checks for a in check.pool.assets)
    page.provenance(facts)
    return page


def _explanation(check: PredictiveCheck) -> str:
    low, high = _measure.LAW_RANGE
    top = _measure.TOP_FREQUENCY / check.pool.sampling.days
    text = (
        "An interval T counts the returns from one that exceeds q standard deviations in size to "
        'the next. "After" is the mean interval that follows one of the shortest or longest '
        "eighth, over the mean of all; it is 1 without memory. The tail exponent is that of the "
        f"density, over the largest 1% of |r|. Slopes are fitted up to {top:.2g} per day, and for "
        f"T from {low:g} to {high:g} times its mean. The model's value is its median. A "
        "percentage after a range is its coverage, where some replicas had too little to measure."
    )
    if check.pool.sampling.name == "daily":
        text += " Returns are divided by their moving standard deviation over 5,000 days."
    if len(check.pool.assets) > 1:
        text += (
            " The model's series are independent. Assets that move together hold less information "
            "than that, so for them its range is too narrow."
        )
    return text


def _figures(page: Page, check: PredictiveCheck) -> None:
    data, control = check.data, check.shuffled[0]
    grey: dict[str, Any] = {"color": theme.MUTED, "linewidth": 1.1, "label": "shuffled"}

    sizes = theme.panel("Density of |r|")
    _shade(sizes, check, lambda m: m.density, "model")
    plots.density(data.density, ax=sizes, label="data", **_POINTS)
    sizes.set_xlabel("|r| (standard deviations)")
    _frame(sizes, data.density, smallest=0.03)
    power = theme.panel("Spectrum of |r|")
    _shade(power, check, lambda m: m.spectrum, "model")
    plots.spectrum(control.spectrum, ax=power, **grey)
    plots.spectrum(data.spectrum, ax=power, label="data", **_POINTS)
    power.set_xlabel("frequency (per trading day)")
    page.figure(
        sizes,
        power,
        caption="The size of returns, and how long volatility lasts. The line is the model's "
        "median, and the band its range.",
    )
    for q, law in data.laws.items():
        if law.counts.sum() < _measure.MIN_INTERVALS:
            page.paragraph(f"Too few intervals to draw at q = {q:g}: {law.counts.sum()}.")
            continue
        scaled = theme.panel(f"Scaled intervals, q = {q:g}")
        _shade(scaled, check, lambda m, q=q: m.laws[q], "model")
        plots.intervals(control.laws[q], ax=scaled, **grey)
        plots.intervals(law, ax=scaled, label="data", **_POINTS)
        _frame(scaled, law)
        memory = theme.panel(f"Memory, q = {q:g}")
        _shade(memory, check, lambda m, q=q: m.memory[q].short, "model")
        _shade(memory, check, lambda m, q=q: m.memory[q].long, None, "--")
        plots.conditional_intervals(control.memory[q], ax=memory, **grey)
        plots.conditional_intervals(data.memory[q], ax=memory, label="data", **_POINTS)
        _frame(memory, law)
        page.figure(
            scaled,
            memory,
            caption=f"The {law.counts.sum():,} intervals at q = {q:g}. For memory, solid lines and "
            "filled points follow a short interval, and dashed and hollow ones a long interval. "
            "Without memory the two coincide.",
        )


def _shade(
    ax: Axes, check: PredictiveCheck, curve: Callable[..., Any], label: str | None, line: str = "-"
) -> None:
    """Draw the band of the replicas' curves, whose abscissas may differ."""
    curves = [(x, y) for x, y, *_ in map(curve, check.model) if x.size]
    if not curves:
        return
    grid = max((x for x, _ in curves), key=lambda x: x[-1] / x[0])
    first = np.quantile([x[0] for x, _ in curves], 0.5, method="higher")
    grid = np.concatenate([[first], grid[grid > 1.1 * first]])
    # x * y is the mass in a logarithmic bin: it varies slowly, and may be 0.
    masses = [np.interp(np.log(grid), np.log(x), x * y, left=math.nan, right=0) for x, y in curves]
    low, middle, high, _ = np.transpose([Band.of(bin_) for bin_ in np.transpose(masses)]) / grid
    shown = middle > 0
    if shown.any():
        floor = middle[shown].min() / 1e6  # below the view
        ax.fill_between(grid, np.maximum(low, floor), high, where=list(high > floor), **theme.BAND)
        ax.plot(grid[shown], middle[shown], line, color=theme.MODEL, linewidth=1.4, label=label)


def _frame(ax: Axes, curve: Any, smallest: float = 0.0) -> None:
    """Keep the view on the data, which the rarest replica would otherwise dwarf."""
    shown = (curve.density > 0) & (curve.x >= smallest)
    if shown.any() and ax.get_xscale() == "log":
        x, y = curve.x[shown], curve.density[shown]
        ax.set(xlim=(x[0] / 1.5, x[-1] * 2.5), ylim=(y.min() / 5, y.max() * 6))
