"""The progress bar, its lines for a log, and stopping the work of other threads."""

from __future__ import annotations

import contextlib
import contextvars
import math
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from . import checks

_DELAY = 1.5  # seconds of work before a bar appears unasked
_LOG_DELAY = 5.0  # seconds of work before a line appears where no bar would be seen
_WORTH_SAYING = 10.0  # seconds that must be left for that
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


def time_span(seconds: float) -> str:
    """A time in the largest unit of which it has two."""
    for unit, size in ("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} seconds"


class Progress:
    """A bar with the time remaining, as the `progress` argument asks for.

    Where nobody would see a bar, a long run writes a line instead, at ever longer intervals.
    tqdm is not imported until the bar is shown, which keeps short calls short. Work that is not
    `foreseeable` reports a fraction of 0, and only the time gone is shown.
    """

    def __init__(self, progress: bool | None, label: str, *, foreseeable: bool = True) -> None:
        self._label, self._foreseeable = label, foreseeable
        self._bar: Any = None
        self._began, self._due = time.monotonic(), math.inf
        if progress is None:
            if _stop.get() is None:
                self._due = _DELAY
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
        elif (gone := time.monotonic() - self._began) < self._due:
            return
        elif self._forced or _watched():
            from tqdm.auto import tqdm

            self._bar = tqdm(
                total=1.0,
                initial=min(fraction, 1.0),
                desc=self._label,
                bar_format=_FORMAT if self._foreseeable else "{desc}: {elapsed} gone",
                smoothing=0,
                miniters=0,
                leave=self._forced,
            )
        elif gone >= _LOG_DELAY:
            self._log(gone, fraction)

    def _log(self, gone: float, fraction: float) -> None:
        if fraction > 0:
            left = gone * (1 - fraction) / fraction
            if left < _WORTH_SAYING:
                return
            done = f"{math.floor(100 * fraction)}% done after {time_span(gone)}"
            news = f"{done}, about {time_span(left)} left"
        elif gone >= 4 * _LOG_DELAY:
            state = "in its first part" if self._foreseeable else "at work"
            news = f"still {state} after {time_span(gone)}"
        else:
            return
        self._due = gone + min(3 * gone, 3600)
        # A log that is missing, closed or full must not end the work.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            sys.stderr.write(f"herdabm: {self._label}: {news}\n")
            sys.stderr.flush()

    def __exit__(self, kind: object, *details: object) -> None:
        if self._bar is not None:
            if kind is None:
                self._bar.update(1.0 - self._bar.n)
            self._bar.close()
