"""Builds the blocks of a stage, one after the other."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial

from beamdsp.gateware.blocks.twins import GATEWARE
from beamdsp.gateware.datapath.node import Bus, Node, nodes_of, tags, words_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.streams.turns import take_turns
from beamdsp.models.blocks.base import Step, WordBlock
from beamdsp.models.blocks.decimate import Decimate


def build_steps(p: Pipeline, stage: str, steps: Sequence[Step], bus: Bus) -> Bus:
    left = list(steps)
    while left:
        joint = 2 if _decimates_itself(left) else 1
        own, left, before = left[:joint], left[joint:], nodes_of(bus)[0]
        lanes = len(next(iter(bus.values())))
        for step in own:
            words = words_of(bus, step.source.fields)
            if any(step.block.acts_on(field) for _, field in words):
                p.header += ["", *_described(_role(stage, step), step, words, p.options.interleave)]
        with p.scope(_role(stage, own[0])):
            bus = _build(p, own, bus)
        if own[-1].block.sampling.changes_timing and p.options.interleave == 1:
            bus = _slowed(p, bus, before, max(own[-1].block.sampling.least_apart // lanes, 1))
    return bus


def build_shared(
    p: Pipeline, stage: str, steps: Sequence[Step], bus: Bus, parts: Sequence[Bus]
) -> Bus:
    """The same, once for all `parts` of `bus`."""
    p.header.append("")
    buses = [{key: bus[key] for key in part} for part in parts]
    results = take_turns(p, buses, partial(build_steps, p, stage, steps))
    firsts = [next(iter(part)) for part in parts]
    share, whole = Fraction(steps[-1].result.channels, steps[0].source.channels), Bus()
    by_field = len({field for _, field in firsts}) > 1
    for (first, own_field), result in zip(firsts, results, strict=True):
        for (channel, field), lanes in result.items():
            own = channel + int((first - firsts[0][0]) * share)
            whole[own, own_field if by_field else field] = lanes
    return whole


def _role(stage: str, step: Step) -> str:
    return step.block.name.removeprefix(f"{stage}_")


def _decimates_itself(steps: Sequence[Step]) -> bool:
    """Whether the first of `steps` can be built together with a decimation that follows it."""
    if len(steps) < 2 or not isinstance(steps[1].block, Decimate):
        return False
    block = steps[0].block
    return block.sampling.rate_change == 1 and bool(GATEWARE.of(block).build_decimating)


def _build(p: Pipeline, steps: Sequence[Step], bus: Bus) -> Bus:
    step, block = steps[0], steps[0].block
    twin = GATEWARE.of(block)
    if not isinstance(block, WordBlock):
        return twin.build(p, block, step, bus)
    result = dict(bus)
    for (channel, field), tag in tags(bus).items():
        if not block.acts_on(field):
            continue
        x, word, after = bus[channel, field], step.source.fields[field], step.result.fields[field]
        with p.scope("" if block.field else tag):
            if isinstance(keep := steps[-1].block, Decimate) and twin.build_decimating:
                result[channel, field] = twin.build_decimating(p, block, keep, x, after)
            else:
                result[channel, field] = twin.build(p, block, x, word, after, channel)
    return result


def _slowed(p: Pipeline, bus: Bus, before: Node, factor: int) -> Bus:
    """`bus` under one valid bit, which knows that its beats are `factor` times further apart."""
    valid = max(nodes_of(bus), key=lambda node: node.time).valid
    assert valid
    assert before.valid
    if factor == 1:
        return bus
    if valid.pace.room == 1:
        valid = p.strobe(p.at(valid, valid.time), valid.time, before.valid.pace.slower(factor))

    def paced(node: Node) -> Node:
        if node.valid is valid and not _comes_from_another(node):
            return node
        return p.paced(node.delayed(valid.time), valid)

    return {key: [*map(paced, lanes)] for key, lanes in bus.items()}


def _comes_from_another(node: Node) -> bool:
    sources = node.wiring[0] if node.wiring else ()
    return any(x.valid is not node.valid or _comes_from_another(x) for x in sources)


def _described(role: str, step: Step, bus: Bus, beats: int) -> list[str]:
    block = step.block
    numbers = dict.fromkeys(text for channel, _ in bus for text in block.numbers(channel))
    if beats > 1 and block.of_channel(0):  # there are too many to list
        numbers = {}
    fields = step.result.fields.items()
    formats = dict.fromkeys(str(word.format) for field, word in fields if block.acts_on(field))
    after = " after reset" if block.tunable else ""
    return [
        f"{role}: {block.describe()}",
        *(f"  {text}{after}" for text in numbers),
        f"  The result is in {' and '.join(formats)}.",
    ]
