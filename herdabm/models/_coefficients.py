"""Functions of the fractions as nodes of a `Program`, with a test for zero that expands nothing.

Each node carries its value modulo a large prime at random fractions, with every number read as the
decimal that it prints as. Two rational functions that agree there are equal, but for a chance of
their degree in 10**38 (the Schwartz-Zippel lemma). Any other function stands for a new unknown,
which is the same wherever its arguments are.
"""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import OutOfReachError
from ._program import OPERATIONS, Node, Program

MAX_WORK = 600_000  # operations on coefficients, a few seconds' worth
_PRIME = 2**127 - 1
_SAMPLES = 24
_OR_ZERO = 0.5
_RATIONAL = ("add", "subtract", "multiply", "divide", "negative")
_PIECEWISE = ("abs", "min", "max", "where_less")


class TooMuchWork(OutOfReachError):
    """The budget of one derivation is spent."""


class _Facts(NamedTuple):
    residues: tuple[int, ...]  # at two points that share the time and the first state's fraction
    samples: Any  # floats, at points inside the simplex
    sign: float  # inside the simplex: 1 or -1, times _OR_ZERO if it may be 0; or 0 if not known
    piecewise: bool = False
    timed: bool = False
    transcendental: bool = False


def _unknown(*label: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(label).encode(), digest_size=16).digest()) % _PRIME


@functools.lru_cache(maxsize=1024)
def _residue(number: float) -> int:
    if not math.isfinite(number):
        return _unknown(number)
    exact = Fraction(repr(number))
    return exact.numerator * pow(exact.denominator, -1, _PRIME) % _PRIME


def _choice(difference: int, if_negative: int, otherwise: int) -> int:
    """A condition is an unknown weight, and its opposite has the rest of the weight."""
    difference %= _PRIME
    if difference > _PRIME // 2:
        difference, if_negative, otherwise = _PRIME - difference, otherwise, if_negative
    return otherwise + (if_negative - otherwise) * _unknown("less", difference) * bool(difference)


def _modular(kind: str, a: int, b: int = 0, *branches: int) -> int:
    match kind:
        case "add":
            return a + b
        case "subtract":
            return a - b
        case "multiply":
            return a * b
        case "negative":
            return -a
        case "divide" if b:
            return a * pow(b, -1, _PRIME)
        case "abs":
            return _choice(a, -a, a)
        case "min":
            return _choice(a - b, a, b)
        case "max":
            return _choice(a - b, b, a)
        case "where_less":
            return _choice(a - b, *branches)
    return _unknown(kind, a, b)


def _sign(kind: str, a: float, b: float = 0, *branches: float) -> float:
    match kind:
        case "add" | "subtract":
            b = b if kind == "add" else -b
            return max(a, b, key=abs) if a * b > 0 else 0
        case "multiply" | "divide":
            return math.copysign(min(abs(a), abs(b)), a * b)
        case "negative":
            return -a
        case "exp":
            return 1
        case "tanh":
            return a
        case "abs" | "sqrt":
            return max(abs(a), _OR_ZERO)
        case "power":
            return max(a, 0)
        case "min":
            return min(a, b)
        case "max":
            return max(a, b)
        case "where_less" if branches[0] * branches[1] > 0:
            return min(branches, key=abs)
    return 0


class Coefficients:
    """Builds a `program` in which a "count" node is the fraction of its state."""

    def __init__(self, n_states: int, parameters: Mapping[str, float]) -> None:
        self.program = Program(parameters)
        self._facts: list[_Facts] = []
        self._constants: dict[tuple[int, ...], float] = {}
        self._work = 0
        self.zero, self.one = self.number(0), self.number(1)
        points = np.random.default_rng(0).dirichlet(np.ones(n_states), _SAMPLES)
        residues = [[_unknown(i, i and point) for i in range(n_states - 1)] for point in (0, 1)]
        residues = [[*point, (1 - sum(point)) % _PRIME] for point in residues]
        self.fractions = [
            self._append(Node("count", (), i), _Facts(pair, points[:, i], 1))
            for i, pair in enumerate(zip(*residues, strict=True))
        ]
        self.time = self._append(Node("t"), _Facts((_unknown("t"),) * 2, 1.0, 0, timed=True))

    def _append(self, node: Node, facts: _Facts) -> int:
        index = self.program.add(node)
        if index == len(self._facts):
            self._facts.append(facts)
        return index

    def _constant(self, node: Node, value: float, residues: tuple[int, ...] = ()) -> int:
        residues = residues or (_residue(value),) * 2
        value = self._constants.setdefault(residues, value)
        sign = _OR_ZERO if value == 0 else (value > 0) - (value < 0)
        return self._append(node, _Facts(residues, np.float64(value), sign))

    def number(self, value: float) -> int:
        """The node of a number."""
        return self._constant(Node("number", (), float(value)), float(value))

    def parameter(self, name: str) -> int:
        """The node of a parameter. It keeps its name, and tests see its value."""
        return self._constant(Node("parameter", (), name), float(self.program.parameters[name]))

    def value(self, node: int) -> float | None:
        """The value of a node that is known to be constant."""
        return self._constants.get(self._facts[node].residues)

    def is_zero(self, node: int) -> bool:
        """Whether a node is 0 everywhere, for these values of the parameters."""
        return not any(self._facts[node].residues)

    def sign(self, node: int) -> int:
        """1 or -1 if a node has that sign all over the inside of the simplex, and otherwise 0."""
        return int(self._facts[node].sign)

    def may_vanish(self, node: int) -> bool:
        """Whether a node that is not 0 everywhere could still be 0 all over some region."""
        return self._facts[node].piecewise and not self.sign(node)

    def is_seen(self, node: int) -> bool:
        """Whether a node is larger than its rounding at any of many points inside the simplex."""
        copy, sizes = Program(self.program.parameters), dict[int, int]()
        for old in self.program.nodes[: node + 1]:
            copy.add(old)
        for index in self.program.needed(node):
            kind, arguments, _ = copy.nodes[index]
            if kind in ("add", "subtract", "multiply"):
                size = Node(kind.replace("subtract", "add"), tuple(sizes[i] for i in arguments))
            elif kind == "negative":
                size = Node("abs", (sizes[arguments[0]],))
            elif kind == "divide":
                size = Node(kind, (sizes[arguments[0]], copy.add(Node("abs", arguments[1:]))))
            elif kind == "where_less":
                size = Node(kind, (*arguments[:2], *(sizes[i] for i in arguments[2:])))
            else:
                size = Node("abs", (index,))
            sizes[index] = copy.add(size)
        rng, count = np.random.default_rng(0), len(self.fractions)
        points = np.vstack([rng.dirichlet(np.full(count, shape), 1024) for shape in (0.2, 1)])
        points = points[points.min(axis=1) > 0]
        values, bounds = copy.evaluate(node, points), copy.evaluate(sizes[node], points)
        return bool(np.any(np.abs(values) > 1e-13 * bounds))

    def is_closed(self, node: int) -> bool:
        """Whether a node depends on no fraction but the first state's."""
        return len(set(self._facts[node].residues)) == 1

    def spend(self, work: int = 1) -> None:
        """Count work against the budget."""
        self._work += work
        if self._work > MAX_WORK:
            raise TooMuchWork(
                f"the formulas are too large: their equations take over {MAX_WORK:,} operations "
                "to derive. Write the rates in fractions, such as up / N, or simulate the agents"
            )

    def total(self, nodes: Iterable[int]) -> int:
        """The node of a sum."""
        return functools.reduce(functools.partial(self.apply, "add"), nodes, self.zero)

    def apply(self, kind: str, *arguments: int) -> int:
        """The node of one of `OPERATIONS`."""
        self.spend()
        simpler = self._simplified(kind, *arguments)
        if simpler is not None:
            return simpler
        node, given = Node(kind, arguments), [self._facts[i] for i in arguments]
        with np.errstate(all="ignore"):
            samples = OPERATIONS[kind](*(facts.samples for facts in given))
        values = [self.value(i) for i in arguments]
        points = list(zip(*(facts.residues for facts in given), strict=True))
        whole = kind == "power" and values[1] is not None and values[1].is_integer()
        if whole and all(base for base, _ in points):
            exponent = int(values[1] or 0) % (_PRIME - 1)
            residues = tuple(pow(base, exponent, _PRIME) for base, _ in points)
        elif None in values or kind in _RATIONAL:
            residues = tuple(_modular(kind, *point) % _PRIME for point in points)
        else:
            residues = ()
        if None not in values:
            with np.errstate(all="ignore"):
                return self._constant(node, float(OPERATIONS[kind](*values)), residues)
        if residues in self._constants:
            return self._constant(node, self._constants[residues], residues)
        facts = _Facts(
            residues,
            samples,
            _sign(kind, *(facts.sign for facts in given)),
            kind in _PIECEWISE or any(facts.piecewise for facts in given),
            any(facts.timed for facts in given),
            not (whole or kind in _RATIONAL) or any(facts.transcendental for facts in given),
        )
        # Residues miss identities such as exp(x) * exp(-x) = 1. Floats find them, but would take a
        # function that is 0 except in a small region, or for a short time, for 0.
        analytic = facts.transcendental and not (facts.piecewise or facts.timed)
        if analytic and kind in ("add", "subtract"):
            size = np.abs(given[0].samples)
            if np.all(np.abs(samples) < 1e-14 * size):
                return self.zero
        return self._append(node, facts)

    def _simplified(self, kind: str, a: int, b: int = -1, *branches: int) -> int | None:
        """A node with the same value and fewer operations, if one is plain to see."""
        zero, one, nodes = self.zero, self.one, self.program.nodes
        match kind:
            case "add" if zero in (a, b):
                return b if a == zero else a
            case "subtract" if b in (zero, a):
                return a if b == zero else zero
            case "subtract" if a == zero:
                return self.apply("negative", b)
            case "subtract" if a == one and nodes[b].kind == "count":
                # The other fractions keep the digits that 1 - n loses.
                return self.total(other for other in self.fractions if other != b)
            case "multiply" if zero in (a, b):
                return zero
            case "multiply" if one in (a, b):
                return b if a == one else a
            case "add" | "multiply" if a > b:
                return self.apply(kind, b, a)
            case "divide" if b == one or (a == zero and not self.is_zero(b)):
                return a
            case "negative" if a == zero:
                return zero
            case "exp" | "cos" if a == zero:
                return one
            case "log" if a == one:
                return zero
            case "power" if b in (zero, one) or a == one:
                return one if b == zero else a
            case "where_less":
                return self._simplified_choice(a, b, *branches)
        return None

    def _simplified_choice(self, a: int, b: int, yes: int, no: int) -> int | None:
        nodes = self.program.nodes
        if yes == no:
            return yes
        if b == self.zero and self._facts[a].sign > 0:
            return no
        if a == self.zero and self._facts[b].sign > 0 and no in (a, b) and yes in (a, b):
            return yes
        for place, branch in enumerate((yes, no)):
            kind, inner, _ = nodes[branch]
            if kind == "where_less" and inner[:2] == (a, b):  # the same condition again
                branches = (inner[2], no) if place == 0 else (yes, inner[3])
                return self.apply(kind, a, b, *branches)
        if b == self.zero and no == a and nodes[yes] == Node("negative", (a,)):
            return self.apply("abs", a)
        if {yes, no} == {a, b}:
            return self.apply("min" if yes == a else "max", a, b)
        if b == self.zero and nodes[a].kind == "subtract":
            left, right = nodes[a].arguments
            if right != self.zero and nodes[left].kind != "subtract":
                return self.apply("where_less", left, right, yes, no)
        return None
