"""Calibration, channel by channel: y[n] = gain[c] x[n] + offset[c]. The result is exact."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from beamdsp.models.blocks.base import tuning
from beamdsp.models.blocks.expression import Parameters, WordExpressionBlock
from beamdsp.models.errors import InputError, StalePin
from beamdsp.models.expression import Expression
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.bounds import Bounds, Source
from beamdsp.models.proof.grid import weighted
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Calibrate(WordExpressionBlock, kind="calibrate"):
    gains: Coefficients
    offsets: Coefficients
    gain_register: Format | None = tuning(None)
    offset_register: Format | None = tuning(None)
    """A tunable block has either register, or both."""

    def expression(self, x: Expression, word: Word) -> Expression:
        gain, offset = self.aligned(word)
        return (x * gain + offset).named("y", "gain * x + offset")

    def fraction_bits(self, word: Word) -> int:
        product = word.fraction_bits + self.gains.fraction_bits
        has_offset = self.offset_register or any(self.offsets.codes)
        return max(product, self.offsets.fraction_bits) if has_offset else product

    def shifts(self, word: Word) -> tuple[int, int]:
        """Give the shifts that bring the gain and the offset to the result's LSB."""
        total = self.fraction_bits(word)
        product = word.fraction_bits + self.gains.fraction_bits
        return total - product, max(total - self.offsets.fraction_bits, 0)

    def aligned(self, word: Word) -> tuple[Expression, Expression]:
        for_gain, for_offset = self.shifts(word)
        return self.parameter("gain") << for_gain, self.parameter("offset") << for_offset

    def parameters(self) -> Parameters:
        return {
            role: tuple(
                self.coefficient(f"{role}{k}", code, register) for k, code in enumerate(codes)
            )
            for role, codes, register in (
                ("gain", self.gains.codes, self.gain_register),
                ("offset", self.offsets.codes, self.offset_register),
            )
        }

    def prove(self, source: Stream) -> Stream:
        if source.channels != len(self.gains.codes):
            raise StalePin(f"was pinned for {len(self.gains.codes)} channels")
        return super().prove(source)

    def prove_word(self, word: Word) -> Word:
        before = word.bounds.on_a_line()
        ideal = [
            gain * x + offset
            for gain, offset in zip(self.gains.ideal, self.offsets.ideal, strict=True)
            for x in (before.low, before.high)
        ]
        # Unless an earlier setting has voided it, the bound holds for any gain in the register.
        gains, ends = set(self.gains.values), (min(ideal), max(ideal))
        if self.gain_register and not before.void:
            bounds = before.mapped(*ends, -self.gain_register.min_value)
        elif len(gains) > 1:
            bounds = before.mapped(*ends, max(map(abs, gains)))
        else:
            bounds = before.scaled(*ends, *gains)
        bounds = bounds.plus(Source(self.name, "coefficients"), self.gains.error * before.peak)
        missed = self.offsets.error
        bounds = bounds.plus(Source(self.name, "offsets"), missed, lean=missed)
        if self.gain_register or self.offset_register:
            return self._prove_registers(word, bounds)
        for_gain, for_offset = self.shifts(word)
        codes = [
            (gain << for_gain) * x + (offset << for_offset)
            for gain, offset in zip(self.gains.codes, self.offsets.codes, strict=True)
            for x in (word.low, word.high)
        ]
        rows = [[gain] for gain in self.gains.ideal]
        bounds = bounds.on_grids(weighted(word.grids, rows, self.offsets.ideal))
        return Word.proved(min(codes), max(codes), self.fraction_bits(word), bounds)

    def _prove_registers(self, word: Word, bounds: Bounds) -> Word:
        """Allow for the worst rounding of a register, so that the widths suit other values too."""
        if self.gain_register:
            spread = self.gain_register.lsb / 2 * word.bounds.peak
            bounds = bounds.plus(Source(self.name, "coefficients"), spread)
        else:
            bounds = bounds.on_grids(())  # the offset may move the values to anywhere
        if self.offset_register:
            bounds = bounds.plus(Source(self.name, "offsets"), self.offset_register.lsb / 2)
        gain, offset = self.aligned(word)
        most = word.peak * gain.peak + offset.peak
        return Word.proved(-most, most, self.fraction_bits(word), bounds.unguarded())

    @property
    def constants(self) -> Sequence[int]:
        return self.gains.codes

    def retuned(self, wanted: Self) -> Self:
        return replace(
            self,
            gains=_retuned("gain", self.gains, wanted.gains, self.gain_register),
            offsets=_retuned("offset", self.offsets, wanted.offsets, self.offset_register),
        )

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.gain_register or self.gains.format, *filter(None, [self.offset_register])]

    def numbers(self, channel: int) -> list[str]:
        return [
            f"{name} = {values.codes[channel]} * 2^{-values.fraction_bits}"
            for name, values in (("gain", self.gains), ("offset", self.offsets))
        ]

    def describe(self) -> str:
        equation = "y[n] = gain * x[n] + offset"
        if self.gain_register and self.offset_register:
            return f"{equation}, both in registers"
        if self.gain_register or self.offset_register:
            return (
                f"{equation}, with the {'gain' if self.gain_register else 'offset'} in a register"
            )
        return equation


def _retuned(
    role: str, built: Coefficients, wanted: Coefficients, register: Format | None
) -> Coefficients:
    if register:
        return Coefficients.in_register(wanted.ideal, register)
    if wanted.ideal != built.ideal:
        raise InputError(f"its {role} is built in, and cannot be retuned")
    return built
