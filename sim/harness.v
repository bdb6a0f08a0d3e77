// The clock and the sample buffers of the cocotb bench. Keeping them here, out of Python, makes
// a simulation many times faster.
//
// script.bin has one row for each clock: a control byte, then s_axis_tdata.
// trace.hex gets a line for each clock in which the core gives a result, or an unknown handshake:
// the row, s_axis_tready, m_axis_tvalid and m_axis_tdata, in hexadecimal, where X and Z show.
`timescale 1ns / 1ps

module beamdsp_harness;
  localparam IN_BITS = `IN_BITS, OUT_BITS = `OUT_BITS;
  // A very wide word is printed in pieces, which Verilator requires.
  localparam PIECE = OUT_BITS > 4096 ? 8 : OUT_BITS;

  reg [31:0] row /* verilator public_flat_rd */ = 0;
  reg finished /* verilator public_flat_rd */ = 0;

  reg clk = 0, rst = 1, s_axis_tvalid = 0;
  reg [IN_BITS-1:0] s_axis_tdata = 0;
  wire s_axis_tready, m_axis_tvalid;
  wire [OUT_BITS-1:0] m_axis_tdata;

  // The output stalls never, half of the time, most of the time, or in long stretches.
  reg [1:0] stalls = 0;
  reg [15:0] random = 16'hace1;
  reg [8:0] tide = 0;
  wire [3:0] readiness = {tide[8], &random[2:0], random[0], 1'b1};
  wire m_axis_tready = readiness[stalls];

  // A row may ask the bench for its next job on the bus, or wait until all jobs are done.
  reg waits /* verilator public_flat_rd */ = 0;
  reg [15:0] asked /* verilator public_flat_rd */ = 0;
  reg [15:0] answered /* verilator public_flat_rw */ = 0;
`ifdef BUS
`include "bench-bus.vh"
`endif

  `CORE core (
`ifdef BUS
    `BUS_PORTS
`endif
`ifdef BACKPRESSURE
    .m_axis_tready(m_axis_tready),
`endif
    .clk(clk),
    .rst(rst),
    .s_axis_tdata(s_axis_tdata),
    .s_axis_tvalid(s_axis_tvalid),
    .s_axis_tready(s_axis_tready),
    .m_axis_tdata(m_axis_tdata),
    .m_axis_tvalid(m_axis_tvalid)
  );

  integer script, trace, bytes_read, piece;
  reg [IN_BITS+7:0] next;

  initial begin
    script = $fopen("script.bin", "rb");
    trace = $fopen("trace.hex", "w");
`ifdef DUMP
    $dumpfile("dump.vcd");
    $dumpvars(0, beamdsp_harness);
`endif
  end

  always #5 clk = !clk;

  always @(posedge clk) if (!finished) begin
    if (row != 0 && ((m_axis_tvalid & m_axis_tready) !== 1'b0 ||
        (s_axis_tready !== 1'b0 && s_axis_tready !== 1'b1)))
      if (PIECE == OUT_BITS)
        $fwrite(trace, "%h\n", {row, 3'b0, s_axis_tready, 3'b0, m_axis_tvalid, m_axis_tdata[PIECE-1:0]});
      else begin
        $fwrite(trace, "%h", {row, 3'b0, s_axis_tready, 3'b0, m_axis_tvalid});
        for (piece = OUT_BITS - PIECE; piece >= 0; piece = piece - PIECE)
          $fwrite(trace, "%h", m_axis_tdata[piece+:PIECE]);
        $fwrite(trace, "\n");
      end
`ifdef BACKPRESSURE
    random <= {random[14:0], ^(random & 16'hb400)};
    tide <= tide + 1;
`endif
    if (waits ? asked == answered : rst || !s_axis_tvalid || s_axis_tready !== 1'b0) begin
      bytes_read = $fread(next, script);
      if (bytes_read == IN_BITS / 8 + 1) begin
        {stalls, waits, rst, s_axis_tvalid, s_axis_tdata} <= next[IN_BITS+4:0];
        if (next[IN_BITS+5]) asked <= asked + 1;
        row <= row + 1;
      end else begin
        $fclose(trace);
        finished <= 1;
      end
    end
  end
endmodule
