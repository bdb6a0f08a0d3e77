"""How an FPGA computes a chain: Amaranth components, and their Verilog."""

from beamdsp.gateware.core import Core

__all__ = ["Core"]
