"""`fit`'s forecasts on days that it has not seen.

As a check, on simulated returns. For prices, beside GARCH, GJR-GARCH and FIGARCH from `arch`:

    python -m validation.fit_held_out FOLDER

That takes the last 10,000 returns of each daily file, fits the first 70%, and scores the rest with
the parameters held still.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import herdabm as hb
from herdabm.fitting import Fit, _calibration, fit_checked

from ._check import Check, mean_agrees
from ._daily import DAYS, FITTED_SHARE, daily_series, pooled_mean

EVENTS = ((2, 1), (2, 10), (4, 1), (4, 10))  # q, and the days within which an event counts
HORIZONS, LEVEL = (1, 5, 22, 66), 0.01
RIVALS = {"GARCH-t": {}, "GJR-t": {"o": 1}, "FIGARCH-t": {"vol": "FIGARCH"}}


def held_out(returns: pd.Series, **options: object) -> tuple[Fit, pd.DataFrame, pd.DataFrame]:
    """The fit of the first days, the later rows of its filter, and its chances of later events."""
    first = int(FITTED_SHARE * len(returns))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = hb.fit(returns.iloc[:first], progress=False, **options)
    events = []
    for q, span in EVENTS:
        chance, came = _calibration.events(fit._estimate, returns.to_numpy(), first, q, span)
        events.append(pd.DataFrame({"q": q, "days": span, "chance": chance, "came": came}))
    return fit, fit.filter(returns).iloc[first:], pd.concat(events)


def checks() -> Iterator[Check]:
    market, surpluses, squares, tails = hb.Market(ticks_per_day=39), [], [], []
    for seed in range(40):
        run = hb.simulate_sde(market, duration=DAYS, rng=seed, progress=False)
        returns = pd.Series(hb.returns(run, window=39))
        fit, later, events = held_out(returns, model=market)
        events["surplus"] = events["came"] - events["chance"]
        surpluses.append(events.groupby(["q", "days"])["surplus"].mean())
        squares.append(np.mean(((returns - fit.params["mean"]) / later["volatility"]) ** 2))
        tails.append(np.mean(abs(later["pit"] - 0.5) > 0.495))
    for (q, span), surplus in pd.DataFrame(surpluses).items():
        yield mean_agrees(f"events at q = {q} within {span} days, less their chance", 0, surplus)
    yield mean_agrees("squared returns over their forecast variance", 1, squares)
    yield mean_agrees("returns outside their 99% range", 0.01, tails)


def _scores(
    returns: pd.Series, variances: np.ndarray, density: np.ndarray, risk: np.ndarray
) -> pd.DataFrame:
    """For each held-out day, of the forecasts made the evening before. Higher is better.

    The variance of the next days together is scored by minus its QLIKE loss.
    """
    later = returns.iloc[-len(density) :]
    table = pd.DataFrame({"log density": density, "beyond": later < -risk}, later.index)
    for days in HORIZONS:
        came, forecast = (
            (later**2).rolling(days).sum().shift(1 - days),
            variances[:, :days].sum(axis=1),
        )
        table[f"variance, {days} d"] = -np.log(forecast) - came / forecast
    return table


def ours(returns: pd.Series, mend: bool) -> tuple[Fit, pd.DataFrame]:
    first = int(FITTED_SHARE * len(returns))
    fit = fit_checked(
        returns.iloc[:first], hb.Market(), np.inf, ("a0", "h"), progress=False, mend=mend
    )
    known = {"returns": returns.iloc[:-1], "start": first - 1}
    variances = fit.forecast(HORIZONS[-1], **known)["volatility"].unstack().to_numpy() ** 2
    risk = fit.forecast(1, level=LEVEL, **known)["value_at_risk"].to_numpy()
    density = fit.filter(returns)["log_density"].to_numpy()[first:]
    return fit, _scores(returns, variances, density, risk)


def rival(returns: pd.Series, name: str) -> pd.DataFrame:
    from arch import arch_model

    first = int(FITTED_SHARE * len(returns))
    for factor in 100, 1 / returns.iloc[:first].std():  # whether arch converges depends on the unit
        model = arch_model(factor * returns.to_numpy(), dist="t", rescale=False, **RIVALS[name])
        fit = model.fit(last_obs=first, disp="off", show_warning=False)
        if not fit.convergence_flag:
            break
    else:
        print(f"{name} did not converge for {returns.name}")
    mean, nu = fit.params["mu"] / factor, fit.params["nu"]
    ahead = fit.forecast(horizon=HORIZONS[-1], start=first - 1, reindex=False)
    variances = ahead.variance.to_numpy()[:-1] / factor**2
    law = stats.t(nu, mean, np.sqrt(variances[:, 0] * (nu - 2) / nu))
    return _scores(returns, variances, law.logpdf(returns.iloc[first:]), -law.ppf(LEVEL))


def _gains(
    new: dict[str, pd.DataFrame], rivals: dict[str, dict[str, pd.DataFrame]]
) -> pd.DataFrame:
    rows = {}
    for score in next(iter(new.values())).columns.drop("beyond"):
        for name, old in rivals.items():
            gains = {key: 1000 * (new[key][score] - old[key][score]).dropna() for key in new}
            means = {key: gain.mean() for key, gain in gains.items()}
            rows[score, name] = {
                **{key: f"{mean:+.0f}" for key, mean in means.items()},
                "all": "{:+.0f} ± {:.0f}".format(*pooled_mean(list(gains.values()))),
                "ahead on": sum(mean > 0 for mean in means.values()),
            }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="holds files that herdabm.read_prices reads")
    calls = {"herdabm fit": True, "hb.fit(returns)": False}  # whether eps_cf may be freed
    scores: dict[str, dict[str, pd.DataFrame]] = {name: {} for name in (*calls, *RIVALS)}
    for returns in daily_series(parser.parse_args().folder):
        try:
            found = {name: ours(returns, mend) for name, mend in calls.items()}
        except ValueError as error:
            print(f"Left out {returns.name}: {error}")
            continue
        for name, (fit, table) in found.items():
            scores[name][returns.name] = table
            values = ", ".join(f"{key}={value:.3g}" for key, value in fit.params[2:].items())
            held = (
                f"{len(table):,} days from {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}"
            )
            print(
                f"{returns.name}, {held}; {name}: {values}, converged={fit.converged}", flush=True
            )
        for name in RIVALS:
            scores[name][returns.name] = rival(returns, name)
    if not scores["GARCH-t"]:
        parser.error("the folder has no daily prices that can be fitted")

    for name in calls:
        table = _gains(scores[name], {other: scores[other] for other in RIVALS})
        print(f"\nWhat {name} gains in 1,000 held-out days\n\n{table.to_string()}")
    print(f"\nDays beyond the value at risk of {LEVEL:.0%}\n")
    for name, tables in scores.items():
        share, error = pooled_mean([table["beyond"] for table in tables.values()])
        print(f"{name}: {share:.2%} ± {error:.2%}")


if __name__ == "__main__":
    main()
