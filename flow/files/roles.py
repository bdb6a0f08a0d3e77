"""What the arrays of a coefficient file are to a filter: taps, `b` and `a`, or sections."""

import math
import re
from collections.abc import Mapping

import numpy as np

from beamdsp.files.capture import listing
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


def _paired_names(found: Named) -> dict[str, str]:
    """The roles of two names that differ only in one word, as `lp_b` and `lp_a` do."""
    roles = {
        name: role
        for name in found
        for word in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name)
        if word.lower() in ("b", "a", "num", "den", "numerator", "denominator")
        if (role := role_of(word))
    }
    return roles if sorted(roles.values()) == ["a", "b"] else {}


def _sorted_out(found: Named) -> Named:
    """The arrays by their meaning. One array without a telling name is under the empty name."""
    ends = {name: name.rpartition("/")[2] for name in found}
    names = {name: role for name, end in ends.items() if (role := role_of(end))}
    if not set(names.values()) - {"g"}:
        names |= _paired_names(found)
    for role in set(names.values()):
        rivals = [name for name in names if names[name] == role]
        if any(not np.array_equal(found[name], found[rivals[0]]) for name in rivals):
            raise InputError(f"it has several filters, {listing(rivals)}; keep one")
    roles = {role: np.atleast_1d(np.squeeze(found[name])) for name, role in names.items()}
    roles = {role: array for role, array in roles.items() if array.size}
    if roles.keys() - {"g"}:
        return roles
    others = [name for name in found if found[name].size > 1] or list(found)
    if {"z", "p"} <= {name.lower() for name in ends.values()}:
        raise InputError("it has zeros and poles; save sections instead, from SciPy's zpk2sos")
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


def taps_of(found: Named) -> Array:
    roles = _sorted_out(found)
    taps = next((roles[role] for role in ("b", "", "ba") if role in roles), None)
    if taps is not None and taps.ndim == 2 and 2 in taps.shape:
        columns = taps if taps.shape[1] == 2 else taps.T
        counts = (np.arange(len(columns)) + start for start in (0, 1))
        if "ba" not in roles and any(np.array_equal(columns[:, 0], count) for count in counts):
            return columns[:, 1]  # the first column only counts the taps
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


def recursive_of(found: Named) -> Named:
    roles = _sorted_out(found)
    table = None if "sos" in roles else roles.get("", roles.get("ba"))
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
    if "sos" in roles:
        sos = np.atleast_2d(roles["sos"]) * 1.0
        if sos.shape[1:] != (6,):
            raise InputError(f"sos is shaped {sos.shape}, and needs rows of six")
        sos[0, :3] *= math.prod(roles.get("g", np.ones(1)).ravel().real.tolist())
        return {"sos": sos}
    if not {"b", "a"} <= roles.keys() or roles["b"].ndim > 1 or roles["a"].ndim > 1:
        raise InputError("an iir stage needs b and a, or sos")
    return {"b": roles["b"], "a": roles["a"]}
