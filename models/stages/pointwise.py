"""Stages without memory: `calibrate`, `sqrt` and `position`."""

from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamdsp.models.blocks.calibrate import Calibrate
from beamdsp.models.blocks.difference import Difference
from beamdsp.models.blocks.electrodes import electrode_pairs, electrode_word
from beamdsp.models.blocks.ratio import Ratio, largest_ratio
from beamdsp.models.blocks.sqrt import Sqrt, root_bounds
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format, magnitude_bits, power_of_two, quantize
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import PerChannel, Real
from beamdsp.models.proof.signal import Process, Signal
from beamdsp.models.stages.base import Stage, exact
from beamdsp.models.stages.builder import Builder
from beamdsp.models.stages.reference import Reference

MinLevel = Annotated[float, Field(ge=1e-12, le=1)]


class CalibrateStage(Stage):
    widths = ("coefficient_bits",)
    settings = ("gain", "offset")

    gain: PerChannel = (1,)
    offset: PerChannel = (0,)

    def by_channel(self, key: str, source: Signal) -> tuple[float, ...]:
        values = getattr(self, key)
        if len(values) not in (1, source.channels):
            raise InputError(
                f"{key} has {len(values)} values; give one, or one for each of the "
                f"{source.channels} channels"
            )
        return values * (source.channels // len(values))

    def ideal(self, source: Signal, result: Signal) -> Process:
        gains, offsets = self.by_channel("gain", source), self.by_channel("offset", source)
        return lambda columns: [
            gains[channel] * x + offsets[channel]
            for x, (channel, _) in zip(columns, source.columns, strict=True)
        ]

    def build(self, builder: Builder) -> None:
        gains, offsets = (exact(self.by_channel(key, builder.signal)) for key in ("gain", "offset"))
        name = builder.name("line")
        if self.tunable:
            gain = max(map(abs, gains)) or Fraction(1)
            for_gain = builder.register("line", builder.roomy_bits(gain, 1))
            top = builder.roomy_bits(max(*map(abs, offsets), gain * builder.peak()))
            for_offset = Format(
                top, builder.fraction_bits("line", "offsets", power_of_two(top - 2))
            )
            block = Calibrate(
                name=name,
                gains=Coefficients.in_register(gains, for_gain),
                offsets=Coefficients.in_register(offsets, for_offset),
                tunable=True,
                gain_register=for_gain,
                offset_register=for_offset,
            )
        else:
            block = Calibrate(
                name=name,
                gains=builder.coefficients("line", gains),
                offsets=builder.free_coefficients("line", "offsets", offsets),
            )
        builder.add(block)
        builder.finish_gain()


class SqrtStage(Stage):
    widths = ("coefficient_bits",)

    gain: Real = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.gain:
            raise InputError("gain is zero, so the stage has no output")
        return self

    def ideal(self, source: Signal, result: Signal) -> Process:
        return lambda columns: [self.gain * np.sqrt(np.maximum(x, 0)) for x in columns]

    def build(self, builder: Builder) -> None:
        largest = max(root_bounds(word.bounds).high for word in builder.words())
        values = sorted((Fraction(0), largest * Fraction(self.gain)))
        fraction_bits = builder.reference.format.fraction_bits
        low, high = quantize(values, fraction_bits)
        default = Format.holding(low, high, fraction_bits)
        rounder = builder.output_rounder(values, default) if self.gain == 1 else None
        rounder = rounder or builder.free_rounder("root", largest)
        builder.round_out("root", rounder, lambda name, last: Sqrt(name=name, rounder=last))
        if self.gain != 1:
            builder.fir("gain", (Fraction(self.gain),))
            builder.finish(default)

    def reference_after(self, source: Signal, reference: Reference) -> Reference:
        return replace(reference, power=reference.power / 2)


class PositionStage(Stage):
    widths = ("coefficient_bits",)

    method: Literal["difference_over_sum", "difference"] = "difference_over_sum"
    scale: Real = 1
    min_level: MinLevel = 1 / 16

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.scale:
            raise InputError("scale is zero, so the stage has no output")
        return self

    def ideal(self, source: Signal, result: Signal) -> Process:
        def position(a: Array, b: Array) -> Array:
            if self.method == "difference":
                return self.scale * (a - b)
            return self.scale * np.divide(a - b, a + b, out=np.zeros(len(a)), where=a + b != 0)

        pairs = electrode_pairs(source)
        return lambda columns: [position(columns[a], columns[b]) for a, b in pairs]

    def build(self, builder: Builder) -> None:
        scale, min_level = Fraction(self.scale), Fraction(self.min_level)
        if self.method == "difference":
            builder.add(Difference(name=builder.name("difference")))
            builder.fir("scale", (scale,))
            builder.finish()
            return
        reach = self._reach(builder.signal)
        default = self._default_format(builder.signal, builder.reference)
        rounder = builder.output_rounder((-reach, reach), default)
        if rounder is None:
            bits = builder.fraction_bits("ratio", "rounding", abs(scale))
            # Below min_level the ratio has no bound, so even a free format needs a limit.
            largest = quantize((reach,), bits)[0] + 1
            rounder = builder.rounder_to(Format.holding(-largest, largest, bits), stated=False)
        rounded = builder.coefficients("ratio", (scale,))
        builder.round_out(
            "ratio",
            rounder,
            lambda name, last: Ratio(name=name, scale=rounded, min_level=min_level, rounder=last),
        )

    def _reach(self, source: Signal) -> Fraction:
        ratio = largest_ratio(electrode_word(source).bounds, Fraction(self.min_level))
        return abs(Fraction(self.scale)) * ratio

    def _default_format(self, source: Signal, reference: Reference) -> Format:
        """The range ±scale has as many steps as the chain's input."""
        fraction_bits = reference.format.width - 1 - magnitude_bits(Fraction(self.scale))
        (high,) = quantize((self._reach(source),), fraction_bits)
        return Format.holding(-high, high, fraction_bits)

    def reference_after(self, source: Signal, reference: Reference) -> Reference:
        """After a ratio the input's LSB means nothing, so later stages keep this stage's."""
        if self.method == "difference":
            return reference
        own = self.output or self._default_format(source, reference)
        return Reference(max(reference.format, own, key=lambda format: format.fraction_bits))
