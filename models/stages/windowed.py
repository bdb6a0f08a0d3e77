"""Stages with one result for each window: what they share, `peak` and `energy`."""

import re
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from beamdsp.models.blocks.energy import Energy
from beamdsp.models.blocks.peak import Peak
from beamdsp.models.blocks.traits import Sampling
from beamdsp.models.blocks.window import Window
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format, power_of_two, quantize
from beamdsp.models.ideal.windows import Windows
from beamdsp.models.keys import LARGEST, Keys, Positive
from beamdsp.models.proof.stream import MAX_CHANNELS, Process, Stream
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import free_coefficients
from beamdsp.models.stages.building.endings import finish
from beamdsp.models.stages.building.reference import Reference
from beamdsp.models.stages.building.registers import roomy_bits
from beamdsp.models.stages.feedforward import Length
from beamdsp.models.stages.keys import Role

MAX_PERIOD = 1 << 30
MAX_PRETRIGGER = 1024
MAX_OVERLAP = 64


def _parse_period(value: object) -> Fraction:
    text = str(value).replace(" ", "")
    if not re.fullmatch(r"[0-9]{1,10}(\.[0-9]{1,9}|/[1-9][0-9]{0,8})?", text):
        raise InputError(
            f"{value!r} is not a period; write samples, to nine decimals at most, or a fraction "
            'such as "499/4"'
        )
    if not 1 <= Fraction(text) <= MAX_PERIOD:
        raise InputError(f"it is {value}; it must be from 1 to {MAX_PERIOD} samples")
    return Fraction(text)


class WindowKeys(Keys):
    length: Length
    period: Annotated[Fraction, PlainValidator(_parse_period)] | None = None
    offset: Annotated[int, Field(ge=0, le=MAX_PERIOD)] = 0
    threshold: Positive | None = None
    trigger: Literal["external"] | None = None
    pretrigger: Annotated[int, Field(ge=0, le=MAX_PRETRIGGER)] = 0
    count: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.threshold or not self.trigger:
            self.exactly_one("period", "threshold", "trigger")
            if self.pretrigger if self.period else self.offset:
                raise InputError(
                    "offset goes with a period or a trigger, and pretrigger with a threshold or a "
                    "trigger"
                )
            if "count" in self.model_fields_set:
                raise InputError('count goes with trigger = "external"')
        if self.pretrigger >= self.length:
            raise InputError("pretrigger must be less than length, which includes it")
        if self.period and self.length > MAX_OVERLAP * self.period:
            raise InputError(f"more than {MAX_OVERLAP} windows would overlap; use a longer period")
        if (window := self.window).count * window.period > MAX_PERIOD:
            raise InputError(f"count * period is more than {MAX_PERIOD} samples")
        if window.overlap > MAX_PRETRIGGER:
            raise InputError(
                f"windows after a marker may overlap by {MAX_PRETRIGGER} samples at most"
            )
        return self

    @property
    def window(self) -> Window:
        count = self.count if self.trigger and (self.period or self.count > 1) else 0
        return Window(
            trigger=self.trigger or ("periodic" if self.period else "level"),
            length=self.length,
            count=count,
            period=self.period
            or Fraction(self.offset + self.length - self.pretrigger if count else 1),
            offset=self.offset,
            threshold=Fraction(self.threshold or 0),
            pretrigger=self.pretrigger,
        )


class WindowStage(Stage):
    widths: ClassVar[tuple[str, ...]] = ()
    settings: ClassVar[tuple[str, ...]] = ("window",)

    window: WindowKeys
    min_length: Annotated[Length | None, Role.TUNING] = None

    def ideal_windows(self, source: Stream, reduce: np.ufunc, power: int = 1) -> Windows:
        return Windows(self.window.window, len(source.columns), reduce, power)

    def mixes_fields(self, fields: tuple[str, ...]) -> bool:
        return self.window.threshold is not None

    def on_lanes(self, lanes: int) -> Self:
        least = self.min_length or lanes + self.window.pretrigger
        return self.model_copy(update={"min_length": least}) if self.tunes("window") else self

    def block_keys(self, builder: Builder) -> dict[str, Any]:
        """The fields that all window blocks have."""
        window = self.window.window
        if window.threshold > builder.peak():
            raise InputError(
                f"the threshold {self.window.threshold:g} is never reached; it is a real value, "
                f"and the input stays within ±{float(builder.peak()):g}"
            )
        if not self.tunes("window"):
            return {"window": window, "tunable": bool(self.tunable)}
        shortest = self.min_length or window.pretrigger + 1
        longest = window.length << self.headroom_bits
        if window.trigger == "periodic":
            longest = int(window.period)
            if window.length > longest or window.offset >= longest:
                raise InputError(
                    "a tunable window opens once in each period and cannot overlap the next; keep "
                    f"length to {longest} or less, and offset below that"
                )
        if window.count:
            longest = min(longest, int(window.period) + window.pretrigger)
            if window.overlap:
                raise InputError(
                    f"a tunable window cannot overlap the next; keep length to {longest} or less"
                )
        if not window.pretrigger < shortest <= window.length:
            raise InputError(
                f"min_length is {shortest}; it must be above pretrigger, and up to length"
            )
        words = builder.words() if window.trigger == "level" else []
        levels = tuple(Format.holding(0, word.peak + 1, word.fraction_bits) for word in words)
        limits = {"shortest": shortest, "longest": longest, "levels": levels}
        if window.trigger == "external" and window.offset and not window.count:
            limits["offset_register"] = Format.holding(0, window.offset << self.headroom_bits)
        return {"window": window, "tunable": True, **limits}

    @property
    def sampling(self) -> Sampling:
        window = self.window.window
        if not self.tunes("window"):
            return window.sampling
        apart = max(min(self.min_length or 0, window.length) - window.pretrigger, 1)
        return replace(window.sampling, least_apart=apart, is_steady=False)

    @property
    def reads_marker(self) -> bool:
        return self.window.trigger == "external"


class PeakStage(WindowStage):
    @property
    def carries_offset(self) -> bool:
        return True

    @property
    def last_gain(self) -> Fraction | None:
        return None if self.window.threshold else Fraction(1)

    def ideal(self, source: Stream, result: Stream) -> Process:
        return self.ideal_windows(source, np.maximum)

    def build(self, builder: Builder) -> None:
        builder.add(Peak(name=builder.name("largest"), **self.block_keys(builder)))
        finish(builder)


class EnergyStage(WindowStage):
    settings = ("window", "noise_power")

    noise_power: Annotated[float, Field(ge=0, le=LARGEST)] = 0

    def ideal(self, source: Stream, result: Stream) -> Process:
        sums = self.ideal_windows(source, np.add, power=2)
        bias = self.window.length * self.noise_power
        return lambda columns: [np.maximum(total - bias, 0) for total in sums(columns)]

    def build(self, builder: Builder) -> None:
        keys, bias = self.block_keys(builder), self.window.length * Fraction(self.noise_power)
        if self.tunable == ("noise_power",) and not bias:
            raise InputError(
                "tunable lists 'noise_power', whose register takes its range from it; give one"
            )
        if not self.tunable:
            rounded = free_coefficients(builder, "sum", "coefficients", (bias,))
        elif not bias:
            rounded = Coefficients.rounded((bias,), 0)
        else:
            top = (
                roomy_bits(
                    builder, bias * keys.get("longest", self.window.length) / self.window.length, 1
                )
                - 1
            )
            bits = builder.fraction_bits("sum", "coefficients", power_of_two(top - 1))
            keys["bias_register"] = Format(top, bits, signed=False)
            rounded = Coefficients.in_register((bias,), keys["bias_register"])
        builder.add(Energy(name=builder.name("sum"), bias=rounded, **keys))
        # By default the LSB is the square of the input's.
        fraction_bits = 2 * builder.reference.format.fraction_bits
        (largest,) = quantize((builder.peak(),), fraction_bits)
        finish(builder, Format.holding(0, largest, fraction_bits))

    def reference_after(self, source: Stream, result: Stream, reference: Reference) -> Reference:
        return replace(reference, power=2 * reference.power)
