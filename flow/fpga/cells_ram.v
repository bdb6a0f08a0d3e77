// The memory inside the block RAM models of every family: two ports on an array of 9-bit bytes.
//
// An address counts data bits, eight to a byte. A port of 1, 2 or 4 bits takes part of a byte, and
// a wider one takes whole bytes with their ninth bits. A width of 0 is a port that is not used.
module beamdsp_block_ram (
  input wire clk_a, enable_a, reset_a, clk_b, enable_b, reset_b,
  input wire [14:0] address_a, address_b,
  input wire [7:0] write_a, write_b,
  input wire [71:0] in_a, in_b,
  output reg [71:0] out_a, out_b
);
  parameter READ_WIDTH_A = 0, WRITE_WIDTH_A = 0, READ_WIDTH_B = 0, WRITE_WIDTH_B = 0;
  // What a port shows while it writes: "READ_FIRST", "WRITE_FIRST" or "NO_CHANGE".
  parameter [87:0] MODE_A = "NO_CHANGE", MODE_B = "NO_CHANGE";
  // Whether a port that writes READ_FIRST lets the other one read the old word in that clock.
  parameter SHARES_OLD_WORD = 0;
  parameter [71:0] START_A = 0, START_B = 0, RESET_A = 0, RESET_B = 0;

  reg [8:0] bytes [0:4095];

  initial begin
    out_a = START_A;
    out_b = START_B;
  end

  function integer data_bits(input integer width);
    data_bits = width < 9 ? (width < 1 ? 1 : width) : width / 9 * 8;
  endfunction

  function integer first_bit(input [14:0] address, input integer width);
    first_bit = address / data_bits(width) * data_bits(width);
  endfunction

  function [71:0] word(input [14:0] address, input integer width);
    integer first, k;
    begin
      first = first_bit(address, width);
      word = 0;
      if (width < 9) word = (bytes[first / 8] >> first % 8) & ((1 << width) - 1);
      for (k = 0; k < width / 9; k = k + 1) word[9 * k +: 9] = bytes[first / 8 + k];
    end
  endfunction

  function overlap(input [14:0] a, input integer width_a, input [14:0] b, input integer width_b);
    overlap = first_bit(a, width_a) < first_bit(b, width_b) + data_bits(width_b) &&
        first_bit(b, width_b) < first_bit(a, width_a) + data_bits(width_a);
  endfunction

  // One bit for each byte of the port, so that the enables beyond its width are ignored.
  function [7:0] byte_mask(input integer width);
    byte_mask = (1 << (width + 8) / 9) - 1;
  endfunction

  function [71:0] written_over(input [71:0] old, input [71:0] data, input [7:0] write);
    integer k;
    for (k = 0; k < 8; k = k + 1)
      written_over[9 * k +: 9] = write[k] ? data[9 * k +: 9] : old[9 * k +: 9];
  endfunction

  task automatic store(input [14:0] address, input integer width, input [71:0] data);
    integer first, k;
    begin
      first = first_bit(address, width);
      for (k = 0; k < 4; k = k + 1)
        if (width < 9 && k < width) bytes[first / 8][first % 8 + k] <= data[k];
      for (k = 0; k < 8; k = k + 1)
        if (k < width / 9) bytes[first / 8 + k] <= data[9 * k +: 9];
    end
  endtask

  wire writes_a = enable_a && |(write_a & byte_mask(WRITE_WIDTH_A));
  wire writes_b = enable_b && |(write_b & byte_mask(WRITE_WIDTH_B));
  // The data sheets leave such a read undefined, so a netlist must not depend on it.
  wire a_collides = writes_b && !(SHARES_OLD_WORD && MODE_B == "READ_FIRST") &&
      overlap(address_a, READ_WIDTH_A, address_b, WRITE_WIDTH_B);
  wire b_collides = writes_a && !(SHARES_OLD_WORD && MODE_A == "READ_FIRST") &&
      overlap(address_b, READ_WIDTH_B, address_a, WRITE_WIDTH_A);

  always @(posedge clk_a) begin
    if (writes_a)
      store(address_a, WRITE_WIDTH_A, written_over(word(address_a, WRITE_WIDTH_A), in_a, write_a));
    if (reset_a) out_a <= RESET_A;
    else if (enable_a && a_collides) out_a <= {72{1'bx}};
    else if (enable_a && (!writes_a || MODE_A == "READ_FIRST"))
      out_a <= word(address_a, READ_WIDTH_A);
    else if (enable_a && MODE_A == "WRITE_FIRST")
      out_a <= written_over(word(address_a, READ_WIDTH_A), in_a, write_a);
  end

  always @(posedge clk_b) begin
    if (writes_b)
      store(address_b, WRITE_WIDTH_B, written_over(word(address_b, WRITE_WIDTH_B), in_b, write_b));
    if (reset_b) out_b <= RESET_B;
    else if (enable_b && b_collides) out_b <= {72{1'bx}};
    else if (enable_b && (!writes_b || MODE_B == "READ_FIRST"))
      out_b <= word(address_b, READ_WIDTH_B);
    else if (enable_b && MODE_B == "WRITE_FIRST")
      out_b <= written_over(word(address_b, READ_WIDTH_B), in_b, write_b);
  end
endmodule
