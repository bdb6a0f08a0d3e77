"""A gate marks the results that mean nothing, because the level behind them is too low.

The block that knows the level gives the flag `valid`, and a `Blank` then puts those results to 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.expression import ExpressionBlock, Results
from beamdsp.models.errors import InputError
from beamdsp.models.expression import where
from beamdsp.models.expression.operators import Expression
from beamdsp.models.expression.sources import Group
from beamdsp.models.keys import added
from beamdsp.models.proof.bounds import Bounds, covering, show_least
from beamdsp.models.proof.stream import Stream, Word

VALID = "valid"
_CONDITION = "the level is more than {} from the gate"
_OPEN = "the gate is open"


def reaches(x: Expression, word: Word, level: Fraction) -> Expression:
    """Tell whether `x`, which has the unit of `word`, is `level` or more. No level is rounded."""
    return x >= math.ceil(level / word.bounds.owed / word.format.lsb)


def with_valid(result: Stream, levels: Sequence[Bounds], block: str) -> Stream:
    """Give `result` with the flag of a gate on these levels, if there are any."""
    if not levels:
        return result
    if VALID in result.fields:
        raise InputError(f'its input has a field {VALID}; leave that out with from = "STAGE.FIELD"')
    flag = Word.flag(covering(levels).of_flag(_CONDITION, block))
    return replace(result, fields={**result.fields, VALID: flag})


@dataclass(frozen=True, kw_only=True)
class Levelled(Block):
    """This block's bound needs a level: its `gate`, or else `min_level` of full scale."""

    min_level: Fraction
    gate: Fraction = added(Fraction(0))

    def level(self, given: Bounds) -> Fraction:
        return self.gate / given.owed or self.min_level * given.peak

    def above_level(self, bounds: Bounds, text: str, level: Fraction) -> Bounds:
        """Add the condition `text`, with {} for the level, or else one that a `Blank` lifts.

        A gain that the input owes cancels in the result.
        """
        text = _OPEN if self.gate else text.format(show_least(level * bounds.owed))
        return bounds.provided(text, self.name).owing(Fraction(1))

    def gate_on(self, given: Bounds, terms: int) -> list[Bounds]:
        """Give the bounds of the level, which is a sum of so many words, if there is a gate."""
        return level_of(given, Fraction(terms)) if self.gate else []


def level_of(given: Bounds, gain: Fraction) -> list[Bounds]:
    gain *= given.owed
    return [given.on_a_line().mapped(gain * given.low, gain * given.high, gain).owing(Fraction(1))]


@dataclass(frozen=True, kw_only=True)
class Gate(ExpressionBlock, kind="gate"):
    """This gate compares one field, which is `gain` times the level."""

    field: str
    gate: Fraction
    gain: Fraction

    def results(self, group: Group) -> Results:
        words = {field: group.word(field) for field in group.source.fields}
        valid = reaches(words[self.field], group.source.fields[self.field], self.gain * self.gate)
        return {**words, VALID: valid.named(VALID, "the gate")}

    def compared(self, source: Stream) -> list[Bounds]:
        return level_of(source.fields[self.field].bounds, 1 / self.gain)

    def prove(self, source: Stream) -> Stream:
        return with_valid(source, self.compared(source), self.name)

    def describe(self) -> str:
        return f"valid = {self.field} >= {float(self.gain * self.gate):g}"


@dataclass(frozen=True, kw_only=True)
class Blank(ExpressionBlock, kind="blank"):
    """This block puts its `fields` to 0 while `valid` is 0."""

    fields: tuple[str, ...]

    def results(self, group: Group) -> Results:
        words: dict[str, Expression] = {field: group.word(field) for field in group.source.fields}
        for field in self.fields:
            words[field] = where(words[VALID], words[field], 0).named(field, "0 unless valid")
        return words

    def prove(self, source: Stream) -> Stream:
        def blanked(word: Word) -> Word:
            bounds = word.bounds.scaled(*word.bounds.range_from_rest)
            others = (condition for condition in bounds.conditions if condition.text != _OPEN)
            bounds = replace(bounds, conditions=tuple(others), relative=word.bounds.relative)
            return replace(word, bounds=bounds.decided_by(source.fields[VALID].bounds))

        own = replace(source, fields={field: source.fields[field] for field in self.fields})
        return replace(source, fields={**source.fields, **own.with_words(blanked).fields})

    def describe(self) -> str:
        return f"{' and '.join(self.fields)} = 0 unless valid"
