"""Runs the benchmarks that are named, or all of them, and rewrites their tables in the docs."""

import os
import sys
from importlib import import_module

PARTS = (
    "cosimulation",
    "simulation",
    "software",
    "scaling",
    "sizing",
    "reading",
    "studies",
    "long_tests",
    "proof",
    "equations",
    "faults",
    "netlists",
    "fpga",
    "families",
)

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["BEAMDSP_CACHE_DESIGNS"] = "0"  # or a second run would time the cache
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}; use some of {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        import_module(part).main()
