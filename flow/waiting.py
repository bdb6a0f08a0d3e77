"""Tells whoever listens that a step of unknown length is still at work."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

FIRST_SECONDS = 2.0
LATER_SECONDS = 5.0

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_waits(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def patiently(doing: str) -> Iterator[None]:
    listener, started, done = _listener.get(), time.monotonic(), threading.Event()
    if listener is None:
        yield
        return

    def report() -> None:
        pause = FIRST_SECONDS
        while not done.wait(pause):
            listener(f"still {doing}, after {time.monotonic() - started:.0f} s")
            pause = LATER_SECONDS

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        done.set()
        reporter.join()
