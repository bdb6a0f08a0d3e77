"""These functions round a stage's coefficients, and add the filters that multiply by them."""

from collections.abc import Sequence
from fractions import Fraction

from beamdsp.models.blocks.base import Chosen, is_among
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import magnitude_bits, power_of_two
from beamdsp.models.proof.bounds import Source
from beamdsp.models.stages.building.builder import Builder


def rounded_coefficients(
    builder: Builder, ideal: Sequence[Fraction], fraction_bits: int
) -> Coefficients:
    how = Coefficients.rounded if builder.stage.is_literal else Coefficients.sparse
    return how(ideal, fraction_bits)


def free_coefficients(
    builder: Builder, role: str, cause: str, ideal: Sequence[Fraction]
) -> Coefficients:
    rounded = rounded_coefficients(
        builder, ideal, builder.fraction_bits(role, cause, max(map(abs, ideal)))
    )
    if not rounded.error:
        builder.trial.used[Source(builder.name(role), cause)] = rounded.fraction_bits
    return rounded


def coefficients_for(builder: Builder, role: str, ideal: Sequence[Fraction]) -> Coefficients:
    if builder.stage.coefficient_bits:
        return Coefficients.of_width(ideal, builder.stage.coefficient_bits)
    return free_coefficients(builder, role, "coefficients", ideal)


def add_fir(
    builder: Builder,
    role: str,
    taps: Sequence[Fraction],
    upsample: int = 1,
    field: Chosen = None,
) -> None:
    if list(taps) != [1] or upsample > 1:
        rounded = coefficients_for(builder, role, taps)
        builder.add(Fir(name=builder.name(role), taps=rounded, upsample=upsample, field=field))


def power_below(gain: Fraction) -> Fraction:
    """Give the power of two, with the sign of `gain`, that leaves a factor from 1 to below 2."""
    power = power_of_two(magnitude_bits(abs(gain)))
    while power > abs(gain):
        power /= 2
    return power if gain > 0 else -power


def add_gain(
    builder: Builder, role: str, gain: Fraction, field: Chosen = None, *, trim: str
) -> None:
    """Multiply by `gain`, and by what the signal owes, after a rounding called `trim`.

    If later stages take the gain over, this only moves the binary point.
    """
    groups: dict[tuple[Fraction, Fraction], list[str]] = {}
    for name, word in builder.signal.fields.items():
        if is_among(name, field):
            left = builder.readers.expected.get(name, Fraction(1))
            groups.setdefault((word.bounds.owed, left), []).append(name)
    for (owed, left), names in groups.items():
        own, prefix = (field, "") if len(groups) == 1 else (tuple(names), f"{names[0]}_")
        tap = power_below(gain * owed) if builder.readers.take_gain else gain * owed / left
        if tap == gain == 1:
            continue
        if trim and tap != power_below(tap):  # only a true multiplier gains from a shorter word
            builder.trim(prefix + trim, own)
        if builder.readers.take_gain:
            taps = Coefficients.rounded((tap,), 1 - magnitude_bits(abs(tap)))
        else:
            taps = coefficients_for(builder, prefix + role, (tap,))
        builder.add(Fir(name=builder.name(prefix + role), taps=taps, field=own, owed=gain / tap))
