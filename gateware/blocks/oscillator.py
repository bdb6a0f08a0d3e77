"""The mixer at any frequency. One oscillator serves all channels.

accumulator ─► fold to a quarter wave ─► tables ─► Horner's rule ─► sign ─► times x ─► i, q
"""

from functools import partial
from typing import NamedTuple

from amaranth.hdl import Cat, Value

from beamdsp.gateware.arithmetic.mixing import mix
from beamdsp.gateware.arithmetic.sums import (
    Term,
    add,
    addend,
    multiply,
    negate_if,
    products,
    resolve,
    summed,
)
from beamdsp.gateware.datapath.node import Bus, Node, registered
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import look_up
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.oscillator import Oscillator


def build(p: Pipeline, block: Oscillator, step: Step, bus: Bus) -> Bus:
    x, result, most = next(iter(bus.values())), Bus(), (1 << block.turn_bits) - 1
    p.explain("A short table and a polynomial are far smaller than a table of every angle.")
    p.paragraph("the phase accumulator, in parts of a turn")
    advance = resolve(p, "advance", addend(p, block.advance, x[0]))
    multiples = products(p, "advance", advance, range(1, len(x) + 1))
    ahead = {k: resolve(p, f"ahead{k}", term) for k, term in multiples.items()}
    (beat,) = registered([ahead[len(x)]])
    turn = p.state("turn", block.turn_bits, block.first_turn)
    p.after_sample(beat, beat.time, turn.eq(turn + p.at(beat, beat.time)))
    first = p.node(turn, 0, most, beat.time, beat.valid)
    for lane in range(len(x)):
        with p.lane(lane, len(x)):
            own = add(p, "turn", Term(first), Term(ahead[lane])).node if lane else first
            angle = own.narrowed(0, most).shifted(block.angle_bits - block.turn_bits)
            folded = _folded(p, block, angle)
            mix(p, step, bus, lane, partial(_wave, p, block, angle, folded), result)
    return result


class _Folded(NamedTuple):
    """This is an angle within a quarter wave: a segment, and u from -1 to 1 across it."""

    segment: Node
    u: Node


def _folded(p: Pipeline, block: Oscillator, angle: Node) -> _Folded:
    size, bits = block.angle_bits - 2, block.inner_bits
    p.paragraph("the angle within a quarter wave: a segment, and u from -1 to 1 across it")
    limits, reach = (0, (1 << size) - 1), (1 << bits) - 1
    rest = p.apply("rest", lambda a: a[:size] ^ a[size].replicate(size), [angle], limits)
    u = p.apply("u", lambda r: Cat(1, r[: bits - 1], ~r[bits - 1]), [rest], (-reach, reach))
    return _Folded(rest.shifted(-bits), u)


def _wave(p: Pipeline, block: Oscillator, angle: Node, folded: _Folded, is_sine: bool) -> Node:
    """-sin is the cosine of a quarter turn later, whose segments and u run backwards.

    So it can use the cosine's own: its tables are reversed, and what meets u is negated.
    """
    size, (segment, u), y = block.angle_bits - 2, folded, None

    def is_negative(value: Value) -> Value:
        return ~value[size + 1] if is_sine else value[size + 1] ^ value[size]

    with p.scope("sin" if is_sine else "cos"):
        for power, table in reversed(list(enumerate(block.tables))):
            p.paragraph(f"the term of u^{power}")
            is_negated = is_sine and power > 0
            words = [-word if is_negated else word for word in (table[::-1] if is_sine else table)]
            higher, address = [], segment
            if y:
                product = multiply(p, f"product{power}", y, u).shifted(-block.inner_bits)
                # The short address waits for the product, instead of the long word of the table.
                higher, address = [Term(product, 0, is_negated)], segment.delayed(product.time - 1)
            own = Term(look_up(p, f"table{power}", words, address))
            y = summed(p, f"sum{power}", [own, *higher], segment)
        assert y
        negative = p.apply("negative", is_negative, [angle], (0, 1))
        return negate_if(p, "wave", y, negative).narrowed(-block.wave_peak, block.wave_peak)
