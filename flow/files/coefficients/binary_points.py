"""The formats, such as `s16,15`, that MATLAB states for coefficients in a file's comments."""

import re
from dataclasses import dataclass

import numpy as np

from beamdsp.files.coefficients.roles import Named, gain_rows, role_of
from beamdsp.models.fixed.integers import Array


@dataclass(frozen=True)
class Stated:
    signed: bool
    bits: int
    fraction: int

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.bits},{self.fraction}"


class Mismatch(Exception):
    """The words do not have the format that is stated for them."""


def stated_formats(text: str) -> dict[str, Stated]:
    """Return the formats by the role of their coefficients."""
    pattern = r"(?m)^[%#/* \t]*([A-Za-z][A-Za-z ]{0,30}):[ \t]*([su])([1-9]\d?),(-?\d{1,3})\b"
    return {
        role: Stated(sign == "s", int(bits), int(fraction))
        for name, sign, bits, fraction in re.findall(pattern, text)
        if (role := role_of(name))
    }


def real_values(roles: Named, formats: dict[str, Stated], word_bits: int | None) -> Named:
    """Place the binary points of a C header's words, whose type may give `word_bits`.

    MATLAB states the formats of the filter, but exports words in those of the chosen type.
    """
    role = "b" if "b" in roles else ""
    if role not in roles or ("a" not in roles and roles[role].ndim > 1):
        raise Mismatch("it is unclear which words they belong to")
    if "a" not in roles:
        return {role: _scaled(roles[role], formats["b"], word_bits)}
    if "a" not in formats:
        raise Mismatch("it states none for a")
    b, a = (
        _scaled(roles["b"], formats["b"], word_bits),
        _scaled(roles["a"], formats["a"], word_bits),
    )
    if (a[..., 0] != 1).any():
        raise Mismatch(f"a begins with {roles['a'].flat[0]:.0f}, which is not 1 in {formats['a']}")
    is_gain = gain_rows(b, a) if b.ndim == 2 and b.shape == a.shape else np.zeros(len(b), bool)
    gain, numerator = formats.get("g", formats["b"]), formats["b"]
    # Words on the denominator's scale leave the top bits of a finer format unused.
    is_filled = abs(roles["b"][~is_gain]).max(initial=0) >= 2.0 ** (numerator.bits - 2)
    if numerator.fraction != formats["a"].fraction and not is_filled:
        raise Mismatch(f"b uses only a part of {numerator}")
    if is_gain.any():
        if gain.fraction != formats["a"].fraction and roles["a"][0, 0] in roles["b"][is_gain]:
            raise Mismatch("a gain has the word that is 1 in a")
        b[is_gain] = _scaled(roles["b"][is_gain], gain, word_bits)
    return roles | {"b": b, "a": a}


def _scaled(words: Array, stated: Stated, word_bits: int | None) -> Array:
    if word_bits and word_bits < stated.bits:
        raise Mismatch(f"its words have {word_bits} bits, fewer than {stated}")
    span = 2.0**stated.bits
    low = -span / 2 if stated.signed else 0
    if stated.signed and word_bits in (None, stated.bits):
        words = np.where((words >= span / 2) & (words < span), words - span, words)
    if (outside := (words < low) | (words >= low + span)).any():
        raise Mismatch(f"{words[outside][0]:.0f} does not fit {stated}")
    return np.ldexp(words, -stated.fraction)
