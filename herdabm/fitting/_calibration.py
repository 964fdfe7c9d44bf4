"""Whether events come as often as a fit says, on days that it has not seen."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..analysis import Floats
from ..report import Band
from ._history import History
from ._mle import MLEResult, estimate
from ._predict import event_chances, expected, filtered
from ._returns import doubts

_FITTED_SHARE, _SPAN = 0.7, 10  # the span is in days


class Events(NamedTuple):
    """Forecast chances, and whether each event came."""

    chances: Floats
    came: Any

    @property
    def margin(self) -> float:
        """Half the width of the 95% range of their number, if the chances are right."""
        return 1.96 * float(np.sqrt(self.chances @ (1 - self.chances)))

    @property
    def verdict(self) -> str:
        """Where the number that came lies against that range."""
        mean = self.chances.sum()
        if mean < 5:  # too few for the normal law
            return "too few"
        return Band(mean - self.margin, mean, mean + self.margin, 0.95).verdict(self.came.sum())


class Calibration(NamedTuple):
    """A `fit` of the first days, and its forecasts of the later ones."""

    fit: MLEResult
    events: dict[str, Events]
    pit: Floats

    def finding(self) -> str:
        """The verdict, in a sentence."""
        wrong = [
            f"{label}, {e.came.sum():,} came where {e.chances.sum():,.0f} \N{PLUS-MINUS SIGN} "
            f"{e.margin:,.0f} were expected, so they were too "
            + ("high" if e.verdict == "below" else "low")
            for label, e in self.events.items()
            if e.verdict in ("above", "below")
        ]
        if wrong:
            return (
                f"On held-out days the chances of events were not calibrated: {'; '.join(wrong)}."
            )
        if all(events.verdict == "too few" for events in self.events.values()):
            return "The held-out days are too few to test the chances of events."
        return "On held-out days, events came about as often as forecast."


def held_out(fit: MLEResult, q: float) -> Calibration | str:
    """Fit the first days again and forecast the rest, or say why that cannot be done."""
    days, first = fit.days, int(_FITTED_SHARE * fit.days.values.size)
    try:
        doubts(early := days.head(first))
    except ValueError as error:
        return f"The first {_FITTED_SHARE:.0%} of the days cannot be fitted: {error}."
    # It starts where the user's fit did, so that nothing is known of the later days.
    fit = estimate(early, fit.likelihood.market, fit.n_agents, tuple(fit.likelihood.ranges))
    found = {
        "on the next day": events(fit, days.values, first, q),
        f"within {_SPAN} days": events(fit, days.values, first, q, _SPAN),
    }
    return Calibration(fit, found, filtered(fit, History(days))["pit"].to_numpy()[first:])


def events(fit: MLEResult, returns: Floats, first: int, q: float, span: int = 1) -> Events:
    """For each `span` of days from `first` on, the chance of an event, and whether one came."""
    calm, quiet = 1 - event_chances(fit, q), np.ones(fit.hmm.law.size)
    for _ in range(span):
        quiet = calm * (fit.hmm.transitions @ quiet)
    starts = np.arange(first, returns.size - span + 1, span)
    came = np.abs(returns[first : first + starts.size * span]) > q * fit.std
    return Events(1 - expected(fit, returns, quiet)[starts], came.reshape(-1, span).any(axis=1))
