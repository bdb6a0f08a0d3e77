"""Lock files hold each block as a table of plain values, which pydantic reads back."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from beamdsp.models.blocks.base import BLOCKS, Block
from beamdsp.models.fixed.formats import Format

# A tunable block is stored under "tunable_" and its kind, but for these.
_TUNABLE_NAMES = {"requantize": "guard", "section": "tunable_poles"}


def _stored_kind(kind: str, *, tunable: bool) -> str:
    return _TUNABLE_NAMES.get(kind, f"tunable_{kind}") if tunable else kind


def block_table(block: Block) -> dict[str, Any]:
    return {"kind": _stored_kind(block.kind, tunable=block.tunable)} | encode(block)


def block_from(table: Mapping[str, Any]) -> Block:
    for (kind, block), tunable in itertools.product(BLOCKS.items(), (False, True)):
        if table["kind"] == _stored_kind(kind, tunable=tunable):
            return decode(block, {**table, "tunable": tunable})
    raise KeyError(table["kind"])


def _is_stored(field: dataclasses.Field[Any], owner: Any) -> bool:
    if "unstored" in field.metadata:
        return False
    if "added" in field.metadata:
        return getattr(owner, field.name) != field.default
    return owner.tunable if "tuning" in field.metadata else field.name != "tunable"


def encode(value: Any) -> Any:
    """Give the stored form. A core's identity is a checksum of it, so it must never change."""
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


def decode[Stored](kind: type[Stored], table: Mapping[str, Any]) -> Stored:
    return _reader(kind).validate_python(table)


_reader: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)
