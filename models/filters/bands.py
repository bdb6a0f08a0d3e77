"""What a designed filter was asked to pass and to stop, and what it reached."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import show_frequency

Span = tuple[float, float]
"""From one frequency to another, in Hz."""

_POINTS = 2048
_FLOOR = 1e-15
# Beyond these, in dB, the result is not the kind of filter that was asked for.
_MOST_DEVIATION = 3.0
_LEAST_ATTENUATION = 10.0


@dataclass(frozen=True)
class Bands:
    passes: tuple[Span, ...]
    stops: tuple[Span, ...]
    halfway: tuple[float, ...] = ()
    """The frequencies at which the gain is meant to be one half."""
    remedy: str | None = None
    """The keys to change, for a family that may fall short of what is asked."""

    @classmethod
    def between(cls, corners: Sequence[float], *, passes_dc: bool) -> Bands:
        """`corners` has the two ends of each band in turn. A band of negative width is none."""
        spans = list(zip(corners[::2], corners[1::2], strict=True))
        first, second = ([s for s in spans[k::2] if s[0] <= s[1]] for k in (0, 1))
        passes, stops = (first, second) if passes_dc else (second, first)
        return cls(tuple(passes), tuple(stops))


@dataclass(frozen=True)
class Reached:
    """Gains in dB, on a dense grid."""

    bands: Bands
    lowest_pass: float | None
    highest_pass: float | None
    highest_stop: float | None
    halfway: tuple[float, ...]
    highest: float

    @classmethod
    def of(cls, bands: Bands, gain: Callable[[Array], Array], nyquist: float, taps: int) -> Reached:
        """`gain` is the magnitude at each frequency, and has about `taps` lobes."""

        def levels(spans: Sequence[Span]) -> list[float]:
            grids = [_grid(low, high, 8 * taps * (high - low) / nyquist) for low, high in spans]
            return [_decibels(f(gain(grid))) for grid in grids for f in (np.min, np.max)]

        passes, stops = levels(bands.passes), levels(bands.stops)
        return cls(
            bands,
            min(passes, default=None),
            max(passes, default=None),
            max(stops, default=None),
            tuple(map(_decibels, gain(np.array(bands.halfway)))),
            max(levels([(0, nyquist)])),
        )

    @property
    def ripple(self) -> float | None:
        if self.lowest_pass is None or self.highest_pass is None:
            return None
        return self.highest_pass - self.lowest_pass

    @property
    def attenuation(self) -> float | None:
        return None if self.highest_stop is None else -self.highest_stop

    @property
    def notes(self) -> list[str]:
        passing, stopping = "no pass band is left to show a ripple", "no stop band is left"
        if self.ripple is not None:
            passing = (
                f"ripple {self.ripple:.3g} dB, with a gain of {self.lowest_pass:z.2f} to "
                f"{self.highest_pass:z.2f} dB, {_show(self.bands.passes)}"
            )
        if self.attenuation is not None:
            stopping = f"attenuation {self.attenuation:z.1f} dB {_show(self.bands.stops)}"
        return [passing, stopping]

    @property
    def shortfall(self) -> str | None:
        """Why this is not the filter that was asked for, if it is not."""
        if self.bands.remedy is None:
            return None
        faults = [
            f"the gain at the cutoff is {level:z.1f} dB instead of -6 dB"
            for level in self.halfway
            if abs(level + 6.02) > _MOST_DEVIATION
        ][:1]
        if self.lowest_pass is not None and self.lowest_pass < -_MOST_DEVIATION:
            faults.append(f"the gain in the pass band falls to {self.lowest_pass:.1f} dB")
        if self.highest > _MOST_DEVIATION:
            faults.append(f"the gain rises to {self.highest:.1f} dB")
        if self.attenuation is not None and self.attenuation < _LEAST_ATTENUATION:
            faults.append(f"the attenuation is only {self.attenuation:z.1f} dB")
        if not faults:
            return None
        found = ", and ".join(faults)
        return f"this is not the filter that was asked for: {found}; {self.bands.remedy}"


def _grid(low: float, high: float, more_points: float) -> Array:
    """Even, and also dense near both ends, where the ripples of a sharp filter crowd."""
    near = np.geomspace(1e-13, 1, _POINTS) * (high - low)
    even = np.linspace(low, high, _POINTS + math.ceil(more_points))
    return np.concatenate([even, low + near, high - near])


def _decibels(gain: float) -> float:
    return 20 * math.log10(max(gain, _FLOOR))


def _show(spans: Sequence[Span]) -> str:
    def one(low: float, high: float) -> str:
        low, high = (float(f"{frequency:.5g}") for frequency in (low, high))
        if low == high:
            return f"at {show_frequency(low)}"
        return f"from {show_frequency(low)} to {show_frequency(high)}"

    return " and ".join(one(*span) for span in spans)
