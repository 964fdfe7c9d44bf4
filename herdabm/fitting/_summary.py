"""A fit in words and numbers, for the console and the page alike."""

from __future__ import annotations

import dataclasses
import math
import textwrap

import pandas as pd

from ..models import Market
from ._mle import MLEResult

HEADER = ("parameter", "estimate", "std. error", "95% interval", "remark")


class _Text(str):
    """Shows as it prints, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def subject(fit: MLEResult) -> str:
    """What was fitted to what."""
    who = "The limit of many agents" if fit.n_agents == math.inf else f"N = {fit.n_agents:,} agents"
    days = fit.days
    span = "" if days.dates is None else f" from {days.label(0)} to {days.label(-1)}"
    return f"{who}, fitted to {days.values.size:,} daily returns{span}."


def rows(fit: MLEResult) -> list[list[str]]:
    """The table under `HEADER`."""
    errors, intervals = fit.std_err, fit.intervals()
    remarks = fit.remarks(intervals)
    return [
        [
            name,
            f"{value:.4g}",
            "" if math.isnan(errors[name]) else f"{errors[name]:.2g}",
            "{:.3g} to {:.3g}".format(*intervals.loc[name]),
            remarks.get(name, ""),
        ]
        for name, value in fit.params.items()
    ]


def sentence(note: str) -> str:
    """A warning as a sentence. A parameter's name keeps its case."""
    first = note.split()[0]
    start = first.capitalize() if first in ("the", "with") else first
    return start + note[len(first) :].rstrip(".") + "."


def flags(fit: MLEResult) -> str:
    """The flags that hand the fitted market to another command."""
    market, free = fit.market, fit.likelihood.ranges
    changed = {
        field.name: value
        for field in dataclasses.fields(Market)
        if (value := getattr(market, field.name)) != field.default
    }
    return " ".join(
        f"--{name.replace('_', '-')} {value:{'.4g' if name in free else '.12g'}}"
        for name, value in changed.items()
    )


def scores(fit: MLEResult) -> str:
    """How the search ended."""
    state = "Converged" if fit.optimum.converged else "NOT CONVERGED"
    aic, bic = fit.criteria
    return f"{state}. Log-likelihood {fit.optimum.value:,.2f}, AIC {aic:,.2f}, BIC {bic:,.2f}."


def text(fit: MLEResult, notes: list[str]) -> str:
    """The text of `Fit.summary`."""
    table = pd.DataFrame(rows(fit), columns=HEADER).set_index(HEADER[0]).rename_axis(None)
    if not any(table["remark"]):
        del table["remark"]
    wrapped = [textwrap.fill(sentence(note), 88) for note in notes]
    return _Text("\n\n".join([f"{subject(fit)}\n{scores(fit)}", table.to_string(), *wrapped]))
