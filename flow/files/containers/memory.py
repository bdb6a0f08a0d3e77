"""Memory files, as Verilog's `$readmemh` and `$readmemb` read them. Xilinx's `.mif` is one."""

import re
from array import array

from beamdsp.files.containers.words import Words, blank_out
from beamdsp.files.numerals import parse_number
from beamdsp.models.errors import InputError

SUFFIXES = (".hex", ".mem", ".memh", ".memb", ".vmem", ".mif")
_COMMENT = re.compile(r"(?s)//[^\n]*|/\*.*?(?:\*/|\Z)|#[^\n]*")


def is_memory(start: str, suffix: str) -> bool:
    """Bare words look like any column of numbers, so here the ending has a say."""
    words = _COMMENT.sub(" ", start)
    has_address = re.search(r"(?m)^\s*@[0-9a-fA-F]+\s", words)
    return bool(suffix in SUFFIXES or has_address) and not re.search("[,;]", words)


def parse_memory(text: str, suffix: str, base: int | None = None) -> Words:
    text = _COMMENT.sub(lambda found: blank_out(found[0]), text.replace("\x1a", ""))
    words: list[str] = []
    lines, origin = array("I"), 0
    for number, line in enumerate(text.split("\n"), 1):
        for word in line.split():
            if word.startswith(":"):
                raise InputError(f"line {number}: this is Intel HEX; save it as plain words")
            if not word.startswith("@"):
                words.append(word.replace("_", "") or word)
                lines.append(number)
                continue
            if not re.fullmatch(r"@[0-9a-fA-F_]*[0-9a-fA-F]", word):
                raise InputError(f"line {number}: {word[:40]!r} is not an address")
            address = int(parse_number(word[1:].replace("_", ""), base=16))
            origin = origin if words else address
            if address != origin + len(words):
                raise InputError(f"line {number}: the address {word} leaves a hole or goes back")
    if not words:
        raise InputError("line 1: it is empty")
    lengths = set(map(len, words[:-1]))
    base = base or _base(words, suffix)
    is_short = len(words) > 2 and len(lengths) == 1 and len(words[-1]) < len(words[0])
    if is_short and base != 10 and not text[-1].isspace():
        raise InputError(f"line {lines[-1]}: it is cut off in the middle of the word {words[-1]!r}")
    return Words("memory file", words, lines, base, is_bare=True)


def _base(words: list[str], suffix: str) -> int:
    digits = "".join(words)
    if re.search(r"[-+.]", digits) and not re.search(r"[a-df-zA-DF-Z]", digits):
        return 10
    if digits.strip("01xXzZ"):
        # A word of other digits among binary ones is damage, which is reported.
        is_mostly_binary = 2 * sum(not word.strip("01") for word in words) > len(words)
        return 2 if is_mostly_binary and (suffix == ".memb" or len(words[0]) > 8) else 16
    if suffix in (".memb", ".mif"):
        return 2
    # Long words without a digit above 1 are hardly hexadecimal.
    longest_hex = 8 if suffix in (".hex", ".memh") else 4
    return 2 if len(words[0]) > longest_hex else 16
