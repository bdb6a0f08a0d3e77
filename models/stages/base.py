"""Every kind of stage provides what `Stage` asks for."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import ClassVar, Self

import numpy as np
from pydantic import PrivateAttr
from scipy.signal import lfilter

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.traits import Sampling
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.filters.bands import Bands
from beamdsp.models.filters.drift import Drift
from beamdsp.models.filters.linear import Linear
from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.stream import Columns, Process, Running, Stream, column_by_column
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.reference import Reference
from beamdsp.models.stages.keys import StageKeys, Structure

DESIGN_BITS = 128
"""Enough for any ideal model, and the fewest that a proof uses."""


class Stage(StageKeys):
    """A stage is a `[[stage]]` table. It knows its ideal, and the blocks that come near that.

    A new kind has its keys, `ideal` and `build`, and `fields_after` if it changes the fields.
    """

    decides: ClassVar[bool] = False
    """It compares its input with a limit, so that this must be as accurate as an output."""
    is_filter: ClassVar[bool] = False
    """The `factors` of its blocks are its whole frequency response."""
    has_sized_registers: ClassVar[bool] = True
    """If it is tunable, the formats of its registers follow from the search for widths."""
    _merged: tuple[Stage, ...] = PrivateAttr(())

    @abstractmethod
    def ideal(self, source: Stream, result: Stream) -> Process:
        """Start the stage in floating point. It is right to a small part of `result`'s LSB."""

    @abstractmethod
    def build(self, builder: Builder) -> None:
        """Add the stage's blocks."""

    # What it does to a stream

    def fields_after(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        """Give the fields of its result, before its key `fields` keeps some."""
        return fields

    def mixes_fields(self, fields: tuple[str, ...]) -> bool:
        """Tell whether a field of its result may depend on another of its input."""
        return self.fields_after(fields) != fields

    def reference_after(self, source: Stream, result: Stream, reference: Reference) -> Reference:
        """Give what the default formats of later stages are derived from."""
        return reference

    @property
    def sampling(self) -> Sampling:
        """The sampling is the same in every structure, so it is known before any block is."""
        return Sampling()

    @property
    def reads_marker(self) -> bool:
        """Its models take the marker as one more column."""
        return False

    # What sizing asks of it

    def after(self, earlier: Sequence[Stage]) -> Self:
        """Give the stage with whatever it needs to know of those that lead to it."""
        return self

    def on_lanes(self, lanes: int) -> Self:
        """Give the stage with defaults for the keys that depend on the samples in a clock."""
        return self

    @property
    def merged(self) -> tuple[Stage, ...]:
        """These stages, itself among them, are built as one."""
        return self._merged

    def built_as(self, structure: Structure, merged: Sequence[Stage] = ()) -> Self:
        stage = self.model_copy(update={"structure": structure})
        stage._merged = tuple(merged)
        return stage

    def linear(self, rate: Fraction | None, bits: int) -> Linear | None:
        """Give its response after any zeros are put in, if it may be merged with a filter."""
        return None

    @property
    def allowed_margin(self) -> Fraction | None:
        """If the user states it, the stage's comparisons need be no more accurate than this."""
        return None

    @property
    def carries_offset(self) -> bool:
        """A constant error in its input gives a known one in its result."""
        return self.is_filter

    @property
    def takes_gain(self) -> bool:
        """It can work on an input that still owes a positive gain."""
        is_able = self.is_filter or self.last_gain is not None
        return is_able and len(self.reads) == 1 and not self.tunable

    @property
    def last_gain(self) -> Fraction | None:
        """If a gain that its input owes costs it little, this is what it would join that to."""
        return None

    @property
    def plain_sum(self) -> int:
        """If it begins with one running sum of its input, that has so many samples."""
        return 0

    # What a user is told

    def trusted(self, source: Stream, columns: Columns, margin: float) -> dict[str, Array]:
        """Tell for each field whose bound has a condition at which samples that is met."""
        return {}

    def doubts(self, source: Stream) -> list[str]:
        """Say where it will hardly do what its keys seem to ask for."""
        return []

    def notes(self, source: Stream) -> list[str]:
        """Say what a user should know about how the keys were read."""
        return []


class FilterStage(Stage):
    """A filter's coefficients may be designed, and are then known only to so many bits."""

    is_filter = True

    @property
    def least_products(self) -> int:
        """In any structure, each word of its input takes at least so many."""
        return 0

    def drift(self, blocks: Sequence[Block], source: Stream, bits: int) -> Drift:
        """Tell how far the ideal coefficients in `blocks` are from those that the keys ask for."""
        return Drift()

    def bands(self, source: Stream) -> Bands | None:
        """Give what a designed filter is meant to pass and to stop."""
        return None


def steady_rate(rate: Fraction | None) -> Fraction:
    if rate is None:
        raise InputError("a frequency means nothing after a triggered window; give coefficients")
    return rate


def exact(values: Sequence[float]) -> tuple[Fraction, ...]:
    return tuple(map(Fraction, values))


def each_column(source: Stream, *starts: Callable[[], Running]) -> Process:
    """Every column through its own copy of each of `starts`, in turn."""
    layers = [column_by_column([start() for _ in source.columns]) for start in starts]

    def run(columns: list[Array]) -> list[Array]:
        for layer in layers:
            columns = layer(columns)
        return columns

    return run


def start_lfilter(taps: Sequence[Fraction | float]) -> Running:
    b, state = np.array([*taps, 0], float), np.zeros(len(taps))

    def run(x: Array) -> Array:
        nonlocal state
        if not len(x):
            return x
        y, state = lfilter(b, 1, x, zi=state)
        return y

    return run


def require_fields(stage: Stage, source: Stream) -> None:
    made = stage.fields_after(tuple(source.fields))
    for field in stage.fields or ():
        if field not in made:
            raise unknown("field", field, made)


def build_stage(stage: Stage, builder: Builder) -> None:
    """Add the stage's blocks, for only the fields that it keeps."""
    if not stage.mixes_fields(tuple(builder.signal.fields)):
        builder.keep()
    stage.build(builder)
