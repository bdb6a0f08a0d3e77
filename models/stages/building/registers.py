"""These functions give registers their formats, and add the blocks that may take settings."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from beamdsp.models.blocks.calibrate import Calibrate
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format, magnitude_bits, power_of_two
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import add_fir, coefficients_for, free_coefficients


def roomy_bits(builder: Builder, peak: Fraction, extra: int = 0) -> int:
    """Give the integer bits, sign included, that hold `peak` with the stage's headroom."""
    return magnitude_bits(peak) + builder.stage.headroom_bits + extra + 1


def register_for(builder: Builder, role: str, top: int, least: int | None = None) -> Format:
    """Give the format of a coefficient that is set at run time, with `top` integer bits."""
    if width := builder.stage.coefficient_bits:
        bits = width - top
    else:
        bits = builder.fraction_bits(role, "coefficients", power_of_two(top - 2))
    return Format(top, bits if least is None else max(bits, least))


def add_tunable_fir(
    builder: Builder, role: str, taps: Sequence[Fraction], register: Format, places: Iterable[int]
) -> None:
    rounded, name = Coefficients.in_register(taps, register), builder.name(role)
    builder.add(Fir(name=name, taps=rounded, tunable=True, register=register, places=(*places,)))


def add_own_fir(builder: Builder, role: str, taps: Sequence[Fraction], *, tunable: bool) -> None:
    """Add taps that the stage's keys give, as registers or as constants."""
    if tunable:
        register = register_for(builder, role, roomy_bits(builder, max(map(abs, taps)), 1))
        add_tunable_fir(builder, role, taps, register, range(len(taps)))
    else:
        add_fir(builder, role, taps)


def roomy_rounder(builder: Builder, role: str, peak: Fraction, width: int | None = None) -> Rounder:
    """Give a rounder that saturates, with a tunable stage's headroom."""
    top = roomy_bits(builder, peak)
    bits = width - top if width else builder.fraction_bits(role, "rounding", power_of_two(top - 2))
    return builder.rounder_to(Format(top, bits), stated=False)


def add_guard(builder: Builder, role: str, peak: Fraction) -> None:
    rounder = roomy_rounder(builder, role, peak)
    builder.add(Requantize(name=builder.name(role), rounder=rounder, tunable=True, inner=True))


def add_calibration(
    builder: Builder,
    role: str,
    gains: Sequence[Fraction],
    offsets: Sequence[Fraction],
    field: str | None = None,
    gain_key: str = "gain",
) -> None:
    """Add a gain and an offset for each channel. Each is a register if its key is tunable."""
    gain, for_gain, for_offset = max(map(abs, gains)) or Fraction(1), None, None
    if builder.stage.tunes(gain_key):
        for_gain = register_for(builder, role, roomy_bits(builder, gain, 1))
    if builder.stage.tunes("offset"):
        top = roomy_bits(builder, max(*map(abs, offsets), gain * builder.peak(field)))
        for_offset = Format(top, builder.fraction_bits(role, "offsets", power_of_two(top - 2)))
    block = Calibrate(
        name=builder.name(role),
        field=field,
        gains=Coefficients.in_register(gains, for_gain)
        if for_gain
        else coefficients_for(builder, role, gains),
        offsets=Coefficients.in_register(offsets, for_offset)
        if for_offset
        else free_coefficients(builder, role, "offsets", offsets),
        tunable=bool(for_gain or for_offset),
        gain_register=for_gain,
        offset_register=for_offset,
    )
    builder.add(block)
