"""What both mixers do with their waves: i + jq = x (cos - j sin). The products are exact."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from beamdsp.models.blocks.cordic import vector_columns
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import log2, power_of_two, root_above
from beamdsp.models.proof.bounds import Source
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


def prove_mixing(
    source: Stream, name: str, fraction_bits: int, peak: int, error: Fraction, period: int
) -> Stream:
    """For waves no larger than the code `peak`, each within `error` of its ideal."""
    word, terms = (source.words[0], 2) if is_complex(source) else (only_word(source), 1)
    before = word.bounds.on_a_line()
    reach, slope = before.peak, peak * power_of_two(-fraction_bits)
    if terms == 2:  # |cos| + |sin| is √2 at most
        reach, slope = _ROOT_TWO * reach, _ROOT_TWO + 2 * error
    bounds = before.mapped(-reach, reach, slope)
    bounds = bounds.plus(Source(name, "coefficients"), terms * error * before.peak)
    if period <= _SHORT_PERIOD:
        bounds = bounds.on_grids(tuple(Grid(grid.step) for grid in word.grids))
    most = terms * word.peak * peak
    product = Word.proved(-most, most, word.fraction_bits + fraction_bits, bounds)
    return replace(source, fields={"i": product, "q": product})


def worst_spur(error: Fraction) -> str:
    """No line of the waves' error can be larger than the error itself."""
    decibels = math.ceil(20 * math.log10(2) * log2(_ROOT_TWO * error))
    return f"the worst spur of its oscillator is proved to be {decibels} dBc or less"
