import re
import shlex
from dataclasses import replace
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import SHIPPED, assert_matches, long, make

import beamdsp
from beamdsp.host.cache import cached

LARGE = ("sps", "hllhc", "leir", "turn", "sirius", "pilot", "lock_in", "bunch", "loss")
LARGE += ("cavity", "corrected")
# Icarus takes half a minute for these even on short stimuli, so CI gives them to Verilator.
SLOW_IN_ICARUS = ("sirius_bpm", "pilot_tone_bpm", "cavity_bpm", "corrected_bpm", "bunch_current")


def is_in_ci(name, simulator):
    """CI runs each core, and the small ones in both simulators."""
    return not name.startswith(LARGE) or (simulator == "verilator") == (name in SLOW_IN_ICARUS)


@pytest.mark.parametrize(
    ("name", "simulator"),
    [run if is_in_ci(*run) else long(*run) for run in product(SHIPPED, ["icarus", "verilator"])],
)
def test_shipped_designs_match(name, simulator):
    # Icarus takes a minute for these cores' default stimuli, which Verilator still gets.
    short = simulator == "icarus" and name.startswith(LARGE)
    samples = {"bunch_filter": 4, "sirius_bpm": 100, "pilot_tone_bpm": 100}.get(name, 320)
    if name == "bunch_current":  # one turn gives its first result
        short, samples = True, 60_000
    assert_matches(name, on=simulator, samples=samples if short else None)


def plant(name, pattern, replacement):
    verilog, count = re.subn(pattern, replacement, beamdsp.load(name).verilog, count=1)
    assert count == 1
    Path("faulty").mkdir()
    Path("faulty", f"{name}.v").write_text(verilog)


VALID = r"assign m_axis_tvalid = (\w+);"
COUNTED = r"reg [15:0] seen = 0; always @(posedge clk) if (\1) seen <= seen + 1; "
FAULTS = {
    "coefficient": (
        "orbit_filter",
        r"(assign section_high_times_\d+ = [^;]*) - ",
        r"\1 + ",
    ),
    "rounding": ("tune_notch", r"(lowest <= )(\S+) \? ~(\S+) : [^;]*;", r"\1\2 ^ \3;"),
    "dropped sample": ("tune_notch", VALID, COUNTED + r"assign m_axis_tvalid = \1 && seen != 777;"),
    "state that survives reset": ("orbit_filter", r"\n +section_band_sum <= \d+'d0;", ""),
}
ICARUS_FAULTS = {
    "no saturation": ("biquad", r"(saturated (?:<)?= )\(.*?\) \? \S+ :", r"\1"),
    "RAM that survives reset": ("orbit_average", r"\n +\w+_filled <= 1'b0;", ""),
    "valid that survives reset": ("tune_notch", r"\n +in_valid_d1 <= 1'b0;", ""),
    "gaps that count": ("tune_notch", r"if \(in_valid\)", "if (1'b1)"),
    "extra sample": (
        "tune_notch",
        VALID,
        r"reg last = 0; always @(posedge clk) last <= \1; assign m_axis_tvalid = \1 | last;",
    ),
    "no output": ("tune_notch", VALID, "assign m_axis_tvalid = 1'b0;"),
    "wrong padding": ("tune_notch", r"\{6\{\w+\[17\]\}\}", "6'd0"),
}


@pytest.mark.parametrize(
    ("fault", "simulator"),
    [(fault, "verilator") for fault in FAULTS] + [(f, "icarus") for f in FAULTS | ICARUS_FAULTS],
)
def test_planted_faults_are_caught(cli, fault, simulator):
    name, *change = (FAULTS | ICARUS_FAULTS)[fault]
    plant(name, *change)
    result = cli("cosim", name, "--hdl", "faulty", "--on", simulator)
    assert result.status == 1, result.out


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (r"(assign m_axis_tdata = .*);", r"\1 ^ 24'b0x;"),
        (r"assign m_axis_tdata = .*;", ""),
        (VALID, r"assign m_axis_tvalid = \1 ? 1'b1 : 1'bx;"),
        (r"assign s_axis_tready = .*;", ""),
    ],
)
def test_x_and_z_are_failures(cli, pattern, replacement):
    plant("tune_notch", pattern, replacement)
    result = cli("cosim", "tune_notch", "--hdl", "faulty", "--on", "icarus", "--samples", 50)
    assert result.status == 1
    assert "X or Z" in result.out


@pytest.mark.parametrize("simulator", ["icarus", "verilator"])
@pytest.mark.quick
def test_a_mismatch_says_where_and_how_to_repeat_it(cli, simulator):
    plant(
        "lhc_position",
        r"(assign m_axis_tdata = .*);",
        r"\1 ^ {23'd0, \1 == 24'h400000};".replace(r"\1 ==", "position_data =="),
    )
    Path("my input.csv").write_text("a,b\n5,5\n7,7\n9,0\n")
    arguments = ["--hdl", "faulty", "--on", simulator, "--input", "my input.csv", "--samples", 40]
    result = cli("cosim", "lhc_position", *arguments, "--junit", "out/report.xml")
    place = "sample 2, channel 0, field position: expected 4194304 (1), actual 4194305 (1.00000024)"
    assert f"file: {place}" in result.out
    assert place in ElementTree.parse("out/report.xml").find(".//*[@name='file']/failure").get(
        "message"
    )

    again = cli(*shlex.split(re.search("Repeat with: beamdsp (.*)", result.out)[1]))
    assert again.status == 1
    assert f"file: {place}" in again.out
    assert "m_axis_tdata" in Path(f"lhc_position.{simulator}.vcd").read_text()


@pytest.mark.parametrize(
    ("replacement", "cause"),
    [
        ("assign s_axis_tready = 1'b1; initial #5000 $finish;", "stopped early"),
        ("assign s_axis_tready = 1'b1; initial #5000 $fatal;", "crashed|stopped early"),
        ("assign s_axis_tready = 1'b1; reg spin = 0; initial #5000 forever spin = !spin;", "hung"),
        ("assign s_axis_tready = 1'b0;", "s_axis_tready stayed low"),
        ("this is no Verilog", "iverilog failed"),
    ],
)
def test_a_broken_simulation_never_passes(cli, monkeypatch, replacement, cause):
    if cause == "hung":
        monkeypatch.setenv("BEAMDSP_TIMEOUT", "3")
    plant("tune_notch", r"assign s_axis_tready = .*;", replacement)
    result = cli("cosim", "tune_notch", "--hdl", "faulty", "--on", "icarus", "--junit", "r.xml")
    assert result.status == 3
    assert re.search(cause, result.out)
    assert ElementTree.parse("r.xml").getroot().get("errors") == "1"


def test_a_simulator_that_does_nothing_never_passes(cli, monkeypatch, tmp_path):
    (tmp_path / "vvp").write_text("#!/bin/sh\nexit 0\n")
    (tmp_path / "vvp").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    result = cli("cosim", "tune_notch", "--on", "icarus")
    assert result.status == 3
    assert "ran no test" in result.out


def test_a_missing_simulator_says_how_to_get_it(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    for command in (["cosim", "tune_notch", "--on", "icarus"], ["doctor"]):
        result = cli(*command)
        assert result.status == 3
        assert "apt-get install iverilog" in result.out


def test_junit_has_a_case_for_each_stimulus(cli):
    assert cli("cosim", "tune_notch", "--on", "icarus", "--junit", "r.xml").status == 0
    root = ElementTree.parse("r.xml").getroot()
    names = {case.get("name") for case in root.iter("testcase")}
    assert names >= {"impulse", "step", "rails", "worst_case", "tones", "noise", "beam"}
    assert (root.get("tests"), root.get("failures")) == (str(len(names)), "0")


def test_runs_side_by_side_give_the_same_results_in_the_same_order(tmp_path):
    designs = [beamdsp.load(name) for name in ("orbit_filter", "tune_notch", "lhc_tune")]
    for design in designs:
        (tmp_path / f"{design.name}.v").write_text(design.verilog)
    (tmp_path / "tune_notch.v").write_text("no Verilog")
    (tmp_path / "lhc_tune.v").write_text(designs[2].verilog.replace(" + ", " - "))

    def runs(jobs):
        options = {"on": ["icarus", "c"], "hdl": tmp_path, "samples": 30, "jobs": jobs}
        return [replace(run, seconds=0) for run in beamdsp.cosim(*designs, **options).runs]

    together = runs(2)
    assert [run.passed for run in together] == [True, True, False, True, False, True]
    assert together == runs(1)


def test_jobs_must_be_positive(cli):
    result = cli("cosim", "tune_notch", "--jobs", 0)
    assert (result.status, result.err) == (2, "error: jobs is 0; it must be 1 or more\n")


def test_the_default_stimuli_fill_a_long_ram():
    design = make({"kind": "moving_average", "length": 200_000})
    (run,) = beamdsp.cosim(design, on="verilator").runs
    assert run.passed
    assert max(check.samples for check in run.checks) > 200_000


@pytest.mark.quick
def test_the_cache_builds_once_and_again_when_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("BEAMDSP_CACHE", str(tmp_path))
    builds = []

    def fetch(version):
        return cached(
            "kind", [version], lambda folder: builds.append((folder / "a").write_text("whole"))
        )

    assert fetch(1) == fetch(1) != fetch(2)
    assert len(builds) == 2
    (fetch(1) / "a").write_text("wh")
    assert (fetch(1) / "a").read_text() == "whole"
    assert len(builds) == 3
