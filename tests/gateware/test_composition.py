"""Lanes, interleaving, changes of rate, joins, markers and registers work in any combination."""

import re

import numpy as np
import pytest
from compositions import composed_graph
from helpers import assert_lint_clean, assert_matches, examples, make, table

import beamdsp
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.sim.stimulus.stimuli import noise

SMOOTH = {"kind": "fir", "taps": [0.5, 0.3, -0.2], "structure": "literal"}
GAIN = {"kind": "calibrate", "gain": 0.7, "offset": 0.1, "tunable": True}
MARKED = {"kind": "peak", "window": {"length": 4, "trigger": "external"}}
TWICE = {"kind": "upsample", "factor": 2}
SERIAL = {"clock": "8 kHz", "output_lanes": 1}


def keep(factor, offset=0, **keys):
    return {"kind": "decimate", "factor": factor, "offset": offset, **keys}


def named(name, source, stage):
    return {"name": name, "from": source} | stage


def record(design, samples=200):
    return noise(design.chain, samples, np.random.default_rng(1))


def on_every_engine(design, codes, engines=("icarus", "c"), **options):
    results = beamdsp.run(design, codes, **options).codes
    for engine in engines:
        other = beamdsp.run(design, codes, engine, **options).codes
        assert {f: x.tolist() for f, x in other.items()} == {
            f: x.tolist() for f, x in results.items()
        }
    return results


@pytest.mark.parametrize("interleave", [False, True], ids=["lanes", "interleaved"])
@pytest.mark.parametrize("seed", range(examples(14)))
def test_random_graphs(seed, interleave, tmp_path):
    design = beamdsp.load(composed_graph(seed, interleave=interleave))
    assert_matches(design, ["icarus", "c"] if seed % 2 else "icarus", samples=240)
    assert_lint_clean(design, tmp_path)


@pytest.mark.parametrize(
    ("lanes", "factor", "offset"),
    [(4, 3, 0), (8, 3, 2), (6, 4, 9), (5, 2, 1), (4, 1, 3), (4, 2, 3)],
)
def test_any_decimation_on_any_lanes_keeps_the_right_samples(lanes, factor, offset):
    design = make(keep(factor, offset), hardware={"lanes": lanes})
    x = record(design, 101)
    assert on_every_engine(design, x)["x"].tolist() == x[offset::factor].tolist()
    assert design.manifest["output"][-1]["lane"] + 1 == -(-lanes // factor)
    assert 0 < design.manifest["withheld"] < lanes


def test_a_tunable_cic_and_close_windows_run_on_lanes():
    cic = {"kind": "cic", "factor": 5, "order": 2, "tunable": True, "max_factor": 9}
    assert_matches(make(cic, MARKED, hardware={"lanes": 3}), ["icarus", "c"], samples=400)
    design = make({"kind": "peak", "window": {"length": 5, "period": 3}}, hardware={"lanes": 8})
    x = record(design)[:, 0]
    expected = [[max(x[k : k + 5])] for k in range(0, len(x) - 4, 3)]
    assert on_every_engine(design, x)["x"].tolist() == expected


@pytest.mark.parametrize("lanes", [1, 3, 4])
def test_streams_on_different_lanes_are_joined(lanes):
    held = {"kind": "upsample", "factor": 6, "interpolation": [1] * 6}
    both = {"kind": "round", "from": ["input", "held"]}
    design = make(keep(6), named("held", "decimate", held), both, hardware={"lanes": lanes})
    x = record(design, 120)[:, 0]
    expected = np.column_stack([x, np.repeat(x[::6], 6)])
    assert on_every_engine(design, x)["x"].tolist() == expected.tolist()
    assert design.manifest["interval"] == 1


@pytest.mark.parametrize("hardware", [{}, {"lanes": 2}, {"lanes": 4}, {"interleave": 2}])
@pytest.mark.parametrize("offset", [0, 7])
def test_a_kept_sample_has_the_markers_since_the_last(hardware, offset):
    design = make(keep(3, offset), MARKED, channels=2, hardware=hardware)
    codes = record(design, 300)
    codes[:, -1] = 0
    marked = [1, 40, 43, 101, 102, 201, 251]
    codes[marked, -1] = 1
    kept, expected, free = codes[offset::3, :2], [], 0
    for start in (max(-(-(sample - offset) // 3), 0) for sample in marked):
        if start >= free:
            expected.append(kept[start : (free := start + 4)].max(axis=0).tolist())
    assert on_every_engine(design, codes)["x"].tolist() == expected
    assert beamdsp.run(design, codes, "ideal").codes["x"].tolist() == expected


def test_a_serial_upsampler_stands_beside_registers_markers_and_joins():
    stages = [
        named("up", "input", TWICE | {"factor": 4}),
        named("late", "input", keep(1, 1)),
        named("other", "late", TWICE | {"factor": 4}),
        named("both", ["up", "other"], GAIN),
        named("pulses", "both", MARKED | {"tunable": True}),
    ]
    keys = table(*stages, hardware=SERIAL) | {"outputs": {"fast": "both", "slow": "pulses"}}
    design = beamdsp.load(keys)
    assert {plan.result.lanes for plan in design.built.schedule.plans.values()} == {1}
    assert_matches(design, samples=300)


def test_a_commit_waits_for_a_place_between_the_beats_of_a_gearbox():
    design = make(keep(3), GAIN, hardware={"lanes": 4})
    assert design.manifest["commit_grid"] == {"first": 0, "step": 12}
    x, tuning = record(design), beamdsp.retune(design, {"calibrate": {"gain": -0.3}})
    on_every_engine(design, x, retunes={36: tuning})
    assert_matches(design, samples=2000)
    with pytest.raises(beamdsp.InputError, match="at sample 40, in the middle of a beat; 36 would"):
        beamdsp.run(design, x, "icarus", retunes={40: tuning})


def interleaved(*stages, channels=6, beats=3, **hardware):
    return make(*stages, channels=channels, hardware={"interleave": beats} | hardware)


GAINS = GAIN | {"gain": [0.1 * k - 0.55 for k in range(12)]}
JOINED = [named("a", "input", SMOOTH), {"from": ["a", "input"]} | GAINS]
LEVEL = {"kind": "energy", "window": {"length": 5, "threshold": 0.9}, "tunable": True}
ROWS = np.random.default_rng(0).uniform(-1, 1, (4, 6)).round(2).tolist()


@pytest.mark.parametrize(
    ("stages", "beats"),
    [
        (JOINED, 3),
        ([JOINED[0], named("b", ["a", "input"], SMOOTH), GAIN | {"from": ["input", "b"]}], 3),
        ([named("a", "input", keep(1, 2)), JOINED[1]], 3),
        ([{"kind": "matrix", "weights": ROWS}, GAIN | {"gain": [1, -1, 0.5, 0.3]}], 2),
        ([{"kind": "matrix", "weights": ROWS[:1]}, SMOOTH], 1),
        ([JOINED[0], {"kind": "divide", "from": ["a", "input"], "output_bits": 10}], 3),
        ([SMOOTH, TWICE, GAIN], 3),
        ([SMOOTH, LEVEL, GAIN], 3),
        ([SMOOTH, MARKED], 3),
    ],
    ids=[
        "join",
        "two joins",
        "late join",
        "matrix",
        "one row",
        "divide",
        "upsample",
        "level",
        "marker",
    ],
)
def test_interleaving_changes_no_bit_and_each_stage_runs_alone(stages, beats):
    design = interleaved(*stages)
    x = record(design, 60)
    plain = beamdsp.run(make(*stages, channels=6), x).codes["x"]
    assert on_every_engine(design, x, ["icarus"])["x"].tolist() == plain.tolist()
    assert design.manifest["output_interleave"] == beats
    assert ("m_axis_tlast" in design.verilog) == (beats > 1)
    (run,) = beamdsp.cosim(design, on="icarus").runs
    assert run.passed, [check.failure for check in run.checks]
    alone = {
        name for check in run.checks for name in re.findall(r"stage (\w+) alone", check.stimulus)
    }
    assert alone == {stage["name"] for stage in design.manifest["stages"]}


def test_interleaved_channels_share_a_matrix_and_a_divider():
    weights = np.random.default_rng(0).uniform(-1, 1, (2, 48)).round(3).tolist()
    matrix = interleaved({"kind": "matrix", "weights": weights}, channels=48, beats=48)
    assert estimate(matrix.built).dsp <= 2 * 2  # a row's weights may take two blocks
    divide = interleaved({"kind": "divide"}, channels=48, beats=48)
    assert len(divide.built.placement.units["divide"]) == 1


def test_an_interleaved_upsampler_can_leave_on_one_lane():
    design = interleaved(TWICE, **SERIAL)
    assert (design.manifest["interval"], design.manifest["output"][-1]["lane"]) == (2, 0)
    assert_matches(design, samples=100)


def test_one_field_is_read_by_name():
    mixer = {"name": "mixer", "kind": "iq_mixer", "period": 5, "harmonic": 1, "output": "Q2.14"}
    x = np.random.default_rng(0).integers(-30000, 30000, 40)
    whole = beamdsp.run(make(mixer), x).codes
    one = make(mixer, {"kind": "round", "from": "mixer.q", "output": "Q2.14"})
    assert on_every_engine(one, x)["q"].tolist() == whole["q"].tolist()
    both = make(mixer, {"kind": "round", "from": ["mixer.q", "mixer.i"], "output": "Q2.14"})
    assert on_every_engine(both, x)["x"].tolist() == np.hstack([whole["q"], whole["i"]]).tolist()
    assert both.manifest["stages"][1]["from"] == ["mixer.q", "mixer.i"]
    assert (
        make(mixer, {"kind": "round", "from": "mixer.i"}).manifest["identity"]
        != (make(mixer, {"kind": "round", "from": "mixer.q"}).manifest["identity"])
    )


def test_max_latency_may_be_a_time():
    polar, keys = {"kind": "polar"}, {"fields": ["i", "q"]}
    timed, counted = (
        make(polar, hardware={"clock": "100 MHz", "max_latency": most}, **keys)
        for most in ("259 ns", 25)
    )
    assert timed.verilog == counted.verilog
    assert timed.manifest["latency"] <= 25


@pytest.mark.parametrize(
    "stage",
    [SMOOTH, GAIN | {"gain": [0.7, 0.2, -1, 0.4]}, {"kind": "leaky_average", "length": 9}],
    ids=["fir", "calibrate", "leaky_average"],
)
def test_the_channels_of_a_tunable_stage_take_turns(stage):
    design = make(keep(80), stage | {"tunable": True}, channels=4)
    assert len(design.built.placement.units[stage["kind"]]) == 1
    assert design.manifest["interval"] == 1
    assert_matches(design, samples=800)


def test_settings_alone_never_make_the_input_pause():
    design = make(GAIN, channels=4, hardware={"clock": "1 MHz", "max_latency": 500})
    assert design.manifest["interval"] == 1


UNEVEN = {"kind": "mean", "window": {"length": 2, "period": 2.5}}


@pytest.mark.parametrize(
    ("stages", "hardware", "reason"),
    [
        ([UNEVEN], {"lanes": 4}, "not evenly spaced.*lanes = 2 in .hardware. would work"),
        ([UNEVEN, MARKED], {}, "windows of stage 'mean' are not evenly spaced"),
        ([keep(2, 3), GAIN], {"lanes": 4}, "'calibrate': an order .* lie across two beats"),
        ([SMOOTH, GAIN | {"from": "fir.y"}], {}, "unknown field of fir in from: 'y'"),
        ([SMOOTH, GAIN | {"from": "fir."}], {}, "lacks the name of a field"),
        ([SMOOTH], {"max_latency": "1 us"}, "a time, which needs a clock"),
        ([SMOOTH], {"max_latency": "1 ns", "clock": "1 MHz"}, "less than one clock"),
        ([SMOOTH], {"max_latency": "soon"}, 'a time like "250 ns"'),
    ],
)
def test_what_is_refused_has_a_reason(stages, hardware, reason):
    with pytest.raises(beamdsp.InputError, match=reason):
        make(*stages, hardware=hardware)


def test_only_interleaved_streams_have_very_many_channels():
    both = {"kind": "round", "from": ["input", "input"]}
    with pytest.raises(beamdsp.InputError, match="8192 channels, and a stream can have 4096"):
        make(both, channels=4096)
    assert interleaved(both, channels=8192, beats=8192).manifest["output_interleave"] == 8192


@pytest.mark.parametrize("after", [{"kind": "sqrt"}, SMOOTH])
def test_a_new_factor_may_bring_a_result_sooner_than_the_least_factor(after):
    cic = {"kind": "cic", "factor": 16, "order": 1, "min_factor": 16, "max_factor": 20}
    assert_matches(make(cic | {"tunable": True}, after), samples=300)


def test_a_tunable_filter_is_sized_behind_stages_that_may_be_exact():
    assert_matches(make(TWICE, {"kind": "fir", "taps": [0.21], "tunable": True}, format="Q1.7"))


def test_a_cheaper_structure_never_costs_the_latency_that_is_asked_for():
    mean = {"kind": "mean", "window": {"length": 3, "period": 4}}
    fir = {"kind": "fir", "taps": [0.21, 0.37, -0.13, 0.11, 0.07]}
    keys = {"format": "Q1.7", "channels": 2}
    for most in range(13, 18):
        limit = {"max_latency": most}
        try:
            literal = make(mean, fir | {"structure": "literal"}, hardware=limit, **keys).manifest
        except beamdsp.InputError:
            continue
        assert literal["latency"] <= most
        assert make(mean, fir, hardware=limit, **keys).manifest["latency"] <= most
    assert literal


def test_a_place_for_commits_is_found_however_late_it_comes():
    late = {"kind": "mean", "window": {"length": 4, "period": 10_000, "offset": 15_000}}
    grid = make(late, {"kind": "upsample", "factor": 3}, keep(2), GAIN).manifest["commit_grid"]
    # One period before the first result, none is due yet; four results fill three beats of two.
    assert grid == {"first": 15_004 - 10_000, "step": 4 * 10_000}


TRIGGERED = {"kind": "peak", "window": {"length": 8, "threshold": 0.5}}


def test_the_beats_of_an_upsampler_are_whole_whatever_triggers_them():
    assert_matches(make(keep(3), TRIGGERED, TWICE, GAIN, hardware={"lanes": 4}))


def test_results_that_stay_in_a_gearbox_are_not_dropped_in_silence():
    design = make(TRIGGERED, {"kind": "upsample", "factor": 4}, keep(3, 1), format="Q1.7")
    codes = [0, 100] + [0] * 40
    assert len(beamdsp.run(design, codes).codes["x"]) == 1
    with pytest.raises(beamdsp.InputError, match="the last 1 of 1 results wait in the core"):
        beamdsp.run(design, codes, "icarus")
