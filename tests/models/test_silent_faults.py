"""Designs that give something else than their authors meant say so wherever warnings go."""

import json
import re
import tomllib

import numpy as np
import pytest
from helpers import make, table

import beamdsp

IQ = {"fields": ["i", "q"]}
PHASE = {"kind": "polar", "fields": ["phase"]}
LEAKY = {"kind": "leaky_average", "length": 30}
GATE = {"kind": "peak", "name": "gate", "window": {"length": 4, "threshold": 0.1}}


def said_everywhere(design, words):
    header = " ".join(design.verilog.replace("//", " ").split())
    return words in header and any(words in text for text in design.manifest["warnings"])


@pytest.mark.parametrize(
    ("stages", "cause"),
    [
        ([PHASE, {"kind": "moving_average", "length": 2}], "it works on a phase"),
        ([PHASE, {"kind": "peak", "window": {"length": 2, "period": 2}}], "it works on a phase"),
        ([{"kind": "calibrate", "gain": 3, "output": "Q1.15", "overflow": "wrap"}], "Q1.15"),
    ],
)
def test_an_output_without_a_bound_has_a_warning(stages, cause):
    assert said_everywhere(make(*stages, **IQ), f"it has no error bound, because {cause}")


def test_a_tunable_filter_needs_no_such_warning():
    design = make({"kind": "fir", "taps": [0.5, 0.3], "tunable": True})
    assert (design.manifest["error_bound_lsb"], design.manifest["warnings"]) == ({"x": None}, [])


def test_divide_says_that_it_gives_no_complex_quotient():
    assert said_everywhere(make({"kind": "divide"}, channels=2, **IQ), "not the complex quotient")
    assert not make({"kind": "divide"}, channels=2, fields=["a", "b"]).manifest["warnings"]


@pytest.mark.parametrize(
    "keys",
    [{"interleave": 4}, {"max_latency": 500}, {"output_lanes": 1}, {"multipliers": "dsp"}],
    ids=str,
)
@pytest.mark.parametrize("stage", [LEAKY, {"kind": "notch", "frequency": 3e6, "radius": 0.9}])
def test_the_other_hardware_keys_change_no_bit(stage, keys):
    def bits(**hardware):
        design = make(stage, format="Q1.11", rate="48 MHz", channels=4, hardware=hardware)
        return beamdsp.run(design, np.random.default_rng(0).integers(-2048, 2048, (500, 4))).codes

    assert (bits(clock="192 MHz")["x"] == bits(clock="192 MHz", **keys)["x"]).all()


def test_a_latency_that_needs_the_pauses_is_still_met():
    keys = {"format": "Q1.11", "rate": "48 MHz"}
    assert make(LEAKY, hardware={"clock": "192 MHz"}, **keys).manifest["latency"] > 7
    design = make(LEAKY, hardware={"clock": "192 MHz", "max_latency": 7}, **keys)
    assert design.manifest["latency"] <= 7


def test_a_long_cic_is_advised_the_bits_that_it_gains_against_noise():
    """Of white noise, 2**22 samples give 11 bits, and the four further means 0.4."""
    (warning,) = make({"kind": "cic", "factor": 1 << 22, "order": 5}).chain.warnings
    assert re.search(r"output_bits = (\d+)", warning)[1] in ("27", "28")


def test_messages_name_stages_and_not_their_blocks():
    design = make({"kind": "position", "name": "pos"}, channels=2, format="UQ16.0")
    assert design.manifest["conditions"][0].endswith("or more at stage 'pos'")
    with pytest.raises(beamdsp.InputError, match="a rate that stage 'gate' decides"):
        make(GATE, {"kind": "divide", "from": ["input", "gate"]})


@pytest.mark.parametrize("target", ["verilog", "c"])
def test_generated_files_name_the_version(target, tmp_path):
    keys = table({"kind": "calibrate", "tunable": True}) | {"beamdsp_version": "0.0.1"}
    texts = {path.name: path.read_text() for path in beamdsp.generate(keys, tmp_path, target)}
    assert json.loads(texts["dut.json"])["beamdsp_version"] == beamdsp.__version__
    assert tomllib.loads(texts["dut.lock.toml"])["beamdsp_version"] == beamdsp.__version__
    for name in {"dut.v", "dut.h", "dut.c", "dut_regs.h", "dut_regs.rdl"} & texts.keys():
        assert f"beamdsp {beamdsp.__version__}" in " ".join(texts[name].split()[:80])
