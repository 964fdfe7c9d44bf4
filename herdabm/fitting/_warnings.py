"""What the reader of a fit must know, as sentences without their capital and full stop."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._core.progress import Progress
from .._core.wording import listed
from ..models import dynamics_of, observation_of
from ..report import Band
from ._mle import MLEResult, estimate

_HARMLESS = 1.25  # a long-run volatility within this factor of the sample's is not looked into
_RECORDS, _MOST_DAYS = 100, 50_000


def fit_warnings(fit: MLEResult, progress: bool | None) -> list[str]:
    """All but that of the long run, which needs a second fit."""
    found = []
    if not fit.optimum.converged:
        found.append(
            "the search ended at no maximum that could be confirmed, so the estimates and their "
            "intervals cannot be trusted. Free fewer parameters, or start from another model"
        )
    return found + _open_parameters(fit, progress) + _outliers(fit) + _approximation(fit)


def long_run_ratio(fit: MLEResult) -> float:
    """The fitted market's volatility in the long run, over that of the sample."""
    return fit.scale * math.sqrt(fit.hmm.law @ fit.hmm.variances) / fit.std


def misses_long_run(fit: MLEResult) -> bool:
    """Whether the sample's volatility is outside the range of 95% of the market's own records."""
    if 1 / _HARMLESS < long_run_ratio(fit) < _HARMLESS:
        return False
    days = min(fit.days.values.size, _MOST_DAYS)
    records = fit.hmm.sample(days, _RECORDS, np.random.default_rng(0))
    return Band.of(records.std(axis=1)).verdict(fit.std / fit.scale) != "inside"


def remedy(fit: MLEResult, report: Callable[[float], None]) -> MLEResult | None:
    """The fit with eps_cf free as well, if that mends the long run."""
    likelihood = fit.likelihood
    if "eps_cf" in likelihood.ranges or not fit.market.a0 * fit.market.r0:
        return None
    free = (*likelihood.ranges, "eps_cf")
    found = estimate(fit.days, likelihood.market, fit.n_agents, free, report)
    return found if found.optimum.converged and not misses_long_run(found) else None


def long_run_warning(fit: MLEResult, mended: MLEResult | None) -> str:
    """For a fit that `misses_long_run`."""
    ratio = long_run_ratio(fit)
    text = (
        f"the fitted market's long-run volatility is {ratio:.2g} times the sample's, which chance "
        f"does not explain, so forecasts drift too {'high' if ratio > 1 else 'low'} as they go "
        "further ahead"
    )
    if mended is None:
        return text
    return text + (
        f". Freeing eps_cf as well makes that {long_run_ratio(mended):.2f} times, and gains "
        f"{mended.optimum.value - fit.optimum.value:.1f} in log-likelihood"
    )


def remedy_note(fit: MLEResult, mended: MLEResult) -> str:
    """For the `mended` fit, where it takes the place of the first."""
    return (
        f"eps_cf was freed as well. With it fixed, the long-run volatility was "
        f"{long_run_ratio(fit):.2g} times the sample's; now it is {long_run_ratio(mended):.2f} "
        f"times. To keep it fixed, give --free {' '.join(fit.likelihood.ranges)}"
    )


def _open_parameters(fit: MLEResult, progress: bool | None) -> list[str]:
    free = list(fit.likelihood.ranges)
    if fit.is_flat and free:
        return [
            "the returns show no changes in volatility, so they do not identify " + listed(free)
        ]
    with Progress(progress, "bounds") as bar:
        names = fit.unbounded(bar.update)
    if not names:
        return []
    found, intervals = [], fit.intervals(names=names, progress=progress)
    for name, remark in fit.remarks(intervals).items():
        lower, upper = intervals.loc[name]
        text = f"{name} is {remark}"
        if upper == math.inf and lower > 0:
            text += f": its 95% interval is from {lower:.3g} up"
            if name in ("a0", "r0") and lower > fit.likelihood.ranges[name].knee:
                product = fit.scale * fit.params[name]
                text += f", and the data fix the product scale * {name}, at about {product:.3g}"
        elif lower == 0 and upper < math.inf and name != "min_fundamentalists":
            text += f": its 95% interval is from {upper:.3g} down"
        found.append(text)
    return found


def _outliers(fit: MLEResult) -> list[str]:
    """Name a day that moves the fit by much, or that the model holds to be impossible."""
    optimum, days = fit.optimum, fit.days
    inverse = np.linalg.inv(optimum.curvature)
    influences = np.abs(inverse @ optimum.scores) / np.sqrt(np.diag(inverse))[:, None]
    influence = influences[~optimum.held].max(axis=0)
    surprisal = np.median(optimum.terms) - optimum.terms
    # In 10,000 days of the model itself the greatest surprisal is about 9, and seldom 15.
    odd = np.flatnonzero(((influence > 2) & (surprisal > 8)) | (surprisal > 20))
    if not odd.size:
        return []
    worst = odd[np.argsort(-surprisal[odd])][:3]
    named = [f"{days.values[day]:.3g} on {days.label(day)}" for day in worst]
    if odd.size > worst.size:
        named.append(f"{odd.size - worst.size} more")
    return [
        f"the model has no sudden jumps, and can hardly explain a return of {listed(named)}. "
        "Such a day is kept, and may sway the estimates. If it is a split or a bad price, mend it; "
        "if it is a crash, compare with a fit that leaves it out"
    ]


def _approximation(fit: MLEResult) -> list[str]:
    """Name a market for which the filter's approximations are poor."""
    chain, market, found = fit.hmm, fit.market, []
    law, level = chain.cells.law, np.log1p(observation_of(market).gain * chain.cells.x / 3)
    fast = (chain.cells.transitions() * (level - level[:, None]) ** 2).sum(axis=1) > 0.125
    if law[fast].sum() > 0.15:
        found.append(
            "the fitted volatility often changes by much within a day, which the likelihood leaves "
            "out, so it is a poor approximation here"
        )
    wide = chain.cells.widths > 1
    if law[wide].max(initial=0) > 0.4 or law[[0, -1]] @ wide[[0, -1]] > 0.2:
        found.append(
            f"with eps_cf={market.eps_cf:.3g} and eps_fc={market.eps_fc:.3g} much of the law of x "
            "falls in one cell of the filter's grid, so the likelihood is a poor approximation"
        )
    if fit.n_agents == math.inf and market.eps_cf + dynamics_of(market).activity.exponent <= 2:
        found.append(
            "the fitted market has infinite variance, as eps_cf + alpha is at most 2: trust its "
            "chances, and not its volatility"
        )
    return found
