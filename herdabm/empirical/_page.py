"""The report of prices against the model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import plots
from .._core.wording import counted, listed
from ..report import Page, theme
from . import _measure
from ._measure import Measures, Statistic, Study

HEADER = ("statistic", "data", "model", "model's range", "verdict", "shuffled range")
_DATA, _MODEL = theme.COLORS[1], theme.COLORS[0]
_POINTS: dict[str, Any] = {"color": _DATA, "linestyle": "none", "marker": "o", "zorder": 3}
_TONES = {"inside": "good", "above": "bad", "below": "bad", "too few": "muted"}
# What it means for the data to lie below the model's range, and above it.
_MEANINGS = {
    _measure.TAIL: ("a fatter tail", "a thinner tail"),
    _measure.SPECTRUM: ("a steeper spectrum", "a flatter spectrum"),
    _measure.MEAN: ("shorter intervals", "longer intervals"),
    _measure.LAW: ("a steeper law of intervals", "a flatter law of intervals"),
    _measure.AFTER_SHORT: ("stronger memory", "weaker memory"),
    _measure.AFTER_LONG: ("weaker memory", "stronger memory"),
}


def title(study: Study) -> str:
    """A heading such as "Daily returns of 3 files"."""
    assets = study.pool.assets
    noun = "instruments" if any(asset.instrument for asset in assets) else "files"
    source = assets[0].name if len(assets) == 1 else f"{len(assets)} {noun}"
    return f"{study.pool.sampling.name.capitalize()} returns of {source}"


def _band(replicas: list[Measures], statistic: Statistic) -> tuple[float, float, float]:
    return _measure.band([replica.numbers[statistic] for replica in replicas])


def _place(study: Study, replicas: list[Measures], statistic: Statistic) -> str:
    value, (low, _, high) = study.data.numbers[statistic], _band(replicas, statistic)
    if math.isnan(value + low):
        return "too few"
    return "below" if value < low else "above" if value > high else "inside"


def _number(value: float, more: int) -> str:
    return "" if math.isnan(value) else f"{value:,.{(0 if abs(value) >= 100 else 2) + more}f}"


def _coverage(replicas: list[Measures], statistic: Statistic) -> float:
    return _measure.coverage(sum(not math.isnan(m.numbers[statistic]) for m in replicas))


def _row(study: Study, statistic: Statistic, value: float) -> list[str]:
    model, shuffled = _band(study.model, statistic), _band(study.shuffled, statistic)
    # Enough digits to show that a value is outside a range. Shuffling keeps the tail, to rounding.
    passed = [
        low if value < low else high
        for low, _, high in (model, shuffled)[: 1 if statistic.name == _measure.TAIL else 2]
        if value < low or value > high
    ]
    more = next(
        (n for n in range(15) if all(_rounded(value, n) != _rounded(edge, n) for edge in passed)),
        15,
    )

    def span(replicas: list[Measures]) -> str:
        low, _, high = (_number(x, more) for x in _band(replicas, statistic))
        text, coverage = low if low == high else f"{low} to {high}", _coverage(replicas, statistic)
        fewer = text and coverage < _measure.coverage(len(replicas)) - 0.01
        return f"{text} ({coverage:.0%})" if fewer else text

    place = _place(study, study.model, statistic)
    numbers = (_number(x, more) for x in (value, model[1]))
    return [str(statistic), *numbers, span(study.model), place, span(study.shuffled)]


def _rounded(value: float, more: int) -> float:
    return float(_number(value, more).replace(",", ""))


def rows(study: Study) -> list[list[str]]:
    """The table under `HEADER`."""
    return [_row(study, statistic, value) for statistic, value in study.data.numbers.items()]


def finding(study: Study) -> str:
    """What the table says, in a few sentences."""
    places = {s: _place(study, study.model, s) for s in study.data.numbers}
    judged = {s: place for s, place in places.items() if place != "too few"}
    outside = [(s, place) for s, place in judged.items() if place != "inside"]
    if not judged:
        return f"{title(study)}: too few to compare with the model."
    text = (
        f"{title(study)}: inside the model's range on {len(judged) - len(outside)} of "
        f"{counted(len(judged), 'statistic')}."
    )
    replicas = len(study.model)
    text += f" With {replicas} replicas a range covers {_measure.coverage(replicas):.0%}"
    text += "; it takes 39 to cover 95%." if replicas < 39 else "."
    if outside:
        meanings = dict.fromkeys(
            _MEANINGS[s.name][place == "above"] + (f" (q = {s.q:g})" if s.q else "")
            for s, place in outside
        )
        text += f" Beside the model, the data have {listed(list(meanings))}."
    sentences = (
        "Memory cannot be told from shuffled returns at q = {}.",
        "There are signs of memory at q = {}.",
        "The intervals have memory at q = {}: short follows short, and long follows long.",
    )
    strengths = {}
    for q in study.data.laws:
        short, long = (
            _place(study, study.shuffled, Statistic(name, q))
            for name in (_measure.AFTER_SHORT, _measure.AFTER_LONG)
        )
        if "too few" not in (short, long):
            strengths[q] = (short == "below") + (long == "above")
    for strength in sorted(set(strengths.values()), reverse=True):
        thresholds = [f"{q:g}" for q in strengths if strengths[q] == strength]
        text += " " + sentences[strength].format(listed(thresholds))
    return text


@theme.default_settings()
def build(studies: Sequence[Study], facts: Mapping[str, object]) -> Page:
    """The whole report; `facts` is its provenance."""
    page = Page("Prices against the herding model")
    doubts = [f"{a.name}: {w}." for s in studies for a in s.pool.assets for w in a.warnings]
    if doubts:
        page.paragraph("Warning: check the data before relying on this report.", lead=True)
        page.bullets(doubts)
    for study in studies:
        page.paragraph(finding(study), lead=True)
    replicas = len(studies[0].model)
    page.paragraph(
        f"The model is the SDE limit, with nothing fitted to these prices. Each of its {replicas} "
        "replicas is as long as the data and is treated in the same way. If the model were right, "
        f"a statistic would fall inside its range {_measure.coverage(replicas):.0%} of the "
        "time, so an occasional miss is expected. Shuffling keeps the returns and destroys their "
        "order: it is the control without memory."
    )
    for study in studies:
        page.heading(title(study))
        page.table(HEADER, rows(study), tones=_TONES, caption=_explanation(study))
        _figures(page, study)
    page.heading("How the files were read")
    page.bullets(f"{a.name}: {a.account}" for study in studies for a in study.pool.assets)
    page.provenance(facts)
    return page


def _explanation(study: Study) -> str:
    low, high = _measure.LAW_RANGE
    top = _measure.TOP_FREQUENCY / study.pool.sampling.days
    text = (
        "An interval T counts the returns from one that exceeds q standard deviations in size to "
        'the next. "After" is the mean interval that follows one of the shortest or longest '
        "eighth, over the mean of all; it is 1 without memory. The tail exponent is that of the "
        f"density, over the largest 1% of |r|. Slopes are fitted up to {top:.2g} per day, and for "
        f"T from {low:g} to {high:g} times its mean. The model's value is its median. A "
        "percentage after a range is its coverage, where some replicas had too little to measure."
    )
    if study.pool.sampling.name == "daily":
        text += " Returns are divided by their moving standard deviation over 5,000 days."
    if len(study.pool.assets) > 1:
        text += (
            " The model's series are independent. Assets that move together hold less information "
            "than that, so for them its range is too narrow."
        )
    return text


def _figures(page: Page, study: Study) -> None:
    data, control = study.data, study.shuffled[0]
    grey: dict[str, Any] = {"color": theme.MUTED, "linewidth": 1.1, "label": "shuffled"}

    sizes = theme.panel("Density of |r|")
    _shade(sizes, study, lambda m: m.density, "model")
    plots.density(data.density, ax=sizes, label="data", **_POINTS)
    sizes.set_xlabel("|r| (standard deviations)")
    _frame(sizes, data.density, smallest=0.03)
    power = theme.panel("Spectrum of |r|")
    _shade(power, study, lambda m: m.spectrum, "model")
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
        _shade(scaled, study, lambda m, q=q: m.laws[q], "model")
        plots.intervals(control.laws[q], ax=scaled, **grey)
        plots.intervals(law, ax=scaled, label="data", **_POINTS)
        _frame(scaled, law)
        memory = theme.panel(f"Memory, q = {q:g}")
        _shade(memory, study, lambda m, q=q: m.memory[q].short, "model")
        _shade(memory, study, lambda m, q=q: m.memory[q].long, None, "--")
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
    ax: Axes, study: Study, curve: Callable[..., Any], label: str | None, line: str = "-"
) -> None:
    x, low, middle, high = _measure.envelope([curve(replica)[:2] for replica in study.model])
    shown = middle > 0
    if shown.any():
        floor = middle[shown].min() / 1e6  # below the view
        shade: dict[str, Any] = {"color": _MODEL, "alpha": 0.17, "linewidth": 0}
        ax.fill_between(x, np.maximum(low, floor), high, where=list(high > floor), **shade)
        ax.plot(x[shown], middle[shown], line, color=_MODEL, linewidth=1.4, label=label)


def _frame(ax: Axes, curve: Any, smallest: float = 0.0) -> None:
    """Keep the view on the data, which the rarest replica would otherwise dwarf."""
    shown = (curve.density > 0) & (curve.x >= smallest)
    if shown.any() and ax.get_xscale() == "log":
        x, y = curve.x[shown], curve.density[shown]
        ax.set(xlim=(x[0] / 1.5, x[-1] * 2.5), ylim=(y.min() / 5, y.max() * 6))
