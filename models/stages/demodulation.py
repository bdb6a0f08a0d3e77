"""IQ demodulation: `iq_mixer` and `polar`."""

import re
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from beamdsp.models.blocks.cordic import Cordic, vector_columns
from beamdsp.models.blocks.gate import Gate
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.blocks.waves import is_complex
from beamdsp.models.errors import InputError
from beamdsp.models.filters.trigonometry import rotation_angles
from beamdsp.models.fixed.formats import Format, magnitude_bits, quantize
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import Positive, Width, parse_frequency, show_frequency
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Columns, Process, Stream
from beamdsp.models.stages.base import Stage, steady_rate
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import add_gain
from beamdsp.models.stages.building.endings import finish, requantize_out
from beamdsp.models.stages.building.mixers import build_mixer
from beamdsp.models.stages.building.phases import phase_rounder
from beamdsp.models.stages.building.reference import Reference
from beamdsp.models.stages.keys import Role
from beamdsp.models.stages.levels import LevelStage

MAX_TABLE = 1 << 14


def _parse_any_frequency(value: object) -> Fraction:
    """Zero and negative ones too, which a complex input tells from positive ones."""
    size = str(value).strip().removeprefix("-")
    if re.fullmatch(r"0*\.?0+ *(Hz)?", size):
        return Fraction(0)
    return parse_frequency(value) if size == str(value).strip() else -parse_frequency(size)


class IqMixerStage(Stage):
    widths = ("coefficient_bits",)
    settings = ("harmonic", "frequency")
    has_sized_registers = False

    period: Annotated[int, Field(ge=1, le=MAX_TABLE)] | None = None
    harmonic: Annotated[int, Field(ge=-(1 << 31), le=1 << 31)] | None = None
    frequency: Annotated[Fraction, PlainValidator(_parse_any_frequency)] | None = None
    accumulator_bits: Annotated[int, Field(ge=2, le=64)] = 32
    phase: Annotated[float, Field(ge=-1e6, le=1e6)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.frequency is None and (self.period is None or self.harmonic is None):
            missing = "period" if self.period is None else "harmonic"
            raise InputError(f"{missing} is missing; give period and harmonic, or frequency")
        if self.frequency is not None and (self.period, self.harmonic) != (None, None):
            raise InputError("give period and harmonic, or frequency, not both")
        if self.frequency is None and "accumulator_bits" in self.model_fields_set:
            raise InputError("accumulator_bits goes with frequency")
        return self

    def turns(self, source: Stream) -> tuple[int, int]:
        """It makes so many turns in so many samples."""
        if self.frequency is None:
            return (self.harmonic or 0) % (self.period or 1), self.period or 1
        whole = 1 << self.accumulator_bits
        return round(self.frequency / steady_rate(source.rate) * whole) % whole, whole

    def ideal(self, source: Stream, result: Stream) -> Process:
        (step, whole), seen = self.turns(source), 0

        def run(columns: Columns) -> Columns:
            nonlocal seen
            # The product may wrap at 2**64, but only where `whole` divides that.
            steps = (np.arange(len(columns[0]), dtype=np.uint64) + seen % whole) * step
            turns = (steps % whole if self.period else steps & whole - 1) / float(whole)
            wave = np.exp(-1j * np.pi * (2 * turns + self.phase % 2))
            seen += len(wave)
            if is_complex(source):
                columns = [columns[i] + 1j * columns[q] for i, q in vector_columns(source)]
            return [part for z in (x * wave for x in columns) for part in (z.real, z.imag)]

        return run

    def build(self, builder: Builder) -> None:
        build_mixer(builder, *self.turns(builder.signal), Fraction(self.phase), bool(self.period))

    def fields_after(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        return "i", "q"

    def mixes_fields(self, fields: tuple[str, ...]) -> bool:
        return True

    def _made(self, asked: Fraction, source: Stream) -> Fraction:
        rate, turns = steady_rate(source.rate), Fraction(*self.turns(source))
        return rate * (turns + round(asked / rate - turns))

    def doubts(self, source: Stream) -> list[str]:
        doubts = []
        if self.frequency and abs(self._made(self.frequency, source) / self.frequency - 1) >= 0.01:
            doubts += [
                "the accumulator misses its frequency by 1 % or more; raise accumulator_bits"
            ]
        if abs(self.phase) > 2:
            degrees = self.phase % 2 * 180
            doubts += [f"phase is in units of pi, so {self.phase:g} is {degrees:g} degrees"]
        return doubts

    def notes(self, source: Stream) -> list[str]:
        if source.rate is None:
            return []
        turns = Fraction(*self.turns(source))
        folded = float(source.rate * (turns - (turns > 0.5)))
        shown = "-" * (folded < 0) + show_frequency(abs(folded))
        if self.frequency is None:
            return [f"it brings {shown} to 0 Hz"]
        made, step = self._made(self.frequency, source), source.rate / self.turns(source)[1]
        note = f"the accumulator makes {float(made):.15g} Hz, in steps of {float(step):.3g} Hz"
        return [note + f"; that folds to {shown}" * (abs(made) > source.rate / 2)]


class PolarStage(LevelStage):
    gain: Positive = 1
    phase_bits: Annotated[Width | None, Role.WIDTH] = None

    def ideal(self, source: Stream, result: Stream) -> Process:
        def polar(i: Array, q: Array) -> Columns:
            phase = np.arctan2(q + 0.0, i + 0.0) / np.pi  # adding zero removes the sign of -0.0
            return [self.gain * np.hypot(i, q), np.where(phase >= 1, -1, phase)]

        def run(columns: Columns) -> Columns:
            return [z for i, q in vector_columns(source) for z in polar(columns[i], columns[q])]

        return self.gated(source, run, ["phase"])

    @property
    def last_gain(self) -> Fraction:
        return Fraction(1)

    def levels(self, source: Stream, columns: Columns) -> Array:
        return np.hypot(columns[::2], columns[1::2])

    def build(self, builder: Builder) -> None:
        vector_columns(builder.signal)
        cordic = self._cordic(builder)
        builder.add(cordic)
        if cordic.gate:
            gain = cordic.gain()
            self.require_reachable(builder.words("amplitude")[0].bounds.true_peak / gain)
            name = builder.name("gate")
            builder.add(Gate(name=name, field="amplitude", gate=cordic.gate, gain=gain))
        self.blank(builder, ["phase"])
        if builder.wants("amplitude"):
            gain = Fraction(self.gain) / cordic.gain()
            add_gain(builder, "gain", gain, "amplitude", trim="length")
            reference = builder.reference.format
            (largest,) = quantize((builder.peak("amplitude"),), reference.fraction_bits)
            finish(builder, Format.holding(0, largest, reference.fraction_bits), "amplitude")
        if not builder.wants("phase"):
            return
        if self.phase_bits or builder.final:
            bits = self._phase_format(builder.reference).fraction_bits
        else:
            bits = builder.fraction_bits("phase", "rounding", Fraction(1), cordic.angle_bits)
        requantize_out(builder, "phase", phase_rounder(builder, bits), "phase")

    def fields_after(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        return self.with_flag("amplitude", "phase")

    def trusted(self, source: Stream, columns: Columns, margin: float) -> dict[str, Array]:
        if self.gate:
            return dict.fromkeys(
                self.with_flag("phase"), self.clear_of_the_gate(source, columns, margin)
            )
        lengths = self.levels(source, columns).min(axis=0)
        return {"phase": lengths >= self.min_level * float(source.words[0].bounds.true_peak)}

    def _phase_format(self, reference: Reference) -> Format:
        return Format(1, (self.phase_bits or max(reference.format.width, 2)) - 1)

    def reference_after(self, source: Stream, result: Stream, reference: Reference) -> Reference:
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
        name, bits = builder.name("cordic"), angle_bits - 1
        angles = quantize(rotation_angles(steps, bits + 64), bits)
        return Cordic(
            name=name,
            fraction_bits=fraction_bits,
            angles=angles,
            angle_bits=bits,
            **self.level_keys,
        )
