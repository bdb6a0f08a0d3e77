"""How an FPGA computes a chain: Amaranth components, and their Verilog."""

from .core import Core

__all__ = ["Core"]
