"""The values of a sweep or of a range, as a command line writes them."""

import math
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from beamdsp.models.errors import InputError, located
from beamdsp.models.keys import parse_frequency, parse_time

MAX_POINTS = 10_000
_NUMBER = r"[0-9]{0,30}\.?[0-9]{1,30}(?:[eE][-+]?[0-9]{1,2})?"
_RANGES = (
    "write a range as FIRST:LAST or FIRST:LAST:STEP, such as 8:24:2 or 0.1:0.5:0.1, "
    "or with a factor, such as 0.01:0.64:x2"
)


def parse_sweep(texts: Iterable[str]) -> dict[str, list[Any]]:
    sweep: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not values or key in sweep:
            raise InputError(
                f"--sweep {text!r}: give each key once, as STAGE.KEY=8:24:2 or STAGE.KEY=even,floor"
            )
        with located(f"--sweep {text}"):
            sweep[key] = [value for part in values.split(",") for value in _values(part.strip())]
    return sweep


def parse_span(flag: str, text: str | None) -> tuple[float, float] | None:
    """Give the ends of `LOW:HIGH`. One number is both."""
    if text is None:
        return None
    ends = [number_in(part) for part in text.split(":")]
    if len(ends) > 2 or ends[0] is None or ends[-1] is None:
        raise InputError(f"{flag} is {text!r}; write it as LOW:HIGH, such as 0.05:0.4")
    return float(ends[0]), float(ends[-1])


def parse_share(flag: str, text: str | None) -> float | None:
    """Give the value of "5%" or of "0.05"."""
    if text is None:
        return None
    number, is_percent = number_in(text.strip().removesuffix("%")), text.strip().endswith("%")
    if number is None or (number >= 1 and not is_percent):
        raise InputError(f"{flag} is {text!r}; write a share, such as 5% or 0.05")
    return float(number / 100 if is_percent else number)


def number_in(value: object) -> Fraction | None:
    """Give a number's value, in hertz or seconds if it has a unit, or None if it is no number."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Fraction(value) if math.isfinite(value) else None
    match = re.fullmatch(rf"([-+]?)({_NUMBER})( *[^\W\d][\w/]*)?", str(value).strip())
    if not match:
        return None
    sign, digits, unit = match.groups()
    try:
        scale = (parse_time(f"1{unit}") or parse_frequency(f"1{unit}")) if unit else 1
    except InputError:
        return None
    return Fraction(sign + digits) * scale


def _values(text: str) -> list[Any]:
    if re.fullmatch(r"[0-9]+(-|\.\.)[0-9]+", text):
        raise InputError(_RANGES)
    if ":" not in text:
        number = number_in(text)
        if number is None:
            return [{"true": True, "false": False}.get(text, text)]
        return [float(number) if re.fullmatch(r"[-0-9]*\.[0-9]+", text) else _plain(number)]
    parts = [part.strip() for part in text.split(":")]
    is_geometric = len(parts) == 3 and parts[2].startswith("x")
    numbers = [number_in(part) for part in (*parts[:2], *(p.removeprefix("x") for p in parts[2:]))]
    known = [number for number in numbers if number is not None]
    is_whole = all(re.fullmatch(r"-?[0-9]+", part) for part in parts)
    if len(known) < len(parts) or len(parts) > 3 or not (len(parts) == 3 or is_whole):
        raise InputError(_RANGES)
    first, last, step = (*known, Fraction(1))[:3]
    if is_geometric:
        can_reach = first * last > 0 and step > 0 and math.log(step) != 0
        steps = math.log(last / first) / math.log(step) + 1e-9 if can_reach else -1
    else:
        steps = float((last - first) / step) if step else -1
    if steps < 0:
        raise InputError(_RANGES)
    if steps >= MAX_POINTS:
        raise InputError(f"that is {int(steps) + 1} points; a sweep may have 1 to {MAX_POINTS}")
    return [
        _plain(first * step**k if is_geometric else first + step * k) for k in range(int(steps) + 1)
    ]


def _plain(number: Fraction) -> int | float:
    return int(number) if number.denominator == 1 and abs(number) < 2**63 else float(number)
