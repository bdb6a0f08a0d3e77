"""Finds the outside tools that beamdsp uses."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import find_libpython

from beamdsp.host.verilator import run_verilator
from beamdsp.models.errors import ToolError
from beamdsp.ports.runners.native import ARM_GCC, QEMU, c_compiler
from beamdsp.ports.runners.opencl import device_name
from beamdsp.sim.simulators import ICARUS, VVP, cpp_compiler
from beamdsp.yosys import locate


@dataclass(frozen=True)
class Finding:
    tool: str
    purpose: str
    found: bool
    detail: str
    """The version, or how to get the tool."""
    required: bool = True


def _libpython() -> str:
    if path := find_libpython.find_libpython():
        return Path(path).name
    raise ToolError("it is missing; install it with: sudo apt-get install libpython3-dev")


def _look(tool: str, purpose: str, version: Callable[[], str], *, required: bool = True) -> Finding:
    try:
        return Finding(tool, purpose, True, version().strip(), required)
    except ToolError as error:
        return Finding(tool, purpose, False, str(error), required)


def doctor() -> list[Finding]:
    """Look for the simulators, compilers and other tools that beamdsp uses.

    Returns:
        A finding for each: `tool`, `found`, and as `detail` its version or how to get it.

    Examples:
        >>> [finding.tool for finding in beamdsp.doctor() if finding.required and not finding.found]
        []
    """
    optional = partial(_look, required=False)
    return [
        _look("Icarus Verilog", "--on icarus", lambda: VVP.path and ICARUS.version),
        _look("Verilator", "--on verilator", lambda: run_verilator(["--version"], Path())),
        _look("C++ compiler", "--on verilator", lambda: cpp_compiler().version),
        _look("libpython", "cocotb", _libpython),
        optional("C compiler", "--on c", lambda: c_compiler().version),
        optional("Arm compiler", "--on cortex-m", lambda: ARM_GCC.version),
        optional("QEMU", "--on cortex-m", lambda: QEMU.version),
        optional("OpenCL", "--on opencl", device_name),
        optional("Yosys", "synth and --netlist", lambda: locate("yosys")[1]),
        optional("nextpnr", "synth", lambda: locate("nextpnr-ecp5")[1]),
    ]
