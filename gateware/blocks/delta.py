"""The section in delta form.

    x ─► - ─► high ─► k1 ─► Σ ─┬─ band ─► k2 ─► Σ ─┬─ low          y = w1 high + w2 band + w3 low
         ▲                     │                   │
         └─────────────────────┴───────────────────┘

The loop has until the next sample. The weighted sum after it is pipelined freely.
"""

from collections.abc import Sequence
from dataclasses import replace

from amaranth.hdl import Signal

from beamdsp.gateware.arithmetic.scaling import scaled
from beamdsp.gateware.arithmetic.sums import Term, add, resolve, summed
from beamdsp.gateware.datapath.node import Lanes, Node, registered, shape_of
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pace import Needs, Pace
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.filters.loop import LoopSchedule, fitted, loop_state, stand_in
from beamdsp.gateware.filters.shared_multiplier import program_for
from beamdsp.models.blocks.delta import Delta
from beamdsp.models.errors import counted
from beamdsp.models.proof.stream import Word

# The clocks of a loop besides its products.
_BESIDES_PRODUCTS = 12


def build(p: Pipeline, block: Delta, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    x = registered(x)
    like, ranges = x[0], block.sum_ranges(word)
    each = max((p.spare(like) - _BESIDES_PRODUCTS) // len(ranges), 1)
    chosen = _schedule(block, word, len(x), like.room, p.options, each, x)
    if chosen.period > p.options.period and each > 1:  # there is no time for that after all
        each, chosen = 1, _schedule(block, word, len(x), like.room, p.options, 1, x)
    p.paragraph("the integrators")
    registers = [
        p.state(f"{name}_sum", shape_of(*limits))
        for name, limits in zip(block.names, ranges, strict=True)
    ]
    sums = [loop_state(p, r, *limits, like) for r, limits in zip(registers, ranges, strict=True)]
    with p.with_period(chosen.period):
        sums, words = _unroll(p, block, word, x, sums, each)
    time = max(total.time for total in sums)
    if p.options.interleave == 1:
        like.occupy(time + 1 - like.time)
    p.explain(f"The loop takes {counted(time + 1 - like.time, 'clock')}.")
    updates = [r.eq(p.at(total, time)) for r, total in zip(registers, sums, strict=True)]
    p.on_sample(like, time, *updates, read_at=like.time)
    if len(registers) == 1:  # the newest `low` is in its register already
        newest = p.node(registers[0], *ranges[0], time + 1, like.valid)
        words[-1][1] = newest.shifted(-block.read_shifts[0])
    return [_weighted(p, block, own, lane, len(x), result) for lane, own in enumerate(words)]


def needs(block: Delta, word: Word, lanes: int, room: int, options: Options) -> Needs:
    ranges = block.inner_ranges(word)
    program = program_for(options, room, [*ranges[:-1], *ranges], block.constants)
    chosen = _schedule(block, word, lanes, room, options, 1)
    return Needs(max(chosen.clocks, len(program)), chosen.in_time)


def _schedule(
    block: Delta,
    word: Word,
    lanes: int,
    room: int,
    options: Options,
    each: int,
    given: Sequence[Node] = (),
) -> LoopSchedule:
    def last(period: float) -> Node:
        p = Pipeline(replace(options, period=period))
        valid = p.strobe(Signal(), 0, Pace(room))
        ranges = (word.low, word.high), *block.sum_ranges(word)
        x, *sums = (p.node(Signal(shape_of(*limits)), *limits, 0, valid) for limits in ranges)
        inputs = [stand_in(p, node, x) for node in given] or [x] * lanes
        return max(_unroll(p, block, word, inputs, sums, each)[0], key=lambda y: (y.time, y.delay))

    return fitted(last, options, room)


def _unroll(
    p: Pipeline, block: Delta, word: Word, x: Lanes, sums: list[Node], each: int
) -> tuple[list[Node], list[Lanes]]:
    """The integrators after this beat, and each lane's words. A product may take `each` clocks."""
    sums, words, ranges = list(sums), list[Lanes](), block.inner_ranges(word)

    def read(k: int) -> Node:
        return sums[k].shifted(-block.read_shifts[k])

    def integrate(k: int, value: Node, source: str) -> None:
        p.paragraph(f"{block.names[k]} += k{k + 1} {source}")
        product = resolve(p, source, scaled(p, source, value, block.steps[k].codes[0], each))
        increment, limits = product.shifted(-block.step_shifts[k]), (sums[k].low, sums[k].high)
        sums[k] = add(p, f"{block.names[k]}_next", Term(sums[k]), Term(increment), limits).node

    for lane, node in enumerate(x):
        with p.lane(lane, len(x)):
            fed = [read(0)]
            if len(sums) == 2:
                integrate(1, fed[0], "band")
                fed.append(read(1))
            p.paragraph("high is what the integrators have not caught up with")
            terms = [Term(node, block.fraction_bits - word.fraction_bits)]
            terms += [Term(each_sum, negative=True) for each_sum in fed]
            high = summed(p, "high", terms, node).narrowed(*ranges[0])
            integrate(0, high, "high")
            words.append([high, *(fed if len(sums) == 2 else [read(0)])])
    return sums, words


def _weighted(p: Pipeline, block: Delta, words: Lanes, lane: int, lanes: int, result: Word) -> Node:
    names = ("high", *block.names)
    with p.lane(lane, lanes):
        p.paragraph("the weighted sum")
        terms = [
            scaled(p, f"{name}_out", word, w)
            for name, word, w in zip(names, words, block.aligned_weights, strict=True)
            if w
        ]
        with p.modulo(result.low, result.high):
            return summed(p, "y", terms, words[0]).narrowed(result.low, result.high)
