"""Finds the outside tools that beamdsp uses."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import find_libpython

from .models.errors import ToolError
from .sim.simulators import ICARUS, VVP, cpp_compiler, run_verilator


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
    """Each tool: its version if it is there, and otherwise how to get it."""
    return [
        _look("Icarus Verilog", "--on icarus", lambda: VVP.path and ICARUS.version),
        _look("Verilator", "--on verilator", lambda: run_verilator(["--version"], Path())),
        _look("C++ compiler", "--on verilator", lambda: cpp_compiler().version),
        _look("libpython", "cocotb", _libpython),
    ]
