"""Stages without memory: `calibrate`, `sqrt`, `matrix` and `round`."""

from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from beamdsp.models.blocks.matrix import Matrix
from beamdsp.models.blocks.sqrt import Sqrt, root_bounds
from beamdsp.models.errors import InputError, counted
from beamdsp.models.filters.balls import Approximation
from beamdsp.models.filters.linear import Linear
from beamdsp.models.fixed.formats import Format, quantize
from beamdsp.models.keys import PerChannel, Real
from beamdsp.models.proof.bounds import TURN
from beamdsp.models.proof.stream import Columns, Process, Stream
from beamdsp.models.stages.base import FilterStage, Stage, exact
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import add_fir, coefficients_for
from beamdsp.models.stages.building.endings import (
    finish,
    finish_gain,
    output_rounder,
    requantize_out,
    round_out,
)
from beamdsp.models.stages.building.phases import phase_rounder
from beamdsp.models.stages.building.reference import Reference
from beamdsp.models.stages.building.registers import add_calibration
from beamdsp.models.stages.keys import Role


def by_channel(stage: Stage, key: str, source: Stream) -> tuple[float, ...]:
    values = getattr(stage, key)
    if len(values) not in (1, source.channels):
        raise InputError(
            f"{key} has {len(values)} values; give one, or one for each of the "
            f"{source.channels} channels"
        )
    return values * (source.channels // len(values))


class CalibrateStage(Stage):
    widths = ("coefficient_bits",)
    settings = ("gain", "offset")

    gain: PerChannel = (1,)
    offset: PerChannel = (0,)

    def ideal(self, source: Stream, result: Stream) -> Process:
        gains, offsets = by_channel(self, "gain", source), by_channel(self, "offset", source)
        return lambda columns: [
            gains[channel] * x + offsets[channel]
            for x, (channel, _) in zip(columns, source.columns, strict=True)
        ]

    def linear(self, rate: Fraction | None, bits: int) -> Linear | None:
        is_one_gain = len(set(self.gain)) == 1 and self.gain[0] and not any(self.offset)
        return Linear.of_taps(Approximation(exact(self.gain[:1]))) if is_one_gain else None

    def build(self, builder: Builder) -> None:
        gains, offsets = (
            exact(by_channel(self, key, builder.signal)) for key in ("gain", "offset")
        )
        add_calibration(builder, "line", gains, offsets)
        finish_gain(builder)


class SqrtStage(Stage):
    widths = ("coefficient_bits",)

    gain: Real = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.gain:
            raise InputError("gain is zero, so the stage has no output")
        return self

    def ideal(self, source: Stream, result: Stream) -> Process:
        return lambda columns: [self.gain * np.sqrt(np.maximum(x, 0)) for x in columns]

    def build(self, builder: Builder) -> None:
        largest = max(root_bounds(word.bounds).high for word in builder.words())
        values = sorted((Fraction(0), largest * Fraction(self.gain)))
        fraction_bits = builder.reference.format.fraction_bits
        low, high = quantize(values, fraction_bits)
        default = Format.holding(low, high, fraction_bits)
        rounder = output_rounder(builder, values, default) if self.gain == 1 else None
        rounder = rounder or builder.free_rounder("root", largest)
        round_out(builder, "root", rounder, lambda name, last: Sqrt(name=name, rounder=last))
        if self.gain != 1:
            add_fir(builder, "gain", (Fraction(self.gain),))
            finish(builder, default)

    def reference_after(self, source: Stream, result: Stream, reference: Reference) -> Reference:
        return replace(reference, power=reference.power / 2)


class MatrixStage(Stage):
    widths = ("coefficient_bits",)

    weights: Annotated[tuple[tuple[Real, ...], ...], Field(min_length=1, max_length=4096)]

    def ideal(self, source: Stream, result: Stream) -> Process:
        weights, fields = np.array(self.weights, float), len(source.fields)

        def run(columns: Columns) -> Columns:
            products = [weights @ np.array(columns[field::fields]) for field in range(fields)]
            return [y for row in zip(*products, strict=True) for y in row]

        return run

    def build(self, builder: Builder) -> None:
        channels = builder.signal.channels
        if wrong := [len(row) for row in self.weights if len(row) != channels]:
            raise InputError(
                f"a row of weights has {counted(wrong[0], 'value')}; give one for each of the "
                f"{channels} channels"
            )
        weights = exact([weight for row in self.weights for weight in row])
        if not any(weights):
            raise InputError("all weights are zero, so the stage has no output")
        rounded = coefficients_for(builder, "rows", weights)
        builder.add(Matrix(name=builder.name("rows"), weights=rounded, channels=channels))
        finish(builder)


class RoundStage(FilterStage):
    """Gives a result its output format, so that other stages can read it before that rounding."""

    widths = ()

    def ideal(self, source: Stream, result: Stream) -> Process:
        return lambda columns: columns

    def build(self, builder: Builder) -> None:
        ports = builder.reference.ports
        if ports is None or self.stated(Role.WIDTH) or not builder.final:
            finish(builder)
            return
        for field, word in builder.signal.fields.items():
            rounder = builder.rounder_to(ports[field], stated=False)
            if word.bounds.period == TURN:
                rounder = phase_rounder(builder, ports[field].fraction_bits)
            if not word.is_flag:
                requantize_out(builder, field, rounder, field)

    def reference_after(self, source: Stream, result: Stream, reference: Reference) -> Reference:
        return replace(reference, ports=None)
