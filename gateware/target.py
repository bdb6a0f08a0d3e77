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
from beamdsp.models.chain.graph import INPUT, paths, walk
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
        if not hardware.clock:
            return False
        timing, late = Timing(lanes[INPUT]), False
        for earlier in paths(chain.stages)[sized.name]:
            for step in earlier.steps:
                loops = sections_of(step.block) if earlier is sized else []
                for block, word in itertools.product(loops, step.source.fields.values()):
                    late = late or not is_in_time(block, word, timing, hardware.options(rate))
                timing = timing.after(step.block)
        return late

    return Target({stage.name: lanes[stage.reads] for stage in stages}, is_late)


def lanes_after(hardware: Hardware, stages: Sequence[Stage], rate: Fraction) -> dict[str, int]:
    """Of the input and of each stage, by name."""
    with located("[hardware]"):
        first = hardware.input_lanes(rate)

    def through(stage: Stage, lanes: int) -> int:
        with located(f"stage {stage.name!r}"):
            return _through(stage.on_lanes(lanes), lanes)

    return walk(stages, first, through)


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
    change = stage.rate_change
    assert change
    if lanes * change > MAX_LANES:
        raise InputError(f"it would need {lanes * change} lanes, and there can be {MAX_LANES}")
    return lanes_after_decimation(lanes * change.numerator, change.denominator)
