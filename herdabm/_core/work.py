"""A limit on the operations of a computation. Unlike a clock, it cuts alike on every machine."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

_T = TypeVar("_T")


class OverBudgetError(Exception):
    """Not a ValueError, which solvers catch and remember as a refusal."""


@dataclass
class Budget:
    """The operations that are allowed and spent, and the results that were noted on the way."""

    allowed: float
    spent: float = 0.0
    notes: dict[Any, Any] = field(default_factory=dict)
    paid: set[Hashable] = field(default_factory=set)


@dataclass
class _Entry:
    """A result and its cost, or with no result, what it is known to cost at least."""

    result: tuple[Any] | None = None
    operations: float = 0.0


_budget: contextvars.ContextVar[Budget | None] = contextvars.ContextVar("budget", default=None)


@contextlib.contextmanager
def budget(allowed: float) -> Iterator[Budget]:
    """Within the block, `spend` raises `OverBudgetError` beyond so many operations."""
    token = _budget.set(account := Budget(allowed))
    try:
        yield account
    finally:
        _budget.reset(token)


def spend(operations: float) -> None:
    """Count operations that are about to be done."""
    if (account := _budget.get()) is not None:
        account.spent += operations
        if account.spent > account.allowed:
            raise OverBudgetError


def note(key: Hashable, result: object) -> None:
    """Leave an intermediate result for whoever set the budget."""
    if (account := _budget.get()) is not None:
        account.notes[key] = result


def cached(maxsize: int) -> Callable[[Callable[..., _T]], Callable[..., _T]]:
    """An `lru_cache` whose results cost each budget their operations once, cached or not.

    So where a budget runs out does not depend on what the process has computed before.
    """

    def decorate(function: Callable[..., _T]) -> Callable[..., _T]:
        entry_for = functools.lru_cache(maxsize)(lambda *arguments: _Entry())

        @functools.wraps(function)
        def call(*arguments: Hashable) -> _T:
            entry, account = entry_for(*arguments), _budget.get() or Budget(math.inf)
            paid = (function, arguments) in account.paid
            left = math.inf if paid else account.allowed - account.spent
            if not entry.result and entry.operations <= left:
                result = None
                with budget(left) as own, contextlib.suppress(OverBudgetError):
                    result = (function(*arguments),)
                # In this order, so that another thread never sees a result without its cost.
                entry.operations = max(entry.operations, own.spent)
                entry.result = entry.result or result
            if not entry.result:
                raise OverBudgetError
            if not paid:
                account.paid.add((function, arguments))
                spend(entry.operations)
            return entry.result[0]

        call.cache_clear = entry_for.cache_clear  # type: ignore[attr-defined]
        return call

    return decorate
