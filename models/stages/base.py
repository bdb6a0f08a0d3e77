"""What every kind of stage provides."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import ClassVar, Self

import numpy as np
from pydantic import PrivateAttr, model_validator
from scipy.signal import lfilter

from beamdsp.models.blocks.base import Block
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.filters.bands import Bands
from beamdsp.models.filters.drift import Drift
from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.signal import Columns, Process, Running, Signal, column_by_column
from beamdsp.models.stages.builder import Builder
from beamdsp.models.stages.keys import StageKeys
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

    _reads: tuple[str, ...] = PrivateAttr(("",))

    @property
    def reads(self) -> tuple[str, ...]:
        """The names of the stages whose results it takes. The chain's input has an empty one."""
        return self._reads

    def reading(self, *names: str) -> Self:
        stage = self.model_copy()
        stage._reads = names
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
        if not self.tunable and (
            idle := self.model_fields_set & {"headroom_bits", "min_length", "max_factor"}
        ):
            raise InputError(f"{idle.pop()} goes with tunable = true")
        return self

    @abstractmethod
    def ideal(self, source: Signal, result: Signal) -> Process:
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

    def trusted(self, source: Signal, columns: Columns) -> dict[str, Array]:
        """For fields whose bound has a condition: at which samples these ideal values meet it."""
        return {}

    @property
    def has_bus(self) -> bool:
        return self.tunable

    @property
    def first_result(self) -> int:
        """The samples that a decimation skips at first."""
        return 0

    def on_lanes(self, lanes: int) -> Self:
        """With defaults for the keys that depend on the samples in a clock."""
        return self

    def with_more_time(self) -> Self | None:
        """With a look-ahead that gives its feedback loop more time, if it can have one."""
        return None

    def drift(self, blocks: Sequence[Block], source: Signal, bits: int) -> Drift:
        """How far the ideal coefficients in `blocks` are from those that the keys ask for."""
        return Drift()

    def bands(self, source: Signal) -> Bands | None:
        """What a designed filter is meant to pass and to stop."""
        return None

    def reference_after(self, source: Signal, reference: Reference) -> Reference:
        return reference

    @property
    def stated_widths(self) -> list[str]:
        """The keys that take a choice from the search for widths."""
        keys = ("coefficient_bits", "state_bits", "output", "output_bits", "phase_bits", "sum_bits")
        return [key for key in keys if getattr(self, key, None)]

    @property
    def rate_change(self) -> Fraction | None:
        """Output samples for each input sample; None if that depends on the data."""
        return Fraction(1)

    @property
    def reads_marker(self) -> bool:
        """Whether its models take the marker bits as one more column."""
        return False

    def doubts(self, source: Signal) -> list[str]:
        """Where it will hardly do what its keys seem to ask for."""
        return []

    def notes(self, source: Signal) -> list[str]:
        """What a user should know about how the keys were read."""
        return []


def steady_rate(rate: Fraction | None) -> Fraction:
    if rate is None:
        raise InputError("a frequency means nothing after a triggered window; give coefficients")
    return rate


def exact(values: Sequence[float]) -> tuple[Fraction, ...]:
    return tuple(map(Fraction, values))


def each_column(source: Signal, *starts: Callable[[], Running]) -> Process:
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


def build_stage(stage: Stage, builder: Builder) -> None:
    """Add the stage's blocks, for only the fields that it keeps."""
    given = tuple(builder.signal.fields)
    for field in stage.fields or ():
        if field not in stage.fields_after(given):
            raise unknown("field", field, stage.fields_after(given))
    if not stage.mixes_fields(given):
        builder.keep()
    stage.build(builder)
