"""Lines of Verilog: comments that stay comments, literals, declarations, and wrapping."""

import re
import textwrap

_COLUMNS = 100


def comment(text: str, indent: str = "") -> list[str]:
    """Give `text` as comment lines that no tool can read as code or as a directive."""
    plain = re.sub(r"\s+", " ", text).replace("±", "+-").replace("π", "pi")
    plain = plain.encode("ascii", "backslashreplace").decode()
    plain = re.sub(r"[^ -~]|`", "'", plain).replace("*/", "* /").replace("/*", "/ *")
    margin = "  " if text.startswith("  ") else ""
    lines = textwrap.wrap(
        plain.strip(),
        _COLUMNS - len(indent) - 5,
        initial_indent=margin,
        subsequent_indent=f"{margin}  ",
    )
    directive = (
        r"(?i)^(\s*)(?=verilator|synopsys|synthesis|pragma|cadence|ambit|altera|xilinx|spyglass)"
    )
    return [
        f"{indent}// {re.sub(directive, lambda m: m[1] + '- ', line)}".rstrip("\\")
        for line in lines
    ] or [f"{indent}//"]


def literal(value: int, width: int, *, signed: bool = False) -> str:
    value &= (1 << width) - 1
    if width == 1 and not signed:
        return f"1'b{value}"
    if signed and value == 1 << width - 1:
        # As -8'sd128, this would be +128 in a wider expression, which extends before it negates.
        return f"{width}'sh{value:x}"
    if signed and value >> width - 1:
        return f"-{width}'sd{(1 << width) - value}"
    return f"{width}'{'s' * signed}d{value}"


def bit_range(start: int, width: int, whole: int) -> str:
    """Write what selects `width` bits from a word of `whole` bits."""
    if width == whole:
        return ""
    return f"[{start + width - 1}:{start}]" if width > 1 else f"[{start}]"


def declared(kind: str, width: int, signed: bool, name: str) -> str:
    bits = f"[{width - 1}:0]" if width > 1 else ""
    return f"{kind} {'signed' if signed else '':6} {bits:7} {name}"


def wrapped(line: str) -> list[str]:
    """Break a statement into lines: at each newline in it, and wherever it is too long."""
    indent = " " * (len(line) - len(line.lstrip()) + 4)
    if "\n" in line:
        first, *rest = line.split("\n")
        return [*wrapped(first), *(text for each in rest for text in wrapped(indent + each))]
    unbroken = (
        re.sub(r", (?=[^{}]*(?:\{\d+\{[^{}]*\}\})?[^{}]*\})", ",\1", line)
        if len(line) < 300
        else line
    )
    lines = textwrap.wrap(
        unbroken, _COLUMNS, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [text.replace("\1", " ") for text in lines]
