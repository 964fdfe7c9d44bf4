"""The figures of a fit."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from scipy import stats

from ..analysis import Floats
from ..report import Band, theme
from ..report.theme import BAND, DATA, MODEL
from . import _predict
from ._history import History
from ._mle import MLEResult

_CHANCES = (0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.01)  # the edges of groups of forecasts


def history(fit: MLEResult, figure: Figure) -> Figure:
    """Returns within their predicted volatility, over the share of fundamentalists."""
    figure.set_size_inches(9, 5)
    top, bottom = map(theme.dress, figure.subplots(2, sharex=True))
    days, cells = fit.days, fit.hmm.cells
    table = _predict.filtered(fit, History(days))
    law = _predict.expected(fit, days.values, np.eye(cells.x.size)[fit.hmm.cell])
    if days.dates is not None:
        time = days.dates.tz_localize(None).to_numpy()
        bottom.xaxis.set_major_locator(locator := AutoDateLocator())
        bottom.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        numeric = days.index.dtype.kind in "iuf"
        time = days.index.to_numpy() if numeric else np.arange(days.values.size)
        bottom.set_xlabel("day")
    top.plot(*theme.thinned(time, days.values), color=theme.MUTED, linewidth=0.4, label="return")
    when, volatility = theme.thinned(time, table["volatility"].to_numpy())
    for sign, label in (2, "mean \N{PLUS-MINUS SIGN} 2 volatilities"), (-2, None):
        top.plot(when, fit.mean + sign * volatility, color=MODEL, linewidth=0.8, label=label)
    top.set_ylabel("daily return")

    # A cell's chance is spread over its counts, so that the band does not move in steps.
    rows = slice(None, None, time.size // 2000 + 1)
    edges = (cells.fundamentalists[:, None] + np.outer(cells.widths - 1, [-0.5, 0.5])).ravel()
    below = np.repeat(law[rows].cumsum(axis=1), 2, axis=1)[:, :-1]
    band = [np.interp([0.05, 0.95], np.append(0, row), edges / cells.n_agents) for row in below]
    bottom.fill_between(time[rows], *np.transpose(band), label="90% range", **BAND)
    share = theme.thinned(time, table["n_f"].to_numpy())
    bottom.plot(*share, color=MODEL, linewidth=0.8, label="expected")
    bottom.set(ylabel="share of fundamentalists", ylim=(0, 1))
    for ax in top, bottom:
        theme.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    return figure


def intervals(data: Any, replicas: Sequence[Any], exact: Any, q: float) -> tuple[Axes, Axes]:
    """The law of the data's intervals and their memory, over the `exact` law or the `replicas`'."""
    edges = np.unique(np.ceil(1.8 ** np.arange(math.log(data.max(), 1.8) + 1.001))).astype(int)
    centres, widths = np.sqrt(edges[:-1] * (edges[1:] - 1)), np.diff(edges)

    def law(series: Floats, after: str | None = None) -> Floats:
        if after and series.size:
            low, high = np.quantile(series, [1 / 8, 7 / 8], method="inverted_cdf")
            series = series[1:][series[:-1] <= low if after == "short" else series[:-1] >= high]
        return np.histogram(series, edges - 0.5)[0] / widths / max(series.size, 1)

    def model(after: str | None) -> Floats:
        if exact is None:
            return np.mean([law(series, after) for series in replicas], axis=0)
        found = np.full(centres.size, math.nan)
        with contextlib.suppress(ValueError):  # the far tail may be out of reach
            for i, (low, high) in enumerate(itertools.pairwise(edges)):
                found[i] = exact.pmf(np.arange(low, high), after).mean()
        return found

    sizes, memory = (theme.panel(f"{title}, q = {q:g}") for title in ("Intervals", "Their memory"))
    by_bin = np.transpose([law(series) for series in replicas])
    low, _, high, _ = np.transpose([Band.of(values) for values in by_bin])
    sizes.fill_between(centres, low, high, label="95% of such records", **BAND)
    for ax, after, dots, line in (
        (sizes, None, DATA, MODEL),
        (memory, "short", DATA, DATA),
        (memory, "long", MODEL, MODEL),
    ):
        seen, which = law(data, after), f", after a {after} one" if after else ""
        ax.plot(centres[seen > 0], seen[seen > 0], "o", ms=4, color=dots, label="data" + which)
        ax.plot(centres, model(after), color=line, label="model" + which)
        ax.set(xscale="log", yscale="log", xlabel="interval T (days)", ylabel="P(T)")
        ax.set_ylim(0.1 / data.size / widths[-1], 1)
        theme.legend(ax, loc="lower left")
    return sizes, memory


def reliability(forecasts: Mapping[str, tuple[Floats, Any]]) -> Axes:
    """How often events came, against their forecast chances."""
    ax = theme.panel("Calibration of the chance of an event")
    ax.plot([0, 1], [0, 1], color=theme.MUTED, linestyle=":")
    for (label, (chances, came)), color in zip(forecasts.items(), (DATA, MODEL), strict=False):
        groups = pd.DataFrame({"chance": chances, "came": came}).groupby(
            np.digitize(chances, _CHANCES)
        )
        means, counts = groups.mean()[groups.size() >= 5], groups.size()[groups.size() >= 5]
        hits = means["came"] * counts
        ends = stats.beta.ppf([[0.025], [0.975]], hits + 0.5, counts - hits + 0.5)
        ax.vlines(means["chance"], *ends, color=color, linewidth=1)
        ax.plot(means["chance"], means["came"], "o", ms=4, color=color, label=label)
    ticks = [0, 0.01, 0.05, 0.2, 0.5, 1]
    root = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
    for axis in "xy":  # small chances are the usual ones
        getattr(ax, f"set_{axis}scale")("function", functions=root)
        getattr(ax, f"set_{axis}ticks")(ticks, [f"{tick:.0%}" for tick in ticks])
    ax.set(xlabel="forecast chance", ylabel="share that came", xlim=(-1e-3, 1), ylim=(-1e-3, 1))
    theme.legend(ax, loc="upper left")
    return ax


def uniformity(pit: Floats) -> Axes:
    """The histogram of each return's place in its forecast law."""
    ax, bins = theme.panel("Calibration of the whole forecast"), 20
    ends = stats.binom.ppf([0.025, 0.975], pit.size, 1 / bins) * bins / pit.size
    ax.axhspan(*ends, label="if the model is right", **BAND)
    ax.stairs(
        *np.histogram(pit, bins, (0, 1), density=True), baseline=None, color=DATA, label="data"
    )
    ax.set_ylim(bottom=0)
    ax.set(xlabel="forecast chance of a lower return", ylabel="density", xlim=(0, 1))
    theme.legend(ax, loc="lower center")
    return ax


def sizes(table: pd.DataFrame) -> Axes:
    """The profile over the number of agents."""
    ax = theme.panel("Likelihood against the number of agents")
    loss, out = table["loglikelihood"] - table["loglikelihood"].max(), table["ruled_out"]
    finite = table.index[:-1]
    place = pd.Series([*finite, 5 * finite[-1]], table.index)
    ax.plot(place.iloc[:-1], loss.iloc[:-1], color=theme.MUTED, linewidth=1)
    ax.plot(place[~out], loss[~out], "o", ms=4, color=MODEL, label="allowed")
    ax.plot(place[out], loss[out], "x", ms=5, color=DATA, label="ruled out")
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=2)
    ax.yaxis.set_major_formatter("{x:g}")
    ticks = 10 ** np.arange(1, int(math.log10(finite[-1])) + 1)
    ax.set_xticks([*ticks, place.iloc[-1]], [*(f"{n:g}" for n in ticks), r"$\infty$"])
    ax.set(
        xlabel="N", ylabel="log-likelihood, from the best", ylim=(min(1.5 * loss.min(), -3), 0.4)
    )
    theme.legend(ax, loc="lower right")
    return ax


def forecast(table: pd.DataFrame, std: float) -> tuple[Axes, Axes]:
    """The volatility ahead, and the chances of events."""
    ahead, dots = np.arange(1, len(table) + 1), "." if len(table) <= 40 else ""
    level, risk = theme.panel("Volatility"), theme.panel("Chance of an event")
    level.plot(ahead, table["volatility"], f"{dots}-", label="forecast")
    level.axhline(std, color=theme.MUTED, linestyle=":", label="the whole series")
    level.set_ylim(0, 1.15 * max(std, table["volatility"].max()))
    risk.plot(ahead, table["p_event"], f"{dots}-", label="on the day")
    risk.plot(ahead, table["p_first_event"].cumsum(), f"{dots}-", label="by the day")
    risk.set_ylim(bottom=0)
    risk.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    for ax in level, risk:
        ax.set_xlabel("trading days ahead")
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        theme.legend(ax)
    return level, risk
