"""Lock files: design files in which each stage also lists its sized blocks.

Opening one proves its ranges and bounds again, but derives no number that decides a bit. So it
gives the same bits whatever later becomes of SciPy or of the search for widths.
"""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any, get_args, get_type_hints

import tomli_w

from .models.block import Block
from .models.blocks import BLOCKS
from .models.errors import InputError
from .models.formats import Format

if TYPE_CHECKING:
    from .design import Design

LOCK_VERSION = 1

_PREAMBLE = """\
# A beamdsp lock file. Use it wherever a design file goes: it gives the same bits in every release.
# To change a stage, delete its `pinned` tables too, and its widths are derived again.

"""


def lock_text(design: "Design") -> str:
    stages = []
    for given, sized in zip(design.table["stage"], design.chain.stages, strict=True):
        keys = {key: value for key, value in given.items() if key != "pinned"}
        blocks = [_block_table(step.block) for step in sized.steps]
        digest = _digest(keys, blocks, design.sample_rate)
        stages.append(keys | {"pinned": {"digest": digest, "block": blocks}})
    return _PREAMBLE + design_text(
        {"lock_version": LOCK_VERSION} | design.table | {"stage": stages}
    )


def design_text(table: Mapping[str, Any]) -> str:
    return tomli_w.dumps(_without_none(table), indent=2)


def unpin(stage: Mapping[str, Any], rate: Fraction) -> list[Block]:
    """The blocks that a stage's table pins."""
    keys = {key: value for key, value in stage.items() if key != "pinned"}
    pinned = stage["pinned"] if isinstance(stage["pinned"], dict) else {}
    blocks = pinned.get("block", ())
    if pinned.get("digest") != _digest(keys, blocks, rate):
        raise InputError(
            "the stage or the sample rate was changed after it was pinned; undo that, or delete "
            "the stage's `pinned` tables to derive its widths again"
        )
    try:
        return [_decode(BLOCKS[table["kind"]], table) for table in blocks]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"its pinned blocks cannot be read by this release: {error!r}") from None


def _without_none(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [*map(_without_none, value)] if isinstance(value, list | tuple) else value


def _digest(keys: Mapping[str, Any], blocks: object, rate: Fraction) -> str:
    text = json.dumps(_without_none([keys, blocks, str(rate)]), sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _block_table(block: Block) -> dict[str, Any]:
    kind = next(name for name, block_type in BLOCKS.items() if type(block) is block_type)
    return {"kind": kind} | _encode(block)


def _encode(value: Any) -> Any:
    if isinstance(value, Format):
        return value.name
    if dataclasses.is_dataclass(value):
        return {
            field.name: _encode(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
    if isinstance(value, tuple):
        return [*map(_encode, value)]
    if isinstance(value, Fraction):
        return (
            float(value) if abs(value) < 1e300 and Fraction(float(value)) == value else str(value)
        )
    # TOML promises only 64-bit integers.
    return str(value) if isinstance(value, int) and abs(value) >= 1 << 63 else value


def _decode(kind: Any, value: Any) -> Any:
    options = [option for option in get_args(kind) if isinstance(option, type)]
    if isinstance(value, tuple):
        return tuple(_decode(options[0], item) for item in value)
    kind = options[0] if options else kind
    if kind is Format:
        return Format.parse(value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(
            **{key: _decode(hints[key], item) for key, item in value.items() if key != "kind"}
        )
    return kind(value) if kind in (int, Fraction) else value
