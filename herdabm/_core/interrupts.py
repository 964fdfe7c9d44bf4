"""Holding Ctrl-C back from code that would lose it.

Python prints and drops an exception that is raised in a finalizer or in the callback of a weak
reference, and h5py runs those all the time.
"""

from __future__ import annotations

import contextlib
import functools
import signal
import threading
from collections.abc import Callable, Iterator

_held: list[Callable[[], object]] = []


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Keep Ctrl-C until `deliver` or the end. As a decorator it covers the freeing of locals."""
    handler = signal.getsignal(signal.SIGINT)
    if not (callable(handler) and _on_main_thread()):
        yield
        return
    signal.signal(signal.SIGINT, lambda *call: _held.append(functools.partial(handler, *call)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        deliver()


def deliver() -> None:
    """Call the program's handler if Ctrl-C was pressed. By default it raises KeyboardInterrupt."""
    if _held and _on_main_thread():
        handle = _held[0]
        _held.clear()
        handle()
