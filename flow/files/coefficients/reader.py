"""Puts the coefficients of a file of any format in the place of a stage's `file` key."""

import json
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from beamdsp.designfile.validation import plain
from beamdsp.files.coefficients.binary_points import Mismatch, Stated, real_values, stated_formats
from beamdsp.files.coefficients.c_arrays import is_c, parse_c, signed_bits
from beamdsp.files.coefficients.cells import gap_warnings
from beamdsp.files.coefficients.fcf import is_fcf, parse_fcf
from beamdsp.files.coefficients.roles import (
    Named,
    is_count,
    recursive_of,
    role_of,
    sorted_out,
    taps_of,
)
from beamdsp.files.coefficients.text import bare_words, parse_text
from beamdsp.files.containers import formats
from beamdsp.files.containers.contents import Contents
from beamdsp.files.containers.words import Words, twos_complement
from beamdsp.files.text import FileWarning, open_text, reading
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import MAX_WIDTH
from beamdsp.models.fixed.integers import Array

_MAX_SIZE = 1 << 22
_TARGETS = {"fir": "taps", "iir": "sos", "matched_filter": "template"}
_FRACTION, _WORD = "coefficient_fraction_bits", "coefficient_word_bits"


@dataclass
class _Found:
    named: Named
    warnings: list[str] = field(default_factory=list)
    fraction_bits: set[int] = field(default_factory=set)
    """Those that the file states, and that its values have been scaled by."""
    width: int | None = None
    """Of its words, if it states that."""
    formats: dict[str, Stated] = field(default_factory=dict)
    """Those that its comments state, and that its values have not been scaled by."""
    c_type: str | None = None


def inline_file(stage: dict[str, Any], folder: Path) -> None:
    """Replace the `file` key of a stage's table by the coefficients that it holds."""
    if stage["kind"] not in _TARGETS:
        return
    if "file" not in stage:
        for key in stage.keys() & {_FRACTION, _WORD}:
            raise InputError(f"{key} describes the words of a file's taps; give file too")
        return
    has_point = _FRACTION in stage
    name, fraction, width = stage.pop("file"), stage.pop(_FRACTION, 0), stage.pop(_WORD, None)
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"file is {name!r}; it must be a path in quotes")
    if type(fraction) is not int or abs(fraction) > MAX_WIDTH:
        raise InputError(f"{_FRACTION} is {fraction!r}; it must be a whole number, such as 15")
    if width is not None and (type(width) is not int or not 2 <= width <= MAX_WIDTH):
        raise InputError(f"{_WORD} is {width!r}; it must be from 2 to {MAX_WIDTH}")
    for key in ("taps", "template", "b", "a", "sos", "design", "analog"):
        if key in stage:
            raise InputError(f"give file or {key}, not both")
    path = folder / name
    if not path.exists():
        path = folder / name.replace("\\", "/")  # as written on Windows
    with reading(path):
        with formats.unpacked(path) as unpacked:
            found = _read(unpacked, width)
        if found.fraction_bits == {fraction}:
            fraction = 0
        kind, roles = stage["kind"], sorted_out(found.named)
        if real := _with_stated_points(roles, found, fraction if has_point else None, width):
            roles, width = real, None
        keys = recursive_of(roles) if kind == "iir" else {_TARGETS[kind]: taps_of(roles)}
        if kind == "fir" and keys["taps"].size > 3 and is_count(keys["taps"]):
            found.warnings.append("its taps count up in ones, as an index does")
        for key, values in keys.items():
            stage[key] = plain(_scaled(values, fraction, width))
            found.warnings += [] if width else _sign_warnings(values.real.ravel(), found.width)
    for text in found.warnings:
        warnings.warn(f"{path}: {text}", FileWarning, stacklevel=2)


def _with_stated_points(
    roles: Named, found: _Found, fraction: int | None, width: int | None
) -> Named | None:
    """Return the real values of whole words, if the file places their point, not the stage."""
    c_type, stated = found.c_type or "", found.formats.get("b")
    are_whole = all(np.array_equal(x, np.rint(x.real)) for x in roles.values())
    if not are_whole or re.search(r"(?i)float|double|real", c_type):
        return None
    is_recursive = "a" in roles or "sos" in roles
    if stated and c_type and fraction is None:
        try:
            return real_values(roles, found.formats, width or signed_bits(c_type))
        except Mismatch as why:
            way = "b and a are read on one scale" if is_recursive else f"add {_FRACTION}"
            found.warnings.append(f"the formats that it states are not used, as {why}; {way}")
            return None
    if is_recursive:
        return None  # a scale that b and a share makes no difference
    if stated and fraction not in (None, stated.fraction):
        found.warnings.append(f"it states {stated}, but {_FRACTION} = {fraction} is used")
    elif fraction is None and (q_type := re.search(r"\bq(7|15|31|63)_t\b", c_type)):
        found.warnings.append(_whole_warning(q_type[0], int(q_type[1])))
    elif fraction is None and stated:
        found.warnings.append(_whole_warning(str(stated), stated.fraction))
    return None


def _whole_warning(format: str, fraction: int) -> str:
    return f"its taps are read as whole numbers; if they are {format}, add {_FRACTION} = {fraction}"


def _scaled(values: Array, fraction: int, width: int | None) -> Array:
    if not np.isfinite(values).all():
        raise InputError("a coefficient is missing, or not a finite number")
    if values.dtype.kind == "c" and values.imag.any():
        raise InputError("its coefficients are complex")
    values = values.real.astype(float)
    if (fraction or width) and (values % 1).any():
        key = _FRACTION if fraction else _WORD
        raise InputError(f"{key} is for whole coefficients, unlike these; remove it")
    if width:
        signed = [twos_complement(int(x), width, f"{x:.0f}") for x in values.flat]
        values = np.array(signed, float).reshape(values.shape)
    return np.ldexp(values, -fraction)


def _sign_warnings(values: Array, stated_width: int | None) -> list[str]:
    """Negative words that were read at too great a width stand out as leaps."""
    if values.min() < 0 or (values % 1).any() or not 128 < values.max() < 2.0**64:
        return []
    width = int(values.max()).bit_length()
    high = values >= 2.0 ** (width - 1)
    signed = values - high * 2.0**width
    is_smoother = 4 * np.square(np.diff(signed)).sum() < np.square(np.diff(values * 1.0)).sum()
    if width != stated_width and (high.sum() < 2 or not values[~high].any() or not is_smoother):
        return []
    return [
        f"{values.max():.0f} is read as positive; if its words are two's complement of {width} "
        f"bits, add {_WORD} = {width}"
    ]


def _read(path: Path, width: int | None) -> _Found:
    if opener := formats.array_opener(path):
        with opener(path) as contents:
            return _Found(_from_arrays(contents), contents.warnings)
    formats.refuse_foreign(path)
    if path.stat().st_size > 2 * _MAX_SIZE:
        raise InputError("it is too large to hold coefficients")
    try:
        with open_text(path) as file:
            text = file.read().replace("\x1a", "")
    except InputError:
        raise InputError("it is neither text nor a NumPy, MATLAB or HDF5 file") from None
    found = _Found({})
    if is_fcf(text):
        found.named, found.fraction_bits = parse_fcf(text, width)
        return found
    found.formats = stated_formats(text)
    if is_c(text):
        found.named, found.c_type = parse_c(text, width, found.warnings)
    elif named := _from_json(text):
        found.named = named
    elif words := formats.read_words(path) or bare_words(text):
        found.named, found.warnings = {"": _from_words(words, width)}, words.warnings
        found.width = words.bits.width
        found.warnings += gap_warnings(text) if words.kind == "text" else []
    else:
        found.named, found.warnings = parse_text(text), gap_warnings(text)
    return found


def _from_words(words: Words, width: int | None) -> Array:
    numbers = words.numbers(width)
    if words.base != 10 and not (width or words.bits.width):
        if words.kind == "Xilinx COE" and len(set(map(len, words.texts))) > 1:
            raise InputError(
                f"line {words.lines[0]}: its words differ in length, so their signs are unclear; "
                f"add coefficient_width to it, or {_WORD} to the stage"
            )
        if words.texts[0].lower().startswith("0x") and (numbers < 0).any():
            words.warnings.append(
                f"its words are read as two's complement, as wide as their digits; state {_WORD}"
            )
    return numbers


def _from_arrays(contents: Contents) -> Named:
    if any(stored.size > _MAX_SIZE for stored in contents.arrays.values()):
        raise InputError("it is too large to hold coefficients")
    named = {name: stored.load() for name, stored in contents.arrays.items()}
    # pyFDA exports its table of coefficients as strings.
    for name, stored in contents.texts.items():
        is_table = 1 < stored.size <= _MAX_SIZE and (role_of(name) or not name)
        if is_table and (cells := stored.load()).dtype != object:
            rows = np.char.strip(cells.astype(str)).reshape(len(cells), -1)
            text = "\n".join(",".join(row) or '""' for row in rows.tolist())
            named |= {label or name: array for label, array in parse_text(text).items()}
    if not any(role_of(name.rpartition("/")[2]) for name in named):
        for name, why in contents.unusable.items():
            if role_of(name):
                raise InputError(f"{name!r} {why}")
    if not named:
        raise contents.without_numbers()
    return named


def _from_json(text: str) -> Named | None:
    """Lists under their names, as in a filter that pyFDA has saved."""
    try:
        table = json.loads(text)
    except ValueError, RecursionError:
        return None
    named = {}
    for name, value in table.items() if isinstance(table, dict) else ():
        if isinstance(value, list):
            with suppress(ValueError, TypeError, OverflowError):
                named[name] = np.array(value, complex)
    return named
