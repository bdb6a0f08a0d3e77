"""The designs that come with beamdsp, and new ones that start from them."""

import os
import re
import tomllib
from importlib import resources
from pathlib import Path

from .models.errors import InputError, located, unknown

_TEMPLATE = """\
name = "NAME"                # the Verilog module
description = "A low-pass filter"
sample_rate = "40 MHz"

[input]
format = "Q1.15"             # 16 bits, of which 15 are fraction bits; UQ14.0 is a raw 14-bit ADC
channels = 1
# coding = "offset_binary"

# Stages run in order. Each width that is left out is derived, so that the output is less than
# 1 LSB from real arithmetic for every input.
[[stage]]
kind = "iir"
design = { family = "butterworth", response = "lowpass", order = 2, cutoff = "2 MHz" }
output_bits = 18             # or a format: output = "Q2.16"
# coefficient_bits = 18
# state_bits = 24

# [hardware]
# clock = "125 MHz"
"""

_ADVICE = """\
# Edit this file, then:
#   beamdsp check {file}              shows the widths and the error bound
#   beamdsp generate {file} -o hdl    writes the Verilog
#   beamdsp cosim {file}              compares it with the model

"""


def _shipped() -> dict[str, Path]:
    files = sorted(resources.files("beamdsp.designs").iterdir(), key=lambda file: file.name)
    return {Path(f.name).stem: Path(str(f)) for f in files if f.name.endswith(".toml")}


def list_designs() -> dict[str, str]:
    """The description of each shipped design, by name."""
    return {
        name: tomllib.loads(path.read_text("utf-8")).get("description", "")
        for name, path in _shipped().items()
    }


def find_design(design: str | os.PathLike[str]) -> Path:
    """The file at that path, or else the shipped design of that name."""
    path, text, shipped = Path(design), os.fspath(design), _shipped()
    if os.path.isfile(path) or path.suffix or len(path.parts) > 1:
        return path
    if text in shipped:
        return shipped[text]
    if os.path.isfile(f"{text}.toml"):
        return Path(f"{text}.toml")
    raise unknown("design", text, shipped)


def new(name: str, start_from: str | os.PathLike[str] | None = None) -> Path:
    """Write a commented design file `name.toml`, which must not exist yet. Returns its path."""
    from .design import load
    from .files.atomic import write_files
    from .files.text import read_text
    from .gateware.verilog import check_module_name
    from .lock import design_text
    from .models.keys import parse_identifier

    path = Path(name.removesuffix(".toml") + ".toml")
    with located("name"):
        check_module_name(parse_identifier(path.stem))
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; choose another name")
    text = _TEMPLATE
    if start_from is not None:
        design, text = load(start_from), read_text(find_design(start_from))
        if any("file" in stage for stage in tomllib.loads(text)["stage"]):
            text = design_text(design.table)  # its relative paths would no longer lead anywhere
    text = re.sub(
        r"""(?m)^(\s*["']?name["']?\s*=\s*)["']+\w+["']+""", rf'\1"{path.stem}"', text, count=1
    )
    write_files({path: _ADVICE.format(file=path.name) + text})
    return path
