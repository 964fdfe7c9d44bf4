"""The macroscopic equations of any rates: their limit, and the Langevin equation at a given N.

With W_ij the population's rate from i to j, each pair of states exchanges the fraction
``flux * dt + sqrt(noise) * dW``, where flux = (W_ij - W_ji) / N and noise = (W_ij + W_ji) / N**2.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._core.errors import OutOfReachError, UndefinedError
from ._coefficients import Coefficients, TooMuchWork
from ._expansion import EXACT, Expansion, Order, Series, TooFewTerms, split_order
from ._interface import SMALLEST_FRACTION, Floats
from ._program import Node, Program

_Result = TypeVar("_Result")
_LENGTHS = (3, 6, 12)  # of the series, tried in turn


class Formulas(NamedTuple):
    """What the derivation reads: nodes of `program`, in which a "count" is a count."""

    states: tuple[str, ...]
    program: Program
    rates: Mapping[tuple[int, int], int]
    quantities: Mapping[str, int]


class Exchange(NamedTuple):
    """The nodes of the net flux from `source` to `target`, and of its variance per unit time."""

    source: int
    target: int
    flux: int
    noise: int


@dataclass(frozen=True, eq=False)
class Equations:
    """Ito equations for the fractions, as nodes of `program`, in which a "count" is a fraction.

    With an infinite `n_agents` they are the limit, and every noise is multiplied by N**order. With
    a finite one they are the Langevin equation, whose noise is as it stands and whose `order` is 0.
    """

    formulas: Formulas
    n_agents: float
    order: float
    program: Program
    exchanges: tuple[Exchange, ...]
    rates: Mapping[tuple[int, int], int]  # each has the sign of one agent's rate
    drifts: tuple[int, ...]  # of each state
    first_variance: int
    closed: bool  # the first state's fraction has an equation of its own
    names: Mapping[int, str]  # the nodes that are quantities
    _limits: dict[int, tuple[Program, int]] = field(default_factory=dict, repr=False)

    @property
    def deterministic(self) -> bool:
        """Whether the noise vanishes in these equations."""
        return self.order > 0

    @functools.cached_property
    def depends_on_time(self) -> bool:
        """Whether t is in a drift or a noise."""
        nodes = (node for exchange in self.exchanges for node in (exchange.flux, exchange.noise))
        return Node("t") in self.program.inputs(*nodes)

    def drift(self, fractions: Floats, t: Any = 0.0) -> Floats:
        """The drift of each state, for each row of `fractions`."""
        return np.stack([_values(self.program, node, fractions, t) for node in self.drifts], -1)

    def covariance(self, fractions: Floats, t: Any = 0.0) -> Floats:
        """The K x K covariance per unit time, for each row of `fractions`."""
        out = np.zeros((*fractions.shape, fractions.shape[-1]))
        for i, j, _, node in self.exchanges:
            noise = _values(self.program, node, fractions, t)
            out[..., i, j] = out[..., j, i] = 0 - noise
            out[..., i, i] += noise
            out[..., j, j] += noise
        return out

    def first_state(self, n: Any, rest: Any, t: Any = 0.0) -> tuple[Floats, Floats]:
        """The drift and the variance per unit time of the first state's fraction, if `closed`.

        `rest` is 1 - n, given apart so that no digits are lost near n = 1.
        """
        fractions = self.fractions(n, rest)
        drift = _values(self.program, self.drifts[0], fractions, t)
        return drift, _values(self.program, self.first_variance, fractions, t)

    def fractions(self, n: Any, rest: Any) -> Floats:
        """Rows with `n` in the first state, and `rest` split evenly among the others."""
        others = len(self.formulas.states) - 1
        return np.stack(np.broadcast_arrays(n, *[np.divide(rest, others)] * others), -1)

    def quantity(self, name: str, fractions: Floats, t: Any = 0.0) -> Floats:
        """A quantity for each row of `fractions`. One that diverges is an `UndefinedError`."""
        return self.evaluate(self.formulas.quantities[name], f"the quantity {name!r}", fractions, t)

    def evaluate(self, node: int, label: str, fractions: Floats, t: Any = 0.0) -> Floats:
        """The same for any node of the model's own program, which `label` names in errors."""
        if self.n_agents < math.inf:
            counts = fractions * self.n_agents
            return self.formulas.program.evaluate(node, counts, t=t, N=self.n_agents)
        if node not in self._limits:
            self._limits[node] = _expanding(self.formulas, lambda e: _limit_of(e, node, label))
        return _values(*self._limits[node], fractions, t)

    def text(self) -> str:
        """The equations as lines of plain text."""
        return self._typeset[0]

    def latex(self) -> str:
        """The equations as an ``aligned`` environment of LaTeX."""
        return self._typeset[1]

    @functools.cached_property
    def _typeset(self) -> tuple[str, str]:
        from ._typeset import typeset  # imports SymPy

        return typeset(self)


def _values(program: Program, node: int, fractions: Floats, t: Any) -> Floats:
    """A node's values. Where it is 0 / 0 on an edge of the simplex, its value just inside."""
    values = program.evaluate(node, fractions, t=t)
    if np.isnan(values).any():
        inside = program.evaluate(node, np.maximum(fractions, SMALLEST_FRACTION), t=t)
        return np.where(np.isnan(values), inside, values)
    return values


def derive(formulas: Formulas, n_agents: float) -> Equations:
    """The limit, or with a finite `n_agents` the Langevin equation."""
    if n_agents < math.inf:
        return _langevin(formulas, n_agents)
    return _expanding(formulas, functools.partial(_limit, formulas))


def _pairs(formulas: Formulas) -> list[tuple[int, int]]:
    return sorted({(min(switch), max(switch)) for switch in formulas.rates})


def _is_share(program: Program, node: int) -> bool:
    """Whether a node is a count over N."""
    kind, arguments, _ = program.nodes[node]
    return kind == "divide" and [program.nodes[i].kind for i in arguments] == ["count", "N"]


def _equations(
    formulas: Formulas,
    n_agents: float,
    order: float,
    built: Coefficients,
    exchanges: list[Exchange],
    rates: Mapping[tuple[int, int], int],
    names: Mapping[int, str],
) -> Equations:
    drifts = [built.zero] * len(formulas.states)
    for source, target, flux, _ in exchanges:
        drifts[source] = built.apply("subtract", drifts[source], flux)
        drifts[target] = built.apply("add", drifts[target], flux)
    variance = built.total(exchange.noise for exchange in exchanges if exchange.source == 0)
    closed = built.is_closed(drifts[0]) and built.is_closed(variance)
    return Equations(
        formulas,
        n_agents,
        order,
        built.program,
        tuple(exchanges),
        rates,
        tuple(drifts),
        variance,
        closed,
        names,
    )


def _langevin(formulas: Formulas, n_agents: float) -> Equations:
    built = Coefficients(len(formulas.states), formulas.program.parameters)
    apply, size, nodes = built.apply, built.number(n_agents), formulas.program.nodes
    new: dict[int, int] = {}
    shares = [node for node in formulas.quantities.values() if _is_share(formulas.program, node)]
    for index in formulas.program.needed(*formulas.rates.values(), *shares):
        kind, arguments, value = nodes[index]
        if _is_share(formulas.program, index):
            new[index] = built.fractions[nodes[arguments[0]].value]
        elif arguments:
            new[index] = apply(kind, *(new[i] for i in arguments))
        elif kind == "count":
            new[index] = apply("multiply", size, built.fractions[value])
        elif kind == "parameter":
            new[index] = built.parameter(value)
        else:
            new[index] = built.number(value) if kind == "number" else size
            new[index] = built.time if kind == "t" else new[index]
    rates = {switch: new[node] for switch, node in formulas.rates.items()}
    exchanges = []
    for i, j in _pairs(formulas):
        there = apply("multiply", built.fractions[i], rates.get((i, j), built.zero))
        back = apply("multiply", built.fractions[j], rates.get((j, i), built.zero))
        noise = apply("divide", apply("add", there, back), size)
        exchanges.append(Exchange(i, j, apply("subtract", there, back), noise))
    names = {new[node]: name for name, node in formulas.quantities.items() if node in new}
    return _equations(formulas, n_agents, 0, built, exchanges, rates, names)


def _expanding(formulas: Formulas, work: Callable[[Expansion], _Result]) -> _Result:
    """Do `work` with longer series, until their terms do not all cancel."""
    for length in _LENGTHS[:-1]:
        try:
            return work(Expansion(formulas.program, len(formulas.states), length))
        except TooFewTerms:
            pass
    try:
        return work(Expansion(formulas.program, len(formulas.states), _LENGTHS[-1]))
    except TooFewTerms as error:
        raise OutOfReachError(str(error)) from None


def _series_of(expansion: Expansion, node: int, label: str) -> Series:
    try:
        return expansion.of(node)
    except TooMuchWork as error:
        raise OutOfReachError(str(error)) from None
    except OutOfReachError as error:
        raise type(error)(f"the limit of {label} is out of reach: {error}") from None


def _constant_term(expansion: Expansion, series: Series, label: str, order: Order = 0) -> int:
    if series.rest >= order:
        raise TooFewTerms(f"the limit of {label} is out of reach: {TooFewTerms()}")
    return dict(series.terms).get(order, expansion.coefficients.zero)


def _growth(order: Order) -> str:
    power, logs = split_order(order)
    factors = [(base, float(k)) for base, k in (("N", power), ("log(N)", logs)) if k]
    return " * ".join(base if k == 1 else f"{base}**{k:.12g}" for base, k in factors)


def _confirm(built: Coefficients, node: int, label: str) -> None:
    """Refuse to go by a term that conditions may make 0 everywhere, unless it is seen not to be."""
    timed = Node("t") in built.program.inputs(node)
    if built.may_vanish(node) and not timed and not built.is_seen(node):
        raise OutOfReachError(
            f"the limit of {label} is out of reach: its conditions leave it open whether its "
            "leading term in N is 0 everywhere"
        )


def _limit_of(expansion: Expansion, node: int, label: str) -> tuple[Program, int]:
    series = _series_of(expansion, node, label)
    for order, coefficient in expansion.trimmed(series).terms[:1]:
        if order > 0:
            _confirm(expansion.coefficients, coefficient, label)
            raise UndefinedError(
                f"{label} has no limit: it grows as {_growth(order)}. Divide it by that, or use a "
                "finite number of agents"
            )
    return expansion.coefficients.program, _constant_term(expansion, series, label)


def _limit(formulas: Formulas, expansion: Expansion) -> Equations:
    built, states = expansion.coefficients, formulas.states
    labels = {(i, j): f"'{states[i]} -> {states[j]}'" for i, j in formulas.rates}
    flows, rates = {}, {}  # a flow is the population's rate over N
    for switch, node in formulas.rates.items():
        rate = _series_of(expansion, node, f"the rate of {labels[switch]}")
        flows[switch] = expansion.multiply(expansion.term(built.fractions[switch[0]]), rate)
        rates[switch] = next((c for _, c in expansion.trimmed(rate).terms), built.zero)
    for node in formulas.quantities.values():
        if _is_share(formulas.program, node):  # its name then serves for that fraction
            expansion.of(node)
    names = {
        series.terms[0][1]: name
        for name, node in reversed(list(formulas.quantities.items()))
        if isinstance(series := expansion.known.get(node), Series)
        and [order for order, _ in series.terms[:1]] == [0]
    }

    def diverges(what: str, order: Order, node: int, switches: list[tuple[int, int]]) -> Exception:
        _confirm(built, node, what)
        from ._typeset import formula  # imports SymPy

        sources = [labels[s] for s in switches if order in dict(flows.get(s, Series()).terms)]
        return UndefinedError(
            f"the model has no limit of many agents: {what} has the term "
            f"{_growth(order - what.startswith('the noise'))} * "
            f"({formula(states, built.program, node)}), which diverges. It comes from "
            f"{' and '.join(sources[:4])}. A rate is that of one agent, so do not multiply it by "
            "the count of its source. Herding that grows with N must be as strong one way as the "
            "other, and grow no faster than N: divide it by N, or use a finite number of agents"
        )

    fluxes, sums = {}, {}
    drifts = [Series()] * len(states)
    for i, j in _pairs(formulas):
        there, back = flows.get((i, j), Series()), flows.get((j, i), Series())
        flux, sums[i, j] = expansion.add(there, back, "subtract"), expansion.add(there, back)
        fluxes[i, j] = flux
        # A flux may diverge around a cycle of states, and still move none of them.
        large = Series(tuple(term for term in expansion.trimmed(flux).terms if term[0] > 0))
        drifts[i] = expansion.add(drifts[i], large, "subtract")
        drifts[j] = expansion.add(drifts[j], large)
    known_above = max([0, *(flux.rest for flux in fluxes.values())])
    for i, drift in enumerate(drifts):
        for order, node in expansion.trimmed(drift).terms[:1]:
            if order > known_above:
                switches = [switch for switch in flows if i in switch]
                raise diverges(f"the drift of {states[i]!r}", order, node, switches)
        if drift.rest != EXACT:
            raise TooFewTerms(f"the drift of {states[i]!r} is out of reach: {TooFewTerms()}")

    leading = {pair: term for pair, s in sums.items() for term in expansion.trimmed(s).terms[:1]}
    top = max((order for order, _ in leading.values()), default=EXACT)
    between = {(i, j): f"between {states[i]!r} and {states[j]!r}" for i, j in sums}
    if leading:
        pair = max(leading, key=lambda pair: (leading[pair][0], abs(built.sign(leading[pair][1]))))
        label = f"the noise {between[pair]}"
        if top > 1:
            raise diverges(label, top, leading[pair][1], [pair, pair[::-1]])
        _confirm(built, leading[pair][1], label)
        if split_order(top)[1]:
            raise OutOfReachError(f"{label} falls as {_growth(top - 1)}, which is no power of N")
    exchanges = [
        Exchange(
            *pair,
            _constant_term(expansion, fluxes[pair], f"the flux {between[pair]}"),
            _constant_term(expansion, sums[pair], f"the noise {between[pair]}", top)
            if sums[pair].rest != EXACT or leading
            else built.zero,
        )
        for pair in sums
    ]
    order = float(1 - top)
    order = int(order) if order.is_integer() else order
    return _equations(formulas, math.inf, order, built, exchanges, rates, names)
