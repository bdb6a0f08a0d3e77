"""Signals for whole instruments: four buttons with a pilot tone, and a burst of beam loss."""

from fractions import Fraction
from typing import Annotated

import numpy as np
from pydantic import Field

from beamdsp.models.beam.base import Beam, BeamSignal, Level, bipolar, full_scale, noisy
from beamdsp.models.chain.input import Input
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import Frequency

Plane = Annotated[float, Field(ge=-0.4, le=0.4)]


class FourButtons(BeamSignal):
    """The beam's line on buttons A, B, C and D, each as strong as 1 ± x ± y.

    A pilot tone is added to each before its gain, which drifts by a different amount on each.
    """

    position_keys = ("x", "y")

    frequency: Frequency | None = None
    amplitude: Level = 0.4
    x: Plane = 0.1
    y: Plane = -0.05
    swing: Plane = 0
    """Of x, once in `period` samples."""
    pilot: Frequency | None = None
    pilot_amplitude: Level = 0.25
    drift: Annotated[float, Field(ge=0, le=0.5)] = 0
    period: Annotated[float, Field(gt=0)] = 100_000
    noise: Level = 1e-4
    dump: Annotated[int, Field(ge=0)] | None = None
    """From this sample on there is no beam."""

    def record(self, input: Input, rate: float, length: int, random: np.random.Generator) -> Beam:
        (centre, half), n = bipolar(input), np.arange(length)[:, None]
        slow, channels = np.sin(2 * np.pi * n / self.period), input.channels
        x, y = self.x + self.swing * slow, np.full((length, 1), self.y)
        right, top = np.resize([1, -1, -1, 1], channels), np.resize([1, 1, -1, -1], channels)
        amplitude = half * self.amplitude * (1 + right * x + top * y)
        amplitude[length if self.dump is None else self.dump :] = 0

        def tone(frequency: Fraction) -> Array:
            return np.cos(2 * np.pi * (float(frequency) / rate * n % 1 + random.random(channels)))

        # Without a frequency, the buttons are those of a monitor that has detected them already.
        clean = amplitude * tone(self.frequency) if self.frequency else amplitude
        if self.pilot:
            clean = clean + half * self.pilot_amplitude * tone(self.pilot)
        gains = 1 + self.drift * slow * np.resize([1, -1, -0.5, 0.5], channels)
        monitors = max(channels // 4, 1)
        truth = {"x": np.tile(x, monitors), "y": np.tile(y, monitors), "amplitude": amplitude}
        level = centre if self.frequency else 0
        return noisy(input, level + gains * clean, half * self.noise, random, **truth)


class Loss(BeamSignal):
    """A steady background on every chamber, and one burst on one of them."""

    level_key = "height"

    background: Level = 0.001
    height: Level = 0.8
    channel: Annotated[int, Field(ge=0)] = 0
    start: Annotated[int, Field(ge=0)] = 300
    length: Annotated[int, Field(ge=1)] = 8
    noise: Level = 1e-4

    def record(self, input: Input, rate: float, length: int, random: np.random.Generator) -> Beam:
        clean = np.full((length, input.channels), self.background * full_scale(input))
        burst = clean[self.start : self.start + self.length, self.channel % input.channels]
        burst += self.height * full_scale(input)
        return noisy(input, clean, self.noise * full_scale(input), random, signal=clean)
