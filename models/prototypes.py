"""Filter specifications, which SciPy turns into coefficients."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator
from scipy import signal

from .errors import InputError
from .keys import Frequency, Keys, Positive, Real, show_frequency
from .sections import Biquad, bilinear, biquad, factorize, warped_constant

MAX_TAPS = 16384
MAX_ORDER = 64

Band = Literal["lowpass", "highpass", "bandpass", "bandstop"]
Edges = Annotated[
    tuple[Frequency, ...], BeforeValidator(lambda v: v if isinstance(v, tuple) else (v,))
]
Polynomial = Annotated[tuple[Real, ...], Field(min_length=1, max_length=MAX_ORDER + 1)]

_SCIPY_FAMILIES = {
    "butterworth": ("butter", ()),
    "chebyshev1": ("cheby1", ("ripple",)),
    "chebyshev2": ("cheby2", ("attenuation",)),
    "elliptic": ("ellip", ("ripple", "attenuation")),
    "bessel": ("bessel", ()),
}


def below_nyquist(key: str, frequency: Fraction, rate: Fraction) -> float:
    if frequency >= rate / 2:
        raise InputError(
            f"{key} {show_frequency(frequency)} must be below half the stage's sample rate, "
            f"which is {show_frequency(rate / 2)}"
        )
    return float(frequency)


@contextmanager
def _scipy_objections() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            yield
    except InputError:
        raise
    except (ValueError, TypeError, ArithmeticError, RuntimeError, RuntimeWarning) as error:
        raise InputError(f"SciPy cannot design this filter: {error}") from None


class _Specification(Keys):
    family: str
    response: Band = "lowpass"
    cutoff: Edges | None = None

    def check_keys(self, needed: tuple[str, ...], optional: tuple[str, ...] = ()) -> None:
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise InputError(f"family {self.family!r} needs {' and '.join(missing)}")
        if extra := self.model_fields_set - {"family", "response", *needed, *optional}:
            raise InputError(f"family {self.family!r} takes no {' or '.join(sorted(extra))}")
        if self.cutoff is not None:
            wanted = 2 if self.response.startswith("band") else 1
            if len(self.cutoff) != wanted or sorted(set(self.cutoff)) != list(self.cutoff):
                shape = "[low, high]" if wanted == 2 else "one frequency"
                raise InputError(f"the cutoff of a {self.response} filter is {shape}")

    def edges(self, rate: Fraction) -> list[float]:
        return [below_nyquist("cutoff", edge, rate) for edge in self.cutoff or ()]


class FirSpecification(_Specification):
    family: Literal["windowed", "equiripple"]
    length: Annotated[int, Field(ge=1, le=MAX_TAPS)] | None = None
    order: Annotated[int, Field(ge=0, lt=MAX_TAPS)] | None = None
    window: str | tuple[str, Real] = "hamming"
    transition: Frequency | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.exactly_one("length", "order")
        if self.family == "windowed":
            self.check_keys(("cutoff",), ("length", "order", "window"))
        else:
            self.check_keys(("cutoff", "transition"), ("length", "order"))
        return self

    def taps(self, rate: Fraction) -> tuple[float, ...]:
        length, edges, fs = self.length or (self.order or 0) + 1, self.edges(rate), float(rate)
        with _scipy_objections():
            if self.transition is None:
                taps = signal.firwin(
                    length, edges, window=self.window, pass_zero=self.response, fs=fs
                )
            else:
                half = float(self.transition) / 2
                bands = [0, *(edge + side for edge in edges for side in (-half, half)), fs / 2]
                passes_dc = self.response in ("lowpass", "bandstop")
                gains = [(passes_dc + band) % 2 for band in range(len(edges) + 1)]
                taps = signal.remez(length, bands, gains, fs=fs)
            if not all(abs(taps) < 1e100):
                raise ValueError("the taps do not converge")
        # SciPy's halves can differ in their last bit, which would keep them from folding.
        return tuple(((taps + taps[::-1]) / 2).tolist())


class IirSpecification(_Specification):
    family: Literal["butterworth", "chebyshev1", "chebyshev2", "elliptic", "bessel", "resonator"]
    order: Annotated[int, Field(ge=1, le=MAX_ORDER // 2)] | None = None
    ripple: Positive | None = None
    attenuation: Positive | None = None
    centre: Frequency | None = None
    q: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.family != "resonator":
            self.check_keys(("order", "cutoff", *_SCIPY_FAMILIES[self.family][1]))
        elif "response" in self.model_fields_set and not self.response.startswith("band"):
            raise InputError('the response of a resonator is "bandpass" or "bandstop"')
        else:
            self.check_keys(("centre", "q"))
        return self

    def sections(self, rate: Fraction) -> list[Biquad]:
        with _scipy_objections():
            if self.centre is not None:
                design = signal.iirnotch if self.response == "bandstop" else signal.iirpeak
                centre = below_nyquist("centre", self.centre, rate)
                return [biquad(*design(centre, self.q, fs=float(rate)))]
            edges = self.edges(rate)
            rows = signal.iirfilter(
                self.order,
                edges if len(edges) == 2 else edges[0],
                rp=self.ripple,
                rs=self.attenuation,
                btype=self.response,
                ftype=_SCIPY_FAMILIES[self.family][0],
                output="sos",
                fs=float(rate),
            )
            return [biquad(row[:3], row[3:]) for row in rows.tolist()]


class AnalogPrototype(Keys):
    """H(s) = b(s)/a(s), highest power first, with s in rad/s."""

    b: Polynomial
    a: Polynomial
    prewarp: Frequency | None = None

    def sections(self, rate: Fraction, precision: int) -> list[Biquad]:
        if self.prewarp is not None:
            below_nyquist("prewarp", self.prewarp, rate)
        b, a = bilinear(self.b, self.a, warped_constant(rate, self.prewarp))
        return factorize(b, a, precision)
