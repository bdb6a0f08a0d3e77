"""A phase has a unit of its own, so its rounding may differ from that of the other fields."""

from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.bounds import TURN
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.stages.building.builder import Builder

# With `output_bits`, a phase shares the amplitude's format unless that costs it more bits.
_SHARED_PHASE_LOSS = 2


def phase_rounder(builder: Builder, fraction_bits: int) -> Rounder:
    """A phase that rounds up to π wraps to -π, which is the same angle."""
    limit, rounding = Format(1, fraction_bits), builder.stage.rounding
    return Rounder(fraction_bits=fraction_bits, rounding=rounding, limit=limit, overflow="wrap")


def own_phase_rounder(builder: Builder, shared: Rounder) -> Rounder | None:
    reference, width = builder.reference.phase, builder.stage.output_bits
    if reference is None or "phase" not in builder.signal.fields or builder.stage.output:
        return None
    values, is_angle = builder.ideal_range("phase"), builder.words("phase")[0].bounds.period == TURN
    if width:
        own = Format(1, width - 1) if is_angle else Format.fitting(width, values)
        least = min(own.fraction_bits - _SHARED_PHASE_LOSS, reference.fraction_bits)
        if shared.fraction_bits >= least:
            return None
    else:
        own = reference if is_angle else builder.grown(values, reference)
        spare = shared.fraction_bits - own.fraction_bits
        if spare == 0 or (spare > 0 and not (is_angle and builder.reference.phase_is_stated)):
            return None
    if is_angle:
        return phase_rounder(builder, own.fraction_bits)
    return builder.rounder_to(own, stated=False)
