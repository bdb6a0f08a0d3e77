"""Intel's (Altera's) memory initialisation files."""

import re

from beamdsp.files.capture import Bits
from beamdsp.files.containers.words import Words, blank_out
from beamdsp.files.numerals import parse_number
from beamdsp.models.errors import InputError, located

_BASES = {"BIN": 2, "OCT": 8, "DEC": 10, "UNS": 10, "HEX": 16}
_DEEPEST = 1 << 22
_ENTRY = re.compile(r"(?s)(?:\[\s*(\w+)\s*\.\.\s*(\w+)\s*\]|(\w+))\s*:(.*\S.*)")


def is_mif(start: str) -> bool:
    keys = r"(?im)(^|;)\s*{}\s*=\s*\d+\s*;"
    has_content = re.search(r"(?im)(^|;)\s*content\s+begin\b", start)
    return bool(has_content) or all(
        re.search(keys.format(key), start) for key in ("width", "depth")
    )


def parse_mif(text: str) -> Words:
    text = re.sub(r"--[^\n]*|%[^%]*%", lambda found: blank_out(found[0]), text.replace("\x1a", ""))
    begin = re.search(r"(?i)\bCONTENT\s+BEGIN\b", text)
    if not begin:
        raise InputError("it has a WIDTH and a DEPTH, but no CONTENT BEGIN")
    header = dict(re.findall(r"(\w+)\s*=\s*(\w+)", text[: begin.start()].upper()))
    width, depth = _size(header, "WIDTH", 1024), _size(header, "DEPTH", _DEEPEST)
    address_base, base = (_base(header, key) for key in ("ADDRESS_RADIX", "DATA_RADIX"))
    end = re.compile(r"(?i)\bEND\b").search(text, begin.end())

    words: dict[int, tuple[str, int]] = {}
    line = text.count("\n", 0, begin.end()) + 1
    *entries, rest = text[begin.end() : end.start() if end else None].split(";")
    if rest.strip() and not end:
        raise InputError(f"line {text.rstrip().count(chr(10)) + 1}: it is cut off in an entry")
    for entry in (*entries, rest):
        own_line = line + entry[: len(entry) - len(entry.lstrip())].count("\n")
        line += entry.count("\n")
        if entry.strip():
            with located(f"line {own_line}"):
                addresses, values = _entry(entry.strip(), address_base, depth)
            for index, address in enumerate(addresses):
                words[address] = values[index % len(values)], own_line
    if not words:
        raise InputError(f"line {line}: it holds no words")

    warnings = [] if end else [f"line {line}: it may be cut off, as it has no END"]
    if len(words) < depth:
        warnings.append(f"it gives {len(words)} of its {depth} words; any between them are zero")
    texts, lines = zip(*(words.get(k, ("0", line)) for k in range(max(words) + 1)), strict=True)
    signed = {"DEC": True, "UNS": False}.get(header.get("DATA_RADIX", ""))
    return Words("Intel MIF", texts, lines, base, Bits(width, signed), warnings)


def _size(header: dict[str, str], key: str, most: int) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", header.get(key, "")) or not 1 <= int(header[key]) <= most:
        raise InputError(f"it needs a {key} from 1 to {most}")
    return int(header[key])


def _base(header: dict[str, str], key: str) -> int:
    if header.get(key, "HEX") not in _BASES:
        raise InputError(f"{key} is {header[key]}; use one of {', '.join(_BASES)}")
    return _BASES[header.get(key, "HEX")]


def _entry(entry: str, base: int, depth: int) -> tuple[range, list[str]]:
    """The addresses of `A : WORD ...` or `[A..B] : WORD ...`, and the words that fill them."""
    found = _ENTRY.fullmatch(entry)
    if not found or ":" in found[4]:
        raise InputError(f"{' '.join(entry.split())[:40]!r} is not 'address : word;'")
    values = found[4].split()
    first = int(parse_number(found[1] or found[3], base=base))
    last = int(parse_number(found[2], base=base)) if found[2] else first + len(values) - 1
    if not first <= last < depth:
        raise InputError(f"the address {found[2] or found[3]} is outside its DEPTH of {depth}")
    return range(first, last + 1), values
