"""Lays a recursive filter out as a cascade of sized sections."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import Literal

from .block import Block
from .bounds import Source
from .builder import Builder
from .coefficients import Coefficients
from .errors import TooNarrow
from .filters.drift import Aim
from .filters.sections import ONE, ZERO, Biquad, look_ahead
from .fir import Fir
from .formats import Format, magnitude_bits
from .iir import CanonicalSection, Section
from .response import Poles, Transfer, multiply, shared
from .rounding import Rounder

Form = Literal["df1", "df2"]

# A stated state may give up this many fraction bits to make room for its own rounding errors.
_SPARE_INTEGER_BITS = 8


def build_cascade(builder: Builder, sections: Sequence[Biquad], form: Form, depth: int) -> None:
    rewritten = [
        look_ahead(section.poles, depth, builder.trial.design_bits) for section in sections
    ]
    require_stable_width(builder, [poles for _, poles in rewritten])
    for index, (section, (factors, poles)) in enumerate(zip(sections, rewritten, strict=True)):
        role = f"section{index + 1}" if len(sections) > 1 else "section"
        if index:
            builder.trim(f"{role}_input")
        zeros = section.b if section.b[2] else section.b[: 2 if section.b[1] else 1]
        if not (section.poles.a1 or section.poles.a2):
            builder.fir(role, zeros)
        elif depth == 1 and form == "df1":
            builder.add(_section(builder, role, section.b, poles))
        else:
            if form == "df1":
                factors = [zeros, *factors]
            for number, factor in enumerate(factors, 1):
                builder.fir(f"{role}_ahead{number}", factor)
                builder.trim(f"{role}_ahead{number}_output")
            recursion = _section(builder, role, (ONE, ZERO, ZERO), poles)
            if form == "df1":
                builder.add(recursion)
            else:
                taps = builder.coefficients(f"{role}_zeros", zeros)
                fir = Fir(name=builder.name(f"{role}_zeros"), taps=taps)
                builder.add(CanonicalSection(name=recursion.name, poles=recursion, zeros=fir))


def aims_of(blocks: Sequence[Block], stage: str, *, zeros_lead: bool) -> list[Aim]:
    """The ideal sections of a cascade. With `zeros_lead`, the block `ahead1` has the zeros."""
    aims: dict[str, Aim] = {}
    for block in blocks:
        for part in (block.poles, block.zeros) if isinstance(block, CanonicalSection) else (block,):
            if not isinstance(part, Fir | Section):
                continue
            section, _, role = part.name.removeprefix(f"{stage}_").partition("_")
            aim = aims.get(section, Aim())
            if isinstance(part, Section):
                aim = replace(aim, b=multiply(aim.b, part.b.ideal), poles=part.ideal_poles)
            elif role.startswith("ahead") and not (zeros_lead and role == "ahead1"):
                aim = replace(aim, ahead=multiply(aim.ahead, part.taps.ideal))
            else:
                aim = replace(aim, b=multiply(aim.b, part.taps.ideal))
            aims[section] = aim
    return list(aims.values())


def is_stable(a: Coefficients) -> bool:
    return Poles(a.values[0], a.values[1]).stable


def require_stable_width(builder: Builder, all_poles: Sequence[Poles], top: int = 0) -> None:
    """With `top`, the coefficients have that many integer bits, whatever their size."""

    def works(bits: int) -> bool:
        pairs = [(poles.a1, poles.a2) for poles in all_poles]
        return all(
            is_stable(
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
        bits = next(n for n in count(bits) if is_stable(Coefficients.rounded(a, n)))
        # An error in b acts on the input, and one in a on the output, which is `gain` times that.
        offset = 1 - magnitude_bits(gain * Fraction(3, 2))
        if tuple(b) == (ONE, ZERO, ZERO):
            offset = -bits
        numerator, denominator = (
            Coefficients.rounded(b, bits + offset),
            Coefficients.rounded(a, bits),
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
