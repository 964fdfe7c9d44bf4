"""The bias of the integrator for any rates, against quadrature and closed forms.

Users compare at 1%, so that is the bound on each bias, with room for the sampling error.
"""

from __future__ import annotations

import math
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import integrate, stats

import herdabm as hb
from herdabm import theory

from ._check import Check
from ._exact import replicas
from .diffusion import near

RUNS, BOUND = 40, 0.01


def example(name: str) -> hb.RateModel:
    path = Path(__file__).parents[1] / "examples" / "models" / f"{name}.toml"
    return hb.RateModel(**tomllib.loads(path.read_text()))


def langevin_law(up: Callable, down: Callable, n_agents: int) -> tuple[np.ndarray, ...]:
    """Shares and their stationary weights, from the Fokker-Planck equation with no flux."""
    x = np.linspace(0, 1, 400_001)
    drift, noise = up(x) - down(x), (up(x) + down(x)) / n_agents
    potential = integrate.cumulative_trapezoid(2 * drift / noise, x, initial=0)
    density = np.exp(potential - potential.max()) / noise
    return x, density / density.sum()


def bias(
    name: str, model: hb.RateModel, exact: dict[str, float], measure: Callable, **options: object
) -> Iterator[Check]:
    """`measure` gives a value for each of `exact`, from the fractions after the first 1%."""

    def task(rng: np.random.Generator) -> list[float]:
        fractions = hb.simulate_sde(model, rng=rng, progress=False, **options).fractions
        return measure(fractions[len(fractions) // 100 :])

    for (what, value), found in zip(exact.items(), replicas(name, RUNS, task).T, strict=True):
        yield near(f"{name}: {what}", value, found, BOUND)


def voter(a: float, n_agents: int, duration: float) -> Iterator[Check]:
    x, law = langevin_law(
        lambda x: (1 - x) * (a + x**2), lambda x: x * (a + (1 - x) ** 2), n_agents
    )
    spread = law @ (x - 0.5) ** 2
    rare = x[np.searchsorted(law.cumsum(), 0.05)]
    yield from bias(
        f"voter, a = {a}, Langevin of {n_agents}",
        example("nonlinear_voter").replace(a=a),
        {"variance": spread, "its outer tenth": 2 * law[x < rare].sum()},
        lambda n: [np.mean((n - 0.5) ** 2), np.mean(n.min(axis=1) < rare)],
        duration=duration,
        dt=2,
        limit="langevin",
        n_agents=n_agents,
    )


def jacobi(first: float, second: float, duration: float) -> Iterator[Check]:
    """Linear herding, whose law is Beta. Below a shape of 1 paths reach the edge."""
    model = hb.RateModel({"a -> b": f"{second} + b", "b -> a": f"{first} + a"})
    law = stats.beta(first, second)
    low = law.ppf(0.25)
    yield from bias(
        f"Beta({first}, {second})",
        model,
        {"mean": law.mean(), "variance": law.var(), f"P(n < {low:.2g})": 0.25},
        lambda n: [n[:, 0].mean(), n[:, 0].var(), np.mean(n[:, 0] < low)],
        duration=duration,
        dt=0.5,
    )


def market() -> Iterator[Check]:
    """Three states, and an activity that has no bound."""
    model = hb.Market(H=3, h=1 / 86_400)
    names = "mean_n_f", "tail_x2", "var_mood"
    yield from bias(
        "the market at H = 3",
        hb.RateModel.from_model(model),
        {name: theory.statistic(model, name, n_agents=math.inf, limit="full") for name in names},
        lambda n: [
            n[:, 0].mean(),
            np.mean(n[:, 0] < 1 / 3),
            np.mean(((n[:, 1] - n[:, 2]) / (n[:, 1] + n[:, 2])) ** 2),
        ],
        duration=8000,
        dt=0.1,
    )


def mood_in_activity() -> Iterator[Check]:
    """The 2015 market, but with its activity on every rate: the law is then Dirichlet times tau."""
    given = example("market_2015")
    rates = {
        switch: rate.replace("(eps_fc / 2 +", "(eps_fc / 2 * activity +")
        for switch, rate in given.rates.items()
    }
    parameters = {**given.parameters, "eps_cc": 1.5, "H": 2, "h": 0.15}
    model = hb.RateModel(rates, parameters, quantities=given.quantities, states=given.states)

    def mass(power: int, top: float = 1) -> float:
        def weight(mood: float, n: float) -> float:
            tau = 1 / (1 + (mood * (1 - n) / n) ** 2 / 2)
            return n ** (power - 0.9) * (1 - n) ** 2 * math.sqrt(1 - mood**2) * tau

        return integrate.dblquad(weight, 0, top, 0, 1, epsrel=1e-6)[0]

    yield from bias(
        "the mood in the activity",
        model,
        {"mean of n_f": mass(1) / mass(0), "P(n_f < 0.2)": mass(0, 0.2) / mass(0)},
        lambda n: [n[:, 0].mean(), np.mean(n[:, 0] < 0.2)],
        duration=20_000,
        dt=0.5,
    )


def trough(width: float, dt: float, duration: float) -> Iterator[Check]:
    """An activity with a narrow minimum, where the path spends most of its time."""
    model = hb.RateModel(
        {"a -> b": "(3 + b) * activity", "b -> a": "(3 + a) * activity"},
        quantities={"activity": f"1 + ((a - b) / N / {width})**2 / 2"},
    )
    size = (np.arange(20_000) + 0.5) / 20_000
    law = (1 - size**2) ** 2 / (1 + (size / width) ** 2 / 2)
    yield from bias(
        f"a trough of width {width}, dt = {dt}",
        model,
        {"mean distance from it": law @ size / law.sum()},
        lambda n: [np.abs(n[:, 0] - n[:, 1]).mean()],
        duration=duration,
        dt=dt,
    )


def checks() -> Iterator[Check]:
    yield from voter(0.1, 20, 4e5)
    yield from voter(0.3, 100, 2e6)
    yield from jacobi(3, 2, 6e4)
    yield from jacobi(0.3, 2, 1e5)
    yield from trough(0.1, 0.005, 300)
    yield from trough(0.1, 0.3, 3000)
    yield from market()
    yield from mood_in_activity()
