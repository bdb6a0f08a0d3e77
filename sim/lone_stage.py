# amaranth: UnusedElaboratable=no
"""Each stage of a core as a subject of its own: its modules in a wrapper, and its own model.

Inside a core, a stage may get few samples or small ones, and later stages round its errors away.
"""

import re
from dataclasses import replace
from fractions import Fraction
from functools import reduce

import numpy as np

from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.node import Node
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.interface.slots import Slot, input_slots, output_slots
from beamdsp.gateware.netlist.lower import ports_of
from beamdsp.gateware.schedule import Plan, is_gearbox
from beamdsp.gateware.verilog.file import stage_instances
from beamdsp.gateware.verilog.printer import PrintedInstance
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import INPUT
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.joins import Link
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.stream import Cadence, Stream, Word
from beamdsp.models.stages.keys import StageKeys
from beamdsp.sim.harness.script import SPARE_CLOCKS
from beamdsp.sim.subject import Subject
from beamdsp.sim.wrapper import wrapper_of

_SCALES = (Fraction(1), Fraction(15, 16), *(Fraction(1, 1 << k) for k in (1, 2, 3, 4, 6, 8, 12)))


def lone_stages(core: Core, name: str, given: str | None = None) -> list[Subject]:
    """Give the stages that can be driven alone.

    With `given`, these are the ones whose modules also stand in that Verilog, with the same ports.
    """
    if len(core.chain.stages) == 1:
        return []
    subjects, instances = [], stage_instances(core, name)
    parts = {node.name for node in core.chain.nodes} - {node.name for node in core.chain.wired}
    cut = {name.partition(".")[0] for name in parts}  # their parts meet in the core's own module
    whole = {sized.name for sized in core.chain.stages} - cut
    for sized in (
        node for node in core.schedule.nodes if node.name in whole and not is_gearbox(node)
    ):
        copies, plan = instances[sized.name], core.schedule.plans[sized.name]
        if given is not None and not all(_stands_in(given, copy) for copy in copies):
            continue
        copies = _first_channels(copies) if plan.given.beats == 1 else copies
        interval, later = (
            max(copy.unit.clocks for copy in copies),
            plan.built.trail - plan.given.trail,
        )
        if given is not None:
            # Verilog from another release may have a longer pipeline.
            interval, later = min(2 * interval - 1, copies[0].unit.room), later + SPARE_CLOCKS
        module = f"{name}__{sized.stage.name}__alone"
        if subject := _subject(module, core.chain, sized, plan, copies, interval):
            subjects.append(replace(subject, latency=subject.latency + later))
    return subjects


def _stands_in(given: str, instance: PrintedInstance) -> bool:
    """Tell whether a user's Verilog has this instance, of a module with the same ports."""
    plain = re.sub(r"//.*", "", given)
    header = re.search(rf"(?s)\bmodule\s+{instance.module}\s*\((.*?)\);", plain)
    if not (header and re.search(rf"\b{instance.module}\s+{instance.label}\b", plain)):
        return False
    declared = re.findall(r"(?:\[(\d+):0\]\s*)?(\w+)\s*(?:,|$)", header[1].strip())
    widths = {port.name: len(port) for port, _ in ports_of(instance.unit)}
    wanted = [(port, widths.get(port, 1)) for port in instance.ports]
    return [(port, int(top or 0) + 1) for top, port in declared] == wanted


def _first_channels(copies: list[PrintedInstance]) -> list[PrintedInstance]:
    """The copies for as few channels as show every module."""

    def last_channel(copy: PrintedInstance) -> int:
        return max(channel for channel, _ in copy.unit.inputs)

    firsts = {copy.module: copy for copy in reversed(copies)}
    needed = max(map(last_channel, firsts.values()))
    for copy in copies:  # channels that take turns stay together
        if min(channel for channel, _ in copy.unit.inputs) <= needed:
            needed = max(needed, last_channel(copy))
    return [copy for copy in copies if last_channel(copy) <= needed]


def _subject(
    module: str,
    whole: Chain,
    sized: SizedStage,
    plan: Plan,
    copies: list[PrintedInstance],
    interval: int,
) -> Subject | None:
    slots = 1 + max(slot for copy in copies for slot, _ in copy.unit.inputs)
    timing, channels = plan.given, slots * plan.given.beats
    words = sized.source.fields.values()
    format = Format.holding(min(w.low for w in words), max(w.high for w in words))
    input = Input.model_construct(
        format=format, channels=channels, fields=tuple(sized.source.fields)
    )
    safe = next(filter(None, (_proved_alone(sized, scale) for scale in _SCALES)), None)
    # A model's input is all machine integers, or all Python's.
    if safe is None or any(word.dtype is not input.word.dtype for word in words):
        return None
    chain, drive = (
        replace(whole, input=input, stages=(_narrowed(stage, channels),), outputs={"": sized.name})
        for stage in (sized, safe)
    )

    inputs: dict[tuple[int, str], list[Node]] = {}
    outputs: dict[tuple[int, str], list[Node]] = {}
    for copy in copies:
        for joined, ports in ((inputs, copy.unit.inputs), (outputs, copy.unit.outputs)):
            for key, lanes in ports.items():
                joined.setdefault(key, []).extend(lanes)
    alone = reduce(Timing.after, (s.block.sampling for s in sized.steps), Timing(timing.lanes))
    result = replace(plan.built, withheld=alone.withheld)
    slots_in = input_slots(chain, timing.lanes, timing.beats)
    slots_out = output_slots(chain.output, result.lanes, result.beats)

    places: dict[int, Slot] = {}
    ranges = []
    for slot in slots_in:
        is_marker = chain.marked and slot.field == MARKER
        if not is_marker and (slot.channel, slot.field) not in inputs:  # a field that is not kept
            ranges.append(range(1))
            continue
        nodes = [inputs[slot.channel, slot.field][slot.lane]] if not is_marker else []
        nodes = nodes or [copy.unit.markers[slot.lane] for copy in copies]
        places |= {id(node.make()): slot for node in nodes}
        ranges.append(range(max(nodes[0].low, format.min_code), nodes[0].high + 1))
    for slot in slots_out:
        places[id(outputs[slot.channel, slot.field][slot.lane].make())] = slot

    latency = 1 + max(copy.unit.latency for copy in copies)
    subject = Subject(
        module, chain, slots_in, {"": slots_out}, timing, {"": result}, latency, interval, drive
    )
    wrapper = wrapper_of(subject, copies, places)
    statements = wrapper.count(";") + sum(copy.netlist.statement_count() for copy in copies)
    return replace(
        subject, wrapper=wrapper, statements=statements, ranges=_by_column(subject, ranges)
    )


def _by_column(subject: Subject, ranges: list[range]) -> tuple[range, ...]:
    """Give the range of each column in a group of samples, from that of each slot."""
    count = subject.input_lanes * subject.chain.columns
    places = subject.in_beats(np.arange(count).reshape(subject.input_lanes, -1))
    found = {place: own for beat in places for place, own in zip(beat, ranges, strict=True)}
    return tuple(found[place] for place in range(count))


def _proved_alone(sized: SizedStage, scale: Fraction) -> SizedStage | None:
    """The stage proved for any input within `scale` times its range, if its words then hold.

    In the core they are sized for what the earlier filters let through, which may be far less.
    """

    def any_within(word: Word) -> Word:
        low, high, lsb = int(word.low * scale), int(word.high * scale), word.format.lsb
        return Word(
            word.format, low, high, Bounds.exact(low * lsb, high * lsb).owing(word.bounds.owed)
        )

    source = signal = sized.source.with_words(any_within)
    steps = []
    for step in sized.steps:
        try:
            result = step.block.prove(signal)
        except InputError:
            return None
        alone = _ranges(Step(step.block, signal, result))
        pairs = zip(alone, _ranges(step), strict=True)
        if any(own[0] < built[0] or own[1] > built[1] for own, built in pairs):
            return None
        fields = {
            field: replace(word, format=step.result.fields[field].format)
            for field, word in result.fields.items()
        }
        steps.append(Step(step.block, signal, replace(result, fields=fields)))
        signal = steps[-1].result
    return replace(sized, source=source, result=signal, steps=tuple(steps))


def _ranges(step: Step) -> list[tuple[int, int]]:
    inner = [each for word in step.source.fields.values() for each in step.block.inner_ranges(word)]
    return [*inner, *((word.low, word.high) for word in step.result.fields.values())]


def _narrowed(sized: SizedStage, channels: int) -> SizedStage:
    def narrow(signal: Stream) -> Stream:
        fewer = signal.channels * channels // sized.source.channels
        return replace(signal, channels=fewer, ratio=signal.ratio / sized.source.ratio)

    steps, cadence = [], Cadence()
    for step in sized.steps:
        source = replace(narrow(step.source), cadence=cadence)
        cadence = step.block.sampling.of(source, step.block.name).cadence
        steps.append(Step(step.block, source, replace(narrow(step.result), cadence=cadence)))
    return replace(
        sized,
        stage=StageKeys.reading(sized.stage, INPUT),
        links=(Link.to(INPUT, narrow(sized.source)),),
        source=narrow(sized.source),
        result=narrow(sized.result),
        steps=tuple(steps),
    )
