"""The tool chooses the structure. Each one keeps the promise, and has the same bits everywhere."""

import re
import tomllib

import pytest
from hard_designs import RATE, attack
from helpers import all_stimuli, assert_matches, codes, examples, make, shipped, table
from shared_designs import structured_design
from test_plain_loops import compare

import beamdsp
from beamdsp.gateware.estimates.cost import estimate

NARROW = {"kind": "iir", "design": {"family": "butterworth", "order": 2, "cutoff": 1}}
WIDE = {"kind": "iir", "design": {"family": "butterworth", "order": 2, "cutoff": 250}}
UPSAMPLE = {"kind": "upsample", "factor": 4}


def structures(design):
    return [stage["structure"] for stage in design.manifest["stages"]]


def cost(design):
    return estimate(design.core()).cost


@pytest.mark.parametrize("seed", range(examples(30)))
def test_no_error_of_a_forced_structure_exceeds_its_bound(seed):
    keys = structured_design(seed) | {"hardware": {}, "sample_rate": RATE}
    for place, stage in enumerate(keys["stage"]):
        stage["name"] = f"s{place}"
    if any(
        "threshold" in stage.get("window", ()) or stage["kind"] == "mean" for stage in keys["stage"]
    ):
        del keys["stage"][0]  # the oracle has no such window
    design, _ = attack(keys, length=200)
    compare(design, 300, seed)


@pytest.mark.parametrize("seed", range(examples(10)))
def test_forced_structures_match_in_verilog_and_in_c(seed):
    design = beamdsp.load(structured_design(seed))
    assert_matches(design, on=["icarus", "c"], samples=max(int(4 / min(design.chain.ratios)), 80))


@pytest.mark.parametrize("engine", ["cortex-m", "opencl"])
def test_the_delta_form_matches_on_the_other_ports(engine):
    assert_matches(make(NARROW | {"structure": "delta"}, channels=2), on=engine, samples=300)


@pytest.mark.parametrize(
    ("stages", "hardware", "chosen", "share"),
    [
        ([NARROW], {}, ["delta"], 0.75),
        ([WIDE | {"design": WIDE["design"] | {"order": 3}}], {"lanes": 8}, ["fir"], 1),
        ([UPSAMPLE, WIDE], {}, ["merged", "merged"], 0.75),
    ],
    ids=["narrow", "on lanes", "after an upsampler"],
)
def test_the_cheapest_structure_is_chosen(stages, hardware, chosen, share):
    design = make(*stages, hardware=hardware)
    literal = make(*(stage | {"structure": "literal"} for stage in stages), hardware=hardware)
    assert structures(design) == chosen
    assert cost(design) < share * cost(literal)
    assert design.manifest["output"] == literal.manifest["output"]
    assert design.chain.error_bound_lsb["x"] < 1


@pytest.mark.parametrize(
    "filter",
    [
        {"family": "butterworth", "order": 4, "cutoff": RATE / 500},
        {"family": "butterworth", "order": 5, "cutoff": RATE / 32, "response": "highpass"},
        {
            "family": "butterworth",
            "order": 2,
            "cutoff": [20e3, 30e3],
            "response": "bandpass",
        },
    ],
    ids=["lowpass", "highpass", "bandpass"],
)
def test_only_the_last_delta_section_has_a_gain(filter):
    stage = {"name": "s", "kind": "iir", "design": filter, "structure": "delta"}
    design, _ = attack(table(stage) | {"hardware": {}, "sample_rate": RATE}, length=200)
    sections = [step.block for step in design.chain.steps if step.block.kind == "delta"]
    assert len(sections) > 1
    for section in sections[:-1]:
        assert any(abs(weight.codes[0]).bit_count() == 1 for weight in section.weights)


def test_a_peak_takes_over_the_gain_of_whole_number_taps():
    design = shipped("hllhc_matched")
    filter, peak, _ = design.chain.stages
    assert structures(design)[:2] == ["merged", "merged"]
    assert max(filter.steps[0].block.taps.codes) == 10_000
    assert [step.block.kind for step in peak.steps][:2] == ["peak", "fir"]


@pytest.mark.quick
def test_check_says_what_was_chosen_and_why(cli):
    out = cli("check", "orbit_filter").out
    assert re.search(r"structure +delta, because it is the cheapest.*sparse \d+%; delta \d+%", out)


@pytest.mark.parametrize("keys", [{"state_bits": 40}, {"form": "df2"}, {"rounding": "even"}])
def test_a_stated_inside_is_that_of_the_literal_structure(keys):
    assert structures(make(NARROW | keys)) == ["literal"]


def test_widths_can_be_stated_for_another_structure():
    keys = {"structure": "delta", "coefficient_bits": 10, "state_bits": 30}
    block = make(NARROW | keys).chain.steps[0].block
    assert all(abs(step.codes[0]) <= 1 << 10 for step in block.steps)
    assert max(block.sum_bits) <= 30


def test_only_the_clock_and_the_family_change_the_bits_of_a_filter_without_feedback():
    stages = {"kind": "fir", "design": {"family": "windowed", "length": 9, "cutoff": 100}}, UPSAMPLE
    plain = make(*stages, channels=2)
    for hardware in (
        {"lanes": 4},
        {"multipliers": "logic"},
        {"max_latency": 99, "output_lanes": 8},
    ):
        other = make(*stages, channels=2, hardware=hardware)
        assert [s.block for s in other.chain.steps] == [s.block for s in plain.chain.steps]


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        (
            [{"kind": "sqrt", "structure": "delta"}],
            "no structure 'delta'; use one of literal, sparse",
        ),
        ([NARROW | {"structure": "delta", "tunable": True}], "only structure"),
        ([NARROW | {"structure": "delta", "lookahead": 2}], "has no lookahead"),
        ([WIDE | {"structure": "merged"}], "no neighbour"),
        ([WIDE | {"output_bits": 12}, WIDE | {"structure": "merged"}], "no neighbour"),
        (
            [{"kind": "fir", "taps": [0.3141592, 1.41421356], "structure": "factored"}],
            "whole numbers",
        ),
        ([{"kind": "leaky_average", "length": 1e6, "structure": "fir"}], "too long"),
    ],
)
def test_a_structure_that_cannot_be_is_refused(stages, message):
    with pytest.raises(beamdsp.InputError, match=message):
        make(*stages)


def test_a_lock_file_pins_the_structure_on_any_hardware():
    design = make(UPSAMPLE, WIDE, {"kind": "sqrt"})
    locked = beamdsp.load(tomllib.loads(design.lock) | {"hardware": {"clock": "90 MHz"}})
    record = all_stimuli(design, 200)["noise"]
    assert structures(locked) == structures(design)
    assert codes(locked, record) == codes(design, record)
    assert locked.chain.error_bound_lsb == pytest.approx(design.chain.error_bound_lsb)
    assert locked.chain.warnings == design.chain.warnings


@pytest.mark.parametrize("edited", [0, 1])
def test_the_pins_of_merged_stages_go_together(edited):
    keys = tomllib.loads(make(UPSAMPLE, WIDE).lock)
    del keys["stage"][edited]["pinned"]
    other = keys["stage"][1 - edited]["name"]
    with pytest.raises(beamdsp.InputError, match=f"delete the `pinned` tables of '{other}'"):
        beamdsp.load(keys)


def test_a_stage_that_is_an_output_is_not_merged_away():
    keys = table(UPSAMPLE, WIDE) | {"outputs": {"raw": "upsample", "smooth": "iir"}}
    design = beamdsp.load(keys)
    assert "merged" not in structures(design)
    assert max(design.chain.error_bound_lsb.values()) < 1


def test_a_sweep_compares_structures(tmp_path):
    grid = {"iir.structure": ["literal", "delta"], "iir.coefficient_bits": [20, 30]}
    points = beamdsp.sweep(make(NARROW), grid, tmp_path, samples=3000).points
    assert [point["structure"] for point in points] == ["literal"] * 2 + ["delta"] * 2
    assert points[2]["error_bound"] < points[0]["error_bound"] / 100
    assert re.search(
        r"<th><button>iir coefficient_bits</button></th>\s*<th><button>cost",
        (tmp_path / "widths.html").read_text(),
    )
