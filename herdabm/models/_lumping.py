"""Whether a formula depends on how the agents outside one state are split.

Each formula is expanded, in exact arithmetic, as a polynomial in the counts and in the functions
that it applies to them. The last count is replaced by N less the others, so that a sum such as
``optimist + pessimist`` loses its terms. A "no" is therefore certain, and a "yes" is only safe.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from ._program import OPERATIONS, Program

# The coefficient of each product of symbols, which are numbered.
Polynomial: TypeAlias = dict[tuple[int, ...], Fraction]

_MAX_TERMS = 256
_MAX_DEGREE = 16
_MAX_PRODUCTS = 200_000


class Expansion:
    """The formulas of `program`, seen from the count of `state`."""

    def __init__(self, program: Program, n_states: int, state: int) -> None:
        self._program, self._products = program, 0
        self._symbols: dict[Hashable, int] = {}
        self._of_split: set[int] = set()
        self._expanded: dict[int, Polynomial] = {}
        last = max(set(range(n_states)) - {state})
        self.counts = {i: self._symbol(i, i != state) for i in range(n_states) if i != last}
        rest = _scaled(add(self.counts.values()), Fraction(-1))
        self.counts[last] = add([self._symbol("N", False), rest])

    def depends_on_split(self, polynomial: Polynomial) -> bool:
        """Whether it may change when an agent moves between two of the other states."""
        return not self._of_split.isdisjoint(itertools.chain(*polynomial))

    def of(self, result: int) -> Polynomial:
        """The polynomial of a node."""
        for index in self._program.needed(result):
            if index not in self._expanded:
                self._expanded[index] = self._expand(index)
        return self._expanded[result]

    def multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """The product, which stays one symbol if it would be long."""
        pairs, degree = len(a) * len(b), sum(max(map(len, p), default=0) for p in (a, b))
        if pairs > _MAX_TERMS or degree > _MAX_DEGREE or self._products > _MAX_PRODUCTS:
            return self._opaque("multiply", a, b)
        self._products += pairs
        product = add({tuple(sorted(p + q)): a[p] * b[q]} for p in a for q in b)
        long = any(
            c.numerator.bit_length() + c.denominator.bit_length() > 4096 for c in product.values()
        )
        return self._opaque("multiply", a, b) if long else product

    def _expand(self, index: int) -> Polynomial:
        kind, indices, value = self._program.nodes[index]
        arguments = [self._expanded[i] for i in indices]
        if kind == "count":
            return self.counts[value]
        if kind in ("number", "parameter"):
            return _constant(value if kind == "number" else self._program.parameters[value])
        if arguments and all(argument.keys() <= {()} for argument in arguments):
            with np.errstate(all="ignore"):
                number = float(OPERATIONS[kind](*(_as_float(p.get((), 0)) for p in arguments)))
            return _constant(number) if math.isfinite(number) else self._opaque(kind, *arguments)
        if kind in ("subtract", "negative"):
            arguments[-1] = _scaled(arguments[-1], Fraction(-1))
        if kind in ("add", "subtract", "negative"):
            total = add(arguments)
            return total if len(total) <= _MAX_TERMS else self._opaque("add", total)
        if kind == "divide":
            a, b = arguments
            inverse: Polynomial = (
                {(): 1 / b[()]} if b.keys() == {()} else self._opaque("reciprocal", b)
            )
            return self.multiply(a, inverse)
        if kind == "multiply":
            return self.multiply(*arguments)
        return self._opaque(kind, *arguments) if arguments else self._symbol(kind, False)

    def _opaque(self, kind: str, *arguments: Polynomial) -> Polynomial:
        key = kind, tuple(frozenset(argument.items()) for argument in arguments)
        return self._symbol(key, any(map(self.depends_on_split, arguments)))

    def _symbol(self, key: Hashable, of_split: bool) -> Polynomial:
        number = self._symbols.setdefault(key, len(self._symbols))
        if of_split:
            self._of_split.add(number)
        return {(number,): Fraction(1)}


def add(polynomials: Iterable[Polynomial]) -> Polynomial:
    """The sum, without the terms that cancel."""
    total: Polynomial = {}
    for polynomial in polynomials:
        for term, coefficient in polynomial.items():
            total[term] = total.get(term, 0) + coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def _scaled(polynomial: Polynomial, factor: Fraction) -> Polynomial:
    return {term: factor * coefficient for term, coefficient in polynomial.items()}


def _constant(value: float) -> Polynomial:
    return {(): Fraction(value)} if value else {}


def _as_float(value: Fraction | int) -> float:
    return float(value) if -(2**1023) < value < 2**1023 else math.nan
