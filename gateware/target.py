# amaranth: UnusedElaboratable=no
"""What sizing is told of the hardware: each stage's lanes, which loops are late, and a price."""

import itertools
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from beamdsp.gateware.core import MAX_OPERATIONS, Core, operations
from beamdsp.gateware.estimates.capacity import stage_estimates
from beamdsp.gateware.hardware import MAX_LANES, Hardware
from beamdsp.gateware.lanes import LaneRules, input_timing
from beamdsp.gateware.pauses import late_stages, schedule_for
from beamdsp.gateware.schedule import Schedule
from beamdsp.models.blocks.base import Step
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import walk
from beamdsp.models.errors import InputError, TooSlow
from beamdsp.models.sizing.fitting import Price, SizingRequest
from beamdsp.models.sizing.merging import rates_into
from beamdsp.models.sizing.structures import literal_for, settled_structures, size_for
from beamdsp.models.stages.base import FilterStage, Stage
from beamdsp.models.stages.pointwise import MatrixStage
from beamdsp.models.stages.recursive import RecursiveStage

# In one word of one block. More would take seconds to build for each trial.
_MOST_OPERATIONS_PRICED = 1200


@dataclass(frozen=True)
class HardwareTarget:
    """The hardware as sizing sees it."""

    hardware: Hardware
    """It has only the keys that may change a bit."""
    lanes: Mapping[str, int]
    busy: Collection[str]
    looks_ahead: bool
    """Whether the look-ahead of some recursive filter is left to the lanes."""

    def late(self, chain: Chain) -> set[str]:
        return late_stages(chain, self.hardware)

    def price(self, chain: Chain) -> Price | None:
        plain = self.hardware if self.looks_ahead else _with_only(self.hardware, "clock", "family")
        assert chain.source.rate
        lanes = plain.input_lanes(chain.source.rate) if self.looks_ahead else 1
        if any(_is_too_large(step, lanes) for step in chain.steps):
            return None
        schedule = schedule_for(chain, plain)
        pauses = schedule.interval > 1
        if lanes < schedule.input.lanes:  # the cost of one lane ranks the structures as well
            schedule = Schedule(chain, Hardware(), schedule.options)
        estimates = stage_estimates(schedule, rough=True)
        return Price({name: each.cost for name, each in estimates.items()}, pauses)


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
    rates, clock = rates_into(request), hardware.clock
    busy = {name for name, rate in rates.items() if clock and rate and 2 * rate > clock}
    return HardwareTarget(plain, lanes, busy, looks_ahead)


def sized_for(hardware: Hardware, request: SizingRequest) -> Chain:
    """Size a chain. To meet `max_latency`, loops may count on pauses, and stages stay literal."""
    target = target_for(hardware, request)
    if not hardware.max_latency:
        return size_for(target, request)
    targets = [target, replace(target, hardware=hardware)] if target.looks_ahead else [target]
    missed: list[tuple[float, Chain]] = []
    for size, each in itertools.product((size_for, literal_for), targets):
        chain = size(each, request)
        try:
            Core(chain, hardware)
        except InputError as error:
            missed.append((error.least_latency if isinstance(error, TooSlow) else math.inf, chain))
        else:
            return chain
    return min(missed, key=lambda pair: pair[0])[1]  # whoever builds it gets the error


def prices_a_huge_matrix(hardware: Hardware, request: SizingRequest) -> bool:
    """Tell whether a matrix that no core can hold leaves its structure to a core's price."""
    return any(
        sum(map(len, stage.weights)) // hardware.interleave > MAX_OPERATIONS
        for stage in request.stages
        if isinstance(stage, MatrixStage) and stage.name not in settled_structures(request)[0]
    )


def require_possible_core(hardware: Hardware, request: SizingRequest) -> None:
    """Refuse a core that has too many operations whatever its structures and widths."""
    target_for(hardware, request)  # it refuses lanes that cannot be
    lanes, rates, counts = hardware.input_lanes(request.rate), rates_into(request), []

    def through(stage: Stage, words: int) -> int:
        """Count a stage that has at least so many words, and give the fewest of its result."""
        products = stage.least_products if isinstance(stage, FilterStage) else 0
        after = words if stage.is_filter and not stage.fields else 1
        if isinstance(stage, MatrixStage):
            products = after = len(stage.weights)
            words = max(words, min(map(len, stage.weights)))
        share = min(rates[stage.name] or Fraction(0), request.rate) / request.rate
        counts.append(products * max(math.ceil(lanes * share), 1) * (words // hardware.interleave))
        return after

    words = request.input.channels * len(request.input.fields)
    walk(request.stages, words, through, lambda stage, given: 1 if any(stage.picks) else sum(given))
    if sum(counts) > MAX_OPERATIONS:
        raise InputError(
            f"the core would have {sum(counts)} operations or more, and can have {MAX_OPERATIONS}; "
            "use fewer channels, lanes or taps in one core"
        )


def _is_too_large(step: Step, lanes: int) -> bool:
    """Tell whether a step is not worth trials. One that mixes all channels is judged whole."""
    each, words = operations(step, lanes), step.block.reading.channels or step.source.channels
    return each > _MOST_OPERATIONS_PRICED or each * words > MAX_OPERATIONS


def _with_only(hardware: Hardware, *keys: str) -> Hardware:
    return Hardware.model_construct(**{key: getattr(hardware, key) for key in keys})


def _lanes_into(hardware: Hardware, request: SizingRequest) -> dict[str, int]:
    first = input_timing(hardware, request.rate)
    return LaneRules(
        hardware, request.stages, request.outputs.values(), first, hardware.options()
    ).into()
