"""Numbers as people and programs write them."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np

from beamdsp.models.chain.conversion import DOUBLE_BITS
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array, is_native

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_LIKE_A_NUMBER = re.compile(r"(?i)[-+]?(nan|inf(inity)?|0x[0-9a-f]+|[.,]?\d[\d.,' ]*(e[-+]?\d+)?)")
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'", "\x1a": None}
)
_LONGEST = 1200

Number = int | float | Fraction


def tidy(cell: str) -> str:
    return cell.translate(_TYPOGRAPHY).strip()


def is_number(cell: str, base: int = 10) -> bool:
    """Whether `cell` is meant as a number, even one that cannot be used."""
    if base != 10:
        return bool(re.fullmatch(r"(?i)(0[xb])?[0-9a-fxz_]+", cell)) and cell.lower() not in "xz"
    return bool(_LIKE_A_NUMBER.fullmatch(cell))


def is_broken_number(cell: str) -> bool:
    """Whether `cell` stands where a number should, and so is no title: "n/a", "#DIV/0!", "(5)"."""
    return bool(
        re.fullmatch(r"(?i)n/?a|null|none|missing|\?+|#[A-Z/0]+[!?]?|[\W\d]*\d[\W\d]*", cell)
    )


def _grouped(mark: str) -> re.Pattern[str]:
    return re.compile(rf"[-+]?[1-9][0-9]{{0,2}}({re.escape(mark)}[0-9]{{3}})+")


def decimal_mark(cells: Iterable[tuple[int, str]], commas_likely: bool) -> str:
    """The decimal mark that `cells`, each with its line, leave no doubt about."""
    doubtful: dict[str, tuple[int, str]] = {}
    groupings = {mark: _grouped(mark) for mark in ",."}
    for line, cell in cells:
        marks = [character for character in cell if character in ",."]
        if not marks or not is_number(cell):
            continue
        if len(set(marks)) > 1 or not groupings[marks[0]].fullmatch(cell):
            return marks[-1]
        if len(marks) > 1:
            return "." if marks[0] == "," else ","
        doubtful.setdefault(marks[0], (line, cell))
    for mark, (line, cell) in doubtful.items():
        if mark == "," or commas_likely:
            raise InputError(
                f"line {line}: {cell!r} may be {cell.replace(mark, '.')} "
                f"or {cell.replace(mark, '')}; "
                "state the decimal mark with --decimal comma or --decimal point"
            )
    return "."


def parse_number(cell: str, mark: str = ".", base: int = 10, *, exact: bool = False) -> Number:
    text = tidy(cell)
    if not text:
        raise InputError("a value is missing")
    if len(text) > _LONGEST:
        raise InputError(f"a value has {len(text)} characters")
    if base != 10 or re.match(r"[-+]?0[xX]", text):
        with suppress(ValueError):
            if text.isascii():
                return int(text, 16 if base == 10 else base)
        kind = {2: "binary", 8: "octal"}.get(base, "base-16")
        raise InputError(f"{text[:40]!r} is not a {kind} number")
    whole, point, fraction = text.partition(mark)
    for separator in (" ", "'", "." if mark == "," else ","):
        if separator in whole and _grouped(separator).fullmatch(whole):
            whole = whole.replace(separator, "")
    plain = f"{whole}{'.' * bool(point)}{fraction}"
    if "." in whole or not _NUMBER.fullmatch(plain):
        finite = "finite " if re.fullmatch(r"(?i)[-+]?(nan|inf(inity)?)", text) else ""
        raise InputError(f"{text[:40]!r} is not a {finite}number")
    if not abs(float(plain)) < 1e300:
        raise InputError(f"{text[:40]!r} is too large")
    if not exact and abs(float(plain)) < 1 << DOUBLE_BITS:
        return float(plain)
    value = Fraction(plain)
    return int(value) if value.denominator == 1 else value


def parse_column(
    cells: Sequence[str], place: Callable[[int], str], mark: str, base: int, *, exact: bool
) -> Array:
    """`cells` as doubles where those hold them, and else as Python's integers and fractions."""
    joined = "".join(cells)
    if base == 10 and joined.isascii() and "_" not in joined and (mark == "." or "." not in joined):
        with suppress(ValueError, OverflowError):
            plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
            quick = (
                np.array([*map(int, plain)], np.int64) if exact else np.array([*map(float, plain)])
            )
            if exact or (np.abs(quick) < 1 << DOUBLE_BITS).all():
                return quick
    values = []
    for row, cell in enumerate(cells):
        try:
            values.append(parse_number(cell, mark, base, exact=exact))
        except InputError as error:
            raise InputError(f"{place(row)}: {error}") from None
    if all(isinstance(value, int) and is_native(value) for value in values):
        return np.array(values, np.int64)
    return np.array(values, float if all(isinstance(v, float) for v in values) else object)
