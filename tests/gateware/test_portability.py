# amaranth: UnusedElaboratable=no
"""The Verilog is standard, needs no `initial`, and leaves out nothing that the Amaranth has."""

import re
import subprocess

import pyslang
import pytest
from amaranth.hdl import Array, ClockDomain, Instance, Module, Print, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from graphs import random_graph
from helpers import assert_matches, examples, long, make, shipped, slang_errors, table
from hypothesis import given, settings
from strategies import any_designs, loaded, simulable, tunable_designs

import beamdsp
from beamdsp.gateware.verilog.printable import UnprintableError
from beamdsp.gateware.verilog.printer import convert
from beamdsp.sim.harness.simulators import ICARUS, VVP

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


class Part(wiring.Component):
    a: wiring.In(2)
    y: wiring.Out(2)

    def __init__(self, build):
        super().__init__()
        self.build = build

    def elaborate(self, platform):
        m, kept = Module(), Signal(2)
        m.d.comb += self.y.eq(kept)
        self.build(m, self.a, kept)
        return m


def other_domain(m, a, kept):
    m.d.sync += kept.eq(a)
    m.d.fast += Signal().eq(a)


def own_domain(m, a, kept):
    m.domains.sync = ClockDomain(clk_edge="neg")
    m.d.sync += kept.eq(a)


def otherwise(m, a, kept):
    with m.If(a[0]):
        m.d.sync += kept.eq(1)
    with m.Else():
        m.d.sync += kept.eq(2)


def conditional_wire(m, a, kept):
    with m.If(a[0]):
        m.d.comb += kept.eq(1)


def clocked(*statements):
    def build(m, a, kept):
        m.d.sync += [statement(a, kept) for statement in statements]

    return build


def with_ram(init=(), domain="sync", transparent=False):
    def build(m, a, kept):
        m.submodules.ram = ram = Memory(shape=2, depth=4, init=init)
        write = ram.write_port()
        read = ram.read_port(domain=domain, transparent_for=[write] * transparent)
        m.d.comb += [write.addr.eq(a), write.data.eq(a), write.en.eq(1), kept.eq(read.data)]

    return build


def vendor_cell(m, a, kept):
    m.submodules.cell = Instance("BUF", i_I=a, o_O=kept)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (other_domain, "the clock domain 'fast'"),
        (own_domain, "the clock domain 'sync'"),
        (otherwise, "m.Else"),
        (conditional_wire, "a combinational statement"),
        (clocked(lambda a, kept: kept.eq(a), lambda a, kept: Print(a)), "a Print statement"),
        (clocked(lambda a, kept: kept.bit_select(a, 1).eq(1)), "an assignment to"),
        (clocked(lambda a, kept: kept.eq(a // 3)), "the expression"),
        (clocked(lambda a, kept: kept.eq(Array([1, 3, 2])[a])), "no plain Mux"),
        (clocked(lambda a, kept: kept.eq(Signal(2, name="loose", init=1))), "'loose'"),
        (with_ram(init=[1]), "initial contents"),
        (with_ram(domain="comb"), "a memory port outside"),
        (with_ram(transparent=True), "transparent"),
        (vendor_cell, "no wiring.Component"),
    ],
)
def test_the_printer_refuses_what_it_cannot_print(build, words):
    with pytest.raises(UnprintableError, match=words):
        convert(Part(build), "part")


def test_the_last_assignment_to_a_register_wins(tmp_path):
    def build(m, a, kept):
        for bit, value in ((0, 1), (1, 2), (0, 3)):
            with m.If(a[bit]):
                m.d.sync += kept.eq(value)

    (tmp_path / "all.v").write_text(
        convert(Part(build), "part")
        + "module top; reg clk = 0; wire [1:0] y; part p(clk, 1'b0, 2'd3, y);\n"
        + 'initial begin #1 clk = 1; #1 $display("%0d", y); end endmodule\n'
    )
    subprocess.run([ICARUS.path, "all.v"], cwd=tmp_path, check=True)
    assert subprocess.check_output([VVP.path, "a.out"], cwd=tmp_path) == b"3\n"
