"""Each stage is told what it can leave to the stages that read it."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

from beamdsp.models.chain.pins import Pin
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.building.builder import Readers


def readers_of(
    stages: Sequence[Stage], pins: Mapping[str, Pin], ends: Collection[str]
) -> dict[str, Readers]:
    found: dict[str, Readers] = {}
    later: dict[str, list[Stage]] = {stage.name: [] for stage in stages}
    for stage in reversed(stages):
        readers, found[stage.name] = later[stage.name], Readers()
        for name in set(stage.reads) & later.keys():
            later[name].append(stage)
        if stage.name in ends:
            continue
        has_format = bool(stage.output or stage.output_bits)
        is_open = stage.chooses_rounding and not has_format
        can_take = all(reader.takes_gain for reader in readers)
        expected = [pins[r.name].owed.get(stage.name, {}) for r in readers if r.name in pins]
        takes = is_open and can_take and not expected
        takes = takes and all(_wants_gain(r, found[r.name]) for r in readers)
        gains = {Fraction(1) if found[r.name].take_gain else r.last_gain for r in readers}
        sums = [0 if reader.tunable else reader.plain_sum for reader in readers]
        found[stage.name] = Readers(
            take_offset=all(_takes_offset(r) and r.name not in pins for r in readers),
            take_gain=takes,
            can_take_gain=can_take,
            expected=expected[0] if expected and can_take and not has_format else {},
            gain=(takes and len(gains) == 1 and gains.pop()) or Fraction(1),
            plain_sum=max(sums, default=0) if is_open and all(sums) else 0,
        )
    return found


def _takes_offset(stage: Stage) -> bool:
    """Tell whether `stage` can cancel an offset in its input, or has no use for that."""
    is_able = stage.carries_offset and stage.chooses_rounding and len(stage.reads) == 1
    return is_able or stage.decides


def _wants_gain(stage: Stage, its_own: Readers) -> bool:
    """Tell whether a gain costs less in `stage`, or behind it, than before it."""
    is_free = stage.chooses_rounding or stage.own_structures == ("literal",)
    is_free &= not (stage.coefficient_bits or stage.state_bits)
    return is_free and (its_own.take_gain or stage.last_gain is not None)
