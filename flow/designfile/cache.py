"""What was slow to work out about a design, kept by its content for the next command.

A chain is stored as its blocks, as in a lock file, and is proved again when it is opened.
"""

import json
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import amaranth
import flint
import numpy as np
import pydantic
import scipy

from beamdsp import gateware, models
from beamdsp.host.cache import key_of, recall, remember
from beamdsp.models.blocks.tables import block_from, block_table
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.pins import Pin
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError
from beamdsp.models.kernels.compiler import source_digest
from beamdsp.models.sizing.fitting import SizingRequest
from beamdsp.models.sizing.layout import lay_out
from beamdsp.models.sizing.merging import with_structures
from beamdsp.models.stages.base import DESIGN_BITS, Stage
from beamdsp.models.stages.building.builder import Trial
from beamdsp.models.stages.own import OwnStage

IS_ON = os.environ.get("BEAMDSP_CACHE_DESIGNS") != "0"
"""A program that patches beamdsp must turn this off, since no key can tell of that."""
LEAST_SECONDS = 0.3
"""What takes less processor time than this is not stored."""

_KIND = "designs"
# It is taken on import, because an upgrade may replace the files under a running program.
_PROGRAM = [
    *(source_digest(Path(package.__file__ or "").parent) for package in (models, gateware)),
    source_digest(Path(__file__).parent.parent),
    *(library.__version__ for library in (amaranth, flint, np, pydantic, scipy)),
]


@dataclass(frozen=True)
class Memo:
    """These are the entries of one design. Without a key, nothing is kept."""

    key: str | None = None

    @classmethod
    def of(cls, table: Mapping[str, Any], request: SizingRequest) -> Self:
        """Give the memo of a design file's `table`, whose coefficient files have been read in."""
        # The source of a kind from outside the package is not in the key.
        is_ours = all(type(stage).__module__.startswith("beamdsp.") for stage in request.stages)
        is_ours &= not any(isinstance(stage, OwnStage) for stage in request.stages)
        return cls(key_of([_PROGRAM, table]) if IS_ON and is_ours else None)

    def plain[Found](self, what: str, find: Callable[[], Found]) -> Found:
        """Give what `find` gives, which must be made of lists, dicts, text and numbers."""
        return self._kept(what, find, lambda found: found, lambda stored: stored)

    def chain(self, request: SizingRequest, size: Callable[[], Chain]) -> Chain:
        """Give the chain that `size` gives for `request`."""
        if all(stage.name in request.pins for stage in request.stages):
            return size()
        return self._kept(
            "chain", size, lambda chain: _stored(request, chain), lambda s: _opened(request, s)
        )

    def _kept[Found](
        self,
        what: str,
        find: Callable[[], Found],
        encode: Callable[[Found], Any],
        decode: Callable[[Any], Found],
    ) -> Found:
        if self.key is None:
            return find()
        name = f"{self.key}.{what}"
        if (text := recall(_KIND, name)) is not None:
            with suppress(InputError, ArithmeticError, LookupError, TypeError, ValueError):
                return decode(json.loads(text))
        started = time.process_time()
        found = find()
        if time.process_time() - started >= LEAST_SECONDS:
            remember(_KIND, name, json.dumps(encode(found)))
        return found


def _stored(request: SizingRequest, chain: Chain) -> dict[str, Any]:
    stages = {
        sized.name: {
            "chosen": _chosen_keys(asked, sized),
            "design_bits": sized.drift.bits,
            "blocks": [block_table(step.block) for step in sized.steps],
        }
        for asked, sized in zip(request.stages, chain.stages, strict=True)
    }
    return {"stages": stages, "reasons": dict(chain.reasons)}


def _chosen_keys(asked: Stage, sized: SizedStage) -> dict[str, Any]:
    """Give the keys that sizing has filled in, such as the look-ahead, and the structure."""
    keys = {key: getattr(sized.stage, key) for key in sized.stage.model_fields_set}
    given = {key: getattr(asked, key) for key in asked.model_fields_set - {"structure"}}
    return {key: value for key, value in keys.items() if key not in given or value != given[key]}


def _opened(request: SizingRequest, stored: Mapping[str, Any]) -> Chain:
    tables = stored["stages"]
    choice = {name: table["chosen"]["structure"] for name, table in tables.items()}
    stages = [
        stage.model_copy(update=tables[stage.name]["chosen"])
        for stage in with_structures(request, choice)
    ]
    pins = {name: Pin(tuple(map(block_from, table["blocks"]))) for name, table in tables.items()}
    bits = {name: table["design_bits"] for name, table in tables.items()}
    trial, ends = Trial({}, 0, DESIGN_BITS), request.outputs.values()
    proved = lay_out(request.input, request.rate, stages, pins, trial, ends, bits)
    sized = [replace(each, is_pinned=each.name in request.pins) for each in proved]
    return replace(request.chain_of(sized), reasons=stored["reasons"])
