"""Coefficient files: Xilinx `.coe`, text and CSV, NumPy and MATLAB."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beamdsp.files import arrays
from beamdsp.files.capture import listing
from beamdsp.files.numerals import decimal_mark, is_broken_number, is_number, parse_number, tidy
from beamdsp.files.text import read_text, reading
from beamdsp.models.errors import InputError, located
from beamdsp.models.fixed.formats import MAX_WIDTH
from beamdsp.models.fixed.integers import Array
from beamdsp.validation import plain

_MAX_FILE_BYTES = 1 << 22
_TARGETS = {"fir": "taps", "iir": "sos", "matched_filter": "template"}
_SYNONYMS = {
    "b": ("b", "num", "numerator", "taps", "h", "template", "coefficients"),
    "a": ("a", "den", "denominator"),
    "sos": ("sos",),
    "g": ("g", "gain", "gains", "scale values", "scalevalues"),
    "ba": ("ba",),
}

_SECTION = ("b0", "b1", "b2", "a0", "a1", "a2")
Named = dict[str, Array]


def inline_file(stage: dict[str, Any], folder: Path) -> None:
    """Replace the `file` key of a stage's table by the coefficients that it holds."""
    if stage["kind"] not in _TARGETS:
        return
    if "file" not in stage:
        if "coefficient_fraction_bits" in stage:
            raise InputError(
                "coefficient_fraction_bits places the binary point of a file's taps; give file too"
            )
        return
    name, bits = stage.pop("file"), stage.pop("coefficient_fraction_bits", 0)
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"file is {name!r}; it must be a path in quotes")
    if type(bits) is not int or abs(bits) > MAX_WIDTH:
        raise InputError(
            f"coefficient_fraction_bits is {bits!r}; it must be a whole number, such as 15"
        )
    if given := [
        key for key in ("taps", "template", "b", "a", "sos", "design", "analog") if key in stage
    ]:
        raise InputError(f"give file or {given[0]}, not both")
    path = folder / name
    if not path.exists():
        path = folder / name.replace("\\", "/")  # as written on Windows
    found = _read(path)
    with located(path):
        keys = (
            _recursive(found) if stage["kind"] == "iir" else {_TARGETS[stage["kind"]]: _taps(found)}
        )
        for values in keys.values():
            if values.dtype.kind == "c" and values.imag.any():
                raise InputError("its coefficients are complex")
            if not np.isfinite(values).all():
                raise InputError("a coefficient is not a finite number")
            if bits and (values.real % 1).any():
                raise InputError(
                    "coefficient_fraction_bits is for whole coefficients, unlike these; remove it"
                )
    stage.update(
        {key: plain(np.ldexp(values.real.astype(float), -bits)) for key, values in keys.items()}
    )


def _read(path: Path) -> Named:
    if path.suffix.lower() in arrays.SUFFIXES:
        with reading(path), arrays.open_arrays(path) as found:
            if any(array.size > _MAX_FILE_BYTES for array in found.values()):
                raise InputError("it is too large to hold coefficients")
            return {name.rpartition("/")[2]: np.asarray(array) for name, array in found.items()}
    text = read_text(path, _MAX_FILE_BYTES).replace("\x1a", "")
    with located(path):
        return {"": _parse_coe(text)} if path.suffix.lower() == ".coe" else _parse_text(text)


def _parse_coe(text: str) -> Array:
    # A semicolon ends a statement, and whatever follows it on the line is a comment, unless it
    # is another statement.
    def uncommented(line: str) -> str:
        statements, *rest = line.split(";")
        for part in rest:
            is_statement = statements.strip() and re.match(
                r"(?i)\s*(radix|coef\w+|memory_\w+)\s*=", part
            )
            statements += ";" + (part if is_statement else "")
            if not is_statement:
                break
        return statements

    body = "\n".join(
        uncommented(line) if line.split(";")[0].strip() else ";" * (line.strip() == ";")
        for line in text.split("\n")
    )
    found = {m[1].lower(): m for m in re.finditer(r"(\w+)\s*=([^=;]*)(;?)", body)}

    def statement(*names: str) -> re.Match[str] | None:
        return next((found[name] for name in names if name in found), None)

    def line_of(position: int) -> str:
        return f"line {body.count(chr(10), 0, position) + 1}"

    data = statement("coefdata", "memory_initialization_vector")
    radix, width = statement("radix", "memory_initialization_radix"), statement("coefficient_width")
    if not data or not data[2].strip():
        raise InputError(
            "line 1: it has no coefdata statement with values"
            if text.strip()
            else "line 1: it is empty"
        )
    if not data[3]:
        raise InputError(
            f"{line_of(len(body.rstrip()))}: it is cut off: coefdata has no closing semicolon"
        )
    if not radix or radix[2].strip() not in ("2", "10", "16"):
        raise InputError(f"{line_of(radix.start() if radix else 0)}: it needs radix = 2, 10 or 16;")
    if width and not re.fullmatch(r"[1-9][0-9]?", width[2].strip()):
        raise InputError(f"{line_of(width.start())}: coefficient_width must be from 1 to 99")
    base, words = int(radix[2]), list(re.finditer(r"[^,\s]+|,\s*,", data[2]))
    digits = max((len(word[0]) for word in words), default=1)
    bits = int(width[2]) if width else digits * (4 if base == 16 else 1)
    taps = []
    for word in words:
        with located(line_of(data.start(2) + word.start())):
            tap = parse_number("" if word[0][0] == "," else word[0], base=base)
            if base != 10 and not width and len({len(w[0]) for w in words}) > 1:
                raise InputError(
                    "its words differ in length, so their signs are unclear; add coefficient_width"
                )
            if base != 10 and tap >= 1 << bits - 1:
                # Digits beyond the width may only repeat the sign.
                tap -= 1 << (bits if tap < 1 << bits else int(tap).bit_length())
                if tap < -(1 << bits - 1) or (
                    word[0][0] in "01234567"
                    and len(word[0]) * 4 - 4 >= bits
                    and base == 16
                    and int(word[0], 16) >> bits
                ):
                    raise InputError(f"{word[0]!r} does not fit {bits} bits")
            taps.append(float(tap))
    return np.array(taps)


def _parse_text(text: str) -> Named:
    """Tables of numbers, each under the label or the header that comes before it."""
    # What looks like a comment may be a spreadsheet's error, such as #DIV/0!.
    lines = [
        (n, re.sub(r"(^|\s)(#(?![A-Z/0]+[!?]|N/A)|%|//).*", "", line))
        for n, line in enumerate(text.split("\n"), 1)
    ]
    by_semicolon = (
        any(re.search(r"\d\s*;\s*[-+]?\d", line) for _, line in lines) and "[" not in text
    )
    decimal_commas = "." not in "".join(
        line for _, line in lines if not re.search(r"[A-DF-Za-df-z]", line)
    ) and any(re.search(r"(^|[\s;\"])[-+]?0,\d", line) for _, line in lines)
    if decimal_commas and any(re.search(r"\d,[-+]?\d+,", line) for _, line in lines):
        decimal_commas = False
    separators = r"[\s;\"\[\]|]+" if decimal_commas or by_semicolon else r"[\s,;\"\[\]|]+"
    rows = [
        (n, [tidy(c) for c in re.split(separators, line.replace("...", "")) if c])
        for n, line in lines
    ]
    cells = ((n, cell) for n, row in rows for cell in row)
    mark = "," if decimal_commas else decimal_mark(cells, commas_likely=False)

    tables: dict[str, list[tuple[int, list[float]]]] = {}
    label, known = "", {name for names in _SYNONYMS.values() for name in names}
    for line, row in rows:
        count = next((k for k, cell in enumerate(row) if is_number(cell)), len(row))
        words = " ".join(row[:count]).lower().strip(" :=-").removesuffix(" matrix")
        if not row or re.fullmatch(r"[-=]+", "".join(row)):
            continue
        if words in known or (count and not tables and _is_title(row)):
            label = words
            if words not in known:
                continue  # a title, which may hold numbers of its own
            row = row[count:]
        with located(f"line {line}"):
            if values := [float(parse_number(cell, mark)) for cell in row if cell != "="]:
                tables.setdefault(label, []).append((line, values))
    if not tables:
        raise InputError("line 1: it holds no numbers" if text.strip() else "line 1: it is empty")
    named: Named = {}
    for label, table in tables.items():
        lengths = [len(values) for _, values in table]
        wrapped = (
            len(set(lengths[:-1])) == 1
            and lengths[-1] < lengths[0]
            and len(table) > 2
            and lengths[0] not in (2, 6)
        )
        if len(set(lengths)) == 1 and _heads_sections(label.split(), lengths[0]):
            rows_by_name = [
                {"a0": 1.0} | dict(zip(label.split(), v, strict=True)) for _, v in table
            ]
            named["sos"] = np.array([[row[name] for name in _SECTION] for row in rows_by_name])
        elif len(set(lengths)) == 1:
            named[label] = np.array([values for _, values in table])
        elif wrapped:
            named[label] = np.concatenate([values for _, values in table])
        elif len(table) == 2 and label not in known:
            named |= {"b": np.array(table[0][1]), "a": np.array(table[1][1])}
        else:
            line = next(line for line, values in table if len(values) != lengths[0])
            raise InputError(f"line {line}: the rows are ragged; the first has {lengths[0]} values")
    return named


def _is_title(row: list[str]) -> bool:
    """A damaged first row must not pass for one, or a coefficient would be lost in silence."""
    numbers = [cell for cell in row if is_number(cell)]
    mostly_numbers = 2 * len(numbers) >= len(row) and (len(row) > 2 or not numbers[0].isdigit())
    return not (is_broken_number(row[0]) or mostly_numbers)


def _heads_sections(names: list[str], columns: int) -> bool:
    return len(names) == len(set(names)) == columns and {*names, "a0"} == set(_SECTION)


def _sorted_out(found: Named) -> Named:
    """The arrays by their meaning. One array without a telling name is under the empty name."""
    roles = {
        role: np.atleast_1d(np.squeeze(array))
        for name, array in found.items()
        for role, names in _SYNONYMS.items()
        if name.lower() in names
    }
    if not roles.keys() - {"g"}:
        others = [name for name in found if found[name].size > 1] or list(found)
        if len(others) > 1:
            raise InputError(
                f"it has several arrays, {listing(others)}; name them b and a, or sos and g"
            )
        array = np.atleast_1d(np.squeeze(found[others[0]]))
        is_pair = others[0].split() == ["b", "a"] and found[others[0]].shape[1:] == (2,)
        roles = dict(zip("ba", found[others[0]].T, strict=True)) if is_pair else {"": array}
    return roles


def _pair(array: Array) -> Mapping[str, Array]:
    """`b` and `a` from two rows or two columns."""
    if array.shape == (2, 2) and (array[1, 0] == 1) == (array[0, 1] == 1):
        raise InputError(
            "it is unclear whether b and a are its rows or its columns; head them b and a"
        )
    in_rows = array.shape[0] == 2 and (array.shape[1] != 2 or array[1, 0] == 1)
    return dict(zip("ba", array if in_rows else array.T, strict=True))


def _taps(found: Named) -> Array:
    roles = _sorted_out(found)
    taps = next((roles[role] for role in ("b", "", "ba") if role in roles), None)
    if taps is not None and taps.ndim == 2 and 2 in taps.shape:
        columns = taps if taps.shape[1] == 2 else taps.T
        if any(np.array_equal(columns[:, 0], np.arange(len(columns)) + start) for start in (0, 1)):
            return columns[:, 1]  # the first column only counts the taps
        roles = dict(_pair(taps))
        taps = roles["b"]
    a = roles.get("a", np.ones(1))
    if taps is None or "sos" in roles or a.ravel()[1:].any() or not a.size or not a.flat[0]:
        raise InputError('it holds a recursive filter; use kind = "iir"')
    if taps.ndim != 1:
        raise InputError(
            f"it holds a table shaped {taps.shape}, and taps are one row or one column"
        )
    return taps / a.flat[0]


def _recursive(found: Named) -> Named:
    roles = _sorted_out(found)
    table = roles.get("", roles.get("ba"))
    if table is not None:
        looks_like_sos = "ba" not in roles and table.shape[-1] == 6 and table.ndim <= 2
        if looks_like_sos and table.shape == (2, 6):
            as_sos, as_pair = (
                (table[:, 3] == table[0, 3]).all() and table[0, 3] >= 1,
                table[1, 0] == 1,
            )
            if as_pair and not as_sos:
                looks_like_sos = False
            elif not as_sos:
                raise InputError(
                    "it is unclear whether its two rows are sections or b and a; label them"
                )
        if looks_like_sos:
            roles["sos"] = table
        elif table.ndim == 2 and 2 in table.shape:
            roles |= _pair(table)
        else:
            raise InputError(
                f"it holds a table shaped {table.shape}; an iir stage needs b and a as two rows or "
                "columns, or sections as rows of six"
            )
    if "sos" in roles and roles["sos"].size:
        sos = np.atleast_2d(roles["sos"]) * 1.0
        if sos.shape[1:] != (6,):
            raise InputError(f"sos is shaped {sos.shape}, and needs rows of six")
        sos[0, :3] *= math.prod(roles.get("g", np.ones(1)).ravel().real.tolist())
        return {"sos": sos}
    if not {"b", "a"} <= roles.keys() or roles["b"].ndim > 1 or roles["a"].ndim > 1:
        raise InputError("an iir stage needs b and a, or sos")
    return {"b": roles["b"], "a": roles["a"]}
