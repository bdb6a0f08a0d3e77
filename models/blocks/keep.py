"""Keeps some fields of a signal. What only the others need is not built."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from beamdsp.models.blocks.base import Block, Rows, Step
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.errors import StalePin
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Stream


@dataclass(frozen=True, kw_only=True)
class Keep(Block, kind="keep"):
    fields: tuple[str, ...]

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        return ([row[column] for column in self.columns(source)] for row in rows)

    def columns(self, source: Stream) -> list[int]:
        return [k for k, (_, field) in enumerate(source.columns) if field in self.fields]

    def prove(self, source: Stream) -> Stream:
        if missing := set(self.fields) - source.fields.keys():
            raise StalePin(f"was pinned for the field {min(missing)}")
        return replace(source, fields={f: w for f, w in source.fields.items() if f in self.fields})

    @property
    def reading(self) -> Reading:
        return Reading(mixes_fields=False)

    def describe(self) -> str:
        return f"only {' and '.join(self.fields)}"


def needed(steps: Sequence[Step]) -> list[Step]:
    """`steps` without the keeping, and each with only the fields that are kept of its result."""
    following = [*steps[1:], None]
    return [
        replace(step, result=after.result) if after and isinstance(after.block, Keep) else step
        for step, after in zip(steps, following, strict=False)
        if not isinstance(step.block, Keep)
    ]
