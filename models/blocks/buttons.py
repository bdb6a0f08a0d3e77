"""Position from four buttons: A top right, B top left, C bottom left and D bottom right.

four_button:  x = (A - B - C + D) / sum,  y = (A + B - C - D) / sum
partial:      x = (u - v) / 2,  y = (u + v) / 2,  u = (A - C) / (A + C),  v = (B - D) / (B + D)

Each of the two divisions is exact until its rounding, and `sum = A + B + C + D` is exact.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from operator import and_

from beamdsp.models.blocks.electrodes import (
    electrode_field,
    largest_code_ratio,
    largest_ratio,
)
from beamdsp.models.blocks.expression import ExpressionBlock, Results
from beamdsp.models.blocks.gate import VALID, Levelled, reaches, with_valid
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.expression import Expression, Group, quotient
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.division import Division, least_sum_of
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Buttons(ExpressionBlock, Levelled, kind="buttons"):
    partial: bool
    rounder: Rounder

    def results(self, group: Group) -> Results:
        field = electrode_field(group.source, 4)
        (a, b, c, d), word = group.words(field), group.source.fields[field]
        ratio, proved = largest_code_ratio(word, self.terms), self.quotient(word)

        def over(name: str, above: Expression, below: Expression) -> Expression:
            above = above.named(f"{name}_difference", f"the difference for {name}")
            result = quotient(above, below, self.division, ratio)
            return result.within(proved.low, proved.high).named(name)

        def gated(results: Results, *sums: Expression) -> Results:
            if not self.gate:
                return results
            each = (reaches(total, word, self.gate / len(sums)) for total in sums)
            return {**results, VALID: reduce(and_, each).named(VALID, "the gate")}

        if not self.partial:
            top, bottom = (a + b).named("top"), (c + d).named("bottom")
            total = (top + bottom).named("sum", "the sum of the buttons")
            x, y = over("x", a - b - c + d, total), over("y", top - bottom, total)
            return gated({"x": x, "y": y, "sum": total}, total)
        ac, bd = (a + c).named("a_plus_c", "a + c"), (b + d).named("b_plus_d", "b + d")
        u, v = over("u", a - c, ac), over("v", b - d, bd)
        halved = "x = u - v and y = u + v, with one more fraction bit"
        x, y = (u - v).named("x", halved), (u + v).named("y", halved)
        total = (ac + bd).named("sum", "the sum of the buttons")
        return gated({"x": x, "y": y, "sum": total}, ac, bd)

    def compared(self, source: Stream) -> list[Bounds]:
        return self.gate_on(source.fields[electrode_field(source, 4)].bounds, 4)

    @property
    def division(self) -> Division:
        return Division(1, 0, self.rounder)

    @property
    def terms(self) -> int:
        """The buttons on each side of a difference."""
        return 1 if self.partial else 2

    def quotient(self, word: Word) -> Word:
        electrode, terms = word.bounds.on_a_line(), self.terms
        level = self.level(electrode) / (2 if self.gate and self.partial else 1)
        reach = largest_ratio(electrode, level, terms)
        # r' - r = (dP (1 - r) - dQ (1 + r)) / (P' + Q')
        electrode, least_sum = least_sum_of(electrode, level, 2 * terms)
        sums = "|A + C| and |B + D| are" if self.partial else "|A + B + C + D| is"
        bounds = electrode.mapped(-reach, reach, 2 * terms * reach / least_sum)
        bounds = self.above_level(bounds, f"{sums} {{}} or more", level)
        ratio = largest_code_ratio(word, terms)
        return self.division.word(bounds, self.name, ratio, 2 * terms * word.peak)

    def prove(self, source: Stream) -> Stream:
        word = source.fields[electrode_field(source, 4)]
        position, electrode = self.quotient(word), word.bounds.on_a_line()
        if self.partial:
            most, each = 2 * position.peak, position.bounds
            either = each.mapped(each.low, each.high)  # x takes a difference, and y a sum
            position = Word.proved(-most, most, position.fraction_bits + 1, either)
        bounds = electrode.mapped(4 * electrode.low, 4 * electrode.high, Fraction(4))
        total = Word.proved(4 * word.low, 4 * word.high, word.fraction_bits, bounds)
        fields = {"x": position, "y": position, "sum": total}
        result = replace(source, fields=fields, channels=source.channels // 4)
        return with_valid(result, self.compared(source), self.name)

    @property
    def reading(self) -> Reading:
        return Reading(channels=4)

    def operations(self, result: Word) -> int:
        return 2 * result.format.width

    def describe(self) -> str:
        equations = "x = (a - b - c + d) / sum, y = (a + b - c - d) / sum"
        if self.partial:
            equations = (
                "x = (u - v) / 2, y = (u + v) / 2, u = (a - c) / (a + c), v = (b - d) / (b + d)"
            )
        return f"{equations}; each quotient is {self.rounder.describe()}, and 0 if its divisor is"
