"""Finds Yosys and nextpnr, and runs a Yosys script."""

import re
import shutil
import sys
from importlib import metadata
from pathlib import Path

from beamdsp.host.cache import cached
from beamdsp.host.process import Tool, run_tool
from beamdsp.models.errors import ToolError

REMEDY = "pip install 'beamdsp[synth]'"
_RECENT = {"yosys": (0, 70), "nextpnr-ecp5": (0, 9)}


def locate(program: str) -> tuple[list[str], str]:
    """How to start a tool, and its version: a recent native one, or else the wheel."""
    problem = "is missing"
    if shutil.which(program):
        tool = Tool(program, program, REMEDY)
        found = re.search(r"[ -](\d+)\.(\d+)", tool.version)
        if found and (int(found[1]), int(found[2])) >= _RECENT[program]:
            return [tool.path], tool.version
        state = f"too old ({found[1]}.{found[2]})" if found else "of an unknown version"
        problem = f"at {tool.path} is {state}, and {'.'.join(map(str, _RECENT[program]))} is needed"
    try:
        version = metadata.version(f"yowasp-{program}")
    except metadata.PackageNotFoundError:
        raise ToolError(f"{program} {problem}; install it with: {REMEDY}") from None
    name = program.replace("-", "_")
    start = f"import sys, yowasp_{name} as tool; sys.exit(tool.run_{name}(sys.argv[1:]))"
    return [sys.executable, "-c", start], f"{program} {version}"


def _ready(program: str) -> tuple[list[str], str]:
    command, version = locate(program)

    def warm_up(folder: Path) -> None:
        run_tool([*command, "--version"], folder)

    # The first start compiles the tool, which several processes should not do at once.
    cached("first-start", [program, version, sys.prefix], warm_up)
    return command, version


def yosys() -> tuple[list[str], str]:
    return _ready("yosys")


def nextpnr() -> tuple[list[str], str]:
    return _ready("nextpnr-ecp5")


def run_yosys(verilog: bytes, script: str) -> Path:
    """The cached folder in which `script` ran on this Verilog."""
    command, version = yosys()

    def build(folder: Path) -> None:
        (folder / "core.v").write_bytes(verilog)
        run_tool([*command, "-q", "-p", f"read_verilog core.v; {script}"], folder)

    return cached("yosys", [version, script, verilog], build)
