"""Lays a recursive filter out as a cascade of sized sections."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import Literal

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.canonical_section import CanonicalSection
from beamdsp.models.blocks.delta import Delta
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.section import Section
from beamdsp.models.errors import TooNarrow
from beamdsp.models.filters.drift import Aim
from beamdsp.models.filters.sections import ONE, ZERO, Biquad, look_ahead
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format, magnitude_bits
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.polynomials import Polynomial, multiply
from beamdsp.models.proof.response import Poles, Transfer, shared
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import add_fir, coefficients_for, rounded_coefficients
from beamdsp.models.stages.building.registers import (
    add_guard,
    add_own_fir,
    add_tunable_fir,
    register_for,
    roomy_rounder,
)
from beamdsp.models.stages.delta_form import delta_section, with_plain_weights

Form = Literal["df1", "df2"]
Half = Literal["zeros", "poles"]

# A stated state may give up this many fraction bits to make room for its own rounding errors.
_SPARE_INTEGER_BITS = 8
# More bits than any look-ahead of small fractions has.
_EXACT = 1 << 16


def build_cascade(
    builder: Builder,
    sections: Sequence[Biquad],
    form: Form,
    depth: int,
    order: int,
    tuned: set[Half],
) -> None:
    """Add sections with the look-ahead `depth`, whose `tuned` halves can be set up to `order`."""
    tunable = "poles" in tuned
    rewritten = [look_ahead(s.poles, depth, builder.trial.design_bits) for s in sections]
    if builder.stage.structure == "delta":
        sections = with_plain_weights(sections)
    else:
        _require_stable_width(builder, [poles for _, poles in rewritten], 2 if tunable else 0)
    for index, (section, (factors, poles)) in enumerate(zip(sections, rewritten, strict=True)):
        role = f"section{index + 1}" if len(sections) > 1 else "section"
        if tunable:
            if index:
                add_guard(builder, f"{role}_input", builder.peak())
            _add_tunable(builder, role, section, factors, poles, form, order, "zeros" in tuned)
        elif tuned:
            add_own_fir(builder, f"{role}_b", section.b[: 2 * order - 1], tunable=True)
            add_guard(builder, f"{role}_input", builder.peak())
            poles_alone = replace(section, b=(ONE, ZERO, ZERO))
            _add_fixed(builder, f"{role}_poles", poles_alone, factors, poles, "df1", depth)
        else:
            if index:
                builder.trim(f"{role}_input")
            _add_fixed(builder, role, section, factors, poles, form, depth)


def _add_fixed(
    builder: Builder,
    role: str,
    section: Biquad,
    factors: Sequence[Polynomial],
    poles: Poles,
    form: Form,
    depth: int,
) -> None:
    zeros = section.b if section.b[2] else section.b[: 2 if section.b[1] else 1]
    if not (section.poles.a1 or section.poles.a2):
        add_fir(builder, role, zeros)
        return
    if builder.stage.structure == "delta":
        builder.add(delta_section(builder, role, section))
        return
    if depth == 1 and form == "df1":
        builder.add(_section(builder, role, section.b, poles))
        return
    for number, factor in enumerate([zeros, *factors] if form == "df1" else factors, 1):
        add_fir(builder, f"{role}_ahead{number}", factor)
        builder.trim(f"{role}_ahead{number}_output")
    recursion = _section(builder, role, (ONE, ZERO, ZERO), poles)
    if form == "df1":
        builder.add(recursion)
    else:
        fir = Fir(
            name=builder.name(f"{role}_zeros"),
            taps=coefficients_for(builder, f"{role}_zeros", zeros),
        )
        builder.add(CanonicalSection(name=recursion.name, poles=recursion, zeros=fir))


def _add_tunable(
    builder: Builder,
    role: str,
    section: Biquad,
    factors: Sequence[Polynomial],
    poles: Poles,
    form: Form,
    order: int,
    tunes_zeros: bool,
) -> None:
    # These poles have no zero among their look-ahead factors' taps, so they show where taps can be.
    patterns, _ = look_ahead(Poles(Fraction(-1, 3), Fraction(order - 1, 7)), poles.stride, _EXACT)
    zeros = section.b[: 2 * order - 1]
    # Another tuning may shift the gain between the factors, so all hold the section's result.
    reach = builder.peak() * Transfer(section.b, (section.poles,)).gain
    if form == "df1":
        add_own_fir(builder, f"{role}_b", zeros, tunable=tunes_zeros)
    for number, (factor, pattern) in enumerate(zip(factors, patterns, strict=True), 1):
        name, places = f"{role}_ahead{number}", [k for k, c in enumerate(pattern) if k and c]
        add_guard(builder, f"{name}_input", max(builder.peak(), reach))
        # No tap of a factor for the prime p exceeds p.
        top = magnitude_bits(Fraction(len(places) // order + 1)) + 1
        padded = (*factor, *[ZERO] * (len(pattern) - len(factor)))
        add_tunable_fir(builder, name, padded, register_for(builder, name, top, 0), places)

    def rounded(bits: int) -> Coefficients:
        return Coefficients.in_register((poles.a1, poles.a2), Format(2, bits))

    bits = next(
        n for n in count(register_for(builder, role, 2, 0).fraction_bits) if _is_stable(rounded(n))
    )
    probe = Section(
        name=builder.name(role),
        b=Coefficients.rounded((ONE, ZERO, ZERO), 0),
        a=rounded(bits),
        state=builder.rounder_to(Format(1, 0), stated=False),
        stride=poles.stride,
        tunable=True,
        register=Format(2, bits),
        order=order,
    )
    peak = max(probe.unlimited(word).bounds.peak for word in builder.words())
    builder.add(replace(probe, state=roomy_rounder(builder, role, peak, builder.stage.state_bits)))
    if form == "df2":
        add_own_fir(builder, f"{role}_b", zeros, tunable=tunes_zeros)


def aims_of(blocks: Sequence[Block], stage: str, *, zeros_lead: bool) -> list[Aim]:
    """The ideal sections of a cascade. With `zeros_lead`, the block `ahead1` has the zeros."""
    aims: dict[str, Aim] = {}
    for block in blocks:
        for part in block.parts:
            if not isinstance(part, Fir | Section | Delta):
                continue
            section, _, role = part.name.removeprefix(f"{stage}_").partition("_")
            aim = aims.get(section, Aim())
            if isinstance(part, Delta):
                aim = Aim(part.ideal.b, poles=part.ideal.poles[0])
            elif isinstance(part, Section):
                aim = replace(aim, b=multiply(aim.b, part.b.ideal), poles=part.ideal_poles)
            elif role.startswith("ahead") and not (zeros_lead and role == "ahead1"):
                aim = replace(aim, ahead=multiply(aim.ahead, part.taps.ideal))
            else:
                aim = replace(aim, b=multiply(aim.b, part.taps.ideal))
            aims[section] = aim
    return list(aims.values())


def _is_stable(a: Coefficients) -> bool:
    return Poles(a.values[0], a.values[1]).stable


def _require_stable_width(builder: Builder, all_poles: Sequence[Poles], top: int) -> None:
    """With `top`, the coefficients have that many integer bits, whatever their size."""

    def works(bits: int) -> bool:
        pairs = [(poles.a1, poles.a2) for poles in all_poles]
        return all(
            _is_stable(
                Coefficients.rounded(a, bits - top) if top else Coefficients.of_width(a, bits)
            )
            for a in pairs
        )

    width = builder.stage.coefficient_bits
    if width and not works(width):
        raise TooNarrow(
            f"coefficient_bits = {width} makes the filter unstable, by moving a pole onto or "
            "outside the unit circle",
            builder.stage.name,
            next(filter(works, count(width))),
        )


def _section(builder: Builder, role: str, b: Sequence[Fraction], poles: Poles) -> Section:
    a = (poles.a1, poles.a2)
    gain = shared(Transfer(tuple(b), (replace(poles, stride=1),))).gain
    noise_bits = magnitude_bits(poles.gain)
    if width := builder.stage.coefficient_bits:
        numerator, denominator = Coefficients.of_width(b, width), Coefficients.of_width(a, width)
    else:
        bits = builder.choose(role, "coefficients", builder.trial.precision + noise_bits, 1)
        bits = next(n for n in count(bits) if _is_stable(rounded_coefficients(builder, a, n)))
        # An error in b acts on the input, and one in a on the output, which is `gain` times that.
        offset = 1 - magnitude_bits(gain * Fraction(3, 2))
        if tuple(b) == (ONE, ZERO, ZERO):
            offset = -bits
        numerator, denominator = (
            rounded_coefficients(builder, b, bits + offset),
            rounded_coefficients(builder, a, bits),
        )
        if not (numerator.error or denominator.error):
            bits = min(bits, max(denominator.fraction_bits, numerator.fraction_bits - offset))
        builder.trial.used[Source(builder.name(role), "coefficients")] = bits

    def with_state(state: Rounder) -> Section:
        name = builder.name(role)
        return Section(name=name, b=numerator, a=denominator, state=state, stride=poles.stride)

    if not builder.stage.state_bits:
        return with_state(builder.free_rounder(role, gain * builder.peak() / 2**noise_bits))
    probe = with_state(Rounder(fraction_bits=0))
    bounds = [probe.unlimited(word).bounds for word in builder.words()]
    ideal = [value for bound in bounds for value in (bound.low, bound.high)]
    candidates = [
        with_state(builder.rounder_to(format, stated=True))
        for format in _state_formats(builder.stage.state_bits, ideal)
    ]
    safe = (c for c in candidates if not any(map(c.may_overflow, builder.words())))
    return next(safe, candidates[0])


def _state_formats(width: int, ideal: Sequence[Fraction]) -> Iterator[Format]:
    finest = Format.fitting(width, ideal, signed=True)
    for spare in range(_SPARE_INTEGER_BITS + 1):
        yield Format(finest.integer_bits + spare, finest.fraction_bits - spare)
