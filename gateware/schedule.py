"""What is settled for a whole core before any of it is built: how much time its stages have."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from beamdsp.gateware.blocks.twins import GATEWARE
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pace import Needs, Timing
from beamdsp.gateware.hardware import Hardware
from beamdsp.models.blocks.base import Step, pole_pairs
from beamdsp.models.blocks.keep import needed
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.windowed import WindowStage


def widest_options(hardware: Hardware, stages: Sequence[Stage], rate: Fraction) -> Options:
    """With all the time that the clock gives."""
    options = hardware.options(rate)
    return replace(options, phase_beats=_phase_beats(hardware, stages, rate, options.interval))


def options_for(chain: Chain, hardware: Hardware) -> Options:
    """Firmware may rely on a `s_axis_tready` that is always high, so only some cores pause.

    Those are the ones with a filter that would fit one multiplier, or with a loop that takes
    several clocks. The rest of such a core then shares its hardware too.
    """
    assert chain.source.rate
    options = widest_options(hardware, [sized.stage for sized in chain.stages], chain.source.rate)
    if hardware.allows_pauses or options.interval == 1:
        return options
    pauses = any(
        _needs(step, timing, options).clocks > timing.spacing
        for _, step, timing in timed_steps(chain, hardware, options)
    )
    return options if pauses else replace(options, interval=1)


def late_stages(chain: Chain, hardware: Hardware) -> set[str]:
    """Those whose feedback is too slow for the clock."""
    assert chain.source.rate
    options = widest_options(hardware, [sized.stage for sized in chain.stages], chain.source.rate)
    return {
        sized.name
        for sized, step, timing in timed_steps(chain, hardware, options)
        if hardware.clock and pole_pairs(step.block) and not _needs(step, timing, options).in_time
    }


def timed_steps(
    chain: Chain, hardware: Hardware, options: Options
) -> list[tuple[SizedStage, Step, Timing]]:
    found = []

    def through(sized: SizedStage, timing: Timing) -> Timing:
        for step in needed(sized.steps):
            found.append((sized, step, timing))
            timing = timing.after(step.block, options)
        return timing

    assert chain.source.rate
    first = Timing(hardware.input_lanes(chain.source.rate))
    chain.walk(first, through, lambda _, given: min(given, key=lambda timing: timing.spacing))
    return found


def _needs(step: Step, timing: Timing, options: Options) -> Needs:
    block = step.block
    ask = GATEWARE.of(block).needs
    words = {id(word): word for word in step.source.fields.values()}.values()
    each = [ask(block, w, timing.lanes, timing.room(options), options) for w in words if ask]
    return Needs(max((n.clocks for n in each), default=1), all(n.in_time for n in each))


def _phase_beats(hardware: Hardware, stages: Sequence[Stage], rate: Fraction, clocks: int) -> int:
    """An upsampler gives its phases one after the other, if `output_lanes` asks for fewer.

    Commits, markers and other streams travel beside the input samples, and would overtake those.
    """
    changes = [stage.sampling.rate_change for stage in stages if stage.sampling.rate_change != 1]
    is_line = all(len(s.reads) == 1 and not (s.has_bus or s.reads_marker) for s in stages)
    if not (hardware.output_lanes and is_line and len(changes) == hardware.input_lanes(rate) == 1):
        return 1
    most = (changes[0] or Fraction(0)) / hardware.output_lanes
    if most.denominator > 1 or any(isinstance(s, WindowStage) or s.sampling.first for s in stages):
        return 1
    return max((k for k in range(1, min(int(most), clocks) + 1) if most % k == 0), default=1)
