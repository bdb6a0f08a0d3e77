"""The Verilog is standard, and needs no `initial`."""

import re
import subprocess

import pyslang
import pytest
from graphs import random_graph
from helpers import assert_matches, examples, long, make, shipped, slang_errors, table
from hypothesis import given, settings
from strategies import any_designs, loaded, simulable, tunable_designs

import beamdsp
from beamdsp.sim.harness.simulators import ICARUS

INITIAL = re.compile(r"(?s)\binitial begin\b.*?\bend\b")


def assert_needs_no_initial(design, folder, **options):
    """Icarus starts every register and RAM as X, and the regression fails on any X."""
    verilog = INITIAL.sub("", design.verilog)
    assert not re.search(r"\binitial\b|\breg\b[^;]*=", re.sub(r"//.*", "", verilog))
    (folder / f"{design.name}.v").write_text(verilog)
    assert_matches(design, hdl=folder, **options)


@pytest.mark.parametrize(
    "name",
    [
        "turn_fir128",
        "leir_orbit",
        *map(long, ["leir_position", "lock_in", "sirius_bpm", "pilot_tone_bpm", "bunch_filter"]),
    ],
)
def test_shipped_cores_with_tables_need_no_initial(name, tmp_path):
    assert_needs_no_initial(shipped(name), tmp_path, samples=300)


def test_oscillators_and_settings_in_ram_need_no_initial(tmp_path):
    stages = (
        {"kind": "calibrate", "gain": [1, 0.5, -0.3], "tunable": True},
        {"kind": "iq_mixer", "frequency": 123.4},
    )
    design = make(*stages, channels=3, hardware={"interleave": 3, "backpressure": True})
    assert_needs_no_initial(design, tmp_path, samples=60)


@settings(max_examples=examples(6))
@given(keys=any_designs() | tunable_designs())
def test_random_cores_need_no_initial(keys, tmp_path_factory):
    assert_needs_no_initial(simulable(keys), tmp_path_factory.mktemp("bare"), samples=100)


@pytest.mark.parametrize("family", ["ecp5", long("xc7"), long("ice40")])
def test_a_large_table_is_still_a_block_ram(family):
    design = make({"kind": "iq_mixer", "period": 1000, "harmonic": 1}, format="Q1.7")
    assert beamdsp.synth(design, family, seeds=0).bram >= 2


def assert_standard(verilog, folder):
    """slang takes SystemVerilog's wider grammar too, so its tree is held to Verilog-2005's."""
    assert slang_errors(verilog) == []
    operands = []

    def note(node):
        if isinstance(node, pyslang.syntax.PrefixUnaryExpressionSyntax):
            operands.append(type(node.operand))

    tree = pyslang.syntax.SyntaxTree.fromText(verilog)
    tree.root.visit(note)
    assert operands
    assert pyslang.syntax.PrefixUnaryExpressionSyntax not in operands
    (folder / "core.v").write_text(verilog)
    subprocess.run([ICARUS.path, "-g2005", "-tnull", "core.v"], cwd=folder, check=True)


@settings(max_examples=examples(25))
@given(keys=any_designs() | tunable_designs())
def test_two_parsers_read_random_chains(keys, tmp_path_factory):
    keys["hardware"].setdefault("multipliers", "dsp")  # products bring the fences
    assert_standard(simulable(keys).verilog, tmp_path_factory.mktemp("parsed"))


@pytest.mark.parametrize("seed", range(100, 100 + examples(12)))
def test_two_parsers_read_random_graphs(seed, tmp_path):
    keys = random_graph(seed, interleave=seed % 4 == 0)
    keys["hardware"] |= {"multipliers": "dsp", "lanes": 1}
    assert_standard(loaded(keys).verilog, tmp_path)


@pytest.mark.quick
def test_a_fence_may_stand_before_an_inverted_operand(tmp_path):
    design = make(
        {"kind": "calibrate", "gain": 2.6502},
        {"kind": "divide", "from": ["input", "calibrate"], "scale": 3.8707},
        format="UQ12.0",
        rate="2.4 MHz",
        hardware={"clock": "19.2 MHz", "multipliers": "dsp"},
    )
    assert_standard(design.verilog, tmp_path)
    assert_matches(design, samples=50)


@pytest.mark.parametrize(
    "name",
    [
        "std_logic",
        "Std_Logic_Vector",
        "inherit",
        "restrict_guarantee",
        "ieee",
        "work",
        "CLK",
        "a__b",
    ],
)
def test_the_vhdl_package_can_be_used_whatever_the_name(name, tmp_path):
    beamdsp.generate(table({"kind": "round"}, name=name), tmp_path)
    text = (tmp_path / f"{name}_pkg.vhd").read_text()
    package, component = re.search(r"package (\S+) is\s+component (\S+) is", text).groups()
    (tmp_path / "top.vhd").write_text(
        f"library ieee; use ieee.std_logic_1164.all; use work.{package}.all;\n"
        "entity top is port (a : in std_logic; b : in std_logic_vector(15 downto 0)); end;\n"
        f"architecture rtl of top is begin u : {component} port map (clk => a, rst => a,\n"
        "  s_axis_tdata => b, s_axis_tvalid => a); end;\n"
    )
    for standard in ("93", "08"):
        files = f"{name}_pkg.vhd", "top.vhd"
        subprocess.run(["ghdl", "-a", f"--std={standard}", *files], cwd=tmp_path, check=True)
