"""Memory files, as Verilog's `$readmemh` and `$readmemb` read them."""

import re
from array import array
from pathlib import Path

from beamdsp.files.capture import Capture, Column, Request
from beamdsp.files.numerals import parse_column, parse_number
from beamdsp.files.text import open_text
from beamdsp.models.errors import InputError

SUFFIXES = (".hex", ".mem", ".memh", ".memb", ".vmem")


def read_memory(path: Path, request: Request) -> Capture:
    """One word for each column of each sample, in order."""
    base = {"binary": 2, "decimal": 10, "hex": 16}[
        request.radix or ("binary" if path.suffix.lower() == ".memb" else "hex")
    ]
    if request.columns:
        raise InputError(
            "a memory file has no columns to choose; its channels are interleaved in order"
        )
    with open_text(path) as file:
        text = re.sub(
            r"(?s)//[^\n]*|/\*.*?\*/|#[^\n]*", lambda m: "\n" * m[0].count("\n") or " ", file.read()
        )
    words: list[str] = []
    lines, origin = array("I"), 0
    for number, line in enumerate(text.split("\n"), 1):
        for word in line.replace("\x1a", "").split():
            if word.startswith(":"):
                raise InputError(
                    f"line {number}: this is Intel HEX; save one plain word for each sample"
                )
            if not word.startswith("@"):
                words.append(word)
                lines.append(number)
                continue
            if not re.fullmatch(r"@[0-9a-fA-F_]*[0-9a-fA-F]", word):
                raise InputError(f"line {number}: {word[:40]!r} is not an address")
            address = int(parse_number(word[1:].replace("_", ""), base=16))
            origin = origin if words else address
            if address != origin + len(words):
                raise InputError(f"line {number}: the address {word} leaves a hole or goes back")
    count = request.count or 1
    if not words:
        raise InputError("line 1: it is empty")
    if len(words) % count:
        raise InputError(
            f"line {lines[-1]}: it is cut off: {len(words)} words make no whole rows of {count}"
        )
    if (
        len(words) > 2
        and len(words[-1]) < len(words[0])
        and len(set(map(len, words[:-1]))) == 1
        and not text[-1].isspace()
    ):
        raise InputError(f"line {lines[-1]}: it is cut off in the middle of the word {words[-1]!r}")
    values = parse_column(words, lambda index: f"line {lines[index]}", ".", base, exact=True)
    columns = [Column(str(k), values[k::count], None if base == 10 else 0) for k in range(count)]
    return Capture(columns, lambda row: f"line {lines[row * count]}")
