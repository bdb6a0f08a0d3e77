"""Reading a large CSV file, beside `numpy.loadtxt`."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import publish, variant

import beamdsp
from beamdsp.models.fixed.integers import Array

MEGABYTES, ROUNDS = 200, 3
_ROWS_AT_ONCE = 100_000
# The header, each column's format, and whether the values are codes.
FILES = {
    "One column of codes": ("x", "%d", True),
    "One column of volts": ("x", "%.6f", False),
    "Time and volts": ("time,x", "%.9e,%.6e", False),
    "Four channels of codes": ("a,b,c,d", "%d,%d,%d,%d", True),
    "Time and four channels of volts": ("time,a,b,c,d", "%.9e,%.5f,%.5f,%.5f,%.5f", False),
}


def _write(path: Path, header: str, formats: str, are_codes: bool) -> None:
    random, start = np.random.default_rng(0), 0
    with path.open("w") as file:
        file.write(header + "\n")
        while file.tell() < MEGABYTES * 1e6:
            shape = _ROWS_AT_ONCE, header.count(",") + 1
            rows = random.integers(-30000, 30000, shape) / (1 if are_codes else 32768)
            if header.startswith("time"):
                rows[:, 0] = (start + np.arange(_ROWS_AT_ONCE)) * 1e-6
            file.write(f"{formats}\n" * _ROWS_AT_ONCE % tuple(rows.ravel().tolist()))
            start += _ROWS_AT_ONCE


def _timed(job: Callable[[], Array]) -> tuple[float, Array]:
    started = time.process_time()
    result = job()
    return time.process_time() - started, result


def _row(title: str, path: Path) -> list[str]:
    header, formats, are_codes = FILES[title]
    _write(path, header, formats, are_codes)
    channels = len(header.removeprefix("time,").split(","))
    design = variant("fir32", input={"channels": channels})
    ours, theirs = [], []
    for _ in range(ROUNDS):
        seconds, codes = _timed(lambda: beamdsp.read_samples(path, design).codes)
        ours.append(seconds)
        seconds, table = _timed(partial(np.loadtxt, path, delimiter=",", skiprows=1, ndmin=2))
        theirs.append(seconds)
    assert np.array_equal(codes, np.rint(table[:, -channels:] * (1 if are_codes else 32768)))
    figures = min(ours), min(theirs), min(ours) / min(theirs)
    return [title, *(f"{figure:.2f}" for figure in figures)]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [_row(title, Path(folder, "samples.csv")) for title in FILES]
    header = [f"{MEGABYTES} MB of CSV", "`read_samples`, s", "`numpy.loadtxt`, s", "Ratio"]
    publish("files.md", "reading", header, rows)
