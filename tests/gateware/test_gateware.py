import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from amaranth.back import verilog
from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.sim import Simulator
from helpers import (
    ROOT,
    SHIPPED,
    all_stimuli,
    assert_lint_clean,
    assert_matches,
    codes,
    examples,
    make,
    shipped,
    slang_errors,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import any_designs, simulable

import beamdsp
from beamdsp.fpga.yosys import run_yosys
from beamdsp.gateware.arithmetic.shift_add import plan
from beamdsp.models.fixed.coefficients import weight
from beamdsp.sim.harness.simulators import ICARUS


def multipliers(design):
    return sum(" * " in line.partition("//")[0] for line in design.verilog.splitlines())


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_cores_are_committed_and_lint_clean(name, tmp_path):
    design = shipped(name)
    assert (ROOT / "hdl" / f"{name}.v").read_text() == design.verilog, "stale: run make hdl"
    assert_lint_clean(design, tmp_path)
    assert re.findall(r"lint_off (\w+)", design.verilog) == ["DECLFILENAME"]
    assert all(
        module.startswith(name) for module in re.findall(r"(?m)^module (\w+)", design.verilog)
    )


def test_all_shipped_cores_share_one_project(tmp_path):
    files = sorted((ROOT / "hdl").glob("*.v"))
    assert [file.stem for file in files] == sorted(SHIPPED)
    assert slang_errors(*(file.read_text() for file in files)) == []
    subprocess.run([ICARUS.path, "-g2005", "-o", tmp_path / "all", *files], check=True)
    folder = run_yosys(b"".join(map(Path.read_bytes, files)), "hierarchy -check; tee -o list ls")
    assert set(SHIPPED) <= set((folder / "list").read_text().split())


@settings(max_examples=examples(15))
@given(keys=any_designs())
def test_random_designs_are_lint_clean_and_match_in_icarus(keys, tmp_path_factory):
    design = simulable(keys)
    assert_lint_clean(design, tmp_path_factory.mktemp("lint"))
    (run,) = beamdsp.cosim(design, on="icarus", samples=150).runs
    assume("no stimulus gave a result" not in (run.error or ""))  # a threshold may be out of reach
    assert run.passed, run.error or [check.failure for check in run.checks]


@settings(max_examples=examples(2))
@given(any_designs())
def test_random_designs_match_in_verilator(keys):
    design = simulable(keys)
    assert_matches(design, on="verilator", samples=3000)


@pytest.mark.parametrize("lanes", [1, 3, 8])
def test_lanes_change_no_bit(lanes):
    stages = [
        {"kind": "moving_average", "length": 100},
        {"kind": "iir", "b": [0.1, 0.19, 0.1], "a": [1, -0.94, 0.33], "lookahead": 2},
        {"kind": "fir", "taps": [0.3, 0.4, 0.3], "decimate": 10},
    ]
    plain, wide = make(*stages), make(*stages, hardware={"lanes": lanes})
    record = all_stimuli(plain, 1001)["noise"]
    assert codes(wide, record, on="icarus") == codes(plain, record)


@pytest.mark.parametrize(
    ("taps", "count"),
    [
        ([1, -0.25, 0, 0.5, -1], 0),
        ([0.11, 0.23, 0.37, 0.23, 0.11], 3),
        ([0.11, 0.23, 0, -0.23, -0.11], 2),
        ([0.11, 0, 0, 0.5, 0.23], 2),
    ],
)
def test_taps_are_folded_and_trivial_ones_take_no_multiplier(taps, count):
    stage = {"kind": "fir", "taps": taps, "coefficient_bits": 18}
    assert multipliers(make(stage, hardware={"multipliers": "dsp"})) == count
    assert multipliers(make({"kind": "fir", "taps": taps}, hardware={"multipliers": "logic"})) == 0


@settings(max_examples=examples(100))
@given(st.lists(st.integers(0, 2**24).map(lambda n: 2 * n + 1), min_size=1, max_size=12))
def test_shift_add_plans_are_right_and_no_dearer_than_signed_digits(factors):
    made, steps = {1}, plan(factors)
    for factor, parts in steps.items():
        assert {part.factor for part in parts} <= made
        assert sum((-p.factor if p.negative else p.factor) << p.shift for p in parts) == factor
        made.add(factor)
    assert set(factors) <= made
    assert len(steps) <= sum(weight(factor) - 1 for factor in set(factors))


def test_cores_join_in_an_amaranth_design_with_their_stated_latency():
    first, second = beamdsp.load("short_average"), beamdsp.load("biquad")
    top, a, b = Module(), first.core(), second.core()
    top.submodules += [a, b]
    top.d.comb += [b.s_axis.payload.eq(a.m_axis.payload), b.s_axis.valid.eq(a.m_axis.valid)]
    samples, seen = [20000, -7, 123, -32768, 5] * 8, {}

    async def bench(context):
        for clock in range(100):
            context.set(a.s_axis.valid, clock < len(samples))
            context.set(a.s_axis.payload, samples[clock % len(samples)])
            if context.get(b.m_axis.valid):
                seen[clock] = context.get(b.m_axis.payload.as_signed())
            await context.tick()

    simulator = Simulator(top)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert isinstance(a, wiring.Component)
    assert list(seen.values()) == codes(second, codes(first, samples))
    assert min(seen) == first.manifest["latency"] + second.manifest["latency"]


@pytest.mark.parametrize("name", ["orbit_average", "lhc_position", "biquad"])
def test_amaranths_own_back_end_gives_the_same_bits(name, tmp_path, monkeypatch):
    monkeypatch.setenv("AMARANTH_USE_YOSYS", "builtin")
    core = beamdsp.load(name).core()
    ports = [
        core.s_axis.payload,
        core.s_axis.valid,
        core.s_axis.ready,
        core.m_axis.payload,
        core.m_axis.valid,
    ]
    (tmp_path / f"{name}.v").write_text(
        verilog.convert(core, name=name, ports=ports, emit_src=False)
    )
    assert_matches(name, hdl=tmp_path, samples=300)


def test_the_same_design_gives_the_same_bytes_in_another_process(tmp_path):
    for seed in "12":
        command = [
            sys.executable,
            "-m",
            "beamdsp",
            "generate",
            "orbit_filter",
            "-o",
            tmp_path / seed,
        ]
        subprocess.run(
            command, env=os.environ | {"PYTHONHASHSEED": seed}, check=True, capture_output=True
        )
    for path in (tmp_path / "1").iterdir():
        assert path.read_bytes() == (tmp_path / "2" / path.name).read_bytes()


@pytest.mark.parametrize(
    "text",
    [
        "a */ b /* c",
        "x\nendmodule",
        "`define A \\",
        "é \x00\r wire",
        "a " * 43 + "verilator lint_off",
        "synthesis translate_off " * 9,
    ],
)
@pytest.mark.quick
def test_a_description_stays_a_comment(text, tmp_path):
    keys = beamdsp.load("tune_notch").table
    design, plain = (beamdsp.load(keys | {"description": d}) for d in (text, ""))
    assert design.verilog.isascii()
    assert not re.search(r"//\s*(verilator|synthesis)", design.verilog)
    assert re.sub(r"(?m)^//.*\n", "", design.verilog) == re.sub(r"(?m)^//.*\n", "", plain.verilog)
    assert_lint_clean(design, tmp_path)


def test_names_that_are_keywords_or_collide_are_safe(tmp_path):
    stages = [
        {"kind": "fir", "taps": [0.3, 1], "name": name}
        for name in ("wire", "clk", "dut", "input_x")
    ]
    design = make(*stages, fields=["reg", "x", "valid"])
    assert_lint_clean(design, tmp_path)
    assert_matches(design, samples=100)


@pytest.mark.parametrize("output", ["UQ4.15", "UQ0.15", "UQ-3.15", "Q-3.15"])
def test_saturation_to_a_format_that_is_wider_or_narrower_than_the_value(output):
    design = make({"kind": "fir", "taps": [1], "output": output})
    limit = design.chain.output.words[0].format
    expected = [max(-32768, limit.min_code), 5, min(32767, limit.max_code)]
    assert codes(design, [-32768, 5, 32767], on="icarus") == expected
