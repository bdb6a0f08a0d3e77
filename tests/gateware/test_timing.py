"""A core that will miss its clock says so, and the facts about the devices are Yosys's."""

import json
import re
import tomllib

import pytest
from helpers import long, make, shipped, table

import beamdsp
from beamdsp.designfile.lock import design_text
from beamdsp.gateware.datapath.device import DEVICES
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.gateware.estimates.paths import longest_paths

FIR = {"kind": "fir", "name": "taps", "taps": [0.3, 0.41]}
LOOP = {"kind": "iir", "name": "loop", "design": {"family": "butterworth", "order": 2}}
LOOP["design"]["cutoff"] = "4 MHz"
MIXER = {"kind": "iq_mixer", "period": 9, "harmonic": 2}
LEAKY = {"kind": "leaky_average", "name": "loop", "length": 30}


def at(clock, *stages, rate=None, channels=1, **hardware):
    keys = {"clock": clock} | hardware
    return table(*stages, rate=rate or clock, channels=channels, hardware=keys)


def lock_for_a_faster_clock():
    return tomllib.loads(beamdsp.load(at("40 MHz", LOOP)).lock) | {"hardware": {"clock": "200 MHz"}}


@pytest.mark.parametrize(
    ("keys", "stage", "remedy"),
    [
        (at("125 MHz", FIR, LOOP | {"tunable": True}), "loop", "leave out its `tunable`"),
        (at("192 MHz", LEAKY, rate="48 MHz", channels=2, interleave=2), "loop", "`interleave`"),
        (lock_for_a_faster_clock, "loop", "delete its `pinned` tables"),
        (at("250 MHz", LOOP | {"lookahead": 1}), "loop", "a larger `lookahead`"),
        (at("300 MHz", LOOP | {"structure": "delta"}), "loop", "leave out its `structure`"),
        (at("500 MHz", LOOP), "loop", "set clock = "),
        (table(LOOP, rate="250 MHz"), "loop", "state the clock"),
        (at("300 MHz", FIR, multipliers="dsp"), "taps", 'multipliers = "logic"'),
        (at("5 GHz", FIR, family="ice40"), "taps", "lanes"),
        (at("400 MHz", MIXER, multipliers="dsp"), "iq_mixer", "lanes"),
    ],
)
def test_a_late_core_names_the_stage_and_what_would_help(keys, stage, remedy):
    (warning,) = beamdsp.load(keys() if callable(keys) else keys).manifest["warnings"]
    assert f"stage {stage!r} has the longest path" in warning
    assert remedy in warning


def test_the_clock_that_is_advised_is_met():
    (warning,) = beamdsp.load(at("5 GHz", FIR, family="ice40")).clock_warnings
    clock = re.search(r'set clock = "(.*?)"', warning)[1]
    assert not beamdsp.load(at(clock, FIR, rate="5 GHz", family="ice40")).clock_warnings


@pytest.mark.quick
def test_check_generate_and_the_manifest_all_warn(cli, tmp_path):
    (tmp_path / "late.toml").write_text(design_text(at("900 MHz", FIR)))
    for command in (["check"], ["generate", "-o", "out"]):
        assert "needs a clock of 900 MHz" in cli(*command, "late.toml").err
    assert "900 MHz" in json.loads((tmp_path / "out/dut.json").read_text())["warnings"][0]
    assert "900 MHz" not in cli("generate", "late.toml", "--target", "c", "-o", "c").err


@pytest.mark.parametrize("name", ["fir32", "biquad", "polar16", "leir_position", "sps_alps"])
def test_a_core_that_nextpnr_finds_in_time_has_no_warning(name):
    assert shipped(name).clock_warnings == []


def test_the_bunch_filter_is_said_to_be_late():
    assert "needs a clock of 250 MHz" in shipped("bunch_filter").clock_warnings[0]


@pytest.mark.parametrize("name", ["tune_notch", *map(long, ["biquad", "orbit_filter"])])
def test_the_estimate_is_near_nextpnr(name):
    period = max(longest_paths(shipped(name).built).values())
    assert 1e3 / period == pytest.approx(beamdsp.synth(name, seeds=1).fmax_mhz, rel=0.2)


def product(bits, other_bits, family):
    gain = 1 - 0b1011 / 2 ** (other_bits - 1) - 1 / 16 - 1 / 256
    stage = {"kind": "calibrate", "gain": gain, "coefficient_bits": other_bits, "output_bits": 80}
    return make(stage, format=f"Q1.{bits - 1}", hardware={"family": family, "multipliers": "dsp"})


def delay_line(bits, length, family):
    stage = {"kind": "moving_average", "length": length}
    return make(stage, format=f"Q1.{bits - 1}", hardware={"family": family})


BLOCKS = [
    (product, (36, 36, "ecp5"), "dsp", 4),
    (product, (36, 18, "ecp5"), "dsp", 2),
    (product, (32, 16, "ice40"), "dsp", 2),
    (product, (36, 36, "xc7"), "dsp", 6),
    (delay_line, (16, 1100, "ecp5"), "bram", 2),
    (delay_line, (20, 200, "ice40"), "bram", 2),
    (delay_line, (16, 1100, "ice40"), "bram", 5),
]


@pytest.mark.parametrize(("build", "sizes", "resource", "count"), BLOCKS)
def test_blocks_are_counted_as_the_devices_have_them(build, sizes, resource, count):
    assert getattr(estimate(build(*sizes).core()), resource) == count


@pytest.mark.parametrize(
    ("build", "sizes", "resource", "count"), [BLOCKS[0], *(long(*row) for row in BLOCKS[1:])]
)
def test_yosys_takes_as_many(build, sizes, resource, count):
    assert getattr(beamdsp.synth(build(*sizes), seeds=0), resource) == count


def test_the_largest_ultrascale_has_the_ram_of_an_xcvu190():
    assert DEVICES["xcu"].largest.bram == 7560
