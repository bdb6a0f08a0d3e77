"""Writes a design's files for a firmware project."""

import json
import os
from pathlib import Path

from .design import DesignLike, load
from .files.atomic import write_files
from .lock import lock_text
from .models.errors import unknown

TARGETS = ("verilog",)


def generate(
    design: DesignLike, folder: str | os.PathLike[str], target: str = "verilog"
) -> list[Path]:
    """Write the code, the manifest and the lock file into `folder`: all of them, or none."""
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    design = load(design)
    texts = {
        f"{design.name}.v": design.verilog,
        f"{design.name}.json": json.dumps(design.manifest, indent=2) + "\n",
        f"{design.name}.lock.toml": lock_text(design),
    }
    files = {Path(folder, name): text for name, text in texts.items()}
    write_files(files)
    return list(files)
