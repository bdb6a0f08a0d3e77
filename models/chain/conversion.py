"""Between real values and codes."""

from fractions import Fraction

import numpy as np

from beamdsp.models.chain.input import Input
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.integers import Array, integer_type

# A double holds every integer of this many bits.
DOUBLE_BITS = 53


def nearest_codes(values: Array, format: Format) -> Array:
    """The nearest codes, ties to even. They are floats or Python integers, and may not fit."""
    if values.dtype.kind == "f" or (values.dtype.kind in "iu" and values.dtype.itemsize < 8):
        with np.errstate(over="ignore"):
            return np.rint(np.ldexp(values.astype(float), format.fraction_bits))
    scale = 1 / format.lsb
    return np.frompyfunc(lambda value: round(Fraction(value) * scale), 1, 1)(values.astype(object))


def clip_codes(codes: Array, low: int, high: int) -> Array:
    """Whole numbers of any type, as exact integers from `low` to `high`."""
    dtype = integer_type(low, high)
    if codes.dtype.kind == "f":
        codes = np.clip(codes, 2.0 * low - 2, 2.0 * high + 2)
        wide = max(-low, high).bit_length() > DOUBLE_BITS
        codes = np.asarray(np.frompyfunc(int, 1, 1)(codes)) if wide else codes.astype(np.int64)
    elif dtype is object or codes.dtype == np.uint64:
        codes = codes.astype(object)
    elif codes.dtype != object:
        codes = codes.astype(np.int64)
    return np.clip(codes, low, high).astype(dtype, copy=False)


def digitize(values: Array, input: Input) -> Array:
    """The raw codes that an ADC with this input gives for `values`."""
    word = input.word
    return input.encode(clip_codes(nearest_codes(values, input.format), word.low, word.high))


def real_values(codes: Array, format: Format) -> Array:
    return np.ldexp(codes.astype(float), -format.fraction_bits)
