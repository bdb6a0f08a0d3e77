"""Writes a design's files for a firmware or a software project."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

from .design import Design, DesignLike, load
from .files.atomic import write_files
from .gateware.project import clock_constraint, fusesoc_core, vhdl_package
from .lock import lock_text
from .models.errors import unknown
from .ports.program import DIALECTS, Program
from .ports.registers import register_header
from .sim.plain_bench import plain_bench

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
    return files


def generate(
    design: DesignLike, folder: str | os.PathLike[str], target: str = "verilog"
) -> list[Path]:
    """Write the code, the manifest and the lock file into `folder`: all of them, or none."""
    return write_bundle(design, folder, target).paths


def write_bundle(design: DesignLike, folder: str | os.PathLike[str], target: str) -> Bundle:
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    design = load(design)
    unseen = []
    if target == "verilog":
        bench = plain_bench(design.built, design.name, design.verilog)
        texts, unseen = _firmware(design, bench.text), bench.unseen
    else:
        texts = Program(design.chain, design.name, design.description, DIALECTS[target]).files
    texts = texts | {
        f"{design.name}.json": json.dumps(design.manifest, indent=2) + "\n",
        f"{design.name}.lock.toml": lock_text(design),
    }
    files = {Path(folder, name): text for name, text in texts.items()}
    write_files(files)
    return Bundle(list(files), unseen)
