"""How the exact statistics approach their limit: the order, the N needed, and the figure."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from ..analysis import Floats, slope
from ..models import Market, Model
from ..report import theme
from ..theory import Teeth, parse, required_agents
from ._statistics import Statistic, relative
from ._study import SDE, Study
from ._table import Results, exact

# Multiples of 6, 11 and 21, so that each lies at the same point of every tail's sawtooth.
FIT_SIZES = (924, 1848, 3696, 7392, 14784)
REACH = 100_000  # theory costs O(N) for a market, and a report should take seconds
_ROUNDING = 1e-9
_HEADLINE = ("mean_n_f", "var_mood", "mood_correlation_time", "mean_x", "tail_x10", "spectrum_x1")


class Need(NamedTuple):
    """The N from which a statistic stays within the tolerance, or why there is none."""

    n_agents: int | None
    reason: str = ""


def error(model: Model, name: str, n_agents: float, limit: str) -> float:
    """The exact relative difference from a limit; NaN where theory refuses."""
    return relative(exact(model, name, n_agents, limit), exact(model, name, SDE, limit))


def order(model: Model, name: str) -> float:
    """The p of an error that falls as ``N ** -p`` towards the full limit; NaN if there is none."""
    if not 0 < exact(model, name, SDE, "full") < math.inf:
        return math.nan
    errors = np.abs([error(model, name, n, "full") for n in FIT_SIZES])
    if not (errors > _ROUNDING).all():
        return math.nan
    return -slope(np.array(FIT_SIZES, float), errors, 0, math.inf)


@functools.lru_cache(maxsize=256)
def need(model: Model, name: str, tolerance: float, limit: str) -> Need:
    """`required_agents`, with a few words in place of each refusal."""
    target = exact(model, name, SDE, limit)
    if math.isnan(target):
        return Need(None, "no exact limit")
    if target == math.inf:
        return Need(None, "none: the limit diverges")
    if isinstance(model, Market) and target:
        if limit == "adiabatic" and abs(adiabatic_error(model, name)) >= tolerance:
            return Need(None, "none: H is too small")
        if all(abs(error(model, name, n, limit)) > tolerance for n in (FIT_SIZES[-1], REACH)):
            return Need(None, f"over {REACH:,}")
    try:
        return Need(required_agents(model, name, tolerance=tolerance, limit=limit))
    except ValueError:
        return Need(None, "out of reach" if target else "none: the limit is 0")


def needs(results: Results) -> dict[Statistic, Need]:
    """The need of each statistic that theory knows."""
    model, limit = results.study.model, results.study.limit
    known = (statistic for statistic in results.statistics if statistic.exact)
    return {s: need(model, s.name, results.tolerance, limit) for s in known}


def adiabatic_error(model: Model, name: str) -> float:
    """How far the full limit lies from the one that assumes a large H."""
    return relative(exact(model, name, SDE, "full"), exact(model, name, SDE, "adiabatic"))


def draw(results: Results, ax: Axes, names: Sequence[str] = ()) -> Axes:
    """Plot the size of exact differences against N. Dots mark the rows of the table."""
    study = results.study
    top = max(study.n_agents[-1], 10_000)
    if isinstance(study.model, Market):
        top = min(top, REACH)
    compared = [n for n in study.n_agents if n <= top]
    sizes = np.union1d(np.geomspace(min(study.n_agents[0], 10), top, 25).round(), compared)
    meanings = {statistic.name: statistic.meaning for statistic in results.statistics}
    for name in names or _headline(results):
        if not 0 < exact(study.model, name, SDE, study.limit) < math.inf:
            continue
        curve = _visible([_envelope(study, name, int(n)) for n in sizes])
        if not np.isnan(curve).all():
            (line,) = ax.plot(sizes, curve, linewidth=1.3, label=theme.text(meanings[name]))
            dots = _visible([error(study.model, name, n, study.limit) for n in compared])
            ax.plot(compared, dots, "o", markersize=4, color=line.get_color())
    tolerance = min(max(results.tolerance, _ROUNDING), 1e9)
    ax.plot(sizes[[0, -1]], [tolerance] * 2, "--", color=theme.LIMIT, linewidth=1)
    ax.annotate(
        "tolerance",
        (sizes[-1], tolerance),
        (0, 3),
        textcoords="offset points",
        ha="right",
        fontsize=8,
    )
    ax.set(xscale="log", yscale="log", xlabel="number of agents N")
    # A change of sign would stretch the axis for nothing.
    ax.set_ylim(bottom=max(ax.get_ylim()[0], min(tolerance / 10, 0.3 / top)))
    ax.set_ylabel("difference from the limit")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda n, _: f"{n:,.0f}"))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{100 * y:g}%"))
    if len(ax.lines) == 1:
        ax.text(0.5, 0.25, "no difference to draw", ha="center", transform=ax.transAxes)
    theme.legend(ax, loc="lower left")
    return ax


def _envelope(study: Study, name: str, n_agents: int) -> float:
    """The size of the error. That of a tail is a sawtooth in N, so take its next highest tooth."""
    kind, level = parse(study.model, name)
    sizes = [n_agents]
    if kind == "tail_x" and isinstance(study.model, Market):
        sizes += Teeth(study.model, level).extremes(n_agents)
    return max(abs(error(study.model, name, n, study.limit)) for n in sizes)


def _visible(errors: Sequence[float]) -> Floats:
    """Their sizes, with NaN for what is only rounding or is off any scale."""
    sizes = np.abs(errors)
    return np.where((sizes > _ROUNDING) & (sizes < 1e100), sizes, np.nan)


def _headline(results: Results) -> Sequence[str]:
    model = results.study.model
    if isinstance(model, Market):
        return _HEADLINE
    # With symmetric h the means are the same at every N.
    return [f"{kind}_{state}" for kind in ("var", "correlation_time") for state in model.states[:3]]
