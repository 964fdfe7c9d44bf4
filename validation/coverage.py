"""The 95% intervals of compare cover the true difference about 95% of the time.

Many independent comparisons are run. The truth is known in three ways: from the master equation for
the statistics of the populations, which the replicas also estimate; from the beta-binomial law for
a Kirman model; and from all the other comparisons together for returns and intervals.
"""

from __future__ import annotations

import functools
import math
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
from scipy import stats

import herdabm as hb
from herdabm.comparison._statistics import paired, pool, statistics
from herdabm.ensemble import _jobs

from ._check import FALSE_ALARM, Check, figure, mean_agrees, save

STUDIES = 150
# Few ticks make a study cheap. The populations, whose slowness is the danger, are the paper's.
MARKET = hb.Market(ticks_per_day=26)
ANTS = hb.Kirman([[0, 0.5], [1.5, 0]], 1.0)


def study(model: hb.Market | hb.Kirman, rng: np.random.Generator, **options: float) -> dict:
    """For each statistic: its interval, the exact difference if any, and both pooled sums."""
    with ThreadPoolExecutor(1) as one_thread:
        found = hb.compare(model, n_agents=10, rng=rng, executor=one_thread, **options)._results
    levels, outcome = (found.summaries[10], found.summaries[math.inf]), {}
    for statistic in found.statistics:
        # Replicas keep the sums for a correlation time only where theory lacks it.
        if statistic.estimate and statistic.source in levels[0][0]:
            (row,) = found.rows[statistic.name]
            interval = paired(*(pool(statistic, runs) for runs in levels)) if row.exact else row
            sums = [sum(run[statistic.source] for run in runs) for runs in levels]
            outcome[statistic.name] = interval.low, interval.high, row.difference, sums
    return outcome


def hits(model: hb.Market | hb.Kirman, studies: list[dict], known: dict) -> dict[str, np.ndarray]:
    """For each statistic and study, 1 if the interval holds the truth; NaN if there is none."""
    table = {}
    for statistic in statistics(model):
        if statistic.name in studies[0]:
            low, high, truth, sums = map(
                np.array, zip(*(s[statistic.name] for s in studies), strict=True)
            )
            if np.isfinite(high).sum() < STUDIES / 2:
                continue  # too rare an event at this N, which compare leaves unresolved
            if statistic.name in known:
                truth = known[statistic.name]
            elif not statistic.exact:
                others = sums.sum(axis=0) - sums
                truth = np.array(
                    [statistic.estimate(a) / statistic.estimate(b) - 1 for a, b in others]
                )
            covered = (low <= truth) & (truth <= high)
            table[statistic.name] = np.where(np.isfinite(high), covered, np.nan)
    return table


def covers(name: str, covered: np.ndarray) -> Check:
    count, total = int(np.nansum(covered)), int(np.isfinite(covered).sum())
    passed = stats.binomtest(count, total, 0.95).pvalue >= FALSE_ALARM
    error = math.sqrt(0.95 * 0.05 / total)
    return Check(f"coverage of {name}", "0.95", f"{count / total:.3f}", f"{error:.2g}", passed)


def checks() -> Iterator[Check]:
    spawn = multiprocessing.get_context("spawn")
    # Runs this short spend their time in Python, so they need processes.
    with ProcessPoolExecutor(_jobs.usable_cores(), mp_context=spawn) as executor:
        run = functools.partial(hb.ensemble, replicas=STUDIES, executor=executor, progress=False)
        markets = run(functools.partial(study, MARKET), rng=1)
        colonies = run(functools.partial(study, ANTS, replicas=8, duration=20), rng=2)

    counts, law = np.arange(11), stats.betabinom(10, 1.5, 0.5)
    limit = stats.beta(1.5, 0.5)
    known = {
        "consensus": law.pmf([0, 10]).sum() / (limit.cdf(0.1) + limit.sf(0.9)) - 1,
        "leading_share": law.pmf(counts) @ np.maximum(counts, 10 - counts) / 10
        / (limit.expect(lambda y: 1 - y, ub=0.5) + limit.expect(lb=0.5)) - 1,
    }  # fmt: skip
    of_market, of_ants = hits(MARKET, markets, {}), hits(ANTS, colonies, known)
    exact = {statistic.name for statistic in statistics(MARKET) if statistic.exact}
    groups = {
        "a market's exact differences": {k: v for k, v in of_market.items() if k in exact},
        "a market's returns and intervals": {k: v for k, v in of_market.items() if k not in exact},
        "a Kirman model, with 8 replicas": of_ants,
    }
    drawing = figure("Share of the 95% intervals that cover the truth")
    drawing.set_size_inches(6.5, 5.5)
    (ax,) = drawing.axes
    for label, group in groups.items():
        yield from (covers(name, covered) for name, covered in group.items())
        # The rows of one study are correlated, so each study counts once.
        yield mean_agrees(f"mean coverage: {label}", 0.95, np.nanmean([*group.values()], axis=0))
        ax.plot([np.nanmean(covered) for covered in group.values()], list(group), "o", label=label)
    ax.axvspan(*np.divide(stats.binom.interval(0.95, STUDIES, 0.95), STUDIES), color="#e6f5ef")
    ax.set_xlim(0.75, 1)
    save(drawing, "coverage")
