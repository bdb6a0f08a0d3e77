"""Calibration, channel by channel: y[n] = gain[c] x[n] + offset[c]. The result is exact."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from beamdsp.models.blocks.base import Codes, WordBlock, tuning
from beamdsp.models.errors import StalePin
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, largest
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.grid import weighted
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Calibrate(WordBlock, kind="calibrate"):
    gains: Coefficients
    offsets: Coefficients
    gain_register: Format | None = tuning(None)
    offset_register: Format | None = tuning(None)

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        gain, offset = self.aligned(word, channel)
        return (in_force[gain] * sample + in_force[offset] for sample in x)

    def fraction_bits(self, word: Word) -> int:
        product = word.fraction_bits + self.gains.fraction_bits
        has_offset = self.tunable or any(self.offsets.codes)
        return max(product, self.offsets.fraction_bits) if has_offset else product

    def aligned(self, word: Word, channel: int) -> tuple[Coefficient, Coefficient]:
        """The channel's gain and offset, in units of the result's LSB."""
        total, (gain, offset) = self.fraction_bits(word), self.of_channel(channel)
        return (
            gain << total - word.fraction_bits - self.gains.fraction_bits,
            offset << max(total - self.offsets.fraction_bits, 0),
        )

    def of_channel(self, channel: int) -> tuple[Coefficient, Coefficient]:
        return (
            self.coefficient(f"gain{channel}", self.gains.codes[channel], self.gain_register),
            self.coefficient(f"offset{channel}", self.offsets.codes[channel], self.offset_register),
        )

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
        lines = [self.aligned(word, channel) for channel in range(len(self.gains.codes))]
        if self.gain_register and self.offset_register:
            # The worst rounding is allowed for, so that the widths suit other values too.
            spread = self.gain_register.lsb / 2 * before.peak
            bounds = bounds.plus(Source(self.name, "coefficients"), spread)
            bounds = bounds.plus(Source(self.name, "offsets"), self.offset_register.lsb / 2)
            most = word.peak * largest(lines[0][0]) + largest(lines[0][1])
            return Word.proved(-most, most, self.fraction_bits(word), bounds.unguarded())
        fixed = RegisterValues()
        codes = [fixed[g] * x + fixed[offset] for g, offset in lines for x in (word.low, word.high)]
        rows = [[gain] for gain in self.gains.ideal]
        bounds = bounds.on_grids(weighted(word.grids, rows, self.offsets.ideal))
        return Word.proved(min(codes), max(codes), self.fraction_bits(word), bounds)

    @property
    def coefficients(self) -> list[Coefficient]:
        return [c for channel in range(len(self.gains.codes)) for c in self.of_channel(channel)]

    @property
    def constants(self) -> Sequence[int]:
        return self.gains.codes

    def retuned(self, wanted: Self) -> Self:
        assert self.gain_register
        assert self.offset_register
        return replace(
            self,
            gains=Coefficients.in_register(wanted.gains.ideal, self.gain_register),
            offsets=Coefficients.in_register(wanted.offsets.ideal, self.offset_register),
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
        return "y[n] = gain * x[n] + offset" + (", both in registers" if self.tunable else "")
