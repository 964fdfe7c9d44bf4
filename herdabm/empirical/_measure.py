"""One set of measurements, made alike on data, shuffled data and the model."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import analysis
from ..analysis import ConditionalLaws, Density, Floats, IntervalLaw, Spectrum, slope
from ..ensemble import ensemble
from ..models import Market
from ._sampling import Pool, model_returns

# Of T / <T>. Up to 10, a line through an exponential law would have a slope near -3/2 as well.
LAW_RANGE = (0.1, 2.0)
TOP_FREQUENCY = 0.05  # of the spectrum's fit, in cycles per return; noise takes over above
_PER_DECADE = 5  # price files are short, so their bins are wide
MIN_INTERVALS = 24  # leaves three for each eighth


class SummaryStatistic(NamedTuple):
    """What a row of the table measures."""

    name: str
    q: float | None = None

    def __str__(self) -> str:
        return self.name if self.q is None else f"{self.name}, q = {self.q:g}"


TAIL, SPECTRUM = "tail exponent of |r|", "slope of the spectrum of |r|"
MEAN, LAW = "mean interval", "slope of the scaled law"
AFTER_SHORT, AFTER_LONG = "after a short interval", "after a long interval"


@dataclass(frozen=True)
class Measures:
    """Curves and numbers of one pool. A number is NaN where there is too little to measure."""

    density: Density
    spectrum: Spectrum
    laws: dict[float, IntervalLaw]
    memory: dict[float, ConditionalLaws]
    numbers: dict[SummaryStatistic, float]


@dataclass(frozen=True)
class PredictiveCheck:
    """A pool's measures, beside those of its shuffles and of the model's replicas."""

    pool: Pool
    data: Measures
    shuffled: list[Measures]
    model: list[Measures]


def measure(returns: list[Floats], days: float, thresholds: Sequence[float]) -> Measures:
    """Measure normalised returns that span `days` each."""
    spectrum = analysis.psd([np.abs(r) for r in returns], dt=days, bins_per_decade=_PER_DECADE)
    try:
        tail = analysis.tail_exponent(returns).exponent
    except ValueError:
        tail = math.nan
    numbers = {
        SummaryStatistic(TAIL): tail,
        SummaryStatistic(SPECTRUM): slope(*spectrum[:2], 0, TOP_FREQUENCY / days),
    }
    laws, memory = {}, {}
    for q in thresholds:
        laws[q] = law = analysis.interval_pdf(returns, q, bins_per_decade=_PER_DECADE)
        memory[q] = after = analysis.conditional_pdfs(returns, q, bins_per_decade=_PER_DECADE)
        found = {
            MEAN: law.mean,
            LAW: slope(law.x, law.density, *LAW_RANGE),
            AFTER_SHORT: after.after_short,
            AFTER_LONG: after.after_long,
        }
        enough = law.counts.sum() >= MIN_INTERVALS
        for name, value in found.items():
            numbers[SummaryStatistic(name, q)] = value if enough else math.nan
    density = analysis.log_pdf(returns, bins_per_decade=_PER_DECADE)
    return Measures(density, spectrum, laws, memory, numbers)


def compared(
    pool: Pool, market: Market, thresholds: Sequence[float], replicas: int, seed: int
) -> PredictiveCheck:
    """Measure a pool, and as many shuffles of it as replicas of the model."""
    measured = functools.partial(measure, days=pool.sampling.days, thresholds=thresholds)

    def replica(rng: np.random.Generator) -> tuple[Measures, Measures]:
        model = measured(model_returns(market, pool, rng))
        return measured([rng.permutation(series) for series in pool.returns]), model

    shuffled, model = zip(*ensemble(replica, replicas=replicas, rng=seed), strict=True)
    return PredictiveCheck(pool, measured(pool.returns), list(shuffled), list(model))
