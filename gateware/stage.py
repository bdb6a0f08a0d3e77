# amaranth: UnusedElaboratable=no
"""One stage as a component, for as few channels and lanes as it can work on by itself."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

from amaranth.hdl import Cat, Module
from amaranth.lib import wiring

from ..models.block import Step, WordBlock
from ..models.calibrate import Calibrate
from ..models.cic import Cic
from ..models.cordic import Cordic
from ..models.decimate import Decimate
from ..models.energy import Energy
from ..models.fir import Fir
from ..models.iir import CanonicalSection, Section
from ..models.mixer import Mixer
from ..models.moving_sum import MovingSum
from ..models.peak import Peak
from ..models.position import Difference, Ratio
from ..models.requantize import Requantize
from ..models.sized import SizedStage
from ..models.sqrt import Sqrt
from ..models.tuning.base import Guard
from ..models.tuning.filters import TunableCalibrate, TunableFir, TunablePoles
from ..models.tuning.mixer import TunableMixer
from ..models.tuning.windows import TunableEnergy, TunablePeak
from ..models.window import WindowBlock
from . import (
    calibrate,
    cic,
    cordic,
    decimate,
    energy,
    fir,
    iir,
    mixer,
    moving_sum,
    peak,
    position,
    requantize,
    sqrt,
    tunable,
)
from .bus import Bus, tags
from .pipeline import Lanes, Options, Pipeline, lane_name


class Span(IntEnum):
    """What a block must see at once."""

    WORD = 0
    CHANNEL = 1
    PAIR = 2
    ALL = 3


_BUILDERS: dict[type, tuple[Callable[..., Any], Span]] = {
    Calibrate: (calibrate.calibrate, Span.WORD),
    CanonicalSection: (iir.canonical_section, Span.WORD),
    Cic: (cic.cic, Span.WORD),
    Cordic: (cordic.cordic, Span.CHANNEL),
    Decimate: (decimate.decimate, Span.WORD),
    Difference: (position.difference, Span.PAIR),
    Energy: (energy.energy, Span.WORD),
    Fir: (fir.fir, Span.WORD),
    Mixer: (mixer.mixer, Span.CHANNEL),
    MovingSum: (moving_sum.moving_sum, Span.WORD),
    Peak: (peak.peak, Span.WORD),
    Ratio: (position.ratio, Span.PAIR),
    Requantize: (requantize.requantize, Span.WORD),
    Section: (iir.section, Span.WORD),
    Sqrt: (sqrt.sqrt, Span.WORD),
    Guard: (tunable.guard, Span.WORD),
    TunableCalibrate: (tunable.calibrate, Span.WORD),
    TunableEnergy: (energy.energy, Span.WORD),
    TunableFir: (tunable.fir, Span.WORD),
    TunableMixer: (tunable.mixer, Span.CHANNEL),
    TunablePeak: (peak.peak, Span.WORD),
    TunablePoles: (tunable.poles, Span.WORD),
}
_MEMORYLESS = (Calibrate, Cordic, Difference, Ratio, Requantize, Sqrt)


def _span(step: Step) -> Span:
    if isinstance(step.block, WindowBlock) and step.block.window.trigger == "level":
        return Span.ALL
    return _BUILDERS[type(step.block)][1]


def _is_memoryless(step: Step) -> bool:
    if isinstance(step.block, Fir):
        return len(step.block.taps.codes) == step.block.upsample == 1
    return isinstance(step.block, _MEMORYLESS)


def split(sized: SizedStage, bus: Bus) -> dict[str, Bus]:
    """The parts of `bus` that each get a copy of the stage, by the suffix of that copy's name."""
    span = max(map(_span, sized.steps), default=Span.WORD)
    by_lane = all(map(_is_memoryless, sized.steps))
    source, parts = sized.source, dict[str, Bus]()
    for (channel, field), lanes in bus.items():
        suffix = ""
        if span <= Span.CHANNEL and source.channels > 1:
            suffix = f"_ch{channel}"
        elif span == Span.PAIR and source.channels > 2:
            suffix = f"_pair{channel // 2}"
        if span == Span.WORD and len(source.fields) > 1:
            suffix += f"_{field}"
        for lane, node in enumerate(lanes):
            name = lane_name(suffix, lane, len(lanes)) if by_lane else suffix
            parts.setdefault(name, {}).setdefault((channel, field), []).append(node)
    return parts


def _port_names(prefix: str, bus: Bus) -> dict[tuple[int, str], list[str]]:
    return {
        key: [
            lane_name(f"{prefix}_{tag or 'data'}", k, len(bus[key])) for k in range(len(bus[key]))
        ]
        for key, tag in tags(bus).items()
    }


class StageUnit(wiring.Component):
    """`inputs` and `outputs` are its ports, as buses. Its outputs come straight from registers."""

    def __init__(self, sized: SizedStage, like: Bus, options: Options, spacing: int) -> None:
        p = self._pipeline = Pipeline(options, spacing)
        self.title = sized.stage.name
        self.comments = [f"{step.block.name}: {step.block.describe()}" for step in sized.steps]
        ports = {"in_valid": p.state("in_valid", 1)}
        valid = p.strobe(ports["in_valid"], 0)
        self.inputs: Bus = {key: [] for key in like}
        for key, names in _port_names("in", like).items():
            for name, node in zip(names, like[key], strict=True):
                ports[name] = p.state(name, node.shape)
                ports[name].attrs["format"] = (
                    f"LSB = 2^{-sized.source.fields[key[1]].fraction_bits}"
                )
                self.inputs[key].append(p.node(ports[name], node.low, node.high, 0, valid))
        self.markers, lanes = p.markers, len(names) * sized.stage.reads_marker
        for lane in range(lanes):
            name = lane_name("in_marker", lane, lanes)
            ports[name] = p.state(name, 1)
            p.markers.append(p.node(ports[name], 0, 1, 0, valid))
        if sized.stage.tunable:
            ports["in_commit"] = p.state("in_commit", 1)
            p.commit = p.strobe(ports["in_commit"], 0)

        bus = self.inputs
        for step in sized.steps:
            with p.scope(step.block.name.removeprefix(f"{sized.stage.name}_")):
                arriving = len(next(iter(bus.values())))
                bus = _build(p, step, bus)
            p.spacing *= max(step.block.least_apart // arriving, 1)
        self.spacing, self.pace, self.written = p.spacing, p.pace, p.written
        ports |= {f"set_{name}": signal for name, signal in p.written.items()}
        members = {name: wiring.In(port.shape()) for name, port in ports.items()}
        if p.overflows:
            overflowed = p.state("overflowed", 1)
            p.m.d.sync += overflowed.eq(Cat(p.overflows).any())
            ports["out_overflow"] = p.wire("out_overflow", overflowed)
        self.overflow = ports.get("out_overflow")

        nodes = p.registered([node for lanes in bus.values() for node in lanes])
        self.latency = nodes[0].time
        ports["out_valid"] = p.wire("out_valid", p.valid(nodes[0], self.latency))
        self.outputs: Bus = {key: [] for key in bus}
        for key, names in _port_names("out", bus).items():
            for name, node in zip(names, bus[key], strict=True):
                ports[name] = p.wire(name, p.at(node, self.latency), node.shape)
                ports[name].attrs["format"] = (
                    f"LSB = 2^{-sized.result.fields[key[1]].fraction_bits}"
                )
                self.outputs[key].append(p.node(ports[name], node.low, node.high, 0, valid))
        members |= {
            name: wiring.Out(port.shape()) for name, port in ports.items() if name not in members
        }
        super().__init__(members)
        self.__dict__.update(ports)

    def elaborate(self, platform: object) -> Module:
        return self._pipeline.m


def _build(p: Pipeline, step: Step, bus: Bus) -> Bus:
    block, builder = step.block, _BUILDERS[type(step.block)][0]
    if not isinstance(block, WordBlock):
        return builder(p, block, step, bus)
    result: dict[tuple[int, str], Lanes] = dict(bus)
    for (channel, field), tag in tags(bus).items():
        if block.acts_on(field):
            words = step.source.fields[field], step.result.fields[field]
            with p.scope("" if block.field else tag):
                result[channel, field] = builder(p, block, bus[channel, field], *words, channel)
    return result
