"""Lock files: design files in which each stage also lists its sized blocks.

Opening one proves its ranges and bounds again, but derives no number that decides a bit. So it
gives the same bits whatever later becomes of SciPy or of the search for widths.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import tomli_w

from beamdsp.host.version import VERSION
from beamdsp.models.blocks.tables import block_from, block_table, decode, encode
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.pins import Origin, Pin
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError, located
from beamdsp.models.stages.base import Stage

LOCK_VERSION = 1

_PREAMBLE = """\
# A beamdsp lock file. Use it wherever a design file goes: it gives the same bits in every release.
# To change a stage, delete its `pinned` tables too, and its widths are derived again. If the change
# reaches a later stage, beamdsp names the other pins to delete.

"""

Table = Mapping[str, Any]


def lock_text(table: Table, chain: Chain) -> str:
    stages: list[Table] = []
    for given, sized in zip(table["stage"], chain.stages, strict=True):
        keys, blocks = _keys(given), [block_table(step.block) for step in sized.steps]
        source = {"upstream": _upstream(table["input"], stages)} | encode(sized.origin)
        source |= {"owed": owed} if (owed := _owed(sized)) else {}
        structure = _structure(sized.stage)
        digest = _digest(keys, blocks, str(chain.source.rate), *filter(None, [structure]))
        pinned = {"digest": digest, **structure, "source": source, "block": blocks}
        stages.append(keys | {"pinned": pinned})
    versions = {"lock_version": LOCK_VERSION, "beamdsp_version": VERSION}
    return _PREAMBLE + design_text({**versions, **table, **versions, "stage": stages})


def _owed(sized: SizedStage) -> dict[str, dict[str, str]]:
    """Give the gains that its inputs owe, so that one which is derived again can do the same."""
    return {
        link.name: {field: str(word.bounds.owed) for field, word in link.whole.fields.items()}
        for link in sized.links
        if link.whole.owes_gain
    }


def _structure(stage: Stage) -> dict[str, Any]:
    """Nothing for a literal stage, as in the first lock files."""
    merged = {"merged": [other.name for other in stage.merged]} if stage.merged else {}
    return {} if stage.is_literal else {"structure": stage.structure, **merged}


def design_text(table: Mapping[str, Any]) -> str:
    return tomli_w.dumps(_without_none(table), indent=2)


def read_pins(input: Table, stages: Sequence[Table], rate: Fraction) -> dict[str, Pin]:
    """The pin of each stage that has one."""
    pins = {}
    for place, stage in enumerate(stages):
        if "pinned" in stage:
            with located(f"stage {stage['name']!r}"):
                pins[stage["name"]] = _pin(stage, _upstream(input, stages[:place]), rate)
    return pins


def _pin(stage: Table, upstream: str, rate: Fraction) -> Pin:
    pinned = stage["pinned"] if isinstance(stage["pinned"], dict) else {}
    tables = pinned.get("block", ())
    built = {key: pinned[key] for key in ("structure", "merged") if key in pinned}
    if pinned.get("digest") != _digest(_keys(stage), tables, str(rate), *filter(None, [built])):
        return Pin(objection="or the sample rate was changed after it was pinned")
    try:
        blocks = tuple(block_from(table) for table in tables)
        source = dict(pinned.get("source", {}))
        built["owed"] = decode(dict[str, dict[str, Fraction]], source.pop("owed", {}))
        if source.pop("upstream", None) == upstream:
            return Pin(blocks, **built)
        origin = decode(Origin, source) if source else None
        return Pin(blocks, origin, upstream_may_differ=True, **built)
    except (KeyError, TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"its `pinned` tables cannot be read, so delete them: {error!r}") from None


def _keys(stage: Table) -> dict[str, Any]:
    return {key: value for key, value in stage.items() if key != "pinned"}


def _upstream(input: Table, earlier: Sequence[Table]) -> str:
    return _digest(input, [_keys(stage) for stage in earlier])


def _without_none(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [*map(_without_none, value)] if isinstance(value, list | tuple) else value


def _digest(*parts: object) -> str:
    text = json.dumps(_without_none(parts), sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
