"""Signals with one sample a turn, and plain tones."""

from fractions import Fraction
from typing import Annotated

import numpy as np
from pydantic import Field

from beamdsp.models.beam.base import (
    Beam,
    BeamSignal,
    Level,
    Offset,
    bipolar,
    electrodes,
    full_scale,
    noisy,
    pairs,
)
from beamdsp.models.chain.input import Input
from beamdsp.models.keys import Frequency


class Tune(BeamSignal):
    """A betatron line, and a disturbance that may lie above the sample rate and fold."""

    tune: Annotated[float, Field(gt=0, lt=1)] = 0.31
    amplitude: Level = 0.3
    disturbance: Frequency = Fraction(20_000)
    disturbance_amplitude: Level = 0.3
    noise: Level = 1e-3

    def record(self, input: Input, rate: float, length: int, random: np.random.Generator) -> Beam:
        centre, half = bipolar(input)
        turns = np.arange(length)[:, None]
        phases = random.random((2, input.channels))
        line = centre + half * self.amplitude * np.sin(2 * np.pi * (self.tune * turns + phases[0]))
        cycles = float(self.disturbance) / rate % 1 * turns + phases[1]
        disturbance = half * self.disturbance_amplitude * np.sin(2 * np.pi * cycles)
        return noisy(input, line + disturbance, half * self.noise, random, signal=line)


class Orbit(BeamSignal):
    """A slowly moving orbit with mains ripple: as a position, or as pairs of electrodes."""

    level_key = "level"
    position_keys = ("offset",)

    offset: Offset = 0.2
    swing: Level = 0.1
    turns: Annotated[float, Field(gt=2)] = 20_000
    mains: Frequency = Fraction(50)
    ripple: Level = 0.05
    noise: Level = 1e-3
    electrodes: bool = False
    level: Level = 0.5

    @property
    def beam_level(self) -> float | None:
        return self.level if self.electrodes else None

    def record(self, input: Input, rate: float, length: int, random: np.random.Generator) -> Beam:
        turn = np.arange(length)
        orbit = self.offset + self.swing * np.sin(2 * np.pi * turn / self.turns)
        cycles = float(self.mains) / rate * turn + random.random()
        seen = orbit + self.ripple * np.sin(2 * np.pi * cycles)
        centre, half = bipolar(input)
        if self.electrodes:
            level = self.level * full_scale(input)
            signal, clean = (level * electrodes(input, x) for x in (orbit, seen))
            truth = {"signal": signal, "position": pairs(input, orbit)}
        else:
            signal, clean = (
                centre + half * np.outer(x, np.ones(input.channels)) for x in (orbit, seen)
            )
            truth = {"signal": signal}
        return noisy(input, clean, half * self.noise, random, **truth)


class Tone(BeamSignal):
    """A sine. Each further field lags a quarter cycle, so that `i` and `q` make a phasor."""

    frequency: Frequency | None = None
    amplitude: Level = 0.99
    noise: Level = 0

    def record(self, input: Input, rate: float, length: int, random: np.random.Generator) -> Beam:
        centre, half = bipolar(input)
        # By default the frequency is an irrational part of the rate, so that no sample repeats.
        step = float(self.frequency) / rate % 1 if self.frequency else (5**0.5 - 1) / 64
        cycles = step * np.arange(length)[:, None] + random.random(input.channels)
        lags = np.arange(len(input.fields)) / 4
        angles = 2 * np.pi * (cycles[:, :, None] - lags).reshape(length, -1)
        clean = centre + half * self.amplitude * np.cos(angles)
        return noisy(
            input,
            clean,
            half * self.noise,
            random,
            signal=clean[:, :: len(lags)],
            amplitude=np.full(cycles.shape, half * self.amplitude),
            phase=(2 * cycles + 1) % 2 - 1,
        )
