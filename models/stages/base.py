"""What every kind of stage provides."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import ClassVar, Self

import numpy as np
from pydantic import PrivateAttr, model_validator
from scipy.signal import lfilter

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.traits import Sampling
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.filters.bands import Bands
from beamdsp.models.filters.drift import Drift
from beamdsp.models.filters.linear import Linear
from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.stream import Columns, Process, Running, Stream, column_by_column
from beamdsp.models.stages.builder import Builder
from beamdsp.models.stages.keys import StageKeys, Structure
from beamdsp.models.stages.reference import Reference

DESIGN_BITS = 128
"""Enough for any ideal model, and the fewest that a proof uses."""


class Stage(StageKeys):
    """A `[[stage]]` table. It knows its ideal model, and the blocks that approximate it."""

    widths: ClassVar[tuple[str, ...]] = ("coefficient_bits", "state_bits")
    """The inner widths that this kind has."""

    settings: ClassVar[tuple[str, ...]] = ()
    """The keys that can change at run time."""

    decides: ClassVar[bool] = False
    """Whether it compares its input with a limit, so that this must be as accurate as an output."""

    is_filter: ClassVar[bool] = False
    """Whether its blocks' `factors` are its whole frequency response."""

    own_structures: ClassVar[tuple[Structure, ...]] = ("literal", "sparse")
    """What this kind can be built as, by itself."""
    has_sized_registers: ClassVar[bool] = True
    """Whether the formats of its registers follow from the search for widths, if it is tunable."""

    _from: tuple[str, ...] = PrivateAttr(("",))
    _merged: tuple["Stage", ...] = PrivateAttr(())

    @property
    def merged(self) -> tuple["Stage", ...]:
        """The stages that are built as one with it, and itself among them; or none."""
        return self._merged

    def built_as(self, structure: Structure, merged: Sequence["Stage"] = ()) -> Self:
        stage = self.model_copy(update={"structure": structure})
        stage._merged = tuple(merged)
        return stage

    @property
    def other_layouts(self) -> list[Structure]:
        """These are its own structures that do not keep the blocks of the literal one."""
        return [each for each in self.own_structures if each not in ("literal", "sparse")]

    @property
    def states_its_inside(self) -> bool:
        """Whether its keys speak of the literal structure's own parts."""
        named = self.model_fields_set & {"form", "lookahead", "rounding"}
        return bool(named or self.tunable or self.coefficient_bits or self.state_bits)

    def linear(self, rate: Fraction | None, bits: int) -> Linear | None:
        """Its response after any zeros are put in, if it is a filter that may be merged."""
        return None

    @property
    def least_products(self) -> int:
        """In any structure, each word of its input takes at least so many."""
        return 0

    def is_worth_trying(self, structure: Structure, source: Stream, lanes: int) -> bool:
        return True

    @property
    def sources(self) -> tuple[str, ...]:
        """These are the entries of its key `from`, in which the input has an empty name."""
        return self._from

    @property
    def reads(self) -> tuple[str, ...]:
        """The names of the stages whose results it takes. The chain's input has an empty one."""
        return tuple(source.partition(".")[0] for source in self.sources)

    @property
    def picks(self) -> tuple[str, ...]:
        """For each stage that it reads, this has the one field that it takes, or else nothing."""
        return tuple(source.partition(".")[2] for source in self.sources)

    @property
    def joins(self) -> bool:
        return len(self.sources) > 1 or any(self.picks)

    def reading(self, *sources: str) -> Self:
        """Give the stage with these sources, each as `STAGE` or `STAGE.FIELD`."""
        stage = self.model_copy()
        stage._from = sources
        return stage

    @model_validator(mode="after")
    def _check_widths(self) -> Self:
        if self.output and self.output_bits:
            raise InputError("give output or output_bits, not both")
        for key in Stage.widths:
            if getattr(self, key) and key not in self.widths:
                raise InputError(f"a {self.kind} stage has nothing for {key} to set; remove it")
        if self.tunable and not self.settings:
            raise InputError(f"a {self.kind} stage has nothing to set at run time; remove tunable")
        if self.tunable and self.overflow == "wrap":
            raise InputError('a tunable stage always saturates; remove overflow = "wrap"')
        if self.tunable and not self.is_literal:
            raise InputError('a tunable stage has only structure = "literal"')
        if self.structure not in (None, "merged", *self.own_structures):
            raise InputError(
                f"a {self.kind} stage has no structure {self.structure!r}; use one of "
                f"{', '.join(self.own_structures)}"
            )
        named = self.model_fields_set & {"form", "lookahead"}
        if named and self.structure not in (None, "literal", "sparse"):
            raise InputError(f"structure = {self.structure!r} has no {min(named)}; remove it")
        if not self.tunable and (
            idle := self.model_fields_set
            & {"headroom_bits", "min_length", "min_factor", "max_factor"}
        ):
            raise InputError(f"{idle.pop()} goes with tunable = true")
        return self

    @abstractmethod
    def ideal(self, source: Stream, result: Stream) -> Process:
        """The stage in floating point, at rest. It is right to a small part of `result`'s LSB."""

    @abstractmethod
    def build(self, builder: Builder) -> None:
        """Add the stage's blocks."""

    def after(self, earlier: Sequence["Stage"]) -> Self:
        """With whatever it needs to know of the stages that lead to it."""
        return self

    def fields_after(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        """Those of its result, before its key `fields` keeps some."""
        return fields

    def mixes_fields(self, fields: tuple[str, ...]) -> bool:
        """Whether a field of its result may depend on another of its input."""
        return self.fields_after(fields) != fields

    def trusted(self, source: Stream, columns: Columns) -> dict[str, Array]:
        """For fields whose bound has a condition: at which samples these ideal values meet it."""
        return {}

    @property
    def carries_offset(self) -> bool:
        """Whether a constant error in its input gives a known one in its result."""
        return self.is_filter

    @property
    def sizes_registers(self) -> bool:
        return self.tunable and self.has_sized_registers

    @property
    def has_bus(self) -> bool:
        return self.tunable

    def on_lanes(self, lanes: int) -> Self:
        """With defaults for the keys that depend on the samples in a clock."""
        return self

    def with_more_time(self) -> Self | None:
        """With a look-ahead that gives its feedback loop more time, if it can have one."""
        return None

    def as_deep_as(self, other: "Stage") -> Self:
        """With the look-ahead of the same stage in another structure."""
        return self

    def drift(self, blocks: Sequence[Block], source: Stream, bits: int) -> Drift:
        """How far the ideal coefficients in `blocks` are from those that the keys ask for."""
        return Drift()

    def bands(self, source: Stream) -> Bands | None:
        """What a designed filter is meant to pass and to stop."""
        return None

    def reference_after(self, source: Stream, reference: Reference) -> Reference:
        return reference

    @property
    def stated_widths(self) -> list[str]:
        """The keys that take a choice from the search for widths."""
        keys = ("coefficient_bits", "state_bits", "output", "output_bits", "phase_bits", "sum_bits")
        return [key for key in keys if getattr(self, key, None)]

    @property
    def sampling(self) -> Sampling:
        """The sampling is the same in every structure, so it is known before any block is."""
        return Sampling()

    @property
    def reads_marker(self) -> bool:
        """Whether its models take the marker bits as one more column."""
        return False

    def doubts(self, source: Stream) -> list[str]:
        """Where it will hardly do what its keys seem to ask for."""
        return []

    def notes(self, source: Stream) -> list[str]:
        """What a user should know about how the keys were read."""
        return []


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
