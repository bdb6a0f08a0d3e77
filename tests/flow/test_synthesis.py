import json
import re
from pathlib import Path

import pytest
import tomli_w
from helpers import make, table

import beamdsp
from beamdsp.fpga import synthesis
from beamdsp.gateware.estimates.cost import estimate

ONE_PRODUCT = {"kind": "fir", "taps": [0.3173], "coefficient_bits": 14, "output_bits": 12}
BIQUAD = {"kind": "iir", "design": {"family": "butterworth", "order": 2, "cutoff": 100}}
ON_DSP = {"clock": "1 kHz", "multipliers": "dsp"}


@pytest.mark.parametrize("family", ["xc7", "ice40"])
def test_each_family_counts_the_one_multiplier(family):
    result = beamdsp.synth(make(ONE_PRODUCT), family)
    assert (result.dsp, result.bram, result.fmax_mhz, result.lost) == (1, 0, None, ())
    assert 0 < result.lut < 100


def test_ecp5_is_placed_and_routed_and_near_its_estimate(cli):
    done = cli("synth", "turn_fir128", "--json", "--seeds", 1)
    result, guess = json.loads(done.out), estimate(beamdsp.load("turn_fir128").core())
    assert (done.status, result["dsp"], guess.dsp) == (0, 1, 1)
    assert result["fmax_mhz"] >= 100
    assert guess.ff == pytest.approx(result["ff"], rel=0.3)


def test_a_core_that_does_not_fit_says_what_ran_out(cli, monkeypatch):
    monkeypatch.setitem(synthesis.CAPACITY, "bram", 1)
    done = cli("synth", "turn_fir128")
    assert done.status == 1
    assert "too few block RAMs: it needs 2" in done.err


def test_a_sweep_takes_its_cost_from_synthesis():
    design = make(ONE_PRODUCT, hardware={"multipliers": "logic"})
    narrow, wide = beamdsp.sweep(design, {"fir.coefficient_bits": [5, 20]}, synth="ecp5").points
    assert narrow["cost_source"] == "Yosys, ecp5"
    assert 0 < narrow["lut"] < wide["lut"]


def test_a_core_that_synthesis_removes_fails(cli, monkeypatch):
    keys = table(BIQUAD | {"structure": "literal"}, format="Q12.0", hardware=ON_DSP)
    Path("dut.toml").write_text(tomli_w.dumps(keys))
    mapped = synthesis._mapped

    def losing_the_filter(verilog, name, script):
        """Once nothing reads the filter, any synthesis removes it."""
        return mapped(re.sub(rb"(?<=assign out_data = )[^;]+", b"0", verilog), name, script)

    monkeypatch.setattr(synthesis, "_mapped", losing_the_filter)
    done = cli("synth", "dut.toml", "--family", "xc7", "--json")
    too_small, constant = json.loads(done.out)["lost"]
    assert done.status == 1
    assert "far below the estimate" in too_small
    assert "bits [15:0] of m_axis_tdata no longer depend on the input" in constant
    assert f"dut: synthesis has lost part of the core: {constant}" in done.err


@pytest.mark.parametrize(
    ("port", "fault", "sign"),
    [
        ("out_data", r"\g<0> & ~12'd40", "bits [3:3], [5:5] of m_axis_tdata"),
        ("out_valid", "1'b0", "m_axis_tvalid no longer depends"),
    ],
)
def test_an_output_that_is_stuck_fails_though_the_size_is_right(port, fault, sign, monkeypatch):
    stuck = re.sub(rf"(?<=assign {port} = )[^;]+", fault, make(ONE_PRODUCT).verilog)
    monkeypatch.setattr(beamdsp.Design, "verilog", stuck)
    (lost,) = beamdsp.synth(make(ONE_PRODUCT), "ice40").lost
    assert lost.startswith(sign)


@pytest.mark.parametrize(
    "design",
    [
        lambda: make({"kind": "fir", "taps": [4], "output": "UQ9.17"}, format="UQ0.15"),
        lambda: make({"kind": "upsample", "factor": 3, "interpolation": "zeros"}),
        lambda: make({"kind": "iq_mixer", "period": 2, "harmonic": 1}),
        lambda: make(
            {"kind": "fir", "taps": [45, 171, 21], "output": "UQ-13.15", "overflow": "wrap"}
        ),
    ],
    ids=["spare bits", "lanes of zeros", "a field of zeros", "only the lowest bits"],
)
def test_what_is_rightly_constant_or_unused_raises_no_alarm(design):
    assert beamdsp.synth(design(), "ice40").lost == ()
