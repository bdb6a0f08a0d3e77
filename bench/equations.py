"""Attacks the error bound of a few thousand random formulas, as the tests do with a few."""

import os
import resource
import sys
from pathlib import Path

from common import publish

import beamdsp

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from formulas import assert_impossible, attack, random_formula

FORMULAS = int(os.environ.get("BEAMDSP_DESIGNS", "3000"))
_MEMORY = 6 << 30


def main() -> None:
    shares, refused, failed = [], 0, 0
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY, limits[1]))
    for seed in range(FORMULAS):
        print(seed, end="\r", flush=True)
        keys = random_formula(seed)
        try:
            try:
                shares.append(attack(keys))
            except beamdsp.InputError as error:
                assert_impossible(keys, error)
                refused += 1
        except AssertionError as error:
            failed += 1
            print(f"formula {seed} breaks its promise: {error}", flush=True)
    resource.setrlimit(resource.RLIMIT_DATA, limits)
    header = ["Formulas", "Rightly refused", "Broke the promise", "Reached half their bound"]
    header += ["Largest error, as a share of its bound"]
    row = [FORMULAS, refused, failed, sum(share >= 0.5 for share in shares), f"{max(shares):.6f}"]
    publish("validation.md", "equations", header, [row])
    if failed:
        sys.exit(1)
