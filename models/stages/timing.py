"""These stages move samples in time or count turns: `delay`, `split` and `unwrap`."""

from typing import Annotated

import numpy as np
from pydantic import Field

from beamdsp.models.blocks.delay import Delay
from beamdsp.models.blocks.split import Split
from beamdsp.models.blocks.traits import Sampling
from beamdsp.models.blocks.unwrap import Unwrap
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array
from beamdsp.models.ideal.sampling import start_unwrapping, start_waiting
from beamdsp.models.proof.stream import (
    MAX_CHANNELS,
    Columns,
    Process,
    Stream,
    column_by_column,
)
from beamdsp.models.stages.base import FilterStage, Stage, each_column
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.endings import finish, finish_apart
from beamdsp.models.stages.feedforward import Offset


class DelayStage(FilterStage):
    widths = ()
    own_structures = ("literal",)

    samples: Offset

    def ideal(self, source: Stream, result: Stream) -> Process:
        return each_column(source, lambda: start_waiting(self.samples))

    def build(self, builder: Builder) -> None:
        builder.add(Delay(name=builder.name("line"), samples=self.samples))
        finish(builder)


class SplitStage(Stage):
    widths = ()
    own_structures = ("literal",)

    count: Annotated[int, Field(ge=1, le=MAX_CHANNELS)]

    @property
    def carries_offset(self) -> bool:
        return True

    def ideal(self, source: Stream, result: Stream) -> Process:
        waiting = np.zeros((len(source.columns), 0))

        def run(columns: Columns) -> Columns:
            nonlocal waiting
            line = np.hstack([waiting, columns])
            whole = line.shape[1] // self.count
            waiting, shape = line[:, whole * self.count :], (len(source.fields), whole, self.count)
            samples = line[:, : whole * self.count].reshape(source.channels, *shape)
            return list(samples.transpose(0, 3, 1, 2).reshape(len(columns) * self.count, whole))

        return run

    def build(self, builder: Builder) -> None:
        builder.keep()
        if not all(word.is_exact_bit for word in builder.words()):
            finish(builder)  # it rounds first, so that the RAM that collects a sample is narrower
        builder.add(Split(name=builder.name("channels"), count=self.count))

    @property
    def sampling(self) -> Sampling:
        return Sampling.keeping(self.count, self.count - 1)

    def doubts(self, source: Stream) -> list[str]:
        results = source.cadence.pattern_results
        if results % self.count == 0 or self.count % results == 0:
            return []
        return [
            f"each marker brings {results} results, so with count = {self.count} a window changes "
            "its channel from one marker to the next"
        ]


class UnwrapStage(Stage):
    widths = ()
    own_structures = ("literal",)

    turns: Annotated[int, Field(ge=1, le=1 << 30)] = 1024

    def _field(self, source: Stream) -> str:
        if "phase" in source.fields or len(source.fields) == 1:
            return "phase" if "phase" in source.fields else next(iter(source.fields))
        raise InputError(
            f"it needs one field, or one named 'phase', and has {', '.join(source.fields)}; name "
            'one with from = "STAGE.FIELD"'
        )

    def mixes_fields(self, fields: tuple[str, ...]) -> bool:
        return True

    def ideal(self, source: Stream, result: Stream) -> Process:
        field = self._field(source)
        return column_by_column(
            [
                start_unwrapping(self.turns) if own == field else np.asarray
                for _, own in source.columns
            ]
        )

    def trusted(self, source: Stream, columns: Columns, margin: float) -> dict[str, Array]:
        field = self._field(source)
        phases = [x for x, (_, own) in zip(columns, source.columns, strict=True) if own == field]
        apart = np.abs(np.abs(np.diff(phases, prepend=0)) - 1).min(axis=0)
        return {field: apart >= margin}

    def build(self, builder: Builder) -> None:
        field = self._field(builder.signal)
        builder.keep()
        if field in builder.signal.fields:
            builder.add(Unwrap(name=builder.name("count"), turns=self.turns, field=field))
            values = builder.ideal_range(field)
            finish_apart(
                builder, field, field, values, builder.grown(values, builder.reference.phase)
            )
        if (others := builder.numbers(but=field)) != ():
            finish(builder, field=others)
