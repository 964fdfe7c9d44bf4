"""Plots of trajectories and of the results of `herdabm.analysis`.

Each function draws on `ax`, or on a new pyplot figure, and returns the Axes. Pass that to the
next call to overlay. Further keywords go to `matplotlib.axes.Axes.plot`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from ._core import checks
from .analysis import ConditionalLaws, Density, Floats, IntervalLaw, Spectrum
from .models import ticks_per_day
from .report import theme

__all__ = ["conditional_intervals", "density", "intervals", "spectrum", "trajectory"]

_MAX_LEGEND = 12
_SCALED = r"$T\,/\,\langle T \rangle$"


def trajectory(trajectory: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the fraction of agents in each state against time.

    Parameters
    ----------
    trajectory : Trajectory
        A long one is thinned to a few thousand points that keep its extremes.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    **style
        Properties of the lines.
    """
    if not hasattr(trajectory, "fractions"):
        raise TypeError(f"trajectory must be a Trajectory, got {checks.show(trajectory)}")
    ax = theme.axes(ax)
    states, time, fractions = trajectory.model.states, trajectory.time, trajectory.fractions
    for i, state in enumerate(states):
        # The first state is the market's slow one, which the other two would hide.
        defaults: dict[str, Any] = {"label": theme.text(state), "zorder": 2 + (i == 0)}
        defaults["linewidth"] = 0.8
        ax.plot(*theme.thinned(time, fractions[:, i]), **defaults | _spelled_out(style))
    ax.set_xlabel("time (days)" if ticks_per_day(trajectory.model) else "time")
    ax.set_ylabel("fraction of agents")
    ax.set_ylim(-0.02, 1.02)
    if len(states) <= _MAX_LEGEND:
        theme.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    return ax


def density(result: Density, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot a density on logarithmic axes.

    Parameters
    ----------
    result : named tuple
        From `herdabm.analysis.log_pdf`.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    **style
        Properties of the line, such as `label` and `color`.
    """
    _expect(result, Density, "log_pdf")
    ax = theme.axes(ax)
    _curve(ax, result.x, result.density, style)
    return _finish(ax, "size", "probability density")


def spectrum(result: Spectrum, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot a power spectral density on logarithmic axes.

    Parameters
    ----------
    result : named tuple
        From `herdabm.analysis.psd`.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    **style
        Properties of the line, such as `label` and `color`.
    """
    _expect(result, Spectrum, "psd")
    ax = theme.axes(ax)
    _curve(ax, result.frequency, result.power, style)
    return _finish(ax, "frequency", "power spectral density")


def intervals(result: IntervalLaw, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the scaled law of return intervals on logarithmic axes.

    Parameters
    ----------
    result : named tuple
        From `herdabm.analysis.interval_pdf`.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    **style
        Properties of the line, such as `label` and `color`.
    """
    _expect(result, IntervalLaw, "interval_pdf")
    ax = theme.axes(ax)
    _curve(ax, result.x, result.density, style)
    return _finish(ax, _SCALED, r"$\langle T \rangle\, P(T)$")


def conditional_intervals(result: ConditionalLaws, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the scaled laws of the interval after a short one and after a long one.

    They share a colour. The second is dashed, or has hollow markers.

    Parameters
    ----------
    result : named tuple
        From `herdabm.analysis.conditional_pdfs`.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    **style
        Properties of the lines. With a `label` the pair has one entry in the legend.
    """
    _expect(result, ConditionalLaws, "conditional_pdfs")
    ax = theme.axes(ax)
    line = _curve(ax, result.short.x, result.short.density, {"label": "after short"} | style)
    second = _spelled_out(style) | {
        "label": None if "label" in style else "after long",
        "color": line.get_color(),
        "linestyle": "none" if line.get_linestyle() == "None" else "--",
        "markerfacecolor": "none",
    }
    _curve(ax, result.long.x, result.long.density, second)
    return _finish(ax, _SCALED, r"$\langle T \rangle\, P(T \mid \mathrm{previous})$")


def _expect(result: object, kind: type, source: str) -> None:
    if not isinstance(result, kind):
        raise TypeError(
            f"result must come from herdabm.analysis.{source}, got {type(result).__name__}"
        )


def _spelled_out(style: dict[str, Any]) -> dict[str, Any]:
    """Turn ``lw`` into ``linewidth`` and so on, so that either overrides a default."""
    return normalize_kwargs(style, Line2D)


def _curve(ax: Axes, x: Floats, y: Floats, style: dict[str, Any]) -> Line2D:
    shown = y > 0
    defaults: dict[str, Any] = {"linewidth": 1.4, "markersize": 4}
    if np.count_nonzero(shown) == 1:
        defaults["marker"] = "o"
    return ax.plot(x[shown], y[shown], **defaults | _spelled_out(style))[0]


def _finish(ax: Axes, across: str, up: str) -> Axes:
    # matplotlib cannot draw logarithmic axes that hold nothing.
    if any(np.size(line.get_xdata()) for line in ax.lines):
        ax.set(xscale="log", yscale="log")
    ax.set(xlabel=ax.get_xlabel() or across, ylabel=ax.get_ylabel() or up)
    theme.legend(ax)
    return ax
