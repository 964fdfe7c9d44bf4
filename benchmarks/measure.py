"""Timing, checking and printing, shared by the benchmarks."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from herdabm._core import lanes


def timed(function: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[Any, float]:
    """A call's result, and its seconds on the wall clock."""
    start = time.perf_counter()
    result = function(*args, **keywords)
    return result, time.perf_counter() - start


def portable(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with herdabm as it runs on a processor without AVX2."""

    def call(*args: Any) -> Any:
        lanes.use("portable")
        try:
            return function(*args)
        finally:
            lanes.use(lanes.INSTRUCTION_SETS[-1])

    return call


def agreement(replicas: ArrayLike, exact: ArrayLike) -> str:
    """Say how far the means of independent replicas are from the exact values, at worst."""
    values = np.asarray(replicas, float)
    errors = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    worst = np.max(np.abs(values.mean(axis=0) - exact) / errors)
    return f"{'right' if worst < 4 else 'WRONG'} ({worst:.1f} standard errors)"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print(
            "|", " | ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)), "|", flush=True
        )
