import json
import re
from pathlib import Path

import numpy as np
import oracle
import pytest
from helpers import all_stimuli, assert_lint_clean, assert_matches, codes, examples, make
from hypothesis import given, settings
from scipy import signal
from strategies import simulable, tunable_designs

import beamdsp
from beamdsp.manifest import proof
from beamdsp.models.chain.registers import STATUS, RegisterMap, RunningModel

LOW_PASS = {"kind": "iir", "b": [0.1, 0.19, 0.1], "a": [1, -0.94, 0.33]}
WINDOW = {"length": 10, "period": "99/4", "offset": 3}
BUTTER = dict(zip("ba", signal.butter(2, 0.3), strict=True))
CHANGES = [
    ({"kind": "fir", "taps": [0.25, 0.5, 0.25, 0]}, {"taps": [0.1, -0.7, 0.3]}),
    ({"kind": "matched_filter", "template": [1, 2, 1]}, {"template": [1, -1.5, 1]}),
    (LOW_PASS, BUTTER),
    (LOW_PASS | {"form": "df2", "lookahead": 6}, BUTTER),
    (LOW_PASS | {"lookahead": 4}, {"sos": signal.butter(2, 0.2, output="sos")}),
    ({"kind": "notch", "frequency": 50, "radius": 0.9}, {"frequency": 60}),
    ({"kind": "leaky_average", "length": 20}, {"length": 12.5}),
    ({"kind": "calibrate", "gain": 0.5}, {"gain": -0.6, "offset": 0.123}),
    ({"kind": "iq_mixer", "period": 69, "harmonic": 2}, {"harmonic": 5}),
    ({"kind": "peak", "window": WINDOW}, {"window": {"offset": 23, "length": 24}}),
    ({"kind": "peak", "window": {"length": 9, "threshold": 0.9}}, {"window": {"threshold": 0.99}}),
    ({"kind": "energy", "window": WINDOW, "noise_power": 0.1}, {"noise_power": 0.2}),
]


def tunable(stage, **keys):
    return make(stage | {"tunable": True, "name": "it"}, **keys)


@pytest.mark.parametrize(("stage", "change"), CHANGES)
def test_a_retuned_core_is_within_its_bound_of_the_new_ideal(stage, change):
    design = tunable(stage)
    tuning = beamdsp.retune(design, {"it": change})
    wanted = {k: v for k, v in stage.items() if not ("sos" in change and k in "ba")} | change
    if "window" in change:
        wanted["window"] = stage["window"] | change["window"]
    assert max(tuning.error_bound_lsb.values()) < 2
    claims = proof(design.chain) | {"error_bound_lsb": tuning.error_bound_lsb}
    judge = oracle.Oracle(make(wanted | {"name": "it"}).table, claims)
    for record in all_stimuli(make(wanted), 600).values():
        output = beamdsp.run(design, record, retunes={0: tuning})
        errors = judge.errors(record, output.codes)
        assert errors.keys() == output.codes.keys() or not len(output.codes["x"])
        for field, found in errors.items():
            assert max(found) <= tuning.error_bound_lsb[field] + oracle.ROUND_OFF


@pytest.mark.parametrize("lanes", [1, 4])
@pytest.mark.parametrize(("stage", "change"), CHANGES[::2] + CHANGES[-3::2])
def test_each_kind_follows_its_registers_in_simulation(stage, change, lanes, tmp_path):
    design = tunable(
        stage, hardware={"lanes": lanes, "bus": "wishbone" if lanes > 1 else "axi4-lite"}
    )
    assert_lint_clean(design, tmp_path)
    assert_matches(design, samples=200)


@settings(max_examples=examples(8))
@given(keys=tunable_designs())
def test_random_tunable_designs_match(keys, tmp_path_factory):
    design = simulable(keys)
    assert_lint_clean(design, tmp_path_factory.mktemp("lint"))
    assert_matches(design, samples=100)


@pytest.mark.parametrize("engine", ["model", "icarus", "c", "cortex-m", "opencl"])
@pytest.mark.quick
def test_a_set_of_writes_acts_on_one_sample(engine):
    design = tunable({"kind": "fir", "taps": [0.5, 0.25]})
    retunes = {3: beamdsp.retune(design, {"it": {"taps": [0.25, -0.5]}})}
    output = beamdsp.run(design, [400] * 5, engine, retunes=retunes)
    assert output.codes["x"].ravel().tolist() == [200, 300, 300, -100, -100]


def test_wishbone_works_in_verilator_too():
    design = tunable(LOW_PASS, hardware={"bus": "wishbone", "backpressure": True})
    assert_matches(design, on="verilator")


@pytest.mark.parametrize(
    ("stage", "change", "cause"),
    [
        (LOW_PASS, {"a": [1, -2.1, 1.2]}, "unstable"),
        (LOW_PASS, {"b": [30, 0, 0]}, "more headroom_bits"),
        (LOW_PASS, {"a": [1, -1.8, 0.95]}, "saturates on the worst-case"),
        (LOW_PASS, dict(zip("ba", signal.butter(4, 0.3), strict=True)), "keep that order"),
        (LOW_PASS, {"output_bits": 9}, "built in"),
        (LOW_PASS | {"coefficient_bits": 8}, {"a": [1, -1.999, 0.9991]}, "coefficient_bits"),
        ({"kind": "fir", "taps": [1, 1]}, {"taps": [1, 1, 1]}, "built for 2 taps"),
        ({"kind": "calibrate"}, {"offset": 1e6}, "its register is"),
        ({"kind": "peak", "window": WINDOW}, {"window": {"period": 30}}, "built in"),
        ({"kind": "peak", "window": WINDOW}, {"window": {"length": 30}}, "cannot overlap"),
        ({"kind": "energy", "window": WINDOW}, {"noise_power": 0.1}, "without a bias"),
    ],
)
def test_values_that_are_not_safe_are_refused(stage, change, cause):
    with pytest.raises(beamdsp.InputError, match=cause):
        beamdsp.retune(tunable(stage), {"it": change})


def test_the_overflow_flag_is_sticky_until_it_is_cleared():
    design = tunable({"kind": "calibrate", "output": "Q1.15"})
    map = RegisterMap(design.chain)
    device, gain = RunningModel(map), map.registers[0]
    assert device.process(np.array([30000]))["x"].item() == 30000
    assert device.read(STATUS) == 0
    for write in [*gain.writes(2 * gain.setting.reset), (4, 1)]:
        device.write(*write)
    assert device.process(np.array([30000, 5]))["x"].ravel().tolist() == [32767, 10]
    assert device.read(STATUS) == 1
    device.write(STATUS, 1)
    assert device.read(STATUS) == 0


@pytest.mark.parametrize(
    ("pattern", "replacement", "symptom"),
    [
        (r"if \(in_commit\)", "if (1'b1)", "retuned: sample"),
        (r"assign out_overflow = \w+;", "assign out_overflow = 1'b0;", "register 0x008"),
    ],
)
def test_faults_in_the_registers_are_caught(pattern, replacement, symptom, tmp_path):
    design = tunable({"kind": "fir", "taps": [0.3, 0.4, 0.3], "output": "Q0.16"})
    verilog, count = re.subn(pattern, replacement, design.verilog)
    assert count
    (tmp_path / "dut.v").write_text(verilog)
    (run,) = beamdsp.cosim(design, on="icarus", hdl=tmp_path).runs
    assert symptom in str([f"{check.stimulus}: {check.failure}" for check in run.checks])


def test_the_manifest_the_header_and_the_lock_file_agree(cli):
    assert cli("generate", "sps_alps_tunable", "-o", ".").status == 0
    manifest = json.loads(Path("sps_alps_tunable.json").read_text())
    header = Path("sps_alps_tunable_regs.h").read_text()
    defined = {name.lower(): int(x, 16) for name, x in re.findall(r"_REG_(\w+) (0x\w+)u", header)}
    assert defined == {register["name"]: register["address"] for register in manifest["registers"]}
    assert manifest["error_bound_lsb"] == {"position": None}
    design, locked = beamdsp.load("sps_alps_tunable"), beamdsp.load("sps_alps_tunable.lock.toml")
    assert locked.manifest["registers"] == manifest["registers"]
    change = {"iir": BUTTER, "calibrate": {"offset": [0, 0.05]}}
    assert beamdsp.retune(locked, change) == beamdsp.retune(design, change)
    record = all_stimuli(design)["beam"]
    assert codes(locked, record) == codes(design, record)


def test_another_design_has_another_identity():
    designs = [
        make({"kind": "fir", "taps": [1, tap]}, hardware={"bus": "wishbone"}) for tap in (1, 2)
    ]
    assert len({design.manifest["registers"][0]["reset"] for design in designs}) == 2
    assert_matches(designs[0], samples=20)
