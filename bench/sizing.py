"""How long `check` takes on designs that are hard to size, with an empty cache and then again."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import aim, publish

from beamdsp.designfile.lock import design_text

# It prints the processor time of `load` and of all of `check`, after the imports, and the peak.
CHECK = """
import resource, sys, time
from beamdsp.cli import main
from beamdsp.commands import check
load, loaded = check.opened, []
def timed(*given, **options):
    try:
        return load(*given, **options)
    finally:
        loaded.append(time.process_time())
check.opened, started = timed, time.process_time()
status = main(["check", sys.argv[1]])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(status, loaded[0] - started, time.process_time() - started, peak)
"""

Table = dict[str, Any]


def design(*stages: Table, rate: str = "100 MHz", channels: int = 1, **hardware: Any) -> Table:
    input = {"format": "Q1.15", "channels": channels}
    return {"name": "t", "sample_rate": rate, "input": input, "stage": stages, "hardware": hardware}


def firs(count: int) -> Table:
    """Each filter passes most of its input, so that the last one still has a signal."""
    taps = np.random.default_rng(0).uniform(-0.05, 0.05, (count, 8)) + np.eye(1, 8, 3)
    return design(*({"kind": "fir", "taps": row.round(5).tolist()} for row in taps))


def matrix(rows: int, columns: int) -> Table:
    weights = np.random.default_rng(0).uniform(-1, 1, (rows, columns)).round(4)
    return design({"kind": "matrix", "weights": weights.tolist()}, channels=columns)


def designs() -> dict[str, tuple[Table, float]]:
    """Give each design by its title, with the seconds in which it is meant to load."""
    notches = ({"kind": "notch", "frequency": 50 * k, "radius": 0.999} for k in range(1, 11))
    droop = {"kind": "iir", "b": [1, -0.99996875], "a": [1, -0.9999999], "output": "Q10.16"}
    mixed = (
        {"kind": "fir", "taps": [0.31, 0.52, 0.17]},
        {"kind": "moving_average", "length": 20},
        {"kind": "notch", "frequency": 6857142, "radius": 0.9},
        {"kind": "leaky_average", "length": 30},
    )
    return {
        "6 FIR filters of 8 taps": (firs(6), 5),
        "60 such filters": (firs(60), 15),
        "10 notches of radius 0.999": (design(*notches, rate="10 kHz", clock="100 MHz"), 5),
        "A pole at 0.9999999 on 4 lanes": (
            design(droop, rate="640 MHz", clock="160 MHz", family="xc7"),
            5,
        ),
        "4 filters, interleaved": (
            design(*mixed, rate="48 MHz", channels=2, clock="192 MHz", interleave=2),
            5,
        ),
        "A matrix of 32 by 32": (matrix(32, 32), 5),
        "A matrix of 64 by 128": (matrix(64, 128), 5),
        "A matrix of 512 by 512, refused": (matrix(512, 512), 5),
    }


def checked(path: Path) -> list[float]:
    cache = {"BEAMDSP_CACHE": str(path.parent), "BEAMDSP_CACHE_DESIGNS": "1"}
    # Through a shell, because a direct child would inherit this process's peak.
    command = ["sh", "-c", '"$0" -c "$1" "$2"; exit $?', sys.executable, CHECK, str(path)]
    done = subprocess.run(command, env=os.environ | cache, capture_output=True, check=True)
    return [*map(float, done.stdout.split()[-4:])]


def main() -> None:
    rows = []
    for title, (table, most) in designs().items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "design.toml")
            path.write_text(design_text(table))
            (status, load, cold, peak), (_, _, cached, _) = checked(path), checked(path)
        assert status == (2 if title.endswith("refused") else 0), title
        aim(f"{title}: loaded in {most} s", load <= most)
        rows.append([title, *(f"{time:.1f} s" for time in (load, cold, cached)), f"{peak:.0f} MB"])
    header = ["Design", "Loading", "`check`", "`check` again", "Memory"]
    publish("performance.md", "sizing", header, rows)
