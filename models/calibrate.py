"""Calibration, channel by channel: y[n] = gain[c] x[n] + offset[c]. The result is exact."""

from collections.abc import Callable
from dataclasses import dataclass

from .block import WordBlock
from .bounds import Source
from .coefficients import Coefficients
from .formats import Format
from .integers import Array, integer_type
from .pins import StalePin
from .signal import Signal, Word


@dataclass(frozen=True, kw_only=True)
class Calibrate(WordBlock):
    gains: Coefficients
    offsets: Coefficients

    def fraction_bits(self, word: Word) -> int:
        product = word.fraction_bits + self.gains.fraction_bits
        return max(product, self.offsets.fraction_bits) if any(self.offsets.codes) else product

    def aligned(self, word: Word, channel: int) -> tuple[int, int]:
        """The channel's gain and offset, in units of the result's LSB."""
        total = self.fraction_bits(word)
        return (
            self.gains.codes[channel] << total - word.fraction_bits - self.gains.fraction_bits,
            self.offsets.codes[channel] << max(total - self.offsets.fraction_bits, 0),
        )

    def prove(self, source: Signal) -> Signal:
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
        bounds = (
            before.mapped(min(ideal), max(ideal), max(map(abs, self.gains.values)))
            .plus(Source(self.name, "coefficients"), self.gains.error * before.peak)
            .plus(Source(self.name, "offsets"), self.offsets.error)
        )
        lines = [self.aligned(word, channel) for channel in range(len(self.gains.codes))]
        codes = [gain * x + offset for gain, offset in lines for x in (word.low, word.high)]
        return Word.proved(min(codes), max(codes), self.fraction_bits(word), bounds)

    def start_word(self, word: Word, result: Word, channel: int) -> Callable[[Array], Array]:
        gain, offset = self.aligned(word, channel)
        dtype = integer_type(word.peak, gain, gain * word.peak, offset)
        return lambda x: (x.astype(dtype) * gain + offset).astype(result.dtype, copy=False)

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.gains.format]

    def describe(self) -> str:
        return "y[n] = gain * x[n] + offset"
