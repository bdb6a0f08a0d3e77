"""Rounding: add a bias, and shift right. Every engine takes its bias from here."""

from fractions import Fraction
from typing import Literal, NamedTuple

Rounding = Literal["even", "half_up", "floor", "zero"]
Overflow = Literal["saturate", "wrap"]
Rule = Rounding | Fraction
"""A fraction is the part of an LSB that is added before rounding down."""


class Bias(NamedTuple):
    """What to add before `>> shift`."""

    shift: int = 0
    always: int = 0
    if_odd: int = 0
    if_negative: int = 0


def bias_of(rule: Rule, shift: int) -> Bias:
    if shift <= 0:
        return Bias()
    if not isinstance(rule, str):
        return Bias(shift, always=(rule.numerator << shift) // rule.denominator)
    half = 1 << shift - 1
    return {
        "even": Bias(shift, always=half - 1, if_odd=1),
        "half_up": Bias(shift, always=half),
        "floor": Bias(shift),
        "zero": Bias(shift, if_negative=2 * half - 1),
    }[rule]


def biased_shift(x: int, bias: Bias) -> int:
    """The compiled kernels call this too."""
    odd, negative = x >> bias.shift & bias.if_odd, bias.if_negative if x < 0 else 0
    return (x + bias.always + odd + negative) >> bias.shift


def round_shift(code: int, shift: int, rule: Rule) -> int:
    """`code / 2**shift`, rounded."""
    return biased_shift(code, bias_of(rule, shift)) if shift > 0 else code << -shift
