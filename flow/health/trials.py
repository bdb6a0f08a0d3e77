"""Gives each outside tool a tiny job, in an empty folder. No cache can hide a tool that fails."""

import json
import struct
import sys
from pathlib import Path

from beamdsp.fpga.yosys import nextpnr, yosys
from beamdsp.host.process import watch_tool
from beamdsp.host.verilator import find_verilator, run_verilator
from beamdsp.models.errors import ToolError
from beamdsp.ports.runners.native import (
    ARM_GCC,
    c_compiler,
    cortex_m,
    emulator_command,
    host_flags,
)
from beamdsp.sim.harness.simulators import ICARUS, VVP, cpp_compiler, libpython

_ANSWER = "the answer is 42"
_PRINTING_C = '#include <stdio.h>\nint main(void) { printf("the answer is %d\\n", 6 * 7); }\n'
_PRINTING_VERILOG = 'module trial; initial $display("the answer is %0d", 6 * 7); endmodule\n'
_INVERTER = "module trial (input a, output y); assign y = ~a; endmodule\n"


def _run(folder: Path, *command: str | Path) -> list[str]:
    return watch_tool(command, folder, None, lambda line: False)


def _require_answer(printed: list[str]) -> None:
    if _ANSWER not in printed:
        raise ToolError(f"it did not print {_ANSWER!r}")


def _require_file(path: Path) -> None:
    if not path.exists():
        raise ToolError(f"it did not write {path.name}")


def try_icarus(folder: Path) -> None:
    (folder / "trial.v").write_text(_PRINTING_VERILOG)
    _run(folder, ICARUS.path, "-o", "trial.vvp", "trial.v")
    _require_answer(_run(folder, VVP.path, "-n", "trial.vvp"))


def try_verilator(folder: Path) -> None:
    (folder / "trial.v").write_text(_INVERTER)
    run_verilator(["--cc", "-Mdir", ".", "trial.v"], folder)
    _require_file(folder / "Vtrial.cpp")
    if not (header := find_verilator().root / "include" / "verilated.h").exists():
        raise ToolError(f"{header} is missing")


def try_cpp_compiler(folder: Path) -> None:
    # Verilator's timing needs coroutines.
    (folder / "trial.cpp").write_text(f"#include <coroutine>\n{_PRINTING_C}")
    _run(folder, cpp_compiler().path, "-std=c++20", "trial.cpp", "-o", "trial")
    _require_answer(_run(folder, folder / "trial"))


def try_libpython(folder: Path) -> None:
    loading = "import ctypes, sys; ctypes.CDLL(sys.argv[1]).Py_Initialize"
    _run(folder, sys.executable, "-c", loading, libpython())


def try_c_compiler(folder: Path) -> None:
    (folder / "trial.c").write_text(_PRINTING_C)
    _run(folder, c_compiler().path, "trial.c", *host_flags(), "-o", "trial")
    _require_answer(_run(folder, folder / "trial"))


def try_arm_compiler(folder: Path) -> None:
    (folder / "trial.c").write_text(_PRINTING_C)
    flags = [f"-mcpu={cortex_m()}", "-mthumb", "--specs=rdimon.specs"]
    _run(folder, ARM_GCC.path, *flags, "trial.c", "-o", "trial")
    _require_file(folder / "trial")


def try_qemu(folder: Path) -> None:
    """The program is in machine code, so that QEMU is judged without the Arm compiler."""
    image = struct.pack(
        "<2I6HI",
        *(0x20001000, 8 | 1),  # the stack, and the Thumb code's address
        *(0x2004, 0xA103, 0xBEAB),  # movs r0, #SYS_WRITE0; adr r1, text; bkpt 0xab
        *(0x2018, 0x4900, 0xBEAB),  # movs r0, #SYS_EXIT; ldr r1, reason; bkpt 0xab
        0x20026,  # the reason: a normal end
    )
    (folder / "trial.bin").write_bytes(image + f"{_ANSWER}\n\0".encode())
    _require_answer(_run(folder, *emulator_command(), "-kernel", "trial.bin"))


def try_yosys(folder: Path) -> None:
    (folder / "trial.v").write_text(_INVERTER)
    _run(folder, *yosys()[0], "-q", "-p", "read_verilog trial.v; synth; write_json out.json")
    _require_file(folder / "out.json")


def try_nextpnr(folder: Path) -> None:
    ports = {"a": {"direction": "input", "bits": [2]}, "y": {"direction": "output", "bits": [2]}}
    wire = {"attributes": {"top": "1"}, "ports": ports, "cells": {}, "netnames": {}}
    (folder / "trial.json").write_text(json.dumps({"modules": {"trial": wire}}))
    _run(folder, *nextpnr()[0], "--25k", "--json", "trial.json", "--report", "report.json")
    _require_file(folder / "report.json")
