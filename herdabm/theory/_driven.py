"""The master equation with rates that depend on time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import integrate, sparse

from .._core.errors import OutOfReachError
from .._core.progress import checkpoint
from ..models import FormulaDynamics
from ._generator import Counts, assemble
from ._guards import Floats
from ._propagate import propagate
from ._smooth import Stretch, TimedRates

# Costs are in operations on one configuration, about a nanosecond each.
_MAX_COST = 6e10
_CALL_COST = 2000
_EXACT_COST = 1e9
_STIFF = 3000  # events in a stretch, beyond which implicit steps are fewer by far


def follow(dynamics: FormulaDynamics, states: Counts, start: Floats, times: Floats) -> Floats:
    """The law at each of `times`, from the law `start` at time 0."""
    equation, laws, law = _Equation(dynamics, states), {0.0: start}, start
    wanted = set(times.tolist())
    stretches = equation.rates.stretches(np.unique([0, *times])) if times.any() else []
    for stretch in stretches:
        checkpoint()
        law = np.maximum(equation.advance(law, stretch), 0)
        if stretch.stop in wanted:
            laws[stretch.stop] = law
    return np.array([laws[t] for t in times.tolist()]).reshape(times.size, start.size)


class _Equation:
    def __init__(self, dynamics: FormulaDynamics, states: Counts) -> None:
        self.rates, self._states = TimedRates(dynamics, states), states
        self._occupied = [np.flatnonzero(column) for column in states.T]
        self._evaluation = self.rates.operations * (len(states) + _CALL_COST)
        self._spent = 0.0

    def _generator(self, t: float) -> sparse.csr_array:
        return assemble(self._states, self.rates.at(t))

    def _change(self, t: float, law: Floats) -> Floats:
        change = np.zeros(law.size)
        for source, target, rates in self.rates.at(t):
            flow = law * rates
            change -= flow
            change[self._occupied[target]] += flow[self._occupied[source]]
        # Nothing damps a rounding error in the total, so it would stall the implicit steps.
        return change - law * change.sum()

    def _spend(self, cost: float, t: float) -> None:
        self._spent += cost
        if self._spent > _MAX_COST:
            raise OutOfReachError(
                f"following {len(self._states):,} configurations past t={t:.6g} would take too "
                "long with rates that depend on t: lower n_agents, use shorter times, or simulate"
            )

    def advance(self, law: Floats, stretch: Stretch) -> Floats:
        """The law at the end of a stretch."""
        start, stop, events, constant = stretch
        width, size = stop - start, law.size
        if constant:
            self._spend(2e6 + 20 * self._evaluation + min(events * 10 * size, _EXACT_COST), start)
            matrix = self._generator(min(start + width / 2, math.nextafter(stop, 0)))
            return propagate(matrix, law, np.array([width]), self._states, None, _EXACT_COST)[0]

        def time(share: float) -> float:
            return min(start + share * width, stop)

        def change(share: float, law: Floats) -> Floats:
            return width * self._change(time(share), law)

        # The rates are no more exact than t is.
        noise = math.ulp(stop) / width * min(events, 1)
        implicit = events > _STIFF * max(1, math.sqrt(size) / 30)
        rtol = min(max(1e-8 if implicit else 1e-11, noise), 1e-3)
        options: dict[str, Any] = {"rtol": rtol, "atol": rtol / 10 / size}
        # An implicit step samples the rates at three times, and an explicit one at twelve.
        if implicit:
            options |= {"max_step": 1 / 8, "jac": lambda s, _: width * self._generator(time(s)).T}
        else:
            options |= {"max_step": 1 / 2, "first_step": 1 / max(events, 2)}
            self._spend(2 * events * self._evaluation, start)  # stability alone needs so much
        solver = (integrate.Radau if implicit else integrate.DOP853)(change, 0, law, 1, **options)
        band, spent = size ** (1 - 1 / (self._states.shape[1] - 1)), self._spent
        while solver.status == "running":
            checkpoint()
            self._spent = spent
            cost = solver.nfev * (self._evaluation + implicit * 3 * size * (band + 20))
            self._spend(cost + (solver.nlu + implicit) * size * (band**2 + 500), time(solver.t))
            solver.step()
        if solver.status == "failed":
            self._spend(math.inf, time(solver.t))
        return np.asarray(solver.y)
