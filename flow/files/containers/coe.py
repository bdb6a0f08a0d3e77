"""Xilinx's `.coe` files."""

import re

from beamdsp.files.capture import Bits
from beamdsp.files.containers.words import Words
from beamdsp.models.errors import InputError

_KEY = r"(?:\w*radix|coef ?\w+|memory_\w+)\s*="
_DATA = ("coefdata", "memory_initialization_vector")
_RADIX = ("radix", "memory_initialization_radix", "coefficient_radix")


def is_coe(start: str, suffix: str) -> bool:
    keys = r"(?im)(^|;)[ \t]*(radix|coefdata|memory_initialization_\w+)\s*="
    return bool(re.search(keys, start)) or (suffix == ".coe" and "=" in start)


def _uncommented(line: str) -> str:
    """A semicolon ends a statement. What follows it is a comment, unless it is a statement too."""
    statements, *rest = line.split(";")
    if not statements.strip():
        return ";" if line.strip() == ";" else ""
    for part in rest:
        if not re.match(rf"(?i)\s*{_KEY}", part):
            return statements + ";"
        statements += ";" + part
    return statements


def parse_coe(text: str) -> Words:
    body = "\n".join(map(_uncommented, text.replace("\x1a", "").split("\n")))
    statements = re.finditer(rf"(?is)\b(\w+)\s*=(.*?)(;|(?=\b{_KEY})|\Z)", body)
    found = {statement[1].lower(): statement for statement in statements}

    def statement(*names: str) -> re.Match[str] | None:
        return next((found[name] for name in names if name in found), None)

    def line_of(position: int) -> int:
        return body.count("\n", 0, position) + 1

    data, radix, width = statement(*_DATA), statement(*_RADIX), statement("coefficient_width")
    if not data or not data[2].strip(", \t\n"):
        raise InputError("line 1: it has no coefdata statement with values")
    if not radix or radix[2].strip() not in ("2", "10", "16"):
        line = line_of(radix.start() if radix else 0)
        raise InputError(f"line {line}: it needs radix = 2, 10 or 16;")
    if width and not re.fullmatch(r"[1-9][0-9]?", width[2].strip()):
        raise InputError(f"line {line_of(width.start())}: coefficient_width must be from 1 to 99")
    if stray := re.match(r"[\s;]*([-+]?\d\S*?)[,;]?(?=\s|\Z)", body[data.end() :]):
        line = line_of(data.end() + stray.start(1))
        raise InputError(
            f"line {line}: {stray[1]!r} comes after the semicolon that ends the values"
        )

    words, lines, line, start = [], [], line_of(data.start(2)), 0
    for word in re.finditer(r"[^,\s]+|,\s*,", data[2]):
        line, start = line + data[2].count("\n", start, word.start()), word.start()
        words.append("" if word[0][0] == "," else word[0])
        lines.append(line)
    base = int(radix[2])
    warnings = [f"line {line}: it may be cut off, as its values have no closing semicolon"]
    bits = Bits(int(width[2]) if width else None, signed=True if base == 10 else None)
    return Words("Xilinx COE", words, lines, base, bits, [] if data[3] else warnings)
