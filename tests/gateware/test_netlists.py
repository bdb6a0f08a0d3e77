"""What Yosys maps for each family, simulated cell by cell, gives the model's bits."""

import re
import subprocess

import pytest
from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import wiring
from helpers import assert_lint_clean, assert_matches, examples, long, make
from small_designs import small_design

import beamdsp
from beamdsp.fpga.cells import cell_models
from beamdsp.fpga.synthesis import FAMILIES, mapped_netlist, netlist
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.gateware.verilog.fences import FENCE
from beamdsp.gateware.verilog.printer import convert
from beamdsp.sim.harness.simulators import ICARUS, VVP

# Up to and with the packing of DSP blocks. The rest takes most of the time.
PACKED = "synth_xilinx -flatten -run :coarse; blackbox =A:whitebox; hierarchy"
SLOW = {"clock": "1 kHz", "multipliers": "dsp"}
FAST = {"multipliers": "dsp"}


def chain(*stages, hardware=SLOW, format="Q12.0"):
    literal = (stage | {"structure": "literal"} for stage in stages)
    return make(*literal, format=format, hardware=hardware)


def gain(value, **keys):
    return {"kind": "calibrate", "gain": value, **keys}


BIQUAD = {"kind": "iir", "design": {"family": "butterworth", "order": 2, "cutoff": 100}}
CIC = {"kind": "cic", "factor": 5, "order": 2}
HALF_UP = {"rounding": "half_up"}  # its sum goes to a product whole
WRAPS = {"output": "UQ11.0", "overflow": "wrap"}
TRAPS = {
    "a shared register behind the pre-adder": ("xc7", lambda: chain(BIQUAD | HALF_UP)),
    "a signed sum in the pre-adder": ("xc7", lambda: chain(CIC | HALF_UP)),
    "a wrapped sum in the pre-adder": (
        "xc7",
        lambda: chain({"kind": "fir", "taps": [1, 1], **WRAPS}, gain(45)),
    ),
    "a wrapped product in the post-adder": (
        "xc7",
        lambda: chain(gain(45, **WRAPS), gain(1, offset=5001)),
    ),
    "low bits that pass an adder by, in a cascade": (
        "xc7",
        lambda: chain({"kind": "iir", "b": [45, 342, 21], "a": [1, -0.5]}),
    ),
    "a threshold in the pattern detector": (
        "xc7",
        lambda: chain(
            gain(45, offset=3), {"kind": "peak", "window": {"length": 4, "threshold": 16384}}
        ),
    ),
    "a register between two products": ("ice40", lambda: chain(gain(45), gain(171), format="Q8.0")),
    "a register between a product and a post-adder": (
        "ice40",
        lambda: chain(
            {"kind": "iir", "b": [45, 171], "a": [1, -0.5]}, hardware=FAST, format="UQ8.0"
        ),
    ),
    "two registers behind a product": (
        "ice40",
        lambda: chain({"kind": "iir", "b": [45, 171, 45], "a": [1, -0.5]}, hardware=FAST),
    ),
}


def mapped(design, family, script, folder, verilog=None):
    """Writes the netlist where `cosim` takes it for the design's Verilog, and returns it."""
    text = mapped_netlist((verilog or design.verilog).encode(), design.name, family, script)
    (folder / f"{design.name}.v").write_bytes(text)
    return text.decode()


def icarus(folder, *texts):
    (folder / "all.v").write_text("\n".join(texts))
    subprocess.run([ICARUS.path, "-g2005", "all.v"], cwd=folder, check=True)
    return subprocess.run([VVP.path, "-n", "a.out"], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("script", ["synth_xilinx", long("synth_xilinx -flatten")])
def test_a_plain_synth_xilinx_keeps_the_bits_and_the_dsp_blocks(script, tmp_path):
    design = chain(BIQUAD, CIC, hardware={"clock": "1 kHz", "multipliers": "dsp"}, format="Q8.0")
    assert (
        mapped(design, "xc7", script, tmp_path).count("  DSP48E1 #(") == estimate(design.core()).dsp
    )
    assert_matches(design, hdl=tmp_path, samples=40)


@pytest.mark.parametrize("trap", TRAPS)
def test_each_trap_spoils_a_netlist_unless_it_is_fenced(trap, tmp_path):
    family, design = TRAPS[trap][0], TRAPS[trap][1]()
    script = PACKED if family == "xc7" else FAMILIES[family].script
    assert_lint_clean(design, tmp_path)
    mapped(design, family, script, tmp_path)
    assert_matches(design, hdl=tmp_path, samples=40)

    mapped(design, family, script, tmp_path, design.verilog.replace(FENCE, ""))
    (run,) = beamdsp.cosim(design, on="icarus", hdl=tmp_path, samples=40).runs
    assert any(check.failure for check in run.checks)


@pytest.mark.parametrize("family", ["ecp5", "xc7", "ice40"])
@pytest.mark.parametrize("seed", range(examples(1)))
def test_random_designs_keep_their_bits(seed, family, tmp_path):
    design = small_design(seed + 100 * ["ecp5", "xc7", "ice40"].index(family))
    mapped(design, family, FAMILIES[family].script, tmp_path)
    assert_matches(design, hdl=tmp_path, samples=40)


class Logic(wiring.Component):
    """A module whose statements `describe` adds."""

    x: wiring.In(signed(12))
    choice: wiring.In(1)
    y: wiring.Out(signed(24))

    def __init__(self, describe):
        self.describe = describe
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        self.describe(m, self)
        return m


def test_the_most_negative_constant_keeps_its_sign_in_a_wider_product(tmp_path):
    def product(m, ports):
        m.d.comb += ports.y.eq(ports.x * -128)

    bench = """module bench; wire signed [23:0] y; logic_ dut (.x(12'd3), .choice(1'b0), .y(y));
        initial #1 $display("%0d", y); endmodule"""
    assert icarus(tmp_path, convert(Logic(product), "logic_"), bench).stdout == "-384\n"


@pytest.mark.parametrize("family", ["xc7", "ice40"])
def test_the_sum_behind_a_mixer_stays_in_its_dsp_block(family, tmp_path):
    mixer = {"kind": "iq_mixer", "period": 7, "harmonic": 2, "fields": ["i"], "structure": "sparse"}
    mean = {"kind": "mean", "window": {"length": 8, "offset": 2, "trigger": "external"}}
    design = make(mixer, mean | {"structure": "sparse"}, hardware={"family": "xc7"}, format="Q16.0")
    text = mapped(design, family, FAMILIES[family].script, tmp_path)
    assert_matches(design, hdl=tmp_path, samples=80)
    # A bit of the block's mode says when its sum starts again.
    assert family != "xc7" or re.search(r"\.OPMODE\(\{[^}]*fresh", text)
    assert FENCE not in design.verilog


def test_an_accumulator_that_restarts_while_its_choice_is_low_keeps_that_polarity(tmp_path):
    def accumulator(m, ports):
        total = Signal(signed(24), reset_less=True)
        product = Signal(signed(24), reset_less=True)
        m.d.comb += ports.y.eq(total)
        m.d.sync += product.eq(ports.x * 1001)
        m.d.sync += total.eq(Mux(ports.choice, total, ports.x) + product)

    bench = """module bench; reg clk = 0; wire signed [23:0] y;
        logic_ dut (.clk(clk), .x(12'd3), .choice(1'b1), .y(y));
        initial begin repeat (6) #5 clk = !clk; $display("%0d", y); end endmodule"""

    def after_two_sums(verilog):
        text = mapped_netlist(verilog.encode(), "logic_", "xc7", PACKED).decode()
        return int(icarus(tmp_path, text, bench).stdout)

    verilog = convert(Logic(accumulator), "logic_")
    assert after_two_sums(verilog) == 6006
    assert after_two_sums(verilog.replace(FENCE, "")) != 6006


# Words and bits. They make Yosys use narrow and wide blocks, whole and half, in both port modes.
MEMORIES = [(16384, 1), (4096, 4), (2048, 9), (1024, 18), (512, 36), (1024, 36), (512, 72)]


def memories(name):
    """A RAM of each shape, which starts with a few known words. All read in every clock."""
    lines = [f"module {name} (input clk, write, input [13:0] to, from, input [71:0] word,"]
    lines.append(", ".join(f"output reg [{w - 1}:0] out{k}" for k, (_, w) in enumerate(MEMORIES)))
    lines.append(");")
    for k, (depth, width) in enumerate(MEMORIES):
        bits = f"[{depth.bit_length() - 2}:0]"
        lines += [
            f'(* ram_style = "block" *) reg [{width - 1}:0] ram{k} [0:{depth - 1}];',
            f"initial begin ram{k}[1] = 72'h9e3779b97f4a7c15f3; ram{k}[{depth - 1}] = ~72'h2; end",
            f"always @(posedge clk) if (write) ram{k}[to{bits}] <= word;",
            f"always @(posedge clk) out{k} <= ram{k}[from{bits}];",
        ]
    return "\n".join([*lines, "endmodule"])


MEMORY_BENCH = """
module bench;
  reg clk = 0, write = 0;
  reg [13:0] to = 0, from = 1;
  reg [71:0] word = 0;
  wire [{top}:0] wanted, actual;
  integer step, k, known = 0, wrong = 0;
  plain a (clk, write, to, from, word, {wanted});
  mapped b (.clk(clk), .write(write), .to(to), .from(from), .word(word), {actual});
  initial begin
    for (step = 0; step < 300; step = step + 1) begin
      #5 clk = 1;
      #5 clk = 0;
      for (k = 0; k <= {top}; k = k + 1) if (wanted[k] !== 1'bx) begin
        known = known + 1;
        wrong = wrong + (actual[k] !== wanted[k]);
      end
      // Few addresses, so that words are read back, and often in the clock that writes them.
      write = $random;
      to = $random & 14'h2107;
      from = step ? $random & 14'h2107 : 14'h3fff;
      word = {{$random, $random, $random}};
    end
    $display("%0d %0d", known, wrong);
  end
endmodule
"""


@pytest.mark.parametrize(
    ("family", "cells"), [("ecp5", ["DP16KD"]), ("xc7", ["RAMB18E1", "RAMB36E1"])]
)
def test_our_block_ram_models_behave_as_the_memories_that_they_replace(family, cells, tmp_path):
    text = netlist(memories("mapped").encode(), "mapped", family).decode()
    assert all(f"  {cell} #(" in text for cell in cells)
    low, slices = 0, []
    for _, width in MEMORIES:
        slices.append(f"[{low + width - 1}:{low}]")
        low += width
    bench = MEMORY_BENCH.format(
        top=low - 1,
        wanted=", ".join(f"wanted{bits}" for bits in slices),
        actual=", ".join(f".out{k}(actual{bits})" for k, bits in enumerate(slices)),
    )
    known, wrong = map(int, icarus(tmp_path, text, memories("plain"), bench).stdout.split())
    assert wrong == 0
    assert known > 200 * low


@pytest.mark.parametrize(
    ("family", "cell", "reason"),
    [
        ("ecp5", 'DP16KD #(.REGMODE_A("OUTREG"))', "REGMODE"),
        ("ecp5", 'DP16KD #(.CLKAMUX("INV"))', "inverted clock"),
        ("xc7", "RAMB18E1 #(.DOA_REG(1))", "DOA_REG"),
        ("xc7", 'RAMB36E1 #(.RAM_EXTENSION_A("LOWER"))', "cascaded"),
    ],
)
def test_a_setting_that_is_not_modelled_stops_the_simulation(family, cell, reason, tmp_path):
    text = f"module top;\n  {cell} block ();\nendmodule\n"
    done = icarus(tmp_path, text, cell_models(text, family))
    assert done.returncode != 0
    assert reason in done.stdout


def test_a_cell_or_a_family_without_a_model_is_refused():
    with pytest.raises(beamdsp.ToolError, match="no model of ALU54B"):
        cell_models("module top;\n  ALU54B #() block ();\nendmodule\n", "ecp5")
    with pytest.raises(beamdsp.InputError, match="xc7"):
        netlist(b"", "top", "xc77")
