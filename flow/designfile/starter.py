"""Starts a new design file, from a template or from another design."""

import os
import re
import tomllib
from pathlib import Path

from beamdsp.design import load
from beamdsp.designfile.lock import design_text
from beamdsp.designfile.shipped import find_design
from beamdsp.files.atomic import write_files
from beamdsp.files.text import read_text
from beamdsp.gateware.verilog.file import check_module_name
from beamdsp.models.errors import InputError, located
from beamdsp.models.keys import parse_identifier

_TEMPLATE = """\
name = "NAME"                # the Verilog module
description = "A low-pass filter"
sample_rate = "40 MHz"

[input]
format = "Q1.15"             # 16 bits, of which 15 are fraction bits; UQ14.0 is 14 bits, unsigned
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


def new(name: str, start_from: str | os.PathLike[str] | None = None) -> Path:
    """Write a commented design file to start from.

    Args:
        name: The design's name. The file is `name.toml`, which must not exist yet.
        start_from: A shipped design or a design file to copy.

    Returns:
        The file's path.

    Examples:
        >>> beamdsp.load(beamdsp.new("my_monitor")).name
        'my_monitor'
    """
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
