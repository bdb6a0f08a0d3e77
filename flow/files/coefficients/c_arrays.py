"""The arrays that a C or C++ file initialises."""

import re

import numpy as np

from beamdsp.files.coefficients.roles import Named, role_of
from beamdsp.files.containers.words import blank_out, twos_complement
from beamdsp.files.numerals import parse_number
from beamdsp.models.errors import InputError, located
from beamdsp.models.fixed.integers import Array

_COMMENT = re.compile(r"(?s)//[^\n]*|/\*.*?\*/")
_ARRAY = re.compile(
    r"\b(?P<name>\w+)\s*(?P<sizes>(?:\[[^\[\]]*\]\s*)+)(?:\w+(?:\(\(.*?\)\))?\s*)?=?\s*'?\{"
    r"|\b(?:array|vector)\s*<(?P<type>[^;{]*)>\s*(?P<variable>\w+)\s*=?\s*\{"
)
_CAST = re.compile(r"\(\s*[A-Za-z_][\w ]*\)")
_LITERAL = re.compile(
    r"(?i)([-+]?)(?:(0x[0-9a-f]+|0b[01]+|0[0-7]+)[ul]*|((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)[ulf]*)"
)
_SECTIONS = re.compile(r"(?i)(^|_)(b|a|num|den|sos)(_|$)")
_PLAIN_TYPES = {"char": 8, "short": 16, "int": 32}
# Each with the bits that its name leaves out.
_SIGNED_TYPES = {
    r"s?int(8|16|32|64)(?:_t)?|[is](8|16|32|64)": 0,
    r"q(7|15|31|63)_t": 1,
}


def is_c(text: str) -> bool:
    return bool(_ARRAY.search(_COMMENT.sub(" ", text)))


def parse_c(text: str, width: int | None, warnings: list[str]) -> tuple[Named, str]:
    """Return the arrays, and the type of the one that is likeliest to be the filter."""
    text = _COMMENT.sub(lambda found: blank_out(found[0]), text)
    constants = dict(re.findall(r"(?m)^\s*#\s*define\s+(\w+)\s+\(?(\d+)[uU]?\)?\s*$", text))
    named: Named = {}
    types: dict[str, str] = {}
    for found in _ARRAY.finditer(text):
        name, line = found["name"] or found["variable"], text.count("\n", 0, found.end()) + 1
        end = re.compile(r"\}\s*;").search(text, found.end())
        if not end:
            raise InputError(f"line {line}: it is cut off: {name} has no closing }};")
        declared = found["type"] or re.split(r"[;\n]", text[: found.start()])[-1]
        if re.search(r"\bchar\s*\*", declared):
            continue
        sizes = [constants.get(s, s) for s in re.findall(r"\[\s*(.*?)\s*\]", found["sizes"] or "")]
        room = [int(size) if re.fullmatch("[0-9]{1,9}", size) else None for size in sizes]
        rows = _rows(text[found.end() : end.start()], line, width or signed_bits(declared))
        with located(f"line {line}"):
            values = _table(rows, room[1] if len(room) == 2 and _SECTIONS.search(name) else None)
        if not values.any():
            continue  # a filter's state
        if name in named:
            raise InputError(f"line {line}: {name!r} comes twice; keep one filter")
        if len(room) == 1 and room[0] not in (None, values.size):
            warnings.append(
                f"line {line}: {name} has room for {room[0]} values, and gives {values.size}"
            )
        named[name], types[name] = values, declared
    if not named:
        raise InputError("it has no array of numbers other than zeros")
    return named, types[max(named, key=lambda name: (bool(role_of(name)), named[name].size))]


def signed_bits(declared: str) -> int | None:
    """The width at which a hexadecimal value of this type turns negative."""
    for word in re.findall(r"\w+", declared.lower()):
        for pattern, sign_bit in _SIGNED_TYPES.items():
            if found := re.fullmatch(pattern, word):
                return int(found[found.lastindex or 1]) + sign_bit
    words = set(declared.split())
    if words & {"unsigned", "long"}:
        return None
    return next((bits for word, bits in _PLAIN_TYPES.items() if word in words), None)


def _rows(body: str, line: int, width: int | None) -> list[list[float]]:
    """Return a row for each inner pair of braces."""
    if gap := re.search(r"(\A|[,{])\s*,", body):
        raise InputError(f"line {line + body.count(chr(10), 0, gap.end())}: a value is missing")
    rows: list[list[float]] = [[]]
    for token in re.findall(r"[^,{}]+|\}", body):
        if token == "}":
            rows.append([])
        elif token.strip():
            with located(f"line {line + token[: -len(token.lstrip())].count(chr(10))}"):
                rows[-1].append(_literal(token, width))
        line += token.count("\n")
    return [row for row in rows if row]


def _table(rows: list[list[float]], length: int | None) -> Array:
    """Lay sections out as C does: their inner braces and their last zeros may be left out."""
    if length in (3, 6):
        if len(rows) == 1:
            rows = [rows[0][start : start + length] for start in range(0, len(rows[0]), length)]
        rows = [row + [0] * (length - len(row)) for row in rows]
    if len(set(map(len, rows))) > 1:
        raise InputError("the rows of the array that begins here differ in length")
    return np.array(rows)


def _literal(token: str, width: int | None) -> float:
    bare = re.sub(r"\s*([-+()])\s*", r"\1", _CAST.sub("", token)).strip()
    found = _LITERAL.fullmatch(re.sub(r"^([-+]?)\((.*)\)$", r"\1\2", bare))
    if not found or len(bare) > 100:
        raise InputError(f"{' '.join(token.split())[:40]!r} is not a plain number")
    sign = -1 if found[1] == "-" else 1
    if not found[2]:
        return sign * float(parse_number(found[3]))
    word = int(found[2], 0 if found[2][1] in "xXbB" else 8)
    return float(twos_complement(word, width, found[2]) if width and sign > 0 else sign * word)
