# amaranth: UnusedElaboratable=no
"""A user's component is copied for each group of channels, and each lane or interleaved beat."""

import operator
from dataclasses import replace
from functools import reduce

from amaranth.hdl import Mux, Shape

from beamdsp.gateware.blocks.component_trial import made, try_out
from beamdsp.gateware.datapath.node import Bus, Lanes, inputs_of, registered, words_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.own import OwnComponent
from beamdsp.models.errors import InputError, located
from beamdsp.models.plugins.plugin import Call

_MOST_COPIES_IN_TURN = 64


def check(block: OwnComponent, step: Step, lanes: int, beats: int) -> None:
    """Refuse a component that cannot be built for these lanes and beats, or that is wrong."""
    plugin = block.plugin
    with located(f"stage {plugin.stage!r}"):
        if plugin.has_memory and lanes > 1:
            raise InputError(
                f"its component has memory and takes one sample in a clock, but {lanes} lanes come "
                "to it; decimate before it, or use one lane"
            )
        if plugin.has_memory and beats > _MOST_COPIES_IN_TURN:
            raise InputError(
                f"its component has memory, so each of the {beats} interleaved beats would need a "
                f"copy of its own, and there can be {_MOST_COPIES_IN_TURN}"
            )
        for call in plugin.calls([*step.source.fields]):
            try_out(plugin, call, block.formats(step.source, call))


def build(p: Pipeline, block: OwnComponent, step: Step, bus: Bus) -> Bus:
    bus, size, result = words_of(bus, step.source.fields), block.plugin.own.group, Bus()
    check(block, step, len(next(iter(bus.values()))), p.frames.beats)
    inputs = [*inputs_of(bus, block.reading.inputs).values()]
    p.paragraph("the user's component")
    for group in sorted({channel // size for channel, _ in inputs[0]}):
        for call in block.plugin.calls([*dict.fromkeys(field for _, field in bus)]):
            words = [inputs[k][group * size + channel, field] for k, channel, field in call.words]
            for nodes in zip(*words, strict=True):
                given = _copies(p, block, step, call, registered(nodes))
                for field, y in zip(call.gives, given, strict=True):
                    if word := step.result.fields.get(field):
                        result.setdefault((group, field), []).append(
                            y.narrowed(word.low, word.high)
                        )
    return result


def _copies(p: Pipeline, block: OwnComponent, step: Step, call: Call, x: Lanes) -> Lanes:
    """Build the component for one call, once for each beat that needs a memory of its own."""
    plugin, time, formats = block.plugin, x[0].time, block.formats(step.source, call)
    (taken, given), valid = plugin.port_names(call), p.valid(x[0], time)
    count, parts = p.frames.beats if plugin.has_memory else 1, []
    for beat in range(count):
        part, fragment = made(plugin, call, formats)
        p.attach("component", fragment)
        is_due = valid & (p.beat(x[0], time).number == beat) if count > 1 else valid
        p.m.d.comb += part.in_valid.eq(is_due)
        for name, node in zip(taken, x, strict=True):
            p.m.d.comb += getattr(part, name).eq(p.at(node, time))
        parts.append(part)
    results, ready = Lanes(), time + plugin.number("latency")
    for name, format in zip(given, plugin.result_formats(formats), strict=True):
        offers = [Mux(part.out_valid, getattr(part, name), 0) for part in parts]
        value = reduce(operator.or_, offers) if count > 1 else getattr(parts[0], name)
        wire = p.wire("y", value, Shape(format.width, format.signed))
        node = p.node(wire, format.min_code, format.max_code, ready, x[0].valid)
        # Nothing is known of the logic before its outputs, so a register comes next.
        results.append(replace(node, delay=p.options.period))
    return results
