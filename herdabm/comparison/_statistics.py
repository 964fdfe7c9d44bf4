"""The statistics that are compared, and their estimates from the sums of replicas."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import stdtrit

from .. import analysis
from ..analysis import Floats, cut_exponential
from ..models import Model, dynamics_of, ticks_per_day
from ..theory import BANDS, INTERVAL_RANGE, RETURN_LEVEL
from ._replica import CONSENSUS, X_LEVELS, Q, Summary

LONG_RUN = "long_run_"  # begins the name of the exact twin of a simulated statistic
_MIN_EVENTS = 30
_WINDOW = 5
_MIN_CONTRIBUTORS = 5


class Statistic(NamedTuple):
    """One row of the table for each N.

    `estimate` turns the pooled array `source` of the summaries into a value. The array's first
    element counts the events that the value rests on. `exact` says whether theory knows `name`.
    """

    name: str
    group: str
    meaning: str
    exact: bool
    source: str = ""
    estimate: Callable[[Floats], float] | None = None

    @property
    def of_returns(self) -> bool:
        """Whether this is an exact statistic of returns, which takes seconds for each N."""
        return self.name.startswith(LONG_RUN)


class Estimate(NamedTuple):
    """Both values, their relative difference and its 95% interval."""

    agents: float
    sde: float
    difference: float
    low: float
    high: float


def statistics(model: Model) -> list[Statistic]:
    """Every statistic of a model, in the order of the table."""
    rows = _of_market() if dynamics_of(model).chartists else _of_states(model)
    return rows + _of_returns() if ticks_per_day(model) else rows


def same_as(model: Model, name: str) -> str:
    """The statistic to solve in place of `name`: the shares of two states fluctuate alike."""
    for kind in ("var", "correlation_time") if len(model.states) == 2 else ():
        if name == f"{kind}_{model.states[1]}":
            return f"{kind}_{model.states[0]}"
    return name


def _of_market() -> list[Statistic]:
    def exact(name: str, meaning: str, *fallback: Any) -> Statistic:
        return Statistic(name, "Populations", meaning, True, *fallback)

    return [
        exact("mean_n_f", "mean share of fundamentalists", "n_f", _mean),
        exact("var_n_f", "variance of the fundamentalists' share", "n_f", _variance),
        exact("var_mood", "variance of the mood", "mood", _variance),
        exact("mood_correlation_time", "correlation time of the mood"),
        exact("mean_x", "mean of x", "x", _mean),
        exact("var_x", "variance of x", "x", _variance),
        *(exact(f"tail_x{x}", f"probability of x > {x}", f"x_above_{x}", _share) for x in X_LEVELS),
        exact("spectrum_x1", "spectrum of x at 1 per day"),
    ]


def _of_returns() -> list[Statistic]:
    def of_returns(name: str, meaning: str, source: str, estimate: Callable) -> Statistic:
        return Statistic(name, "Returns per tick", meaning, False, source, estimate)

    rows = [
        of_returns(
            f"tail_r{RETURN_LEVEL}", f"probability of |r| > {RETURN_LEVEL} std", "r_tail", _share
        ),
        of_returns("tail_exponent_r", "tail exponent of |r|", "r_tail", _hill),
    ]
    for name, word in ("low", "slow"), ("high", "fast"):
        meaning = f"{word} spectral exponent of |r|"
        fit = functools.partial(_spectral_exponent, BANDS[name])
        rows.append(of_returns(f"spectrum_exponent_{name}", meaning, "r_spectrum", fit))
    for prefix, step in ("", "tick"), ("daily_", "day"):
        group = f"Intervals between returns above {Q} std, in {step}s"
        rows += [
            Statistic(
                f"{prefix}{name}_q{Q}",
                group,
                f"{meaning} (per {step})",
                False,
                f"{step}_{source}",
                estimate,
            )
            for name, meaning, source, estimate in (
                ("mean_interval", "mean interval", "mean", _mean),
                ("interval_exponent", "exponent of the intervals", "shape", _power_law),
                ("after_short", "interval after a short one", "short", _relative_mean),
                ("after_long", "interval after a long one", "long", _relative_mean),
            )
        ]
    twins = (Statistic(LONG_RUN + s.name, s.group, s.meaning, True) for s in rows if not s.exact)
    return [*rows, *twins]


def _of_states(model: Model) -> list[Statistic]:
    sources = {state: f"state_{i}" for i, state in enumerate(model.states)}
    sources |= {name: f"quantity_{name}" for name in dynamics_of(model).quantities}
    rows = [
        Statistic(f"{kind}_{name}", group, f"{words} of {name}", True, prefix + source, estimate)
        for kind, group, plain, prefix, estimate in (
            ("mean", "Means", "mean", "", _mean),
            ("var", "Variances", "variance", "", _variance),
            (
                "correlation_time",
                "Correlation times",
                "correlation time",
                "lags_",
                _correlation_time,
            ),
        )
        for name, source in sources.items()
        for words in [plain + " share" * (kind == "mean" and name in model.states)]
    ]
    consensus = f"probability that a state holds over {CONSENSUS:.0%}"
    return [
        *rows,
        Statistic(
            "leading_share", "Herds", "mean share of the largest state", False, "leading", _mean
        ),
        Statistic("consensus", "Herds", consensus, False, "consensus", _share),
    ]


def definitions() -> str:
    """What the names of a market's statistics of returns leave unsaid."""
    return (
        f"The tail exponent is that of the density above {RETURN_LEVEL} std, by Hill's estimator. "
        "The spectral exponents are least-squares slopes from {:g} to {:g} per day (slow) and from "
        "{:g} to {:g} (fast). The exponent of the intervals is "
        "that of a power law fitted from {} to {} steps by maximum likelihood. The interval after "
        "a short or a long one (the lowest or highest eighth) is a mean, over that of all "
        "intervals: without memory it is 1."
    ).format(*BANDS["low"], *BANDS["high"], *INTERVAL_RANGE)


def _mean(sums: Floats) -> float:
    return float(sums[1] / sums[0])


def _variance(sums: Floats) -> float:
    square = sums[2] / sums[0]
    variance = float(square - (sums[1] / sums[0]) ** 2)
    return 0.0 if variance < 1e-11 * square else variance  # all that is left is rounding


def _correlation_time(sums: Floats) -> float:
    """The autocorrelation's integral, up to the first lag of five times that (Sokal's window)."""
    lags, changes = np.pad(sums[3:].reshape(2, -1) / sums[0], ((0, 0), (1, 0)))
    times = cumulative_trapezoid(1 - changes / _variance(sums), lags)
    ends = np.flatnonzero(lags[1:] >= _WINDOW * times)
    # The samples must resolve it, and the replicas outlast it.
    return float(times[ends[0]]) if ends.size and times[ends[0]] > 2 * lags[1] else math.nan


def _share(sums: Floats) -> float:
    return float(sums[0] / sums[1])


def _hill(sums: Floats) -> float:
    return float(1 + sums[0] / sums[2])


def _relative_mean(sums: Floats) -> float:
    return float(_mean(sums[:2]) / np.float64(_mean(sums[2:])))


def _power_law(sums: Floats) -> float:
    if sums[0] < 1:
        return math.nan
    low, high = INTERVAL_RANGE
    return 1 + cut_exponential(_mean(sums))[0] / math.log((high + 0.5) / (low - 0.5))


def pooled_spectrum(sums: Floats) -> analysis.Spectrum:
    """Finish the flattened sums of periodograms."""
    return analysis.spectrum(analysis.Binned(0, sums.reshape(3, -1)))


def _spectral_exponent(band: tuple[float, float], sums: Floats) -> float:
    frequency, power, _ = pooled_spectrum(sums)
    return -analysis.slope(frequency, power, *band)


def relative(agents: float, sde: float) -> float:
    """``agents / sde - 1``, where either may be 0 or infinite."""
    if agents == sde:
        return 0.0
    return agents / sde - 1 if sde else agents * math.inf


class Pooled(NamedTuple):
    """A value from all replicas, and its logarithm without each in turn, unless too sparse."""

    value: float
    logs: Floats | None


def pool(statistic: Statistic, summaries: Sequence[Summary]) -> Pooled:
    """Estimate a statistic from the replicas of one level."""
    if statistic.estimate is None or not summaries or statistic.source not in summaries[0]:
        return Pooled(math.nan, None)
    sums = np.array([summary[statistic.source] for summary in summaries])
    with np.errstate(all="ignore"):
        total = sums.sum(axis=0)
        value = statistic.estimate(total)
        if not math.isfinite(value):
            return Pooled(math.nan, None)
        sign = -1 if value < 0 and statistic.source.startswith("quantity") else 1
        if sign * value <= 0 or _sparse(sums[:, 0], spectrum=statistic.source.endswith("spectrum")):
            return Pooled(value, None)
        logs = np.log([sign * statistic.estimate(total - own) for own in sums])
    return Pooled(value, logs if np.isfinite(logs).all() else None)


def _sparse(events: Floats, *, spectrum: bool) -> bool:
    """Whether there are too few events, or too few replicas have them, to judge the error."""
    if events.size < 2 or spectrum:
        return events.size < 2
    contributors = events.sum() ** 2 / np.square(events).sum()
    return events.sum() < _MIN_EVENTS or contributors < min(_MIN_CONTRIBUTORS, 0.6 * events.size)


def paired(agents: Pooled, sde: Pooled) -> Estimate:
    """The difference, with an interval from the jackknife of its log ratio over pairs of replicas.

    Where the replicas cannot tell the error, the interval is the whole line.
    """
    difference = relative(agents.value, sde.value)
    low, high = -math.inf, math.inf
    if agents.logs is not None and sde.logs is not None and difference > -1:
        count = agents.logs.size
        error = math.sqrt(count - 1) * float(np.std(agents.logs - sde.logs))
        # Replicas that are all alike show that nothing happened, not that nothing can.
        if error > 1e-11:
            reach = min(float(stdtrit(count - 1, 0.975)) * error, 700)
            low, high = ((1 + difference) * math.exp(side) - 1 for side in (-reach, reach))
    return Estimate(agents.value, sde.value, difference, low, high)


def widened(low: float, high: float, replicas: int, tests: int) -> tuple[float, float]:
    """An interval of `paired`, widened so that all of `tests` hold together (Bonferroni)."""
    if not -1 < low < high < math.inf:
        return -math.inf, math.inf
    ends = math.log1p(low), math.log1p(high)
    factor = float(stdtrit(replicas - 1, 1 - 0.025 / tests) / stdtrit(replicas - 1, 0.975))
    middle, reach = sum(ends) / 2, factor * (ends[1] - ends[0]) / 2
    return math.expm1(middle - reach), math.expm1(min(middle + reach, 700))
