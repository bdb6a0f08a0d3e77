"""These functions end a stage with the rounding to its output format."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from beamdsp.models.blocks.base import Block, Chosen
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.fixed.formats import Format, power_of_two, quantize
from beamdsp.models.proof.rounder import Rounder, is_one_turn
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import add_gain
from beamdsp.models.stages.building.phases import own_phase_rounder
from beamdsp.models.stages.building.registers import roomy_bits, roomy_rounder

# Truncating after a rounding to this many more bits errs by 31/32 LSB at most.
_GUARD_BITS = 4


def finish(builder: Builder, default: Format | None = None, field: Chosen = None) -> None:
    """End the stage with its output format."""
    builder.keep()
    chosen = field or builder.numbers()
    add_gain(builder, "owed_gain", Fraction(1), chosen, trim="owed")
    if not (values := builder.ideal_range(chosen)):
        return
    rounder = output_rounder(builder, values, default or builder.grown(values))
    if rounder is None:
        builder.trim("output", chosen, is_last=True)
    elif field is None:
        _finish_with(builder, rounder)
    else:
        requantize_out(builder, "output", rounder, field)


def finish_apart(
    builder: Builder, role: str, fields: Chosen, values: Sequence[Fraction], default: Format
) -> None:
    """End some fields with a format of their own, which is to hold `values`."""
    if rounder := output_rounder(builder, values, default):
        requantize_out(builder, f"{role}_output", rounder, fields)
    else:
        builder.trim(f"{role}_output", fields, is_last=True)


def finish_gain(builder: Builder) -> None:
    """End a stage whose gain may change at run time."""
    if not (builder.stage.tunable and builder.words(builder.numbers())):
        finish(builder)
        return
    peak = builder.peak(builder.numbers())
    full_scale = power_of_two(roomy_bits(builder, peak) - 1)
    values = -full_scale, full_scale / 2
    rounder = output_rounder(builder, values, builder.grown(values))
    _finish_with(builder, rounder or roomy_rounder(builder, "output", peak))


def _finish_with(builder: Builder, shared: Rounder) -> None:
    """Round all fields alike, unless a phase among them would lose its resolution."""
    own = own_phase_rounder(builder, shared)
    if own is None:
        requantize_out(builder, "output", shared, builder.numbers())
    elif builder.stage.tunable:  # one guard serves all fields
        assert shared.limit
        bits = max(own.fraction_bits, shared.fraction_bits)
        finer = replace(shared.limit, fraction_bits=bits)
        rounder = builder.rounder_to(finer, stated=False)
        requantize_out(builder, "output", rounder, builder.numbers())
    else:
        if others := builder.numbers(but="phase"):
            requantize_out(builder, "output", shared, others)
        requantize_out(builder, "phase", own, "phase")


def output_rounder(builder: Builder, values: Sequence[Fraction], default: Format) -> Rounder | None:
    """Give the rounding to the stage's output format, or None if that is free."""
    if builder.stage.output:
        return builder.rounder_to(builder.stage.output, stated=True)
    if builder.stage.output_bits:
        return builder.rounder_to(Format.fitting(builder.stage.output_bits, values), stated=False)
    return builder.rounder_to(default, stated=False) if builder.final else None


def saturating_rounder(
    builder: Builder, role: str, low: Fraction, high: Fraction, unit: Fraction
) -> Rounder:
    """Give the rounder of a quotient of about `unit`, which needs a limit below min_level."""
    bits = builder.fraction_bits(role, "rounding", unit)
    lowest, highest = quantize((low, high), bits)
    limit = Format.holding(lowest - (low < 0), highest + 1, bits)
    return replace(builder.rounder_to(limit, stated=False), rounding=builder.stage.inner_rounding)


def round_out(
    builder: Builder,
    role: str,
    rounder: Rounder,
    block: Callable[[str, Rounder], Block],
    field: Chosen = None,
) -> None:
    """Add `block`, which rounds a result of the stage."""
    if builder.cancels_offset:
        rounder = replace(rounder, rounding="even")
    twice = builder.final and builder.trial.rounds_twice and not builder.stage.tunable
    if not (twice and rounder.truncates and rounder.limit):
        builder.add(block(builder.name(role), rounder))
        return
    limit, bits = rounder.limit, rounder.fraction_bits + _GUARD_BITS
    roomy = Format(limit.integer_bits + 2, bits)
    nearest = Rounder(fraction_bits=bits, rounding="half_up", limit=roomy)
    builder.add(block(builder.name(role), nearest))
    builder.add(Requantize(name=builder.name(f"{role}_truncated"), rounder=rounder, field=field))


def requantize_out(builder: Builder, role: str, rounder: Rounder, field: Chosen = None) -> None:
    def block(name: str, last: Rounder) -> Block:
        last = builder.levelled(last, field)
        if last.limit and all(is_one_turn(last.limit, w.bounds) for w in builder.words(field)):
            last = replace(last, overflow="wrap")
        return Requantize(name=name, rounder=last, field=field, tunable=bool(builder.stage.tunable))

    round_out(builder, role, rounder, block, field)
