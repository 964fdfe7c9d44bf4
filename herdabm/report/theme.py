"""The house style of plots and reports. It changes none of matplotlib's settings for good."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context, style
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from .._core import checks
from ..analysis import Floats

# Okabe and Ito's colours, which stay apart under colour blindness.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MODEL, DATA = COLORS[:2]
BAND: dict[str, Any] = {"color": MODEL, "alpha": 0.17, "linewidth": 0}  # of the model's replicas
LIMIT = "#111111"  # the SDE, and exact curves
MUTED = "#8a8f98"  # guides and controls
PANEL = (4.4, 3.3)  # inches: legible two abreast on a laptop, and alone on a phone
_MAX_POINTS = 4000
_settings_lock = threading.RLock()  # matplotlib has one set of settings for all threads


@contextlib.contextmanager
def default_settings() -> Iterator[None]:
    """Set the user's matplotlib settings aside, and put them back afterwards.

    A figure reads them as each of its parts is made, so decorate the whole function that builds a
    report with ``@theme.default_settings()``. A plot that the user asked for keeps their settings.
    """
    with _settings_lock, style.context("default"), rc_context({"timezone": "UTC"}):
        yield


def agent_colors(n_agents: Iterable[int]) -> dict[int, str]:
    """A colour for each N, which darkens towards that of the limit as N grows."""
    sizes = sorted(set(n_agents))
    shades = np.linspace(0.2, 0.85, len(sizes))[::-1]
    return {n: to_hex(colormaps["viridis"](shade)) for n, shade in zip(sizes, shades, strict=True)}


def text(label: object) -> str:
    """A user's words, safe from mathtext and from the legend's rule that hides ``_names``."""
    words = "".join(c if c.isprintable() else " " for c in str(label)).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + words if words.startswith("_") else words


def dress(ax: Axes) -> Axes:
    """Give axes that we made the house style."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(which="both", color=MUTED, labelsize=9)
    ax.grid(color="#e8eaed", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.set_prop_cycle(color=COLORS)
    return ax


def panel(title: str = "", size: tuple[float, float] = PANEL) -> Axes:
    """Axes alone on a figure that pyplot knows nothing of. `title` may hold mathtext."""
    ax = dress(Figure(figsize=size, layout="constrained").add_subplot())
    ax.set_title(title, loc="left", fontsize=10)
    return ax


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or new ones on a pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return dress(pyplot.subplots(layout="constrained")[1])
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be a matplotlib Axes, got {checks.show(ax)}")
    return ax


def legend(ax: Axes, **options: Any) -> None:
    """Draw the legend, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{"frameon": False, "fontsize": 8, "labelspacing": 0.3, **options})


def guide(ax: Axes, slope: float, through: tuple[float, float], to: float, label: str) -> None:
    """Draw a power law from the point `through` as far as the abscissa `to`."""
    x, y = through
    ax.plot([x, to], [y, y * (to / x) ** slope], ":", color=MUTED, linewidth=1.4, label=label)


def thinned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A few thousand points that look like the path: its ends, and each stretch's extremes."""
    if values.size <= _MAX_POINTS:
        return time, values
    step = -(-2 * values.size // _MAX_POINTS)
    kept = [0, values.size - 1]
    for start in range(0, values.size, step):
        stretch = values[start : start + step]
        kept += [start + int(stretch.argmin()), start + int(stretch.argmax())]
    rows = np.unique(kept)
    return time[rows], values[rows]
