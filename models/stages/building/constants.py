"""These functions round a stage's coefficients, and add the filters that multiply by them."""

from collections.abc import Sequence
from fractions import Fraction

from beamdsp.models.blocks.base import Chosen
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.fixed.coefficients import Coefficients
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
