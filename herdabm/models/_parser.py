"""From the text of a formula to the nodes of a `Program`. No text is ever executed.

Python's parser settles the order of operations. It sees only a copy of the text in which every name
and number is masked, and of its tree only arithmetic is accepted.
"""

from __future__ import annotations

import ast
import difflib
import itertools
import keyword
import math
import re
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from .._core.checks import show
from .._core.wording import listed, printable
from ._program import OPERATIONS, Node, Program

MAX_LENGTH = 2000  # characters
MAX_DEPTH = 100  # of brackets, and of operations on operations
FUNCTIONS = ("exp", "log", "sqrt", "abs", "min", "max", "tanh", "sin", "cos")
RESERVED = ("N", "t", "phase", "pi", *FUNCTIONS)

_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<space>\s+)|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME})|(?P<operator>\*\*|(?!//|<<|>>)(?:[<>=!]=|[-+*/<>(),]))|(?P<other>//|.)",
    re.DOTALL,
)
_WORDS = ("if", "else", "and", "or")
_BINARY = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
}
_CONDITIONAL = "x if a < b else y"
_ADVICE = {
    "^": "write a power as **",
    "=": "write == to compare; a formula is only the right-hand side of an equation",
    ".": "write a function by its name alone, as in exp(x), and a number as 0.5",
    "//": "write / to divide",
    **dict.fromkeys("[]{}", "use round brackets, and a state's name for its count"),
    **dict.fromkeys("?:&|", f"write a condition as {_CONDITIONAL}, joined by 'and' or 'or'"),
    **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "write a minus as -"),
    **dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "write a product as *"),
}
_UNKNOWN = {
    "phase": "only daily_pattern may use phase: write t for the time",
    "ln": "write log",
    "pow": "write a power as **",
    "e": "write exp(x) for e**x, or add it to parameters",
}


def check_name(what: str, name: object) -> str:
    """Check that a formula could use this name."""
    if not isinstance(name, str):
        raise TypeError(f"the name of a {what} must be a string, got {show(name)}")
    if not (re.fullmatch(_NAME, name) and name.isidentifier()):
        raise ValueError(
            f"a {what} cannot be named {show(name)}: use letters, digits and _, and no digit first"
        )
    if name in RESERVED or keyword.iskeyword(name):
        raise ValueError(
            f"a {what} cannot be named {name!r}, which formulas reserve: write {name + '_'!r}"
        )
    return str(name)


def usable_names(names: Iterable[str], taken: Collection[str] = ()) -> list[str]:
    """Distinct names that formulas can use, each as close as may be to the one given."""
    found: dict[str, None] = {}
    for name in names:
        name = "".join(
            c if re.fullmatch(r"\w", c) and f"_{c}".isidentifier() else "_" for c in name
        )
        name = name if re.fullmatch(_NAME, name) and name.isidentifier() else f"state_{name}"
        while name in RESERVED or keyword.iskeyword(name) or name in found or name in taken:
            name += "_"
        found[name] = None
    return list(found)


class Formula:
    """Text whose syntax has been checked. `label` names it in errors."""

    def __init__(self, label: str, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(
                f"{label} has {len(text):,} characters, and a formula may have {MAX_LENGTH:,}: "
                "name parts of it as quantities"
            )
        self._label, self._text = label, text
        self.names: dict[str, int] = {}  # with the place at which each first stands
        try:
            # The bracket lets a formula begin with a space.
            self._tree = ast.parse(f"({self._masked()})", mode="eval").body
        except SyntaxError as error:
            reason = f"write a condition as {_CONDITIONAL}" if "'else'" in error.msg else ""
            place = min(max((error.offset or 0) - 2, 0), len(text))
            raise self.error(place, reason or "a number, a name or a bracket is missing") from None
        except (RecursionError, MemoryError):
            raise self.too_deep(0) from None

    def error(self, place: int, reason: str) -> ValueError:
        """An error that points at a character."""
        start = max(place - 50, 0)
        shown = printable(re.sub(r"\s", " ", self._text[start : place + 30]))
        return ValueError(
            f"{self._label}, at character {place + 1}: {reason}\n"
            f"    {shown}\n    {' ' * (place - start)}^"
        )

    def too_deep(self, place: int) -> ValueError:
        """The error for nesting beyond the limit."""
        return self.error(
            place, f"a formula may nest only {MAX_DEPTH} deep: name parts of it as quantities"
        )

    def _masked(self) -> str:
        """The text on one line of ASCII, with every token in its place."""
        parts, opened, after_value, signs = [], [], False, 0
        for match in _TOKEN.finditer(self._text):
            kind, token, place = match.lastgroup, match[0], match.start()
            is_value = kind in ("name", "number") and token not in _WORDS
            if kind == "space":
                parts.append(" " * len(token))
                continue
            parts.append("x" * len(token) if is_value else token)
            if kind == "other":
                advice = _ADVICE.get(token, "formulas have + - * / ** and round brackets")
                raise self.error(place, f"{show(token)} is not allowed: {advice}")
            if is_value and keyword.iskeyword(token):
                raise self.error(place, f"{token!r} is a reserved word: write {token + '_'!r}")
            if after_value and is_value:
                raise self.error(place, "an operator is missing: write a product with *")
            if parts[-1][0].isalpha() and len(parts) > 1 and parts[-2][-1].isalpha():
                raise self.error(place, "a space is missing")  # or two masks would make one name
            if kind == "name" and is_value:
                self.names.setdefault(token, place)
            if token == "(":
                opened.append(place)
            elif token == ")" and not opened:
                raise self.error(place, "this bracket was never opened")
            elif token == ")":
                opened.pop()
            # Python's parser recurses on these, and a thread may have little room for that.
            signs += token in ("**", "if") or (token in "+-" and not after_value)
            if len(opened) > MAX_DEPTH or signs > 3 * MAX_DEPTH:
                raise self.too_deep(place)
            after_value = is_value or token == ")"
        if opened:
            raise self.error(opened[-1], "this bracket is never closed")
        if not self._text.strip():
            raise self.error(0, "the formula is empty: write 0 for nothing")
        return "".join(parts)

    def add_to(self, program: Program, known: Mapping[str, int]) -> int:
        """Append the formula's nodes, given the node of each name, and return the last."""
        return _Translation(self, program, known).value(self._tree, 0)

    def locate(self, tree: ast.expr) -> tuple[int, str]:
        """The place and the text of a part of the tree."""
        start = max(tree.col_offset - 1, 0)
        return start, self._text[start : (tree.end_col_offset or 0) - 1]


class _Translation:
    """One walk over a formula's tree."""

    def __init__(self, formula: Formula, program: Program, known: Mapping[str, int]) -> None:
        self._formula, self._program, self._known = formula, program, known
        self._literal: dict[int, float] = {}  # the value of each node made of numbers alone

    def _error(self, tree: ast.expr, reason: str) -> ValueError:
        return self._formula.error(self._formula.locate(tree)[0], reason)

    def _node(self, tree: ast.expr, kind: str, *arguments: int, value: float | None = None) -> int:
        index = self._program.add(Node(kind, arguments, value))
        if all(i in self._literal for i in arguments):
            if value is None:
                with np.errstate(all="ignore"):
                    value = float(OPERATIONS[kind](*map(self._literal.get, arguments)))
            if not math.isfinite(value):
                text = show(self._formula.locate(tree)[1])
                raise self._error(tree, f"{text} is {value}, and not a finite number")
            self._literal[index] = value
        return index

    def value(self, tree: ast.expr, depth: int) -> int:
        if depth > MAX_DEPTH:
            raise self._formula.too_deep(self._formula.locate(tree)[0])
        depth += 1
        match tree:
            case ast.Name():
                return self._name(tree)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.value(operand, depth)
            case ast.UnaryOp(ast.USub(), operand):
                return self._node(tree, "negative", self.value(operand, depth))
            case ast.BinOp(left, operator, right):
                operands = self.value(left, depth), self.value(right, depth)
                return self._node(tree, _BINARY[type(operator)], *operands)
            case ast.Call():
                return self._call(tree, depth)
            case ast.IfExp(test, body, orelse):
                return self._choice(test, self.value(body, depth), self.value(orelse, depth), depth)
            case ast.Compare() | ast.BoolOp():
                raise self._error(tree, f"a comparison is not a number: write {_CONDITIONAL}")
        raise self._error(
            tree, "this is not one number: write decimals with a point, and no * or , out of place"
        )

    def _name(self, tree: ast.Name) -> int:
        _, name = self._formula.locate(tree)
        if name in self._known:
            return self._known[name]
        if name == "pi" or name[0] in ".0123456789":
            return self._node(tree, "number", value=math.pi if name == "pi" else float(name))
        if name in FUNCTIONS:
            raise self._error(tree, f"{name} is a function: write {name}(x)")
        raise self._error(tree, _unknown(name, self._known))

    def _call(self, tree: ast.Call, depth: int) -> int:
        _, name = self._formula.locate(tree.func)
        if name not in FUNCTIONS:
            if re.fullmatch(_NAME, name) and name not in (*self._known, "pi"):
                advice = _UNKNOWN.get(name, f"the functions are {listed(FUNCTIONS)}")
                raise self._error(tree, f"{show(name)} is not a function: {advice}")
            raise self._error(tree, f"write a product with *, after {show(name)}")
        several = name in ("min", "max")
        if tree.keywords or not tree.args or several != (len(tree.args) > 1):
            wanted = "two or more arguments" if several else "one argument"
            raise self._error(tree, f"{name} takes {wanted}")
        result, *others = (self.value(argument, depth) for argument in tree.args)
        for other in others:
            result = self._node(tree, name, result, other)
        return result if several else self._node(tree, name, result)

    def _choice(self, test: ast.expr, yes: int, no: int, depth: int) -> int:
        """Every condition is made of the one comparison "less than"."""
        if depth > MAX_DEPTH:
            raise self._formula.too_deep(self._formula.locate(test)[0])
        if isinstance(test, ast.BoolOp):
            both = isinstance(test.op, ast.And)
            for part in reversed(test.values):
                result = self._choice(part, yes, no, depth + 1)
                yes, no = (result, no) if both else (yes, result)
            return result
        if not isinstance(test, ast.Compare):
            raise self._error(test, f"a condition must compare: write {_CONDITIONAL}")
        sides = [self.value(side, depth + 1) for side in (test.left, *test.comparators)]
        for sign, (a, b) in reversed(list(zip(test.ops, itertools.pairwise(sides), strict=True))):
            a, b = (b, a) if isinstance(sign, ast.Gt | ast.LtE) else (a, b)
            less, rest = (yes, no) if isinstance(sign, ast.Lt | ast.Gt | ast.NotEq) else (no, yes)
            if isinstance(sign, ast.Eq | ast.NotEq):
                rest = self._node(test, "where_less", b, a, less, rest)
            yes = self._node(test, "where_less", a, b, less, rest)
        return yes


def _unknown(name: str, known: Collection[str]) -> str:
    """What to write in place of a name that nothing defines."""
    close = [other for other in known if other.lower() == name.lower()]
    close += difflib.get_close_matches(name, known, 1)
    advice = f"write {show(close[0])}, or add it to parameters" if close else "add it to parameters"
    return f"the name {show(name)} is not known here: {_UNKNOWN.get(name, advice)}"
