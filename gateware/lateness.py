# amaranth: UnusedElaboratable=no
"""The warning about a core that will miss its clock, with the stage to blame and what helps."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from beamdsp.gateware.core import Core
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.schedule import late_stages
from beamdsp.gateware.target import output_lanes
from beamdsp.gateware.timing import longest_paths
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.registers import RegisterMap
from beamdsp.models.chain.sized import SizedStage
from beamdsp.models.errors import InputError
from beamdsp.models.keys import show_frequency

# A core is pipelined anew for a lower clock, so the one that it reaches now may not be low enough.
_LOWER_CLOCKS = Fraction(1), Fraction(7, 10)


def missed_clock(core: Core) -> list[str]:
    """Give a warning if the estimated longest path of `core` does not fit its clock."""
    chain, needed = core.chain, _needed(core.chain, core.hardware)
    reached = {stage: 1e9 / period for stage, period in longest_paths(core).items()}
    late = sorted((stage for stage in reached if reached[stage] < needed), key=reached.__getitem__)
    if not late:
        return []
    worst = next((sized for sized in chain.stages if sized.name == late[0]), None)
    clock = _rounded(reached[late[0]])
    text = (
        f"the core needs a clock of {show_frequency(needed)}, and reaches about "
        f"{show_frequency(clock)} on {core.netlist.options.device.title} devices; "
        f"{_title(late[0])} has the longest path"
    )
    if others := ", ".join(map(_title, late[1:])):
        text += f", and it is missed in {others} too"
    remedies = [*_for_a_loop(worst, core), *_tried_keys(core, clock)]
    remedies += ["lower the sample rate, or use a faster device"] * (not remedies)
    return [f"{text}. It would help to {', or to '.join(remedies)}"]


def _needed(chain: Chain, hardware: Hardware) -> Fraction:
    assert chain.source.rate
    return hardware.needed_clock(chain.source.rate)


def _title(stage: str | None) -> str:
    return f"stage {stage!r}" if stage else "the logic of the ports and registers"


def _rounded(hertz: float | Fraction) -> Fraction:
    """Round down to two digits, which is all that the estimate is good for."""
    step = Fraction(10) ** (math.floor(math.log10(hertz)) - 1)
    return Fraction(hertz) // step * step


def _for_a_loop(sized: SizedStage | None, core: Core) -> Iterator[str]:
    """Give the changes to a recursive stage that leave its feedback more time."""
    clocked = core.hardware.model_copy(update={"clock": _needed(core.chain, core.hardware)})
    if sized is None or sized.name not in late_stages(core.chain, clocked):
        return
    if sized.stage.tunable:
        yield "leave out `tunable` there, since a tunable loop cannot be pipelined"
    elif core.hardware.interleave > 1:
        yield "change `interleave`, since a loop has only the beats of the other channels"
    elif sized.is_pinned:
        yield "delete its `pinned` tables, so that its look-ahead is chosen for this clock"
    elif not core.hardware.clock:
        yield "state the clock in [hardware], so that its look-ahead is chosen for it"
    else:
        yield "give it a larger `lookahead`, or state fewer of its keys"


def _tried_keys(core: Core, reached: Fraction) -> Iterator[str]:
    """Give the keys of `[hardware]` with which the same chain is in time."""
    if core.hardware.multipliers != "logic" and _in_time(core, multipliers="logic"):
        yield 'set multipliers = "logic"'
    for clock in (_rounded(reached * share) for share in _LOWER_CLOCKS):
        beats = _most_beats(core, clock)
        if other := _in_time(core, clock=clock, lanes=None, interleave=beats):
            fewer = f" and interleave = {beats}" * (beats < core.hardware.interleave)
            lanes = f", which takes {other.input_lanes} lanes" * (other.input_lanes > 1)
            yield f'set clock = "{show_frequency(clock)}"{fewer}{lanes}'
            break


def _most_beats(core: Core, clock: Fraction) -> int:
    """Give the largest part of the core's `interleave` for which `clock` has time."""
    assert core.chain.source.rate
    beats = core.hardware.interleave
    most = min(int(clock / core.chain.source.rate), beats)
    return next((count for count in range(most, 0, -1) if beats % count == 0), 1)


def _in_time(core: Core, **keys: Any) -> Core | None:
    """Give the core with these keys, if it can be built and is in time."""
    hardware = core.hardware.model_copy(update=keys)
    try:
        output_lanes(core.chain, hardware)  # it refuses lanes that a stage cannot have
        RegisterMap(core.chain, hardware.interleave > 1).check()
        other = Core(core.chain, hardware)
    except InputError:
        return None
    period = max(longest_paths(other).values())
    return other if 1e9 / period >= _needed(core.chain, hardware) else None
