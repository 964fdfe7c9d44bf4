"""Formulas as a list of operations, each on earlier ones, and their values over arrays.

Equal subexpressions are stored once. A quantity is therefore never written out where it is used,
and nothing that reads a program needs recursion.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._interface import Floats

_ROWS = 2**14  # evaluated at once, which bounds the memory of the intermediate results


def _where_less(a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    """A comparison with NaN gives NaN, so that a condition cannot hide a fault."""
    return np.where(a < b, if_less, np.where(a >= b, otherwise, np.nan))


# simulation/_formulas.pxd numbers the operations in this order. Adding 0.0 takes the sign off a
# zero, which would otherwise decide that of an infinity.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": lambda a, b: np.divide(a, b + 0.0),
    "power": lambda a, b: np.power(a + 0.0, b),
    "negative": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "tanh": np.tanh,
    "sin": np.sin,
    "cos": np.cos,
    "where_less": _where_less,
}


class Node(NamedTuple):
    """One of `OPERATIONS` on the nodes at `arguments`, or else an input.

    The inputs are "N", "t" and "phase", a "number" with its `value`, a "parameter" whose `value` is
    its name, and a "count" whose `value` is the index of its state.
    """

    kind: str
    arguments: tuple[int, ...] = ()
    value: Any = None


class Program:
    """The formulas of one model, each known by the index of its last node."""

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self.parameters = parameters
        self.nodes: list[Node] = []
        self._indices: dict[Node, int] = {}

    def add(self, node: Node) -> int:
        """The index of `node`, which is appended if it is new."""
        index = self._indices.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
        return index

    def needed(self, *results: int) -> list[int]:
        """The nodes that these depend on, with themselves, in an order to evaluate them in."""
        found, pending = set(results), list(results)
        while pending:
            new = set(self.nodes[pending.pop()].arguments) - found
            found |= new
            pending += new
        return sorted(found)

    def inputs(self, *results: int) -> set[Node]:
        """The inputs that these nodes depend on."""
        return {self.nodes[i] for i in self.needed(*results) if not self.nodes[i].arguments}

    def evaluate(self, result: int, counts: NDArray[Any], **variables: Any) -> Floats:
        """A formula's value for each row of `counts`, which may be NaN or infinite.

        `variables` are "t" or "phase", as one number or one for each row. "N" is by default the sum
        of a row.
        """
        shape = counts.shape[:-1]
        rows = counts.reshape(int(np.prod(shape)), counts.shape[-1])
        columns = {name: np.broadcast_to(v, shape).reshape(-1) for name, v in variables.items()}
        steps = self.needed(result)
        uses = Counter(argument for step in steps for argument in self.nodes[step].arguments)
        out = np.empty(len(rows))
        for start in range(0, len(rows), _ROWS):
            part, left = slice(start, start + _ROWS), uses.copy()
            values: dict[int, Floats] = {}
            for step in steps:
                kind, arguments, value = self.nodes[step]
                if arguments:
                    with np.errstate(all="ignore"):
                        value = OPERATIONS[kind](*(values[i] for i in arguments))
                elif kind == "count":
                    value = rows[part, value]
                elif kind == "parameter":
                    value = self.parameters[value]
                elif kind != "number":
                    value = columns[kind][part] if kind in columns else rows[part].sum(axis=1)
                values[step] = np.asarray(value, float)
                left.subtract(arguments)
                for spent in {i for i in arguments if not left[i]}:
                    del values[spent]
            out[part] = values[result]
        return out.reshape(shape)
