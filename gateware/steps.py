"""These functions build the blocks of a stage, one after the other."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial

from beamdsp.gateware.blocks.twins import GATEWARE
from beamdsp.gateware.datapath.frames import Frames
from beamdsp.gateware.datapath.node import Bus, Node, nodes_of, registered, tags, words_of
from beamdsp.gateware.datapath.pipeline import Pipeline, paced
from beamdsp.gateware.datapath.timing import TimedStep
from beamdsp.gateware.filters.gathering import Gathering
from beamdsp.gateware.filters.rounds import Rounds
from beamdsp.gateware.streams.turns import take_turns
from beamdsp.gateware.windows import run_from
from beamdsp.models.blocks.base import Step, WordBlock
from beamdsp.models.blocks.decimate import Decimate
from beamdsp.models.errors import counted


def build_steps(p: Pipeline, stage: str, steps: Sequence[TimedStep], bus: Bus) -> Bus:
    left = list(steps)
    while left:
        plain = [timed.step for timed in left]
        run = run_from(plain, left[0].given, p.options)
        joint = run.steps if run else 2 if _decimates_itself(plain) else 1
        own, left, before = left[:joint], left[joint:], nodes_of(bus)[0]
        for step in (timed.step for timed in own):
            words = words_of(bus, step.source.fields)
            if any(step.block.acts_on(field) for _, field in words):
                p.header += ["", *_described(_role(stage, step), step, words, p.options.interleave)]
        given, result = own[0].given, own[-1].result
        with p.scope("" if run else _role(stage, own[0].step)):
            if run:
                bus = _in_rounds(p, stage, run.gathering, plain[:joint], bus)
            elif result.beats < given.beats:
                bus = _over_beats(p, own[0], bus)
            elif own[0].step.block.sampling.ratio > 1 and result.trail > given.trail:
                bus = _in_turn(p, own[0], bus)
            else:
                bus = _build(p, plain[:joint], bus)
        if result.beats == given.beats == 1:
            bus = _slowed(p, bus, before, max(result.clocks // given.clocks, 1))
    return bus


def _in_rounds(p: Pipeline, stage: str, plan: Gathering, steps: Sequence[Step], bus: Bus) -> Bus:
    """Build a window and the steps before it, for just the samples that the window takes."""
    *leading, window = steps
    p.explain(
        f"The samples of a window wait in {plan.slots} slots. They then take "
        f"{counted(plan.rounds, 'round')} on {counted(plan.lanes, 'lane')}."
    )
    bus = words_of(bus, steps[0].source.fields)
    with p.scope("gather"):
        rounds = Rounds(p, plan, registered(nodes_of(bus))[0])
        for key, tag in tags(bus).items():
            with p.scope(tag):
                bus[key] = rounds.lanes(bus[key])
    for step in leading:
        with p.scope(_role(stage, step)):
            is_filter = step is steps[0] and plan.earlier
            bus = _on_lines(p, step, bus) if is_filter else _build(p, [step], bus)
    build = GATEWARE.of(window.block).build_in_rounds
    assert build
    with p.scope(_role(stage, window)):
        return build(p, window.block, window, rounds.reduce, words_of(bus, window.result.fields))


def _on_lines(p: Pipeline, step: Step, bus: Bus) -> Bus:
    build, result = GATEWARE.of(step.block).build_in_rounds, Bus()
    assert build
    for key, tag in tags(bus).items():
        with p.scope(tag):
            result[key] = build(p, step.block, bus[key], step.result.fields[key[1]])
    return result


def _over_beats(p: Pipeline, timed: TimedStep, bus: Bus) -> Bus:
    build = GATEWARE.of(timed.step.block).build_over_beats
    assert build
    result = build(p, timed.step.block, timed, bus)
    p.carry(Frames(1))
    return result


def _in_turn(p: Pipeline, timed: TimedStep, bus: Bus) -> Bus:
    block, words, result = timed.step.block, timed.step.result.fields, Bus()
    build = GATEWARE.of(block).build_in_turn
    assert build
    for key, tag in tags(bus).items():
        with p.scope(tag):
            result[key] = build(p, block, bus[key][0], words[key[1]], timed.result)
    return result


def build_shared(
    p: Pipeline, stage: str, steps: Sequence[TimedStep], bus: Bus, parts: Sequence[Bus]
) -> Bus:
    """Build the steps once, for all `parts` of `bus` to take turns on."""
    p.header.append("")
    buses = [{key: bus[key] for key in part} for part in parts]
    results = take_turns(
        p, buses, steps[0].step.source.channels, partial(build_steps, p, stage, steps)
    )
    firsts = [next(iter(part)) for part in parts]
    share, whole = channel_share(steps), Bus()
    by_field = len({field for _, field in firsts}) > 1
    for (first, own_field), result in zip(firsts, results, strict=True):
        for (channel, field), lanes in result.items():
            own = channel + int((first - firsts[0][0]) * share)
            whole[own, own_field if by_field else field] = lanes
    return whole


def _role(stage: str, step: Step) -> str:
    return f"{step.block.name}_".removeprefix(f"{stage.partition('.')[0]}_").removesuffix("_")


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
        with p.scope("" if isinstance(block.field, str) else tag):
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

    def slowed(node: Node) -> Node:
        if node.valid is valid and not _comes_from_another(node):
            return node
        return paced(p, node.delayed(valid.time), valid)

    return {key: [*map(slowed, lanes)] for key, lanes in bus.items()}


def _comes_from_another(node: Node) -> bool:
    sources = node.wiring[0] if node.wiring else ()
    return any(x.valid is not node.valid or _comes_from_another(x) for x in sources)


def _described(role: str, step: Step, bus: Bus, beats: int) -> list[str]:
    block = step.block
    numbers = dict.fromkeys(text for channel, _ in bus for text in block.numbers(channel))
    if beats > 1 and block.has_setting_table and block.of_channel(0):  # there are too many to list
        numbers = {}
    fields = step.result.fields.items()
    formats = dict.fromkeys(str(word.format) for field, word in fields if block.acts_on(field))
    after = " after reset" if block.tunable and block.has_setting_table else ""
    return [
        f"{role}: {block.describe()}" if role else f"{block.describe()}:",
        *(f"  {text}{after}" for text in numbers),
        f"  The result is in {' and '.join(formats)}.",
    ]


def channel_share(steps: Sequence[TimedStep]) -> Fraction:
    """Give the channels of the result of `steps`, for each channel of one of their inputs."""
    share = Fraction(1)
    for step in (timed.step for timed in steps):
        share *= Fraction(
            step.result.channels * len(step.block.reading.inputs), step.source.channels
        )
    return share
