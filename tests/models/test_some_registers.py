"""A calibration or a threshold may have only some of its numbers in registers."""

import tomllib
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from helpers import assert_matches, make

import beamdsp
from beamdsp.models.blocks.calibrate import Calibrate
from beamdsp.models.blocks.tables import block_table
from beamdsp.models.blocks.threshold import Threshold
from beamdsp.models.chain.registers import RegisterMap, RunningModel
from beamdsp.models.errors import InputError
from beamdsp.models.stages.building.builder import Builder

LINE = {"kind": "calibrate", "name": "s", "gain": [0.7, 0.4], "offset": [0.1, -0.2]}
LIMITS = {"kind": "threshold", "name": "s", "above": [0.5, 0.3], "below": [-0.5, -0.1]}
CASES = {
    "gain": (LINE, "offset", {"offset_register": None}),
    "offset": (LINE, "gain", {"gain_register": None}),
    "above": (LIMITS, "below", {"only_tunable": "above"}),
    "below": (LIMITS, "above", {"only_tunable": "below"}),
}


@pytest.fixture(params=CASES)
def key(request, monkeypatch):
    """Only this key of the tunable stage is in registers."""
    add, change = Builder.add, CASES[request.param][2]

    def add_changed(builder, block):
        add(
            builder, replace(block, **change) if isinstance(block, Calibrate | Threshold) else block
        )

    monkeypatch.setattr(Builder, "add", add_changed)
    return request.param


def design_with(key, **hardware):
    return make(CASES[key][0] | {"tunable": True}, channels=2, format="Q1.7", hardware=hardware)


def test_only_that_key_has_registers_also_after_a_lock_file(key, monkeypatch):
    design = design_with(key)
    monkeypatch.undo()
    locked = beamdsp.load(tomllib.loads(design.lock))
    assert [step.block for step in locked.chain.steps] == [s.block for s in design.chain.steps]
    names = [register.setting.name for register in RegisterMap(locked.chain).registers]
    assert [name.rpartition("_")[2] for name in names] == [f"{key}0", f"{key}1"]


def test_a_retuned_core_keeps_its_bound(key):
    design, (stage, other, _) = design_with(key), CASES[key]
    with pytest.raises(InputError, match=f"{other} is built in"):
        beamdsp.retune(design, {"s": {other: 0.01}})
    keys = stage | {key: [0.9 * value for value in stage[key]]}
    tuning, core = (
        beamdsp.retune(design, {"s": {key: keys[key]}}),
        RunningModel(RegisterMap(design.chain)),
    )
    for write in tuning.writes:
        core.write(*write)
    codes = np.repeat(np.arange(-128, 128)[:, None], 2, axis=1)
    ((field, y),), x = core.process(codes).items(), codes / 128
    if stage is LIMITS:
        assert np.array_equal(y, (x > keys["above"]) | (x < keys["below"]))
    else:
        ideal = (x * keys["gain"] + keys["offset"]) / float(design.chain.words[field].format.lsb)
        assert np.abs(y - ideal).max() <= design.chain.error_bound_as_set_lsb[field] <= 1


def test_the_engines_agree(key):
    assert_matches(design_with(key), on="c", samples=20)
    assert_matches(design_with(key, interleave=2 if key in ("gain", "below") else 1), samples=20)


def test_a_threshold_with_both_limits_in_registers_is_stored_as_ever():
    block = Threshold(
        name="", above=(Fraction(1),), below=(), latch=False, fraction_bits=0, tunable=True
    )
    assert "only_tunable" not in block_table(block)
