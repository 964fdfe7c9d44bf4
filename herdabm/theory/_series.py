"""The mean, variance and correlation time of a state's share or of a named quantity."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._core.errors import OutOfReachError, UndefinedError
from ..models import Model, dynamics_of, formulas_of
from . import _guards
from ._chain import Chain, count_chain
from ._equilibrium import whole_model
from ._guards import Floats
from ._linear import Linear, fraction
from ._sparse import same
from ._whole import Whole

_ROUNDING = 4e-16
_ACCURACY = 1e-8


def series_statistic(model: Model, kind: str, index: int, n_agents: float) -> float:
    """A statistic of the series at `index` among the states and then the quantities."""
    if index < len(model.states):
        mean, variance, process = fraction(model, n_agents, index)
    else:
        name = list(dynamics_of(model).quantities)[index - len(model.states)]
        mean, variance, process = _quantity(model, name, n_agents)
    if kind != "correlation_time":
        return mean if kind == "mean" else variance
    _guards.fluctuating(model, variance)
    if isinstance(process, Chain):
        process = _folded(process)
    power = float(process.spectrum(np.zeros(1))[0])
    if abs(_disturbed_power(process, power) - power) > _ACCURACY * power:
        raise OutOfReachError(
            "the correlation time is lost in rounding: the model switches very rarely between "
            "regions where this series has all but the same mean. Lower n_agents"
        )
    return power / (4 * variance)


def _quantity(model: Model, name: str, n_agents: float) -> tuple[float, float, Chain | Whole]:
    dynamics = formulas_of(model)
    _guards.require_stationary(dynamics.depends_on_time)
    inputs = dynamics.program.inputs(dynamics.quantities[name])
    _guards.require_stationary(any(n.kind == "t" for n in inputs), f"the quantity {name!r} depends")

    def values(counts: Floats) -> Floats:
        found = dynamics.quantity(name, counts)
        for row in np.flatnonzero(~np.isfinite(found))[:1]:
            raise UndefinedError(
                f"the quantity {name!r} is {found[row]:g} {dynamics.place(counts[row], None)}, "
                "where the stationary model goes, so it has no statistics"
            )
        constant = np.ptp(found) <= 2 * _ROUNDING * abs(found[0])  # such as a sum of all shares
        return np.full(found.size, found[0]) if constant else found

    for state in range(len(model.states)):
        if dynamics.follows_count(dynamics.quantities[name], state) and (
            chain := count_chain(model, int(n_agents), state)
        ):
            count = chain.first + np.arange(chain.up.size, dtype=float)
            chain = replace(chain, values=values(dynamics.configurations(state, count, n_agents)))
            # Counting from the likeliest value makes a constant exactly 0.
            variance = chain.variance(chain.values - chain.values[chain.log_pmf.argmax()])
            return chain.mean(chain.values), variance, chain
    matrix, states, pmf = whole_model(model, int(n_agents))
    process = Whole(matrix, states, pmf, values(states.astype(float)))
    return process.mean, process.variance, process


def _folded(chain: Chain) -> Chain:
    """Half of a chain that is its own mirror image, which takes out the slow way between them."""
    values, size = chain.values, chain.up.size
    even = np.allclose(values, values[::-1], rtol=1e-13, atol=1e-15 * values.std())
    if size < 3 or not (even and same(chain.up, chain.down[::-1])):
        return chain
    half = slice((size + 1) // 2)
    up, down, log_pmf = chain.up[half].copy(), chain.down[half].copy(), chain.log_pmf[half].copy()
    if size % 2:
        down[-1] *= 2
        log_pmf[-1] -= math.log(2)
    up[-1] = 0
    log_pmf -= np.logaddexp.reduce(log_pmf)
    return Chain(up, down, chain.log_speed[half], log_pmf, values[half])


def _disturbed_power(process: Chain | Linear | Whole, power: float) -> float:
    """The power at frequency 0 once the values are tilted by as much as rounding may."""
    if isinstance(process, Linear):
        return power
    values = process.values
    if isinstance(process, Chain):
        tilted = values + _ROUNDING * abs(values) * np.linspace(-2, 2, values.size)
        return float(replace(process, values=tilted).spectrum(np.zeros(1))[0])
    slopes = 4 * np.cos(np.arange(process.states.shape[1]) * 2.4)
    tilt = process.states @ slopes / process.states[0].sum()
    return float(process.spectrum(np.zeros(1), values + _ROUNDING * abs(values) * tilt)[0])
