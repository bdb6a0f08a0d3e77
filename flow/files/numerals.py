"""Numbers as people and programs write them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np

from beamdsp.models.chain.conversion import DOUBLE_BITS
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array, is_native

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_LIKE_A_NUMBER = re.compile(
    r"(?i)[-+]?(nan|inf(inity)?|∞|0x[0-9a-f]+|[.,]?\d[\d.,' ]*(e[-+]?\d+)?)"
)
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?"
_COMPLEX = re.compile(rf"(?i)\(?(?:([-+]?{_REAL}) ?(?=[-+]))?(?:\+(?=-))?([-+]?) ?({_REAL})[ij]\)?")
# Instruments that speak SCPI write 9.9E+37 for infinity.
_OVER_RANGE = re.compile(r"(?i)([-+]?)(∞|inf(inity)?|9[.,]90*e\+?0?37)")
_HEXADECIMAL = re.compile(r"[0-9a-fA-F]+")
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
        return bool(re.fullmatch(r"(?i)(0[xb])?[0-9a-fxz_]+h?", cell)) and cell.lower() not in "xz"
    return bool(_LIKE_A_NUMBER.fullmatch(cell)) or is_complex(cell)


def is_complex(cell: str) -> bool:
    return bool(_COMPLEX.fullmatch(cell))


def implied_base(words: Sequence[str]) -> int | None:
    """2 or 16, for words of one length whose digits leave no doubt about it."""
    if len(set(map(len, words))) != 1 or not _HEXADECIMAL.fullmatch(digits := "".join(words)):
        return None
    if not digits.strip("01") and "1" in digits:
        padded = any(word[0] == "0" for word in words)
        return 2 if len(words[0]) >= (5 if padded else 12) else None
    # One stray letter is more likely a slip, unless the other words are padded as no number is.
    lettered = sum(not _NUMBER.fullmatch(word) for word in words)
    padded = any(re.match(r"0\d", word) for word in words)
    is_common = lettered > 1 and 20 * lettered > len(words)
    is_hex = len(words[0]) > 1 and re.search(r"\d", digits) and (is_common or (lettered and padded))
    return 16 if is_hex else None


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
                digits = text.rstrip("hH") if base == 16 else text
                return int(digits, 16 if base == 10 else base)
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
    """`cells` as doubles where those hold them, and else as Python's integers and fractions.

    A mark for a value beyond the instrument's range becomes an infinity.
    """
    joined = "".join(cells)
    if joined.isascii() and "_" not in joined and (mark == "." or "." not in joined):
        with suppress(ValueError, OverflowError):
            if exact or base != 10:
                return np.array([int(cell, base) for cell in cells], np.int64)
            plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
            quick = np.array([*map(float, plain)])
            if (np.abs(quick) < 1 << DOUBLE_BITS).all():
                return quick
    values: list[Number | complex] = []
    for row, cell in enumerate(map(tidy, cells)):
        try:
            if base == 10 and (beyond := _OVER_RANGE.fullmatch(cell)):
                values.append(-math.inf if beyond[1] == "-" else math.inf)
            elif base == 10 and (parts := _COMPLEX.fullmatch(cell)):
                values.append(complex(float(parts[1] or 0), float(parts[2] + parts[3])))
            else:
                values.append(parse_number(cell, mark, base, exact=exact))
        except InputError as error:
            is_word = base == 10 and _HEXADECIMAL.fullmatch(cell)
            hint = "; if it is hexadecimal, add --radix hex" if is_word else ""
            raise InputError(f"{place(row)}: {error}{hint}") from None
    if any(isinstance(value, complex) for value in values):
        return np.array(values, complex)
    if all(isinstance(value, int) and is_native(value) for value in values):
        return np.array(values, np.int64)
    return np.array(values, float if all(isinstance(v, float) for v in values) else object)
