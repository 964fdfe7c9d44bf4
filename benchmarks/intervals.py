"""The 12 exact statistics of returns, beside a simulation that would be as accurate.

That simulation is too long to run. Its time is the measured cost of a simulated day, times the days
after which the measured scatter of replicas leaves a standard error as small as the promised error.
"""

import math

import numpy as np

import herdabm as hb
from herdabm.comparison._replica import summarize
from herdabm.comparison._statistics import LONG_RUN, pool, statistics
from herdabm.comparison._study import Study

from .measure import print_table, timed

MARKET = hb.Market()
SIMULATED = [row for row in statistics(MARKET) if not row.exact]
PROMISED = np.array([1e-3 if row.name.startswith("daily") else 1e-4 for row in SIMULATED])
REPLICAS, DAYS = 32, 2000
# Here replicas are too dear. The scatter is the limit's, and the cost that of so many days. Short
# runs miss the bursts, which hold most events, so they flatter the simulation.
SHORT_RUNS = {10**4: 30, 10**6: 4 / 390}
_UNITS = {"years": 365.25 * 86400, "days": 86400, "hours": 3600, "s": 1}


def _replicas(n_agents: float) -> tuple[np.ndarray, float]:
    """The days that each statistic needs, and the seconds that a day takes with its analysis."""
    study = Study(MARKET, (), DAYS, "full", 1)
    runs, seconds = timed(lambda: [summarize(study, k, n_agents) for k in range(REPLICAS)])
    errors = [math.sqrt(REPLICAS - 1) * np.std(pool(row, runs).logs) for row in SIMULATED]
    return REPLICAS * DAYS * (errors / PROMISED) ** 2, seconds / (REPLICAS * DAYS)


def _seconds_a_day(n_agents: int) -> float:
    days, seeds = SHORT_RUNS[n_agents], range(8)
    runs = (timed(hb.simulate, MARKET, n_agents=n_agents, duration=days, rng=k) for k in seeds)
    return float(np.mean([seconds for _, seconds in runs])) / days


def _exact(n_agents: float) -> list[float]:
    return [hb.theory.statistic(MARKET, LONG_RUN + s.name, n_agents=n_agents) for s in SIMULATED]


def _duration(seconds: float) -> str:
    unit = next((name for name, length in _UNITS.items() if seconds > 2 * length), "s")
    return f"{float(f'{seconds / _UNITS[unit]:.2g}'):,g} {unit}"


def main() -> None:
    _exact(2)  # pays for the imports
    rows, limit = [], _replicas(math.inf)
    for n_agents in 10, 100, *SHORT_RUNS, math.inf:
        if n_agents in SHORT_RUNS:
            days, cost = limit[0], _seconds_a_day(n_agents)
        else:
            days, cost = limit if n_agents == math.inf else _replicas(n_agents)
        exact = timed(_exact, n_agents)[1]
        rows.append(
            [
                "limit" if n_agents == math.inf else f"{n_agents:,}",
                f"{exact:.1f}",
                f"{1e3 * cost:.3g}",
                f"{days.max():.1e}",
                _duration(cost * days.min()),
                _duration(cost * days.max()),
                f"{cost * days.max() / exact:.0e}",
            ]
        )
    header = "N", "exact, s", "ms a simulated day", "days for all", "easiest", "all 12", "ratio"
    print_table("The 12 statistics of returns: exact, and simulated to that accuracy", header, rows)
