"""Simulation models of the cells in a mapped netlist.

They are the installed Yosys's own, except for the cells that it has only as black boxes.
"""

import re
from dataclasses import dataclass
from importlib import resources

from beamdsp.fpga.yosys import run_yosys
from beamdsp.models.errors import InputError, ToolError


@dataclass(frozen=True)
class _Library:
    in_yosys: tuple[str, ...]
    ours: tuple[str, ...] = ()
    """The modules in these files of ours take the place of those of the same name in Yosys."""
    macros: str = ""


_LIBRARIES = {
    "ecp5": _Library(
        ("lattice/common_sim.vh", "lattice/ccu2c_sim.vh"), ("cells_ecp5.v", "cells_ram.v")
    ),
    "xc7": _Library(("xilinx/cells_sim.v",), ("cells_xc7.v", "cells_ram.v")),
    # Default values of ports are not Verilog-2005.
    "ice40": _Library(("ice40/cells_sim.v",), macros="`define NO_ICE40_DEFAULT_ASSIGNMENTS\n"),
}
_MODULE = re.compile(r"^module\s+(\w+).*?^endmodule", re.MULTILINE | re.DOTALL)
_INSTANCE = re.compile(r"^\s*(\w+)\s+(?:#\s*\(|\S+\s+\(\s*$)", re.MULTILINE)
_TIMING = re.compile(r"\bspecify\b.*?\bendspecify\b", re.DOTALL)


def cell_models(netlist: str, family: str) -> str:
    """Verilog for each kind of cell that `netlist` has, and for the cells inside those."""
    if family not in _LIBRARIES:
        raise InputError(f"there are no models of {family}'s cells; use {' or '.join(_LIBRARIES)}")
    library = _LIBRARIES[family]
    texts = [_from_yosys(path) for path in library.in_yosys]
    texts += [(resources.files(__package__) / name).read_text() for name in library.ours]
    models = {found[1]: found[0] for text in texts for found in _MODULE.finditer(text)}

    wanted = _instantiated(netlist) - {found[1] for found in _MODULE.finditer(netlist)}
    if missing := wanted - models.keys():
        raise ToolError(
            f"the {family} netlist cannot be simulated: there is no model of "
            f"{', '.join(sorted(missing))}"
        )
    used: dict[str, str] = {}
    while wanted:
        cell = wanted.pop()
        used[cell] = _TIMING.sub("", models[cell])
        wanted |= (_instantiated(used[cell]) & models.keys()) - used.keys()
    return "\n".join([library.macros, *map(_macros, texts), *sorted(used.values()), ""])


def _from_yosys(path: str) -> str:
    # Only Yosys knows where its files are, and as a wheel it has a file system of its own.
    return (run_yosys(b"", f"write_file models.v +/{path}") / "models.v").read_text()


def _instantiated(verilog: str) -> set[str]:
    return set(_INSTANCE.findall(verilog)) - {"module"}


def _macros(text: str) -> str:
    """The definitions that stand before the first module."""
    preamble = re.split(r"^module\b", text, maxsplit=1, flags=re.MULTILINE)[0]
    return "".join(re.findall(r"^`(?:define|ifn?def|else|endif)\b.*\n", preamble, re.MULTILINE))
