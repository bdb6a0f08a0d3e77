"""Sizes a section in delta form."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import count

from beamdsp.models.blocks.delta import Delta
from beamdsp.models.errors import TooNarrow
from beamdsp.models.filters.delta import (
    Numbers,
    along,
    delta_coefficients,
    delta_poles,
    each_alone,
    from_input,
)
from beamdsp.models.filters.sections import Biquad
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import magnitude_bits, power_of_two
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.response import shared
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import rounded_coefficients


def with_plain_weights(sections: Sequence[Biquad]) -> list[Biquad]:
    """The same filter, in which only the last section multiplies its largest word by a constant."""
    scaled, owed = [], Fraction(1)
    for section in sections[:-1]:
        steps, weights = delta_coefficients(section.scaled(owed))
        main = max(zip(weights, _peaks(steps), strict=True), key=lambda p: abs(p[0]) * p[1])[0]
        if not main:
            return list(sections)
        nearest = power_of_two(magnitude_bits(abs(main) * Fraction(3, 2)) - 1)
        scaled.append(section.scaled(owed * nearest / main))
        owed = main / nearest
    return [*scaled, sections[-1].scaled(owed)]


def _peaks(steps: Numbers) -> list[Fraction]:
    """The gain from the input to each of a section's words."""
    return [along(steps, alone, from_input(steps)).gain for alone in each_alone(len(steps) + 1)]


def delta_section(builder: Builder, role: str, section: Biquad) -> Delta:
    steps, weights = delta_coefficients(section)
    stage, guess, name = builder.stage, builder.trial.precision, builder.name(role)
    gain = shared(section.transfer).gain
    rounded = _stable_steps(builder, role, steps)

    # A weight's error counts as much as the word that it weighs is large.
    peaks = _peaks(steps)
    bits = stage.coefficient_bits or builder.choose(role, "weights", guess, 2)
    sums = tuple(
        rounded_coefficients(builder, (w,), bits + magnitude_bits(peak / gain))
        for w, peak in zip(weights, peaks, strict=True)
    )

    finest = max(word.fraction_bits for word in builder.words())
    top = magnitude_bits(builder.peak())
    read = builder.choose(role, "rounding", guess - top, finest)
    if stage.state_bits:
        kept = [stage.state_bits - 1 - magnitude_bits(builder.peak() * peak) for peak in peaks[1:]]
    else:
        # What an increment drops adds up over about 1 / k samples.
        bits = builder.choose(role, "increments", guess - top, -top)
        kept = [min(bits - magnitude_bits(k.ideal[0]), read + k.fraction_bits) for k in rounded]
    return Delta(name=name, steps=rounded, weights=sums, fraction_bits=read, sum_bits=tuple(kept))


def _stable_steps(builder: Builder, role: str, steps: Numbers) -> tuple[Coefficients, ...]:
    """Each has the same number of significant bits."""

    def rounded(bits: int) -> tuple[Coefficients, ...]:
        return tuple(rounded_coefficients(builder, (k,), bits - magnitude_bits(k)) for k in steps)

    stated = builder.stage.coefficient_bits
    asked = stated or builder.choose(role, "coefficients", builder.trial.precision, 2)
    bits = next(n for n in count(asked) if delta_poles([k.values[0] for k in rounded(n)]).stable)
    if stated and bits > stated:
        message = f"coefficient_bits = {stated} makes the filter unstable"
        raise TooNarrow(message, builder.stage.name, bits)
    if not stated:
        builder.trial.used[Source(builder.name(role), "coefficients")] = bits
    return rounded(bits)
