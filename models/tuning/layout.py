"""Lays tunable stages out as blocks, with room for values other than those at reset."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import Any

from ..builder import Builder
from ..cascade import Form, is_stable, require_stable_width
from ..coefficients import Coefficients
from ..errors import InputError
from ..filters.sections import ONE, ZERO, Biquad, look_ahead
from ..formats import Format, magnitude_bits, power_of_two
from ..response import Poles, Transfer
from ..window import Window
from .base import Guard, in_register
from .filters import TunableCalibrate, TunableFir, TunablePoles
from .windows import TunableEnergy

_EXACT = 1 << 16
"""More bits than any look-ahead of small fractions has."""


def _top(builder: Builder, peak: Fraction, extra: int = 0) -> int:
    """The integer bits, sign included, that hold `peak` with the stage's headroom."""
    return magnitude_bits(peak) + builder.stage.headroom_bits + extra + 1


def _register(builder: Builder, role: str, top: int, least: int | None = None) -> Format:
    if width := builder.stage.coefficient_bits:
        bits = width - top
    else:
        bits = builder.fraction_bits(role, "coefficients", power_of_two(top - 2))
    return Format(top, bits if least is None else max(bits, least))


def add_fir(builder: Builder, role: str, taps: Sequence[Fraction]) -> None:
    register = _register(builder, role, _top(builder, max(map(abs, taps)), 1))
    _add_taps(builder, role, taps, register, range(len(taps)))


def _add_taps(
    builder: Builder, role: str, taps: Sequence[Fraction], register: Format, places: Sequence[int]
) -> None:
    rounded, name = in_register(taps, register), builder.name(role)
    builder.add(TunableFir(name=name, taps=rounded, register=register, places=tuple(places)))


def _limit(builder: Builder, role: str, peak: Fraction, width: int | None = None) -> Format:
    top = _top(builder, peak)
    bits = width - top if width else builder.fraction_bits(role, "rounding", power_of_two(top - 2))
    return Format(top, bits)


def _guard(builder: Builder, role: str, peak: Fraction) -> None:
    rounder = builder.rounder_to(_limit(builder, role, peak), stated=False)
    builder.add(Guard(name=builder.name(role), rounder=rounder, inner=True))


def finish(builder: Builder) -> None:
    """End a stage whose gain can change."""
    full_scale = power_of_two(_top(builder, builder.peak()) - 1)
    values = -full_scale, full_scale / 2
    rounder = builder.output_rounder(values, builder.grown(values))
    rounder = rounder or builder.rounder_to(_limit(builder, "output", builder.peak()), stated=False)
    builder.finish_with(rounder)


def add_cascade(
    builder: Builder, sections: Sequence[Biquad], form: Form, depth: int, order: int
) -> None:
    bits = builder.trial.design_bits
    rewritten = [look_ahead(section.poles, depth, bits) for section in sections]
    require_stable_width(builder, [poles for _, poles in rewritten], 2)
    # These poles have no zero among their look-ahead factors' taps, so they show where taps can be.
    patterns, _ = look_ahead(Poles(Fraction(-1, 3), Fraction(order - 1, 7)), depth, _EXACT)
    for index, (section, (factors, poles)) in enumerate(zip(sections, rewritten, strict=True)):
        role = f"section{index + 1}" if len(sections) > 1 else "section"
        zeros = section.b[: 2 * order - 1]
        if index:
            _guard(builder, f"{role}_input", builder.peak())
        # Another tuning may shift the gain between the factors, so all hold the section's result.
        reach = builder.peak() * Transfer(section.b, (section.poles,)).gain
        if form == "df1":
            add_fir(builder, f"{role}_b", zeros)
        for number, (factor, pattern) in enumerate(zip(factors, patterns, strict=True), 1):
            name, places = f"{role}_ahead{number}", [k for k, c in enumerate(pattern) if k and c]
            _guard(builder, f"{name}_input", max(builder.peak(), reach))
            # No tap of a factor for the prime p exceeds p.
            top = magnitude_bits(Fraction(len(places) // order + 1)) + 1
            padded = (*factor, *[ZERO] * (len(pattern) - len(factor)))
            _add_taps(builder, name, padded, _register(builder, name, top, 0), places)
        _add_poles(builder, role, poles, order)
        if form == "df2":
            add_fir(builder, f"{role}_b", zeros)


def _add_poles(builder: Builder, role: str, poles: Poles, order: int) -> None:
    def rounded(bits: int) -> Coefficients:
        return in_register((poles.a1, poles.a2), Format(2, bits))

    least = _register(builder, role, 2, 0).fraction_bits
    bits = next(n for n in count(least) if is_stable(rounded(n)))
    probe = TunablePoles(
        name=builder.name(role),
        b=Coefficients.rounded((ONE, ZERO, ZERO), 0),
        a=rounded(bits),
        register=Format(2, bits),
        order=order,
        stride=poles.stride,
        state=builder.rounder_to(Format(1, 0), stated=False),
    )
    peak = max(probe.unlimited(word).bounds.peak for word in builder.words())
    limit = _limit(builder, role, peak, builder.stage.state_bits)
    builder.add(replace(probe, state=builder.rounder_to(limit, stated=False)))


def add_calibration(
    builder: Builder, gains: Sequence[Fraction], offsets: Sequence[Fraction]
) -> None:
    gain = max(map(abs, gains)) or ONE
    gain_register = _register(builder, "line", _top(builder, gain, 1))
    top = _top(builder, max(*map(abs, offsets), gain * builder.peak()))
    offset_register = Format(top, builder.fraction_bits("line", "offsets", power_of_two(top - 2)))
    builder.add(
        TunableCalibrate(
            name=builder.name("line"),
            gains=in_register(gains, gain_register),
            offsets=in_register(offsets, offset_register),
            gain_register=gain_register,
            offset_register=offset_register,
        )
    )


def window_keys(builder: Builder, window: Window, shortest: int) -> dict[str, Any]:
    """The fields that all tunable windows have."""
    longest = window.length << builder.stage.headroom_bits
    if window.trigger == "periodic":
        longest = int(window.period)
        if window.length > longest or window.offset >= longest:
            raise InputError(
                "a tunable window opens once in each period and cannot overlap the next; keep "
                f"length to {longest} or less, and offset below that"
            )
    if not window.pretrigger < shortest <= window.length:
        raise InputError(f"min_length is {shortest}; it must be above pretrigger, and up to length")
    levels = [Format.holding(0, word.peak + 1, word.fraction_bits) for word in builder.words()]
    return {
        "window": window,
        "shortest": shortest,
        "longest": longest,
        "levels": tuple(levels) if window.trigger == "level" else (),
    }


def energy(builder: Builder, keys: dict[str, Any], bias: Fraction) -> TunableEnergy:
    name = builder.name("sum")
    if not bias:
        return TunableEnergy(name=name, bias=Coefficients.rounded((bias,), 0), **keys)
    top = _top(builder, bias * keys["longest"] / keys["window"].length, 1) - 1
    bits = builder.fraction_bits("sum", "coefficients", power_of_two(top - 1))
    register = Format(top, bits, signed=False)
    return TunableEnergy(
        name=name, bias=in_register((bias,), register), bias_register=register, **keys
    )
