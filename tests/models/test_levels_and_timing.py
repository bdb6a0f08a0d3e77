"""Gates, delays, unwrapping, patterns of windows, splits and tunable means, against NumPy."""

import numpy as np
import pytest
from helpers import assert_within_bounds, codes, codes_of, make, marked, shipped

import beamdsp
from beamdsp.models.chain.registers import Job, RegisterMap, RunningModel
from beamdsp.sim.stimulus.stimuli import beam_codes

IQ = {"fields": ["i", "q"]}
INEXACT = {"kind": "calibrate", "gain": 0.83}
GATED = {
    "pair": ({"kind": "position", "offset": 0.3}, {}),
    "difference": ({"kind": "position", "method": "difference", "scale": 0.7}, {}),
    "four_button": ({"kind": "position", "method": "four_button", "scale": [2, -3]}, {}),
    "partial": ({"kind": "position", "method": "partial", "fields": ["y", "valid"]}, {}),
    "divide": ({"kind": "divide", "scale": 1.7}, {}),
    "polar": ({"kind": "polar", "gain": 3}, IQ),
}


@pytest.mark.parametrize(("stage", "input"), GATED.values(), ids=GATED)
def test_a_gated_bound_needs_no_level(stage, input):
    stages = stage | {"gate": 0.3}, {"kind": "delay", "samples": 1}
    for before in ([], [INEXACT]):
        design = make(*before, *stages, format="Q1.11", channels=4, **input)
        assert all(bound < 1 for bound in design.chain.error_bound_lsb.values())
        assert all("from the gate" in text for text in design.chain.conditions)
        assert design.chain.words["valid"].format.name == "UQ1.0"
        assert design.chain.margins[stage["kind"]] < 2**-11
        assert assert_within_bounds(design, 100) >= 400


def test_the_gate_opens_at_its_very_level_and_a_closed_one_gives_zero():
    design = make({"kind": "position", "gate": 10, "offset": 0.5}, format="Q8.0", channels=2)
    output = beamdsp.run(design, [[9, 0], [10, 0], [-20, -20], [0, 0]])
    assert output.values["position"][:, 0].tolist() == [0, 0.5, 0, 0]
    assert output.codes["valid"][:, 0].tolist() == [0, 1, 0, 0]
    assert design.chain.conditions == []


@pytest.mark.parametrize(
    ("stage", "said"),
    [
        ({"kind": "position", "gate": 0.1, "min_level": 0.1}, "only one of them"),
        ({"kind": "position", "gate": 50}, "never opens"),
        ({"kind": "split", "count": 40_000}, "80000 channels"),
        ({"kind": "mean", "window": {"length": 4, "period": 8, "count": 2}}, "count goes with"),
        ({"kind": "mean", "window": marked(length=9, period=4), "tunable": True}, "cannot overlap"),
        (
            {"kind": "moving_average", "length": 3, "tunable": True, "coefficient_bits": 9},
            "no coef",
        ),
    ],
)
def test_keys_that_do_not_go_together_are_refused(stage, said):
    with pytest.raises(beamdsp.InputError, match=said):
        make(stage, channels=2)


def test_unwrap_refuses_what_is_no_phase():
    with pytest.raises(beamdsp.InputError, match="units of pi"):
        make({"kind": "unwrap"}, format="Q3.9")


def test_a_delay_is_exact():
    x = np.arange(1, 30)
    assert codes(make({"kind": "delay", "samples": 11}), x) == [0] * 11 + [*x[:-11]]


def test_unwrap_is_numpy_s_and_stops_at_its_turns():
    x = np.append(np.random.default_rng(0).integers(-128, 128, 500), [-64, 64, -64])
    assert codes(make({"kind": "unwrap"}, format="Q1.7"), x) == [*np.unwrap(x, period=256)]
    there_and_back = (np.r_[0:12, 12:6:-1] * 96 + 128) % 256 - 128
    found = codes(make({"kind": "unwrap", "turns": 2}, format="Q1.7"), there_and_back)
    turns = (np.array(found) - there_and_back) // 256
    assert turns.tolist() == [0, 0, 1, 1] + [2] * 9 + [1, 1, 0, 0, 0]


def test_the_phase_of_a_turning_vector_is_unwrapped_within_its_bound():
    design = make({"kind": "polar"}, {"kind": "unwrap", "fields": ["phase"]}, **IQ)
    angle = np.pi * np.arange(4000) / 4  # it lands on ±π again and again
    record = codes_of(0.8 * np.column_stack([np.cos(angle), np.sin(angle)]), design)
    found = beamdsp.run(design, record).values["phase"][:, 0]
    assert np.abs(found - angle / np.pi).max() * 2**15 <= design.chain.error_bound_lsb["phase"] < 1


def test_a_marker_opens_a_pattern_and_the_next_counts_only_after_it():
    window = marked(length=2, offset=3, pretrigger=1, period="7/2", count=3)
    design, x = make({"kind": "peak", "window": window}, format="Q8.0"), np.arange(40)
    markers = np.isin(x, [1, 5, 10, 11, 30])  # 1 + floor(3 * 3.5) is 11
    assert codes(design, np.column_stack([x, markers])) == [4, 7, 11, 14, 17, 21, 33, 36]


def test_only_the_same_patterns_can_be_joined():
    def joined(**other):
        first = {"kind": "mean", "name": "a", "window": marked(length=2, period=8, count=3)}
        second = first | {"name": "b", "from": "input", "window": first["window"] | other}
        return make(first, second, {"kind": "position", "method": "difference", "from": ["a", "b"]})

    assert assert_within_bounds(joined(offset=50, length=11))
    with pytest.raises(beamdsp.InputError, match="count and period are the same"):
        joined(count=4)


def test_a_split_gives_each_sample_a_channel():
    x = np.arange(14).reshape(7, 2)
    design = make({"kind": "split", "count": 3}, format="Q8.0", channels=2)
    assert beamdsp.run(design, x).codes["x"].tolist() == [[0, 2, 4, 1, 3, 5], [6, 8, 10, 7, 9, 11]]


def retuned_at(design, sample, changes, record):
    job = Job(sample, beamdsp.retune(design, changes).writes)
    return RunningModel(RegisterMap(design.chain)).play(record, [job])[0]["x"][:, 0]


def test_a_moving_average_takes_a_new_length_at_once():
    design = make({"kind": "moving_average", "length": 4, "tunable": True})
    x = np.random.default_rng(1).integers(-(2**15), 2**15, 60)
    found = retuned_at(design, 30, {"moving_average": {"length": 7}}, x[:, None])
    wanted = np.r_[np.convolve(x, np.ones(4) / 4)[:30], np.convolve(x, np.ones(7) / 7)[30:60]]
    assert np.abs(found - wanted).max() <= design.chain.error_bound_lsb["x"] < 1
    with pytest.raises(beamdsp.InputError, match="lengths up to 8"):
        beamdsp.retune(design, {"moving_average": {"length": 9}})


def test_a_mean_keeps_the_length_that_its_window_opened_with():
    design = make({"kind": "mean", "window": marked(length=5, offset=2), "tunable": True})
    x = np.random.default_rng(2).integers(-(2**15), 2**15, 40)
    record = np.column_stack([x, np.arange(40) % 20 == 0])
    found = retuned_at(design, 4, {"mean": {"window": {"length": 3, "offset": 7}}}, record)
    wanted = [x[2:7].mean(), x[27:30].mean()]
    assert np.abs(found - wanted).max() <= design.chain.error_bound_lsb["x"] < 1


def on_beam(name, samples, **keys):
    design = shipped(name)
    signal = design.stimulus.model_copy(update=keys)
    beam = signal.generate(design.chain.input, design.sample_rate, samples)
    return beamdsp.run(design, beam_codes(design.chain, beam.samples, signal)).values, beam


def test_the_cavity_monitor_gives_the_signed_position_at_any_phase_of_the_beam():
    results, beam = on_beam("cavity_bpm", 128 * 200, x=0, swing=0.8, noise=0)
    x, y = 1.5 * beam.truth["dipoles"][::128].T
    assert x.min() < -1 < 1 < x.max()
    # The ringing decays, so some of the mixer's image stays in the mean: 1 / (60 * 2.7) of it.
    assert np.abs(results["x"][:, 0] - x).max() < 0.02
    assert np.abs(results["y"][:, 0] - y).max() < 0.01


def test_the_interlock_is_quiet_through_a_dump_and_trips_on_an_excursion():
    quiet, _ = on_beam("corrected_bpm", 77 * 300, dump=77 * 100 + 31, noise=1e-3)
    assert quiet["beam.valid"][1:100].all()
    assert not quiet["beam.valid"][102:].any()
    assert not quiet["beam.x"][102:].any()
    assert not quiet["interlock.flag"].any()
    tripped, beam = on_beam(
        "corrected_bpm", 77 * 300, x=0, swing=0.3, period=77 * 1200, dump=77 * 250
    )
    u = beam.truth["x"][::77, 0]
    is_out = u * (10.8 + 2.1 * u**2 + 19.5 * u**4 - 4.4 * 0.05**2) > 2
    assert abs(tripped["interlock.flag"][:, 0].argmax() - is_out.argmax()) <= 1
    assert tripped["interlock.flag"][-1, 0]


def test_the_transformer_recovers_a_filling_pattern():
    turns, turn = 12, 3564 * 16
    results, beam = on_beam("bunch_current", turns * turn)
    table = shipped("bunch_current").table["stage"][2]["parameters"]
    charges = np.interp(beam.truth["height"][:turn:16, 0], table["measured"], table["actual"])
    settled = results["bunch.charge"][-1] / (1 - (15 / 16) ** turns)
    assert ((settled > 0.1) == (np.arange(3564) % 80 < 72)).all()
    assert np.abs(settled - charges).max() < 0.002  # ten times what the noise leaves
    assert results["beam.total"][:, 0] == pytest.approx(charges.sum(), abs=0.3)


@pytest.mark.parametrize(
    ("count", "is_doubted"), [(12, False), (4, False), (24, False), (10, True)]
)
def test_a_split_that_does_not_fit_its_pattern_gets_a_warning(count, is_doubted):
    window = {"kind": "mean", "window": marked(length=2, period=4, count=12)}
    warnings = make(window, {"kind": "split", "count": count}).chain.warnings
    assert any("changes its channel" in text for text in warnings) == is_doubted


def test_only_the_latch_needs_the_gate_s_margin_since_reset():
    gate = next(text for text in shipped("corrected_bpm").chain.conditions if "gate" in text)
    assert gate.endswith("at stage 'raw'; for output 'interlock', at every sample since reset")


def test_a_study_knows_no_true_position_behind_a_formula():
    design = shipped("corrected_bpm")
    study = beamdsp.sweep(design, {"beam.state_bits": [24]}, samples=77 * 40)
    assert [*study.other_errors["beam.x"]] == ["noise"]


def test_the_unit_is_that_of_the_position_and_not_of_the_charge_beside_it():
    assert [*map(shipped("cavity_bpm").unit_of, ["x", "y", "charge"])] == ["mm", "mm", ""]


@pytest.mark.parametrize(
    ("stage", "is_doubted"),
    [
        ({"kind": "calibrate", "gain": 12, "offset": 0.5}, True),
        ({"kind": "moving_average", "length": 3}, True),
        ({"kind": "calibrate", "gain": 12, "from": "position.position"}, False),
        ({"kind": "moving_average", "length": 3, "from": "position.valid"}, False),
        ({"kind": "decimate", "factor": 3}, False),
    ],
)
def test_arithmetic_on_a_flag_beside_a_signal_gets_a_warning(stage, is_doubted):
    warnings = make({"kind": "position", "gate": 0.1}, stage, channels=2).chain.warnings
    assert any("flag valid" in text for text in warnings) == is_doubted


@pytest.mark.parametrize(("channels", "is_doubted"), [(2, True), (1, False)])
def test_a_position_of_one_electrode_s_samples_gets_a_warning(channels, is_doubted):
    design = make({"kind": "split", "count": 4}, {"kind": "position"}, channels=channels)
    assert any("one electrode" in text for text in design.chain.warnings) == is_doubted


def test_a_threshold_behind_a_gate_is_told_which_field_to_read():
    with pytest.raises(beamdsp.InputError, match=r'from = "position\.position"'):
        make({"kind": "position", "gate": 0.1}, {"kind": "threshold", "above": 0.5}, channels=2)
