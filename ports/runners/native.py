"""Compiles a C port with its driver and runs it: on this processor, or on an emulated Cortex-M."""

import os
import platform
import shlex
import struct
import tempfile
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from beamdsp.host.cache import cached
from beamdsp.host.process import Tool, run_tool, watch_tool
from beamdsp.models.chain.registers import Access
from beamdsp.models.errors import ToolError
from beamdsp.ports.c.code import runtime
from beamdsp.ports.listing import Listing, call_with_one_buffer, macro_prefix
from beamdsp.ports.program import Program
from beamdsp.ports.runners.orders import (
    Answer,
    Order,
    from_bytes,
    most_samples,
    row_size,
    to_bytes,
)

ARM_GCC = Tool(
    "arm-none-eabi-gcc",
    "the Arm compiler",
    "sudo apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi",
)
QEMU = Tool("qemu-system-arm", "the Arm emulator", "sudo apt-get install qemu-system-arm")
WARNINGS = ("-std=c99", "-Wall", "-Wextra", "-Wconversion")
# Each processor's board in QEMU, and where that has its 16 MB of memory.
BOARDS = {"cortex-m4": ("mps2-an386", "0x21000000"), "cortex-m7": ("mps2-an500", "0x60000000")}
# With -icount shift=0 an instruction takes 1 ns, and the boards' timer runs at 25 MHz.
_INSTRUCTIONS_PER_TICK = 40
_RESET, _PROCESS, _WRITE, _READ = range(4)


def c_compiler() -> Tool:
    return Tool(os.environ.get("CC") or "cc", "a C compiler", "sudo apt-get install gcc")


def _build(program: Program, compiler: Tool, flags: list[str], extra: dict[str, str]) -> Path:
    name, prefix = program.name, program.name.upper()
    link = [f'#include "port/{name}.h"', f"#define PORT(part) {name}_##part"]
    prefixes = [macro_prefix(name, stream) for stream in program.chain.streams]
    room, call = call_with_one_buffer(program, "&state", "samples")
    macros = {
        "INPUT_WORDS": f"{prefix}_INPUT_WORDS",
        "STREAMS": len(prefixes),
        "OUTPUT_WORDS": ", ".join(f"{own}_OUTPUT_WORDS" for own in prefixes),
        "MAX_RESULTS(samples)": ", ".join(f"{own}_MAX_RESULTS(samples)" for own in prefixes),
        "ROOM(samples)": room,
        "CALL(samples)": call,
        "MOST_SAMPLES": most_samples(program),
    } | ({"TUNABLE": 1} if program.chain.has_bus else {})
    link += [f"#define {macro} {text}" for macro, text in macros.items()]
    files = {f"port/{file}": text for file, text in Listing(program).files.items()} | extra
    files |= {"driver.c": runtime("driver.c"), "port.h": "\n".join([*link, ""])}
    command = [compiler.path, *WARNINGS, *(file for file in files if file.endswith(".c")), *flags]

    def build(folder: Path) -> None:
        (folder / "port").mkdir()
        for file, text in files.items():
            (folder / file).write_text(text)
        run_tool([*command, "-o", "driver"], folder)

    native = _this_processor(compiler.path, *(flag for flag in flags if "=native" in flag))
    return cached("port", [compiler.version, native, command, files], build) / "driver"


@cache
def _this_processor(compiler: str, *native_flags: str) -> list[str]:
    """The compiler's macros say what `native` means here, for machines that share a cache."""
    if not native_flags:
        return []
    macros = run_tool([compiler, *native_flags, "-dM", "-E", "-x", "c", os.devnull], Path())
    return sorted(macros.splitlines())


def host_flags() -> list[str]:
    default = "-O3 -march=native" if platform.machine() == "x86_64" else "-O3"
    try:
        return shlex.split(os.environ.get("BEAMDSP_CFLAGS", default))
    except ValueError as error:
        raise ToolError(f"BEAMDSP_CFLAGS cannot be read: {str(error).lower()}") from None


def play_on_host(program: Program, records: Sequence[Iterable[Order]]) -> list[Answer]:
    return _play(program, [_build(program, c_compiler(), host_flags(), {})], records, 1)


def cortex_m() -> str:
    processor = os.environ.get("BEAMDSP_CORTEX_M", "cortex-m4")
    if processor not in BOARDS:
        raise ToolError(f"BEAMDSP_CORTEX_M is {processor!r}; use {' or '.join(BOARDS)}")
    return processor


def emulator_command() -> list[str]:
    board, _ = BOARDS[cortex_m()]
    command = [QEMU.path, "-machine", board, "-display", "none", "-nic", "none"]
    return [*command, "-monitor", "none", "-serial", "none", "-semihosting", "-icount", "shift=0"]


def play_on_cortex_m(program: Program, records: Sequence[Iterable[Order]]) -> list[Answer]:
    processor, emulator = cortex_m(), emulator_command()
    _, memory = BOARDS[processor]
    flags = [f"-mcpu={processor}", "-mthumb", "-O2", "-Werror", "-DSEMIHOSTED", "-nostartfiles"]
    flags += ["--specs=rdimon.specs", "-T", "mps2.ld", "-Wl,--gc-sections"]
    extra = {
        "mps2.c": runtime("mps2.c"),
        "mps2.ld": runtime("mps2.ld").replace("DATA_ORIGIN", memory),
    }
    try:
        image = _build(program, ARM_GCC, flags, extra)
    except ToolError as error:
        if "DATA' overflowed" in str(error):
            raise ToolError("the port's state does not fit the emulated board's 16 MB") from None
        if "rdimon.specs" in str(error):
            raise ToolError(f"newlib is missing; install it with: {ARM_GCC.remedy}") from None
        raise
    return _play(program, [*emulator, "-kernel", image], records, _INSTRUCTIONS_PER_TICK)


def _play(
    program: Program, command: Sequence[str | Path], records: Sequence[Iterable[Order]], scale: int
) -> list[Answer]:
    asked: list[list[int]] = []
    with tempfile.TemporaryDirectory(prefix="beamdsp-") as scratch:
        with open(Path(scratch, "script.bin"), "wb") as script:
            for record in records:
                script.write(struct.pack("<3I", _RESET, 0, 0))
                asked.append([])
                for order in record:
                    if isinstance(order, Access):
                        kind = _READ if order.value is None else _WRITE
                        script.write(struct.pack("<3I", kind, order.address, order.value or 0))
                    else:
                        kind = _PROCESS
                        script.write(
                            struct.pack("<3I", kind, len(order), 0) + to_bytes(program, order)
                        )
                    asked[-1].append(kind)
        watch_tool(command, Path(scratch), None, lambda line: line.strip() == "beamdsp")
        answers = [Answer() for _ in asked]
        try:
            with open(Path(scratch, "trace.bin"), "rb") as trace:
                for answer, kinds in zip(answers, asked, strict=True):
                    for kind in kinds:
                        if kind == _READ:
                            answer.reads += struct.unpack("<I", trace.read(4))
                        elif kind == _PROCESS:
                            answer.ticks += struct.unpack("<I", trace.read(4))[0] * scale
                            for stream in program.chain.streams:
                                (count,) = struct.unpack("<I", trace.read(4))
                                data = trace.read(count * row_size(program, stream))
                                answer.pieces[stream].append(from_bytes(program, stream, data))
        except FileNotFoundError, struct.error, ValueError:
            raise ToolError(
                f"{Path(command[0]).name} stopped before the end of its input"
            ) from None
    return answers
