# amaranth: UnusedElaboratable=no
"""What sizing is told of the hardware: each stage's lanes, which loops are late, and a price."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from beamdsp.gateware.core import Core, operations
from beamdsp.gateware.estimates.capacity import stage_estimates
from beamdsp.gateware.hardware import MAX_LANES, Hardware
from beamdsp.gateware.lanes import LaneRules, input_timing
from beamdsp.gateware.pauses import late_stages, schedule_for
from beamdsp.gateware.schedule import Schedule
from beamdsp.models.chain.chain import Chain
from beamdsp.models.errors import InputError
from beamdsp.models.sizing.fitting import Price, SizingRequest
from beamdsp.models.sizing.structures import size_for
from beamdsp.models.stages.recursive import RecursiveStage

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
        schedule = schedule_for(chain, plain)
        pauses = schedule.interval > 1
        if lanes < schedule.input.lanes:  # the cost of one lane ranks the structures as well
            schedule = Schedule(chain, Hardware(), schedule.options)
        return Price({name: each.cost for name, each in stage_estimates(schedule).items()}, pauses)


def target_for(hardware: Hardware, request: SizingRequest) -> HardwareTarget:
    """Stages that cannot be built on their lanes are refused here, with lanes that they can be."""
    if request.input.channels % hardware.interleave:
        raise InputError(
            f"[hardware]: interleave is {hardware.interleave}, which does not divide the "
            f"{request.input.channels} channels"
        )
    try:
        lanes = _lanes_into(hardware, request)
    except InputError as error:
        given = hardware.lanes or 1
        for other in sorted(range(1, MAX_LANES + 1), key=lambda n: (abs(n - given), -n)):
            with suppress(InputError):
                _lanes_into(hardware.model_copy(update={"lanes": other}), request)
                break
        else:
            raise
        raise InputError(f"{error}; lanes = {other} in [hardware] would work") from None

    loops = [stage for stage in request.stages if isinstance(stage, RecursiveStage)]
    looks_ahead = any(not stage.lookahead and stage.with_more_time() for stage in loops)
    plain = _with_only(hardware, "clock", "family", "lanes")
    if loops and hardware.output_lanes:
        unphased = _lanes_into(plain, request)
        if any(unphased[stage.name] != lanes[stage.name] for stage in loops):
            plain = _with_only(hardware, "clock", "family", "lanes", "output_lanes")
    return HardwareTarget(plain, lanes, looks_ahead)


def sized_for(hardware: Hardware, request: SizingRequest) -> Chain:
    """Size a chain. Its loops count on pauses only if `max_latency` is missed otherwise."""
    target = target_for(hardware, request)
    chain = size_for(target, request)
    if hardware.max_latency and target.looks_ahead:
        try:
            Core(chain, hardware)
        except InputError:
            return size_for(replace(target, hardware=hardware), request)
    return chain


def _with_only(hardware: Hardware, *keys: str) -> Hardware:
    return Hardware.model_construct(**{key: getattr(hardware, key) for key in keys})


def _lanes_into(hardware: Hardware, request: SizingRequest) -> dict[str, int]:
    first = input_timing(hardware, request.rate)
    return LaneRules(hardware, request.stages, request.outputs.values(), first).into()
