"""The likelihood against one parameter, or the number of agents, with the rest fitted again."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core import checks
from .._core.progress import Progress
from .._core.wording import listed
from ..analysis import Floats
from ._likelihood import ALWAYS, Likelihood, check_model, check_name
from ._mle import MLEResult, discount
from ._optimum import Optimum

_SIZES = (2, 3, 5, 10, 20, 30, 50, 100, 300, 1000, math.inf)
_DROP = special.chdtri(1, 0.05) / 2


def profile(fit: MLEResult, name: str, values: Any = None) -> pd.DataFrame:
    """The table of `Fit.profile`."""
    check_name("name", name, fit.n_agents, "n_agents")
    grid = _usual(fit, name) if values is None else np.unique(checks.numbers("values", values))
    if not grid.size:
        raise ValueError("values is empty")
    likelihoods = [_with(fit, name, value) for value in grid.tolist()]
    own = fit.n_agents if name == "n_agents" else fit.params.get(name)
    nearest = np.searchsorted(grid, getattr(fit.market, name) if own is None else own)

    # Outward from the fit, each search starts at its neighbour's maximum and at the fit's own.
    points = [o.point for o in (fit.optimum, *fit.rivals) if fit.optimum.value - o.value < 5]
    if free := name in fit.likelihood.names:
        lower, upper = fit.intervals().loc[name]
        ends = [fit.end(fit.likelihood.names.index(name), side) for side in (0, 1)]
        points += [end.point for end in ends]
    found: dict[int, Optimum] = {}
    with Progress(None, "profile") as bar:
        for side in range(nearest, grid.size), range(nearest - 1, -1, -1):
            last: list[Floats] = []
            for i in side:
                starts = [_start(fit, point, likelihoods[i], grid[i]) for point in points]
                found[i] = likelihoods[i].maxima(last + starts)[0]
                last = [found[i].point]
                bar.update(len(found) / grid.size)

    terms = [found[i].terms for i in range(grid.size)]
    best = max([fit.optimum.terms, *terms], key=np.sum)
    table = pd.DataFrame(
        [likelihood.values(found[i].point) for i, likelihood in enumerate(likelihoods)],
        pd.Index(grid, name=name),
        list(likelihoods[0].names),
    )
    table.insert(0, "loglikelihood", [days.sum() for days in terms])
    if free:  # the test whose other side is `conf_int`
        drops = np.where(grid < own, ends[0].drop, ends[1].drop)
        fallen = fit.optimum.value - table["loglikelihood"].to_numpy() > drops
        out = fallen & ((grid < lower) | (grid > upper))
    else:
        out = np.array([(best - days).sum() > _DROP * discount(best - days) for days in terms])
    if name == "n_agents" and (allowed := np.flatnonzero(~out)).size:
        out[allowed[0] : allowed[-1]] = False  # each N has its own levels of volatility
    table.insert(1, "ruled_out", out)
    table.attrs["finding"] = _finding(table)
    return table


def _usual(fit: MLEResult, name: str) -> Floats:
    if name == "n_agents":
        return np.unique([*_SIZES, fit.n_agents])
    if name in fit.likelihood.names:
        i = fit.likelihood.names.index(name)
        points = [fit.displaced(i, errors) for errors in np.linspace(-4, 4, 11)]
        return np.unique([fit.likelihood.values(point)[i] for point in points])
    around = (getattr(fit.market, name) or 1) * 2.0 ** np.arange(-3, 4)
    return around[around <= 1] if name == "min_fundamentalists" else around


def _with(fit: MLEResult, name: str, value: float) -> Likelihood:
    market, n_agents, pinned = fit.market, fit.n_agents, {}
    if name == "n_agents":
        n_agents = value
    elif name in ALWAYS:
        checks.real(name, abs(value) if name == "mean" else value, positive=name == "scale")
        pinned[name] = value
    else:
        market = dataclasses.replace(market, **{name: value})  # type: ignore[arg-type]
    market, n_agents, _ = check_model(market, n_agents, ())
    free = [known for known in fit.likelihood.ranges if known != name]
    return Likelihood(fit.days.values, market, n_agents, free, pinned)


def _start(fit: MLEResult, point: Floats, likelihood: Likelihood, value: float) -> Floats:
    """A point of the fit in the `likelihood` of a profile at `value`, with the same volatility."""
    names = fit.likelihood.names
    if "scale" in likelihood.names:
        return point[[names.index(name) for name in likelihood.names]]
    values = dict(zip(names, fit.likelihood.values(point), strict=True))
    chain = fit.likelihood.at(point)[0]
    level = chain.typical / math.sqrt(chain.floor)  # about 1 + a0 times a constant
    for name in {"a0", "r0"} & set(names):
        values[name] *= max(level * values["scale"] / value - 1, 0.01) / max(level - 1, 0.01)
    return likelihood.point(values)


def lower_bound(table: pd.DataFrame) -> str | None:
    """That on N in a profile of "n_agents", in words, if the smallest N is ruled out."""
    out = table["ruled_out"].to_numpy()
    return f"N > {table.index[out.argmin() - 1]:,.0f}" if out[0] else None


def _finding(table: pd.DataFrame) -> str:
    name, out = table.index.name, table["ruled_out"].to_numpy()
    agents = name == "n_agents"
    symbol = "N" if agents else name

    def shown(values: Any) -> list[str]:
        return [format(v, ",.0f" if agents else ".3g").replace("inf", "infinity") for v in values]

    tried = shown(table.index)
    if out.all():
        return f"The data rule out every {symbol} that was tried."
    if not out.any():
        text = f"The data rule out no {symbol} from {tried[0]} to {tried[-1]}"
        return text + (": they give no lower bound on the number of agents." if agents else ".")
    text = f"The data rule out {symbol} = {listed(shown(table.index[out]))}"
    text += f", and allow {listed(shown(table.index[~out]))}."
    if agents:
        bound = lower_bound(table)
        text += f" The lower bound is {bound}." if bound else " They give no lower bound."
    if agents and out[-1]:
        text += (
            " Few agents make volatility jump, which the limit cannot, so a leaning to small N is "
            "a sign of jumps before it is a count of traders."
        )
    elif agents and table.index[-1] == math.inf:
        text += " There is no upper bound."
    return text
