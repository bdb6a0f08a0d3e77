"""Attacks the error bound of a few thousand hard designs, as the tests do with a few."""

import os
import sys
from pathlib import Path

from common import publish

import beamdsp

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from hard_designs import attack, hard_design

DESIGNS = int(os.environ.get("BEAMDSP_DESIGNS", "2000"))


def main() -> None:
    shares, refused, failed = [], 0, 0
    for seed in range(DESIGNS):
        print(seed, end="\r", flush=True)
        try:
            shares.append(attack(hard_design(seed))[1])
        except beamdsp.InputError as error:
            refused += 1
            print(f"design {seed} is refused: {error}", flush=True)
        except AssertionError as error:
            failed += 1
            print(f"design {seed} breaks its promise: {error}", flush=True)
    header = ["Designs", "Refused", "Broke the promise", "Reached half their bound"]
    header += ["Largest error, as a share of its bound"]
    reached = sum(share >= 0.5 for share in shares)
    publish(
        "validation.md",
        "proof",
        header,
        [[DESIGNS, refused, failed, reached, f"{max(shares):.6f}"]],
    )
    if failed:
        sys.exit(1)
