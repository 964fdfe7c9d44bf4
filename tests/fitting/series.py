"""Daily returns from the simulators, which share no code with the filter."""

import numpy as np
import pandas as pd

import herdabm as hb

START = hb.Market(ticks_per_day=6)
TRUTH = hb.Market(a0=4, h=1e-9, ticks_per_day=6)
MEAN, SCALE = 3e-4, 1e-3


def simulated(days, market=TRUTH, n_agents=None, seed=1):
    if n_agents is None:
        run = hb.simulate_sde(market, duration=days, limit="full", rng=seed)
    else:
        run = hb.simulate(market, n_agents=n_agents, duration=days, rng=seed)
    values = MEAN + SCALE * hb.returns(run, window=market.ticks_per_day)
    dates = np.busday_offset("2024-03-01", np.arange(1 - days, 1))  # they end on a Friday
    return pd.Series(values, pd.DatetimeIndex(dates, name="date"))
