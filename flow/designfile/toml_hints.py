"""The slips that people make in typing a design file, and what to say about them."""

import re

from beamdsp.models.errors import InputError

_HINTS = {
    r"=\s*(True|False)\b": "write true and false in lower case",
    r"=\s*([0-9.]+\s*[A-Za-z/]+|(?!true|false)[A-Za-z][\w./-]*)\s*(#|,|}|$)": (
        'put text in quotes, as in "125 MHz" or "Q1.15"'
    ),
    r"^\s*\[+stage\]": "begin each stage with [[stage]]",
}
_MILLI_OR_MEGA = r"""(?m)^[^#\n]*?["']-?[0-9.]+ *(m(?:hz|sps|SPS))["']"""


def toml_error(error: Exception, text: str) -> InputError:
    place, lines = re.search(r"at line (\d+)", str(error)), text.split("\n")
    line = lines[int(place[1]) - 1] if place else lines[-1]
    hint = next((f"; {hint}" for slip, hint in _HINTS.items() if re.search(slip, line[:500])), "")
    return InputError(f"this is not valid TOML: {error}{hint}")


def doubtful_units(text: str) -> list[str]:
    return [
        f"{unit} is read as millihertz; write MHz if you mean that, or else mHz"
        for unit in dict.fromkeys(re.findall(_MILLI_OR_MEGA, text))
    ]
