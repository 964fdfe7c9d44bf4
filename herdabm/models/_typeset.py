"""Equations as plain text and as LaTeX. This is the one module that imports SymPy.

SymPy only gathers terms and prints them. It sees every function as an opaque one, and no expression
beyond a fixed size: a larger part gets a name, and a line of its own.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from ._program import Program

_MAX_SIZE = 120  # operations in one expression, with a whole power counted as a product
_MAX_DEPTH = 16  # since SymPy recurses, and a thread may have little room for that
_MAX_TERMS = 60  # of an expression that is multiplied out
_MAX_LINES = 60
_MAX_NODES = 4000  # that are given to SymPy
_ARITHMETIC: dict[str, Any] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
}


class _Opaque(sympy.Function):
    """A function that SymPy neither evaluates nor rewrites. Its first argument is its name."""

    @property
    def precedence(self) -> int:
        return int(PRECEDENCE["Pow" if self.args[0].name == "power" else "Atom"])

    def _sympystr(self, printer: Any) -> str:
        kind, parts = self.args[0].name, [printer.doprint(part) for part in self.args[1:]]
        if kind == "power":
            return "**".join(printer.parenthesize(a, PRECEDENCE["Pow"]) for a in self.args[1:])
        if kind == "where_less":
            return "({2} if {0} < {1} else {3})".format(*parts)
        return f"{kind}({', '.join(parts)})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        kind, parts = self.args[0].name, [printer.doprint(part) for part in self.args[1:]]
        if kind == "power":
            text = f"{{{printer.parenthesize(self.args[1], PRECEDENCE['Pow'])}}}^{{{parts[1]}}}"
        else:
            text = _LATEX.get(kind, rf"\{kind}\left({{all}}\right)").format(
                *parts, all=", ".join(parts)
            )
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


_LATEX = {
    "sqrt": r"\sqrt{{{0}}}",
    "abs": r"\left|{0}\right|",
    "where_less": (
        r"\begin{{cases}} {2} & \text{{if }} {0} < {1} \\ {3} & \text{{otherwise}} \end{{cases}}"
    ),
}


def _latex_name(name: str) -> str:
    """A user's name, with a Greek letter where it spells one, and all after a _ as a subscript."""
    head, _, tail = name.partition("_")

    def word(text: str) -> str:
        text = {"eps": "varepsilon"}.get(text, text)
        if re.fullmatch(_GREEK, text):
            return "\\" + text
        return text if len(text) == 1 else r"\mathrm{" + text.replace("_", r"\_") + "}"

    if not head or not tail:
        return word(name.rstrip("_") if name.rstrip("_") == "lambda" else name)
    return f"{word(head)}_{{{word(tail)}}}"


_GREEK = (
    "alpha|beta|[gG]amma|[dD]elta|(var)?epsilon|zeta|eta|[tT]heta|kappa|[lL]ambda|mu|nu|[xX]i|rho"
    "|[sS]igma|tau|[pP]hi|chi|[pP]si|[oO]mega"
)


class _Writer:
    """Turns the nodes of a program into expressions, and those into text."""

    def __init__(
        self,
        states: Sequence[str],
        program: Program,
        names: Mapping[int, str],
        taken: Iterable[str] = (),
    ) -> None:
        self._program, self._names = program, dict(names)
        self._taken = {*program.parameters, *taken}
        self._latex: dict[Any, str] = {}
        self._converted, self._spare_terms = 0, 5 * _MAX_TERMS
        named = {program.nodes[i].value: i for i in names if program.nodes[i].kind == "count"}
        self.fractions = [
            self.symbol(names[named[i]] if i in named else self._fresh(f"n_{state}"))
            for i, state in enumerate(states)
        ]
        first = self.fractions[0]
        # 1 - n stays one symbol, with a name that SymPy sorts after n.
        self.rest = self.symbol(f"{first.name}~", rf"\left(1 - {self._latex[first]}\right)")
        self.definitions: dict[Any, Any] = {}
        self._known: dict[bool, dict[int, tuple[Any, int, int]]] = {False: {}, True: {}}

    def _fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def symbol(self, name: str, latex: str | None = None) -> Any:
        symbol = sympy.Symbol(name)
        self._latex[symbol] = _latex_name(name) if latex is None else latex
        return symbol

    def _number(self, value: float) -> Any:
        if math.isnan(value):
            return self.symbol("nan")
        if value == math.pi:
            return self.symbol("pi", r"\pi")
        exact = Fraction(repr(value))
        if exact.denominator <= 4 and abs(exact) < 10**9:
            return sympy.Rational(*exact.as_integer_ratio())
        digits, _, power = repr(abs(value)).removesuffix(".0").partition("e")
        latex = rf"\left({digits} \cdot 10^{{{int(power)}}}\right)" if power else digits
        size = self.symbol(repr(abs(value)).removesuffix(".0"), latex)
        return size if value > 0 else -size

    def expression(self, result: int, alone: bool) -> Any:
        """A node, and with `alone` as a function of the first state's fraction only."""
        known, needed = self._known[alone], self._program.needed(result)
        self._converted += sum(index not in known for index in needed)
        if self._converted > _MAX_NODES:
            return self.symbol("...", r"\ldots")
        for index in needed:
            if index not in known:
                known[index] = self._convert(index, alone)
        return known[result][0]

    def _convert(self, index: int, alone: bool) -> tuple[Any, int, int]:
        """A node's expression, its size and its depth."""
        kind, arguments, value = self._program.nodes[index]
        if kind == "count":
            shared = self.rest / (len(self.fractions) - 1)
            return shared if alone and value else self.fractions[value], 1, 0
        if not arguments:
            return self._number(value) if kind == "number" else self.symbol(value or kind), 1, 0
        parts, sizes, depths = zip(*(self._known[alone][i] for i in arguments), strict=True)
        size, depth = sum(sizes) + 1, max(depths) + (kind not in ("add", "subtract"))
        if kind in _ARITHMETIC and not (kind == "divide" and parts[1] == 0):
            found = _ARITHMETIC[kind](*parts)
        elif kind == "power" and parts[1].is_Integer and abs(parts[1]) <= 8 and parts[0] != 0:
            found, size = parts[0] ** parts[1], size * max(abs(int(parts[1])), 1)
        else:
            found = _Opaque(sympy.Symbol(kind), *parts)
        if kind in ("add", "subtract"):
            found = self.tidy(found) if _size(found) > _MAX_SIZE else found
            size = _size(found)  # in which equal terms have been gathered
        if found.is_Symbol or (found.is_Integer and abs(found) < 10**9):
            return found, 1, 0
        if index in self._names:
            name = self.symbol(self._names[index])
        elif size > _MAX_SIZE or depth > _MAX_DEPTH:
            self._names[index] = self._fresh(f"u_{len(self.definitions) + 1}")
            name = self.symbol(self._names[index])
        else:
            return found, size, depth
        self.definitions.setdefault(name, found)
        return name, 1, 0

    def tidy(self, expression: Any) -> Any:
        """The shortest of a few forms, each of which costs little."""
        hidden: dict[Any, Any] = {}

        def hide(part: Any) -> Any:
            """A polynomial, with a placeholder for each function and each divisor."""
            if part.is_Add or part.is_Mul:
                return part.func(*map(hide, part.args))
            if part.is_Pow:
                base = hide(part.base) if part.exp > 0 else stand_in(part.base)
                return base**part.exp
            return stand_in(part)

        def stand_in(part: Any) -> Any:
            return part if part.is_Atom else hidden.setdefault(part, sympy.Dummy())

        given = hide(expression)
        terms = _terms(given)
        if terms > min(_MAX_TERMS, self._spare_terms):
            return expression
        self._spare_terms -= terms
        forms = [given, sympy.expand(given)]
        if given.has(self.rest):
            forms.append(sympy.expand(given.xreplace({self.rest: 1 - self.fractions[0]})))
        forms = [sympy.factor_terms(form) for form in forms] + forms
        best = min(forms, key=sympy.count_ops)
        return best.xreplace({dummy: part for part, dummy in hidden.items()})

    def write(self, expression: Any) -> tuple[str, str]:
        """As text and as LaTeX."""
        first = self.fractions[0]
        expression = expression.xreplace(
            {self.rest - first: 1 - 2 * first, first - self.rest: 2 * first - 1}
        )
        latex = LatexPrinter({"symbol_names": self._latex, "mul_symbol": r"\,"})
        text = StrPrinter().doprint(expression)
        rest = re.escape(self.rest.name)
        text = re.sub(rf"\({rest}\)|{rest}", f"(1 - {first.name})", text)
        return text, latex.doprint(expression)


def _size(expression: Any) -> int:
    """Its nodes, with a long number counted as many, so that powers of powers stay small."""
    nodes = list(sympy.preorder_traversal(expression))
    return len(nodes) + sum((n.p * n.q).bit_length() // 4 for n in nodes if n.is_Rational)


def _terms(polynomial: Any) -> int:
    """A bound on the number of terms once it is multiplied out, with 1 - n as two."""
    if polynomial.is_Add:
        return sum(map(_terms, polynomial.args))
    if polynomial.is_Mul:
        return math.prod(map(_terms, polynomial.args))
    if polynomial.is_Pow:
        return int(min(_terms(polynomial.base), 99) ** min(abs(int(polynomial.exp)), 9))
    return 2 if polynomial.is_Symbol and polynomial.name.endswith("~") else 1


def formula(states: Sequence[str], program: Program, node: int) -> str:
    """One node as text, for an error."""
    writer = _Writer(states, program, {})
    text = writer.write(writer.tidy(writer.expression(node, alone=False)))[0]
    return text if len(text) < 300 and not writer.definitions else "a long function of the state"


class _Lines:
    """The same lines as text and as LaTeX."""

    def __init__(self, writer: _Writer, scale: tuple[str, str] | None) -> None:
        self._writer, self._scale = writer, scale
        self.text: list[str] = []
        self.latex: list[str] = []

    def add(self, text: str, latex: str) -> None:
        if len(self.text) < _MAX_LINES:
            self.text.append(text)
            self.latex.append(latex)
        elif len(self.text) == _MAX_LINES:
            self.text.append("... and more")
            self.latex.append(r"& \ldots")

    def remark(self, words: str) -> None:
        self.add(words, rf"& \text{{{words}}}")

    def equation(
        self, state: int, drift: int, noises: Sequence[tuple[str, int, str]], alone: bool
    ) -> None:
        """A state's equation. Each noise is a sign, a variance and the index of its dW."""
        writer = self._writer
        name, symbol = writer.write(writer.fractions[state])
        found = writer.tidy(writer.expression(drift, alone))
        text, latex = writer.write(found)
        if found.is_Add:
            text, latex = f"({text})", rf"\left[{latex}\right]"
        text, latex = f"d{name} = {text} dt", rf"d{symbol} &= {latex}\,dt"
        for sign, node, index in noises[:8]:
            found = writer.tidy(writer.expression(node, alone))
            if found == 0:
                continue
            plain, typeset = writer.write(found)
            if self._scale:
                plain = f"({plain})" if found.is_Add else plain
                plain = f"{plain}/{self._scale[0]}"
                typeset = rf"\frac{{{typeset}}}{{{self._scale[1]}}}"
            text += f" {sign} sqrt({plain}) dW{index and '_'}{index}"
            latex += rf" {sign} \sqrt{{{typeset}}}\,dW" + (index and f"_{{{index}}}")
        if len(noises) > 8:
            text, latex = text + " + ...", latex + r" + \ldots"
        self.add(text, latex)


def typeset(equations: Any) -> tuple[str, str]:
    """The lines of `Equations` as text, and as an ``aligned`` environment."""
    states, order = equations.formulas.states, equations.order
    writer = _Writer(states, equations.program, equations.names, equations.formulas.quantities)
    scale = ("N", "N") if order == 1 else (f"N**{order:.12g}", f"N^{{{order:.12g}}}")
    lines = _Lines(writer, scale if order else None)
    if equations.closed:
        lines.equation(0, equations.drifts[0], [("+", equations.first_variance, "")], alone=True)
    if equations.closed and len(states) > 2:
        lines.remark("That equation is closed. All the fractions together follow")
    if len(states) > 2:
        for state in range(min(len(states), 12)):
            noises = [
                ("+" if i == state else "-", noise, f"{i + 1}{',' * (len(states) > 9)}{j + 1}")
                for i, j, _, noise in equations.exchanges
                if state in (i, j)
            ]
            lines.equation(state, equations.drifts[state], noises, alone=False)
        if len(states) > 12:
            lines.remark(f"and so on for {len(states) - 12} more states")
    if writer.definitions:
        lines.remark("where")
    for name, meaning in list(writer.definitions.items())[::-1][:_MAX_LINES]:
        (left, symbol), (right, latex) = writer.write(name), writer.write(writer.tidy(meaning))
        lines.add(f"{left} = {right}", f"{symbol} &= {latex}")
    aligned = " \\\\\n".join(lines.latex)
    return "\n".join(lines.text), f"\\begin{{aligned}}\n{aligned}\n\\end{{aligned}}"
