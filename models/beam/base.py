"""What every synthetic beam signal provides."""

from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from beamdsp.models.chain.input import Input
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import Keys

Samples = Annotated[float, Field(ge=1, le=1 << 30)]
Level = Annotated[float, Field(ge=0, le=1)]
"""A fraction of full scale."""

Offset = Annotated[float, Field(ge=-1, le=1)]
"""A position, as (A - B)/(A + B)."""


@dataclass(frozen=True)
class Beam:
    """A record in the input's real units, with a row for each sample."""

    clean: Array
    noise: Array
    truth: dict[str, Array]
    """What an ideal instrument would report at each sample, with a column for each channel or
    pair: `signal` (the input less its disturbances), `position`, `amplitude`, `phase`,
    or a pulse's `height`."""

    @property
    def samples(self) -> Array:
        return self.clean + self.noise


class BeamSignal(Keys):
    """A `[stimulus]` table."""

    level_key: ClassVar[str] = "amplitude"
    """This key says how strong the beam is."""
    position_keys: ClassVar[tuple[str, ...]] = ()
    """These keys say where the beam is, one for each plane."""

    signal: str
    seed: Annotated[int, Field(ge=0)] = 0

    @property
    def beam_level(self) -> float | None:
        """This is the beam's strength as a part of full scale, or None if it has no such thing."""
        return float(getattr(self, self.level_key))

    def at_level(self, level: float) -> Self:
        """Give the signal of a stronger or weaker beam, with the same noise."""
        return self.model_copy(update={self.level_key: level})

    def generate(self, input: Input, rate: Fraction, length: int, seed: int = 0) -> Beam:
        """`length` samples. The same seeds give the same record."""
        return self.record(input, float(rate), length, np.random.default_rng([self.seed, seed]))

    def markers(self, length: int) -> Array:
        """Tell which samples have a marker. By default, one comes early in each bunch's period."""
        period = getattr(self, "period", length)
        return (np.arange(length) - period / 4) % period < 1

    @abstractmethod
    def record(
        self, input: Input, rate: float, length: int, random: np.random.Generator
    ) -> Beam: ...


def slots(length: int, period: float) -> tuple[Array, Array]:
    """For each sample, which bunch it belongs to, and how far into that bunch's period it lies."""
    bunch = (np.arange(length) // period).astype(int)
    return bunch, np.arange(length) - bunch * period


def full_scale(input: Input) -> float:
    return float(input.format.max_value + input.format.lsb)


def bipolar(input: Input) -> tuple[float, float]:
    """The centre and the half-range of the input, for signals that swing both ways."""
    top = full_scale(input)
    return (0.0, top) if input.format.signed else (top / 2, top / 2)


def electrodes(input: Input, position: Array) -> Array:
    """The gain of each channel: 1 + position for A and 1 - position for B, pair by pair."""
    signs = np.resize([1.0, -1.0], input.channels) if input.channels > 1 else np.zeros(1)
    return 1 + np.outer(position, signs)


def pairs(input: Input, position: Array) -> Array:
    return np.repeat(position[:, None], max(input.channels // 2, 1), axis=1)


def noisy(
    input: Input, clean: Array, rms: float, random: np.random.Generator, **truth: Array
) -> Beam:
    """`clean` with white noise. A column for each channel is repeated for each field."""
    columns = input.channels * len(input.fields)
    clean = np.repeat(clean, columns // clean.shape[1], axis=1)
    return Beam(clean, random.normal(0, rms, clean.shape), truth)
