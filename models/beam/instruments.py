"""What the ADCs of three position monitors see, bunch by bunch."""

import math
from fractions import Fraction
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field
from scipy.special import log_ndtr, logsumexp

from beamdsp.models.beam.base import (
    Beam,
    BeamSignal,
    Level,
    Offset,
    Samples,
    bipolar,
    electrodes,
    full_scale,
    noisy,
    pairs,
    slots,
)
from beamdsp.models.chain.input import Input
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import Frequency, Positive, Real

Seconds = Annotated[float, Field(gt=0, le=1)]
Turns = Annotated[float, Field(gt=2)]


def _drift(offset: float, swing: float, turns: float, turn: Array) -> Array:
    return offset + swing * np.sin(2 * np.pi * turn / turns)


class Alps(BeamSignal):
    """A bunch, or a train, rings a resonator. A logarithmic amplifier gives the envelope."""

    level_key = "level_db"
    position_keys = ("offset",)

    period: Samples = 32
    arrival: Annotated[float, Field(ge=0)] = 8
    bunches: Annotated[int, Field(ge=1, le=288)] = 1
    spacing: Seconds = 25e-9
    pulse: Seconds = 2e-9
    centre: Frequency = Fraction(200_000_000)
    bandwidth: Frequency = Fraction(20_000_000)
    smoothing: Seconds = 15e-9
    range_db: Positive = 90
    level_db: Annotated[float, Field(ge=-1000, le=0)] = -15
    db_per_mm: Positive = 0.1
    imbalance_db: Real = 0
    offset: Real = 2
    swing: Real = 5
    turns: Turns = 50
    noise_db: Annotated[float, Field(ge=0, le=100)] = 0.01
    synchronous: bool = False

    @property
    def beam_level(self) -> float:
        return math.pow(10, self.level_db / 20)

    def at_level(self, level: float) -> Self:
        return super().at_level(20 * math.log10(level))

    def envelope_db(self, time: Array) -> Array:
        """Relative to one bunch's first swing. The bunches of a train add as phasors."""
        delays = self.spacing * np.arange(self.bunches)
        since = time[:, None] - delays
        decay = log_ndtr(since / (self.pulse / 2)) - np.pi * float(self.bandwidth) * since
        phases = -2j * np.pi * float(self.centre) * delays
        return 20 / np.log(10) * logsumexp(decay + phases, axis=1).real

    def record(self, input: Input, rate: float, length: int, random: np.random.Generator) -> Beam:
        bunch, since = slots(length, self.period)
        jitter = random.random(length)[bunch] * (not self.synchronous)
        time = (since - self.arrival - jitter) / rate
        position = _drift(self.offset, self.swing, self.turns, bunch)
        sides = electrodes(input, np.ones(1)) - 1
        levels = self.level_db + sides * self.db_per_mm * position[:, None]
        levels = levels - (sides < 0) * self.imbalance_db

        end = self.bunches * self.spacing + self.range_db / float(self.bandwidth) / 16
        grid = np.linspace(-8 * self.pulse, end, 8192)
        envelope, lags = self.envelope_db(grid), np.linspace(-3, 3, 61)
        weights = np.exp(-(lags**2) / 2)
        decibels = np.zeros(levels.shape)
        for lag, weight in zip(lags * self.smoothing, weights / weights.sum(), strict=True):
            seen = np.interp(time - lag, grid, envelope, -np.inf, -np.inf)[:, None] + levels
            decibels += weight * np.maximum(seen + self.range_db, 0)
        scale = full_scale(input) / self.range_db
        truth = pairs(input, position)
        return noisy(input, scale * decibels, scale * self.noise_db, random, position=truth)


class Hllhc(BeamSignal):
    """A button's pulse behind a Gaussian low-pass: the derivative of a Gaussian."""

    position_keys = ("offset",)

    period: Samples = 125
    arrival: Annotated[float, Field(ge=0)] = 35
    bunch_length: Seconds = 0.4484e-9
    length_spread: Annotated[float, Field(ge=0, lt=1)] = 0
    lowpass: Frequency = Fraction(200_000_000)
    amplitude: Level = 0.6
    enob: Annotated[float, Field(ge=1, le=1000)] = 10
    offset: Offset = 0.1
    swing: Level = 0.1
    turns: Turns = 50
    synchronous: bool = False

    def sigma(self, bunch_length: Array | float) -> Array:
        return np.hypot(bunch_length, np.sqrt(np.log(2)) / (2 * np.pi * float(self.lowpass)))

    def record(self, input: Input, rate: float, length: int, random: np.random.Generator) -> Beam:
        bunch, since = slots(length, self.period)
        jitter = (random.random(length)[bunch] - 0.5) * (not self.synchronous)
        stretch = 1 + self.length_spread * random.uniform(-1, 1, length)[bunch]
        sigma = self.sigma(self.bunch_length * stretch)
        time = (since - self.arrival - jitter) / rate / sigma
        centre, half = bipolar(input)
        # The charge is constant, so a longer bunch gives a lower pulse.
        height = half * self.amplitude * (self.sigma(self.bunch_length) / sigma) ** 2
        position = _drift(self.offset, self.swing, self.turns, bunch)
        heights = height[:, None] * electrodes(input, position)
        clean = centre + heights * (-time * np.exp((1 - time**2) / 2))[:, None]
        # The ADC's own rounding is part of its effective bits.
        variance = max((2 * half / 2**self.enob) ** 2 - float(input.format.lsb) ** 2, 0) / 12
        truth = {"position": pairs(input, position), "height": heights}
        return noisy(input, clean, variance**0.5, random, **truth)


class Leir(BeamSignal):
    """AC-coupled Gaussian bunches, scaled by the orbit or split between two electrodes."""

    position_keys = ("offset",)

    period: Samples = 69
    harmonic: Annotated[int, Field(ge=1, le=1 << 14)] = 2
    width: Annotated[float, Field(ge=0.01, le=0.5)] = 0.12
    phase: Offset = 0.25
    amplitude: Level = 0.6
    orbit: Annotated[tuple[Offset, ...], Field(min_length=1)] | None = None
    offset: Offset = 0.2
    swing: Level = 0.6
    turns: Turns = 1000
    noise: Level = 1e-3
    mode: Literal["difference", "electrodes"] = "difference"

    def record(self, input: Input, rate: float, length: int, random: np.random.Generator) -> Beam:
        turn = np.arange(length) / self.period
        position = _drift(self.offset, self.swing, self.turns, turn)
        if self.orbit:
            position = np.interp(turn, np.linspace(0, self.turns, len(self.orbit)), self.orbit)
        # Leaving out the series' constant term is the AC coupling.
        orders = np.arange(1, int(0.8 / self.width) + 2)
        lines = np.exp(-((2 * np.pi * self.width * orders) ** 2) / 2)
        angle = 2 * np.pi * self.harmonic * turn + np.pi * self.phase
        pulses = sum(line * np.cos(m * angle) for m, line in zip(orders, lines, strict=True))
        centre, half = bipolar(input)
        split = self.mode == "electrodes"
        gains = electrodes(input, position) if split else np.outer(position, [1] * input.channels)
        gains = gains * half * self.amplitude / lines.sum()
        return noisy(
            input,
            centre + gains * np.reshape(pulses, (-1, 1)),
            half * self.noise,
            random,
            position=pairs(input, position),
            amplitude=np.abs(gains) * lines[0],
            phase=(self.phase + (gains < 0) + 1) % 2 - 1,
        )
