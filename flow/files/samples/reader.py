"""Sample files of any kind, as the raw codes of a design's input."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from beamdsp.design import DesignLike, load
from beamdsp.files.capture import Selection
from beamdsp.files.samples.any_format import rate_warnings, read_capture
from beamdsp.files.samples.codes import Converter
from beamdsp.files.text import reading
from beamdsp.models.chain.conversion import DOUBLE_BITS
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.fixed.integers import Array

_CHOICES = {
    "kind of values": ("codes", "real"),
    "decimal mark": ("point", "comma"),
    "radix": ("hex", "binary", "decimal"),
    "sign": ("signed", "unsigned"),
}


@dataclass(frozen=True)
class Samples:
    codes: Array
    """Raw input codes, with a row for each sample."""
    summary: str
    """The file's format, the columns taken and left, and whether as codes or as real values."""
    warnings: list[str]


def read_samples(
    path: str | os.PathLike[str],
    design: DesignLike,
    *,
    columns: Sequence[str] = (),
    values: Literal["codes", "real"] | None = None,
    clip: bool = False,
    full_scale: float | None = None,
    decimal: Literal["point", "comma"] | None = None,
    radix: Literal["hex", "binary", "decimal"] | None = None,
    dtype: str | None = None,
    sign: Literal["signed", "unsigned"] | None = None,
    records: Sequence[str] = (),
) -> Samples:
    r"""Read a sample file as the raw codes of a design's input.

    The format is known by the file's content. The keywords are the flags of `beamdsp run`.

    Args:
        path: A text table, or a NumPy, MATLAB, HDF5, WAV, SigMF, SDDS, memory or raw file.
        design: A design, a design file, a shipped design's name, or a dict with a file's keys.
        columns: The columns or arrays to read, by name or by number from 0. By default, all that
            are not a time or an index.
        values: Whether the numbers are raw `"codes"` or `"real"` values. By default they are codes
            if all are whole.
        clip: Clip values that are out of range, which are otherwise an error.
        full_scale: The value, in the file's unit, that is the input's full scale.
        decimal: The decimal mark, for a file in which `1,234` could mean either.
        radix: The radix of text that does not state it.
        dtype: Read raw binary of this NumPy type, such as `"int16"`.
        sign: Whether words are two's complement (`"signed"`) or not. By default as the file says,
            or else as the input is.
        records: The records to read of a file that holds several, such as trigger windows or
            monitors: each by its name, or else by its number from 1. `"all"` joins them.

    Returns:
        `codes`, with a row for each sample; a `summary` of what was read, in one line; and a list
        of `warnings`.

    Raises:
        InputError: The file cannot be read, or does not say enough. The message names the cause.

    Examples:
        >>> np.savetxt("beam.csv", [[0, 0.5], [1, -0.25]], delimiter=",", header="turn,x")
        >>> samples = beamdsp.read_samples("beam.csv", "fir32")
        >>> samples.codes.tolist()
        [[16384], [-8192]]
        >>> print(samples.summary.replace(" as ", "\nas "))
        Read 2 samples of 'x' from beam.csv (CSV)
        as real values, rounded to Q1.15 (16 bits); left out 'turn'
    """
    design = load(design)
    chain, input = design.chain, design.chain.input
    for (what, known), given in zip(_CHOICES.items(), (values, decimal, radix, sign), strict=True):
        if given not in (None, *known):
            raise unknown(what, given, known)
    if full_scale is not None and (values == "codes" or not 0 < full_scale < math.inf):
        raise InputError("--full-scale is a positive number, and goes with real values, not codes")
    request = Selection(
        columns=_names(columns),
        records=_names(records),
        count=chain.columns,
        fields=input.fields,
        marker=chain.marked,
        width=input.format.width,
        centred=not sign and input.raw_range[0] < 0,
        exact=input.format.width >= DOUBLE_BITS,
        decimal=decimal,
        radix=radix,
        dtype=dtype,
    )
    with reading(Path(path)):
        capture = read_capture(Path(path), request)
        converter = Converter(capture, input, values, clip, full_scale, sign)
        codes, how = converter.convert(len(chain.source.columns))
    name = os.fspath(path)
    summary = replace(capture, notes=capture.notes + converter.notes).describe(name, how)
    warnings = capture.warnings + rate_warnings(capture, design.sample_rate, "the design's")
    return Samples(codes, summary, [f"{name}: {text}" for text in warnings + converter.warnings])


def _names(given: Sequence[str]) -> list[str]:
    return [str(given)] if isinstance(given, str | int) else [*map(str, given)]
