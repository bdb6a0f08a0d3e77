"""A tunable stage keeps the registers of the literal chain, and leaves the other stages free."""

import pytest
from helpers import all_stimuli, exact_errors_lsb, make, table

import beamdsp

LOW = {"kind": "iir", "name": "low", "design": {"family": "butterworth", "order": 2, "cutoff": 15}}
SMOOTH = {"kind": "fir", "name": "smooth", "taps": [0.11, 0.27, 0.31, 0.2, 0.07]}
KNOB = {"name": "knob", "tunable": True}
LIMIT = {"kind": "threshold", "above": 0.1} | KNOB

# The maps are those that firmware has been written for: name, address, width and fraction bits.
RELEASED = {
    "gain": (
        [{"kind": "calibrate", "gain": 0.7} | KNOB, SMOOTH],
        [("knob_line_gain0", 16, 21, 18), ("knob_line_offset0", 20, 20, 18)],
        "Q2.15",
    ),
    "taps": (
        [{"kind": "fir", "taps": [0.25, 0.5, 0.25]} | KNOB, SMOOTH],
        [("knob_taps_0", 16, 21, 19), ("knob_taps_1", 20, 21, 19), ("knob_taps_2", 24, 21, 19)],
        "Q3.15",
    ),
    "pole": (
        [{"kind": "leaky_average", "length": 20} | KNOB, SMOOTH],
        [("knob_section_b_0", 16, 22, 23), ("knob_section_a1", 20, 25, 23)],
        "Q3.15",
    ),
    "limit": ([LIMIT], [("knob_compare_above0", 16, 18, 16)], "UQ1.0"),
    "level": (
        [{"kind": "peak", "window": {"length": 8, "threshold": 0.05}} | KNOB],
        [("knob_largest_length", 16, 5, 0), ("knob_largest_threshold", 20, 18, 17)],
        "Q2.15",
    ),
}


def register_map(design):
    settings = design.port_manifest["registers"][4:]
    return [(r["name"], r["address"], r["width"], r["fraction_bits"]) for r in settings]


@pytest.mark.parametrize(("later", "registers", "output"), RELEASED.values(), ids=RELEASED)
def test_the_neighbours_of_a_tunable_stage_are_free(later, registers, output):
    design = make(LOW, *later)
    assert register_map(design) == registers
    assert [word.format.name for word in design.chain.words.values()] == [output]
    assert [s.name for s in design.chain.stages if s.stage.is_literal] == ["knob"]


def test_a_branch_beside_a_tunable_stage_is_as_without_it():
    alone = make(LOW, SMOOTH)
    keys = table(LOW, SMOOTH, LIMIT | {"from": "input"})
    design = beamdsp.load(keys | {"outputs": {"y": "smooth", "alarm": "knob"}})
    assert [step.block for step in design.chain.steps[:-1]] == [s.block for s in alone.chain.steps]
    assert not any(sized.stage.is_literal for sized in alone.chain.stages)


def test_a_limit_on_one_field_leaves_the_stages_before_it_free():
    position = {"kind": "position", "method": "four_button", "scale": 8.3, "min_level": 0.25}
    keys = table(SMOOTH, position, LIMIT | {"from": "position.x"}, format="UQ0.12", channels=4)
    design = beamdsp.load(keys)
    assert "would change a register" not in design.chain.reasons["position"]
    assert not design.chain.stages[0].stage.is_literal


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("gain", [{"gain": 0.3333}, {"gain": -0.9, "offset": 0.01234}]),
        ("taps", [{"taps": [0.5, -0.3, 0.3]}, {"taps": [0.3333, 0.3333, 0.3333]}]),
        ("pole", [{"length": 17}, {"length": 21}]),
    ],
)
def test_new_settings_keep_the_promise(kind, settings):
    design = make(LOW, *RELEASED[kind][0])
    for keys in settings:
        assert beamdsp.retune(design, {"knob": keys}).error_bound_lsb["x"] < 1


def test_the_bound_holds_around_a_tunable_gain():
    design = make(LOW, *RELEASED["gain"][0])
    errors = exact_errors_lsb(design, all_stimuli(design, 300).values())
    assert max(errors["x"]) <= design.chain.error_bound_lsb["x"] < 1
