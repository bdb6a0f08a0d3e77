// The 7-series block RAMs, for which Yosys has no behaviour. They model what `synth_xilinx` asks of
// them, and stop the simulation if they are asked for more.

// What both sizes share. A port has BYTES bytes, with all parity bits above the data bits.
module beamdsp_xc7_ram #(
  parameter BYTES = 2,
  parameter [87:0] RAM_MODE = "TDP", WRITE_MODE_A = "WRITE_FIRST", WRITE_MODE_B = "WRITE_FIRST",
  parameter READ_WIDTH_A = 0, READ_WIDTH_B = 0, WRITE_WIDTH_A = 0, WRITE_WIDTH_B = 0,
  parameter DOA_REG = 0, DOB_REG = 0,
  parameter [35:0] INIT_A = 0, INIT_B = 0, SRVAL_A = 0, SRVAL_B = 0,
  parameter [8192*BYTES-1:0] DATA = 0,
  parameter [1024*BYTES-1:0] PARITY = 0
) (
  input wire clk_a, enable_a, reset_a, clk_b, enable_b, reset_b,
  input wire [14:0] address_a, address_b,
  input wire [BYTES-1:0] write_a,
  input wire [2*BYTES-1:0] write_b,
  input wire [9*BYTES-1:0] in_a, in_b,
  output wire [9*BYTES-1:0] out_a, out_b
);
  // In simple dual-port mode, A reads and B writes. A word of twice the width takes the pins of both.
  localparam PORT = 9 * BYTES;
  localparam WIDE_READ = READ_WIDTH_A > PORT, WIDE_WRITE = WRITE_WIDTH_B > PORT;

  initial begin
    if (DOA_REG != 0 || DOB_REG != 0)
      $fatal(1, "beamdsp has no model of a block RAM with DOA_REG or DOB_REG");
    if (RAM_MODE != "SDP" && (WIDE_READ || WIDE_WRITE))
      $fatal(1, "a block RAM of this width needs RAM_MODE SDP");
  end

  // From parity bits above `count` bytes to bytes of nine bits, and back.
  function [71:0] as_bytes(input [35:0] pins, input integer count);
    integer k;
    begin
      as_bytes = pins;
      for (k = 0; k < count; k = k + 1) as_bytes[9 * k +: 9] = {pins[8 * count + k], pins[8 * k +: 8]};
    end
  endfunction

  function [PORT-1:0] as_pins(input [71:0] bytes);
    integer k;
    for (k = 0; k < BYTES; k = k + 1) {as_pins[8 * BYTES + k], as_pins[8 * k +: 8]} = bytes[9 * k +: 9];
  endfunction

  function [71:0] value_of_a(input [35:0] a, input [35:0] b);
    value_of_a = WIDE_READ ? as_bytes(b, BYTES) << PORT | as_bytes(a, BYTES) :
        as_bytes(a, READ_WIDTH_A / 9);
  endfunction

  wire [71:0] bytes_a = as_bytes(in_a, BYTES), bytes_b = as_bytes(in_b, BYTES);
  wire [7:0] enables_a = write_a, enables_b = write_b;
  wire [71:0] read_a, read_b;

  beamdsp_block_ram #(
    .READ_WIDTH_A(READ_WIDTH_A), .WRITE_WIDTH_A(WRITE_WIDTH_A), .MODE_A(WRITE_MODE_A),
    .READ_WIDTH_B(READ_WIDTH_B), .WRITE_WIDTH_B(WRITE_WIDTH_B), .MODE_B(WRITE_MODE_B),
    .START_A(value_of_a(INIT_A, INIT_B)), .START_B(as_bytes(INIT_B, READ_WIDTH_B / 9)),
    .RESET_A(value_of_a(SRVAL_A, SRVAL_B)), .RESET_B(as_bytes(SRVAL_B, READ_WIDTH_B / 9)),
    .SHARES_OLD_WORD(1)
  ) ram (
    .clk_a(clk_a), .enable_a(enable_a), .reset_a(enable_a && reset_a), .address_a(address_a),
    .write_a(enables_a), .in_a(bytes_a), .out_a(read_a),
    .clk_b(clk_b), .enable_b(enable_b), .reset_b(enable_b && reset_b), .address_b(address_b),
    .write_b(enables_b), .in_b(WIDE_WRITE ? bytes_b << PORT | bytes_a : bytes_b), .out_b(read_b)
  );
  assign out_a = as_pins(read_a);
  assign out_b = as_pins(WIDE_READ ? read_a >> PORT : read_b);

  reg [8192*BYTES-1:0] data = DATA;
  reg [1024*BYTES-1:0] parity = PARITY;
  integer k;
  initial for (k = 0; k < 1024 * BYTES; k = k + 1) ram.bytes[k] = {parity[k], data[8 * k +: 8]};
endmodule

module RAMB18E1 (
  input wire CLKARDCLK, ENARDEN, RSTRAMARSTRAM, REGCEAREGCE, RSTREGARSTREG,
  input wire CLKBWRCLK, ENBWREN, RSTRAMB, REGCEB, RSTREGB,
  input wire [13:0] ADDRARDADDR, ADDRBWRADDR,
  input wire [1:0] WEA,
  input wire [3:0] WEBWE,
  input wire [15:0] DIADI, DIBDI,
  input wire [1:0] DIPADIP, DIPBDIP,
  output wire [15:0] DOADO, DOBDO,
  output wire [1:0] DOPADOP, DOPBDOP
);
  parameter [87:0] RAM_MODE = "TDP", WRITE_MODE_A = "WRITE_FIRST", WRITE_MODE_B = "WRITE_FIRST";
  parameter READ_WIDTH_A = 0, READ_WIDTH_B = 0, WRITE_WIDTH_A = 0, WRITE_WIDTH_B = 0;
  parameter DOA_REG = 0, DOB_REG = 0, INIT_A = 0, INIT_B = 0, SRVAL_A = 0, SRVAL_B = 0;
  parameter [255:0] INIT_00 = 0, INIT_01 = 0, INIT_02 = 0, INIT_03 = 0, INIT_04 = 0, INIT_05 = 0,
    INIT_06 = 0, INIT_07 = 0, INIT_08 = 0, INIT_09 = 0, INIT_0A = 0, INIT_0B = 0, INIT_0C = 0,
    INIT_0D = 0, INIT_0E = 0, INIT_0F = 0, INIT_10 = 0, INIT_11 = 0, INIT_12 = 0, INIT_13 = 0,
    INIT_14 = 0, INIT_15 = 0, INIT_16 = 0, INIT_17 = 0, INIT_18 = 0, INIT_19 = 0, INIT_1A = 0,
    INIT_1B = 0, INIT_1C = 0, INIT_1D = 0, INIT_1E = 0, INIT_1F = 0, INIT_20 = 0, INIT_21 = 0,
    INIT_22 = 0, INIT_23 = 0, INIT_24 = 0, INIT_25 = 0, INIT_26 = 0, INIT_27 = 0, INIT_28 = 0,
    INIT_29 = 0, INIT_2A = 0, INIT_2B = 0, INIT_2C = 0, INIT_2D = 0, INIT_2E = 0, INIT_2F = 0,
    INIT_30 = 0, INIT_31 = 0, INIT_32 = 0, INIT_33 = 0, INIT_34 = 0, INIT_35 = 0, INIT_36 = 0,
    INIT_37 = 0, INIT_38 = 0, INIT_39 = 0, INIT_3A = 0, INIT_3B = 0, INIT_3C = 0, INIT_3D = 0,
    INIT_3E = 0, INIT_3F = 0, INITP_00 = 0, INITP_01 = 0, INITP_02 = 0, INITP_03 = 0, INITP_04 = 0,
    INITP_05 = 0, INITP_06 = 0, INITP_07 = 0;

  beamdsp_xc7_ram #(
    .BYTES(2), .RAM_MODE(RAM_MODE), .WRITE_MODE_A(WRITE_MODE_A), .WRITE_MODE_B(WRITE_MODE_B),
    .READ_WIDTH_A(READ_WIDTH_A), .READ_WIDTH_B(READ_WIDTH_B), .WRITE_WIDTH_A(WRITE_WIDTH_A),
    .WRITE_WIDTH_B(WRITE_WIDTH_B), .DOA_REG(DOA_REG), .DOB_REG(DOB_REG), .INIT_A(INIT_A),
    .INIT_B(INIT_B), .SRVAL_A(SRVAL_A), .SRVAL_B(SRVAL_B),
    .DATA({INIT_3F, INIT_3E, INIT_3D, INIT_3C, INIT_3B, INIT_3A, INIT_39, INIT_38, INIT_37, INIT_36,
      INIT_35, INIT_34, INIT_33, INIT_32, INIT_31, INIT_30, INIT_2F, INIT_2E, INIT_2D, INIT_2C,
      INIT_2B, INIT_2A, INIT_29, INIT_28, INIT_27, INIT_26, INIT_25, INIT_24, INIT_23, INIT_22,
      INIT_21, INIT_20, INIT_1F, INIT_1E, INIT_1D, INIT_1C, INIT_1B, INIT_1A, INIT_19, INIT_18,
      INIT_17, INIT_16, INIT_15, INIT_14, INIT_13, INIT_12, INIT_11, INIT_10, INIT_0F, INIT_0E,
      INIT_0D, INIT_0C, INIT_0B, INIT_0A, INIT_09, INIT_08, INIT_07, INIT_06, INIT_05, INIT_04,
      INIT_03, INIT_02, INIT_01, INIT_00}),
    .PARITY({INITP_07, INITP_06, INITP_05, INITP_04, INITP_03, INITP_02, INITP_01, INITP_00})
  ) ports (
    .clk_a(CLKARDCLK), .enable_a(ENARDEN), .reset_a(RSTRAMARSTRAM), .address_a({1'b0, ADDRARDADDR}),
    .write_a(WEA), .clk_b(CLKBWRCLK), .enable_b(ENBWREN), .reset_b(RSTRAMB),
    .address_b({1'b0, ADDRBWRADDR}), .write_b(WEBWE), .in_a({DIPADIP, DIADI}),
    .in_b({DIPBDIP, DIBDI}), .out_a({DOPADOP, DOADO}), .out_b({DOPBDOP, DOBDO})
  );
endmodule

module RAMB36E1 (
  input wire CLKARDCLK, ENARDEN, RSTRAMARSTRAM, REGCEAREGCE, RSTREGARSTREG,
  input wire CLKBWRCLK, ENBWREN, RSTRAMB, REGCEB, RSTREGB,
  input wire CASCADEINA, CASCADEINB,
  output wire CASCADEOUTA, CASCADEOUTB,
  input wire [15:0] ADDRARDADDR, ADDRBWRADDR,
  input wire [3:0] WEA,
  input wire [7:0] WEBWE,
  input wire [31:0] DIADI, DIBDI,
  input wire [3:0] DIPADIP, DIPBDIP,
  output wire [31:0] DOADO, DOBDO,
  output wire [3:0] DOPADOP, DOPBDOP
);
  parameter [87:0] RAM_MODE = "TDP", WRITE_MODE_A = "WRITE_FIRST", WRITE_MODE_B = "WRITE_FIRST";
  parameter READ_WIDTH_A = 0, READ_WIDTH_B = 0, WRITE_WIDTH_A = 0, WRITE_WIDTH_B = 0;
  parameter DOA_REG = 0, DOB_REG = 0, INIT_A = 0, INIT_B = 0, SRVAL_A = 0, SRVAL_B = 0;
  parameter [127:0] RAM_EXTENSION_A = "NONE", RAM_EXTENSION_B = "NONE";
  parameter [255:0] INIT_00 = 0, INIT_01 = 0, INIT_02 = 0, INIT_03 = 0, INIT_04 = 0, INIT_05 = 0,
    INIT_06 = 0, INIT_07 = 0, INIT_08 = 0, INIT_09 = 0, INIT_0A = 0, INIT_0B = 0, INIT_0C = 0,
    INIT_0D = 0, INIT_0E = 0, INIT_0F = 0, INIT_10 = 0, INIT_11 = 0, INIT_12 = 0, INIT_13 = 0,
    INIT_14 = 0, INIT_15 = 0, INIT_16 = 0, INIT_17 = 0, INIT_18 = 0, INIT_19 = 0, INIT_1A = 0,
    INIT_1B = 0, INIT_1C = 0, INIT_1D = 0, INIT_1E = 0, INIT_1F = 0, INIT_20 = 0, INIT_21 = 0,
    INIT_22 = 0, INIT_23 = 0, INIT_24 = 0, INIT_25 = 0, INIT_26 = 0, INIT_27 = 0, INIT_28 = 0,
    INIT_29 = 0, INIT_2A = 0, INIT_2B = 0, INIT_2C = 0, INIT_2D = 0, INIT_2E = 0, INIT_2F = 0,
    INIT_30 = 0, INIT_31 = 0, INIT_32 = 0, INIT_33 = 0, INIT_34 = 0, INIT_35 = 0, INIT_36 = 0,
    INIT_37 = 0, INIT_38 = 0, INIT_39 = 0, INIT_3A = 0, INIT_3B = 0, INIT_3C = 0, INIT_3D = 0,
    INIT_3E = 0, INIT_3F = 0, INIT_40 = 0, INIT_41 = 0, INIT_42 = 0, INIT_43 = 0, INIT_44 = 0,
    INIT_45 = 0, INIT_46 = 0, INIT_47 = 0, INIT_48 = 0, INIT_49 = 0, INIT_4A = 0, INIT_4B = 0,
    INIT_4C = 0, INIT_4D = 0, INIT_4E = 0, INIT_4F = 0, INIT_50 = 0, INIT_51 = 0, INIT_52 = 0,
    INIT_53 = 0, INIT_54 = 0, INIT_55 = 0, INIT_56 = 0, INIT_57 = 0, INIT_58 = 0, INIT_59 = 0,
    INIT_5A = 0, INIT_5B = 0, INIT_5C = 0, INIT_5D = 0, INIT_5E = 0, INIT_5F = 0, INIT_60 = 0,
    INIT_61 = 0, INIT_62 = 0, INIT_63 = 0, INIT_64 = 0, INIT_65 = 0, INIT_66 = 0, INIT_67 = 0,
    INIT_68 = 0, INIT_69 = 0, INIT_6A = 0, INIT_6B = 0, INIT_6C = 0, INIT_6D = 0, INIT_6E = 0,
    INIT_6F = 0, INIT_70 = 0, INIT_71 = 0, INIT_72 = 0, INIT_73 = 0, INIT_74 = 0, INIT_75 = 0,
    INIT_76 = 0, INIT_77 = 0, INIT_78 = 0, INIT_79 = 0, INIT_7A = 0, INIT_7B = 0, INIT_7C = 0,
    INIT_7D = 0, INIT_7E = 0, INIT_7F = 0, INITP_00 = 0, INITP_01 = 0, INITP_02 = 0, INITP_03 = 0,
    INITP_04 = 0, INITP_05 = 0, INITP_06 = 0, INITP_07 = 0, INITP_08 = 0, INITP_09 = 0,
    INITP_0A = 0, INITP_0B = 0, INITP_0C = 0, INITP_0D = 0, INITP_0E = 0, INITP_0F = 0;

  initial if (RAM_EXTENSION_A != "NONE" || RAM_EXTENSION_B != "NONE")
    $fatal(1, "beamdsp has no model of cascaded RAMB36E1 blocks");

  beamdsp_xc7_ram #(
    .BYTES(4), .RAM_MODE(RAM_MODE), .WRITE_MODE_A(WRITE_MODE_A), .WRITE_MODE_B(WRITE_MODE_B),
    .READ_WIDTH_A(READ_WIDTH_A), .READ_WIDTH_B(READ_WIDTH_B), .WRITE_WIDTH_A(WRITE_WIDTH_A),
    .WRITE_WIDTH_B(WRITE_WIDTH_B), .DOA_REG(DOA_REG), .DOB_REG(DOB_REG), .INIT_A(INIT_A),
    .INIT_B(INIT_B), .SRVAL_A(SRVAL_A), .SRVAL_B(SRVAL_B),
    .DATA({INIT_7F, INIT_7E, INIT_7D, INIT_7C, INIT_7B, INIT_7A, INIT_79, INIT_78, INIT_77, INIT_76,
      INIT_75, INIT_74, INIT_73, INIT_72, INIT_71, INIT_70, INIT_6F, INIT_6E, INIT_6D, INIT_6C,
      INIT_6B, INIT_6A, INIT_69, INIT_68, INIT_67, INIT_66, INIT_65, INIT_64, INIT_63, INIT_62,
      INIT_61, INIT_60, INIT_5F, INIT_5E, INIT_5D, INIT_5C, INIT_5B, INIT_5A, INIT_59, INIT_58,
      INIT_57, INIT_56, INIT_55, INIT_54, INIT_53, INIT_52, INIT_51, INIT_50, INIT_4F, INIT_4E,
      INIT_4D, INIT_4C, INIT_4B, INIT_4A, INIT_49, INIT_48, INIT_47, INIT_46, INIT_45, INIT_44,
      INIT_43, INIT_42, INIT_41, INIT_40, INIT_3F, INIT_3E, INIT_3D, INIT_3C, INIT_3B, INIT_3A,
      INIT_39, INIT_38, INIT_37, INIT_36, INIT_35, INIT_34, INIT_33, INIT_32, INIT_31, INIT_30,
      INIT_2F, INIT_2E, INIT_2D, INIT_2C, INIT_2B, INIT_2A, INIT_29, INIT_28, INIT_27, INIT_26,
      INIT_25, INIT_24, INIT_23, INIT_22, INIT_21, INIT_20, INIT_1F, INIT_1E, INIT_1D, INIT_1C,
      INIT_1B, INIT_1A, INIT_19, INIT_18, INIT_17, INIT_16, INIT_15, INIT_14, INIT_13, INIT_12,
      INIT_11, INIT_10, INIT_0F, INIT_0E, INIT_0D, INIT_0C, INIT_0B, INIT_0A, INIT_09, INIT_08,
      INIT_07, INIT_06, INIT_05, INIT_04, INIT_03, INIT_02, INIT_01, INIT_00}),
    .PARITY({INITP_0F, INITP_0E, INITP_0D, INITP_0C, INITP_0B, INITP_0A, INITP_09, INITP_08,
      INITP_07, INITP_06, INITP_05, INITP_04, INITP_03, INITP_02, INITP_01, INITP_00})
  ) ports (
    .clk_a(CLKARDCLK), .enable_a(ENARDEN), .reset_a(RSTRAMARSTRAM), .address_a(ADDRARDADDR[14:0]),
    .write_a(WEA), .clk_b(CLKBWRCLK), .enable_b(ENBWREN), .reset_b(RSTRAMB),
    .address_b(ADDRBWRADDR[14:0]), .write_b(WEBWE), .in_a({DIPADIP, DIADI}),
    .in_b({DIPBDIP, DIBDI}), .out_a({DOPADOP, DOADO}), .out_b({DOPBDOP, DOBDO})
  );
endmodule
