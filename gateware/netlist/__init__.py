"""The netlist that an Amaranth design is lowered to, once, for its Verilog and its estimates."""
