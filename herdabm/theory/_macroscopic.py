"""The limit of any rates, and the Langevin equation of any model: which law answers for them.

The limit of linear herding has closed forms, and does not come here.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from .._core.errors import OutOfReachError, UndefinedError
from ..models import Equations, Model, chartists_of, dynamics_of, equations_of, formulas_of
from . import _guards, _panels, _scalar_grid
from ._guards import Floats
from ._limit_points import fixed_points
from ._scalar import Observable, ScalarDiffusion, switches_of

_MANY = 2.0**100  # agents, whose formulas have their kinks where those of the limit have


def applies(model: Model, n_agents: float, limit: str) -> bool:
    """Whether a result is that of the equations derived from the rates."""
    return limit == "langevin" if n_agents < math.inf else dynamics_of(model).linear is None


def closed_equations(model: Model, n_agents: float) -> Equations:
    """The equations, if the first state's fraction has one of its own."""
    equations = equations_of(model, n_agents)
    if not equations.closed:
        raise OutOfReachError(
            f"the fraction of {model.states[0]!r} has no equation of its own: its drift or its "
            "noise depends on how the other agents are split. Use simulate_sde, or the agents "
            "themselves"
        )
    n = np.linspace(0, 1, 201)[1:-1]
    if n_agents < math.inf:  # a rate need make no sense between whole counts
        n = np.round(n * n_agents) / n_agents
    fractions = equations.fractions(n, 1 - n)
    for switch, node in equations.rates.items():
        rates = equations.program.evaluate(node, fractions)
        negative = (rates < -1e-12 * np.abs(np.nan_to_num(rates)).max()) & (n > 0) & (n < 1)
        for at in n[negative][:1] if 0 in switch else ():
            raise ValueError(
                f"the rate of {formulas_of(model).label(*switch)} is negative where the fraction "
                f"of {model.states[0]!r} is {at:g}"
            )
    return equations


def formula(model: Model, n_agents: float, node: int, label: str) -> Observable:
    """A node of the model's own program, as a function of the first state's fraction."""
    equations, dynamics = equations_of(model, n_agents), formulas_of(model)
    if len(model.states) > 2 and not dynamics.follows_count(node, 0):
        raise OutOfReachError(
            f"{label} depends on more than the fraction of {model.states[0]!r}, so its law in a "
            "diffusion is out of reach. Use simulate_sde, or the agents themselves"
        )

    def counts(n: Floats, rest: Floats) -> Floats:
        return equations.fractions(n, rest) * min(n_agents, _MANY)

    return Observable(
        label,
        lambda n, rest: equations.evaluate(node, label, equations.fractions(n, rest)),
        tuple(switches_of(dynamics.program, counts, node)),
    )


def _observable(model: Model, n_agents: float, series: int | str) -> Observable:
    if isinstance(series, str):
        node = formulas_of(model).quantities[series]
        return formula(model, n_agents, node, f"the quantity {series!r}")
    if series and len(model.states) > 2:
        raise OutOfReachError(
            f"only the first state's fraction is within reach in a diffusion of three or more "
            f"states: put {model.states[series]!r} first, or use simulate_sde"
        )
    return Observable(f"the fraction of {model.states[series]!r}", lambda *both: both[bool(series)])


def _stationary(model: Model, n_agents: float) -> Equations:
    equations = equations_of(model, n_agents)
    _guards.require_stationary(equations.depends_on_time)
    return equations


def require_noise(model: Model, n_agents: float) -> None:
    """Refuse equations that have no stationary fluctuations."""
    if _stationary(model, n_agents).deterministic:
        raise UndefinedError(
            "the limit is deterministic, so nothing fluctuates there: use limit='langevin' with a "
            "finite n_agents, or derive_limit(model).fixed_points()"
        )


@functools.lru_cache(maxsize=16)
def law_of(model: Model, n_agents: float, series: int | str = 0) -> ScalarDiffusion:
    """The diffusion that a state's fraction follows, or a quantity, given by its name."""
    require_noise(model, n_agents)
    return ScalarDiffusion(closed_equations(model, n_agents), _observable(model, n_agents, series))


@functools.lru_cache(maxsize=16)
def ratio_law(market: Model, n_agents: float, level: float | None = None) -> ScalarDiffusion:
    """The Langevin equation of a market, observing x, or whether x is above `level`."""
    floor = chartists_of(market)[1].min_fundamentalists / n_agents

    def x(n: Floats, rest: Floats) -> Floats:
        return rest / np.maximum(n, floor)

    observable = Observable("x", x, (lambda n, _: n - floor,))
    if level is not None:
        above = (lambda n, rest: x(n, rest) - level,)
        observable = Observable("x", lambda *n: np.where(x(*n) > level, 1.0, 0.0), above)
    return ScalarDiffusion(closed_equations(market, n_agents), observable)


def logit_of_ratio(market: Model, n_agents: float, level: float) -> float:
    """The z at which x has this level, which is ``-inf`` if x stays below it."""
    rest = level * chartists_of(market)[1].min_fundamentalists / n_agents
    return min(-math.log(level), math.log(1 / rest - 1)) if rest < 1 else -math.inf


def observed(model: Model, n_agents: float) -> ScalarDiffusion:
    """The law of what `spectrum` is about: x for a market, or else the first state's fraction."""
    return (ratio_law if dynamics_of(model).chartists else law_of)(model, n_agents)


@functools.lru_cache(maxsize=16)
def resting_point(model: Model) -> Floats:
    """The fractions at which a deterministic limit comes to rest."""
    equations = equations_of(model)
    table = fixed_points(equations, model.states).to_numpy(float)
    stable = table[table[:, len(model.states)] > 0, : len(model.states)]
    count = len(stable)
    if equations.closed:  # a drift can also jump across 0, where it has no fixed point
        z = np.linspace(-20, 20, 4000)
        drift = closed_equations(model, math.inf).first_state(expit(z), expit(-z))[0]
        signs = np.sign(drift[np.abs(drift) > 1e-12 * np.abs(drift).max()])
        count = max(count, int(np.sum(np.diff([1, *signs, -1]) < 0)))
    if count > 1:
        raise UndefinedError(
            f"the stationary law is not unique: the limit is deterministic and has {count} stable "
            "points, so where it ends up depends on where it starts. Use limit='langevin' with a "
            "finite n_agents, or derive_limit(model).fixed_points()"
        )
    if not len(stable):
        raise OutOfReachError(
            "the limit is deterministic and has no stable fixed point: use simulate_sde"
        )
    return np.asarray(stable[0])


def spectrum(model: Model, frequencies: Floats, n_agents: float) -> Floats:
    """The spectrum of what is `observed`, at a vector of frequencies."""
    if _stationary(model, n_agents).deterministic:
        resting_point(model)
        return np.zeros(frequencies.size)
    return _scalar_grid.spectrum(observed(model, n_agents), frequencies)


@functools.lru_cache(maxsize=4096)
def statistic(model: Model, kind: str, number: float, n_agents: float) -> float:
    """A statistic of the populations, as `parse` splits its name."""
    if dynamics_of(model).chartists:
        return _of_market(model, kind, number, n_agents)
    return _of_series(model, kind, int(number), n_agents)


def _of_series(model: Model, kind: str, index: int, n_agents: float) -> float:
    """A statistic of the series at `index` among the states and then the quantities."""
    equations, dynamics = _stationary(model, n_agents), formulas_of(model)
    series: int | str = index
    if index >= len(model.states):
        series = list(dynamics.quantities)[index - len(model.states)]
        timed = any(n.kind == "t" for n in dynamics.program.inputs(dynamics.quantities[series]))
        _guards.require_stationary(timed, f"the quantity {series!r} depends")
    if equations.deterministic and kind != "correlation_time":
        point = resting_point(model)
        value = point[index] if isinstance(series, int) else equations.quantity(series, point)
        if not np.isfinite(value):
            raise UndefinedError(f"the quantity {series!r} is {value:g} where the limit settles")
        return float(value) if kind == "mean" else 0.0
    law = law_of(model, n_agents, series)
    if kind != "correlation_time":
        return law.mean if kind == "mean" else law.variance
    if _guards.fluctuating(model, law.variance) == math.inf:
        raise UndefinedError(
            f"{law.observable.label} has no correlation time: its variance diverges"
        )
    return float(_scalar_grid.spectrum(law, np.zeros(1))[0]) / (4 * law.variance)


def _of_market(market: Model, kind: str, number: float, n_agents: float) -> float:
    if "mood" in kind:
        raise OutOfReachError(
            "the mood in the Langevin equation is out of reach: it is no diffusion of its own. "
            "Use simulate_sde"
        )
    if kind == "spectrum_x":
        return float(spectrum(market, np.array([number]), n_agents)[0])
    if kind == "tail_x":
        return min(ratio_law(market, n_agents, number).mean, 1.0)
    law = (law_of if kind.endswith("n_f") else ratio_law)(market, n_agents)
    return law.mean if kind.startswith("mean") else law.variance


def travel_time(equations: Equations, start: float, barrier: float) -> float:
    """The time that a deterministic first state takes to a barrier, which may be infinite."""

    def speed(n: Floats) -> Floats:
        return equations.first_state(n, 1 - n)[0] * np.sign(barrier - start)

    def of_n(switch: Callable[[Floats, Floats], Floats]) -> Callable[[Floats], Floats]:
        return lambda n: switch(n, 1 - n)

    grid = np.linspace(min(start, barrier), max(start, barrier), 2001)
    speeds = speed(grid)
    if not speeds.min() > 1e-15 * speeds.max():
        near = speed(barrier + (start - barrier) * np.array([1e-8, 1e-10]))
        if speeds[grid != barrier].min() > 0 and near[0] < 90 * near[1] and speeds.min() == 0:
            raise OutOfReachError(
                "the drift vanishes at the barrier more slowly than the distance from it: move "
                "the barrier a little"
            )
        return math.inf

    def is_coarse(n: Floats) -> Floats:
        slowness = 1 / speed(n)
        return _panels.truncation(slowness) > 1e-9 * np.abs(slowness).max(axis=1)

    switches = switches_of(equations.program, equations.fractions, equations.drifts[0])
    kinks = _panels.sign_changes(map(of_n, switches), grid)
    edges = _panels.between(grid[::100], grid[0], grid[-1], kinks)
    n, weights = _panels.rule(_panels.bisected(edges, is_coarse))
    return float(np.sum(weights / speed(n))) if speed(n).min() > 0 else math.inf
