"""These functions ask the blocks what they would do with the time between two samples."""

from dataclasses import replace

from beamdsp.gateware.blocks.twins import GATEWARE
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pace import Needs
from beamdsp.gateware.datapath.timing import TimedStep
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.schedule import Schedule
from beamdsp.models.blocks.base import pole_pairs
from beamdsp.models.chain.chain import Chain


def schedule_for(chain: Chain, hardware: Hardware) -> Schedule:
    """Firmware may rely on a `s_axis_tready` that is always high, so only some cores pause.

    Those are the ones with a filter that would fit one multiplier, or with a loop that takes
    several clocks. The rest of such a core then shares its hardware too.
    """
    schedule = Schedule(chain, hardware)
    if hardware.allows_pauses or schedule.interval == 1:
        return schedule
    steps = (timed for plan in schedule.plans.values() for timed in plan.steps)
    options = replace(schedule.options, avoids_dsp=False)  # a longer product is no reason to pause
    pauses = any(_needs(timed, options).clocks > timed.given.spacing for timed in steps)
    return schedule if pauses else schedule.without_pauses()


def late_stages(chain: Chain, hardware: Hardware) -> set[str]:
    """Give the stages whose feedback is too slow for the clock."""
    if not hardware.clock:
        return set()
    schedule = Schedule(chain, hardware)
    # The look-ahead of a literal stage decides the formats of registers, so it must not change.
    plain = replace(schedule.options, flattens_loops=False)
    literal = {sized.name for sized in chain.stages if sized.stage.is_literal}
    return {
        stage
        for stage, plan in schedule.plans.items()
        for timed in plan.steps
        if pole_pairs(timed.step.block)
        and not _needs(timed, plain if stage in literal else schedule.options).in_time
    }


def _needs(timed: TimedStep, options: Options) -> Needs:
    block, timing = timed.step.block, timed.given
    ask, options = GATEWARE.of(block).needs, replace(options, interleave=timing.beats)
    words = {id(word): word for word in timed.step.source.fields.values()}.values()
    each = [ask(block, word, timing.lanes, timing.room, options) for word in words if ask]
    return Needs(max((n.clocks for n in each), default=1), all(n.in_time for n in each))
