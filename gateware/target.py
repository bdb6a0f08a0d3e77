"""What sizing is told of the hardware: the lanes at each stage, and whether a loop is late."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from beamdsp.gateware.blocks.section import is_in_time
from beamdsp.gateware.datapath.pace import Timing
from beamdsp.gateware.datapath.selection import lanes_after_decimation
from beamdsp.gateware.datapath.window import require_buildable
from beamdsp.gateware.hardware import MAX_LANES, Hardware
from beamdsp.models.blocks.section import sections_of
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.fitting import Target
from beamdsp.models.chain.graph import INPUT, walk
from beamdsp.models.chain.sized import SizedStage
from beamdsp.models.errors import InputError, located
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.windowed import WindowStage


def target_for(hardware: Hardware, stages: Sequence[Stage], rate: Fraction) -> Target:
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

    def is_late(sized: SizedStage, chain: Chain) -> bool:
        late = []

        def through(each: SizedStage, timing: Timing) -> Timing:
            for step in each.steps:
                loops = sections_of(step.block) if each is sized else []
                for block, word in itertools.product(loops, step.source.fields.values()):
                    late.append(not is_in_time(block, word, timing, hardware.options(rate)))
                timing = timing.after(step.block)
            return timing

        if hardware.clock:
            first = Timing(lanes[INPUT], 1, hardware.interleave > 1)
            chain.walk(first, through, lambda _, given: min(given, key=lambda t: t.spacing))
        return any(late)

    return Target({stage.name: lanes[stage.reads[0]] for stage in stages}, is_late)


def lanes_after(hardware: Hardware, stages: Sequence[Stage], rate: Fraction) -> dict[str, int]:
    """Of the input and of each stage, by name."""
    with located("[hardware]"):
        first = hardware.input_lanes(rate)

    def through(stage: Stage, lanes: int) -> int:
        with located(f"stage {stage.name!r}"):
            return _through(stage.on_lanes(lanes), lanes)

    def join(stage: Stage, given: list[int]) -> int:
        if len(set(given)) > 1:
            raise InputError(
                f"stage {stage.name!r}: it joins streams of {' and '.join(map(str, given))} "
                "samples a clock; they need the same rate, and the same lanes"
            )
        return given[0]

    return walk(stages, first, through, join)


def require_interleavable(chain: Chain, beats: int) -> None:
    """Each result must come from the channels of one beat."""
    if chain.input.channels % beats:
        raise InputError(
            f"[hardware]: interleave is {beats}, which does not divide the "
            f"{chain.input.channels} channels"
        )
    for sized in chain.stages if beats > 1 else ():
        blocks, channels = [step.block for step in sized.steps], sized.source.channels // beats
        group = max((b.channels_at_once or 0 for b in blocks if b.channels_at_once), default=1)
        reason = None
        if len(sized.reads) > 1:
            reason = "it joins streams"
        elif any(block.reads_marker or (block.rate_change or 0) > 1 for block in blocks):
            reason = "it reads markers" if sized.stage.reads_marker else "it raises the rate"
        elif any(block.channels_at_once is None for block in blocks):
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
    change = stage.rate_change
    assert change
    if lanes * change > MAX_LANES:
        raise InputError(f"it would need {lanes * change} lanes, and there can be {MAX_LANES}")
    return lanes_after_decimation(lanes * change.numerator, change.denominator, stage.first_result)
