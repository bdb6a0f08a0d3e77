"""Rewrites a folder with the Verilog of every shipped design."""

import sys
from pathlib import Path

import beamdsp

folder = Path(sys.argv[1])
cores = {f"{name}.v": beamdsp.load(name).verilog for name in beamdsp.list_designs()}
for stale in folder.glob("*.v"):
    stale.unlink()
for name, verilog in cores.items():
    (folder / name).write_text(verilog)
print(f"Wrote {len(cores)} cores to {folder}")
