"""Builds a core with its harness under Icarus or Verilator, and runs a cocotb test on it."""

import os
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import find_libpython
from cocotb_tools import config

from beamdsp.host.cache import cached
from beamdsp.host.process import Tool, run_tool, run_tools, watch_tool
from beamdsp.host.verilator import find_verilator, run_verilator
from beamdsp.models.errors import ToolError

ICARUS = Tool("iverilog", "Icarus Verilog", "sudo apt-get install iverilog", "-V")
VVP = Tool("vvp", "Icarus Verilog's simulator", ICARUS.remedy, "-V")
LIBPYTHON_REMEDY = "sudo apt-get install libpython3-dev"
MAIN = "main.cpp"
"""A source of this name replaces cocotb's main program under Verilator."""
_OPTIMISED, _PLAIN = "-O1", "-O0"
# A user's own test benches and tools set these, and they must not steer ours.
_READ_BY_COCOTB = re.compile(
    r"(COCOTB|PYTEST|GPI|PYGPI|COVERAGE)_.*|COVERAGE|RANDOM_SEED|GUI|MODULE|TESTCASE|TOPLEVEL"
)


def cpp_compiler() -> Tool:
    return Tool(os.environ.get("CXX") or "c++", "a C++20 compiler", "sudo apt-get install g++")


def libpython() -> str:
    if path := os.environ.get("LIBPYTHON_LOC") or find_libpython.find_libpython():
        return path
    raise ToolError(f"cocotb needs Python's shared library; install it with: {LIBPYTHON_REMEDY}")


@dataclass(frozen=True)
class Sources:
    """What to simulate: Verilog files by name, with their macros."""

    files: Mapping[str, bytes]
    top: str
    macros: Mapping[str, object]
    waves: bool = False
    optimised: bool = True
    """Without, Verilator builds it several times as fast, and runs it far more slowly."""

    @property
    def definitions(self) -> list[str]:
        return [f"-D{name}={value}" for name, value in self.macros.items()]

    def write(self, folder: Path) -> list[str]:
        """Returns the simulator's arguments, which are relative so that any folder will do."""
        for name, text in self.files.items():
            (folder / name).write_bytes(text)
        return [*self.definitions, *(name for name in self.files if name.endswith(".v"))]


def build_icarus(sources: Sources) -> list[str]:
    """Returns the command that runs the simulation."""

    def build(folder: Path) -> None:
        flags = ["-g2005", "-s", sources.top, "-o", "simulation.vvp", *["-DDUMP"] * sources.waves]
        run_tool([ICARUS.path, *flags, *sources.write(folder)], folder)

    folder = cached("icarus", [ICARUS.version, ICARUS.path, sources], build)
    return [VVP.path, "-n", "-m", config.lib_entry("vpi", "icarus"), str(folder / "simulation.vvp")]


def verilator_compiler() -> list[str]:
    """The command that compiles what Verilator writes."""
    include = find_verilator().root / "include"
    flags = ["-std=c++20", "-w", "-pthread", _OPTIMISED, f"-I{include}", f"-I{include}/vltstd"]
    flags += ["-DVERILATOR=1", "-DVM_TIMING=1", "-DVM_SC=0", "-DVM_COVERAGE=0"]
    return [cpp_compiler().path, *flags]


def _tool_versions() -> list[str]:
    versions = [find_verilator().version, metadata.version("cocotb")]
    return [*versions, cpp_compiler().version, *verilator_compiler()]


def verilator_library() -> Path:
    """The folder of Verilator's run-time library."""

    def build(folder: Path) -> None:
        halves = [("", "_threads", "_timing"), ("_vpi", "_dpi", "_vcd_c")]
        for number, names in enumerate(halves):
            text = "".join(f'#include "verilated{name}.cpp"\n' for name in names)
            (folder / f"library{number}.cpp").write_text(text)
        # The second half runs so seldom that optimising it only delays the first simulation.
        flags = [[_OPTIMISED, "-c", "library0.cpp"], [_PLAIN, "-c", "library1.cpp"]]
        run_tools([[*verilator_compiler(), *own] for own in flags], folder)

    return cached("verilator-library", [*_tool_versions()], build)


def _precompiled_headers(level: str) -> Path:
    """Reading Verilator's headers takes longer than compiling a small core."""

    def build(folder: Path) -> None:
        (folder / "all.h").write_text('#include "verilated_dpi.h"\n#include "verilated_vpi.h"\n')
        flags = [level, "-x", "c++-header", "all.h", "-o", "all.h.gch"]
        run_tool([*verilator_compiler(), *flags], folder)

    return cached("verilator-headers", [*_tool_versions(), level], build) / "all.h"


SHARED_BUILDS: tuple[Callable[[], Path], ...] = (
    verilator_library,
    partial(_precompiled_headers, _OPTIMISED),
    partial(_precompiled_headers, _PLAIN),
)
"""What all simulations under Verilator need. It takes longer to build than a small core."""


def build_verilator(sources: Sources) -> list[str]:
    """Returns the command that runs the simulation.

    The compiler is called directly, because Verilator's makefile builds its run-time library anew
    for every design and cannot work in a folder with a space in its name.
    """

    def build(folder: Path) -> None:
        library = verilator_library()
        flags = ["--cc", "--vpi", "--timing", "--prefix", "Vtop", "--top-module", sources.top]
        flags += ["-Mdir", ".", "--x-assign", "unique", "--x-initial", "unique", "-Wno-fatal"]
        flags += ["--timescale", "1ns/1ps", "--output-split", "0", *["--trace"] * sources.waves]
        run_verilator([*flags, *sources.write(folder)], folder)
        if MAIN not in sources.files:
            cocotb_main = Path(config.share_dir, "lib", "verilator", "verilator.cpp")
            (folder / MAIN).write_bytes(cocotb_main.read_bytes())
        parts = sorted(path.name for path in folder.glob("*.cpp"))
        (folder / "all.cpp").write_text("".join(f'#include "{name}"\n' for name in parts))
        link = [f"-L{config.libs_dir}", "-Xlinker", "-rpath", "-Xlinker", str(config.libs_dir)]
        link += ["-lcocotbvpi_verilator", "-o", "simulation"]
        objects = sorted(library.glob("*.o"))
        level = _OPTIMISED if sources.optimised else _PLAIN
        options = [level, "-include", str(_precompiled_headers(level)), *sources.definitions]
        options.append(f"-DVM_TRACE={int(sources.waves)}")
        run_tool([*verilator_compiler(), *options, "all.cpp", *objects, *link], folder)
        for path in folder.iterdir():
            if path.name != "simulation":
                path.unlink()

    folder = cached("verilator", [*_tool_versions(), str(config.libs_dir), sources], build)
    # Verilator has no X, so registers without an initial value start at random instead.
    command = [str(folder / "simulation"), "+verilator+rand+reset+2", "+verilator+seed+1"]
    return command + ["--trace"] * sources.waves


SIMULATORS: dict[str, Callable[[Sources], list[str]]] = {
    "icarus": build_icarus,
    "verilator": build_verilator,
}


def run_test(
    command: list[str],
    top: str,
    module: str,
    folder: Path,
    settings: Mapping[str, object],
    on_row: Callable[[int], None],
) -> None:
    """Run the cocotb tests of `module` in `folder`. Anything but a recorded pass is an error."""
    environment = {k: v for k, v in os.environ.items() if not _READ_BY_COCOTB.fullmatch(k)}
    environment |= {name: str(value) for name, value in settings.items()} | {
        "COCOTB_TOPLEVEL": top,
        "COCOTB_TEST_MODULES": module,
        "COCOTB_RESULTS_FILE": "results.xml",
        "COCOTB_REWRITE_ASSERTION_FILES": "",
        "COCOTB_TRUST_INERTIAL_WRITES": str(int(command[0].endswith("simulation"))),
        "GPI_USERS": f"{libpython()};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path),
        "PYTHONOPTIMIZE": "",
        "TOPLEVEL_LANG": "verilog",
    }

    def is_progress(line: str) -> bool:
        if match := re.fullmatch(r"beamdsp row (\d+)", line):
            on_row(int(match[1]))
        return bool(match)

    output = watch_tool(command, folder, environment, is_progress)
    # A simulator can exit with status 0 after a failure, so only the results file counts.
    try:
        cases = list(ElementTree.parse(folder / "results.xml").iter("testcase"))
    except OSError, ElementTree.ParseError:
        cases = []
    if not cases:
        raise ToolError("\n  ".join(["the simulation ran no test:", *output[-15:]]))
    for outcome in (child for case in cases for child in case):
        if outcome.tag in ("failure", "error", "skipped"):
            reason = outcome.get("message") or outcome.get("error_msg") or outcome.tag
            raise ToolError(f"the simulation stopped early: {reason.splitlines()[0]}")
