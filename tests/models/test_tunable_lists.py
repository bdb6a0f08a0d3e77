"""With `tunable` as a list, only those keys are registers."""

import tomllib

import numpy as np
import pytest
from helpers import assert_matches, make

import beamdsp
from beamdsp.sim.stimulus.stimuli import noise

LINE = {"kind": "calibrate", "gain": 0.7, "offset": 0.1}
LIMITS = {"kind": "threshold", "above": 0.5, "below": -0.25}
POSITION = {"kind": "position", "method": "difference", "scale": 3, "offset": 0.2}
LOOP = {"kind": "iir", "b": [0.2, 0.1, 0.05], "a": [1, -0.9, 0.4]}
NOTCH = {"kind": "notch", "frequency": 70, "radius": 0.8}
ENERGY = {"kind": "energy", "window": {"length": 5, "period": 4}, "noise_power": 0.1}
CASES = {
    "gain": (LINE, {"gain": -0.4}, ["line_gain0", "line_gain1"]),
    "offset": (LINE, {"offset": -0.3}, ["line_offset0", "line_offset1"]),
    "below": (LIMITS, {"below": 0.1}, ["compare_below0", "compare_below1"]),
    "scale": (POSITION, {"scale": 2}, ["position_gain0"]),
    "b": (LOOP, {"b": [0.1, -0.2, 0.1]}, ["section_b_0", "section_b_1", "section_b_2"]),
    "a": (LOOP, {"a": [1, -0.5, 0.2]}, ["section_a1", "section_a2"]),
    "radius": (NOTCH, {"radius": 0.7}, ["section_a1", "section_a2"]),
    "noise_power": (ENERGY, {"noise_power": 0.15}, ["sum_bias"]),
}


@pytest.mark.parametrize(("stage", "change", "registers"), CASES.values(), ids=CASES)
def test_a_listed_key_is_a_register_and_the_others_are_built_in(stage, change, registers):
    design, kind = make(stage | {"tunable": [*change]}, channels=2), stage["kind"]
    names = [register["name"] for register in design.manifest["registers"][4:]]
    assert names == [f"{kind}_{name}" for name in registers]

    x, tuning = (
        noise(design.chain, 300, np.random.default_rng(0)),
        beamdsp.retune(design, {kind: change}),
    )
    retuned = beamdsp.run(design, x, retunes={0: tuning})
    ideal = beamdsp.run(make(stage | change, channels=2), x, "ideal").values
    for field, values in retuned.values.items():
        assert np.abs(values - ideal[field]).max() < retuned.formats[field].lsb

    other = next(key for key in stage if key not in ("kind", "method", *change))
    with pytest.raises(beamdsp.InputError, match=f"{other} is built in; only {min(change)} can"):
        beamdsp.retune(design, {kind: {other: stage[other]}})
    assert beamdsp.load(tomllib.loads(design.lock)).verilog == design.verilog
    assert_matches(design, ["icarus", "c"], samples=200)


def test_a_list_of_all_keys_is_the_same_as_true():
    listed, whole = (make(LINE | {"tunable": keys}) for keys in (["offset", "gain"], True))
    assert listed.manifest["registers"] == whole.manifest["registers"]
    assert "registers" not in make(LINE | {"tunable": []}).manifest


def test_a_loop_whose_poles_are_built_in_looks_ahead():
    design = make(LOOP | {"tunable": ["b"]}, hardware={"lanes": 3})
    assert design.manifest["stages"][0]["poles"][0]["lookahead"] == 3
    assert beamdsp.retune(design, {"iir": {"b": [0.1, 0, 0.1]}}).error_bound_lsb["x"] < 1
    assert_matches(design, samples=200)


def test_a_key_that_would_change_what_is_built_in_is_refused():
    with pytest.raises(beamdsp.InputError, match="also change coefficients that are built in"):
        beamdsp.retune(make(LOOP | {"tunable": ["a"]}), {"iir": {"a": [2, -0.5, 0.2]}})


@pytest.mark.parametrize(
    ("stage", "reason"),
    [
        (
            LINE | {"tunable": ["scale"]},
            "lists 'scale'; a calibrate stage can set only gain, offset",
        ),
        (LINE | {"tunable": "gain"}, r'true or false, or a list of keys such as \["gain"\]'),
        ({"kind": "threshold", "above": 0.5, "tunable": ["below"]}, "the stage does not give"),
        (ENERGY | {"noise_power": 0, "tunable": ["noise_power"]}, "takes its range from it"),
    ],
)
def test_a_wrong_list_is_refused(stage, reason):
    with pytest.raises(beamdsp.InputError, match=reason):
        make(stage)
