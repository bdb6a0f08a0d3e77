"""Tells whoever listens that a step of unknown length is still at work."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

FIRST_SECONDS = 2.0
LATER_SECONDS = 5.0

Listener = Callable[[str, float], None]
"""A listener receives what is still being done, and for how many seconds."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_waits(listener: Listener) -> Iterator[None]:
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
            listener(doing, time.monotonic() - started)
            pause = LATER_SECONDS

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        done.set()
        reporter.join()
