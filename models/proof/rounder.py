"""A rounding point, and its proof: drop fraction bits, then saturate or wrap."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Self

from beamdsp.models.fixed.formats import Format, power_of_two, quantize
from beamdsp.models.fixed.rounding import Overflow, Rounding, Rule, bias_of, round_shift
from beamdsp.models.proof.bounds import Bounds, Source
from beamdsp.models.proof.grid import Grid
from beamdsp.models.proof.response import UNIT, Response
from beamdsp.models.proof.stream import Word

# A bias takes no more bits than it needs to leave this part of an LSB as an offset.
_LEVEL_ENOUGH = Fraction(1, 128)
_MOST_BIAS_BITS = 6


@dataclass(frozen=True)
class OverflowRisk:
    """A format that the worst-case input overflows."""

    text: str
    limit: Format
    needs: tuple[int, int] | None = None
    """The codes that it would have to hold."""


@dataclass(frozen=True, kw_only=True)
class Rounder:
    """Rounds to `fraction_bits`. Without a `limit`, the result is as wide as it needs to be."""

    fraction_bits: int
    rounding: Rounding = "even"
    limit: Format | None = None
    overflow: Overflow = "saturate"
    bias: Fraction = field(default=Fraction(0), metadata={"added": True})
    """This part of an LSB is added before rounding down, to cancel an offset."""

    @property
    def rule(self) -> Rule:
        return self.bias or self.rounding

    @property
    def truncates(self) -> bool:
        return self.rule in ("floor", "zero")

    def error(self, fraction_bits: int) -> Fraction:
        """The largest rounding error of a value that is a code, or 2**-fraction_bits from any."""
        lsb = power_of_two(-self.fraction_bits)
        if fraction_bits <= self.fraction_bits:
            return Fraction(0)
        if self.rounding in ("even", "half_up"):
            return lsb / 2
        radius = (lsb - power_of_two(-fraction_bits)) / 2
        return radius + abs(self._mean(fraction_bits))

    def _mean(self, fraction_bits: int) -> Fraction:
        """The mean error of positive values, if all patterns of the dropped bits are as likely."""
        shift = fraction_bits - self.fraction_bits
        if shift <= 0 or self.rounding == "even":
            return Fraction(0)
        twice = 2 * bias_of(self.rule, shift).always + 1 - (1 << shift)
        return twice * power_of_two(-fraction_bits - 1)

    def counted(
        self, bounds: Bounds, block: str, fraction_bits: int, response: Response = UNIT
    ) -> Bounds:
        """Add this rounding of a value with `fraction_bits` to the errors of `bounds`."""
        source = Source(block, "rounding")
        size, mean = self.error(fraction_bits), self._mean(fraction_bits)
        doubt = self.doubt(bounds, fraction_bits)
        if size:  # only a grid of whole LSBs is still there afterwards
            lsb = power_of_two(-self.fraction_bits)
            whole = (grid for grid in bounds.grids if grid.levels(lsb) == 1)
            bounds = bounds.on_grids(tuple(Grid(g.step, round(g.shift / lsb) * lsb) for g in whole))
        if self.bias:
            return bounds.plus_opposed(source, size - abs(mean), mean, doubt)
        if self.rounding == "floor":
            return bounds.plus(source, size, response, centre=mean, lean=doubt)
        return bounds.plus(source, size, response, lean=abs(mean) + doubt)

    def doubt(self, bounds: Bounds, fraction_bits: int) -> Fraction:
        """Give how far the mean error may be from that of evenly spread bits."""
        lsb, finest = power_of_two(-self.fraction_bits), power_of_two(-fraction_bits)
        coarse = [grid for grid in bounds.grids if grid.levels(lsb) * finest < lsb]
        if self.rounding == "even":
            return max((grid.nearest_offset(lsb) for grid in coarse), default=Fraction(0))
        return max((lsb / grid.levels(lsb) / 2 for grid in coarse), default=Fraction(0))

    def levelled(self, word: Word) -> Self:
        """Give the simplest rounder to this format that leaves `word` next to no offset."""
        lsb, shift = power_of_two(-self.fraction_bits), word.fraction_bits - self.fraction_bits
        down, even = replace(self, rounding="floor"), replace(self, rounding="even")
        if shift <= 0:
            return self
        if down.doubt(word.bounds, word.fraction_bits) > _LEVEL_ENOUGH * lsb:
            return even
        centre = word.bounds.centre
        wanted = -(centre + down._mean(word.fraction_bits)) / lsb
        choices = [self, even]
        for steps in (1 << bits for bits in range(1, min(shift, _MOST_BIAS_BITS) + 1)):
            # Below a whole LSB, a bias leaves silence at zero.
            bias = Fraction(min(max(round(wanted * steps), 0), steps - 1), steps)
            choices.append(replace(down, bias=bias))

        def offset(choice: Self) -> Fraction:
            return max(abs(centre + choice._mean(word.fraction_bits)), _LEVEL_ENOUGH * lsb)

        return min(choices, key=offset)

    def rounded(self, word: Word) -> tuple[int, int]:
        """The range of codes after rounding, before the limit."""
        shift = word.fraction_bits - self.fraction_bits
        low, high = (round_shift(code, shift, self.rule) for code in (word.low, word.high))
        return low, high

    def clips(self, bounds: Bounds) -> bool:
        """Whether the ideal value itself may not fit the limit."""
        ideal = quantize((bounds.low, bounds.high), self.fraction_bits)
        return self.limit is not None and not self.limit.holds(*ideal)

    def prove(self, word: Word, block: str) -> Word:
        bounds = self.counted(word.bounds, block, word.fraction_bits)
        return self.limited(Word.proved(*self.rounded(word), self.fraction_bits, bounds))

    def limited(self, word: Word) -> Word:
        """`word`, which is rounded already, after the limit."""
        limit, bounds = self.limit, word.bounds
        if limit is None:
            return word
        if limit.holds(word.low, word.high):
            return replace(word, format=limit)
        if self.overflow == "wrap":
            if not is_one_turn(limit, bounds):
                bounds = replace(bounds, void=f"{limit} may wrap")
            return Word(limit, limit.min_code, limit.max_code, bounds)
        # Clipping moves no two values apart, but the errors lose their spectral shape.
        ends = [min(max(x, limit.min_value), limit.max_value) for x in (bounds.low, bounds.high)]
        clipped = bounds.on_a_line().scaled(*ends)
        if not self.clips(bounds):
            if ends != [bounds.low, bounds.high]:  # only the result is clipped, either way
                clipped = clipped.mapped(*ends)
            else:
                clipped = replace(clipped, relative=bounds.relative)
            clipped = replace(
                clipped, low=bounds.low, high=bounds.high, input_bound=bounds.input_bound
            )
        return Word(limit, max(word.low, limit.min_code), min(word.high, limit.max_code), clipped)

    def overflow_risks(self, bounds: Bounds, low: int, high: int) -> list[OverflowRisk]:
        """What to tell the user, for an ideal value in `bounds` and rounded codes in this range."""
        limit = self.limit
        if limit is None or limit.holds(low, high) or bounds.circular:
            return []
        if self.overflow == "saturate" and not self.clips(bounds):
            return []
        ideal = quantize((bounds.low, bounds.high), self.fraction_bits)
        if self.overflow == "saturate":
            low, high = ideal
        text = (
            f"{limit} {self.overflow}s on the worst-case input, which reaches "
            f"{float(bounds.low):.6g} to {float(bounds.high):.6g}"
        )
        return [OverflowRisk(text, limit, (low, high))]

    def convert(self, code: int, shift: int) -> tuple[int, bool]:
        """`code / 2**shift` rounded and limited, and whether the limit changed it."""
        rounded, limit = round_shift(code, shift, self.rule), self.limit
        if limit is None or limit.holds(rounded, rounded):
            return rounded, False
        if self.overflow == "wrap":
            return (rounded - limit.min_code) % (1 << limit.width) + limit.min_code, True
        return min(max(rounded, limit.min_code), limit.max_code), True

    def convert_halves(self, halves: int, rest: int) -> int:
        """A quotient or a root in half LSBs. Rounding asks only whether anything remains."""
        return self.convert(2 * halves + (rest != 0), 2)[0]

    def describe(self) -> str:
        how = {"even": "to even", "half_up": "half up", "floor": "down", "zero": "toward zero"}
        text = f"rounded {how[self.rounding]} at {self.fraction_bits} fraction bits"
        return f"plus {self.bias} LSB against an offset, {text}" if self.bias else text


def is_one_turn(limit: Format, bounds: Bounds) -> bool:
    """Tell whether `limit` spans the period of an angle, so that wrapping it does no harm."""
    return limit.signed and power_of_two(limit.integer_bits) == bounds.period


def risk_of_saturation(limit: Format, bounds: Bounds) -> list[OverflowRisk]:
    low, high = bounds.low - bounds.error, bounds.high + bounds.error
    if limit.min_value <= low and high <= limit.max_value:
        return []
    text = (
        f"{limit} saturates on the worst-case input, which reaches {float(low):.6g} to "
        f"{float(high):.6g}; build the core with more headroom_bits"
    )
    return [OverflowRisk(text, limit)]
