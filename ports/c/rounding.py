"""Rounding is a bias and a shift, and saturation two comparisons."""

from dataclasses import replace

from beamdsp.models.blocks.base import Block
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.integers import Ranged
from beamdsp.models.fixed.rounding import Rule, bias_of, round_shift
from beamdsp.models.proof.rounder import Rounder
from beamdsp.ports.c.code import Code
from beamdsp.ports.c.values import Kind, Value


def convert(
    f: Code, x: Value, shift: int, rounder: Rounder, result: Ranged, flagged: Block | None = None
) -> Value:
    """`x` without its lowest `shift` bits. Saturating sets the flag of a tunable `flagged`."""
    y, limit = round_off(f, x, shift, rounder.rule), rounder.limit
    if limit is None or limit.holds(y.low, y.high):
        return y.within(result.low, result.high)
    if rounder.overflow == "wrap":
        return wrap(y, limit.min_code, limit.width)
    return saturate(f, y, limit, flagged.name if flagged and flagged.tunable else "")


def saturate(f: Code, y: Value, limit: Format, flag: str = "") -> Value:
    """Give the nearest code of `limit`. If that is not `y`, set the flag of the block `flag`."""
    if limit.holds(y.low, y.high):
        return y
    y = f.let("rounded", y)
    ends = [("<", limit.min_code)] * (y.low < limit.min_code)
    ends += [(">", limit.max_code)] * (y.high > limit.max_code)
    if flag:
        outside = " || ".join(y.compare(*end) for end in ends)
        f.line(f"if ({outside}) s->overflow |= {1 << f.unit.map.flag_of(flag)}u;")
    if f.unit.dialect.name == "cortex-m" and y.kind is Kind.INT32 and limit.width < 32:
        call = "__ssat" if limit.signed else "(int32_t)__usat"
        y = replace(y, text=f"{call}({y.text}, {limit.width})", type="int32_t")
        return y.within(limit.min_code, limit.max_code)
    for symbol, end in ends:
        y = f.let("limited", y)
        y = f.constant(end).where(y.compare(symbol, end), y)
        y = y.within(end, y.high) if symbol == "<" else y.within(y.low, end)
    return y


def wrap(x: Value, low: int, width: int) -> Value:
    """The number from `low` up that equals `x` modulo 2**width."""
    return (x - low).low_bits(width) + low


def round_off(f: Code, x: Value, shift: int, rule: Rule) -> Value:
    low, high = (round_shift(code, shift, rule) for code in (x.low, x.high))
    if x.type == "literal" or low == high:
        f.line(f"(void){x};")
        return f.constant(low)
    if shift <= 0:
        return x << -shift
    _, always, if_odd, if_negative = bias_of(rule, shift)
    x = f.let("exact", x)
    biased = x + always
    if if_odd:
        biased += (x >> shift).low_bits(1)
    if if_negative and x.low < 0:
        biased += f.let("bias", f.constant(if_negative).where(x.compare("<", 0), 0))
    return (biased >> shift).within(low, high)


def clamped(f: Code, name: str, x: Value, low: int, high: int) -> Value:
    """Give a register's value, held to the range that the core is built for."""
    x = f.let(name, x.where(x.compare(">", low), low))
    return f.let(name, x.where(x.compare("<", high), high).within(low, high))
