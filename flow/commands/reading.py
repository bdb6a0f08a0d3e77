"""The flags that read a sample file."""

from argparse import Namespace
from typing import Any

from beamdsp.commands.console import printable, warn
from beamdsp.design import Design
from beamdsp.files.samples.reader import read_samples
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

_OPTIONS = ("values", "clip", "full_scale", "decimal", "radix", "dtype", "sign")


def reading_options(options: Namespace) -> dict[str, Any]:
    lists = {"columns": options.column, "records": options.record}
    return lists | {name: getattr(options, name) for name in _OPTIONS}


def reading_flags(options: Namespace) -> list[str]:
    """The flags again, as they would be typed."""
    flags = [f"--column={column}" for column in options.column]
    flags += [f"--record={record}" for record in options.record]
    for name in ("input", *_OPTIONS):
        if value := getattr(options, name):
            flags.append(f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}"))
    return flags


def read_input(options: Namespace, design: Design) -> Array | None:
    """The raw codes of `--input`, after saying how they were read."""
    if options.input is None:
        if flags := reading_flags(options):
            raise InputError(f"{flags[0].partition('=')[0]} needs --input")
        return None
    samples = read_samples(options.input, design, **reading_options(options))
    print(printable(samples.summary))
    warn(samples.warnings)
    return samples.codes
