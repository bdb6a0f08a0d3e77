"""Only as much hardware as the rate needs, with the same bits."""

import re

import numpy as np
import pytest
from helpers import all_stimuli, assert_lint_clean, assert_matches, codes, examples, make, shipped
from shared_designs import shared_design

import beamdsp
from beamdsp.gateware.estimates.cost import estimate

POLAR = {"kind": "polar", "min_level": 0.25}
LOWPASS = {"kind": "fir", "design": {"family": "windowed", "length": 48, "cutoff": 30}}
SINC = {"kind": "upsample", "factor": 20, "interpolation": "sinc"}


def cost(design):
    return estimate(design.core()).cost


def multipliers(design):
    return sum(" * " in line.partition("//")[0] for line in design.verilog.splitlines())


def cordic_steps(design):
    """The number of subtractors that turn a vector."""
    return len(set(re.findall(r"\b(cordic_\w*turned\d*)(?:_d\d+)?;", design.verilog)))


def slowed(factor, *stages, **keys):
    return make({"kind": "decimate", "factor": factor}, *stages, **keys)


@pytest.mark.parametrize("seed", range(examples(10)))
def test_random_shared_designs_are_lint_clean_and_match(seed, tmp_path):
    design = beamdsp.load(shared_design(seed))
    assert_lint_clean(design, tmp_path)
    assert_matches(design, samples=max(int(4 / min(design.chain.ratios)), 40))


@pytest.mark.parametrize(
    ("stage", "input"),
    [
        (POLAR, {"fields": ["i", "q"]}),
        ({"kind": "sqrt", "output_bits": 24}, {}),
        ({"kind": "position"}, {"channels": 2}),
    ],
    ids=["cordic", "root", "divider"],
)
def test_a_slow_result_is_iterated(stage, input):
    fast, middle, slow = (slowed(factor, stage, **input) for factor in (1, 16, 200))
    assert cost(slow) < cost(fast) / 2
    assert cost(slow) <= cost(middle) < cost(fast)
    for design in (middle, slow):
        assert design.manifest["interval"] == 1
        assert_matches(design, samples=4000)


@pytest.mark.quick
def test_channels_take_turns_on_one_unit():
    one, four = (slowed(400, POLAR, fields=["i", "q"], channels=n) for n in (1, 4))
    assert four.verilog.count("dut__polar polar") == 1
    assert cordic_steps(four) == cordic_steps(one) == 1
    assert cost(four) < 4 * cost(one)
    assert_matches(four, samples=4000)


@pytest.mark.parametrize("tunable", [False, True])
def test_a_filter_takes_from_one_multiplier_to_all(tunable):
    stage = {"kind": "fir", "taps": [round(np.sin(k * k), 4) for k in range(1, 25)]}
    stage |= {"coefficient_bits": 16, "tunable": tunable}
    designs = [slowed(factor, stage, hardware={"multipliers": "dsp"}) for factor in (1, 4, 12, 24)]
    assert [*map(multipliers, designs)][1:] == [6, 2, 1]
    assert multipliers(designs[0]) > 20
    for design in designs[1:]:
        assert_matches(design, samples=1500)


@pytest.mark.parametrize("form", ["df1", "df2"])
def test_a_tunable_recursive_filter_takes_one_multiplier_for_each_half(form):
    stage = {"kind": "iir", "b": [0.1, 0.19, 0.1], "a": [1, -0.94, 0.33], "form": form}
    hardware = {"clock": "100 MHz", "max_latency": 1000}
    design = make(stage | {"tunable": True}, format="Q1.23", hardware=hardware)
    assert multipliers(design) == 2
    assert_matches(design, samples=100)


def test_a_decimator_on_lanes_makes_only_the_kept_results():
    every, kept = (make(LOWPASS | {"decimate": n}, hardware={"lanes": 8}) for n in (1, 8))
    assert cost(kept) < cost(every) / 5
    assert_matches(kept, samples=800)


def test_a_cic_on_lanes_costs_little_more_than_its_first_sums():
    stage = {"kind": "cic", "factor": 64, "order": 3, "offset": 21}
    one, wide = (make(stage | {"structure": "literal"}, hardware={"lanes": n}) for n in (1, 16))
    assert cost(wide) < 8 * cost(one)
    short_combs = make(stage | {"structure": "sparse"}, hardware={"lanes": 16})
    assert short_combs.chain.steps[0].block.dropped
    assert_matches(short_combs, samples=3200)


def test_output_lanes_lets_an_upsampler_give_one_phase_after_the_other():
    hardware = {"clock": "100 MHz", "family": "xc7"}
    wide = make(SINC, rate="1 MHz", hardware=hardware)
    narrow = make(SINC, rate="1 MHz", hardware=hardware | {"output_lanes": 1})
    assert (len(wide.manifest["output"]), wide.manifest["interval"]) == (20, 1)
    assert (len(narrow.manifest["output"]), narrow.manifest["interval"]) == (1, 100)
    # 380 taps that are not zero, in 100 clocks.
    assert multipliers(narrow) == 4
    record = all_stimuli(wide, 40)["noise"]
    assert codes(narrow, record, on="icarus") == codes(wide, record)


@pytest.mark.parametrize("backpressure", [False, True])
@pytest.mark.parametrize(("lanes", "wanted"), [(4, 1), (4, 2), (1, 3), (2, 4)])
def test_output_lanes_spreads_or_gathers_any_result(lanes, wanted, backpressure):
    hardware = {"clock": "1 kHz", "lanes": lanes, "backpressure": backpressure}
    design = make({"kind": "fir", "taps": [0.3, 0.6]}, hardware=hardware | {"output_lanes": wanted})
    assert [word["lane"] for word in design.manifest["output"]] == [*range(wanted)]
    record = all_stimuli(design, 101)["noise"]
    assert codes(design, record, on="icarus") == codes(design, record)
    assert_matches(design, samples=200)


def test_an_output_has_any_lanes_that_there_is_time_for():
    stage = {"kind": "upsample", "factor": 4}
    assert_matches(make(stage, hardware={"output_lanes": 3, "clock": "2 kHz"}), samples=100)
    with pytest.raises(beamdsp.InputError, match="needs 4 clocks for each beat"):
        make(stage, hardware={"output_lanes": 1}).core()


def test_max_latency_stops_the_sharing_and_its_error_gives_the_least():
    def within(clocks):
        hardware = {"clock": "100 MHz"} | ({"max_latency": clocks} if clocks else {})
        return slowed(400, POLAR, fields=["i", "q"], channels=4, rate="100 MHz", hardware=hardware)

    with pytest.raises(beamdsp.InputError, match="the least that this core can have") as error:
        within(2).core()
    least, free = int(re.search(r"is (\d+) clocks", str(error.value))[1]), within(None)
    tight, between = within(least), within((least + free.manifest["latency"]) // 2)
    assert tight.manifest["latency"] == least < free.manifest["latency"]
    assert between.manifest["latency"] <= between.hardware.max_latency
    assert cost(free) < cost(between) <= cost(tight)
    with pytest.raises(beamdsp.InputError, match=f"is {least} clocks"):
        within(least - 1).core()
    record = all_stimuli(free, 2000)["noise"]
    assert (
        codes(tight, record, on="icarus")
        == codes(between, record, on="icarus")
        == codes(free, record)
    )


def test_an_input_that_was_always_ready_stays_so_unless_a_key_allows_pauses():
    ready, paused = (
        make(POLAR, fields=["i", "q"], hardware={"clock": "1 MHz"} | keys)
        for keys in ({}, {"max_latency": 100})
    )
    assert ready.manifest["interval"] == 1 < paused.manifest["interval"]
    assert "assign s_axis_tready = ~rst;" in ready.verilog
    (cordic,) = (step.block for step in ready.chain.steps if step.block.kind == "cordic")
    assert (cordic_steps(ready), cordic_steps(paused)) == (cordic.steps, 1)
    assert cost(paused) < cost(ready)


def test_many_channels_are_built_once():
    design = make({"kind": "fir", "taps": [0.25, 0.5, -0.5]}, channels=40)
    kinds = [type(unit).__name__ for unit in design.built.placement.units["fir"]]
    assert kinds == ["StageUnit"] + ["Copy"] * 39
    assert_matches(design, samples=50)


@pytest.mark.parametrize("family", ["xc7", "ecp5"])
def test_a_symmetric_filter_stays_inside_its_dsp_blocks(family):
    keys = shipped("fir32").table
    design = beamdsp.load(
        keys | {"hardware": {"clock": "300 MHz", "multipliers": "dsp", "family": family}}
    )
    result = beamdsp.synth(design, "xc7")
    assert (result.dsp, result.lost) == (16, ())
    assert result.lut <= 200
    assert_matches(design, netlist=True, family="xc7", samples=100)


def test_a_core_that_no_device_holds_is_warned_of_before_it_is_built():
    stages = {"kind": "calibrate", "gain": 0.5}, {"kind": "moving_average", "length": 1 << 22}
    design = make(*stages, channels=10)
    (warning,) = design.size_warnings
    assert "built" not in vars(design)
    assert re.search(r"\d+ Mbit.*no ECP5 device.*stage 'moving_average'.*decimate", warning)
    assert warning in design.manifest["warnings"]
    many = make({"kind": "fir", "taps": [0.25] * 8}, channels=936)
    assert re.search("flip-flops.*set interleave", " ".join(many.size_warnings))
    assert not make(stages[0]).size_warnings


@pytest.mark.parametrize("factor", [3, 4, 5])
def test_a_loop_ends_before_the_next_sample_whatever_the_signs_of_its_zeros(factor):
    section = [
        -0.01417838065545,
        -0.0282055630596,
        -0.05671352262181,
        1,
        1.886478626895,
        0.88978937840455,
    ]
    stage = {"kind": "iir", "sos": [section], "form": "df1", "output_bits": 4}
    design = slowed(factor, stage, {"kind": "leaky_average", "length": 122}, format="UQ3.11")
    assert design.manifest["interval"] == 1
    assert_matches(design, samples=200)
