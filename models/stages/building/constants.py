"""These functions round a stage's coefficients, and add the filters that multiply by them."""

from collections.abc import Sequence
from dataclasses import fields
from fractions import Fraction

from beamdsp.models.blocks.base import Chosen
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.truncated_fir import TruncatedFir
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
        add_taps(
            builder,
            role,
            Fir(name=builder.name(role), taps=rounded, upsample=upsample, field=field),
        )


def add_taps(builder: Builder, role: str, fir: Fir) -> None:
    """Add a constant filter, with as many bits dropped from its products as the search allows."""
    if builder.stage.truncates and len(fir.taps.codes) > fir.upsample:
        exact = max(word.fraction_bits for word in builder.words()) + fir.taps.fraction_bits
        peak = builder.peak() * max(map(abs, fir.taps.values))
        if dropped := exact - builder.fraction_bits(role, "rounding", peak, exact):
            own = {field.name: getattr(fir, field.name) for field in fields(fir)}
            fir = TruncatedFir(**own, dropped=dropped)
    builder.add(fir)
