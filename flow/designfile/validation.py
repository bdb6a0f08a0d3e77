"""Checks a table of a design file, and words the objection for the person who wrote it."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from beamdsp.models.errors import InputError, unknown
from beamdsp.models.keys import Keys
from beamdsp.models.plugins.registry import added_kinds
from beamdsp.models.stages import KINDS, Stage
from beamdsp.models.stages.own import OwnStage

_EXPECTED = {
    "bool_type": "true or false",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list in square brackets",
    "model_type": "a table",
    "dict_type": "a table",
    "string_type": "text in quotes",
    "tuple_type": "a list in square brackets",
}
_LIMITS = {"ge": "{} or more", "gt": "more than {}", "le": "{} or less", "lt": "less than {}"}


def plain(value: Any) -> Any:
    """`value` made of dicts, tuples and Python's own numbers, whether from TOML or from NumPy."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(plain, value))
    return float(value) if isinstance(value, Fraction) else value


def validated[Table: Keys](kind: type[Table], table: object) -> Table:
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        raise InputError(_objection(error.errors()[0])) from None


def chosen[Table: Keys](
    what: str, table: Mapping[str, Any], kinds: Mapping[str, type[Table]]
) -> type[Table]:
    """The class that the key `what` of `table` names."""
    if what not in table:
        raise InputError(f"{what} is missing; use one of {', '.join(kinds)}")
    if not isinstance(table[what], str) or table[what] not in kinds:
        raise unknown(what, table[what], kinds)
    return kinds[table[what]]


def stage_class(table: Mapping[str, Any]) -> type[Stage]:
    """Give the class of a stage's table. A built-in kind makes no search for plug-ins."""
    if isinstance(kind := table.get("kind"), str) and kind in KINDS:
        return KINDS[kind]
    added = dict.fromkeys(added_kinds(), OwnStage)
    if "plugin" in str(table.get("pinned")) and str(kind) not in added:
        raise InputError(f"it was pinned with the plug-in {kind!r}; install or register that first")
    return chosen("kind", table, KINDS | added)


def _objection(error: ErrorDetails) -> str:
    parts = [p for p in error["loc"] if isinstance(p, int) or (p.isidentifier() and p != "str")]
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
    kind, context, given = error["type"], error.get("ctx", {}), error["input"]
    shown = repr(list(given) if isinstance(given, tuple) else given)
    shown = shown if len(shown) < 60 else f"{shown[:56]} ..."
    if kind == "value_error":
        return f"{key}: {context['error']}" if key else str(context["error"])
    if kind == "missing":
        return f"{key} is missing"
    if kind in ("too_short", "too_long"):
        word, limit = ("least", "min_length") if kind == "too_short" else ("most", "max_length")
        return f"{key} has {len(given)} entries; it takes at {word} {context[limit]}"
    if kind == "literal_error":
        return f"{key} is {shown}; use {context['expected']}"
    limits = [text.format(context[name]) for name, text in _LIMITS.items() if name in context]
    if expected := _EXPECTED.get(kind) or next(iter(limits), None):
        return f"{key or 'it'} is {shown}; it must be {expected}"
    return f"{key}: {error['msg']}"
