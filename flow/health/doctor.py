"""Finds the outside tools that beamdsp uses, and tries each on a tiny job."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from beamdsp.fpga.yosys import REMEDY as SYNTHESIS_REMEDY
from beamdsp.fpga.yosys import locate
from beamdsp.health import trials
from beamdsp.host import verilator
from beamdsp.models.errors import ToolError
from beamdsp.ports.runners import devices
from beamdsp.ports.runners.native import ARM_GCC, QEMU, c_compiler
from beamdsp.sim.harness.simulators import ICARUS, LIBPYTHON_REMEDY, VVP, cpp_compiler, libpython
from beamdsp.waiting import patiently


@dataclass(frozen=True)
class Finding:
    tool: str
    purpose: str
    found: bool
    """Whether the tool is there, and did its tiny job."""
    detail: str
    """The version, or what is wrong and how to get the tool."""
    required: bool = True
    broken: bool = False
    """Whether the tool is there, but failed its tiny job."""


def _examine(
    tool: str,
    purpose: str,
    version: Callable[[], str],
    trial: Callable[[Path], None],
    remedy: str,
) -> Finding:
    try:
        found = version().strip()
    except ToolError as error:
        return Finding(tool, purpose, False, str(error))
    try:
        with patiently(f"trying {tool}"), tempfile.TemporaryDirectory(prefix="beamdsp-") as folder:
            trial(Path(folder))
    except ToolError as error:
        cause = " ".join(str(error).split())
        detail = f"{found} fails a tiny job ({cause}); install a working one with: {remedy}"
        return Finding(tool, purpose, False, detail, broken=True)
    return Finding(tool, purpose, True, found)


def _examine_opencl() -> Finding:
    """Which of the devices is used shows only when they have been tried."""
    tool, purpose, present = "OpenCL", "--on opencl", []
    try:
        present = devices.candidates()
        return Finding(tool, purpose, True, devices.describe(devices.working_queue().device))
    except ToolError as error:
        return Finding(tool, purpose, False, str(error), broken=bool(present))


def doctor() -> list[Finding]:
    """Look for the simulators, compilers and other tools that beamdsp uses, and try each.

    Returns:
        A finding for each: `tool`, `found` if it did a tiny job, `broken` if it is there but
        failed that, and as `detail` its version or how to get a working one.

    Examples:
        >>> [finding.tool for finding in beamdsp.doctor() if finding.required and not finding.found]
        []
    """
    cc, cpp = c_compiler(), cpp_compiler()
    required = [
        _examine(
            "Icarus Verilog",
            "--on icarus",
            lambda: VVP.path and ICARUS.version,
            trials.try_icarus,
            ICARUS.remedy,
        ),
        _examine(
            "Verilator",
            "--on verilator",
            lambda: f"Verilator {verilator.find_verilator().version}",
            trials.try_verilator,
            verilator.REMEDY,
        ),
        _examine(
            "C++ compiler",
            "--on verilator",
            lambda: cpp.version,
            trials.try_cpp_compiler,
            cpp.remedy,
        ),
        _examine(
            "libpython",
            "cocotb",
            lambda: Path(libpython()).name,
            trials.try_libpython,
            LIBPYTHON_REMEDY,
        ),
    ]
    optional = [
        _examine("C compiler", "--on c", lambda: cc.version, trials.try_c_compiler, cc.remedy),
        _examine(
            "Arm compiler",
            "--on cortex-m",
            lambda: ARM_GCC.version,
            trials.try_arm_compiler,
            ARM_GCC.remedy,
        ),
        _examine("QEMU", "--on cortex-m", lambda: QEMU.version, trials.try_qemu, QEMU.remedy),
        _examine_opencl(),
        _examine(
            "Yosys",
            "synth and --netlist",
            lambda: locate("yosys")[1],
            trials.try_yosys,
            SYNTHESIS_REMEDY,
        ),
        _examine(
            "nextpnr",
            "synth",
            lambda: locate("nextpnr-ecp5")[1],
            trials.try_nextpnr,
            SYNTHESIS_REMEDY,
        ),
    ]
    return [*required, *(replace(finding, required=False) for finding in optional)]
