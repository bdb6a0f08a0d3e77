"""Outside tools: finding them, and running them so that none outlives its caller."""

import os
import selectors
import shutil
import signal
import subprocess
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from time import monotonic

from beamdsp.models.errors import InputError, ToolError

# It reads a pipe that closes however the caller ends, and then kills its whole group.
_GUARD = ["/bin/sh", "-c", "read nothing; kill -s KILL 0"]
_running: set[subprocess.Popen[bytes]] = set()
_stopping = threading.Event()

Command = Sequence[str | Path]

Progress = Callable[[str, int, int], None]
"""Receives what is being done, how much of it is finished, and how much there is."""


def quiet(label: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True)
class Tool:
    program: str
    title: str
    remedy: str
    version_flag: str = "--version"

    @property
    def path(self) -> str:
        if found := shutil.which(self.program):
            return found
        raise ToolError(f"{self.title} ({self.program}) is missing; install it with: {self.remedy}")

    @property
    def version(self) -> str:
        return _version(self.path, self.version_flag, os.stat(self.path).st_mtime_ns)


@cache
def _version(path: str, flag: str, modified: int) -> str:
    return run_tool([path, flag], Path()).strip().partition("\n")[0]


def patience() -> float:
    """The seconds that a simulation may show no progress before it counts as hung."""
    text = os.environ.get("BEAMDSP_TIMEOUT", "120")
    with suppress(ValueError):
        if 0 < float(text) < 1e6:
            return float(text)
    raise InputError(f"BEAMDSP_TIMEOUT is {text!r}; it must be a number of seconds, such as 120")


@contextmanager
def _started(
    command: Command, folder: Path, environment: Mapping[str, str] | None
) -> Iterator[subprocess.Popen[bytes]]:
    with ExitStack() as stack:
        try:
            guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
            stack.enter_context(guard)
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                process_group=guard.pid,
            )
            stack.enter_context(process)
        except OSError as error:
            raise ToolError(f"cannot start {command[0]}: {error.strerror}") from None
        try:
            _running.add(guard)
            if _stopping.is_set():
                _stop(guard)
            yield process
        finally:
            _running.discard(guard)
            _stop(guard)


def _stop(guard: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(guard.pid, signal.SIGKILL)


@contextmanager
def _threads() -> Iterator[ThreadPoolExecutor]:
    """An interrupt also stops the tools that the threads run."""
    pool = ThreadPoolExecutor(cores())
    try:
        yield pool
        pool.shutdown()
    except KeyboardInterrupt, GeneratorExit:
        _stopping.set()
        for guard in _running.copy():
            _stop(guard)
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        _stopping.clear()


def in_threads[Item, Result](
    job: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    """`job` on each item, side by side."""
    with _threads() as pool:
        yield from pool.map(job, items)


@contextmanager
def meanwhile(jobs: Iterable[Callable[[], object]]) -> Iterator[None]:
    """Start cached builds early. One that fails is reported by whoever asks for it later."""
    with _threads() as pool:
        for job in jobs:
            pool.submit(job)
        yield


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _failure(command: Command, what: str, output: Sequence[str]) -> ToolError:
    last_words = "".join(f"\n  {line[:300]}" for line in list(output)[-15:])
    return ToolError(f"{Path(command[0]).name} {what}{':' * bool(last_words)}{last_words}")


def run_tools(
    commands: Sequence[Command], folder: Path, environment: Mapping[str, str] | None = None
) -> list[str]:
    """Run `commands` side by side, and return what each printed."""
    if not commands:
        return []
    with _started(commands[0], folder, environment) as process:
        others = run_tools(commands[1:], folder, environment)
        output = process.communicate()[0].decode(errors="replace")
    if process.returncode:
        raise _failure(commands[0], f"failed with status {process.returncode}", output.splitlines())
    return [output, *others]


def run_tool(command: Command, folder: Path, environment: Mapping[str, str] | None = None) -> str:
    return run_tools([command], folder, environment)[0]


def watch_tool(
    command: Command,
    folder: Path,
    environment: Mapping[str, str] | None,
    is_progress: Callable[[str], bool],
) -> list[str]:
    """Run a tool that reports its progress, and stop it if that ceases. Returns its last lines."""
    recent: deque[str] = deque(maxlen=40)
    limit, pending = patience(), b""
    deadline = monotonic() + limit
    with _started(command, folder, environment) as process, selectors.DefaultSelector() as waiter:
        assert process.stdout
        waiter.register(process.stdout, selectors.EVENT_READ)
        while (left := deadline - monotonic()) > 0 and waiter.select(left):
            if not (received := os.read(process.stdout.fileno(), 1 << 16)):
                with suppress(subprocess.TimeoutExpired):
                    process.wait(left)
                break
            *lines, pending = (pending[-4096:] + received).split(b"\n")
            for line in (line.decode(errors="replace") for line in lines):
                if is_progress(line):
                    deadline = monotonic() + limit
                else:
                    recent.append(line)
        status = process.poll()
    if status is None:
        raise _failure(command, f"hung: no progress in {limit:g} s (see BEAMDSP_TIMEOUT)", recent)
    if status:
        raise _failure(command, f"crashed with status {status}", recent)
    return list(recent)
