"""This package runs Yosys and nextpnr, and judges what they make."""
