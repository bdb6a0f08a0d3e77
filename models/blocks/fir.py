"""The FIR filter: y[n] = Σ h[k] x[n-k].

The sum is exact, so the order of its terms never matters. With `upsample` = L, x has L - 1 zeros
after each sample; output phase p is then the input filtered by h[p::L], and no zero is multiplied.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

from beamdsp.models.blocks.base import Codes, Factor, WordBlock, tuning
from beamdsp.models.blocks.traits import BlockMemory, Sampling
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format, rounded_up
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, largest
from beamdsp.models.keys import added
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.grid import weighted
from beamdsp.models.proof.polynomials import multiply, sum_range
from beamdsp.models.proof.response import Transfer
from beamdsp.models.proof.stream import Word


@dataclass(frozen=True, kw_only=True)
class Fir(WordBlock, kind="fir"):
    taps: Coefficients
    upsample: int = 1
    tail: Fraction = added(Fraction(0))
    """If it stands for an endless response: the l1 distance of its ideal taps from that."""
    owed: Fraction = added(Fraction(1))
    """The stage means this many times its taps. That leaves a gain to others, or makes one up."""
    register: Format | None = tuning(None)
    places: tuple[int, ...] = tuning(())
    """The taps that are registers. The others are constant."""

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        h = self.coefficients
        past = deque([0] * len(h), maxlen=len(h))
        for sample in x:
            for value in [sample] + [0] * (self.upsample - 1):
                past.appendleft(value)
                yield sum(in_force[h[k]] * past[k] for k in range(len(h)))

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        h: list[Coefficient] = list(self.taps.codes)
        for k in self.places:
            h[k] = self.coefficient(str(k), self.taps.codes[k], self.register)
        return h

    @property
    def phases(self) -> list[tuple[int, ...]]:
        return [self.taps.codes[phase :: self.upsample] or (0,) for phase in range(self.upsample)]

    @property
    def constants(self) -> Sequence[int]:
        return self.taps.codes

    def prove_word(self, word: Word) -> Word:
        ideal, actual = Transfer(self.taps.ideal), Transfer(self.taps.values)
        bounds = word.bounds.upsampled(self.upsample).filtered(ideal, actual, self.name)
        phases = [self.taps.ideal[phase :: self.upsample] for phase in range(self.upsample)]
        bounds = bounds.on_grids(weighted(word.grids, phases)).owing(bounds.owed * self.owed)
        if self.upsample > 1:
            # Each phase by itself bounds the ideal exactly, where the joint response rounds up.
            low, high = sum_range(phases, *word.bounds.range_from_rest)
            bounds = replace(bounds, low=max(bounds.low, low), high=min(bounds.high, high))
        if self.tail:
            cut = rounded_up(self.tail * word.bounds.peak)
            bounds = bounds.drifted(Source(self.name, "coefficients"), cut)
        low, high = sum_range(self.phases, word.low, word.high)
        if self.register:
            # The worst rounding is allowed for, so that the widths suit other taps too.
            spread = len(self.places) * self.register.lsb / 2 * word.bounds.peak
            bounds = bounds.plus(Source(self.name, "coefficients"), spread).tuned()
            high = Fraction(word.peak * sum(map(largest, self.coefficients)))
            low = -high
        return Word.proved(
            int(low), int(high), word.fraction_bits + self.taps.fraction_bits, bounds
        )

    @property
    def sampling(self) -> Sampling:
        return Sampling(Fraction(self.upsample))

    @property
    def earlier(self) -> int:
        """A result depends on this many earlier samples."""
        return (len(self.taps.codes) - 1) // self.upsample

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(len(self.taps.codes), recalls=self.earlier, warm_up=self.earlier)

    def retuned(self, wanted: Self) -> Self:
        assert self.register
        spare = len(self.taps.codes) - len(wanted.taps.codes)
        if spare < 0:
            raise InputError(f"it is built for {len(self.taps.codes)} taps, and can take no more")
        padded = wanted.taps.ideal + (Fraction(0),) * spare
        return replace(self, taps=Coefficients.in_register(padded, self.register))

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.register or self.taps.format]

    def numbers(self, channel: int) -> list[str]:
        return (
            [f"h = {self.taps}"] if self.tunable or len(self.taps.codes) * self.upsample > 1 else []
        )

    @property
    def factors(self) -> list[Factor]:
        share = (self.owed / self.upsample,)
        return [Factor(multiply(self.taps.ideal, share), multiply(self.taps.values, share))]

    def operations(self, result: Word) -> int:
        return len(self.taps.codes) // self.upsample

    def describe(self) -> str:
        if self.tunable:
            return f"y[n] = sum of h[k] x[n-k], with {len(self.places)} taps in registers"
        count, scale = len(self.taps.codes), f"2^{-self.taps.fraction_bits}"
        if count == 1 and self.upsample == 1:
            later = f"; the stage's gain is {float(self.owed):.9g} times that" * (self.owed != 1)
            return f"y[n] = {self.taps.codes[0]} * {scale} * x[n]{later}"
        phases = f" in {self.upsample} phases" if self.upsample > 1 else ""
        return f"y[n] = sum of h[k] x[n-k], {count} taps{phases}, in units of {scale}"
