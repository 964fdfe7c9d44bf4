"""Three results on when the macroscopic equations hold, all of them without sampling.

Run ``python examples/limits.py``, which takes under a minute, prints three tables and draws
``crossover.png``, ``langevin-voter.png`` and ``agents-map.png``.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import herdabm as hb
from herdabm import theory

HERDING = hb.RateModel(
    {"down -> up": "sigma + h * up / N**gamma", "up -> down": "sigma + h * down / N**gamma"},
    {"sigma": 0.2, "h": 1, "gamma": 0},
)
VOTER = hb.RateModel(
    {"down -> up": "a + (up / N)**q", "up -> down": "a + (down / N)**q"}, {"a": 0.1, "q": 2}
)


def panel() -> Axes:
    return Figure(figsize=(5.6, 3.6), layout="constrained").add_subplot()


def crossover(sizes: Sequence[int] = (10, 30, 100, 300, 1000, 3000, 10**4, 10**5)) -> pd.DataFrame:
    """The variance of the share, as herding goes from non-extensive to extensive."""
    ax, columns = panel(), {}
    for gamma in 0, 0.25, 0.5, 1:
        model = HERDING.replace(gamma=gamma)
        columns[gamma] = theory.statistic(model, "var_up", n_agents=sizes)
        langevin = theory.statistic(model, "var_up", n_agents=sizes, limit="langevin")
        (line,) = ax.loglog(sizes, langevin, label=rf"$\gamma$ = {gamma}")
        ax.loglog(sizes, columns[gamma], "o", markersize=4, color=line.get_color())
    ax.axhline(theory.statistic(HERDING, "var_up", n_agents=math.inf), color="black", ls=":")
    ax.set(xlabel="agents, N", ylabel="variance of the share")
    ax.legend(frameon=False)
    ax.figure.savefig("crossover.png", dpi=100)
    return pd.DataFrame(columns, index=sizes).rename_axis(index="N", columns="gamma")


def voter(
    sizes: Sequence[int] = (6, 10, 14, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000),
) -> pd.DataFrame:
    """The relative error of the Langevin equation, for the variance and the switching time."""
    ax, errors = panel(), {}
    for name, label in ("var_up", "variance"), ("correlation_time_up", "correlation time"):
        langevin = theory.statistic(VOTER, name, n_agents=sizes, limit="langevin")
        errors[name] = theory.statistic(VOTER, name, n_agents=sizes) / langevin - 1
        ax.semilogx(sizes, 100 * errors[name], "o-", markersize=4, label=label)
    ax.axhspan(-5, 5, color="0.9", zorder=0, label="within 5%")
    ax.set(xlabel="agents, N", ylabel="agents / Langevin - 1, in %")
    ax.legend(frameon=False, loc="upper center")
    ax.figure.savefig("langevin-voter.png", dpi=100)
    return pd.DataFrame(errors, index=sizes).rename_axis(index="N")


def needed(name: str, eps_cf: float, alpha: float) -> float:
    """The agents for a statistic: NaN if it has no limit, and inf if they are too many."""
    try:
        return theory.required_agents(hb.Market(eps_cf=eps_cf, alpha=alpha), name, limit="full")
    except theory.UndefinedError:
        return math.nan
    except theory.OutOfReachError:
        return math.inf


def agents_map(
    eps_cfs: Sequence[float] = (0.6, 1.1, 1.6, 2.1, 3.1),
    alphas: Sequence[float] = (0.5, 1, 1.5, 2, 3),
) -> pd.DataFrame:
    """How many agents the paper's market needs to be within 5% of its limit."""
    figure, tables = Figure(figsize=(8.6, 3.4), layout="constrained"), {}
    titles = {"var_x": "the variance of x", "tail_x5": "P(x > 5)"}
    for ax, (name, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        cells = np.array([[needed(name, eps, alpha) for eps in eps_cfs] for alpha in alphas], float)
        ax.imshow(np.minimum(cells, 1e7), cmap="YlOrBr", norm=LogNorm(10, 1e10), aspect="auto")
        for (row, column), n in np.ndenumerate(cells):
            text = "diverges" if math.isnan(n) else "too many" if math.isinf(n) else f"{n:,.0f}"
            ax.text(column, row, text, ha="center", va="center")
        ax.set_xticks(range(len(eps_cfs)), map(str, eps_cfs))
        ax.set_yticks(range(len(alphas)), map(str, alphas))
        ax.set(xlabel="eps_cf", ylabel="alpha", ylim=(-0.5, len(alphas) - 0.5), title=title)
        tables[name] = pd.DataFrame(cells, alphas, eps_cfs)
    figure.savefig("agents-map.png", dpi=100)
    return pd.concat(tables, names=["statistic", "alpha"]).rename_axis(columns="eps_cf")


if __name__ == "__main__":
    for study in crossover, voter, agents_map:
        print(study(), end="\n\n")
