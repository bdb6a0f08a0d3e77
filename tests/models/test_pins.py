"""An edited lock file is followed correctly, or refused with the pins to delete."""

import copy
import re
import tomllib
from fractions import Fraction

import oracle
import pytest
from hard_designs import steady_error
from helpers import ROOT, all_stimuli, exact_errors_lsb, make

import beamdsp
from beamdsp.manifest import proof

KEEP = {"kind": "decimate", "factor": 10}
NOTCH = {"kind": "notch", "frequency": 50, "radius": 0.9}
GAIN = {"kind": "calibrate", "gain": 0.7}
MEAN = {"kind": "moving_average", "length": 3}
LOW_PASS = {"kind": "fir", "design": {"family": "windowed", "length": 21, "cutoff": 200}}


def locked(*stages, first_format=False, **keys):
    """The lock file's contents; with `first_format`, without what the first release left out."""
    table = tomllib.loads(make(*stages, **{"rate": 10_000} | keys).lock)
    for stage in table["stage"] if first_format else ():
        del stage["pinned"]["source"]
    return table


def edited(table, place=0, **keys):
    table = copy.deepcopy(table)
    table["stage"][place] |= keys
    del table["stage"][place]["pinned"]
    return table


def released(name):
    return tomllib.loads((ROOT / "tests" / "locks" / f"{name}.lock.toml").read_text())


def assert_refused(table, cause, names):
    """The error names just these pins, and without them the design is that of its keys."""
    with pytest.raises(beamdsp.InputError, match=cause) as error:
        beamdsp.load(table)
    assert re.findall(r"'(\w+)'", str(error.value).partition("`pinned` tables of")[2]) == names
    for stage in table["stage"]:
        if stage["name"] in names:
            del stage["pinned"]
    assert_followed(table)


def assert_followed(table):
    design = beamdsp.load(table)
    bounds = design.chain.error_bound_lsb
    for field, errors in exact_errors_lsb(design, all_stimuli(design, 900).values()).items():
        assert max(errors) <= bounds[field]
        assert bounds[field] < 1 or "does not hold" in str(design.manifest["warnings"])
    return design


@pytest.mark.parametrize("first_format", [False, True])
@pytest.mark.parametrize("stage", [NOTCH, NOTCH | {"lookahead": 3}, LOW_PASS])
@pytest.mark.quick
def test_a_pin_covers_the_rate(stage, first_format):
    table = locked(KEEP, stage, first_format=first_format)
    assert_refused(edited(table, factor=5), "sample rate", [stage["kind"]])
    del table["stage"][0]
    assert_refused(table, "sample rate", [stage["kind"]])


def test_a_released_pin_covers_the_rate():
    assert_refused(edited(released("slowed_notch"), factor=5), "another sample rate", ["notch"])


@pytest.mark.parametrize(
    ("input", "cause"),
    [({"format": "Q4.12"}, "input format Q1.15"), ({"channels": 2}, "channel count 1")],
)
def test_a_pin_covers_the_input(input, cause):
    table = locked(MEAN, GAIN)
    table["input"] |= input
    assert_refused(table, cause, ["moving_average", "calibrate"])


@pytest.mark.parametrize("gain", [3, 0.01])
def test_a_pin_covers_the_range(gain):
    assert_refused(edited(locked(GAIN, MEAN), gain=gain), "an input from", ["moving_average"])


def test_a_pin_covers_the_unit():
    table = locked({"kind": "position"}, MEAN, format="UQ12.0", channels=2)
    assert_refused(edited(table, output="Q2.20"), "the unit", ["moving_average"])


def test_a_pinned_stage_passes_its_unit_on():
    for first, input in (("position", {"channels": 2}), ("polar", {"fields": ["i", "q"]})):
        table = locked({"kind": first}, KEEP, format="UQ12.0", **input)
        formats = [
            [word.format for word in beamdsp.load(keys).chain.output.words]
            for keys in (table, edited(table, 1))
        ]
        assert formats[0] == formats[1]


def test_first_format_pins_are_refused_where_they_no_longer_fit():
    table = locked(GAIN, MEAN, first_format=True)
    assert_refused(edited(table, gain=3), "smaller input", ["moving_average"])
    table = locked({"kind": "polar"}, fields=["i", "q"], first_format=True)
    table["input"]["format"] = "Q1.40"
    assert_refused(table, "fraction bits", ["polar"])


def test_all_stale_pins_are_named_at_once():
    table = locked(KEEP, MEAN, NOTCH)
    table["stage"][0]["factor"] = 5
    assert_refused(table, "changed after it was pinned", ["decimate", "moving_average", "notch"])


@pytest.mark.parametrize("first_format", [False, True])
def test_an_edit_that_does_not_reach_a_pin_keeps_it(first_format):
    table = locked(MEAN, NOTCH, first_format=first_format)
    design = assert_followed(edited(table, length=4) | {"description": "new", "unit": "mm"})
    assert [step.block for step in design.chain.stages[1].steps] == [
        step.block for step in beamdsp.load(table).chain.stages[1].steps
    ]


def test_a_sweep_of_one_stage_keeps_the_later_pins():
    table = locked(GAIN, MEAN)
    points = beamdsp.sweep(table, {"calibrate.output": ["Q-1.17", "Q1.20"]}, samples=500).points
    assert [point["status"] for point in points] == ["ok", "ok"]


def test_a_released_lock_file_shows_its_true_bound():
    design = beamdsp.load(released("narrow_lowpass"))
    keys = copy.deepcopy(design.table) | {"sample_rate": 1_000_000}
    keys["stage"][0]["design"]["cutoff"] = "0.008"
    error = steady_error(design, oracle.Oracle(keys, proof(design.chain)))
    # A low-pass is meant to pass a constant unchanged, and these integers do not.
    section = released("narrow_lowpass")["stage"][0]["pinned"]["block"][0]
    b, a = (Fraction(sum(section[k]["codes"]), 2 ** section[k]["fraction_bits"]) for k in "ba")
    assert error == pytest.approx(abs(b / (1 + a) - 1) * 2**15)
    assert error < design.manifest["error_bound_lsb"]["x"] < 8 * error
    assert "delete its `pinned` tables" in design.manifest["warnings"][0]


def test_the_deepest_look_ahead_can_be_locked():
    table = locked(NOTCH | {"lookahead": 256})
    assert beamdsp.load(table).chain.error_bound_lsb["x"] < 1


def test_damaged_pins_are_refused():
    table = locked(GAIN, MEAN)
    table["stage"][1]["pinned"]["source"] = {"rate": "fast"}
    with pytest.raises(beamdsp.InputError, match=r"'moving_average'.*cannot be read"):
        beamdsp.load(table)
