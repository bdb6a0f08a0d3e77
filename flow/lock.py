"""Lock files: design files in which each stage also lists its sized blocks.

Opening one proves its ranges and bounds again, but derives no number that decides a bit. So it
gives the same bits whatever later becomes of SciPy or of the search for widths.
"""

import hashlib
import json
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import tomli_w

from .models.block import Block
from .models.blocks import block_from, block_table
from .models.errors import InputError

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
        blocks = [block_table(step.block) for step in sized.steps]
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
        return [block_from(table) for table in blocks]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"its pinned blocks cannot be read by this release: {error!r}") from None


def _without_none(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [*map(_without_none, value)] if isinstance(value, list | tuple) else value


def _digest(keys: Mapping[str, Any], blocks: object, rate: Fraction) -> str:
    text = json.dumps(_without_none([keys, blocks, str(rate)]), sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
