"""This draws expressions with the values that fractions give, and has a stage to run them."""

import math
import operator
from dataclasses import dataclass, replace
from fractions import Fraction
from random import Random
from typing import NamedTuple

import numpy as np

from beamdsp.models import expression as ex
from beamdsp.models.blocks.expression import ExpressionBlock
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.division import Division
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Word
from beamdsp.models.stages.base import Stage

ROUNDINGS = {
    "even": round,
    "half_up": lambda x: math.floor(x + Fraction(1, 2)),
    "floor": math.floor,
    "zero": math.trunc,
}
WIDEST = 100


def limited(code, limit, overflow):
    if limit is None:
        return code
    if overflow == "saturate":
        return sorted((limit.min_code, code, limit.max_code))[1]
    bits = format(code % 2**limit.width, f"0{limit.width}b")
    return int(bits, 2) - (limit.signed and bits[0] == "1") * 2**limit.width


def rounded(value, rounder):
    code = ROUNDINGS[rounder.rounding](value * Fraction(2) ** rounder.fraction_bits)
    return limited(code, rounder.limit, rounder.overflow)


def root(value):
    """It is exact, or nearer to the true root than any tie is."""
    scaled = max(value, 0) * 4**300
    whole = math.isqrt(int(scaled))
    return Fraction(2 * whole + (whole**2 != scaled), 2**301)


class Drawn(NamedTuple):
    expression: ex.Expression
    values: list[int]
    """It has these for each sample and group."""


class Drawing:
    """Each method that begins with `a_` draws one more term from those that there are."""

    def __init__(self, block, group, rows):
        self.random, self.block, self.group = Random(block.seed), block, group
        self.cases = [(row, k) for row in rows for k in range(group.count)]
        self.terms = []
        for channel in range(group.size):
            for place, field in enumerate(group.source.fields):
                values = [
                    self.channels(row, place)[k * group.size + channel] for row, k in self.cases
                ]
                self.terms.append(Drawn(group.word(field, channel), values))
        self.words = list(self.terms)

    def channels(self, row, field):
        return row[field :: len(self.group.source.fields)]

    def results(self, count):
        kinds = [name for name in dir(self) if name.startswith("a_")]
        kinds.remove("a_dot_product") if not self.block.reads_all else None
        for number, kind in enumerate(self.random.sample(kinds * 3, count)):
            expression, values = getattr(self, kind)()
            if self.random.random() < 0.3:
                name = self.random.choice(["int", "x", "y", "wire", f"term{number}"])
                expression = expression.named(name, self.random.choice(["", "a comment"]))
            if expression.peak.bit_length() <= WIDEST:
                self.terms.append(Drawn(expression, values))
        used = {x for term in self.terms for x in term.expression.operands}
        return [t for t in self.terms if t.expression not in used or self.random.random() < 0.2]

    def any(self):
        return self.random.choice(self.random.choice([self.terms, self.terms[-4:], self.words]))

    def applied(self, build, compute, *operands):
        values = [int(compute(*each)) for each in zip(*(x.values for x in operands), strict=True)]
        return Drawn(build(*(x.expression for x in operands)), values)

    def both(self, function, *operands):
        return self.applied(function, function, *operands)

    def integer(self):
        bits = self.random.choice([1, 2, 4, 9, 17, 40, 66])
        return self.random.randint(-(2**bits), 2**bits)

    def format_for(self, x):
        width = max(x.expression.peak.bit_length() - self.random.randint(0, 6), 1)
        return Format(width, 0, signed=self.random.random() < 0.6)

    def rounder(self, bits):
        limit = Format(self.random.randint(1, 12), 0, signed=self.random.random() < 0.7)
        return Rounder(
            fraction_bits=self.random.choice(bits),
            rounding=self.random.choice([*ROUNDINGS]),
            limit=self.random.choice([None, limit, limit]),
            overflow=self.random.choice(["saturate", "wrap"]),
        )

    def a_sum(self):
        j, k, constant = self.integer(), self.random.choice([1, -1, 4, -3, 0]), self.integer()
        return self.both(
            lambda a, b, c: constant - a * j + k * (b - c), *(self.any() for _ in "abc")
        )

    def a_difference(self):
        shift = self.random.randint(0, 3)
        return self.both(lambda a, b: -(a << shift) - b, self.any(), self.any())

    def a_product(self):
        return self.both(operator.mul, self.any(), self.any())

    def a_parameter(self):
        name = self.random.choice([*self.block.parameters()])
        given = self.block.parameters()[name]
        each = given if isinstance(given, tuple) else (given,) * self.group.count
        own = Drawn(self.block.parameter(name), [RegisterValues()[each[k]] for _, k in self.cases])
        uses = [lambda h, x: (-h << 2) * x, lambda h, x: x - 5 * h, operator.gt, lambda h, x: h]
        return self.both(self.random.choice(uses), own, self.any())

    def a_dot_product(self):
        count, channels = self.random.choice([1, self.group.count]), self.group.source.channels
        rows = [[self.integer() for _ in range(channels)] for _ in range(count)]
        values = [
            sum(map(operator.mul, rows[k % count], self.channels(r, 0), strict=True))
            for r, k in self.cases
        ]
        return Drawn(self.group.dot(rows), values)

    def a_rounding(self):
        x, rule = self.any(), self.random.choice([*ROUNDINGS, Fraction(3, 8)])
        bits = self.random.choice(
            [1, 2, 3, self.random.randint(-2, x.expression.peak.bit_length() + 2)]
        )
        how = ROUNDINGS.get(rule, lambda value: math.floor(value + rule))
        return self.applied(
            lambda a: a.rounded(bits, rule), lambda a: how(a / Fraction(2) ** bits), x
        )

    def a_clamp(self):
        x = self.random.choice([self.any, self.a_rounding])()
        limit, flag = (
            self.format_for(x),
            self.block.name * self.block.tunable * self.random.randint(0, 1),
        )
        return self.applied(
            lambda a: a.saturated(limit, flag), lambda a: limited(a, limit, "saturate"), x
        )

    def a_wrap(self):
        limit = self.format_for(x := self.any())
        return self.applied(lambda a: a.wrapped(limit), lambda a: limited(a, limit, "wrap"), x)

    def a_comparison(self):
        x, y = self.any(), self.any()
        test = self.random.choice([operator.lt, operator.le, operator.gt, operator.ge, None])
        if test is None:
            return self.applied(
                lambda a, b: (a >> 1).equals(b >> 1), lambda a, b: a // 2 == b // 2, x, y
            )
        level = self.random.randint(x.expression.low, x.expression.high)
        return self.both(self.random.choice([test, lambda a, _: test(level, a)]), x, y)

    def a_gate(self):
        flags = [self.a_comparison() for _ in range(3)]
        return self.applied(lambda a, b, c: a & ~b | c, lambda a, b, c: (a and not b) or c, *flags)

    def a_choice(self):
        flag = self.a_comparison()
        return self.applied(ex.where, lambda s, a, b: a if s else b, flag, self.any(), self.any())

    def a_limit(self):
        build, compute = self.random.choice([(ex.maximum, max), (ex.minimum, min)])
        size = self.applied(ex.absolute, abs, self.any())
        return self.applied(build, compute, size, self.any())

    def a_table(self):
        entries, index = [self.integer() for _ in range(9)], Format(3, 0, signed=False)
        return self.applied(
            lambda a: ex.look_up(entries, a.wrapped(index)), lambda a: entries[a % 8], self.any()
        )

    def a_quotient(self):
        rounder, scale = self.rounder([-2, 0, 3, 7]), self.random.choice([1, 1, -3, 12])
        return self.applied(
            lambda a, b: ex.quotient(a, b, Division(scale, 1, rounder)),
            lambda a, b: b and rounded(Fraction(scale * a, 2 * b), rounder),
            self.any(),
            self.any(),
        )

    def a_root(self):
        rounder, bits = self.rounder([-3, 0, 4]), self.random.randint(0, 5)
        return self.applied(
            lambda a: ex.square_root(a, rounder, bits),
            lambda a: rounded(root(Fraction(a, 2**bits)), rounder),
            self.any(),
        )


@dataclass(frozen=True, kw_only=True)
class RandomBlock(ExpressionBlock):
    kind = "random"

    seed: int
    terms: int
    size: int
    groups: int
    reads_all: bool

    def drawn(self, group, rows=()):
        return Drawing(self, group, rows).results(self.terms)

    def results(self, group):
        return {f"y{k}": term.expression for k, term in enumerate(self.drawn(group))}

    def parameters(self):
        random, register = Random(self.seed), Format(7, 0) if self.tunable else None
        codes = [random.randint(-64, 63) for _ in range(self.groups)]
        return {
            "gain": tuple(self.coefficient(f"gain{k}", h, register) for k, h in enumerate(codes)),
            "level": tuple(random.getrandbits(random.choice([4, 70])) for _ in codes),
            "common": -5,
        }

    @property
    def reading(self):
        return Reading(channels=None if self.reads_all else self.size)

    def group(self, source):
        return replace(super().group(source), size=self.size, count=self.groups)

    def prove(self, source):
        def word(y):
            bounds = Bounds.exact(Fraction(y.low), Fraction(y.high))
            return Word.proved(y.low, y.high, 0, replace(bounds, void="it has no ideal"))

        fields = {field: word(y) for field, y in self.results(self.group(source)).items()}
        return replace(source, fields=fields, channels=self.groups)

    def describe(self):
        return "random expressions"


class RandomStage(Stage):
    widths = ()
    settings = ("seed",)

    seed: int
    terms: int
    size: int
    reads_all: bool

    def ideal(self, source, result):
        return lambda columns: [np.zeros(len(columns[0])) for _ in result.columns]

    def build(self, builder):
        keys = {
            key: getattr(self, key) for key in ("seed", "terms", "size", "reads_all", "tunable")
        }
        groups = builder.signal.channels // self.size
        builder.add(RandomBlock(name=builder.name("terms"), groups=groups, **keys))


def random_design(seed, terms):
    """Give the keys of a design file, in which the kind `random` is a `RandomStage`."""
    random = Random(seed)
    size, groups = random.choice([(1, 1), (1, 4), (2, 1), (2, 3)])
    stage = {"kind": "random", "seed": seed, "terms": terms, "size": size}
    stage |= {"reads_all": seed % 3 == 0, "tunable": seed % 2 == 1}
    input = {
        "format": random.choice(["Q4.0", "UQ5.0", "Q16.0", "UQ32.0"]),
        "channels": size * groups,
    }
    hardware = random.choice([{}, {"lanes": 2}, {"clock": 2e8}, {"clock": 4000}])
    if groups == 4 and not stage["reads_all"]:
        hardware = {"interleave": 4}
    return {
        "name": "dut",
        "sample_rate": 1000,
        "input": input,
        "stage": [stage],
        "hardware": hardware,
    }
