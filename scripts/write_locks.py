"""Stores a lock file, an input and its output for each design that has none in a folder yet.

Later releases must give the same bits, so nothing that is there is ever rewritten.
"""

import sys
from pathlib import Path

import numpy as np

import beamdsp
from beamdsp.sim.stimulus.depth import default_lengths
from beamdsp.sim.stimulus.stimuli import noise

folder = Path(sys.argv[1])
for given in sys.argv[2:] or beamdsp.list_designs():
    design = beamdsp.load(given)
    lock = folder / f"{design.name}.lock.toml"
    if not lock.exists():
        codes = noise(design.chain, default_lengths(design.chain)[0] // 2, np.random.default_rng(0))
        lock.write_text(design.lock)
        np.savez_compressed(
            folder / f"{design.name}.npz", input=codes, **beamdsp.run(design, codes).codes
        )
