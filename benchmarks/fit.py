"""The default fit of 10,000 days and its forecasts, beside GARCH(1,1) with t errors from `arch`.

The two fit different models, so the ratio says what a user waits, and not which code is better.
"""

import warnings

import numpy as np
from arch import arch_model

import herdabm as hb

from .measure import print_table, timed

DAYS, SERIES = 10_000, 3
ORIGINS, HORIZON = 3000, 66
MARKETS = {
    "the paper's": hb.Market(ticks_per_day=39),
    "like a stock": hb.Market(a0=4, h=5e-10, ticks_per_day=39),
    "like a currency": hb.Market(a0=30, h=1e-9, ticks_per_day=39),
}


def _seconds(market: hb.Market, seed: int) -> tuple[float, float, float]:
    returns = hb.returns(hb.simulate_sde(market, duration=DAYS, rng=seed), window=39)
    returns /= returns.std()
    fit, ours = timed(hb.fit, returns, progress=False)
    garch, theirs = timed(lambda: arch_model(returns, dist="t").fit(disp="off"))
    assert fit.converged
    if garch.convergence_flag:  # that depends on the number of BLAS threads
        print(f"arch did not converge with a0={market.a0:g} and the seed {seed}")
    return ours, theirs, fit.loglikelihood - garch.loglikelihood


def _forecasts() -> None:
    returns = hb.returns(hb.simulate_sde(MARKETS["like a stock"], duration=DAYS, rng=0), window=39)
    returns, first = returns / returns.std(), DAYS - ORIGINS
    fit = hb.fit(returns[:first], progress=False)
    garch = arch_model(returns, dist="t").fit(last_obs=first, disp="off")
    seconds = [
        *(
            timed(fit.forecast, HORIZON, returns=returns, start=first, level=level)[1]
            for level in (None, 0.99)
        ),
        timed(garch.forecast, horizon=HORIZON, start=first)[1],
    ]
    print_table(
        f"Seconds to forecast {HORIZON} days from each of {ORIGINS:,} origins",
        ["herdabm", "with value at risk", "arch, variances alone"],
        [[f"{value:.3f}" for value in seconds]],
    )


def main() -> None:
    rows = []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        _seconds(MARKETS["the paper's"], SERIES)  # pays for the imports
        _forecasts()
        for name, market in MARKETS.items():
            runs = np.array([_seconds(market, seed) for seed in range(SERIES)])
            ours, theirs, gain = np.median(runs, axis=0)
            slowest = runs[:, 0].max()
            rows.append(
                [
                    name,
                    f"{ours:.2f}",
                    f"{slowest:.2f}",
                    f"{theirs:.3f}",
                    f"{ours / theirs:.0f}",
                    f"{gain:+.0f}",
                ]
            )
    print_table(
        f"Seconds to fit {DAYS:,} simulated days, median of {SERIES} series",
        ["market", "herdabm", "slowest", "arch", "over arch", "log-likelihood gained"],
        rows,
    )
