import json

import pytest
from helpers import make

import beamdsp
from beamdsp import synthesis
from beamdsp.gateware.cost import estimate

ONE_PRODUCT = {"kind": "fir", "taps": [0.3173], "coefficient_bits": 14, "output_bits": 12}


@pytest.mark.parametrize("family", ["xc7", "ice40"])
def test_each_family_counts_the_one_multiplier(family):
    result = beamdsp.synth(make(ONE_PRODUCT), family)
    assert (result.dsp, result.bram, result.fmax_mhz) == (1, 0, None)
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
