"""The energy of each window: y[k] = max(0, Σ x[n]² - bias). The result is exact."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from beamdsp.models.blocks.base import Rows, tuning
from beamdsp.models.blocks.window import WindowBlock
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, limits
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Energy(WindowBlock, kind="energy"):
    bias: Coefficients
    bias_register: Format | None = tuning(None)

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        for window in self.windows(rows, source, in_force):
            yield [
                max((sum(x * x for x in samples) << shift) - in_force[bias], 0)
                for samples, (shift, bias) in zip(
                    window, map(self.aligned, source.words), strict=True
                )
            ]

    def aligned(self, word: Word) -> tuple[int, Coefficient]:
        """How far the sum moves up to meet the bias, and the bias in the result's LSB."""
        bias = self.coefficients[-1]
        finer = self.bias.fraction_bits - 2 * word.fraction_bits if bias else 0
        return max(finer, 0), bias << max(-finer, 0)

    @property
    def coefficients(self) -> list[Coefficient]:
        bias = self.coefficient("bias", self.bias.codes[0], self.bias_register)
        return [*super().coefficients, bias]

    def largest_sum(self, word: Word) -> int:
        return self.most_samples * word.peak**2

    def prove(self, source: Stream) -> Stream:
        def energy(word: Word) -> Word:
            proved = self.prove_word(word)
            return replace(proved, bounds=self.conditional(source, proved.bounds))

        return self.sampling.of(source.with_words(energy), self.name)

    def prove_word(self, word: Word) -> Word:
        before, length = word.bounds.on_a_line(), self.most_samples
        register = self.bias_register
        top = max(length * before.peak**2 - (0 if register else self.bias.ideal[0]), Fraction(0))
        # x'² - x² = (x' - x)(x' + x)
        bounds = before.mapped(Fraction(0), top, length * (2 * before.peak + before.error))
        error = register.lsb / 2 if register else self.bias.error
        bounds = bounds.plus(Source(self.name, "coefficients"), error, lean=self.bias.error)
        if not (register or any(self.bias.ideal)):
            # The root is a Euclidean norm, which obeys the triangle inequality.
            growth = Fraction(math.isqrt(length << 20) + 1, 1 << 10)
            roots = {origin: share * growth for origin, share in before.budget.items()}
            bounds = replace(bounds, root_errors=tuple(roots.items()))
        shift, bias = self.aligned(word)
        high = max((self.largest_sum(word) << shift) - limits(bias)[0], 0)
        return Word.proved(0, high, 2 * word.fraction_bits + shift, bounds)

    def retuned(self, wanted: Self) -> Self:
        block = super().retuned(wanted)
        if register := self.bias_register:
            return replace(block, bias=Coefficients.in_register(wanted.bias.ideal, register))
        if any(wanted.bias.ideal):
            raise InputError("it is built without a bias; give the design a noise_power")
        return block

    def describe(self) -> str:
        if self.is_retunable:
            less = ", less a bias" if self.bias_register else ""
            return f"y[k] = the sum of x[n]^2 over a window that registers set{less}"
        less = f", less {float(self.bias.values[0]):g}" if any(self.bias.codes) else ""
        less = ", less a bias in a register" if self.bias_register else less
        return f"y[k] = the sum of x[n]^2 over {self.window.describe()}{less}"
