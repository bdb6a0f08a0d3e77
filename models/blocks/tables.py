"""Blocks as the tables of plain values that lock files hold."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from fractions import Fraction
from importlib import import_module
from typing import Any, get_args, get_type_hints

from beamdsp.models import blocks
from beamdsp.models.blocks.base import Block
from beamdsp.models.fixed.formats import Format

# A tunable block is stored under "tunable_" and its kind, but for these.
_TUNABLE_NAMES = {"requantize": "guard", "section": "tunable_poles"}


def _stored_kind(kind: str, *, tunable: bool) -> str:
    return _TUNABLE_NAMES.get(kind, f"tunable_{kind}") if tunable else kind


def block_table(block: Block) -> dict[str, Any]:
    return {"kind": _stored_kind(block.kind, tunable=block.tunable)} | encode(block)


def block_from(table: Mapping[str, Any]) -> Block:
    for file in pkgutil.iter_modules(blocks.__path__):
        for tunable in (False, True):
            if table["kind"] == _stored_kind(file.name, tunable=tunable):
                module = import_module(f"{blocks.__name__}.{file.name}")
                (kind,) = (c for c in vars(module).values() if getattr(c, "kind", "") == file.name)
                return decode(kind, {**table, "tunable": tunable})
    raise KeyError(table["kind"])


def _is_stored(field: dataclasses.Field[Any], owner: Any) -> bool:
    if "added" in field.metadata:
        return getattr(owner, field.name) != field.default
    return owner.tunable if "tuning" in field.metadata else field.name != "tunable"


def encode(value: Any) -> Any:
    if isinstance(value, Format):
        return value.name
    if dataclasses.is_dataclass(value):
        stored = (field.name for field in dataclasses.fields(value) if _is_stored(field, value))
        return {name: encode(getattr(value, name)) for name in stored}
    if isinstance(value, tuple):
        return [*map(encode, value)]
    if isinstance(value, Fraction):
        return (
            float(value) if abs(value) < 1e300 and Fraction(float(value)) == value else str(value)
        )
    # TOML promises only 64-bit integers.
    return str(value) if isinstance(value, int) and abs(value) >= 1 << 63 else value


def decode(kind: Any, value: Any) -> Any:
    options = [option for option in get_args(kind) if isinstance(option, type)]
    if isinstance(value, tuple):
        return tuple(decode(get_args(kind)[0], item) for item in value)
    kind = options[0] if options else kind
    if kind is Format:
        return Format.parse(value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(
            **{key: decode(hints[key], item) for key, item in value.items() if key != "kind"}
        )
    return kind(value) if kind in (int, float, Fraction) else value
