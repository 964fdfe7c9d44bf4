"""The progress bar, and stopping the work of other threads."""

from __future__ import annotations

import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from . import checks

_DELAY = 1.5  # seconds of work before a bar appears unasked
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"

_stop: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("stop", default=None)


class CancelledError(BaseException):
    """Ends a worker whose result is no longer wanted. Like Ctrl-C, it passes `except Exception`."""


@contextlib.contextmanager
def worker(stop: threading.Event) -> Iterator[None]:
    """Run part of a larger job: no bar unasked, and `checkpoint` raises once `stop` is set."""
    token = _stop.set(stop)
    try:
        yield
    finally:
        _stop.reset(token)


def checkpoint() -> None:
    """Give way to a cancellation. Signals reach only the main thread, so long loops call this."""
    stop = _stop.get()
    if stop is not None and stop.is_set():
        raise CancelledError


def _watched() -> bool:
    """Whether a person would see a bar."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


class Progress:
    """A bar with the time remaining, as the `progress` argument asks for.

    tqdm is not imported until the bar is shown, which keeps short calls short.
    """

    def __init__(self, progress: bool | None, label: str) -> None:
        self._label = label
        self._bar: Any = None
        self._due = float("inf")
        if progress is None:
            if _stop.get() is None:
                self._due = time.monotonic() + _DELAY
        elif checks.flag("progress", progress):
            self._due = 0.0
        self._forced = progress is not None

    def __enter__(self) -> Progress:
        self.update(0.0)
        return self

    def update(self, fraction: float) -> None:
        """Record that `fraction` of the work is done, and give way to a cancellation."""
        checkpoint()
        if self._bar is not None:
            self._bar.update(max(min(fraction, 1.0) - self._bar.n, 0.0))
        elif time.monotonic() >= self._due:
            self._due = float("inf")
            if self._forced or _watched():
                from tqdm.auto import tqdm

                self._bar = tqdm(
                    total=1.0,
                    initial=min(fraction, 1.0),
                    desc=self._label,
                    bar_format=_FORMAT,
                    smoothing=0,
                    miniters=0,
                    leave=self._forced,
                )

    def __exit__(self, kind: object, *details: object) -> None:
        if self._bar is not None:
            if kind is None:
                self._bar.update(1.0 - self._bar.n)
            self._bar.close()
