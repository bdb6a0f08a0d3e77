"""The CIC decimator. Every register has the result's width, and wraps.

    x ─► integrator ─► ... ─► keep one in `factor` ─► comb ─► ... ─► y

On one lane, the last integrator is cleared with each kept sample, which saves the first comb.
Several lanes are first brought down to fewer, by short sums of narrow words.
"""

import math
from typing import NamedTuple

from amaranth.hdl import Mux

from beamdsp.gateware.arithmetic.division import quotient
from beamdsp.gateware.arithmetic.sums import Term, multiply, total
from beamdsp.gateware.datapath.node import Lanes, Node, registered, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline, adder_delay
from beamdsp.gateware.datapath.selection import select
from beamdsp.gateware.filters.delays import comb, integrate, with_past
from beamdsp.gateware.streams.decimation import countdown, keep_every
from beamdsp.models.blocks.cic import Cic
from beamdsp.models.proof.stream import Word


def build(p: Pipeline, block: Cic, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    if block.tunable:
        return [_with_any_factor(p, block, x, word, result)]
    factor, offset = block.factor, block.offset
    while (common := math.gcd(len(x), factor)) > 1:
        prime = next(k for k in range(2, common + 1) if common % k == 0)
        if block.dropped and prime == factor:  # the bits are dropped between two combs
            break
        x = _fewer_lanes(p, x, prime, block.order, offset % prime)
        factor, offset = factor // prime, offset // prime
    if factor > 1:
        x = _recursive(p, block, x, factor, offset, 1 << result.format.width - 1)
    return [y.narrowed(result.low, result.high) for y in x]


def _fewer_lanes(p: Pipeline, x: Lanes, factor: int, order: int, offset: int) -> Lanes:
    """The same filter for a small factor, as sums that are made only where they are kept."""
    lanes = len(x) // factor
    p.paragraph(f"sums of {factor} samples, from {len(x)} lanes to {lanes}")
    for number in range(1, order + 1):
        name = f"to{lanes}_sum{number}"
        kept = range(len(x)) if number < order else range(offset, len(x), factor)
        line = with_past(p, f"{name}_past", x, factor - 1)
        x = [total(p, f"{name}_{k}", map(Term, line[k : k + factor])).node for k in kept]
    return x


def _recursive(p: Pipeline, block: Cic, x: Lanes, factor: int, offset: int, least: int) -> Lanes:
    """The result lies from `-least` up to that."""
    dumps, order, half = len(x) == 1, block.order, least << block.dropped
    if order > dumps:
        p.explain("The integrators wrap. The result is right modulo its own range, and so exact.")
        p.paragraph("the integrators, at the input rate")
    for number in range(1, order + 1 - dumps):
        x = integrate(p, f"integrator{number}", x, -half, half - 1)
    if dumps:
        x = [_sum_and_clear(p, x[0], factor, offset, half)]
    else:
        p.paragraph(f"keep one sample in {factor}")
        x = keep_every(p, x, factor, offset)
    p.paragraph("the combs, at the output rate")
    if not dumps:
        with p.modulo(-half, half - 1):
            x = comb(p, "comb1", x, 1)
    x = [y.shifted(-block.dropped) for y in x]
    with p.modulo(-least, least - 1):
        for number in range(2, order + 1):
            x = comb(p, f"comb{number - dumps}", x, 1)
    return x


def _sum_and_clear(p: Pipeline, x: Node, factor: int, offset: int, half: int) -> Node:
    p.paragraph(f"the sum of each {factor} samples")
    (x,) = registered([x])
    count = countdown(p, x, 1, factor, offset)
    if (key := ("fresh", id(count.due))) not in p.shared:
        p.shared[key] = p.state("fresh", 1, 1)
        p.after_sample(x, x.time, p.shared[key].eq(count.due))
    running = p.state("total", shape_of(-half, half - 1))
    p.on_sample(x, x.time, running.eq(p.at(x, x.time) + Mux(p.shared[key], 0, running)))
    return p.node(running, -half, half - 1, x.time + 1, x.valid).restrobed(count.kept)


class RetunableCountdown(NamedTuple):
    """All its nodes stand in one clock, beside the `samples`."""

    samples: Lanes
    factor: Node
    restart: Node
    """The factor is new in this beat."""
    wait: Node
    """So many samples come before the next that is kept."""
    kept: Node
    """This is the valid bit of the kept samples."""


def retunable_countdown(p: Pipeline, block: Cic, x: Lanes) -> RetunableCountdown:
    given, least, most = (
        p.coefficient(block.coefficients[0], x[0]),
        block.min_factor,
        block.max_factor,
    )
    p.paragraph("the factor, held to its range, and whether it is new")
    factor = p.apply(
        "factor",
        lambda r: Mux(r < least if least > 1 else r == 0, least, Mux(r > most, most, r)),
        [given],
        (least, most),
        adder_delay(given.width),
    )
    *x, factor = registered([*x, factor])
    time, valid, lanes = factor.time, x[0].valid, len(x)
    used, wait = p.state("used", factor.shape), p.state("wait", factor.shape)
    is_new = p.wire("is_new", p.at(factor, time) != used)
    due = p.wire("due", is_new | (wait < lanes if lanes > 1 else wait == 0))
    place = p.node(p.wire("place", Mux(is_new, 0, wait)), 0, most, time, valid)
    again = p.at(factor, time) + p.at(place, time) if lanes > 1 else p.at(factor, time)
    following = Mux(due, again - lanes, wait - lanes)
    p.after_sample(x[0], time, used.eq(p.at(factor, time)), wait.eq(following))
    kept = p.strobe(p.wire("kept", p.valid(x[0], time) & due), time)
    return RetunableCountdown(x, factor, p.node(is_new, 0, 1, time, valid), place, kept)


def _with_any_factor(p: Pipeline, block: Cic, lanes: Lanes, word: Word, result: Word) -> Node:
    p.explain("A new factor clears the integrators and the combs. A divider keeps the gain at 1.")
    low, high = block.sum_range(word)
    shape = shape_of(low, high)
    lanes, factor, restart, wait, kept = retunable_countdown(p, block, lanes)

    p.paragraph("the integrators, at the input rate")
    for number in range(1, block.order + 1):
        lanes = integrate(p, f"integrator{number}", lanes, low, high, restart)
    x = select(p, "lane", lanes, wait)
    p.paragraph("the combs, at the output rate")
    x = x.restrobed(kept)
    for number in range(1, block.order + 1):
        past = p.state(f"comb{number}_past", shape)
        p.on_sample(x, x.time, past.eq(p.at(x, x.time)))
        operands = [x, p.node(past, low, high, x.time, x.valid), restart]
        change = p.apply(
            f"comb{number}",
            lambda new, old, cleared: new - Mux(cleared, 0, old),
            operands,
            (low, high),
            adder_delay(shape.width),
        )
        (x,) = registered([change])
    p.paragraph("the gain, which is a power of the factor")
    gain = factor = factor.restrobed(kept)
    for power in range(2, block.order + 1):
        gain = multiply(p, f"power{power}", gain, factor)
    return quotient(p, block.division(word), x, gain, word.peak, result)
