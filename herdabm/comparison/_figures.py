"""The report's figures of the populations, which lay each N over the limit."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .. import theory
from ..analysis import Floats
from ..models import Model, chartists_of
from ..report import theme
from ._exact import exact
from ._panels import Curve, dots, finish, log_curve, panel_with_ratio, pooled, pooled_bins, ratios
from ._replica import Summary, fraction_bins
from ._required_agents import REACH
from ._statistics import pooled_spectrum
from ._study import SDE, Study, asking, is_equation, reference
from ._table import Results

_MAX_SHOWN = 5
_WIDTH = 9.2  # inches, for a figure that fills a row
_FREQUENCIES = np.geomspace(1e-4, 1e6, 61)  # per day


def shown_sizes(results: Results) -> list[int]:
    """The N that are drawn: all of a few, or a few spread over many."""
    sizes = results.study.n_agents
    picks = np.linspace(0, len(sizes) - 1, min(len(sizes), _MAX_SHOWN)).round()
    return [sizes[int(i)] for i in picks]


def colored(results: Results, ax: Axes) -> Iterator[tuple[float, str]]:
    """Each level that is drawn and its colour, with an entry in the legend."""
    for level, color, label in levels(results):
        ax.plot([], [], color=color, label=label, linewidth=1.2)
        yield level, color


def levels(results: Results) -> Iterator[tuple[float, str, str]]:
    """Each level that is drawn, with its colour and its label."""
    for n, color in theme.agent_colors(shown_sizes(results)).items():
        yield n, color, f"N = {n:,}"
    for k, level in enumerate({reference(n, results.study.limit): 0 for n in shown_sizes(results)}):
        yield level, theme.LIMIT, "" if k else results.study.target


def has_curves(study: Study, level: float) -> bool:
    """Whether to ask theory for a level's curves, which it has only for equal agents."""
    return is_equation(level) or not study.family


def _first_state(results: Results) -> str:
    dynamics = results.study.dynamics
    return "fundamentalists" if dynamics.chartists else theme.text(dynamics.states[0])


def differences(results: Results) -> Figure:
    """The simulated differences and their intervals, against the band of the tolerance."""
    chosen = results.having(exact=False)
    colors = theme.agent_colors(shown_sizes(results))
    ax = theme.panel(size=(_WIDTH, 0.9 + len(chosen) * max(0.1 * len(colors), 0.3)))
    ends = [results.tolerance * 2]
    for j, (n, color) in enumerate(colors.items()):
        rows = [next(row for row in results.rows[s.name] if row.n_agents == n) for s in chosen]
        heights = np.arange(len(rows)) + 0.7 * ((j + 0.5) / len(colors) - 0.5)
        middle, low, high = np.array([(r.difference, r.low, r.high) for r in rows]).T
        # Every estimate is in view, but a very long bar does not set the scale.
        ends += [*np.abs(middle[np.isfinite(middle)]), *np.abs([*low, *high]).clip(max=0.6)]
        ax.hlines(heights, low.clip(-9, 9), high.clip(-9, 9), color=color, linewidth=1.4)
        ax.plot(middle.clip(-9, 9), heights, "o", color=color, markersize=4, label=f"N = {n:,}")
    reach, band = min(max(1.05 * max(ends), 1e-6), 9), min(results.tolerance, 9)
    ax.axvspan(-band, band, color="#e6f5ef", zorder=0)
    ax.axvline(0, color=theme.MUTED, linewidth=0.8)
    ax.set_yticks(range(len(chosen)), [theme.text(s.meaning) for s in chosen])
    ax.set(
        xlim=(-min(reach, 1.05), reach),
        ylim=(len(chosen) - 0.5, -0.5),
        xlabel=f"difference from the {results.study.target}",
    )
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False, axis="y")
    theme.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(colors), borderaxespad=0)
    return ax.figure  # type: ignore[return-value]


def paths(results: Results, name: str, title: str) -> Figure:
    """The series `name` of replica 0: a row for each N, with the SDE's behind it in grey."""
    rows = [row for row in levels(results) if row[0] > 0]
    market = results.study.has_returns
    width = theme.PANEL[0] if market else _WIDTH  # a market's returns stand beside it
    figure = Figure(figsize=(width, 0.7 + 0.85 * len(rows)), layout="constrained")
    axes = figure.subplots(len(rows), sharex=True, sharey=True, squeeze=False)[:, 0]
    for ax, (level, color, label) in zip(axes, rows, strict=True):
        for drawn, shade in {
            reference(level, results.study.limit): "#d3d6db",
            level: color,
        }.items():
            values = results.summaries[drawn][0][name].clip(-1e300, 1e300)
            time = np.linspace(0, results.study.duration, values.shape[-1])
            if values.ndim == 2:
                ax.fill_between(time, *values, color=shade, linewidth=0.3)
            else:
                ax.plot(time, values, color=shade, linewidth=0.7)
                ax.set_ylim(-0.04, 1.04)
        theme.dress(ax).set_ylabel(label, fontsize=9)
        ax.margins(x=0)
    axes[0].set_title(title, loc="left", fontsize=10)
    axes[-1].set_xlabel("time (days)" if market else "time")
    return figure


def fraction_paths(results: Results) -> Figure:
    """`paths` of the first state's share."""
    return paths(results, "path_fraction", f"Share of {_first_state(results)}")


def fraction_law(results: Results) -> Axes:
    """The density of the first state's share: exact lines and simulated dots."""
    ax, strip = panel_with_ratio(f"Law of the share of {_first_state(results)}")
    study, model, colors, top = results.study, results.study.model, dict(colored(results, ax)), 0.0
    curves: dict[float, Curve] = {}
    for level, color in colors.items():
        if runs := results.summaries[level]:
            estimate = functools.partial(_fraction_density, level)
            top = max(top, estimate(runs)[1].max())
            dots(ax, runs, estimate, color, log=False)
        with contextlib.suppress(ValueError):
            if is_equation(level):
                grid = np.linspace(0.002, 0.998, 250)
                options = asking(level, study.limit)
                curves[level] = grid, theory.stationary_density(model, grid, **options)
            elif level <= REACH and not study.family and study.dynamics.birth_death():  # O(N)
                pmf = theory.stationary(model, n_agents=int(level))
                curves[level] = np.linspace(0, 1, pmf.size), level * pmf
        if level in curves:
            ax.plot(*curves[level], color=color, linewidth=1.2)
    ax.set_ylim(0, 1.15 * top or min(ax.get_ylim()[1], 10))
    ratios(strip, curves, colors)
    return finish(ax, "share", "probability density")


def _fraction_density(level: float, runs: Sequence[Summary]) -> Curve:
    counts = pooled(runs, "fraction_law")
    bins = fraction_bins(level)
    if is_equation(level):
        return (np.arange(bins) + 0.5) / bins, bins * counts / counts.sum()
    # A bin is as wide as the counts that it holds.
    firsts = np.ceil(np.arange(bins + 1) * (level + 1) / bins - 0.5)
    centres, widths = (firsts[:-1] + firsts[1:] - 1) / 2 / level, np.diff(firsts) / level
    return centres, counts / counts.sum() / widths


def _tail(runs: Sequence[Summary]) -> Curve:
    binned = pooled_bins(runs, "x")
    edges, above = binned.edges[:-1], np.cumsum(binned.sums[0][::-1])[::-1] / binned.count
    return edges[edges > 0.9], above[edges > 0.9]


def ratio_tail(results: Results, market: Model) -> Axes:
    """P(x > level): exact lines, which end where the population does, and simulated dots."""
    (ax, strip), (_, activity) = panel_with_ratio("Tail of x"), chartists_of(market)
    top, colors = 10 * min(shown_sizes(results)[-1], REACH), dict(colored(results, ax))
    curves: dict[float, Curve] = {}
    for level, color in colors.items():
        if runs := results.summaries[level]:
            dots(ax, runs, _tail, color)
        if level == SDE:
            grid = np.geomspace(0.8, top, 40)
            tail = np.array([exact(market, f"tail_x{x:.17g}", SDE, "full") for x in grid])
            log_curve(ax, grid, tail, color=color)
            curves[level] = grid, tail
        elif 0 < level <= REACH and has_curves(results.study, level):
            with contextlib.suppress(ValueError):
                tail = np.cumsum(theory.stationary(market, n_agents=int(level)))
                x = activity.ratio(np.arange(level + 1), int(level))
                log_curve(ax, x.clip(0.8), tail, color=color, drawstyle="steps-post")
                # Both ends of each step, between which the ratio is nearly straight.
                curves[level] = np.repeat(x, 2)[1:], np.repeat(tail, 2)[:-1]
                if tail[0] > 1e-100 and x[0] < 1e100:
                    ax.vlines(max(x[0], 0.8), 0, tail[0], color=color, linewidth=1.2)
    ratios(strip, {n: (x[x >= 0.8], y[x >= 0.8]) for n, (x, y) in curves.items()}, colors)
    return finish(ax, "level", r"$P(x > \mathrm{level})$", loc="lower left")


def slow_spectrum(results: Results) -> Axes:
    """The spectrum of x, or of a Kirman model's first share: exact lines and simulated dots."""
    study = results.study
    market = study.dynamics.chartists
    of = "x" if market else f"the share of {_first_state(results)}"
    ax, strip = panel_with_ratio(f"Spectrum of {of}")
    unit = 1.0 if market else study.dt * study.stride  # see `replica`
    grid = _FREQUENCIES if market else np.geomspace(1e-4, 0.5, 30) / unit

    def estimate(runs: Sequence[Summary]) -> Curve:
        frequency, power, _ = pooled_spectrum(pooled(runs, "x_spectrum"))
        # Nearer to the sampling rate, aliasing would lift the dots off their line.
        kept = frequency < frequency.max(initial=0) / 6
        return frequency[kept] / unit, power[kept] * unit

    colors = dict(colored(results, ax))
    curves = {level: (grid, _exact_spectrum(study, grid, level)) for level in colors}
    for level, color in colors.items():
        if runs := results.summaries[level]:
            dots(ax, runs, estimate, color)
        log_curve(ax, *curves[level], color=color)
    ratios(strip, curves, colors)
    across = "frequency (1/day)" if market else "frequency"
    return finish(ax, across, "power spectral density", loc="lower left")


def _exact_spectrum(study: Study, frequencies: Floats, level: float) -> Floats:
    """NaN where theory refuses, or would take too long."""
    dynamics = study.dynamics
    closed_form = dynamics.linear and dynamics.linear.symmetric and not dynamics.chartists
    quick = level == SDE or closed_form or (level <= REACH and dynamics.birth_death())
    if quick and has_curves(study, level):
        with contextlib.suppress(ValueError):
            return theory.spectrum(study.model, frequencies, **asking(level, study.limit))
    return np.full(len(frequencies), np.nan)
