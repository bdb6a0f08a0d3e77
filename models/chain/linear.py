"""The filters in a chain: their frequency response, poles and zeros, as meant and as built."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial, reduce

import numpy as np

from beamdsp.models.blocks.base import Step, pole_pairs
from beamdsp.models.chain.graph import walk
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.filters.bands import Bands, Reached
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.dispatch import start_steps
from beamdsp.models.proof.polynomials import Polynomial, multiply
from beamdsp.models.proof.response import Transfer
from beamdsp.models.proof.stream import Columns
from beamdsp.models.stages.base import DESIGN_BITS, FilterStage
from beamdsp.models.stages.joint import owed_gain

_MOST_ROOTS = 256
_LONGEST_DECAY = 200_000


@dataclass(frozen=True)
class _Factor:
    """A block's `Factor`, at its sample rate."""

    rate: float
    ideal: Polynomial
    built: Polynomial
    stride: int = 1
    divides: bool = False
    length: int = 1

    def at(self, frequencies: Array, *, built: bool) -> Array:
        polynomial = self.built if built else self.ideal
        value = _on_circle(polynomial, frequencies * self.stride / self.rate)
        if self.length > 1:
            turns = (frequencies / self.rate + 0.5) % 1 - 0.5
            boxcar = self.length * np.sinc(self.length * turns) / np.sinc(turns)
            value = value * boxcar * np.exp(-1j * np.pi * turns * (self.length - 1))
        return 1 / value if self.divides else value

    def roots(self, *, built: bool) -> Array:
        polynomial = np.trim_zeros(np.array(self.built if built else self.ideal, float))
        if max(self.length, len(polynomial) * self.stride) > _MOST_ROOTS:
            return np.zeros(0, complex)
        turns = np.exp(2j * np.pi * np.arange(self.stride) / self.stride)
        own = np.outer(np.roots(polynomial).astype(complex) ** (1 / self.stride), turns).ravel()
        return np.concatenate([own, np.exp(2j * np.pi * np.arange(1, self.length) / self.length)])


def _on_circle(polynomial: Polynomial, turns: Array) -> Array:
    """The value at z = exp(2πj turns), of a polynomial in 1/z."""
    if len(polynomial) > 3:
        return np.polyval(np.array(polynomial[::-1], float), np.exp(-2j * np.pi * turns))
    # A narrow section all but cancels near z = ±1, so it is expanded there, in exact arithmetic.
    c0, c1, c2 = (*polynomial, Fraction(0), Fraction(0))[:3]
    halves = np.round(2 * turns)
    step = np.expm1(-1j * np.pi * (2 * turns - halves))
    near_one, near_minus_one = (
        float(c0 + sign * c1 + c2) + step * (float(sign * c1 + 2 * c2) + step * float(c2))
        for sign in (1, -1)
    )
    return np.where(halves % 2, near_minus_one, near_one)


@dataclass(frozen=True)
class Filter:
    """Consecutive linear stages. After a triggered window, frequencies are in cycles a sample."""

    stages: tuple[SizedStage, ...]

    @property
    def title(self) -> str:
        return ", ".join(sized.stage.name for sized in self.stages)

    @cached_property
    def steps(self) -> list[Step]:
        return [step for sized in self.stages for step in sized.steps]

    @cached_property
    def factors(self) -> list[_Factor]:
        own = [
            _Factor(
                float((step.source.rate or 1) * max(step.block.sampling.rate_change or 1, 1)),
                *factor,
            )
            for step in self.steps
            for factor in step.block.factors
        ]
        return own if self.owed == 1 else [*own, _Factor(own[0].rate, (self.owed,), (self.owed,))]

    @property
    def owed(self) -> Fraction:
        """The part of its gain that a later stage multiplies by."""
        last = self.stages[-1]
        return owed_gain(last.stage, last.source.rate)

    @property
    def scale(self) -> float:
        """Its true result is this many times what `run` gives."""
        given, result = self.stages[0].source.words[0], self.stages[-1].result.words[0]
        return float(self.owed * result.bounds.owed / given.bounds.owed)

    @property
    def radius(self) -> float | None:
        """Of the largest pole, as built."""
        loops = [built for step in self.steps for _, built in pole_pairs(step.block)]
        return max((poles.radius ** (1 / poles.stride) for poles in loops), default=None)

    @cached_property
    def frequencies(self) -> Array:
        """A grid that depends only on the ideal filter, and is dense where that is sharp."""
        top = max(factor.rate for factor in self.factors) / 2
        sharp = [
            abs(np.angle(root)) * factor.rate / (2 * np.pi)
            for factor in self.factors
            if sum(map(bool, factor.ideal)) <= 3 and factor.stride == factor.length == 1
            for root in factor.roots(built=False)
            if abs(root) > 0.9 and root.imag > 0
        ]
        slowest = min(factor.rate for factor in self.factors) / 2
        corners = [*sharp, slowest * (1 - (self.radius or 0)) / 2]
        corners += [factor.rate / factor.length for factor in self.factors]
        lowest = 10 ** math.floor(math.log10(min(slowest / 500, min(corners) / 20)))
        near = [f * (1 + np.linspace(-0.6, 0.6, 61) ** 3) for f in sharp[:8]]
        grid = np.concatenate(
            [np.geomspace(lowest, top, 200), np.linspace(lowest, top, 300), *near]
        )
        return np.unique(grid[grid <= top])

    def response(self, frequencies: Array, *, built: bool) -> Array:
        return np.prod([factor.at(frequencies, built=built) for factor in self.factors], axis=0)

    def roots(self, *, poles: bool, built: bool) -> Array:
        chosen = [f.roots(built=built) for f in self.factors if f.divides == poles]
        return np.concatenate([np.zeros(0, complex), *chosen])

    def notch(self) -> tuple[float | None, float] | None:
        """Where the first notch lies as built, and the gain that is left where it was meant."""
        for sized in self.stages:
            if (bands := _bands(sized)) and len(bands.passes) == 1:
                continue  # the zeros in a low-pass's stop band are no notch
            for factor in Filter((sized,)).factors:
                b = np.trim_zeros(np.array(factor.ideal, float))
                is_notch = len(b) == 3 and math.isclose(b[0], b[2]) and not factor.divides
                # Zeros at 0 Hz or near Nyquist belong to a high-pass or a low-pass.
                if is_notch and -2 + 1e-9 < b[1] / b[0] < 1.8:
                    meant, built = (
                        np.abs(np.angle(factor.roots(built=built))) * factor.rate / (2 * np.pi)
                        for built in (False, True)
                    )
                    left = abs(Filter((sized,)).response(meant[:1], built=True)[0])
                    return float(built[0]) if len(built) else None, float(left)
        return None

    def run(self, columns: Columns) -> Columns:
        """The bit-true results of these stages alone, from rest."""
        return start_steps(self.steps, RegisterValues())(columns)

    @property
    def settling(self) -> int:
        """About how many input samples it takes to forget."""
        samples, ratio = 0.0, 1.0
        for step in self.steps:
            decay = sum(16 / (1 - p.radius) * p.stride for _, p in pole_pairs(step.block))
            samples += (step.block.memory.samples + decay + 4) / ratio
            ratio *= float(step.block.sampling.rate_change or 1)
        return min(math.ceil(samples), _LONGEST_DECAY)

    def remainder(self) -> tuple[float, float]:
        """The dead band and the limit cycle that are seen once the input has gone to zero."""
        source, result = self.stages[0].source, self.stages[-1].result
        length, random = self.settling, np.random.default_rng(0)
        dead_band = limit_cycle = 0.0
        for levels in (
            np.ones(length // 4),
            -np.ones(length // 4),
            random.uniform(-1, 1, length // 4),
        ):
            drive = np.concatenate([levels, np.zeros(2 * length)])
            columns = [
                np.array([*map(int, np.clip(drive * w.peak / 2, w.low, w.high))], w.dtype)
                if w.dtype is object
                else np.clip(drive * (w.peak // 2), w.low, w.high).astype(w.dtype)
                for w in source.words
            ]
            y = self.run(columns)[0]
            tail = y[-max(len(y) // 8, 2) :].astype(float) * float(result.words[0].format.lsb)
            tail *= float(result.words[0].bounds.owed)
            if np.ptp(tail):
                limit_cycle = max(limit_cycle, float(np.abs(tail).max()))
            else:
                dead_band = max(dead_band, abs(float(tail[0])))
        return dead_band, limit_cycle


def filters(stages: Sequence[SizedStage]) -> list[Filter]:
    """The longest runs of filters, each of which feeds the next. A mere delay is none."""
    start: tuple[SizedStage, ...] = ()
    runs = walk(
        stages, start, lambda s, run: (*run, s) if s.stage.is_filter else (), lambda s, _: start
    ).values()
    continued = {run[-2].name for run in runs if len(run) > 1}
    found = (Filter(run) for run in runs if run and run[-1].name not in continued)
    return [f for f in found if f.factors and any(s.stage.kind != "delay" for s in f.stages)]


def is_linear(stages: Sequence[SizedStage]) -> bool:
    return all(
        sized.stage.is_filter or sized.stage.kind in ("calibrate", "matrix") for sized in stages
    )


def reached(sized: SizedStage) -> Reached | None:
    """The ripple and the attenuation of a designed filter, as it is built."""
    bands, filter = _bands(sized), Filter((sized,))
    if bands is None or sized.source.rate is None:
        return None
    rate = float(sized.source.rate)
    if sized.stage.merged:  # its own part of the joint filter is as it was designed
        return Reached.of(bands, partial(_designed_gain, sized), rate / 2, _taps_of(sized))
    if filter.radius is not None:
        return Reached.of(bands, lambda f: np.abs(filter.response(f, built=True)), rate / 2, 0)
    taps: Polynomial = reduce(multiply, (f.built for f in filter.factors), (Fraction(1),))
    spectrum = np.abs(np.fft.rfft(np.array(taps, float), max(64 * len(taps), 1 << 16)))
    grid = np.linspace(0, rate / 2, len(spectrum))
    return Reached.of(bands, lambda f: np.interp(f, grid, spectrum), rate / 2, len(taps))


def _bands(sized: SizedStage) -> Bands | None:
    return sized.stage.bands(sized.source) if isinstance(sized.stage, FilterStage) else None


def _transfers(sized: SizedStage) -> tuple[Transfer, ...]:
    linear = sized.stage.linear(sized.source.rate, DESIGN_BITS)
    return linear.transfers if linear else ()


def _taps_of(sized: SizedStage) -> int:
    return sum(len(transfer.b) for transfer in _transfers(sized) if not transfer.poles)


def _designed_gain(sized: SizedStage, frequencies: Array) -> Array:
    turns, gain = frequencies / float(sized.source.rate or 1), np.ones(len(frequencies))
    for transfer in _transfers(sized):
        gain *= np.abs(_on_circle(transfer.b, turns))
        for poles in transfer.poles:
            gain /= np.abs(_on_circle(poles.polynomial, turns))
    return gain
