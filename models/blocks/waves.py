"""What both mixers do with their waves: i + jq = x (cos - j sin). The products are exact."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from beamdsp.models.blocks.cordic import vector_columns
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import log2, power_of_two, root_above
from beamdsp.models.proof.bounds import Error, Pattern, Source
from beamdsp.models.proof.grid import Grid
from beamdsp.models.proof.stream import Stream, Word


def only_word(source: Stream) -> Word:
    if len(source.fields) > 1:
        raise InputError(f"it needs one field, and has {', '.join(source.fields)}")
    return source.words[0]


_ROOT_TWO = root_above(Fraction(2), 32)
# In a period this short, a notable share of a wave's values are 0 or ±1.
_SHORT_PERIOD = 32


def is_complex(source: Stream) -> bool:
    return set(source.fields) == {"i", "q"}


def mixed(x: Sequence[Any], source: Stream, cosine: Any, negated_sine: Any) -> list[Any]:
    """The columns of the result. It serves for integers and for arrays."""
    if not is_complex(source):
        return [sample * wave for sample in x for wave in (cosine, negated_sine)]
    return [
        z
        for i, q in vector_columns(source)
        for z in (x[i] * cosine - x[q] * negated_sine, x[i] * negated_sine + x[q] * cosine)
    ]


class Waves(NamedTuple):
    """This is what a proof knows of a mixer's cosine and sine."""

    fraction_bits: int
    peak: int
    """No code is larger."""
    error: Fraction
    period: int
    amplitude: Fraction = Fraction(1)
    pattern: Pattern | None = None


def prove_mixing(source: Stream, name: str, waves: Waves) -> Stream:
    word, terms = (source.words[0], 2) if is_complex(source) else (only_word(source), 1)
    before = word.bounds.on_a_line()
    length, slope = before.peak, waves.peak * power_of_two(-waves.fraction_bits)
    if terms == 2:  # |cos| + |sin| is √2 at most
        length, slope = _ROOT_TWO * length, _ROOT_TWO * waves.amplitude + 2 * waves.error
    reach, pattern = length * waves.amplitude, waves.pattern
    bounds = before.mapped(-reach, reach, slope).owing(before.owed / waves.amplitude)
    if pattern and terms == 1:  # a complex input would turn the errors into any direction
        pattern = Pattern(pattern.period, length * pattern.mean, length * pattern.longest)
    size, source_of_error = terms * waves.error * before.peak, Source(name, "coefficients")
    own = Error(source_of_error, size, pattern=pattern if terms == 1 else None)
    bounds = replace(bounds, errors=(*bounds.errors, own)) if size else bounds
    if waves.period <= _SHORT_PERIOD:
        bounds = bounds.on_grids(tuple(Grid(grid.step * waves.amplitude) for grid in word.grids))
    most = terms * word.peak * waves.peak
    product = Word.proved(-most, most, word.fraction_bits + waves.fraction_bits, bounds)
    return replace(source, fields={"i": product, "q": product})


def worst_spur(error: Fraction) -> str:
    """No line of the waves' error can be larger than the error itself."""
    decibels = math.ceil(20 * math.log10(2) * log2(_ROOT_TWO * error))
    return f"the worst spur of its oscillator is proved to be {decibels} dBc or less"
