"""The dynamics and the volatility of a model whose rates are formulas."""

from __future__ import annotations

import functools
import graphlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.checks import show
from ._equations import Equations, Formulas, derive
from ._interface import SMALLEST_FRACTION, BirthDeath, Dynamics, Floats, Observation
from ._lumping import Expansion, add
from ._parser import Formula
from ._program import Node, Program

MAX_RATE = 1e290  # leaves room to add up all the rates of a billion agents
MAX_OPERATIONS = 500_000  # of all formulas, each with the quantities that it uses
_ENTRIES = 2**20  # of the counts that a chain holds at once


class FormulaDynamics(Dynamics):
    """Rates and quantities as nodes of one `program`, which the kernels and SymPy can read.

    `rates` holds the node of each switch, in the order of the states, and `quantities` the node of
    each quantity.
    """

    def __init__(
        self,
        states: tuple[str, ...],
        rates: Mapping[tuple[int, int], str],
        parameters: Mapping[str, float],
        quantities: Mapping[str, str],
    ) -> None:
        self.states, self.program, self._operations = states, Program(parameters), 0
        inputs = {state: Node("count", (), index) for index, state in enumerate(states)}
        inputs |= {name: Node("parameter", (), name) for name in parameters}
        inputs |= {name: Node(name) for name in ("N", "t")}
        self.names = {name: self.program.add(node) for name, node in inputs.items()}
        self.used: set[str] = set()

        named = {name: Formula(f"the quantity {name!r}", text) for name, text in quantities.items()}
        for name in _definition_order(named):
            self.names[name] = self.add(named[name])
        self.quantities: dict[str, int] = {name: self.names[name] for name in quantities}
        self.rates = {
            switch: self.add(Formula(f"the rate of {self.label(*switch)}", rates[switch]))
            for switch in sorted(rates)
        }
        self.depends_on_time = Node("t") in self.program.inputs(*self.rates.values())
        formulas = Formulas(states, self.program, self.rates, self.quantities)
        self._derive = functools.lru_cache(maxsize=8)(functools.partial(derive, formulas))

    def add(self, formula: Formula, names: Mapping[str, int] | None = None) -> int:
        """Append a formula to the program, and return its node."""
        result = formula.add_to(self.program, self.names if names is None else names)
        self.used |= formula.names.keys()
        self._operations += len(self.program.needed(result))
        if self._operations > MAX_OPERATIONS:
            raise ValueError(
                f"the model is too large: its formulas, each with the quantities that it uses, may "
                f"have {MAX_OPERATIONS:,} operations in all"
            )
        return result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FormulaDynamics) and self._key() == other._key()

    def _key(self) -> tuple[Any, ...]:
        """The rates, without the formulas and the parameters that they do not use."""
        rates = Program({})
        new: dict[int, int] = {}
        for result in self.rates.values():
            for index in self.program.needed(result):
                kind, arguments, value = self.program.nodes[index]
                if kind == "parameter":
                    kind, value = "number", self.program.parameters[value]
                new[index] = rates.add(Node(kind, tuple(map(new.__getitem__, arguments)), value))
        return rates.nodes, {switch: new[index] for switch, index in self.rates.items()}

    def label(self, source: int, target: int) -> str:
        """A switch as the user writes it."""
        return f"'{self.states[source]} -> {self.states[target]}'"

    def switches(self) -> Sequence[tuple[int, int]]:
        return list(self.rates)

    def rate(self, source: int, target: int, counts: NDArray[Any], t: float = 0.0) -> Floats:
        if (source, target) not in self.rates:
            return np.zeros(counts.shape[:-1])
        rates = self.program.evaluate(self.rates[source, target], counts, t=t)
        rates[counts[..., source] == 0] = 0
        for row in np.argwhere(~((rates >= 0) & (rates <= MAX_RATE)))[:1]:
            raise self.bad_rate(source, target, rates[tuple(row)], counts[tuple(row)], t)
        return rates

    def bad_rate(
        self, source: int, target: int, rate: float, counts: NDArray[Any], t: float | None
    ) -> ValueError:
        """The error for a rate that no agent can have."""
        fault = "must not be negative" if rate < 0 else f"must be a number of at most {MAX_RATE:g}"
        return ValueError(
            f"the rate of {self.label(source, target)} is {rate:g} {self.place(counts, t)}: a "
            f"rate {fault} while {self.states[source]!r} has agents"
        )

    def place(self, counts: NDArray[Any], t: float | None) -> str:
        """The counts and the time, for an error."""
        named = (f"{s}={count:.12g}" for s, count in zip(self.states, counts, strict=True))
        return f"at {', '.join(named)}" + ("" if t is None else f" and time t={t:.12g}")

    def quantity(self, name: str, counts: NDArray[Any], t: Any = 0.0) -> Floats:
        return self.program.evaluate(self.quantities[name], counts, t=t)

    def check_rates(self, n_agents: float, span: float = 1.0) -> None:
        """A formula is checked where it is evaluated, since it may be bad only out of reach."""

    def require_limit(self) -> None:
        self.equations()

    def equations(self, n_agents: float = math.inf) -> Equations:
        """The limit, or with a finite `n_agents` the Langevin equation."""
        return self._derive(n_agents)

    def birth_death(self, state: int = 0) -> BirthDeath | None:
        if self.depends_on_time:
            return None
        if len(self.states) > 2:
            expansion = Expansion(self.program, len(self.states), state)
            up = add(
                expansion.multiply(expansion.counts[source], expansion.of(node))
                for (source, target), node in self.rates.items()
                if target == state
            )
            down = add(expansion.of(node) for (i, _), node in self.rates.items() if i == state)
            if expansion.depends_on_split(up) or expansion.depends_on_split(down):
                return None
        return _OwnChain(self, state)

    def follows_count(self, node: int, state: int) -> bool:
        """Whether a formula is known to depend on no count but that of `state`."""
        expansion = Expansion(self.program, len(self.states), state)
        return not expansion.depends_on_split(expansion.of(node))

    def configurations(self, state: int, count: Floats, n_agents: float) -> Floats:
        """A configuration for each count of `state`, with the other agents split evenly."""
        others = len(self.states) - 1
        rest = (n_agents - count[:, None] + np.arange(others)) // others
        return np.insert(rest, state, count, axis=1)


def _definition_order(quantities: Mapping[str, Formula]) -> list[str]:
    """The names, each after those that its formula uses."""
    uses = {name: [n for n in f.names if n in quantities] for name, f in quantities.items()}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        used, user = next(itertools.pairwise(error.args[1]))
        raise quantities[user].error(
            quantities[user].names[used],
            f"it is defined by itself, through {show(error.args[1][::-1])}",
        ) from None


@dataclass(frozen=True)
class _OwnChain(BirthDeath):
    dynamics: FormulaDynamics
    state: int

    def rates(self, count: Floats, n_agents: float) -> tuple[Floats, Floats]:
        dynamics, totals = self.dynamics, np.zeros((2, count.size))
        step = _ENTRIES // len(dynamics.states)
        for start in range(0, count.size, step):
            part = slice(start, start + step)
            counts = dynamics.configurations(self.state, count[part], n_agents)
            for source, target in dynamics.rates:
                if self.state in (source, target):
                    rates = counts[:, source] * dynamics.rate(source, target, counts)
                    totals[int(source == self.state), part] += rates
        if len(dynamics.states) > 2:
            self._check_splits(count[:: count.size // 200 + 1], n_agents)
        return totals[0], totals[1]

    def _check_splits(self, count: Floats, n_agents: float) -> None:
        """A sum can hide a bad rate, so look at the even split and at the most uneven ones."""
        dynamics, rest = self.dynamics, n_agents - count
        for source, target in dynamics.rates:
            counts = np.zeros((3, count.size, len(dynamics.states)))
            counts[2] = dynamics.configurations(self.state, count, n_agents)
            spare = min({0, 1, 2} - {source, target})
            one, other = (spare if i == self.state else i for i in (source, target))
            counts[0, :, one], counts[1, :, one] = rest, np.minimum(rest, 1)
            counts[1, :, other] = rest - counts[1, :, one]
            counts[..., self.state] = count
            dynamics.rate(source, target, counts)


class FormulaVolatility(Observation):
    """A volatility and a daily pattern, as further nodes of the program of `dynamics`."""

    def __init__(
        self, dynamics: FormulaDynamics, volatility: str, pattern: str | None, ticks_per_day: int
    ) -> None:
        self._dynamics, self.ticks_per_day = dynamics, ticks_per_day
        program = dynamics.program
        self.node = dynamics.add(Formula("the volatility", volatility))
        self.depends_on_time = Node("t") in program.inputs(self.node)
        formula = Formula("the daily_pattern", "1" if pattern is None else pattern)
        for name, place in formula.names.items():
            inputs = program.inputs(dynamics.names[name]) if name in dynamics.names else ()
            if any(node.kind in ("count", "N", "t") for node in inputs):
                raise formula.error(
                    place,
                    f"it may depend only on phase and the parameters: put {name!r} in the "
                    "volatility",
                )
        self._pattern = dynamics.add(
            formula, dynamics.names | {"phase": program.add(Node("phase"))}
        )

    def volatility(self, counts: NDArray[Any], t: Any = 0.0) -> Floats:
        return self._checked(self._dynamics.program.evaluate(self.node, counts, t=t), counts, t)

    def of_fractions(self, fractions: Floats, n_agents: float, t: Any = 0.0) -> Floats:
        """The volatility in the limit, or in the Langevin equation of a finite `n_agents`."""
        equations = self._dynamics.equations(n_agents)
        inside = np.maximum(fractions, SMALLEST_FRACTION) if n_agents == math.inf else fractions
        values = equations.evaluate(self.node, "the volatility", inside, t)
        return self._checked(values, fractions, t)

    def _checked(self, values: Floats, counts: NDArray[Any], t: Any) -> Floats:
        for row in map(tuple, np.argwhere(~_is_size(values))[:1]):
            time = np.broadcast_to(t, values.shape)[row] if self.depends_on_time else None
            place = self._dynamics.place(counts[row], time)
            raise ValueError(
                f"the volatility is {values[row]:g} {place}: it must be finite and not negative"
            )
        return values

    def pattern(self, ticks: Any) -> Floats:
        phase = np.asarray(ticks % self.ticks_per_day / self.ticks_per_day)
        no_counts = np.empty((*phase.shape, 0))
        values = self._dynamics.program.evaluate(self._pattern, no_counts, phase=phase)
        for row in map(tuple, np.argwhere(~_is_size(values))[:1]):
            raise ValueError(
                f"the daily_pattern is {values[row]:g} at phase={phase[row]:g}: it must be finite "
                "and not negative"
            )
        return values


def _is_size(values: Floats) -> NDArray[np.bool_]:
    return np.isfinite(values) & (values >= 0)
