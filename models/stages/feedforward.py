"""Stages without feedback: `fir`, `matched_filter`, `moving_average` and `decimate`."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, model_validator

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.decimate import Decimate
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.means import MovingMean
from beamdsp.models.blocks.moving_sum import MovingSum
from beamdsp.models.blocks.traits import Sampling
from beamdsp.models.errors import InputError
from beamdsp.models.filters.balls import Approximation
from beamdsp.models.filters.bands import Bands
from beamdsp.models.filters.compensator import compensator, flatness
from beamdsp.models.filters.drift import Drift, drift_of_taps
from beamdsp.models.filters.linear import Linear
from beamdsp.models.filters.specifications import MAX_TAPS, FirSpecification
from beamdsp.models.ideal.sampling import start_keeping, start_mean
from beamdsp.models.keys import LARGEST, Real
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Process, Stream
from beamdsp.models.stages.base import (
    DESIGN_BITS,
    FilterStage,
    Stage,
    WeightedStage,
    each_column,
    exact,
    start_lfilter,
    steady_rate,
)
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import add_gain
from beamdsp.models.stages.building.endings import finish, finish_gain
from beamdsp.models.stages.building.registers import add_own_fir
from beamdsp.models.stages.keys import Structure

MAX_LENGTH = 1 << 22
_LARGE_TAP = 256

Taps = Annotated[tuple[Real, ...], Field(min_length=1, max_length=MAX_TAPS)]
Length = Annotated[int, Field(ge=1, le=MAX_LENGTH)]
Offset = Annotated[int, Field(ge=0, le=MAX_LENGTH)]

WITH_TAPS: tuple[Structure, ...] = ("literal", "sparse", "factored")
# A longer average is far cheaper as a running sum.
_LONGEST_AS_TAPS = 16
_designed = lru_cache(maxsize=16)(FirSpecification.taps)


class FirStage(WeightedStage):
    settings = ("taps", "design")
    own_structures = WITH_TAPS

    taps: Taps | None = None
    design: FirSpecification | None = None
    decimate: Length = 1
    _cic: tuple[int, int] = PrivateAttr((1, 0))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.taps is None and self.design is None:
            raise InputError("give one of taps, design or file")
        self.exactly_one("taps", "design")
        if self.taps and not any(self.taps):
            raise InputError("all taps are zero, so the filter has no output")
        return self

    @property
    def least_products(self) -> int:
        return (self.design.tap_count if self.design else len(self.taps or ())) - 1

    @property
    def compensates(self) -> bool:
        return self.design is not None and self.design.family == "cic_compensator"

    def after(self, earlier: Sequence[Stage]) -> Self:
        if not self.compensates:
            return self
        cic: Any = next(
            (s for s in reversed(earlier) if s.kind == "cic" or s.sampling.rate_change != 1), None
        )
        if cic is None or cic.kind != "cic":
            raise InputError(
                "a cic_compensator needs a cic before it, and no change of rate between"
            )
        stage = self.model_copy()
        stage._cic = cic.factor, cic.order
        return stage

    def _ripple(self, source: Stream) -> float | None:
        """Of a compensator together with its CIC, in dB."""
        if not (self.design and self.compensates):
            return None
        (edge,) = self.design.edges(steady_rate(source.rate))
        return flatness(self.real_taps(source.rate, DESIGN_BITS).values, edge, *self._cic)

    def doubts(self, source: Stream) -> list[str]:
        if (self._ripple(source) or 0) <= 3:
            return []
        return ["it does not flatten the cic; raise length, or lower cutoff"]

    def notes(self, source: Stream) -> list[str]:
        taps = self.taps or ()
        if all(tap % 1 == 0 for tap in taps) and max(map(abs, taps), default=0) >= _LARGE_TAP:
            return [
                f"its taps are whole numbers, with a gain of {sum(taps):g} at 0 Hz; "
                "for a file of fixed-point words, state coefficient_fraction_bits"
            ]
        if (ripple := self._ripple(source)) is None:
            return []
        return [f"with the cic, it is flat within {ripple:.2g} dB up to its cutoff"]

    def real_taps(self, rate: Fraction | None, bits: int) -> Approximation:
        if self.design and self.compensates:
            (edge,) = self.design.edges(steady_rate(rate))
            return Approximation(compensator(self.design.tap_count, edge, *self._cic))
        if self.design:
            return _designed(self.design, steady_rate(rate), bits)
        return Approximation(exact(self.taps or ()))

    def linear(self, rate: Fraction | None, bits: int) -> Linear:
        return Linear.of_taps(self.real_taps(rate, bits))

    def ideal(self, source: Stream, result: Stream) -> Process:
        taps = self.real_taps(source.rate, DESIGN_BITS).values
        return each_column(
            source, lambda: start_lfilter(taps), lambda: start_keeping(self.decimate)
        )

    def build(self, builder: Builder) -> None:
        taps = self.real_taps(builder.signal.rate, builder.trial.design_bits)
        _build_fir(builder, taps.values, self.decimate)

    def drift(self, blocks: Sequence[Block], source: Stream, bits: int) -> Drift:
        if self.design is None:
            return Drift()
        return drift_of_taps(aimed_taps(blocks), self.real_taps(source.rate, bits))

    def bands(self, source: Stream) -> Bands | None:
        if self.design is None or self.compensates:
            return None
        return self.design.bands(steady_rate(source.rate))

    @property
    def sampling(self) -> Sampling:
        return Sampling.keeping(self.decimate)


class MatchedFilterStage(WeightedStage):
    settings = ("template",)
    own_structures = WITH_TAPS

    template: Taps

    @model_validator(mode="after")
    def _check(self) -> Self:
        if max(map(abs, self.template)) < 1 / LARGEST:
            raise InputError("the template is zero, so the filter has no output")
        return self

    @property
    def least_products(self) -> int:
        return len(self.template) - 1

    @property
    def taps(self) -> tuple[Fraction, ...]:
        template = exact(self.template)
        power = sum(value * value for value in template)
        return tuple(value / power for value in reversed(template))

    def linear(self, rate: Fraction | None, bits: int) -> Linear:
        return Linear.of_taps(Approximation(self.taps))

    def ideal(self, source: Stream, result: Stream) -> Process:
        taps = self.taps
        return each_column(source, lambda: start_lfilter(taps))

    def build(self, builder: Builder) -> None:
        _build_fir(builder, self.taps, 1)


class MovingAverageStage(FilterStage):
    settings = ("length",)
    has_sized_registers = False

    length: Length

    def ideal(self, source: Stream, result: Stream) -> Process:
        return each_column(source, lambda: start_mean(self.length))

    @property
    def last_gain(self) -> Fraction:
        return Fraction(1, self.length)

    def linear(self, rate: Fraction | None, bits: int) -> Linear | None:
        if self.length > _LONGEST_AS_TAPS:
            return None
        return Linear.of_taps(Approximation((Fraction(1, self.length),) * self.length))

    def build(self, builder: Builder) -> None:
        builder.store()
        name = builder.name("sum")
        if self.tunable:
            longest, rounder = self.length << self.headroom_bits, mean_rounder(builder)
            if longest > 2 * MAX_LENGTH:
                raise InputError(f"its length could be set to {longest}; lower headroom_bits")
            builder.add(
                MovingMean(
                    name=name, length=self.length, longest=longest, rounder=rounder, tunable=True
                )
            )
        else:
            if self.length > 1:
                builder.add(MovingSum(name=name, length=self.length))
            add_division(builder, self.length)
        finish(builder)


class DecimateStage(FilterStage):
    widths = ()

    factor: Length
    offset: Offset = 0

    def ideal(self, source: Stream, result: Stream) -> Process:
        return each_column(source, lambda: start_keeping(self.factor, self.offset))

    def linear(self, rate: Fraction | None, bits: int) -> Linear:
        return Linear(())

    def build(self, builder: Builder) -> None:
        add_decimation(builder, self.factor, self.offset)
        finish(builder)

    @property
    def sampling(self) -> Sampling:
        return Sampling.keeping(self.factor, self.offset)


def _build_fir(builder: Builder, taps: tuple[Fraction, ...], factor: int) -> None:
    builder.store()
    add_own_fir(builder, "taps", taps, tunable=bool(builder.stage.tunable))
    add_decimation(builder, factor)
    finish_gain(builder)


def aimed_taps(blocks: Sequence[Block]) -> tuple[Fraction, ...]:
    """The ideal taps of the filter among `blocks`. A single tap of 1 takes no block."""
    return next((block.taps.ideal for block in blocks if isinstance(block, Fir)), (Fraction(1),))


def add_decimation(builder: Builder, factor: int, offset: int = 0) -> None:
    if factor > 1 or offset:
        builder.add(Decimate(name=builder.name("keep"), factor=factor, offset=offset))


def add_division(builder: Builder, divisor: int) -> None:
    """Turn a sum into a mean."""
    add_gain(builder, "scale", Fraction(1, divisor), trim="total")


def mean_rounder(builder: Builder) -> Rounder:
    """Give the rounding of a sum that is divided by a register."""
    if builder.stage.coefficient_bits:
        raise InputError(
            "it divides by a register, and has no coefficient; remove coefficient_bits"
        )
    return builder.free_rounder("sum", builder.peak())
