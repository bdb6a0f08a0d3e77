"""Evaluates the points of a sweep on all cores, or on a Dask cluster, and keeps a journal."""

import hashlib
import json
import pickle
from asyncio import CancelledError
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from time import monotonic, sleep
from typing import Any

from beamdsp import __version__
from beamdsp.host.process import Progress, cores, patience
from beamdsp.host.workers import side_by_side
from beamdsp.models.errors import InputError, ToolError
from beamdsp.models.kernels.compiler import source_digest
from beamdsp.models.stages.own import OwnStage
from beamdsp.study.grid import Settings
from beamdsp.study.point import Point, Study

JOURNAL = "widths.partial.jsonl"
_POLL_SECONDS = 0.1


def evaluate_all(
    study: Study,
    grid: Sequence[Settings],
    folder: Path | None,
    scheduler: str | None,
    progress: Progress,
) -> tuple[list[Point], int]:
    """The points in order, and how many an interrupted sweep had left in `folder`."""
    key = _fingerprint(study)
    done = _read_journal(folder / JOURNAL, key) if folder else {}
    names = [json.dumps(settings) for settings in grid]
    left = list({n: s for n, s in zip(names, grid, strict=True) if n not in done}.values())
    resumed = sum(name in done for name in names)
    with closing(
        _on_cluster(study, left, scheduler) if scheduler else _on_cores(study, left)
    ) as points:
        for number, point in enumerate(points, 1):
            done[json.dumps(point["settings"])] = point
            if folder:
                _append(folder / JOURNAL, json.dumps([key, point]))
            progress("sweeping", resumed + number, resumed + len(left))
    return [dict(done[name]) for name in names], resumed


def _fingerprint(study: Study) -> str:
    codes = study.record.codes
    data = repr(codes.tolist()).encode() if codes.dtype == object else codes.tobytes()
    program = source_digest(Path(__file__).parent.parent)
    stages = [sized.stage for sized in study.design.chain.stages]
    plugins = [stage.code_digest for stage in stages if isinstance(stage, OwnStage)]
    locked = study.design.lock if plugins else None  # it shows changes in what they import
    facts = repr(
        [program, plugins, locked, study.design.table, study.fields, study.swept, codes.dtype]
    ) + repr([study.samples, study.seed])
    return hashlib.sha256(facts.encode() + data).hexdigest()[:16]


def _read_journal(path: Path, key: str) -> dict[str, Point]:
    done = {}
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        try:
            owner, point = json.loads(line)
            if owner == key:
                done[json.dumps(point["settings"])] = point
        except ValueError, TypeError, KeyError:  # a line that the interruption cut off
            continue
    return done


def _append(path: Path, line: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            file.write(f"\n{line}")
    except OSError as error:
        raise InputError(f"cannot write to {path.parent}: {error.strerror}") from None


def _on_cores(study: Study, grid: Sequence[Settings]) -> Generator[Point]:
    # The first point loads the compiled loops, which the other processes then inherit.
    yield from map(study.evaluate, grid[:1])
    jobs = cores() if len(grid) >= 4 else 1
    with side_by_side(study.evaluate, grid[1:], jobs, "run it again to resume") as points:
        yield from (point for _, point in points)


def _on_cluster(study: Study, grid: Sequence[Settings], address: str) -> Generator[Point]:
    try:
        import distributed
    except ImportError:
        raise ToolError("Dask is missing; install it with: pip install 'beamdsp[dask]'") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ToolError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        # Scattered data would die with its worker. A task's result is made again, on any other.
        shared = client.submit(pickle.loads, pickle.dumps(study), pure=False)
        left = {client.submit(Study.evaluate, shared, s, pure=False) for s in grid}
        failures, last_worker = [], monotonic()
        while left:
            sleep(_POLL_SECONDS)
            for future in [future for future in left if future.done()]:
                left.remove(future)
                try:
                    point = future.result()
                except (Exception, CancelledError) as error:  # whatever a worker raised
                    failures.append(error)
                else:
                    yield point
            if left and _has_workers(client):
                last_worker = monotonic()
            elif left and monotonic() - last_worker > patience():
                cause = f"it has had no worker for {patience():g} s (see BEAMDSP_TIMEOUT)"
                raise _unfinished(len(left) + len(failures), cause)
        if failures:
            raise _unfinished(len(failures), f"is beamdsp {__version__} on it? {failures[0]!r}")


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except Exception:  # the scheduler is gone too
        return False


def _unfinished(points: int, cause: str) -> ToolError:
    return ToolError(
        f"the cluster left {points} point(s) undone; {cause}. Any others are kept in the output "
        "folder, so run it again to resume"
    )
