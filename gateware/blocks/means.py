# amaranth: UnusedElaboratable=no
"""A mean whose length is in a register has a divider."""

from amaranth.hdl import Cat, Mux
from amaranth.lib.memory import Memory

from beamdsp.gateware.arithmetic.division import quotient
from beamdsp.gateware.arithmetic.rounding import clamped
from beamdsp.gateware.arithmetic.sums import Term, add, products, resolve
from beamdsp.gateware.datapath.node import (
    Bus,
    Lanes,
    Node,
    constant,
    registered,
    shape_of,
    tags,
    unpacked,
)
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import select
from beamdsp.gateware.filters.delays import integrate, with_past
from beamdsp.gateware.filters.trigger import reducer_for
from beamdsp.gateware.filters.window import addition
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.means import MovingMean, WindowMean, mean_division
from beamdsp.models.proof.stream import Word


def build_of_windows(p: Pipeline, block: WindowMean, step: Step, bus: Bus) -> Bus:
    p.explain("A window keeps the length that it opened with, so its samples are counted.")
    (reduce, bus), result, longest = reducer_for(p, block, step, bus), Bus(), block.longest
    with p.scope("length"):
        (length,) = reduce([constant(1, x) for x in next(iter(bus.values()))], addition(0, longest))
    for key, tag in tags(bus).items():
        word, mean = step.source.fields[key[1]], step.result.fields[key[1]]
        with p.scope(tag):
            (total,) = reduce(bus[key], addition(longest * word.low, longest * word.high))
            division = mean_division(word, block.rounder)
            result[key] = [quotient(p, division, total, length, word.peak, mean)]
    return result


def build_moving(
    p: Pipeline, block: MovingMean, x: Lanes, word: Word, result: Word, channel: int
) -> Lanes:
    p.explain("The sum is the difference of two running totals, which wrap. A RAM has the older.")
    p.paragraph("the length, held to its range, and the running total")
    low, high = block.longest * word.low, block.longest * word.high
    length = clamped(p, "length", p.coefficient(block.coefficients[0], x[0]), 1, block.longest)
    half = 1 << shape_of(low, high).width
    totals = integrate(p, "total", x, -half, half - 1)
    means = []
    for lane, (new, old) in enumerate(zip(totals, _earlier(p, totals, length), strict=True)):
        with p.lane(lane, len(x)):
            p.paragraph("the sum of the last samples")
            total = add(p, "sum", Term(new), Term(old, negative=True), (low, high)).node
            division = mean_division(word, block.rounder)
            means.append(quotient(p, division, total, length, word.peak, result))
    return means


def _earlier(p: Pipeline, x: Lanes, length: Node) -> Lanes:
    """Give x[n - length]. A row of the RAM has a beat, and all but one lane of the one before."""
    p.paragraph("the total from `length` samples ago; it reads as zero if that is before the reset")
    lanes, line = len(x), with_past(p, "total_past", x, len(x) - 1)
    beats, rest = _in_beats(p, length, lanes)
    *line, beats = registered([*line, beats])
    time, valid = beats.time, line[0].valid
    # The RAM is read a clock late, when the next row may be written, so it has one to spare.
    head, seen = p.state("head", (beats.high + 1).bit_length()), p.state("seen", beats.shape)
    p.after_sample(line[0], time, head.eq(head + 1), seen.eq(seen + (seen != beats.high)))
    own = [p.beat(line[0], time).number] if p.frames.beats > 1 else []
    written, wanted = Cat(*own, head), Cat(*own, (head - p.at(beats, time))[: len(head)])
    width = sum(word.width for word in line)
    ram = Memory(shape=width, depth=1 << len(written), init=[])
    p.attach("totals_ram", ram)
    read, write, address = ram.read_port(), ram.write_port(), p.register("address", len(wanted))
    p.m.d.sync += address.eq(wanted)
    p.m.d.comb += [
        write.addr.eq(written),
        write.data.eq(Cat(p.at(word, time) for word in line)),
        write.en.eq(p.valid(line[0], time)),
        read.addr.eq(address),
    ]
    usable = p.node(p.wire("usable", p.at(beats, time) <= seen), 0, 1, time, valid)
    row = p.from_memory("stored", read, 0, (1 << width) - 1, time + 2, valid)
    row = p.apply("row", lambda old, use: Mux(use, old, 0), [row, usable], (row.low, row.high))
    words = unpacked(row, line)
    return [
        select(p, f"old{lane}_", words[lane : lane + lanes][::-1], rest) for lane in range(lanes)
    ]


def _in_beats(p: Pipeline, samples: Node, lanes: int) -> tuple[Node, Node]:
    """Divide by the lanes, and give the remainder too. The reciprocal is exact in this range."""
    if lanes == 1:
        return samples, constant(0, samples)
    shift = samples.width + lanes.bit_length()
    factor = -(-(1 << shift) // lanes)
    beats = resolve(p, "beats", products(p, "length", samples, [factor])[factor]).shifted(-shift)
    whole = resolve(p, "whole", products(p, "beats", beats, [lanes])[lanes])
    return beats, add(p, "rest", Term(samples), Term(whole, negative=True), (0, lanes - 1)).node
