# amaranth: UnusedElaboratable=no
"""Places the copies of each stage in a core, and wires them to the stream that they read."""

import itertools
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

from amaranth.hdl import Const, Value

from beamdsp.gateware.datapath.alignment import aligned
from beamdsp.gateware.datapath.node import Bus, Lanes, nodes_of, registered
from beamdsp.gateware.datapath.pace import Timing
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.stage import StageUnit, split
from beamdsp.models.chain.joins import backlogs, in_step, join_shift
from beamdsp.models.chain.sized import SizedStage


@dataclass(frozen=True)
class Stream:
    bus: Bus
    timing: Timing


@dataclass
class Placement:
    p: Pipeline
    markers: Lanes
    units: dict[str, list[StageUnit]] = field(default_factory=dict)
    """The copies of each stage."""

    def place(self, sized: SizedStage, stream: Stream) -> Stream:
        p, result = self.p, Bus()
        time = registered(nodes_of(stream.bus))[0].time
        p.paragraph(f"Stage {sized.name}")
        for suffix, part in split(sized, stream.bus).items():
            unit = StageUnit(sized, part, p.options, stream.timing.spacing)
            p.attach(sized.name + suffix, unit)
            p.pace.needed = max(p.pace.needed, unit.netlist.pace.needed)
            self.units.setdefault(sized.name, []).append(unit)
            self._feed(unit, part, time)
            done = time + unit.latency
            valid = p.strobe(unit.out_valid, done)
            for key, ports in unit.outputs.items():
                outputs = [p.node(port.make(), port.low, port.high, done, valid) for port in ports]
                result.setdefault(key, []).extend(outputs)
        return Stream(result, reduce(lambda t, s: t.after(s.block), sized.steps, stream.timing))

    def join(self, sized: SizedStage, streams: list[Stream]) -> Stream:
        buses, whole, bus, first = [stream.bus for stream in streams], sized.source, Bus(), 0
        if not in_step(sized.parts):
            self.p.paragraph(f"The streams that {sized.name} joins wait for each other in queues")
            with self.p.scope(sized.name):
                buses = aligned(self.p, buses, backlogs(sized.parts))
        for part, words in zip(sized.parts, buses, strict=True):
            for channel, name in itertools.product(range(part.channels), whole.fields):
                places = join_shift(part, whole, name)
                bus[first + channel, name] = [x.shifted(places) for x in words[channel, name]]
            first += part.channels
        return Stream(bus, min((stream.timing for stream in streams), key=lambda t: t.spacing))

    def _feed(self, unit: StageUnit, part: Bus, time: int) -> None:
        p, own = self.p, unit.netlist.settings
        p.m.d.comb += unit.in_valid.eq(p.valid(nodes_of(part)[0], time))
        links = list(zip(nodes_of(unit.inputs), nodes_of(part), strict=True))
        if unit.markers:  # after upsampling, a marker stays on the first lane of its sample
            spread = unit.markers[:: len(unit.markers) // len(self.markers)]
            links += zip(spread, self.markers, strict=True)
        shared = p.settings
        beside = [(unit.netlist.frames.last, p.frames.last), (own.commit, shared.commit)]
        beside += [(own.clear, shared.clear), (own.sweep, shared.sweep)]
        links += [(port, node) for port, node in beside if port and node]
        links += [(port, shared.tables[name]) for name, port in own.tables.items()]
        p.m.d.comb += [port.make().eq(p.at(node, time)) for port, node in links]
        p.m.d.comb += [port.eq(p.settings.written[name]) for name, port in own.written.items()]

    def overflow(self, stage: str) -> Value:
        pulses = [unit.overflow for unit in self.units[stage] if unit.overflow is not None]
        return reduce(or_, pulses) if pulses else Const(0)
