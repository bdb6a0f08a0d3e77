"""The `design` and `analog` tables: filters by their specification."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from beamdsp.models.errors import InputError
from beamdsp.models.filters import analog, feedforward, recursive
from beamdsp.models.filters.balls import Approximation, resolved
from beamdsp.models.filters.bands import Bands
from beamdsp.models.filters.factored import Factored
from beamdsp.models.filters.recursive import Band
from beamdsp.models.filters.windows import WindowKey, approximate_window
from beamdsp.models.keys import Frequency, Keys, Positive, Real, show_frequency

MAX_TAPS = 16384
MAX_ORDER = 64

Edges = Annotated[
    tuple[Frequency, ...], BeforeValidator(lambda v: v if isinstance(v, tuple) else (v,))
]
Polynomial = Annotated[tuple[Real, ...], Field(min_length=1, max_length=MAX_ORDER + 1)]
Decibels = Annotated[float, Field(gt=0, le=3100)]

_FAMILIES: dict[str, tuple[Callable[..., analog.Prototype], tuple[str, ...]]] = {
    "butterworth": (analog.butterworth, ()),
    "chebyshev1": (analog.chebyshev1, ("ripple",)),
    "chebyshev2": (analog.chebyshev2, ("attenuation",)),
    "elliptic": (analog.elliptic, ("ripple", "attenuation")),
    "bessel": (analog.bessel, ()),
}
"""Each family's prototype, and the keys that it takes after the order."""


def below_nyquist(key: str, frequency: Fraction, rate: Fraction) -> Fraction:
    """The frequency in cycles a sample."""
    if frequency >= rate / 2:
        raise InputError(
            f"{key} {show_frequency(frequency)} must be below half the stage's sample rate, "
            f"which is {show_frequency(rate / 2)}"
        )
    return frequency / rate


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

    def edges(self, rate: Fraction) -> list[Fraction]:
        return [below_nyquist("cutoff", edge, rate) for edge in self.cutoff or ()]

    @property
    def passes_dc(self) -> bool:
        return self.response in ("lowpass", "bandstop")


class FirSpecification(_Specification):
    family: Literal["windowed", "equiripple", "cic_compensator"]
    length: Annotated[int, Field(ge=1, le=MAX_TAPS)] | None = None
    order: Annotated[int, Field(ge=0, lt=MAX_TAPS)] | None = None
    window: str | tuple[str, Real] = "hamming"
    transition: Frequency | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.exactly_one("length", "order")
        if self.family == "windowed":
            self.check_keys(("cutoff",), ("length", "order", "window"))
        elif self.family == "cic_compensator":
            self.check_keys(("cutoff",), ("length", "order"))
            if self.response != "lowpass":
                raise InputError("a cic_compensator is a lowpass; remove response")
        else:
            self.check_keys(("cutoff", "transition"), ("length", "order"))
        return self

    @property
    def tap_count(self) -> int:
        return self.length or (self.order or 0) + 1

    def taps(self, rate: Fraction, bits: int) -> Approximation:
        edges = self.edges(rate)
        if self.transition is None:
            return feedforward.windowed(
                self.tap_count, edges, self.window, passes_dc=self.passes_dc, bits=bits
            )
        corners = self._corners(rate, float(self.transition) / 2)
        if corners != sorted(corners):
            raise InputError(
                f"a transition of {show_frequency(self.transition)} around the cutoff leaves no "
                f"room for the bands between 0 and {show_frequency(rate / 2)}; lower transition"
            )
        gains = [(self.passes_dc + band) % 2 for band in range(len(edges) + 1)]
        return feedforward.equiripple(self.tap_count, corners, gains, float(rate))

    def bands(self, rate: Fraction) -> Bands:
        if self.transition is not None:
            corners = self._corners(rate, float(self.transition) / 2)
            bands = Bands.between(corners, passes_dc=self.passes_dc)
            return replace(bands, remedy="raise length or transition, or decimate first")
        corners = self._corners(rate, float(rate) * _main_lobe(self.window, self.tap_count))
        # A band that is narrower than the transition is still there at its end, or its middle.
        corners[1], corners[-2] = max(corners[1], 0), min(corners[-2], corners[-1])
        if len(corners) == 6 and corners[2] > corners[3]:
            corners[2] = corners[3] = (corners[2] + corners[3]) / 2
        return replace(
            Bands.between(corners, passes_dc=self.passes_dc),
            halfway=tuple(map(float, self.cutoff or ())),
            remedy="raise length, or decimate first",
        )

    def _corners(self, rate: Fraction, half: float) -> list[float]:
        sides = (float(edge) + side for edge in self.cutoff or () for side in (-half, half))
        return [0, *sides, float(rate) / 2]


def _main_lobe(key: WindowKey, length: int) -> float:
    """From 0 to the first dip of the window's spectrum, in cycles a sample."""
    points = 64 * length
    spectrum = np.abs(np.fft.rfft(approximate_window(key, length), points))
    dips = np.flatnonzero((np.diff(spectrum) >= 0) & (spectrum[:-1] < spectrum[0] / 2))
    return dips[0] / points if len(dips) else 0.5


class IirSpecification(_Specification):
    family: Literal["butterworth", "chebyshev1", "chebyshev2", "elliptic", "bessel", "resonator"]
    order: Annotated[int, Field(ge=1, le=MAX_ORDER // 2)] | None = None
    ripple: Decibels | None = None
    attenuation: Decibels | None = None
    centre: Frequency | None = None
    q: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.family != "resonator":
            self.check_keys(("order", "cutoff", *_FAMILIES[self.family][1]))
        elif "response" in self.model_fields_set and not self.response.startswith("band"):
            raise InputError('the response of a resonator is "bandpass" or "bandstop"')
        else:
            self.check_keys(("centre", "q"))
        if self.ripple and self.attenuation and self.order != 1 and self.ripple >= self.attenuation:
            raise InputError("attenuation must be more than ripple")
        return self

    def factored(self, rate: Fraction, bits: int) -> Factored:
        def compute() -> Factored:
            if self.centre is None or self.q is None:
                edges = self.edges(rate)
                return recursive.transformed(self._prototype(), self.response, edges, bits)
            centre = below_nyquist("centre", self.centre, rate)
            if centre / Fraction(self.q) % 1 >= Fraction(1, 2):
                raise InputError("the bandwidth, centre / q, exceeds half the sample rate; raise q")
            return recursive.resonator(centre, self.q, stops=self.response == "bandstop", bits=bits)

        return resolved(compute, bits)

    def _prototype(self) -> analog.Prototype:
        make, level_keys = _FAMILIES[self.family]
        return make(self.order, *(getattr(self, key) for key in level_keys))

    def bands(self, rate: Fraction) -> Bands:
        if self.centre is None or self.q is None:
            prototype, band = resolved(self._prototype, 256), self.response
            warped = [math.tan(math.pi * edge) for edge in self.edges(rate)]
            product, width = warped[0] * warped[-1], warped[-1] - warped[0]
        else:
            prototype = analog.butterworth(1)
            band = "bandstop" if self.response == "bandstop" else "bandpass"
            product = math.tan(math.pi * self.centre / rate) ** 2
            width = math.tan(math.pi * self.centre / rate / self.q) * (1 + product)
        corners = [0, math.inf]
        for edge in (prototype.pass_edge, prototype.stop_edge):
            reach = edge if band in ("lowpass", "bandpass") else 1 / edge
            if band in ("lowpass", "highpass"):
                corners.append(math.sqrt(product) * reach)
            else:
                upper = reach * width / 2 + math.sqrt((reach * width / 2) ** 2 + product)
                corners += [product / upper, upper]
        hertz = sorted(float(rate) * (math.atan(corner) / math.pi) for corner in corners)
        return Bands.between(hertz, passes_dc=band in ("lowpass", "bandstop"))


class AnalogPrototype(Keys):
    """H(s) = b(s)/a(s), highest power first, with s in rad/s."""

    b: Polynomial
    a: Polynomial
    prewarp: Frequency | None = None
