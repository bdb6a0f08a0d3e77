"""One class of stage adapts all kinds that users add."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import model_validator

from beamdsp.models.blocks.own import OwnBlock, OwnComponent, OwnExpression
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.plugins.claims import RESOLUTION
from beamdsp.models.plugins.interface import ExpressionStage, StageDefinition
from beamdsp.models.plugins.plugin import Plugin
from beamdsp.models.plugins.registry import entry_of
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Columns, Process, Stream
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.endings import finish, output_rounder, requantize_out
from beamdsp.models.stages.keys import StageKeys

_ROLE = "own"


def require_free_keys(definition: type[StageDefinition]) -> None:
    """Refuse a class with a key that has a meaning in every stage's table."""
    taken = {*StageKeys.model_fields, "pinned"} - {"coefficient_bits"}
    if clashes := taken & definition.model_fields.keys():
        raise InputError(
            f"every stage has the key {min(clashes)}; rename it in {definition.__name__}"
        )


class OwnStage(Stage):
    widths = ()
    own_structures = ("literal",)

    plugin: Any

    @model_validator(mode="before")
    @classmethod
    def _take_out_own_keys(cls, table: dict[str, Any]) -> dict[str, Any]:
        definition = entry_of(table["kind"]).definition
        require_free_keys(definition)
        known = [*definition.model_fields, *StageKeys.model_fields, *cls.other_keys]
        if strangers := [key for key in table if key not in known]:
            raise unknown("key", strangers[0], known)
        # In JSON, a design file's array suits both a `list` and a `tuple`.
        own = {key: table[key] for key in definition.model_fields if key in table}
        plugin = Plugin(str(table["name"]), table["kind"], json.dumps(own, default=str))
        assert plugin.own is not None  # this checks the keys
        return {key: x for key, x in table.items() if key not in own} | {"plugin": plugin}

    @property
    def own_keys(self) -> list[str]:
        return [*type(self.plugin.own).model_fields]

    @property
    def code_digest(self) -> str:
        """This changes with any of the author's hooks, and with the default of any key."""
        return self.plugin.entry.whole_digest + self.plugin.own.model_dump_json()

    def require_equal_inputs(self, given: Sequence[Stream]) -> None:
        """Refuse streams that are meant as one input each, but would not be dealt out so."""
        counts, names = [stream.channels for stream in given], self.plugin.own.inputs
        if len(counts) == len(names) and len(set(counts)) > 1:
            raise InputError(
                f"its inputs {' and '.join(names)} need equally many channels, and have "
                f"{' and '.join(map(str, counts))}"
            )

    def fields_after(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(field for call in self.plugin.calls(fields) for field in call.gives)

    def mixes_fields(self, fields: tuple[str, ...]) -> bool:
        return self.plugin.mixes_fields

    def ideal(self, source: Stream, result: Stream) -> Process:
        plugin, past = self.plugin, [np.zeros(0)] * len(source.columns)
        places = plugin.places(source)

        def run(columns: Columns) -> Columns:
            done = len(past[0])
            if (
                plugin.has_memory
            ):  # the author's ideal starts from rest, so it gets the whole record
                columns = past[:] = [*map(np.concatenate, zip(past, columns, strict=True))]
            return [y[done:] for _, own in places for y in plugin.ideal([columns[k] for k in own])]

        return run

    def build(self, builder: Builder) -> None:
        self.plugin.places(builder.signal)
        block = self._block(builder)
        words = block.prove(builder.signal).fields.values()
        if any(Source(block.name, RESOLUTION) in word.bounds.budget for word in words):
            # Its error goes with its input's LSB, so the search may give that more bits.
            present = [word.fraction_bits for word in builder.words()]
            bits = builder.choose(_ROLE, RESOLUTION, max(present), max(present))
            if bits > min(present):
                builder.add(
                    Requantize(name=builder.name("input"), rounder=Rounder(fraction_bits=bits))
                )
                block = self._block(builder)
        flags = block.flags(builder.signal)
        builder.add(block)
        if not flags:
            finish(builder)
            return
        builder.keep()
        for field in [field for field in builder.signal.fields if field not in flags]:
            values, role = builder.ideal_range(field), f"{field}_output"
            if rounder := output_rounder(builder, values, builder.grown(values)):
                requantize_out(builder, role, rounder, field)
            else:
                builder.trim(role, field, is_last=True)

    def _block(self, builder: Builder) -> OwnBlock:
        name, source = builder.name(_ROLE), builder.signal
        if isinstance(self.plugin.own, ExpressionStage):
            return OwnExpression(name=name, plugin=self.plugin).sealed(source)
        takes = tuple(word.format for word in source.fields.values())
        return OwnComponent(name=name, plugin=self.plugin, takes=takes).sealed(source)
