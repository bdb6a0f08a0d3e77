// The clock and the sample buffers of the cocotb bench. Keeping them here, out of Python, makes
// a simulation many times faster.
//
// script.bin has one row for each clock: a control byte, then s_axis_tdata.
// trace.bin gets an entry for each clock in which the core gives a result, or a wrong handshake:
// a word with the handshake and the row, then, if there are several outputs or a tlast, a word with
// those that gave a result and their tlast, and then the data of all outputs.
// Icarus follows each word of 32 bits
// with one that marks its X and Z bits. Under Verilator, clock.cpp has the clock and the files.
`timescale 1ns / 1ps

`ifdef VERILATOR
module beamdsp_harness (input wire clk);
`else
module beamdsp_harness;
  reg clk = 0;
  always #5 clk = !clk;
`endif
  localparam IN_BITS = `IN_BITS, OUT_BITS = `OUT_BITS, STREAMS = `STREAMS;

  reg [31:0] row /* verilator public_flat_rd */ = 0;
  reg finished /* verilator public_flat_rd */ = 0;

  reg rst = 1, was_reset = 0, s_axis_tvalid = 0, s_axis_tlast = 0;
  reg [IN_BITS-1:0] s_axis_tdata = 0;
  wire s_axis_tready, misframed;
  wire [STREAMS-1:0] valid, ready;
  wire [OUT_BITS-1:0] results;

  // An output stalls never, half of the time, most of the time, or in long stretches.
  reg [1:0] stalls = 0;
  reg [15:0] random = 16'hace1;
  reg [8:0] tide = 0;
  wire [3:0] readiness = {tide[8], &random[2:0], random[0], 1'b1};
  genvar k;
  generate
    for (k = 0; k < STREAMS; k = k + 1) begin : outputs
      assign ready[k] = readiness[stalls == 0 ? 0 : (stalls + k) % 4];
    end
  endgenerate
  wire gives = |(valid & ready);

  // A row may ask the bench for its next job on the bus, or wait until all jobs are done.
  reg waits /* verilator public_flat_rd */ = 0;
  reg [15:0] asked /* verilator public_flat_rd */ = 0;
  reg [15:0] answered /* verilator public_flat_rw */ = 0;
`include "bench-ports.vh"

  `CORE core (
    `PORTS
    .clk(clk),
    .rst(rst),
    .s_axis_tdata(s_axis_tdata),
    .s_axis_tvalid(s_axis_tvalid),
    .s_axis_tready(s_axis_tready)
  );

`ifdef VERILATOR
  import "DPI-C" function bit read_row(output bit [IN_BITS+7:0] next);
  import "DPI-C" function void record(input bit [OUT_BITS+31:0] result);
  import "DPI-C" function void flush_trace();
  `define READ_ROW(next) read_row(next)
  `define RECORD(result) record(result)
  `define FLUSH_TRACE flush_trace()
`else
  integer script, trace;
  initial begin
    script = $fopen("script.bin", "rb");
    trace = $fopen("trace.bin", "wb");
`ifdef DUMP
    $dumpfile("dump.vcd");
    $dumpvars(0, beamdsp_harness);
`endif
  end
  `define READ_ROW(next) ($fread(next, script) == IN_BITS / 8 + 1)
  `define RECORD(result) $fwrite(trace, "%z", result)
  `define FLUSH_TRACE $fflush(trace)
`endif

  reg [IN_BITS+7:0] next;

  always @(posedge clk) if (!finished) begin
    was_reset <= rst;
    if (row != 0 && (gives !== 1'b0 || misframed !== 1'b0 || (s_axis_tready !== 1'b1 &&
        (s_axis_tready !== 1'b0 || (was_reset && !rst)))))
      `RECORD({results, s_axis_tready, gives && misframed === 1'b0, row[29:0]});
    // A reset ends a stimulus, whose results can then be compared while the next one plays.
    if (rst) `FLUSH_TRACE;
`ifdef BACKPRESSURE
    random <= {random[14:0], ^(random & 16'hb400)};
    tide <= tide + 1;
`endif
    if (waits ? asked == answered : rst || !s_axis_tvalid || s_axis_tready !== 1'b0) begin
      if (`READ_ROW(next)) begin
        {stalls, waits, rst, s_axis_tvalid, s_axis_tdata} <= next[IN_BITS+4:0];
        s_axis_tlast <= next[IN_BITS+6];
        if (next[IN_BITS+5]) asked <= asked + 1;
        row <= row + 1;
      end else finished <= 1;
    end
  end
endmodule
