"""The codes that a word inside a recursive filter can reach."""

import math
from dataclasses import dataclass
from fractions import Fraction

from beamdsp.models.fixed.formats import power_of_two
from beamdsp.models.proof.response import Transfer, swing
from beamdsp.models.proof.stream import Word


@dataclass(frozen=True)
class Reach:
    """How far a word can go: its response to the input, and what rounding adds."""

    response: Transfer
    margin: Fraction

    def codes(self, word: Word, fraction_bits: int) -> tuple[int, int]:
        lsb, scale = word.format.lsb, power_of_two(fraction_bits)
        low, high = swing(self.response.gain, self.response.dc, word.low * lsb, word.high * lsb)
        return math.ceil((low - self.margin) * scale), math.floor((high + self.margin) * scale)
