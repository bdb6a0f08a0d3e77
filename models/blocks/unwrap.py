"""Unwrapping: y[n] = x[n] + 2 c[n], for a phase in units of π.

The count of turns c goes down if the phase steps by more than 1, and up if by less than -1. It
stays within ±`turns`.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Codes, WordBlock
from beamdsp.models.blocks.traits import BlockMemory
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import quantize
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.bounds import TURN, Bounds
from beamdsp.models.proof.stream import Stream, Word

_STEP = "every step of the phase is more than {} from ±1"


@dataclass(frozen=True, kw_only=True)
class Unwrap(WordBlock, kind="unwrap"):
    turns: int

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        half, before, count = half_turn(word), 0, 0
        for phase in x:
            count += (phase - before < -half) - (phase - before > half)
            before, count = phase, min(max(count, -self.turns), self.turns)
            yield phase + 2 * half * count

    def _steps(self, word: Word) -> Bounds:
        """A whole turn of error in a phase is made up for by the count."""
        return replace(word.bounds, period=Fraction(0)).mapped(-TURN, TURN, Fraction(2))

    def compared(self, source: Stream) -> list[Bounds]:
        return [self._steps(word) for field, word in source.fields.items() if self.acts_on(field)]

    def prove_word(self, word: Word) -> Word:
        given = word.bounds
        if word.fraction_bits < 0 or not (quantize([given.peak], 16)[0] <= 1 << 16):
            raise InputError(
                f"it needs a phase from -1 to 1, in units of pi, and its input spans "
                f"{float(given.low):.6g} to {float(given.high):.6g}; in a formula, divide "
                "radians by pi or degrees by 180, and put a sum of phases inside wrap()"
            )
        is_phase, most = given.period == TURN, TURN * self.turns
        bounds = replace(given, period=Fraction(0)) if is_phase else given.on_a_line()
        bounds = bounds.mapped(-most - given.peak, most + given.peak)
        bounds = bounds.decided_by(self._steps(word).of_flag(_STEP, self.name))
        if is_phase and given.error:  # at the limit, nothing makes up for a turn
            text = f"the phase is less than {self.turns} turns from 0"
            bounds = bounds.provided(text, self.name)
        codes = 2 * half_turn(word) * self.turns
        return Word.proved(word.low - codes, word.high + codes, word.fraction_bits, bounds)

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(2, recalls=None, warm_up=1)

    def describe(self) -> str:
        return f"y[n] = x[n] + 2 * the turns so far, which stay within ±{self.turns}"


def half_turn(word: Word) -> int:
    return 1 << word.fraction_bits
