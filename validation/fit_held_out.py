"""`fit`'s forecasts on days that it has not seen.

As a check, on simulated returns. For prices, beside GARCH-t and GJR-GARCH-t from `arch`:

    python -m validation.fit_held_out FOLDER

That takes the last 10,000 returns of each daily file, fits the first 70%, and scores the rest one
day ahead, with the parameters held still.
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
from herdabm.fitting import Fit, _predict

from ._check import Check, mean_agrees

DAYS, FITTED_SHARE = 10_000, 0.7
EVENTS = ((2, 1), (2, 10), (4, 1), (4, 10))  # q, and the days within which an event counts
GROUPS = (0, 0.01, 0.03, 0.1, 0.3, 1)  # of forecast chances


def held_out(returns: pd.Series, **options: object) -> tuple[Fit, pd.DataFrame, pd.DataFrame]:
    """The fit of the first days, the later rows of its filter, and its chances of later events."""
    first = int(FITTED_SHARE * len(returns))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = hb.fit(returns.iloc[:first], progress=False, **options)
    events = []
    for q, span in EVENTS:
        chance, came = _predict.calibration(fit._estimate, returns.to_numpy(), first, q, span)
        events.append(pd.DataFrame({"q": q, "days": span, "chance": chance, "came": came}))
    return fit, fit.filter(returns).iloc[first:], pd.concat(events)


def checks() -> Iterator[Check]:
    market, surpluses, squares, tails = hb.Market(ticks_per_day=39), [], [], []
    for seed in range(20):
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


def garch(returns: pd.Series, leverage: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each day's log density under a fit to the first days, and its chance of an event at q = 2."""
    from arch import arch_model

    first = int(FITTED_SHARE * len(returns))
    limit = 2 * returns.iloc[:first].std(ddof=0)
    for factor in 100, 2 / limit:  # whether arch converges depends on the unit
        model = arch_model(factor * returns.to_numpy(), o=int(leverage), dist="t", rescale=False)
        fit = model.fit(last_obs=first, disp="off", show_warning=False)
        if not fit.convergence_flag:
            break
    else:
        print(f"arch did not converge for {returns.name}, with leverage={leverage}")
    mean, nu = fit.params["mu"], fit.params["nu"]
    variance = fit.forecast(start=first - 1, reindex=False).variance.to_numpy()[:-1, 0]
    law = stats.t(nu, mean / factor, np.sqrt(variance * (nu - 2) / nu) / factor)
    return law.logpdf(returns.iloc[first:]), law.cdf(-limit) + law.sf(limit)


def daily_series(folder: Path) -> Iterator[pd.Series]:
    for path in sorted(path for path in folder.iterdir() if path.is_file()):
        try:
            prices = hb.read_prices(path)
            if not 0.8 <= prices.index.diff().median() / pd.Timedelta(days=1) <= 4:
                raise ValueError("its prices are not daily")
            if len(prices) <= 1000:
                raise ValueError("it has fewer than 1,000 returns")
        except ValueError as error:
            print(f"Left out {path.name}: {error}")
        else:
            yield np.log(prices).diff().iloc[1:].iloc[-DAYS:].rename(path.name.partition(".")[0])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="holds files that herdabm.read_prices reads")
    rows, events, rival, pit = {}, [], [], []
    for returns in daily_series(parser.parse_args().folder):
        try:
            fit, later, chances = held_out(returns)
        except ValueError as error:
            print(f"Left out {returns.name}: {error}")
            continue
        (plain, chance), (leveraged, _) = garch(returns, False), garch(returns, True)
        ours = later["log_density"].sum()
        rows[returns.name] = {
            "held out from": f"{later.index[0]:%Y-%m-%d}",
            "a0": f"{fit.params['a0']:.3g}",
            "h": f"{fit.params['h']:.1e}",
            "converged": fit.converged,
            "over GARCH-t": ours - plain.sum(),
            "over GJR-GARCH-t": ours - leveraged.sum(),
        }
        events.append(chances)
        rival.append(chances.query("q == 2 and days == 1").assign(chance=chance))
        pit.append(later["pit"])
    if not rows:
        parser.error("the folder has no daily prices that can be fitted")

    table, number = pd.DataFrame.from_dict(rows, orient="index"), "{:+.1f}".format
    print(f"\nLog-likelihood of the held-out days\n\n{table.to_string(float_format=number)}\n")
    for name, gains in table.filter(like="over").items():
        total = f"{gains.sum():+.1f}"
        print(f"Sum {name}: {total}, ahead on {(gains > 0).sum()} of {gains.size}")
    for name, frames in ("herdabm", events), ("GARCH-t", rival):
        pooled = pd.concat(frames, ignore_index=True)
        sums = {
            "forecasts": ("came", "size"),
            "expected": ("chance", "sum"),
            "came": ("came", "sum"),
        }
        groups = pd.cut(pooled["chance"], GROUPS, include_lowest=True)
        for keys in ["q", "days"], ["q", "days", groups]:
            counts = pooled.groupby(keys, observed=True).agg(**sums)
            print(f"\nEvents, by the chances of {name}\n\n{counts.round(1).to_string()}")
    below, above = np.mean(pd.concat(pit) < 0.01), np.mean(pd.concat(pit) > 0.99)
    print(f"\nBelow the 1% quantile: {below:.2%}. Above the 99%: {above:.2%}.")


if __name__ == "__main__":
    main()
