"""Lays a stage out as blocks, obeying the widths that are stated and asking for the others."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

from .block import Block, Step
from .bounds import Source
from .coefficients import Coefficients
from .errors import InputError
from .fir import Fir
from .formats import Format, magnitude_bits, quantize
from .keys import LARGEST
from .requantize import Requantize
from .rounding import Rounder
from .signal import Signal, Word
from .tuning.base import Guard

if TYPE_CHECKING:
    from .stages.base import Stage


@dataclass
class Trial:
    """One attempt at the free widths of a chain. Each is named by the error that it governs."""

    proposed: dict[Source, int]
    precision: int
    """The significant bits to try where nothing is proposed."""
    reference: Format
    """What a final linear stage's output grows from."""
    used: dict[Source, int] = field(default_factory=dict)


class Builder:
    """Collects the steps of one stage. `signal` is always the output of the latest."""

    def __init__(self, stage: "Stage", signal: Signal, trial: Trial, *, final: bool) -> None:
        self.stage, self.signal, self.trial, self.final = stage, signal, trial, final
        self.steps: list[Step] = []

    def name(self, role: str) -> str:
        return f"{self.stage.name}_{role}"

    def add(self, block: Block) -> None:
        self.steps.append(Step(block, self.signal, block.prove(self.signal)))
        self.signal = self.steps[-1].result
        if self.peak() > LARGEST**2:
            raise InputError(f"the signal would exceed {LARGEST**2:g}; lower the gain")

    def words(self, field: str | None = None) -> list[Word]:
        return [word for name, word in self.signal.fields.items() if field in (None, name)]

    def peak(self, field: str | None = None) -> Fraction:
        return max(word.bounds.peak for word in self.words(field))

    def choose(self, role: str, cause: str, guess: int, least: int, most: int | None = None) -> int:
        """A free number, for which one more halves the error."""
        source = Source(self.name(role), cause)
        number = max(self.trial.proposed.get(source, guess), least)
        self.trial.used[source] = number if most is None else min(number, most)
        return self.trial.used[source]

    def fraction_bits(self, role: str, cause: str, peak: Fraction, most: int | None = None) -> int:
        """Free fraction bits for values as large as `peak`."""
        top = magnitude_bits(peak)
        return self.choose(role, cause, self.trial.precision - top, 1 - top, most)

    def free_coefficients(self, role: str, cause: str, ideal: Sequence[Fraction]) -> Coefficients:
        rounded = Coefficients.rounded(ideal, self.fraction_bits(role, cause, max(map(abs, ideal))))
        if not rounded.error:
            self.trial.used[Source(self.name(role), cause)] = rounded.fraction_bits
        return rounded

    def coefficients(self, role: str, ideal: Sequence[Fraction]) -> Coefficients:
        if self.stage.coefficient_bits:
            return Coefficients.of_width(ideal, self.stage.coefficient_bits)
        return self.free_coefficients(role, "coefficients", ideal)

    def fir(
        self, role: str, taps: Sequence[Fraction], upsample: int = 1, field: str | None = None
    ) -> None:
        if list(taps) != [1] or upsample > 1:
            rounded = self.coefficients(role, taps)
            self.add(Fir(name=self.name(role), taps=rounded, upsample=upsample, field=field))

    def free_rounder(self, role: str, peak: Fraction, most: int | None = None) -> Rounder:
        fraction_bits = self.fraction_bits(role, "rounding", peak, most)
        return Rounder(fraction_bits=fraction_bits, rounding=self.stage.rounding)

    def rounder_to(self, format: Format, *, stated: bool) -> Rounder:
        # A derived format holds every ideal value, so its limit can only move a result nearer.
        return Rounder(
            fraction_bits=format.fraction_bits,
            rounding=self.stage.rounding,
            limit=format,
            overflow=self.stage.overflow if stated else "saturate",
        )

    def trim(self, role: str, field: str | None = None) -> None:
        """Drop the fraction bits that the rest of the chain does not need."""
        present = max(word.fraction_bits for word in self.words(field))
        rounder = self.free_rounder(role, self.peak(field), present)
        if rounder.fraction_bits < present:
            self.add(Requantize(name=self.name(role), rounder=rounder, field=field))

    def store(self) -> None:
        """Round the input to `state_bits`, the width of a delay line, if that is stated."""
        if self.stage.state_bits:
            stored = Format.fitting(self.stage.state_bits, self.ideal_range())
            if stored.fraction_bits < max(word.fraction_bits for word in self.words()):
                rounder = self.rounder_to(stored, stated=False)
                self.add(Requantize(name=self.name("state"), rounder=rounder))

    def ideal_range(self, field: str | None = None) -> list[Fraction]:
        return [x for word in self.words(field) for x in (word.bounds.low, word.bounds.high)]

    def grown(self, values: Sequence[Fraction]) -> Format:
        """The reference format, with as many more integer bits as `values` need."""
        reference = self.trial.reference
        codes = (*quantize(values, reference.fraction_bits), reference.min_code, reference.max_code)
        return Format.holding(min(codes), max(codes), reference.fraction_bits)

    def output_rounder(self, values: Sequence[Fraction], default: Format) -> Rounder | None:
        """The rounding to the stage's output format; None if that is free."""
        if self.stage.output:
            return self.rounder_to(self.stage.output, stated=True)
        if self.stage.output_bits:
            return self.rounder_to(Format.fitting(self.stage.output_bits, values), stated=False)
        return self.rounder_to(default, stated=False) if self.final else None

    def change_unit(self, default: Format) -> None:
        """From here on the input's LSB means nothing, so later stages keep this stage's."""
        format = self.stage.output or default
        if format.fraction_bits > self.trial.reference.fraction_bits:
            self.trial.reference = format

    def finish(self, default: Format | None = None, field: str | None = None) -> None:
        """End the stage with its output format."""
        values = self.ideal_range(field)
        rounder = self.output_rounder(values, default or self.grown(values))
        if rounder is None:
            self.trim("output", field)
        else:
            kind = Guard if self.stage.tunable else Requantize
            self.add(kind(name=self.name("output"), rounder=rounder, field=field))
