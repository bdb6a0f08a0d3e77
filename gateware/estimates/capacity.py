# amaranth: UnusedElaboratable=no
"""What each stage takes, from one copy of it, and whether any device can hold them all."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

from amaranth.hdl import Signal

from beamdsp.gateware.core import require_buildable_size
from beamdsp.gateware.datapath.device import DEVICES, Resources
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.estimates.columns import from_columns
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.parts import Group, groups_of
from beamdsp.gateware.pauses import schedule_for
from beamdsp.gateware.schedule import Plan, Schedule, is_gearbox
from beamdsp.gateware.stage import StageUnit
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.markers import MarkerStage
from beamdsp.models.chain.sized_stage import SizedStage

# Of the copies of a stage that differ in their constants, only so many are looked at.
_MOST_UNLIKE = 4
_TITLES = {"lut": "LUTs", "ff": "flip-flops", "dsp": "DSP blocks", "bram": "block RAMs"}


def stage_estimates(schedule: Schedule, *, rough: bool = False) -> dict[str, Resources]:
    """Give what each stage takes. What stands between the stages is left out.

    `rough` figures are quicker, and serve only to compare structures.
    """
    one = partial(_estimate, options=schedule.options)
    totals = {sized.name: Resources() for sized in schedule.chain.stages}
    for sized in schedule.nodes:
        if sized.owner in totals and not isinstance(sized.stage, MarkerStage):
            totals[sized.owner] += from_columns(one, sized, schedule.plans[sized.name], rough=rough)
    return totals


def _estimate(sized: SizedStage, plan: Plan, options: Options) -> Resources:
    if not sized.steps or is_gearbox(sized):
        return Resources()
    p, source, timing = Pipeline(options), sized.source, plan.given
    words = {
        field: [replace(p.node(Signal(), word.low, word.high, 0, None), written=-1)] * timing.lanes
        for field, word in source.fields.items()
    }
    columns = source.columns[: len(source.columns) // timing.beats]
    groups = groups_of(sized, {key: words[key[1]] for key in columns}, plan, options).values()
    examples = {group.likeness: group for group in groups}
    copies = Counter(group.likeness for group in groups).most_common(_MOST_UNLIKE)
    total = Resources()
    for likeness, count in copies:
        unit = _Unit(sized, examples[likeness], plan, options)
        total += _unit_estimate(unit).scaled(count)
    return total.scaled(len(groups) / sum(count for _, count in copies))


class _Unit(NamedTuple):
    sized: SizedStage
    group: Group
    plan: Plan
    options: Options

    def __hash__(self) -> int:
        return hash(self.group.likeness)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Unit) and self._facts == other._facts

    @property
    def _facts(self) -> object:
        blocks = [step.block for step in self.sized.steps]
        return blocks, self.group.likeness, self.options, self.plan.given, self.plan.built


@lru_cache(maxsize=256)  # a trial of a structure leaves many stages as they were
def _unit_estimate(unit: _Unit) -> Resources:
    return estimate(StageUnit(*unit))


def oversize(chain: Chain, hardware: Hardware) -> list[str]:
    """A warning for each resource of which no device of the family has enough."""
    assert chain.source.rate
    lanes = hardware.input_lanes(chain.source.rate)
    require_buildable_size(Schedule(chain, hardware))
    device, stages = DEVICES[hardware.family], stage_estimates(schedule_for(chain, hardware))
    inputs = lanes * len(chain.source.columns) // hardware.interleave * chain.input.format.width
    total, warnings = sum(stages.values(), Resources(ff=inputs)), []
    for key, title in _TITLES.items():
        needed, most = getattr(total, key), getattr(device.largest, key)
        if needed > most:
            worst = max(chain.stages, key=lambda sized: getattr(stages[sized.name], key))
            share = getattr(stages[worst.name], key) / needed
            bits = f" ({needed * device.ram_bits / 1e6:.3g} Mbit)" if key == "bram" else ""
            warnings.append(
                f"the core needs about {needed:,} {title}{bits}, and no {device.title} device has "
                f"more than {most:,}; stage {worst.name!r} takes {share:.0%} of them. It would "
                f"help to {', or to '.join(_remedies(key, worst, hardware, lanes, needed))}"
            )
    return warnings


def _remedies(
    key: str, sized: SizedStage, hardware: Hardware, lanes: int, needed: int
) -> Iterator[str]:
    if key == "bram":
        yield "decimate before it, or use a leaky_average or a cic, which store no samples"
    elif key == "dsp" and hardware.multipliers != "logic" and not sized.stage.tunable:
        yield 'set multipliers = "logic"'
    if key != "bram":
        if lanes > 1:
            yield "raise the clock, so that it has fewer lanes"
        elif sized.source.channels > hardware.interleave * 8:
            yield "set interleave, so that the channels share their logic"
        elif not hardware.allows_pauses:
            yield "give a clock well above the sample rate and a max_latency, so that it is shared"
        yield "shorten it, or ask for fewer output bits"
    if larger := [name for name, d in DEVICES.items() if getattr(d.largest, key) >= needed]:
        yield f'set family = "{larger[0]}"'
