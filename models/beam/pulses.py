"""These signals come with a marker: the pulses of a cavity monitor, and a current transformer's."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from beamdsp.models.beam.base import (
    Beam,
    BeamSignal,
    Level,
    Offset,
    Samples,
    bipolar,
    full_scale,
    noisy,
    slots,
)
from beamdsp.models.chain.input import Input
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import Frequency, Real


class Cavity(BeamSignal):
    """Each bunch rings a reference cavity, and a dipole cavity for each plane.

    A dipole rings as strongly as the bunch is off centre, and its sign tells the side.
    """

    position_keys = ("x", "y")

    frequency: Frequency | None = None
    period: Samples = 256
    decay: Samples = 60
    """The ringing falls to 1/e in so many samples."""
    amplitude: Level = 0.5
    x: Offset = 0.3
    y: Offset = -0.2
    swing: Offset = 0.5
    turns: Annotated[float, Field(gt=2)] = 50
    x_phase: Real = -0.125
    y_phase: Real = 0.25
    """Each dipole leads the reference by this, in units of π."""
    noise: Level = 1e-4

    def markers(self, length: int) -> Array:
        return np.arange(length) % self.period < 1

    def record(self, input: Input, rate: float, length: int, random: np.random.Generator) -> Beam:
        (centre, half), (bunch, since) = bipolar(input), slots(length, self.period)
        x = self.x + self.swing * np.sin(2 * np.pi * bunch / self.turns)
        y, ones = np.full(length, self.y), np.ones(length)
        planes = np.column_stack(
            [ones, x * np.exp(1j * np.pi * self.x_phase), y * np.exp(1j * np.pi * self.y_phase)]
        )
        turns = float(self.frequency or rate / 5) / rate * since + random.random(length + 1)[bunch]
        ringing = half * self.amplitude * np.exp(2j * np.pi * turns - since / self.decay)
        clean = (planes[:, np.arange(input.channels) % 3] * ringing[:, None]).real
        return noisy(
            input, centre + clean, half * self.noise, random, dipoles=np.column_stack([x, y])
        )


class Filling(BeamSignal):
    """A current transformer sees trains of bunches, as flat pulses on a wandering baseline."""

    slots: Annotated[int, Field(ge=1, le=1 << 16)] = 3564
    period: Samples = 16
    arrival: Annotated[float, Field(ge=0)] = 2
    width: Samples = 8
    train: Annotated[int, Field(ge=1)] = 72
    gap: Annotated[int, Field(ge=0)] = 8
    amplitude: Level = 0.6
    spread: Level = 0.2
    """The charges of the bunches differ by up to this share."""
    baseline: Offset = -0.05
    noise: Level = 1e-3

    def markers(self, length: int) -> Array:
        return np.arange(length) % math.floor(self.slots * self.period) == 0

    def record(self, input: Input, rate: float, length: int, random: np.random.Generator) -> Beam:
        is_filled = np.arange(self.slots) % (self.train + self.gap) < self.train
        charges = self.amplitude * is_filled * random.uniform(1 - self.spread, 1, self.slots)
        turn, top = math.floor(self.slots * self.period), full_scale(input)
        slot, since = (x[np.arange(length) % turn] for x in slots(min(turn, length), self.period))
        height = top * charges[slot, None]
        is_inside = (self.arrival <= since) & (since < self.arrival + self.width)
        baseline = (
            top * self.baseline * (1 + np.sin(np.arange(length) / (100 * self.period + turn)))
        )
        clean = height * is_inside[:, None] + baseline[:, None]
        return noisy(input, clean, top * self.noise, random, height=height)
