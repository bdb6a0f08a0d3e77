"""Writes a design's files for a firmware or a software project."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

from beamdsp.design import Design, DesignLike, opened
from beamdsp.files.atomic import write_files
from beamdsp.gateware.verilog.project import clock_constraint, fusesoc_core, vhdl_package
from beamdsp.gateware.verilog.systemrdl import system_rdl
from beamdsp.models.errors import unknown
from beamdsp.ports.c.code import DIALECTS
from beamdsp.ports.c.registers import register_header
from beamdsp.ports.listing import Listing
from beamdsp.sim.plain_bench import plain_bench
from beamdsp.software import program

TARGETS = ("verilog", *DIALECTS)


@dataclass(frozen=True)
class Bundle:
    paths: list[Path]
    unseen: list[str]
    """The parts of the core that its test bench is too short to see."""


def _firmware(design: Design, bench: str) -> dict[str, str]:
    name, core = design.name, design.built
    files = {
        f"{name}.v": design.verilog,
        f"{name}_tb.v": bench,
        f"{name}_pkg.vhd": vhdl_package(core, name),
        f"{name}.sdc": clock_constraint(core, name),
        f"{name}.core": fusesoc_core(name, design.description),
    }
    if core.bus_kind:
        files[f"{name}_regs.h"] = register_header(core.registers, name)
        files[f"{name}_regs.rdl"] = system_rdl(core, name)
    return files


def generate(
    design: DesignLike, folder: str | os.PathLike[str], target: str = "verilog"
) -> list[Path]:
    """Write the code, the manifest and the lock file: all of them, or none.

    Args:
        design: A `Design`, or anything that `load` takes.
        folder: Where to write. It is made if it is missing.
        target: `"verilog"`, `"c"`, `"cortex-m"` or `"opencl"`.

    Returns:
        The paths that were written, the code first and the lock file last.

    Examples:
        >>> [path.name for path in beamdsp.generate("tune_notch", "port", "c")]
        ['tune_notch.h', 'tune_notch.c', 'tune_notch.json', 'tune_notch.lock.toml']
    """
    return write_bundle(design, folder, target).paths


def write_bundle(design: DesignLike, folder: str | os.PathLike[str], target: str) -> Bundle:
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    design = opened(design, for_core=target == "verilog")
    if target == "verilog":
        bench = plain_bench(design.built, design.name)
        texts, manifest, unseen = _firmware(design, bench.text), design.manifest, bench.unseen
    else:
        texts, manifest, unseen = Listing(program(design, target)).files, design.port_manifest, []
    texts[f"{design.name}.json"] = json.dumps(manifest, indent=2) + "\n"
    texts[f"{design.name}.lock.toml"] = design.lock
    files = {Path(folder, name): text for name, text in texts.items()}
    write_files(files)
    return Bundle(list(files), unseen)
