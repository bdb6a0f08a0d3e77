"""A design's beam signal at other levels and positions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from beamdsp.design import Design
from beamdsp.designfile.validation import validated
from beamdsp.models.beam.base import Beam, BeamSignal
from beamdsp.models.errors import InputError, located
from beamdsp.study.record import Record, usual_samples
from beamdsp.study.trace import settled

Span = tuple[float, float]
_WANDER = 0.02
# Many records are measured, so each is shorter than a sweep's.
_MOST_WORDS = 1 << 21
_SAMPLES_TO_SEE_CLIPPING = 1 << 15
_WIDEST_RANGE = 100
_HALVINGS = 6


class Setting(NamedTuple):
    """What is left out stays as the design's signal has it."""

    seed: int
    level: float | None = None
    position: tuple[float, ...] = ()
    """This has a value for each plane."""


@dataclass(frozen=True)
class Beams:
    design: Design
    samples: int
    wanders: bool
    """Each channel's gain wanders by 2 %, so that no figure hangs on one rounding step."""

    @classmethod
    def of(cls, design: Design, samples: int | None, *, wanders: bool) -> Self:
        short = min(usual_samples(design.chain), _MOST_WORDS // design.chain.columns)
        return cls(design, samples or short, wanders)

    def record(self, setting: Setting) -> Record:
        return Record.of_beam(self.design, self._beam(setting, self.samples))

    def _beam(self, setting: Setting, samples: int) -> Beam:
        design, signal = self.design, self.design.stimulus
        signal = signal.at_level(setting.level) if setting.level else signal
        planes = dict(zip(signal.position_keys, setting.position, strict=False))
        beam = signal.model_copy(update=planes).generate(
            design.chain.input, design.sample_rate, samples, setting.seed
        )
        if not self.wanders:
            return beam
        random, columns = np.random.default_rng(setting.seed), beam.clean.shape[1]
        cycles = np.outer(np.arange(samples) / samples, random.uniform(1, 3, columns))
        triangle = 2 * np.abs((cycles + random.random(columns)) % 1 - 0.5)
        return replace(beam, clean=beam.clean * (1 - _WANDER * triangle))

    def highest_level(self, position: tuple[float, ...] = ()) -> float:
        """Give a level a little below that at which the ADC clips."""
        bounds = self.design.chain.input.word.bounds

        def clips(level: float) -> bool:
            steady = replace(self, wanders=False)
            x = steady._beam(Setting(0, level, position), _SAMPLES_TO_SEE_CLIPPING).clean
            return bool(x.min() < float(bounds.low) or x.max() > float(bounds.high))

        own = self.design.stimulus.beam_level or 1
        if clips(own / _WIDEST_RANGE):  # something other than the beam does that
            return own
        fits, _ = _boundary(own / _WIDEST_RANGE, 1, clips, 2 * _HALVINGS)
        return _two_digits(0.97 * fits, math.floor)

    def lowest_level(self, highest: float, fields: tuple[str, ...]) -> float:
        """Give the least level at which no field loses its bound, down to 1 % of `highest`."""
        chain = self.design.chain

        def bounded(level: float) -> set[str]:
            covered = self.record(Setting(0, level)).trace(chain, open_gates=True).covered
            shares = {f: x[settled(len(x))] for f, x in covered.items() if f in fields}
            return {field for field, x in shares.items() if x.size and x.mean() > 0.5}

        lowest, wanted = highest / _WIDEST_RANGE, bounded(highest)
        if bounded(lowest) < wanted:
            _, lowest = _boundary(lowest, highest, lambda x: bounded(x) >= wanted, _HALVINGS)
        return min(_two_digits(lowest, math.ceil), highest)


def usual_positions(signal: BeamSignal) -> Span:
    """Give a range that goes as far to either side as the signal's own position."""
    given = [abs(getattr(signal, key)) for key in signal.position_keys]
    defaults = [abs(type(signal).model_fields[key].default) for key in signal.position_keys]
    reach = max(given, default=0) or max(defaults, default=0)
    return -reach, reach


def require_possible(signal: BeamSignal, levels: Span | None, positions: Span | None) -> None:
    name = {"signal": signal.signal}
    if levels and signal.beam_level is None:
        raise InputError(f"this {signal.signal} signal has no level; leave out --levels")
    if levels and not 0 < levels[0] <= levels[1] <= 1:
        raise InputError("--levels is LOW:HIGH, in parts of full scale above 0 and up to 1")
    if positions and not signal.position_keys:
        raise InputError(f"the {signal.signal} signal has no position; leave out --positions")
    if positions and not positions[0] <= positions[1]:
        raise InputError("--positions is LOW:HIGH, with the lower one first")
    with located("--positions"):
        for end in positions or ():
            validated(type(signal), name | dict.fromkeys(signal.position_keys, end))


def _boundary(low: float, high: float, is_above: Callable[[float], bool], halvings: int) -> Span:
    for _ in range(halvings):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_above(middle) else (middle, high)
    return low, high


def _two_digits(value: float, rounded: Callable[[float], int]) -> float:
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{rounded(round(value / 10**exponent, 9))}e{exponent}")
