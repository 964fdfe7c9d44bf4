"""The leading terms of a formula as N grows at fixed fractions, found node by node.

Each node keeps a few terms and the order of what was dropped, so the work is proportional to the
number of nodes, and a cancellation that reaches the dropped terms is noticed.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from .._core.errors import OutOfReachError
from ._coefficients import Coefficients, TooMuchWork
from ._program import Program

Order: TypeAlias = Any  # a power of N: an int, a Fraction, or -inf
EXACT = -math.inf
# log N grows as a power of N that is smaller than any that a formula can hold.
LOG = Fraction(1, 10**60)
_MAX_ORDER = 10**15
_EXPONENTIALLY_SMALL = -(10**30)


class TooFewTerms(OutOfReachError):
    """All the terms that were kept have cancelled."""

    def __init__(self, message: str = "its leading terms in N cancel too far to follow") -> None:
        super().__init__(message)


class Series(NamedTuple):
    """The sum of ``coefficient * N**order`` over `terms`, largest first, plus O(N**rest)."""

    terms: tuple[tuple[Order, int], ...] = ()
    rest: Order = EXACT


def split_order(order: Order) -> tuple[Fraction, Fraction]:
    """The powers of N and of log N in an order."""
    power = Fraction(order).limit_denominator(10**25)
    return power, (order - power) / LOG


def _rational(exponent: float) -> Order:
    """An exponent as its author meant it: 1 - 0.9 is 1/10, and 3 * (1/3) is 1."""
    if not abs(exponent) <= _MAX_ORDER:
        raise OutOfReachError(f"it has N to the power {exponent:g}")
    near = Fraction(exponent).limit_denominator(10**6)
    exact = near if abs(near - exponent) <= 1e-14 * abs(exponent) else Fraction(repr(exponent))
    if exact.denominator > 10**24:
        raise OutOfReachError(f"it has N to the power {exponent:g}")
    return exact.numerator if exact.denominator == 1 else exact


class Expansion:
    """The series of the nodes of `source`, each with at most `length` terms."""

    def __init__(self, source: Program, n_states: int, length: int) -> None:
        self._source, self._length = source, length
        self.coefficients = Coefficients(n_states, source.parameters)
        self._apply, self._number = self.coefficients.apply, self.coefficients.number
        self._zero, self._one = self.coefficients.zero, self.coefficients.one
        # A failure is kept and not raised, since a condition may yet discard its branch.
        self.known: dict[int, Series | OutOfReachError] = {}

    def of(self, result: int) -> Series:
        """The series of a node of the source."""
        for index in self._source.needed(result):
            if index not in self.known:
                try:
                    self.known[index] = self._expand(*self._source.nodes[index])
                except TooMuchWork:
                    raise
                except OutOfReachError as error:
                    self.known[index] = type(error)(str(error))
        return self._get(result)

    def _get(self, index: int) -> Series:
        found = self.known[index]
        if isinstance(found, OutOfReachError):
            raise type(found)(str(found))
        return found

    def _expand(self, kind: str, arguments: tuple[int, ...], value: Any) -> Series:
        match kind:
            case "number":
                return self.term(self._number(value))
            case "parameter":
                return self.term(self.coefficients.parameter(value))
            case "t":
                return self.term(self.coefficients.time)
            case "N":
                return self.term(self._one, 1)
            case "count":
                return self.term(self.coefficients.fractions[value], 1)
            case "subtract" if arguments[0] == arguments[1]:
                return Series()
            case "min" | "max" if arguments[0] == arguments[1]:
                return self._get(arguments[0])
            case "where_less":
                a, b, yes, no = (functools.partial(self._get, i) for i in arguments)
                return self._if_negative(self.add(a(), b(), "subtract"), yes, no)
            case "divide" if (step := self._logistic(*arguments)) is not None:
                return step
        return self._operation(kind, *map(self._get, arguments))

    def _operation(self, kind: str, a: Series, b: Series = Series()) -> Series:  # noqa: B008
        match kind:
            case "add" | "subtract":
                return self.add(a, b, kind)
            case "negative":
                return self.add(Series(), a, "subtract")
            case "multiply":
                return self.multiply(a, b)
            case "abs":
                return self._if_negative(a, lambda: self._operation("negative", a), lambda: a)
            case "min" | "max":
                yes, no = (a, b) if kind == "min" else (b, a)
                return self._if_negative(self.add(a, b, "subtract"), lambda: yes, lambda: no)
            case "divide" if len(b.terms) == 1 and b.rest == EXACT:
                order, divisor = b.terms[0]
                terms = ((k - order, self._apply("divide", c, divisor)) for k, c in a.terms)
                return self._series(terms, a.rest - order)
            case "divide":
                return self.multiply(a, self._power(b, self._number(-1)))
        plain = [self._plain(series) for series in ((a, b) if kind == "power" else (a,))]
        if None not in plain:
            return self.term(self._apply(kind, *plain))  # type: ignore[arg-type]
        if kind == "sqrt":
            return self._power(a, self._number(0.5))
        if kind == "power":
            free = plain[1]
            if free is not None and (
                self._top(a) == 0 or self.coefficients.value(free) is not None
            ):
                return self._power(a, free)
            return self._function("exp", self.multiply(b, self._log(a)))
        return self._log(a) if kind == "log" else self._function(kind, a)

    def term(self, coefficient: int, order: Order = 0) -> Series:
        """The series with one term."""
        return self._series([(order, coefficient)], EXACT)

    def _series(self, terms: Iterable[tuple[Order, int]], rest: Order) -> Series:
        kept = sorted(((k, c) for k, c in terms if k > rest and c != self._zero), reverse=True)
        if len(kept) > self._length:
            rest = kept[self._length][0]
        for order in (*(k for k, _ in kept), 0 if rest == EXACT else rest):
            if order.denominator > 10**200 or abs(order) > 10**200:
                raise OutOfReachError("it has a power of N with too many digits")
        return Series(tuple(kept[: self._length]), rest)

    def trimmed(self, series: Series) -> Series:
        """Without the leading terms that are 0 for these values of the parameters."""
        terms = series.terms
        while terms and self.coefficients.is_zero(terms[0][1]):
            terms = terms[1:]
        return Series(terms, series.rest)

    def _top(self, series: Series) -> Order:
        terms = self.trimmed(series).terms
        return terms[0][0] if terms else series.rest

    def _plain(self, series: Series) -> int | None:
        """The coefficient of a series that does not depend on N."""
        if series.rest != EXACT or any(
            order and not self.coefficients.is_zero(c) for order, c in series.terms
        ):
            return None
        return dict(series.terms).get(0, self._zero)

    def _combine(self, a: Series, b: Series, operation: Callable[[int, int], int]) -> Series:
        left, right, rest = dict(a.terms), dict(b.terms), max(a.rest, b.rest)
        orders = sorted(order for order in left.keys() | right.keys() if order > rest)
        pairs = ((k, left.get(k, self._zero), right.get(k, self._zero)) for k in orders)
        return self._series(((k, operation(x, y)) for k, x, y in pairs), rest)

    def add(self, a: Series, b: Series, kind: str = "add") -> Series:
        """The sum, or with "subtract" the difference."""
        return self._combine(a, b, functools.partial(self._apply, kind))

    def multiply(self, a: Series, b: Series) -> Series:
        """The product."""
        rest = max(a.rest + self._top(b), b.rest + self._top(a))
        products: dict[Order, list[tuple[int, int]]] = {}
        self.coefficients.spend(len(a.terms) * len(b.terms))
        for first, x in a.terms:
            for second, y in b.terms:
                products.setdefault(first + second, []).append((x, y))
        orders = sorted(products, reverse=True)
        rest = max([rest, *orders[self._length :]])
        total, times = self.coefficients.total, functools.partial(self._apply, "multiply")
        terms = ((k, total(times(*pair) for pair in products[k])) for k in orders if k > rest)
        return self._series(terms, rest)

    def _where(self, a: int, b: int, yes: Series, no: Series) -> Series:
        return self._combine(yes, no, functools.partial(self._apply, "where_less", a, b))

    def _leading(self, series: Series) -> tuple[Order, int, Series]:
        """The first term that is not 0, and the others. An exact 0 is its own first term."""
        terms, rest = self.trimmed(series)
        if not terms and rest != EXACT:
            raise TooFewTerms
        order, coefficient = terms[0] if terms else (0, self._zero)
        return order, coefficient, Series(terms[1:], rest)

    def _if_negative(
        self, test: Series, yes: Callable[[], Series], no: Callable[[], Series]
    ) -> Series:
        _, first, others = self._leading(test)
        sign = self.coefficients.sign(first)
        if sign or first == self._zero:
            return yes() if sign < 0 else no()
        if self.coefficients.may_vanish(first) and others != Series():
            tied = (functools.partial(self._without, first, branch) for branch in (yes, no))
            tie = self._or_nan(lambda: self._if_negative(others, *tied), no())
            return self._where(first, self._zero, yes(), self._where(self._zero, first, no(), tie))
        if any(self.coefficients.sign(c) < 0 for _, c in self.trimmed(others).terms[:1]):
            return self._where(self._zero, first, no(), yes())
        return self._where(first, self._zero, yes(), no())

    def _without(self, zero: int, branch: Callable[[], Series]) -> Series:
        """A branch, where the coefficient `zero` is 0."""
        terms, rest = branch()
        return Series(tuple(term for term in terms if term[1] != zero), rest)

    def _taylor(self, coefficients: Iterator[int], small: Series) -> Series:
        """The sum of ``coefficient * small**k``, for a `small` that vanishes as N grows."""
        result, power = Series(), self.term(self._one)
        for k, coefficient in enumerate(coefficients):
            if k == self._length or self._top(power) <= result.rest:
                return self.add(result, Series((), self._top(power)))
            result = self.add(result, self.multiply(self.term(coefficient), power))
            power = self.multiply(power, small)
        return result

    def _unless_zero(self, first: int, usual: Series, otherwise: Callable[[], Series]) -> Series:
        """Where a leading coefficient is 0 over a whole region, the next term leads there."""
        if not self.coefficients.may_vanish(first):
            return usual
        return self._where(
            self._zero, self._apply("abs", first), usual, self._or_nan(otherwise, usual)
        )

    def _or_nan(self, case: Callable[[], Series], like: Series) -> Series:
        """A case that may never arise. If its terms run out, it is NaN wherever it does."""
        try:
            return case()
        except TooFewTerms:
            nan = self._number(math.nan)
            return Series(tuple((order, nan) for order, _ in like.terms or [(0, 0)]), like.rest)

    def _power(self, base: Series, exponent: int) -> Series:
        """A power whose exponent is free of N, and constant unless the base is of order 1."""
        apply, value = self._apply, self.coefficients.value(exponent)
        if value is not None and value > 0 and not self.trimmed(base).terms:
            return Series((), base.rest * _rational(value))
        order, first, others = self._leading(base)
        whole = value is not None and value >= 0 and value.is_integer()

        def binomial() -> Iterator[int]:
            factor, k = self._one, 0
            while not (whole and k > (value or 0)):
                lowered = apply("subtract", exponent, self._number(k))
                if self._is_literal(exponent):
                    lowered = self._number((value or 0) - k)
                root = value == 0.5 and lowered == exponent and self._is_literal(exponent)
                power = apply("sqrt", first) if root else apply("power", first, lowered)
                yield apply("multiply", factor, power)
                k += 1
                factor = apply("divide", apply("multiply", factor, lowered), self._number(k))

        series = self._taylor(binomial(), self.multiply(others, self.term(self._one, -order)))
        scale = self.term(self._one, order and order * _rational(value or 0.0))
        series = self.multiply(series, scale)
        if whole or others == Series():
            return series
        return self._unless_zero(
            first, series, lambda: self._operation("power", others, self.term(exponent))
        )

    def _is_literal(self, node: int) -> bool:
        """Whether a coefficient is a number as written, with no parameter in it."""
        return self.coefficients.program.nodes[node].kind == "number"

    def _log(self, series: Series) -> Series:
        order, first, others = self._leading(series)
        if split_order(order)[1]:
            raise OutOfReachError("it has the logarithm of log(N)")
        small = self._operation("divide", others, self.term(first, order))
        coefficients = (
            self._apply("divide", self._number((-1) ** (k + 1)), self._number(k))
            if k
            else self._apply("log", first)
            for k in range(self._length + 1)
        )
        of_n = self._apply("divide", *map(self._number, Fraction(order).as_integer_ratio()))
        result = self.add(self._taylor(coefficients, small), self.term(of_n, LOG))
        if others == Series():
            return result
        return self._unless_zero(first, result, lambda: self._log(others))

    def _function(self, kind: str, series: Series) -> Series:
        """exp, tanh, sin or cos."""
        if self._top(series) > 0:
            return self._of_large(kind, series)
        if series.rest >= 0:
            raise TooFewTerms
        small = Series(tuple(term for term in series.terms if term[0] < 0), series.rest)
        return self._taylor(self._derivatives(kind, dict(series.terms).get(0, self._zero)), small)

    def _derivatives(self, kind: str, at: int) -> Iterator[int]:
        """Taylor's coefficients, each from those before it by the function's own equation."""
        apply, found = self._apply, [self._apply(kind, at)]
        while True:
            yield found[-1]
            k = len(found)
            if kind == "exp":
                slope = found[-1]
            elif kind == "tanh":
                pairs = zip(found, found[::-1], strict=True)
                square = self.coefficients.total(apply("multiply", *pair) for pair in pairs)
                slope = apply("subtract", self._number(k == 1), square)
            elif k == 1:
                slope = apply("cos", at) if kind == "sin" else apply("negative", apply("sin", at))
            else:
                slope = apply("divide", found[-2], self._number(1 - k))
            found.append(apply("divide", slope, self._number(k)))

    def _of_large(self, kind: str, series: Series) -> Series:
        """A function of an argument that grows with N."""
        order, first, others = self._leading(series)
        value = self.coefficients.value(first)
        if kind == "exp" and order == LOG and value is not None:
            power = self.term(self._one, _rational(value))
            return self.multiply(power, self._function("exp", others))
        if split_order(order)[0] > 0:
            small = Series((), _EXPONENTIALLY_SMALL)
            if kind == "exp" and self.coefficients.sign(first) < 0:
                return small
            if kind == "tanh":
                low, high = (self.add(self.term(self._number(end)), small) for end in (-1, 1))
                return self._step(series, low, high, lambda: self._function(kind, others))
        raise OutOfReachError(
            f"it has {kind}() of a term that grows with N. If a count stands for a share there, "
            "divide it by N"
        )

    def _step(self, large: Series, low: Series, high: Series, tie: Callable[[], Series]) -> Series:
        """`low` where `large` falls without bound, `high` where it rises, and `tie` between."""
        _, first, _ = self._leading(large)
        if sign := self.coefficients.sign(first):
            return low if sign < 0 else high
        return self._where(first, self._zero, low, self._where(self._zero, first, high, tie()))

    def _logistic(self, numerator: int, denominator: int) -> Series | None:
        """``a / (b + exp(c))`` has a limit for a c that grows with N, although exp(c) has none."""
        kind, parts, _ = self._source.nodes[denominator]
        for other, growing in (parts, parts[::-1]) if kind == "add" else ():
            kind, arguments, _ = self._source.nodes[growing]
            if kind != "exp" or isinstance(self.known[growing], Series):
                continue
            a, b, c = map(self._get, (numerator, other, *arguments))
            order, _, others = self._leading(c)
            if split_order(order)[0] > 0:
                small = Series((), _EXPONENTIALLY_SMALL)
                tie = self._operation("divide", a, self.add(b, self._function("exp", others)))
                low = self.add(self._operation("divide", a, b), small)
                return self._step(c, low, small, lambda: tie)  # noqa: B023
        return None
