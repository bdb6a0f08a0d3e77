"""The second-order section in direct form I, with SciPy's signs.

    y[n] = round(b0 x[n] + b1 x[n-1] + b2 x[n-2] - a1 y[n-1] - a2 y[n-2])

The sum is exact, so a section has one rounding point. With look-ahead, every delay is `stride`
samples long instead of one. A tunable section has `a` in registers, and (1, 0, 0) for `b`.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Self

from beamdsp.models.blocks.base import Block, Codes, Factor, WordBlock, tuning
from beamdsp.models.blocks.traits import BlockMemory
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, largest
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.polynomials import spread
from beamdsp.models.proof.reach import Reach
from beamdsp.models.proof.response import Poles, Transfer, shared
from beamdsp.models.proof.rounder import OverflowRisk, Rounder, risk_of_saturation
from beamdsp.models.proof.stream import Stream, Word

# After this many, a step response is within 1 % of its end.
TIME_CONSTANTS = 5


@dataclass(frozen=True, kw_only=True)
class Section(WordBlock, kind="section"):
    """`b` is (b0, b1, b2) and `a` is (a1, a2)."""

    b: Coefficients
    a: Coefficients
    state: Rounder
    stride: int = 1
    register: Format | None = tuning(None)
    order: int = tuning(2)

    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        (b0, b1, b2), (minus_a1, minus_a2), shift = self.aligned(word)
        d = self.stride
        xs, ys = deque([0] * 2 * d, maxlen=2 * d), deque([0] * 2 * d, maxlen=2 * d)
        for sample in x:
            total = b0 * sample + b1 * xs[-d] + b2 * xs[-2 * d]
            total += in_force[minus_a1] * ys[-d] + in_force[minus_a2] * ys[-2 * d]
            y, limited = self.state.convert(total, shift)
            if limited and self.tunable:
                in_force.overflowed.add(self.name)
            xs.append(sample)
            ys.append(y)
            yield y

    @property
    def coefficients(self) -> list[Coefficient]:
        return [
            self.coefficient(f"a{k}", code, self.register if k <= self.order else None)
            for k, code in enumerate(self.a.codes, 1)
        ]

    @property
    def constants(self) -> Sequence[int]:
        return self.b.codes + self.a.codes

    @property
    def poles(self) -> Poles:
        return Poles(self.a.values[0], self.a.values[1], self.stride)

    @property
    def ideal_poles(self) -> Poles:
        return Poles(self.a.ideal[0], self.a.ideal[1], self.stride)

    @cached_property
    def transfer(self) -> Transfer:
        return shared(Transfer(spread(self.b.values, self.stride), (self.poles,)))

    def aligned(self, word: Word) -> tuple[list[int], list[Coefficient], int]:
        """`b` and `-a` in units of the sum's LSB, and the bits that rounding drops from the sum."""
        forward = word.fraction_bits + self.b.fraction_bits
        feedback = self.state.fraction_bits + self.a.fraction_bits
        total = max(forward, feedback, self.state.fraction_bits)
        return (
            [code << total - forward for code in self.b.codes],
            [-a << total - feedback for a in self.coefficients],
            total - self.state.fraction_bits,
        )

    def unlimited(self, word: Word) -> Word:
        """The state as it would be with no limit."""
        return _unlimited(replace(self, state=replace(self.state, limit=None)), word)

    def inner_ranges(self, word: Word) -> list[tuple[int, int]]:
        state = self.unlimited(word)
        return [(state.low, state.high)]

    def _prove_unlimited(self, word: Word) -> Word:
        ideal = Transfer(spread(self.b.ideal, self.stride), (self.ideal_poles,))
        feedback = shared(Transfer((Fraction(1),), (self.poles,)))
        exact_bits = self.state.fraction_bits + self.aligned(word)[2]
        bounds = word.bounds.filtered(ideal, self.transfer, self.name)
        bounds = self.state.counted(bounds, self.name, exact_bits, feedback.impulse)
        margin = self.state.error(exact_bits) * feedback.gain
        codes = Reach(self.transfer, margin).codes(word, self.state.fraction_bits)
        return Word.proved(*codes, self.state.fraction_bits, bounds)

    def may_overflow(self, word: Word) -> bool:
        if self.state.limit is None:
            return False
        if self.tunable:
            return True
        state = self.unlimited(word)
        return not self.state.limit.holds(state.low, state.high)

    def prove_word(self, word: Word) -> Word:
        state, limit = self.unlimited(word), self.state.limit
        if self.register and limit:
            # The worst rounding is allowed for, so that the widths suit other poles too.
            spread = self.order * self.register.lsb / 2 * state.bounds.peak
            feedback = shared(Transfer((Fraction(1),), (self.poles,))).impulse
            bounds = state.bounds.plus(Source(self.name, "coefficients"), spread, feedback)
            return Word(limit, limit.min_code, limit.max_code, bounds.tuned())
        if limit is None or limit.holds(state.low, state.high):
            return self.state.limited(state)
        # A limit inside the loop is not linear. All that remains true is that both are bounded.
        ideal = state.bounds
        apart = max(limit.max_value - ideal.low, ideal.high - limit.min_value)
        bounds = replace(ideal, errors=()).plus(Source(self.name, "overflow"), apart)
        return Word(limit, limit.min_code, limit.max_code, bounds)

    def largest_feedback(self, word: Word) -> int:
        return sum(map(largest, self.aligned(word)[1]))

    def largest_sum(self, word: Word, state: Word) -> int:
        forward = word.peak * sum(map(abs, self.aligned(word)[0]))
        return forward + state.peak * self.largest_feedback(word)

    def overflow_risks(self, source: Stream, result: Stream) -> list[OverflowRisk]:
        if self.tunable:
            return [
                h for word in result.words for h in risk_of_saturation(word.format, word.bounds)
            ]
        limit = self.state.limit
        if limit is None or not any(map(self.may_overflow, source.fields.values())):
            return []
        text = (
            f"the state {limit} may {self.state.overflow}, because its own rounding errors can "
            "fill it; give it more state_bits"
        )
        return [OverflowRisk(text, limit)]

    @property
    def memory(self) -> BlockMemory:
        warm_up = self.stride * (2 + math.ceil(TIME_CONSTANTS / self.poles.damping))
        return BlockMemory(recalls=None, warm_up=warm_up)

    def retuned(self, wanted: Self) -> Self:
        assert self.register
        block = replace(self, a=Coefficients.in_register(wanted.a.ideal, self.register))
        if not block.poles.stable:
            raise InputError(
                f"rounded to {self.register}, a pole would lie on or outside the unit circle; "
                "build the core with more coefficient_bits"
            )
        return block

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.register] if self.register else [self.b.format, self.a.format]

    def numbers(self, channel: int) -> list[str]:
        return [f"a = {self.a}"] if self.tunable else []

    @property
    def factors(self) -> list[Factor]:
        ideal, built = (Fraction(1), *self.a.ideal), (Fraction(1), *self.a.values)
        zeros = Factor(self.b.ideal, self.b.values, self.stride)
        return [zeros, Factor(ideal, built, self.stride, divides=True)]

    def describe(self, output: str = "y") -> str:
        if self.tunable:
            fed = "".join(f" - a{k} y[n-{k * self.stride}]" for k in range(1, self.order + 1))
            return f"y[n] = x[n]{fed}, {self.state.describe()} and saturated; a is in registers"

        def terms(name: str, signal: str, codes: tuple[int, ...], first: int) -> list[str]:
            return [
                f"{name}{k} {signal}[n{f'-{k * self.stride}' if k else ''}]"
                for k, code in enumerate(codes, first)
                if code
            ]

        forward = " + ".join(terms("b", "x", self.b.codes, 0)) or "0"
        total = " - ".join([forward, *terms("a", output, self.a.codes, 1)])
        return f"{output}[n] = {total}, {self.state.describe()}; b = {self.b}, a = {self.a}"


# The search for widths and the generators ask for the same proof many times.
_unlimited = lru_cache(maxsize=16)(Section._prove_unlimited)


def sections_of(block: Block) -> list[Section]:
    """The recursion in `block`, if it has one."""
    return [part for part in block.parts if isinstance(part, Section)]
