"""These blocks take a side stream through the changes of rate of a stage that they follow.

Each result has the side stream's sample with which that stage's result is due. No lock file
stores them, because they are derived from that stage.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any, Self

from beamdsp.models.blocks.base import Block, Rows
from beamdsp.models.blocks.expression import ExpressionBlock, Parameters, Results
from beamdsp.models.blocks.marker import MARKER, marker_of
from beamdsp.models.blocks.traits import BlockMemory
from beamdsp.models.blocks.window import Trigger, WindowBlock
from beamdsp.models.expression import absolute, where
from beamdsp.models.expression.sources import Group
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, Setting
from beamdsp.models.proof.stream import Stream, Word

TIME = "time"
"""This field counts the samples of the input."""
TIME_FORMAT = Format(48, 0, signed=False)


@dataclass(frozen=True, kw_only=True)
class Count(Block):
    """This block numbers the samples from 0, and wraps."""

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        return ([n & TIME_FORMAT.max_code] for n, _ in enumerate(rows))

    def prove(self, source: Stream) -> Stream:
        return replace(source, fields={TIME: Word.spanning(TIME_FORMAT)})

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(1, recalls=None)

    def describe(self) -> str:
        return "time[n] = n"


@dataclass(frozen=True, kw_only=True)
class Last(WindowBlock):
    """This block keeps the last sample of each window. Its registers are those of `owner`."""

    owner: str

    @classmethod
    def of(cls, name: str, block: WindowBlock) -> Self:
        """Follow `block`. If a level triggers that, a `Hits` must give this one its markers."""
        trigger: Trigger = "periodic" if block.window.trigger == "periodic" else "external"
        window = replace(block.window, trigger=trigger)
        limits: dict[str, Any] = {
            key: getattr(block, key) for key in ("shortest", "longest", "offset_register")
        }
        return cls(name=name, owner=block.name, window=window, tunable=block.is_retunable, **limits)

    def coefficient(self, role: str, code: int, register: Format | None) -> Coefficient:
        return Setting(f"{self.owner}_{role}", register, code) if register else code

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        return ([x[-1] for x in window] for window in self.windows(rows, source, in_force))

    def prove(self, source: Stream) -> Stream:
        return self.sampling.of(source, self.name)

    def describe(self) -> str:
        return f"y[k] = the last of {self.window.describe()}"


@dataclass(frozen=True, kw_only=True)
class Hits(ExpressionBlock):
    """This block tells for each channel whether it reaches the level of a window."""

    thresholds: tuple[Coefficient, ...]
    """There is one for each field."""

    def parameters(self) -> Parameters:
        return {f"level{k}": level for k, level in enumerate(self.thresholds)}

    def results(self, group: Group) -> Results:
        sizes = (absolute(group.word(field)) for field in group.source.fields)
        hits = (size >= self.parameter(f"level{k}") for k, size in enumerate(sizes))
        return {MARKER: reduce(or_, hits)}

    def prove(self, source: Stream) -> Stream:
        return replace(marker_of(source), channels=source.channels)

    def describe(self) -> str:
        return "y[n] = whether any field reaches its level"


@dataclass(frozen=True, kw_only=True)
class Later(ExpressionBlock):
    """Of two sets of fields, whose names end in 0 and in 1, this keeps that with the later time."""

    def results(self, group: Group) -> Results:
        apart = group.word(f"{TIME}0") - group.word(f"{TIME}1")
        is_first = apart.wrapped(replace(TIME_FORMAT, signed=True)) >= 0
        fields = dict.fromkeys(field[:-1] for field in group.source.fields)
        return {f: where(is_first, group.word(f"{f}0"), group.word(f"{f}1")) for f in fields}

    def prove(self, source: Stream) -> Stream:
        return replace(source, fields={field[:-1]: word for field, word in source.fields.items()})

    def describe(self) -> str:
        return "y[n] = the one of two samples that has the later time"
