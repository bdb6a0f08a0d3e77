"""MATLAB's `.fcf` files, whose comments state the radix and the word of each part."""

import re
import struct

from beamdsp.files.coefficients.binary_points import Stated, stated_formats
from beamdsp.files.coefficients.roles import Named, role_of
from beamdsp.files.coefficients.text import parse_text
from beamdsp.files.containers.words import twos_complement
from beamdsp.files.numerals import parse_number
from beamdsp.models.errors import InputError, located

_FORMAT = re.compile(r"(?im)^\W*coefficient format\s*:\s*(\w+)")
_BASES = {"decimal": 10, "hexadecimal": 16, "hex": 16, "binary": 2}
_FLOATS = {64: ">d", 32: ">f"}


def is_fcf(start: str) -> bool:
    return bool(_FORMAT.search(start))


def parse_fcf(text: str, width: int | None) -> tuple[Named, set[int]]:
    """The real values, and the fraction bits that the file states for them."""
    stated = _FORMAT.findall(text)[0]
    if stated.lower() not in _BASES:
        raise InputError(
            f"its coefficient format is {stated!r}, not Decimal, Hexadecimal or Binary"
        )
    words = stated_formats(text)
    base = _BASES[stated.lower()]
    is_fixed = bool(words or width or re.search(r"(?im)^%\s*arithmetic\s*:\s*fixed", text))
    is_single = bool(re.search(r"(?im)^%\s*arithmetic\s*:\s*single", text))

    def number(word: str, role: str | None) -> float:
        code = int(parse_number(word, base=base))
        bits = len(word) * (base.bit_length() - 1)
        if not is_fixed and (bits == 64 or (bits == 32 and is_single)) and code >= 0:
            return struct.unpack(_FLOATS[bits], code.to_bytes(bits // 8))[0]
        own = words.get(role or "", Stated(True, width or bits, 0))
        return twos_complement(code, own.bits + (not own.signed), word) / 2.0**own.fraction

    lines, role = text.split("\n"), None
    for index, line in enumerate(lines if base != 10 else ()):
        bare = line.partition("%")[0].strip()
        if bare.endswith(":"):
            role = role_of(bare[:-1])
        elif bare.strip("-"):
            cells = bare.split()
            roles = [*"bbbaaa", *[None] * len(cells)] if role == "sos" else [role] * len(cells)
            with located(f"line {index + 1}"):
                lines[index] = " ".join(map(repr, map(number, cells, roles, strict=False)))
    named = parse_text("\n".join(lines))
    _require_whole(named, text)
    return named, {own.fraction for own in words.values()}


def _require_whole(named: Named, text: str) -> None:
    counts = {
        "b": r"(?:filter|numerator) length",
        "a": "denominator length",
        "sos": "number of sections",
    }
    for name, array in named.items():
        label = counts.get(role_of(name) or "")
        stated = label and re.search(rf"(?im)^%\s*{label}\s*:\s*(\d{{1,9}})", text)
        found = len(array) if role_of(name) == "sos" else array.size
        if stated and found < int(stated[1]):
            raise InputError(f"it is cut off: {name!r} has {found} of its {stated[1]} entries")
