"""A pass means that every part was seen, and a run that is too short says what it could not see."""

import os
import re
import resource
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tomli_w
from helpers import long, make, table

import beamdsp
from beamdsp.models.blocks.fir import Fir
from beamdsp.sim.harness.simulators import ICARUS, VVP
from beamdsp.sim.lone_stage import lone_stages
from beamdsp.sim.mutation import KINDS, faults
from beamdsp.sim.stimulus.coverage import COMPILED_EFFORT, cover
from beamdsp.sim.stimulus.depth import depth_of
from beamdsp.sim.stimulus.retuning import retuning_jobs
from beamdsp.sim.stimulus.stimuli import stimuli
from beamdsp.sim.subject import Subject
from beamdsp.verification.checker import Checker

DEEP_TAPS = table(
    {"kind": "cic", "factor": 64, "order": 3},
    {"kind": "fir", "design": {"family": "windowed", "length": 110, "cutoff": "100 kHz"}},
    rate="64 MHz",
)
SLOW_MONITOR = table(
    *({"kind": "cic", "factor": factor, "order": 1} for factor in (4584, 8, 575)),
    rate="221.644 MHz",
    channels=4,
)
NARROW = table(
    {"kind": "iir", "design": {"family": "butterworth", "order": 2, "cutoff": "1 Hz"}},
    rate="125 MHz",
)


def with_wrong_tap(design, tap):
    """The design's Verilog, with the last bit of one tap of its last stage changed."""
    *earlier, last = design.chain.stages
    step = next(step for step in last.steps if isinstance(step.block, Fir))
    codes = list(step.block.taps.codes)
    codes[tap] += -1 if codes[tap] > 0 else 1
    wrong = replace(
        step, block=replace(step.block, taps=replace(step.block.taps, codes=tuple(codes)))
    )
    last = replace(last, steps=tuple(wrong if s is step else s for s in last.steps))
    return replace(design, chain=replace(design.chain, stages=(*earlier, last))).verilog


def run_bench(folder):
    command = [ICARUS.path, "-g2005", "-o", "bench", "dut_tb.v", "dut.v"]
    subprocess.run(command, cwd=folder, check=True)
    return subprocess.run([VVP.path, "bench"], cwd=folder, capture_output=True, text=True).stdout


def failures(design, verilog):
    findings = Checker(design, given=verilog.encode()).verilog("icarus", stop_early=True)
    return [check.stimulus for check in findings.checks if check.failure]


@pytest.fixture(scope="module")
def deep_taps(tmp_path_factory):
    design, folder = beamdsp.load(DEEP_TAPS), tmp_path_factory.mktemp("bundle")
    beamdsp.generate(design, folder)
    return design, folder


@pytest.mark.parametrize("tap", [long(None), 109])
def test_the_last_bit_of_a_deep_tap_is_seen(deep_taps, tap):
    design, folder = deep_taps
    (folder / "dut.v").write_text(design.verilog if tap is None else with_wrong_tap(design, tap))
    (run,) = beamdsp.cosim(design, on="icarus", hdl=folder).runs
    assert (run.error, run.unseen, run.passed) == (None, (), tap is None)
    assert ("PASS" if tap is None else "FAIL") in run_bench(folder)


def test_a_short_run_says_what_it_could_not_see(cli):
    Path("deep.toml").write_text(tomli_w.dumps(DEEP_TAPS))
    result = cli("cosim", "deep.toml", "--on", "icarus", "--samples", 100, "--junit", "r.xml")
    assert result.status == 0
    assert "too short to see all of stage 'fir'" in result.out
    assert "1 could not see every part" in result.out
    report = ElementTree.parse("r.xml").getroot()
    messages = [skipped.get("message") for skipped in report.iter("skipped")]
    assert any("stage 'fir'" in message for message in messages)
    assert report.get("skipped") == str(len(messages))


def test_a_port_gets_every_tap_through_the_decimation(deep_taps):
    (full,) = beamdsp.cosim(deep_taps[0], on="c").runs
    (short,) = beamdsp.cosim(deep_taps[0], on="c", samples=5000).runs
    assert (full.passed, full.unseen) == (True, ())
    assert max(check.words for check in full.checks) > 20 * 110
    assert "stage 'fir'" in short.unseen[0]


def test_verilog_without_the_stages_modules_gets_a_longer_run_instead():
    design = make({"kind": "decimate", "factor": 20}, {"kind": "moving_average", "length": 90})
    renamed = design.verilog.replace("dut__", "other_")
    findings = Checker(design, given=renamed.encode()).verilog("icarus")
    assert not any(check.failure or "alone" in check.stimulus for check in findings.checks)
    assert max(check.words for check in findings.checks) > 90
    assert not findings.unseen


@pytest.mark.parametrize(
    ("stages", "least"),
    [
        ([{"kind": "leaky_average", "length": 5000}], 4 * 5000),
        ([{"kind": "decimate", "factor": 7}, {"kind": "leaky_average", "length": 500}], 4 * 3500),
        ([{"kind": "decimate", "factor": 7}, {"kind": "moving_average", "length": 500}], 3500),
        ([{"kind": "upsample", "factor": 4}, {"kind": "moving_average", "length": 8000}], 2000),
        (
            [{"kind": "decimate", "factor": 3}, {"kind": "iq_mixer", "period": 999, "harmonic": 1}],
            2997,
        ),
        ([{"kind": "peak", "window": {"length": 9, "period": 3000, "offset": 2900}}], 5900),
    ],
)
def test_memory_counts_at_its_own_rate(stages, least):
    depth = depth_of(make(*stages).chain)
    assert least <= depth.filled <= 3 * least


def test_a_window_that_never_opens_on_noise_is_not_counted_as_seen():
    window = {"length": 4, "threshold": 0.9}
    design = make(
        {"kind": "moving_average", "length": 64},
        {"kind": "peak", "window": window},
        {"kind": "moving_average", "length": 400},
    )
    (run,) = beamdsp.cosim(design, on="c").runs
    assert run.passed
    assert "stage 'moving_average_2'" in run.unseen[-1]


def test_a_stage_alone_gets_only_input_that_its_words_were_sized_for():
    stages = (
        {"kind": "fir", "taps": taps, "structure": "literal"} for taps in ([0.25] * 4, [1, -1])
    )
    design = make(*stages)
    first, second = lone_stages(design.built, design.name)
    assert first.drive.source.words[0].peak == first.chain.source.words[0].peak
    assert second.drive.source.words[0].peak < second.chain.source.words[0].peak / 2
    assert failures(design, design.verilog) == []


def test_a_slow_monitor_has_a_small_bench_and_its_last_stage_is_seen(tmp_path):
    (tmp_path / "slow.toml").write_text(tomli_w.dumps(SLOW_MONITOR))
    done = subprocess.run(
        [sys.executable, "-m", "beamdsp", "generate", "slow.toml", "-o", "."],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9)),
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "dut_tb.v").stat().st_size < 5e6
    assert re.findall("too short to see (.*?):", done.stderr) == ["the joints between the stages"]

    design = beamdsp.load(SLOW_MONITOR)
    whole = Subject.whole(design.built, design.name)
    stages = lone_stages(design.built, design.name)
    coverage = cover(whole, stages, COMPILED_EFFORT)
    assert coverage.alone[-1].lengths.longest_noise > 48 * 575
    assert coverage.unseen(results=2) == []


def test_a_bench_with_more_results_than_it_can_store_still_sees_a_long_ram(tmp_path):
    design = make({"kind": "moving_average", "length": 20_001})
    beamdsp.generate(design, tmp_path)
    assert int(re.search(r"GROUP0 = (\d+)", (tmp_path / "dut_tb.v").read_text())[1]) > 1
    assert run_bench(tmp_path).startswith("PASS")
    short, count = re.subn(r"== 15'd20000", "== 15'd19999", design.verilog)
    assert count == 1
    (tmp_path / "dut.v").write_text(short)
    assert "FAIL" in run_bench(tmp_path)


def test_a_filter_that_takes_minutes_to_settle_gets_a_capped_run():
    design = beamdsp.load(NARROW)
    coverage = cover(Subject.whole(design.built, "dut"), [], COMPILED_EFFORT)
    records = stimuli(design.chain, design.stimulus, coverage.lengths, 0)
    assert sum(len(codes) for _, codes in records) < 100_000
    assert "all of stage 'iir'" in coverage.unseen(results=1 << 16)[0]


def test_a_tie_in_a_wide_rounding_is_seen():
    design = make({"kind": "moving_average", "length": 225, "structure": "literal"})
    sticky = r"\(\|(scale_\w+)\[(\d+):0\]\)"
    verilog, count = re.subn(sticky, "1'b1", design.verilog)
    assert count == 1
    assert failures(design, verilog) == ["ties"]


def test_every_register_is_written():
    taps = np.linspace(0.01, 0.02, 60).tolist()
    design = make({"kind": "fir", "taps": taps, "tunable": True})
    jobs = retuning_jobs(design.built.registers, 600, np.random.default_rng(0))
    written = {
        address for job in jobs[::2][:-1] for address, value in job.accesses if value is not None
    }
    assert written == {register.address for register in design.built.registers.registers}


@pytest.mark.parametrize("name", ["short_average", "orbit_average"])
def test_a_sample_of_planted_faults_is_caught(name):
    design = beamdsp.load(name)
    planted = faults(design.verilog, 1, "sample")
    assert len({fault.kind for fault in planted}) >= len(KINDS) - 1
    missed = [f for f in planted if not failures(design, f.planted_in(design.verilog))]
    assert [fault.describe(design.verilog) for fault in missed] == []


def test_an_address_past_the_last_register_is_seen():
    stage = {"kind": "calibrate", "gain": [0.5, 0.6, 0.7], "tunable": True}
    design = make(stage, channels=3, hardware={"interleave": 3})
    verilog, count = re.subn(r"(inside\w* <?= [^;]*) < ", r"\1 <= ", design.verilog)
    assert count == 1
    assert not failures(design, design.verilog)
    checks = Checker(design, given=verilog.encode()).verilog("icarus", stop_early=True).checks
    assert "expected 0x00000000, actual X or Z bits" in checks[-1].failure
