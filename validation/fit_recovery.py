"""`fit` finds the parameters of the SDE and of agents again, and its intervals cover them.

The returns come from the simulators, which share no code with the filter.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import stats

import herdabm as hb
from herdabm.fitting import Fit

from ._check import Check

REPLICAS, PROFILES = 40, 20
MEAN, SCALE = 3e-4, 2e-4
NAMES = ("mean", "scale", "a0", "h")
# name: market, agents, days. Fewer ticks cost less, and the likelihood allows for that.
STOCK, CURRENCY = (hb.Market(a0=a0, h=h, ticks_per_day=39) for a0, h in [(3, 3e-10), (30, 5e-10)])
CASES = {
    "SDE, the paper's market": (hb.Market(ticks_per_day=39), math.inf, 10_000),
    "SDE, like a stock": (STOCK, math.inf, 10_000),
    "SDE, like a currency": (CURRENCY, math.inf, 10_000),
    "SDE, like a stock, short": (STOCK, math.inf, 2_500),
    "10 agents, like a stock": (STOCK, 10, 10_000),
    "100 agents, like a stock": (STOCK, 100, 10_000),
}


def replica(case: str, index: int) -> Fit:
    market, n_agents, days = CASES[case]
    run = {"duration": days, "rng": 1000 * list(CASES).index(case) + index, "progress": False}
    if n_agents == math.inf:
        path = hb.simulate_sde(market, limit="full", **run)
    else:
        path = hb.simulate(market, n_agents=n_agents, **run)
    returns = MEAN + SCALE * hb.returns(path, window=market.ticks_per_day)
    start = hb.Market(ticks_per_day=market.ticks_per_day)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return hb.fit(returns, model=start, n_agents=n_agents, progress=False)


def _covers(claim: str, covered: np.ndarray, least: float) -> Check:
    """The share covered is at least `least`. The false alarm is that of exact 95% intervals."""
    alarm = stats.binom.cdf(math.ceil(least * covered.size) - 1, covered.size, 0.95)
    share = covered.mean()
    error = f"{math.sqrt(share * (1 - share) / covered.size):.1%}"
    return Check(claim, f">= {least:.0%}", f"{share:.1%}", error, share >= least, float(alarm))


def checks() -> Iterator[Check]:
    every = []
    for case, (market, n_agents, _) in CASES.items():
        fits = [replica(case, index) for index in range(REPLICAS)]
        truth = np.array([MEAN, SCALE, market.a0, market.h])
        ratios = np.array([fit.params / truth for fit in fits])
        lower, upper = np.moveaxis([fit.conf_int() for fit in fits], -1, 0)
        covered, converged = (
            (lower <= truth) & (truth <= upper),
            np.array([f.converged for f in fits]),
        )
        every.append(covered)
        yield _covers(f"{case}: fits converge", converged, 0.8)
        for i, name in enumerate(NAMES):
            low, middle, high = np.quantile(ratios[:, i], [0.16, 0.5, 0.84])
            found = f"{middle:.2f} ({low:.2f} to {high:.2f})"
            # So few replicas catch only a gross failure. The claim of 90% is for all together.
            yield _covers(f"  {name} over the truth is {found}; covered", covered[:, i], 0.8)
        if n_agents == 10:  # few enough to be told from the limit, and where the filter errs most
            tables = [fit.profile("n_agents", [10, 30, math.inf]) for fit in fits[:PROFILES]]
            true, _, limit = np.array([table["ruled_out"] for table in tables]).T
            yield _covers(
                f"  the profile rules out the limit {limit.mean():.0%}; allows 10", ~true, 0.7
            )
    for name, covered in zip(NAMES, np.concatenate(every).T, strict=True):
        yield _covers(f"all {covered.size} fits: the 95% interval of {name} covers", covered, 0.9)
