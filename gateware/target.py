# amaranth: UnusedElaboratable=no
"""What sizing is told of the hardware: each stage's lanes, which loops are late, and a price."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.gateware.core import Core, operations
from beamdsp.gateware.datapath.selection import lanes_after_decimation
from beamdsp.gateware.estimates.capacity import stage_estimates
from beamdsp.gateware.filters.window import require_buildable
from beamdsp.gateware.hardware import MAX_LANES, Hardware
from beamdsp.gateware.schedule import late_stages, options_for, widest_options
from beamdsp.gateware.streams.gearbox import require_gearable
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import walk
from beamdsp.models.errors import InputError, located
from beamdsp.models.sizing.fitting import Price, SizingRequest
from beamdsp.models.sizing.structures import size_for
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.recursive import RecursiveStage
from beamdsp.models.stages.windowed import WindowStage

# In one word of one block. More would take seconds to build for each trial.
_MOST_OPERATIONS_PRICED = 1200


@dataclass(frozen=True)
class HardwareTarget:
    """The hardware as sizing sees it."""

    hardware: Hardware
    """It has only the keys that may change a bit."""
    lanes: Mapping[str, int]
    looks_ahead: bool
    """Whether the look-ahead of some recursive filter is left to the lanes."""

    def late(self, chain: Chain) -> set[str]:
        return late_stages(chain, self.hardware)

    def price(self, chain: Chain) -> Price | None:
        plain = self.hardware if self.looks_ahead else _with_only(self.hardware, "clock", "family")
        assert chain.source.rate
        lanes = plain.input_lanes(chain.source.rate) if self.looks_ahead else 1
        if any(operations(step, lanes) > _MOST_OPERATIONS_PRICED for step in chain.steps):
            return None
        options = options_for(chain, plain)
        costs = {name: each.cost for name, each in stage_estimates(chain, options, lanes).items()}
        return Price(costs, options.interval > 1)


def target_for(hardware: Hardware, stages: Sequence[Stage], rate: Fraction) -> HardwareTarget:
    """Stages that cannot be built on their lanes are refused here, with lanes that they can be."""
    try:
        lanes = lanes_after(hardware, stages, rate)
    except InputError as error:
        given = hardware.lanes or 1
        for other in sorted(range(1, MAX_LANES + 1), key=lambda n: (abs(n - given), -n)):
            with suppress(InputError):
                lanes_after(hardware.model_copy(update={"lanes": other}), stages, rate)
                break
        else:
            raise
        raise InputError(f"{error}; lanes = {other} in [hardware] would work") from None

    loops = [stage for stage in stages if isinstance(stage, RecursiveStage)]
    looks_ahead = any(not stage.lookahead and stage.with_more_time() for stage in loops)
    plain = _with_only(hardware, "clock", "family", "lanes")
    if loops and hardware.output_lanes:
        unphased = lanes_after(plain, stages, rate)
        if any(unphased[stage.reads[0]] != lanes[stage.reads[0]] for stage in loops):
            plain = _with_only(hardware, "clock", "family", "lanes", "output_lanes")
    return HardwareTarget(plain, {s.name: lanes[s.reads[0]] for s in stages}, looks_ahead)


def sized_for(hardware: Hardware, request: SizingRequest) -> Chain:
    """Size a chain. Its loops count on pauses only if `max_latency` is missed otherwise."""
    target = target_for(hardware, request.stages, request.rate)
    chain = size_for(target, request)
    if hardware.max_latency and target.looks_ahead:
        try:
            Core(chain, hardware)
        except InputError:
            return size_for(replace(target, hardware=hardware), request)
    return chain


def _with_only(hardware: Hardware, *keys: str) -> Hardware:
    return Hardware.model_construct(**{key: getattr(hardware, key) for key in keys})


def lanes_after(hardware: Hardware, stages: Sequence[Stage], rate: Fraction) -> dict[str, int]:
    """Of the input and of each stage, by name."""
    with located("[hardware]"):
        first = hardware.input_lanes(rate)
    beats = widest_options(hardware, stages, rate).phase_beats

    def through(stage: Stage, lanes: int) -> int:
        with located(f"stage {stage.name!r}"):
            after = _through(stage.on_lanes(lanes), lanes)
        return after // beats if after > lanes else after

    def join(stage: Stage, given: list[int]) -> int:
        if len(set(given)) > 1:
            raise InputError(
                f"stage {stage.name!r}: it joins streams of {' and '.join(map(str, given))} "
                "samples a clock; they need the same rate, and the same lanes"
            )
        return given[0]

    return walk(stages, first, through, join)


def output_lanes(chain: Chain, hardware: Hardware) -> dict[str, int]:
    """Of each output."""
    assert chain.source.rate
    lanes = lanes_after(hardware, [sized.stage for sized in chain.stages], chain.source.rate)
    if hardware.interleave > 1 and (hardware.output_lanes or 1) > 1:
        raise InputError("[hardware]: give output_lanes or interleave, not both")
    for stage in chain.outputs.values():
        require_gearable(lanes[stage], hardware.output_lanes or 1)
    return {stream: hardware.output_lanes or lanes[s] for stream, s in chain.outputs.items()}


def require_interleavable(chain: Chain, beats: int) -> None:
    """Each result must come from the channels of one beat."""
    if chain.input.channels % beats:
        raise InputError(
            f"[hardware]: interleave is {beats}, which does not divide the "
            f"{chain.input.channels} channels"
        )
    for sized in chain.stages if beats > 1 else ():
        blocks, channels = [step.block for step in sized.steps], sized.source.channels // beats
        group = max((b.reading.channels or 0 for b in blocks if b.reading.channels), default=1)
        reason = None
        if len(sized.reads) > 1:
            reason = "it joins streams"
        elif any(block.reading.marker or (block.sampling.rate_change or 0) > 1 for block in blocks):
            reason = "it reads markers" if sized.stage.reads_marker else "it raises the rate"
        elif any(block.reading.channels is None for block in blocks):
            reason = "it needs all channels at once"
        elif channels % group:
            reason = f"it needs {group} channels in one beat, and a beat has {channels}"
        if reason:
            raise InputError(f"stage {sized.name!r}: {reason}, so it cannot be interleaved")


def _through(stage: Stage, lanes: int) -> int:
    if isinstance(stage, WindowStage):
        window = stage.window.window
        require_buildable(window, lanes)
        if stage.min_length and min(stage.min_length, window.length) < lanes + window.pretrigger:
            raise InputError(
                f"on {lanes} lanes, a tunable window needs a length and a min_length of "
                f"{lanes + window.pretrigger} or more"
            )
        return 1
    if stage.tunable and "factor" in stage.settings and lanes > 1:
        raise InputError(f"a factor that is set at run time needs one lane, and there are {lanes}")
    change = stage.sampling.rate_change
    assert change
    if lanes * change > MAX_LANES:
        raise InputError(f"it would need {lanes * change} lanes, and there can be {MAX_LANES}")
    return lanes_after_decimation(
        lanes * change.numerator, change.denominator, stage.sampling.first
    )
