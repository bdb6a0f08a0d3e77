"""SciPy's symmetric windows, as balls."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

from flint import arb
from scipy import signal

from beamdsp.models.errors import InputError
from beamdsp.models.filters.balls import Ball, ball, rational
from beamdsp.models.fixed.integers import Array

WindowKey = str | tuple[str, float]

_COSINE_SUMS = {
    ("boxcar", "box", "ones", "rect", "rectangular"): "1",
    ("hann", "han"): "0.5 0.5",
    ("hamming", "hamm", "ham"): "0.54 0.46",
    ("blackman", "black", "blk"): "0.42 0.5 0.08",
    ("blackmanharris", "blackharr", "bkh"): "0.35875 0.48829 0.14128 0.01168",
    ("nuttall", "nutl", "nut"): "0.3635819 0.4891775 0.1365995 0.0106411",
    ("flattop", "flat", "flt"): "0.21557895 0.41663158 0.277263158 0.083578947 0.006947368",
}


def approximate_window(key: WindowKey, length: int) -> Array:
    """The window in doubles."""
    try:
        return signal.get_window(key, length, fftbins=False)
    except ValueError, TypeError, ArithmeticError:
        shown = list(key) if isinstance(key, tuple) else key
        raise InputError(
            f"window is {shown!r}, which gives no window of {length} samples; use a name of "
            'SciPy\'s `get_window` such as "hamming", or one with its parameter such as '
            '["kaiser", 8]'
        ) from None


def window(key: WindowKey, length: int) -> list[Ball]:
    """A window without a closed form here is defined by SciPy's doubles."""
    doubles = approximate_window(key, length)
    name, parameter = key if isinstance(key, tuple) else (key, None)
    shape = _shape(name.removesuffix("_symmetric"), parameter, length)
    if shape is None or length == 1:
        return [arb(value) for value in doubles.tolist()]
    half = [shape(1 - Fraction(2 * n, length - 1)) for n in range((length + 1) // 2)]
    return half + half[: length // 2][::-1]


def _shape(name: str, parameter: float | None, length: int) -> Callable[[Fraction], Ball] | None:
    """The window as a function of the distance from its middle, which is 1 at the ends."""
    for names, weights in _COSINE_SUMS.items():
        if name in names:
            return partial(_cosine_sum, [*map(Fraction, weights.split())])
    given = Fraction(0.5 if parameter is None else parameter)
    narrowing = Fraction(length - 1, length)
    match name:
        case "general_hamming" | "general hamming":
            return partial(_cosine_sum, [given, 1 - given])
        case "kaiser" | "ksr":
            return lambda x: (ball(given) * ball(1 - x * x).sqrt()).bessel_i(0)
        case "gaussian" | "gauss" | "gss":
            return lambda x: ball(-((x * (length - 1) / given) ** 2) / 8).exp()
        case "bartlett" | "bart" | "brt":
            return lambda x: ball(1 - x)
        case "triang" | "triangle" | "tri":
            return lambda x: ball(1 - x * (length - 1) / (length + length % 2))
        case "barthann" | "brthan" | "bth":
            return lambda x: (ball(62 - 24 * x) + 38 * _cosine(x)) / 100
        case "bohman" | "bman" | "bmn":
            return lambda x: ball(1 - x) * _cosine(x) + _cosine(x - Fraction(1, 2)) / arb.pi()
        case "cosine" | "halfcosine":
            return lambda x: _cosine(x * narrowing / 2)
        case "lanczos" | "sinc":
            return lambda x: ball(x).sinc_pi()
        case "parzen" | "parz" | "par":
            return lambda x: ball(_parzen(x * narrowing))
        case "tukey" | "tuk":
            return partial(_tukey, min(given, Fraction(1)))
    return None


def _cosine(half_turns: Fraction) -> Ball:
    return arb.cos_pi_fmpq(rational(half_turns))


def _cosine_sum(weights: list[Fraction], x: Fraction) -> Ball:
    return sum(ball(weight) * _cosine(k * x) for k, weight in enumerate(weights))


def _parzen(x: Fraction) -> Fraction:
    return 1 - 6 * x**2 + 6 * x**3 if x <= Fraction(1, 2) else 2 * (1 - x) ** 3


def _tukey(taper: Fraction, x: Fraction) -> Ball:
    return arb(1) if x <= 1 - taper else (1 + _cosine((x - 1 + taper) / taper)) / 2
