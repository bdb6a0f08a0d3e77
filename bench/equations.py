"""Attacks the error bound of a few thousand random formulas, as the tests do with a few."""

import os
import resource
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from common import publish

import beamdsp
from beamdsp.host.workers import side_by_side

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from formulas import assert_impossible, attack, random_formula
from graphs import random_instrument
from helpers import share_of_bounds
from monitors import attack_monitor

FORMULAS = int(os.environ.get("BEAMDSP_DESIGNS", "3000"))
_JOBS, _MEMORY_OF_A_JOB = 2, 4 << 30

Trial = Callable[[int], float | None]
"""A trial gives a seed's largest error as a share of its bound, or None if rightly refused."""


def _formula(seed: int) -> float | None:
    keys = random_formula(seed)
    try:
        return attack(keys)
    except beamdsp.InputError as error:
        assert_impossible(keys, error)
        return None


def _graph(seed: int) -> float:
    return share_of_bounds(beamdsp.load(random_instrument(seed)))


def _outcome(trial: Trial, seed: int) -> float | str | None:
    """Give what the trial gives, or else what went wrong. This runs in a worker."""
    resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_OF_A_JOB, _MEMORY_OF_A_JOB))
    try:
        return trial(seed)
    except Exception as error:
        return repr(error)


def _row(title: str, trial: Trial, count: int) -> list[object]:
    shares, refused, failed = list[float](), 0, 0
    with side_by_side(partial(_outcome, trial), range(count), _JOBS, "try fewer") as outcomes:
        for seed, outcome in outcomes:
            print(seed, end="\r", flush=True)
            if isinstance(outcome, str):
                failed += 1
                print(f"{title}, seed {seed}: {outcome}", flush=True)
            elif outcome is None:
                refused += 1
            else:
                shares.append(outcome)
    return [title, count, refused, failed, sum(s >= 0.5 for s in shares), f"{max(shares):.6f}"]


def main() -> None:
    header = ["Kind", "Drawn", "Rightly refused", "Failed", "Reached half their bound"]
    header += ["Largest error, as a share of its bound"]
    rows = [_row("Formulas", _formula, FORMULAS), _row("Graphs", _graph, max(FORMULAS // 3, _JOBS))]
    rows.append(_row("Monitors", attack_monitor, max(FORMULAS // 10, _JOBS)))
    publish("validation.md", "equations", header, rows)
    if any(row[header.index("Failed")] for row in rows):
        sys.exit(1)
