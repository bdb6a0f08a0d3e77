"""Runs independent jobs in worker processes, none of which outlives its caller.

The standard pools cannot stop a job that has begun, and their workers wait for ever once the caller
is killed.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import Context
from multiprocessing.connection import Connection, wait
from typing import Any, NoReturn

from beamdsp.models.errors import ToolError

_SECONDS_TO_CLEAN_UP = 3


@contextmanager
def side_by_side[Item, Result](
    job: Callable[[Item], Result], items: Sequence[Item], jobs: int, remedy: str
) -> Iterator[Iterator[tuple[int, Result]]]:
    """Give each item's index and result as its job ends. A single job runs in this process.

    The workers start on entry and are gone on exit. `remedy` is the advice if one is killed.
    """
    count = min(jobs, len(items))
    if count <= 1:
        yield enumerate(map(job, items))
        return
    # A fork inherits what is loaded, and does not run the user's script again.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    workers, connections = [], []
    try:
        for _ in range(count):
            ours, theirs = context.Pipe()
            connections.append(ours)
            with theirs:
                worker = context.Process(target=_serve, args=(job, items, theirs), daemon=True)
                worker.start()
            workers.append(worker)
        yield _results(connections, len(items), remedy)
    finally:
        for worker in workers:
            worker.terminate()
        deadline = time.monotonic() + _SECONDS_TO_CLEAN_UP
        for worker in workers:
            worker.join(max(deadline - time.monotonic(), 0))
            worker.kill()
            worker.join()
        for connection in connections:
            connection.close()


def _results(idle: list[Connection], count: int, remedy: str) -> Iterator[tuple[int, Any]]:
    free, left, busy = deque(idle), deque(range(count)), dict[Any, int]()
    while left or busy:
        try:
            while free and left:
                connection = free.popleft()
                busy[connection] = left.popleft()
                connection.send(busy[connection])
            ready: Any = wait(busy)[0]
            result, error = ready.recv()
        except EOFError, OSError:
            raise ToolError(f"a worker was killed, perhaps for memory; {remedy}") from None
        if error:
            raise error
        free.append(ready)
        yield busy.pop(ready), result


def _serve[Item, Result](
    job: Callable[[Item], Result], items: Sequence[Item], caller: Connection
) -> None:
    # A terminal sends these to the caller too, which then stops the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _unwind)
    sys.unraisablehook = _unwind_again
    threading.Thread(target=_follow_the_caller, daemon=True).start()
    with suppress(EOFError, ConnectionError):  # the caller is gone
        while True:
            item = items[caller.recv()]
            try:
                # In an empty context, the caller's listeners do not hear from every worker.
                caller.send((Context().run(job, item), None))
            except Exception as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                caller.send((None, error))


def _unwind(number: int, frame: object) -> NoReturn:
    """Unwinding removes the job's temporary files, and a second signal must not cut it short."""
    signal.signal(number, signal.SIG_IGN)
    sys.exit(1)


def _unwind_again(lost: Any) -> None:
    """An exit that is raised inside a finaliser is lost, so raise it again a moment later."""
    if isinstance(lost.exc_value, SystemExit):
        signal.signal(signal.SIGALRM, _unwind)
        signal.setitimer(signal.ITIMER_REAL, 0.01)
    else:
        sys.__unraisablehook__(lost)


def _follow_the_caller() -> None:
    parent, main = multiprocessing.parent_process(), threading.main_thread().ident
    assert parent
    assert main
    parent.join()
    signal.pthread_kill(main, signal.SIGTERM)
    time.sleep(_SECONDS_TO_CLEAN_UP)
    os._exit(1)
