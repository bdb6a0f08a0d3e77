# amaranth: UnusedElaboratable=no
"""The warning about a core that will miss its clock, with the stage to blame and what helps."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from beamdsp.gateware.core import Core
from beamdsp.gateware.estimates.paths import longest_paths
from beamdsp.gateware.pauses import late_stages
from beamdsp.gateware.schedule import Schedule
from beamdsp.gateware.target import sized_for, target_for
from beamdsp.models.errors import InputError
from beamdsp.models.keys import show_frequency
from beamdsp.models.sizing.fitting import SizingRequest

# A core is pipelined anew for a lower clock, so the one that it reaches now may not be low enough.
_LOWER_CLOCKS = Fraction(1), Fraction(7, 10)
# A loop on more lanes takes many seconds to size, which advice is not worth.
_MOST_LANES_RESIZED = 8
_OTHERWISE = "lower the sample rate, to spread it over more lanes, or to use a faster device"


def missed_clock(core: Core, request: SizingRequest) -> list[str]:
    """Give a warning if the estimated longest path of `core` does not fit its clock."""
    needed = core.hardware.needed_clock(request.rate)
    reached = {stage: 1e9 / period for stage, period in longest_paths(core).items()}
    late = sorted((stage for stage in reached if reached[stage] < needed), key=reached.__getitem__)
    if not late:
        return []
    clock = _rounded(reached[late[0]])
    text = (
        f"the core needs a clock of {show_frequency(needed)}, and reaches about "
        f"{show_frequency(clock)} on {core.builder.options.device.title} devices; "
        f"{_title(late[0])} has the longest path"
    )
    if others := ", ".join(map(_title, late[1:])):
        text += f" (also too slow: {others})"
    remedies = [*_for_a_loop(late[0], core, request), *_tried_keys(core, request, clock)]
    remedies += [_OTHERWISE] * (not remedies)
    return [f"{text}. It would help to {', or to '.join(remedies)}"]


def _title(stage: str | None) -> str:
    return f"stage {stage!r}" if stage else "the logic of the ports and registers"


def _rounded(hertz: float | Fraction) -> Fraction:
    """Round down to two digits, which is all that the estimate is good for."""
    step = Fraction(10) ** (math.floor(math.log10(hertz)) - 1)
    return Fraction(hertz) // step * step


def _for_a_loop(name: str | None, core: Core, request: SizingRequest) -> Iterator[str]:
    """Give the change to a recursive stage that leaves its feedback more time."""
    clocked = core.hardware.model_copy(update={"clock": core.hardware.needed_clock(request.rate)})
    if name not in late_stages(core.chain, clocked):
        return
    (stage,) = (stage for stage in request.stages if stage.name == name)
    if stage.tunable:
        yield "leave out its `tunable`, since a tunable loop cannot be pipelined"
    elif core.hardware.interleave > 1:
        yield "leave out `interleave`, since an interleaved loop cannot use look-ahead"
    elif name in request.pins:
        yield "delete its `pinned` tables, so that its look-ahead is chosen for this clock"
    elif stage.structure == "delta":
        yield "leave out its `structure`, since the delta form has no look-ahead"
    elif "lookahead" in stage.model_fields_set:
        yield "give it a larger `lookahead`"
    elif not core.hardware.clock:
        yield "state the clock in [hardware], so that its look-ahead is chosen for it"


def _tried_keys(core: Core, request: SizingRequest, reached: Fraction) -> Iterator[str]:
    """Give the keys of `[hardware]` with which the design is in time."""
    if core.hardware.multipliers != "logic" and _in_time(core, request, multipliers="logic"):
        yield 'set multipliers = "logic"'
    for clock in (_rounded(reached * share) for share in _LOWER_CLOCKS):
        beats = _most_beats(core.hardware.interleave, clock / request.rate)
        if other := _in_time(core, request, clock=clock, lanes=None, interleave=beats):
            fewer = f" and interleave = {beats}" * (beats < core.hardware.interleave)
            lanes = f", which takes {other.input_lanes} lanes" * (other.input_lanes > 1)
            yield f'set clock = "{show_frequency(clock)}"{fewer}{lanes}'
            break


def _most_beats(beats: int, clocks: Fraction) -> int:
    """Give the largest divisor of `beats` that fits a sample of so many `clocks`."""
    most = min(int(clocks), beats)
    return next((count for count in range(most, 0, -1) if beats % count == 0), 1)


def _in_time(core: Core, request: SizingRequest, **keys: Any) -> Core | None:
    """Give the core with these keys, if it can be built and is in time."""
    hardware, chain = core.hardware.model_copy(update=keys), core.chain
    try:
        target = target_for(hardware, request)
        if target.looks_ahead and "clock" in keys:  # the look-ahead goes with the clock
            if max(target.lanes.values()) > _MOST_LANES_RESIZED:
                return None
            chain = sized_for(hardware, request)
        Schedule(chain, hardware).check()
        other = Core(chain, hardware)
    except InputError:
        return None
    period = max(longest_paths(other).values())
    return other if 1e9 / period >= hardware.needed_clock(request.rate) else None
