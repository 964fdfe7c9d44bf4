"""The report's figures of returns: exact lines for each N and the limit, and simulated dots."""

from __future__ import annotations

import functools

import numpy as np
from matplotlib.axes import Axes

from .. import analysis, theory
from ..analysis import Floats
from ..models import Market
from ..report import theme
from ._figures import DOTS, colored, finish, log_curve, pooled, pooled_bins, shown_sizes
from ._replica import Q
from ._required_agents import in_threads
from ._statistics import pooled_spectrum
from ._study import SDE
from ._table import Results

_SIZES = np.geomspace(0.05, 200, 70)
_LEAST = 5  # values in a bin, for its dot to be drawn
_SCALED = r"$T\,/\,\langle T \rangle$"


@functools.lru_cache(maxsize=32)
def _curve(market: Market, group: str, level: float, limit: str) -> tuple[Floats, Floats] | None:
    try:
        if group == "density":
            return _SIZES, theory.return_density(market, _SIZES, n_agents=level, limit=limit)
        return theory.curve(market, group, Q, level, limit)
    except ValueError:
        return None


def _exact(results: Results, group: str, level: float) -> tuple[Floats, Floats] | None:
    """A curve, unless theory has just spent its time on refusing that level."""
    market, limit = results.study.model, results.study.limit
    name = {"ticks": f"mean_interval_q{Q}", "days": f"daily_mean_interval_q{Q}"}.get(group)
    for row in results.rows.get(f"long_run_{name}", ()):
        if level in (row.n_agents, SDE) and np.isnan(row.sde if level == SDE else row.agents):
            return None
    return _curve(market, group, level, limit)


def solve(results: Results) -> None:
    """Have all the exact curves ready."""
    groups, levels = ("ticks", "days", "spectrum", "density"), (*shown_sizes(results), SDE)
    in_threads(_exact, [(results, g, n) for g in groups for n in levels], "drawing the exact laws")


def _dots(ax: Axes, law: analysis.Density | analysis.IntervalLaw, color: str, **style: str) -> None:
    kept = (law.counts >= _LEAST) & (law.x > 0.05 * isinstance(law, analysis.Density))
    log_curve(ax, law.x[kept], law.density[kept], color=color, **DOTS, **style)


def density(results: Results) -> Axes:
    """The density of the size of a tick's return."""
    ax = theme.panel("Density of |r|")
    for level, color in colored(results, ax):
        if curve := _exact(results, "density", level):
            sizes, values = curve
            log_curve(ax, sizes[values > 1e-10], values[values > 1e-10], color=color)
        if results.replicas:
            _dots(ax, analysis.density(pooled_bins(results, level, "r")), color)
    return finish(ax, "|r| in standard deviations", "probability density", loc="lower left")


def spectrum(results: Results) -> Axes:
    """The spectrum of the size of a tick's return."""
    ax = theme.panel("Spectrum of |r|")
    for level, color in colored(results, ax):
        if curve := _exact(results, "spectrum", level):
            log_curve(ax, *curve, color=color)
        if results.replicas:
            frequency, power, _ = pooled_spectrum(pooled(results, level, "r_spectrum"))
            log_curve(ax, frequency, power, color=color, **DOTS)
    return finish(ax, "frequency (1/day)", "power spectral density", loc="lower left")


def intervals(results: Results, step: str) -> tuple[Axes, Axes]:
    """The scaled law of the intervals in ticks or in days, and its conditional laws."""
    plain = theme.panel(f"Intervals in {step}s")
    memory = theme.panel("After a short (solid) and a long (dashed) one")
    for (level, color), _ in zip(colored(results, plain), colored(results, memory), strict=True):
        if curve := _exact(results, f"{step}s", level):
            x, (every, short, long) = curve
            log_curve(plain, x, every, color=color)
            log_curve(memory, x, short, color=color)
            log_curve(memory, x, long, color=color, linestyle="--")
        if results.replicas:
            parts = (pooled_bins(results, level, f"{step}_{p}") for p in ("every", "short", "long"))
            sums = analysis.IntervalSums(*parts)
            laws = analysis.conditional_laws(sums)
            _dots(plain, analysis.interval_law(sums.every), color)
            _dots(memory, laws.short, color)
            _dots(memory, laws.long, color, markerfacecolor="none")
    if plain.get_xscale() == "log":
        theme.guide(plain, -1.5, (0.1, 15.0), 10.0, "slope -3/2")
    finish(plain, _SCALED, r"$\langle T \rangle\, P(T)$", loc="lower left")
    finish(memory, _SCALED, r"$\langle T \rangle\, P(T \mid \mathrm{previous})$", loc="lower left")
    return plain, memory
