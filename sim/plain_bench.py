"""A self-checking Verilog test bench with its vectors inside, for simulators without Python."""

import numpy as np

from ..gateware.bus import Slot, total_width
from ..gateware.core import Core
from ..gateware.project import port_list
from ..models.integers import Array
from .compare import as_table
from .packing import pack
from .script import SPARE_CLOCKS
from .stimuli import default_lengths, noise, with_markers, worst_case


def _table(name: str, words: Array, slots: list[Slot]) -> str:
    rows, width = pack(words.reshape(-1, len(slots)), slots), total_width(slots)
    return "".join(
        f"    {name}[{k}] = {width}'h{row.tobytes().hex()};\n" for k, row in enumerate(rows)
    )


def plain_bench(core: Core, name: str) -> str:
    chain, lanes, random = core.chain, core.input_lanes, np.random.default_rng(0)
    half = -(-default_lengths(chain)[0] // (2 * lanes)) * lanes
    signs = with_markers(chain, worst_case(chain, half), random)
    codes = np.concatenate([signs, noise(chain, half, random)])
    expected = as_table(chain.model()(codes))
    beats, results = len(codes) // lanes, len(expected) // core.output_lanes
    in_bits, out_bits = total_width(core.input_slots), total_width(core.output_slots)

    def link(port: str, width: int, is_input: bool) -> str:
        idle = f"{width}'d0" * is_input  # the bus
        return f"    .{port}({port if port in ('clk', 'rst') or '_axis_' in port else idle})"

    links = ",\n".join(link(*port) for port in port_list(core))
    ready = "random[2] | random[5]" if core.hardware.backpressure else "1'b1"
    return f"""\
// Checks {name} against results of its bit-true model, and prints PASS or FAIL. With Icarus:
//   iverilog -o bench {name}_tb.v {name}.v && vvp bench
// The input is the worst-case sign sequence and then noise, with gaps in valid.
`timescale 1ns / 1ps

module {name}_tb;
  localparam BEATS = {beats}, RESULTS = {results};
  localparam CLOCKS = {4 * beats * core.interval + core.latency + core.queue_depth + SPARE_CLOCKS};

  reg [{in_bits - 1}:0] samples [0:BEATS];
  reg [{out_bits - 1}:0] expected [0:RESULTS];
  integer clocks = 0, sent = 0, received = 0, wrong = 0;

  reg clk = 0, rst = 1, s_axis_tvalid = 0;
  reg [{in_bits - 1}:0] s_axis_tdata = 0;
  reg [6:0] random = 1;
  wire s_axis_tready, m_axis_tvalid;
  wire [{out_bits - 1}:0] m_axis_tdata;
  wire m_axis_tready = {ready};

  {name} core (
{links}
  );

  always #5 clk = !clk;

  always @(posedge clk) begin
    rst <= 0;
    clocks <= clocks + 1;
    random <= {{random[5:0], random[6] ^ random[5]}};
    if (!rst && (!s_axis_tvalid || s_axis_tready)) begin
      s_axis_tvalid <= 0;
      if (sent < BEATS && random[1:0] != 0) begin
        s_axis_tvalid <= 1;
        s_axis_tdata <= samples[sent];
        sent <= sent + 1;
      end
    end
    if (!rst && m_axis_tvalid !== 1'b0 && m_axis_tready) begin
      if (received < RESULTS && m_axis_tdata !== expected[received]) begin
        if (wrong < 10)
          $display("result %0d: expected %h, got %h", received, expected[received], m_axis_tdata);
        wrong <= wrong + 1;
      end
      received <= received + 1;
    end
    if (clocks == CLOCKS) begin
      if (wrong == 0 && received == RESULTS && received > 0) begin
        $display("PASS: %0d results match the model", received);
        $finish;
      end else begin
        $display("FAIL: %0d results of %0d came, and %0d were wrong", received, RESULTS, wrong);
        $fatal;
      end
    end
  end

  initial begin
{_table("samples", codes, core.input_slots)}{_table("expected", expected, core.output_slots)}  end
endmodule
"""
