"""IQ demodulation: `iq_mixer` and `polar`."""

from dataclasses import replace
from fractions import Fraction
from typing import Annotated

import numpy as np
from pydantic import Field

from beamdsp.models.blocks.cordic import Cordic, vector_columns
from beamdsp.models.blocks.mixer import Mixer
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.fixed.formats import Format, magnitude_bits, quantize
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import Positive, Width
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.signal import Columns, Process, Signal
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.builder import Builder
from beamdsp.models.stages.pointwise import MinLevel
from beamdsp.models.stages.reference import Reference

MAX_TABLE = 1 << 14


class IqMixerStage(Stage):
    widths = ("coefficient_bits",)
    settings = ("harmonic",)

    period: Annotated[int, Field(ge=1, le=MAX_TABLE)]
    harmonic: Annotated[int, Field(ge=-(1 << 31), le=1 << 31)]

    def ideal(self, source: Signal, result: Signal) -> Process:
        turns = np.arange(self.period) * self.harmonic % self.period / self.period
        waves, seen = (np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)), 0

        def run(columns: Columns) -> Columns:
            nonlocal seen
            places = (seen + np.arange(len(columns[0]))) % self.period
            seen += len(places)
            return [x * wave[places] for x in columns for wave in waves]

        return run

    def build(self, builder: Builder) -> None:
        if self.coefficient_bits:
            bits = self.coefficient_bits - 2  # the table reaches +1
        else:
            bits = builder.fraction_bits("mix", "coefficients", Fraction(1))
        mixer = Mixer.rounded(builder.name("mix"), self.period, self.harmonic, bits)
        builder.add(replace(mixer, tunable=self.tunable))
        builder.finish()


class PolarStage(Stage):
    gain: Positive = 1
    phase_bits: Width | None = None
    min_level: MinLevel = 1 / 16

    def ideal(self, source: Signal, result: Signal) -> Process:
        def polar(i: Array, q: Array) -> Columns:
            phase = np.arctan2(q + 0.0, i + 0.0) / np.pi  # adding zero removes the sign of -0.0
            return [self.gain * np.hypot(i, q), np.where(phase >= 1, -1, phase)]

        pairs = vector_columns(source)
        return lambda columns: [z for i, q in pairs for z in polar(columns[i], columns[q])]

    def build(self, builder: Builder) -> None:
        vector_columns(builder.signal)
        cordic = self._cordic(builder)
        builder.add(cordic)
        builder.trim("length", "amplitude")
        builder.fir("gain", (Fraction(self.gain) / cordic.gain(),), field="amplitude")
        reference = builder.reference.format
        (largest,) = quantize((builder.peak("amplitude"),), reference.fraction_bits)
        builder.finish(Format.holding(0, largest, reference.fraction_bits), "amplitude")

        if self.phase_bits or builder.final:
            bits = self._phase_format(builder.reference).fraction_bits
        else:
            bits = builder.fraction_bits("phase", "rounding", Fraction(1), cordic.angle_bits)
        builder.requantize_out("phase", builder.phase_rounder(bits), "phase")

    def _phase_format(self, reference: Reference) -> Format:
        return Format(1, (self.phase_bits or max(reference.format.width, 2)) - 1)

    def reference_after(self, source: Signal, reference: Reference) -> Reference:
        phase = self._phase_format(reference)
        return replace(reference, phase=phase, phase_is_stated=self.phase_bits is not None)

    def _cordic(self, builder: Builder) -> Cordic:
        guess, top = builder.trial.precision, magnitude_bits(builder.peak() * Fraction(7, 3))
        if self.state_bits:
            fraction_bits = self.state_bits - top
            if fraction_bits < builder.words()[0].fraction_bits:
                rounder = Rounder(fraction_bits=fraction_bits, rounding=self.rounding)
                builder.add(Requantize(name=builder.name("state"), rounder=rounder))
        else:
            least = builder.words()[0].fraction_bits
            fraction_bits = builder.choose("cordic", "rounding", guess - top, least)
        steps = builder.choose("cordic", "steps", guess, 2)
        angle_bits = self.coefficient_bits or builder.choose("cordic", "coefficients", guess, 3)
        return Cordic.rounded(
            builder.name("cordic"), steps, fraction_bits, angle_bits - 1, Fraction(self.min_level)
        )
