"""What the benchmarks share: variants of shipped designs, timing, and tables in the docs."""

import copy
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import beamdsp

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


def best_seconds(job: Callable[[], object], repeats: int = 7) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def publish(page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, and put it between the page's marks for `name`."""
    lines = [header, ["---"] * len(header), *rows]
    table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    print(f"\n{table}", flush=True)
    marked = rf"(?s)(<!-- bench: {name} -->\n).*?(<!-- end -->)"
    text, count = re.subn(marked, lambda m: m[1] + table + m[2], (DOCS / page).read_text())
    assert count == 1, f"{page} has no place for the table {name}"
    (DOCS / page).write_text(text)
