"""A live market in the browser.

Run ``pip install ".[viz]"``, then ``solara run examples/dashboard.py``. The sliders take effect at
Reset. Offline, also install ``solara[assets]``.
"""

import numpy as np
import solara
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mesa.visualization import Slider, SolaraViz
from mesa.visualization.utils import update_counter

import herdabm as hb
from herdabm.mesa_model import HerdingModel

SHOWN = 5 * 390  # the last five days, in ticks
SLIDERS = {
    "n_agents": Slider("Traders, N", 100, 10, 1000, 10),
    "eps_cf": Slider("eps_cf", 1.1, 0.1, 5.0, 0.1),
    "eps_fc": Slider("eps_fc", 3.0, 0.1, 5.0, 0.1),
    "eps_cc": Slider("eps_cc", 3.0, 0.1, 5.0, 0.1),
    "H": Slider("H", 1000, 0, 2000, 50),
    "a_tau": Slider("a_tau", 0.7, 0.0, 1.0, 0.05),
}


def draw(model: HerdingModel, columns: tuple[str, ...], label: str) -> Axes:
    """Plot the latest rows of some of the collected columns against time."""
    ax = Figure(figsize=(6, 4), layout="constrained").add_subplot()
    collected = model.datacollector.model_vars
    # The model may be stepping in another thread, so the columns can differ in length.
    end = min(len(collected[column]) for column in columns)
    start = max(end - SHOWN, 0)
    days = np.arange(start, end) * model.dt
    for column in columns:
        ax.plot(days, collected[column][start:end], linewidth=0.9, label=column)
    ax.set(xlabel="time (trading days)", ylabel=label, xlim=(days[0], max(days[-1], 1)))
    return ax


@solara.component
def Populations(model: HerdingModel) -> None:
    update_counter.get()
    ax = draw(model, hb.Market.states, "traders")
    ax.set_ylim(0, len(model.agents))
    ax.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    solara.FigureMatplotlib(ax.figure, format="png")


@solara.component
def Returns(model: HerdingModel) -> None:
    update_counter.get()
    solara.FigureMatplotlib(draw(model, ("log_return",), "return per tick").figure, format="png")


page = SolaraViz(
    HerdingModel(),
    components=[Populations, Returns],
    model_params=SLIDERS,
    render_interval=39,
    name="Herding market",
)
