"""Stages with one result for each window: `peak` and `energy`."""

import re
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from ..builder import Builder
from ..energy import Energy
from ..errors import InputError
from ..formats import Format, quantize
from ..keys import LARGEST, Keys, Positive
from ..peak import Peak
from ..reference import Reference
from ..signal import Process, Signal
from ..tuning import layout as tuning
from ..tuning.windows import TunablePeak
from ..window import Window, start_reduction
from .base import Stage
from .feedforward import Length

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

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.exactly_one("period", "threshold", "trigger")
        if self.pretrigger if self.period else self.offset:
            raise InputError("offset goes with a period, and pretrigger with a trigger")
        if self.pretrigger >= self.length:
            raise InputError("pretrigger must be less than length, which includes it")
        if self.period and self.length > MAX_OVERLAP * self.period:
            raise InputError(f"more than {MAX_OVERLAP} windows would overlap; use a longer period")
        return self

    @property
    def window(self) -> Window:
        return Window(
            trigger="periodic" if self.period else self.trigger or "level",
            length=self.length,
            period=self.period or Fraction(1),
            offset=self.offset,
            threshold=Fraction(self.threshold or 0),
            pretrigger=self.pretrigger,
        )


class WindowStage(Stage):
    widths = ()
    settings: ClassVar[tuple[str, ...]] = ("window",)

    window: WindowKeys
    min_length: Length | None = None

    def thresholds(self, source: Signal) -> list[float | None]:
        return [self.window.threshold] * len(source.columns)

    def checked_window(self, builder: Builder) -> Window:
        if (self.window.threshold or 0) > builder.peak():
            raise InputError(
                f"the threshold {self.window.threshold:g} is never reached; it is a real value, "
                f"and the input stays within ±{float(builder.peak()):g}"
            )
        return self.window.window

    def tunable_keys(self, builder: Builder) -> dict[str, Any]:
        shortest = self.min_length or self.window.pretrigger + 1
        return tuning.window_keys(builder, self.checked_window(builder), shortest)

    @property
    def rate_change(self) -> Fraction | None:
        return self.window.window.rate_change

    @property
    def reads_marker(self) -> bool:
        return self.window.trigger == "external"


class PeakStage(WindowStage):
    def ideal(self, source: Signal, result: Signal) -> Process:
        return start_reduction(self.window.window, self.thresholds(source), np.maximum)

    def build(self, builder: Builder) -> None:
        name = builder.name("largest")
        if self.tunable:
            builder.add(TunablePeak(name=name, **self.tunable_keys(builder)))
        else:
            builder.add(Peak(name=name, window=self.checked_window(builder)))
        builder.finish()


class EnergyStage(WindowStage):
    settings = ("window", "noise_power")

    noise_power: Annotated[float, Field(ge=0, le=LARGEST)] = 0

    def ideal(self, source: Signal, result: Signal) -> Process:
        sums = start_reduction(self.window.window, self.thresholds(source), np.add, np.square)
        bias = self.window.length * self.noise_power
        return lambda columns: [np.maximum(total - bias, 0) for total in sums(columns)]

    def build(self, builder: Builder) -> None:
        bias = self.window.length * Fraction(self.noise_power)
        if self.tunable:
            builder.add(tuning.energy(builder, self.tunable_keys(builder), bias))
        else:
            rounded = builder.free_coefficients("sum", "coefficients", (bias,))
            window = self.checked_window(builder)
            builder.add(Energy(name=builder.name("sum"), window=window, bias=rounded))
        # By default the LSB is the square of the input's.
        fraction_bits = 2 * builder.reference.format.fraction_bits
        (largest,) = quantize((builder.peak(),), fraction_bits)
        builder.finish(Format.holding(0, largest, fraction_bits))

    def reference_after(self, source: Signal, reference: Reference) -> Reference:
        return replace(reference, power=2 * reference.power)
