"""What the arrays of a coefficient file are to a filter: taps, `b` and `a`, or sections."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from beamdsp.files.capture import listing
from beamdsp.files.tables import labels
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

Named = dict[str, Array]
"""Arrays by the name or the label that they have in the file."""

_SYNONYMS = {
    "b": ("b", "num", "numerator", "taps", "h", "template", "coefficients"),
    "a": ("a", "den", "denom", "denominator"),
    "sos": ("sos", "sos matrix"),
    "g": ("g", "gain", "gains", "scale values", "scalevalues"),
    "ba": ("ba",),
}


def role_of(name: str) -> str | None:
    """Of a name such as `Num`, `b[k]` or `a_k`."""
    bare = re.sub(r"(\[\w*\]|\(\w*\)|_[ikn])$", "", name.strip().lower())
    return next((role for role, names in _SYNONYMS.items() if bare in names), None)


def names_index(name: str) -> bool:
    """Whether a column or an array of this name may just count the taps."""
    return labels.may_be_index(name) or name.lower() in ("", "k", "i", "tap")


def is_count(values: Array, starts: Sequence[int] = (0, 1)) -> bool:
    """Whether the values go up in ones, as an index does."""
    if values.ndim != 1 or len(values) < 2:
        return False
    return any(np.array_equal(values, np.arange(len(values)) + start) for start in starts)


def _has_index(columns: Array) -> bool:
    """Whether the first column counts the rows, so that it is not `b`."""
    first, length = columns[:, 0], len(columns)
    if is_count(first):
        return True
    if length < 4 or not columns[1:, 1].any():  # an FIR filter's a is 1, 0, 0 ...
        return False
    is_whole = np.isin(first, np.arange(2 * length)).all() and len(set(first)) > 2
    if is_whole and first[0] in (0, 1) and labels.counts(first):
        raise InputError(
            "its index repeats, starts again or leaves some out; keep one filter, with a row for "
            "each tap"
        )
    return is_count(first, [-(length // 2)])


def _paired_names(found: Named) -> dict[str, str]:
    """The roles of two names that differ only in one word, as `lp_b` and `lp_a` do."""
    roles = {
        name: role
        for name in found
        for word in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name)
        if word.lower() in ("b", "a", "num", "den", "numerator", "denominator")
        if (role := role_of(word)) and not re.search(r"(?i)(len|length|size)s?$", name)
    }
    return roles if sorted(roles.values()) == ["a", "b"] else {}


def sorted_out(found: Named) -> Named:
    """The arrays by their meaning. One array without a telling name is under the empty name."""
    ends = {name: name.rpartition("/")[2] for name in found}
    names = {name: role for name, end in ends.items() if (role := role_of(end))}
    if not set(names.values()) - {"g"}:
        names |= _paired_names(found)
    for role in set(names.values()):
        rivals = [name for name in names if names[name] == role]
        if any(not np.array_equal(found[name], found[rivals[0]]) for name in rivals[1:]):
            raise InputError(f"it has several filters, {listing(rivals)}; keep one")
    roles = {role: np.atleast_1d(np.squeeze(found[name])) for name, role in names.items()}
    roles = {role: array for role, array in roles.items() if array.size}
    if roles.keys() - {"g"}:
        return roles
    others = [name for name in found if found[name].size > 1] or list(found)
    if {"z", "p"} <= {name.lower() for name in ends.values()}:
        raise InputError("it has zeros and poles; save sections instead, from SciPy's zpk2sos")
    indices = [name for name in others if names_index(ends[name])]
    indices = [name for name in indices if is_count(np.squeeze(found[name]))]
    if indices == others and ends[others[0]].lower() not in ("", "tap"):
        raise InputError(f"it holds only the index {others[0]!r}, and no coefficients")
    others = [name for name in others if name not in indices] or others
    if len(others) > 1:
        raise InputError(
            f"it has several arrays, {listing(others)}; name them b and a, or sos and g"
        )
    if not found[others[0]].size:
        raise InputError("its array is empty")
    return {"": np.atleast_1d(np.squeeze(found[others[0]]))}


def _pair(array: Array) -> Mapping[str, Array]:
    """`b` and `a` from two rows or two columns."""
    if array.shape == (2, 2) and (array[1, 0] == 1) == (array[0, 1] == 1):
        raise InputError(
            "it is unclear whether b and a are its rows or its columns; head them b and a"
        )
    in_rows = array.shape[0] == 2 and (array.shape[1] != 2 or array[1, 0] == 1)
    return dict(zip("ba", array if in_rows else array.T, strict=True))


def gain_rows(b: Array, a: Array) -> Array:
    """Return which sections only scale. MATLAB's header has such a row for each gain."""
    return np.count_nonzero(np.hstack([b[:, 1:], a[:, 1:]]), axis=1) == 0


def _sections(b: Array, a: Array, gains: Array) -> Named:
    """Return `sos` and `g`, of `b` and `a` that have a row for each section."""
    if b.ndim != 2 or a.ndim != 2 or len(b) != len(a) or max(b.shape[1], a.shape[1]) > 3:
        raise InputError(
            f"b is shaped {b.shape} and a {a.shape}; each needs one row, or a row of three for "
            "each section"
        )
    # The rows of one long list, wrapped, would begin with any values.
    are_powers_of_two = (np.frexp(a[:, 0].real)[0] == 0.5).all()
    if not (are_powers_of_two or (a[0, 0] and (a[:, 0] == a[0, 0]).all())):
        raise InputError("b and a have several rows, but those of a do not begin as sections do")
    rows = np.hstack([np.pad(part, ((0, 0), (0, 3 - part.shape[1]))) for part in (b, a)])
    is_gain = gain_rows(b, a)
    if is_gain.all() or not is_gain.any():
        return {"sos": rows, "g": gains}
    return {"sos": rows[~is_gain], "g": b[is_gain, 0] / a[is_gain, 0]}


def taps_of(roles: Named) -> Array:
    taps = next((roles[role] for role in ("b", "", "ba") if role in roles), None)
    if taps is not None and taps.ndim == 2 and 2 in taps.shape:
        columns = taps if taps.shape[1] == 2 else taps.T
        if not roles.keys() & {"ba", "a"} and _has_index(columns):
            return columns[:, 1]
        roles = dict(_pair(taps))
        taps = roles["b"]
    a = roles.get("a", np.ones(1))
    # pyFDA saves the sections of any filter beside its `ba`.
    has_sections = "sos" in roles and "ba" not in roles
    if taps is None or has_sections or a.ravel()[1:].any() or not a.size or not a.flat[0]:
        raise InputError('it holds a recursive filter; use kind = "iir"')
    if taps.ndim != 1:
        raise InputError(
            f"it holds a table shaped {taps.shape}, and taps are one row or one column"
        )
    return taps / a.flat[0]


def recursive_of(roles: Named) -> Named:
    roles = dict(roles)
    if "sos" not in roles and "b" in roles and "a" in roles and roles["b"].ndim > 1:
        roles = _sections(roles["b"], roles["a"], roles.get("g", np.ones(1)))
    table = None if "sos" in roles else roles.get("", roles.get("ba"))
    if table is not None:
        is_long = "" in roles and table.ndim == 2 and len(table) > 3
        if is_long and _has_index(table):
            raise InputError(
                'its first column is an index; head its columns, or for taps use kind = "fir"'
            )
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
    if "sos" in roles:
        sos = np.atleast_2d(roles["sos"]) * 1.0
        if sos.shape[1:] != (6,):
            raise InputError(f"sos is shaped {sos.shape}, and needs rows of six")
        sos[0, :3] *= math.prod(roles.get("g", np.ones(1)).ravel().real.tolist())
        return {"sos": sos}
    if not {"b", "a"} <= roles.keys() or roles["b"].ndim > 1 or roles["a"].ndim > 1:
        raise InputError("an iir stage needs b and a, or sos")
    return {"b": roles["b"], "a": roles["a"]}
