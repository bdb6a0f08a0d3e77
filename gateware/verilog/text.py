"""Lines of Verilog: comments that stay comments, declarations, and wrapping."""

import re
import textwrap
from typing import Any

_COLUMNS = 100


def comment(text: str, indent: str = "") -> list[str]:
    """`text` as comment lines that no tool can read as code or as a directive."""
    plain = re.sub(r"\s+", " ", text).encode("ascii", "backslashreplace").decode()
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


def declared(kind: str, shape: Any, name: str) -> str:
    bits = f"[{shape.width - 1}:0]" if shape.width > 1 else ""
    return f"{kind} {'signed' if shape.signed else '':6} {bits:7} {name}"


def wrapped(line: str) -> list[str]:
    indent = " " * (len(line) - len(line.lstrip()) + 4)
    unbroken = (
        re.sub(r", (?=[^{}]*(?:\{\d+\{[^{}]*\}\})?[^{}]*\})", ",\1", line)
        if len(line) < 300
        else line
    )
    lines = textwrap.wrap(
        unbroken, _COLUMNS, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [text.replace("\1", " ") for text in lines]
