"""Stages that change the sample rate as they filter: `upsample` and `cic`."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.cic import Cic
from beamdsp.models.blocks.traits import Sampling
from beamdsp.models.errors import InputError
from beamdsp.models.filters.balls import Approximation
from beamdsp.models.filters.drift import Drift, drift_of_taps
from beamdsp.models.filters.feedforward import windowed
from beamdsp.models.filters.linear import Linear
from beamdsp.models.filters.specifications import MAX_TAPS
from beamdsp.models.ideal.sampling import start_keeping, start_mean, with_zeros
from beamdsp.models.keys import LARGEST
from beamdsp.models.proof.stream import Process, Stream
from beamdsp.models.stages.base import (
    DESIGN_BITS,
    FilterStage,
    each_column,
    exact,
    start_lfilter,
)
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import add_fir
from beamdsp.models.stages.building.endings import finish
from beamdsp.models.stages.feedforward import (
    WITH_TAPS,
    Length,
    Offset,
    add_decimation,
    add_division,
    aimed_taps,
    mean_rounder,
)
from beamdsp.models.stages.keys import Role

MAX_UPSAMPLING = 256
# A smaller factor grows few bits, and on lanes it needs no combs at all.
_LEAST_FACTOR_TO_DROP = 16


def _parse_interpolation(value: Any) -> str | tuple[float, ...]:
    if value in ("linear", "sinc", "zeros"):
        return value
    taps = value if isinstance(value, tuple) and len(value) <= MAX_TAPS else ()
    if not (all(type(tap) in (int, float) and abs(tap) <= LARGEST for tap in taps) and any(taps)):
        raise InputError('use "linear", "sinc", "zeros", or a list of taps that are not all zero')
    return value


@lru_cache(maxsize=16)
def _sinc(factor: int, bits: int) -> Approximation:
    """The filter of SciPy's `resample_poly`."""
    edges, window = [Fraction(1, 2 * factor)], ("kaiser", 5.0)
    return windowed(20 * factor + 1, edges, window, passes_dc=True, bits=bits, gain=factor)


class UpsampleStage(FilterStage):
    own_structures = WITH_TAPS

    factor: Annotated[int, Field(ge=1, le=MAX_UPSAMPLING)]
    interpolation: Annotated[str | tuple[float, ...], PlainValidator(_parse_interpolation)] = (
        "linear"
    )

    def taps(self, bits: int) -> Approximation:
        factor = self.factor
        if isinstance(self.interpolation, tuple):
            return Approximation(exact(self.interpolation))
        if self.interpolation == "zeros" or factor == 1:
            return Approximation((Fraction(1),))
        if self.interpolation == "linear":
            triangle = (1 - Fraction(abs(k), factor) for k in range(1 - factor, factor))
            return Approximation(tuple(triangle))
        return _sinc(factor, bits)

    def linear(self, rate: Fraction | None, bits: int) -> Linear:
        return Linear.of_taps(self.taps(bits))

    def ideal(self, source: Stream, result: Stream) -> Process:
        taps = self.taps(DESIGN_BITS).values
        return each_column(
            source, lambda: lambda x: with_zeros(x, self.factor), lambda: start_lfilter(taps)
        )

    def build(self, builder: Builder) -> None:
        builder.store()
        add_fir(builder, "taps", self.taps(builder.trial.design_bits).values, self.factor)
        finish(builder)

    def drift(self, blocks: Sequence[Block], source: Stream, bits: int) -> Drift:
        return drift_of_taps(aimed_taps(blocks), self.taps(bits))

    @property
    def sampling(self) -> Sampling:
        return Sampling(Fraction(self.factor))


class CicStage(FilterStage):
    settings = ("factor",)
    has_sized_registers = False

    factor: Length
    order: Annotated[int, Field(ge=1, le=12)]
    offset: Offset = 0
    min_factor: Annotated[Length | None, Role.TUNING] = None
    max_factor: Annotated[Length | None, Role.TUNING] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.tunable and self.max_factor is None:
            raise InputError("a tunable cic needs max_factor, the largest factor to build it for")
        if self.max_factor and self.factor > self.max_factor:
            raise InputError(f"factor is {self.factor}, and max_factor only {self.max_factor}")
        if self.min_factor and self.factor < self.min_factor:
            raise InputError(f"factor is {self.factor}, which is below min_factor")
        if self.tunable and self.offset:
            raise InputError("a tunable cic takes no offset")
        return self

    def ideal(self, source: Stream, result: Stream) -> Process:
        means = [lambda: start_mean(self.factor)] * self.order
        return each_column(source, *means, lambda: start_keeping(self.factor, self.offset))

    def build(self, builder: Builder) -> None:
        builder.store()
        skipped, offset = divmod(self.offset, self.factor)
        cic = Cic(name=builder.name("sum"), factor=self.factor, order=self.order, offset=offset)
        if self.max_factor:
            cic = replace(cic, min_factor=self.min_factor or 1, max_factor=self.max_factor)
            builder.add(replace(cic, tunable=True, rounder=mean_rounder(builder)))
        else:
            if self.factor > 1:
                builder.add(replace(cic, dropped=self._dropped(builder)))
            add_decimation(builder, 1, skipped)
            add_division(builder, self.factor**self.order)
        finish(builder)

    def _dropped(self, builder: Builder) -> int:
        """Give the low bits that the combs after the first can do without."""
        if not self.chooses_rounding or self.order == 1 or self.factor < _LEAST_FACTOR_TO_DROP:
            return 0
        present = {word.fraction_bits for word in builder.words()}
        if len(present) > 1:
            return 0
        peak = builder.peak() * self.factor**self.order
        return min(present) - builder.fraction_bits("sum", "rounding", peak, min(present))

    @property
    def last_gain(self) -> Fraction:
        return Fraction(1, self.factor**self.order)

    @property
    def plain_sum(self) -> int:
        return self.factor if self.order == 1 else 0

    def on_lanes(self, lanes: int) -> Self:
        least = self.min_factor or lanes
        return self.model_copy(update={"min_factor": least}) if self.tunable else self

    @property
    def sampling(self) -> Sampling:
        steady = Sampling.keeping(self.factor, self.offset)
        return steady.retunable(self.min_factor or 1) if self.tunable else steady
