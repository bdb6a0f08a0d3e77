"""Lock files that users may hold. Their stored results must never change."""

import numpy as np
import pytest
from helpers import ROOT

import beamdsp
from beamdsp.models.blocks.base import BLOCKS

LOCKS = sorted((ROOT / "tests" / "locks").glob("*.lock.toml"))


@pytest.mark.parametrize("lock", LOCKS, ids=lambda lock: lock.name)
@pytest.mark.quick
def test_a_stored_lock_file_gives_its_stored_bits(lock):
    stored = dict(np.load(lock.with_name(lock.name.replace(".lock.toml", ".npz"))))
    output = beamdsp.run(lock, stored.pop("input")).codes
    assert {f: x.tolist() for f, x in output.items()} == {f: x.tolist() for f, x in stored.items()}
    assert all(len(x) > 5 for x in stored.values())


def test_every_kind_of_block_is_in_a_stored_lock_file():
    stored = {step.block.kind for lock in LOCKS for step in beamdsp.load(lock).chain.steps}
    # Those of plug-ins have their lock file in tests/flow/test_own_stage_locks.py.
    assert stored == BLOCKS.keys() - {"own_expression", "own_component"}
