"""What the benchmarks share: variants of shipped designs, timing, and tables in the docs."""

import copy
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import beamdsp
from beamdsp.models.fixed.integers import Array
from beamdsp.ports.runners.orders import most_samples, orders
from beamdsp.sim.stimulus.stimuli import noise
from beamdsp.software import PORTS, program

DOCS = Path(__file__).resolve().parent.parent / "docs"


def variant(
    name: str, first_stage: dict[str, Any] | None = None, **tables: dict[str, Any]
) -> beamdsp.Design:
    """A shipped design with more keys in its first stage, or in tables such as `hardware`."""
    keys = copy.deepcopy(beamdsp.load(name).table)
    keys["stage"][0].update(first_stage or {})
    return beamdsp.load(
        keys | {table: keys.get(table, {}) | more for table, more in tables.items()}
    )


def best_seconds(job: Callable[[], object], repeats: int = 25) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def best_in_turns(jobs: Sequence[Callable[[], object]], rounds: int = 100) -> list[float]:
    """The least seconds of each job. They take turns, so that a busy spell hits them all."""
    times = [[best_seconds(job, 3) for job in jobs] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def aim(text: str, met: bool) -> None:
    """An aim is for the developers, so it goes to the console and not into the manual."""
    print(f"{'met' if met else 'MISSED'}: {text}", flush=True)


def compared(work: str, ours: float, peer: str, theirs: float, least: float) -> list[str]:
    """A row with two rates and their ratio, which is meant to be `least` or more."""
    aim(f"{work} at {least:g} of the rate of {peer}", ours >= least * theirs)
    rates = [f"{float(f'{rate:.4g}'):g}" for rate in (ours, theirs)]
    return [work, rates[0], peer, rates[1], f"{ours / theirs:.2f}"]


def publish(page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, and put it between the page's marks for `name`."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([str(cell).replace("|", r"\|") for cell in line] for line in lines)
    table = "".join(f"| {' | '.join(line)} |\n" for line in cells)
    print(f"\n{table}", flush=True)
    marked = rf"(?s)(<!-- bench: {name} -->\n).*?(<!-- end -->)"
    text, count = re.subn(marked, lambda m: m[1] + table + m[2], (DOCS / page).read_text())
    assert count == 1, f"{page} has no place for the table {name}"
    (DOCS / page).write_text(text)


def noise_for(design: beamdsp.Design, samples: int) -> Array:
    return noise(design.chain, samples, np.random.default_rng(0))


def port_ticks(design: beamdsp.Design, codes: Array, engine: str = "c", target: str = "") -> int:
    """The least time in `process`: nanoseconds on the host, or instructions in the emulator."""
    port, repeats = program(design, target or engine), 25 if engine == "c" else 1
    records = [orders(codes, [], lambda: most_samples(port)) for _ in range(repeats)]
    return min(answer.ticks for answer in PORTS[engine](port, records))


def in_new_process(code: str) -> tuple[float, float]:
    """The seconds that `code` takes after its imports, and the most MB that any process held."""
    script = (
        "import resource, time, numpy as np, beamdsp, beamdsp.engines, beamdsp.bundle\n"
        "beamdsp.run('fir32', [0]); beamdsp.run('orbit_filter', [0])\n"
        f"started = time.perf_counter()\n{code}\n"
        "peaks = (resource.getrusage(who).ru_maxrss for who in (0, -1))\n"
        "print(time.perf_counter() - started, max(peaks) / 1024)"
    )
    # Through a shell, because a direct child would inherit this process's peak.
    command = ["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, script]
    seconds, megabytes = subprocess.check_output(command).split()[-2:]
    return float(seconds), float(megabytes)
