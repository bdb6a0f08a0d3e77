"""Stages with feedback: `iir`, `leaky_average` and `notch`."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.signal import sosfilt

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.section import sections_of
from beamdsp.models.errors import InputError, Unstable
from beamdsp.models.filters import recursive
from beamdsp.models.filters.balls import resolved
from beamdsp.models.filters.bands import Bands
from beamdsp.models.filters.drift import Drift, drift_of_sections
from beamdsp.models.filters.factored import Factored
from beamdsp.models.filters.linear import Linear
from beamdsp.models.filters.sections import Biquad, arrange, biquad, require_stable
from beamdsp.models.filters.specifications import (
    MAX_ORDER,
    AnalogPrototype,
    IirSpecification,
    Polynomial,
    below_nyquist,
)
from beamdsp.models.fixed.integers import Array
from beamdsp.models.ideal.precise import start_precise_sections
from beamdsp.models.keys import Frequency, Real, show_frequency
from beamdsp.models.proof.response import EPSILON, LEAST_DAMPING
from beamdsp.models.proof.stream import Process, Running, Stream
from beamdsp.models.stages.base import (
    DESIGN_BITS,
    WeightedStage,
    each_column,
    exact,
    steady_rate,
)
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.endings import finish_gain
from beamdsp.models.stages.cascade import Form, Half, aims_of, build_cascade
from beamdsp.models.stages.feedforward import MAX_LENGTH
from beamdsp.models.stages.keys import Role

MAX_LOOKAHEAD = 256
# The part of an LSB that the ideal model's own round-off may reach in doubles.
_IDEAL_ACCURACY = Fraction(1, 1024)

Lookahead = Annotated[int, Field(ge=1, le=MAX_LOOKAHEAD)]
Row = Annotated[tuple[Real, ...], Field(min_length=6, max_length=6)]


@dataclass(frozen=True)
class Cascade:
    """An ideal filter, which is stable, and the sections that it is built as."""

    factored: Factored
    sections: list[Biquad]

    @classmethod
    def of(cls, sections: list[Biquad]) -> Self:
        return cls(Factored.of_sections(sections), sections)

    @property
    def is_stable(self) -> bool:
        return all(section.poles.stable for section in self.sections)


class RecursiveStage(WeightedStage):
    section_order: ClassVar[int] = 2
    half_keys: ClassVar[Mapping[str, Half]] = {}
    """Each of these keys decides only the zeros, or only the poles."""
    own_structures = ("literal", "sparse", "delta", "fir")

    form: Annotated[Form, Role.LAYOUT] = "df1"
    lookahead: Annotated[Lookahead | None, Role.LAYOUT] = None

    @abstractmethod
    def designed(self, rate: Fraction | None, bits: int) -> Cascade: ...

    def cascade(self, source: Stream, bits: int) -> Cascade:
        return _arranged(self.alike, source.rate, bits)

    def ideal(self, source: Stream, result: Stream) -> Process:
        sections = self.cascade(source, DESIGN_BITS).sections
        allowed = _IDEAL_ACCURACY * min(word.format.lsb for word in result.words)
        if _round_off(sections) * max(word.bounds.peak for word in source.words) > allowed:
            return each_column(source, lambda: start_precise_sections(sections))
        rows = np.array([section.row for section in sections])
        return each_column(source, lambda: _start_sosfilt(rows))

    def build(self, builder: Builder) -> None:
        sections = self.cascade(builder.signal, builder.trial.design_bits).sections
        depth = 1 if self.structure == "delta" else self.lookahead or 1
        build_cascade(
            builder, sections, self.form, depth, self.section_order, self.tuned(len(sections))
        )
        finish_gain(builder)

    def tuned(self, sections: int = 1) -> set[Half]:
        """Give the halves that are in registers. Several sections share their gain, and so both."""
        keys = [key for key in self.settings if self.tunes(key)]
        if sections == 1 and all(key in self.half_keys for key in keys):
            return {self.half_keys[key] for key in keys}
        return {"zeros", "poles"} if keys else set()

    def linear(self, rate: Fraction | None, bits: int) -> Linear:
        cascade = _arranged(self.alike, rate, bits)
        transfers = tuple(section.transfer for section in cascade.sections)
        return Linear(transfers, cascade.factored.remainder(cascade.sections))

    @property
    def alike(self) -> Self:
        """Without what only says how it is built, so that its filter is designed once."""
        return self.built_as("literal").model_copy(update={"lookahead": None})

    def on_lanes(self, lanes: int) -> Self:
        return self.model_copy(update={"lookahead": self.lookahead or lanes})

    def with_more_time(self) -> Self | None:
        """Give the stage with a look-ahead that leaves its loop more time, if it can have one."""
        depth = 2 * (self.lookahead or 1)
        # A tunable loop is not pipelined.
        looks_ahead = self.structure in (None, "literal", "sparse") and "poles" not in self.tuned()
        if depth > MAX_LOOKAHEAD or not looks_ahead:
            return None
        return self.model_copy(update={"lookahead": depth})

    def drift(self, blocks: Sequence[Block], source: Stream, bits: int) -> Drift:
        looks_ahead = any(s.stride > 1 for block in blocks for s in sections_of(block))
        zeros_lead = looks_ahead and self.form == "df1" and not self.tunable
        aims = aims_of(blocks, self.name, zeros_lead=zeros_lead)
        return _drift(tuple(aims), self.cascade(source, bits).factored)


# The search for widths asks for the same filter many times.
_drift = lru_cache(maxsize=128)(drift_of_sections)


@lru_cache(maxsize=32)
def _arranged(stage: RecursiveStage, rate: Fraction | None, bits: int) -> Cascade:
    cascade = stage.designed(rate, bits)
    return Cascade(cascade.factored, arrange(cascade.sections))


class IirStage(RecursiveStage):
    settings = ("b", "a", "sos", "design", "analog")
    half_keys: ClassVar[Mapping[str, Half]] = {"b": "zeros", "a": "poles"}

    b: Polynomial | None = None
    a: Polynomial | None = None
    sos: Annotated[tuple[Row, ...], Field(min_length=1, max_length=MAX_ORDER // 2)] | None = None
    design: IirSpecification | None = None
    analog: AnalogPrototype | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.b is None) != (self.a is None):
            raise InputError("b and a go together; give both")
        self.exactly_one("b", "sos", "design", "analog")
        return self

    def designed(self, rate: Fraction | None, bits: int) -> Cascade:
        if self.design:
            return _from_specification(self.design, steady_rate(rate), bits)
        cascade = (
            _from_analog(self.analog, steady_rate(rate), bits)
            if self.analog
            else self._given(1, bits)
        )
        if not cascade.is_stable:
            require_stable(cascade.sections, () if self.analog else self._given(-1, bits).sections)
        return cascade

    def _given(self, sign: int, bits: int) -> Cascade:
        """The coefficients as they stand, or with a `sign` of -1, with the feedback negated."""
        if self.b and self.a:
            a = [self.a[0], *(sign * c for c in self.a[1:])]
            return _from_polynomials(exact(self.b), exact(a), bits)
        return Cascade.of([biquad(r[:3], (r[3], sign * r[4], sign * r[5])) for r in self.sos or ()])

    def bands(self, source: Stream) -> Bands | None:
        return self.design.bands(steady_rate(source.rate)) if self.design else None


def _from_specification(design: IirSpecification, rate: Fraction, bits: int) -> Cascade:
    factored = design.factored(rate, bits)
    cascade = Cascade(factored, factored.nearest_pairs())
    if not cascade.is_stable:
        remedy = "lower q" if design.q else "lower order, move cutoff"
        raise Unstable(
            f"the filter is too sharp: a pole lies within {LEAST_DAMPING:g} of the unit circle, "
            f"where it counts as unstable; {remedy}, or decimate first"
        )
    return cascade


def _from_analog(analog: AnalogPrototype, rate: Fraction, bits: int) -> Cascade:
    b, a, prewarp = exact(analog.b), exact(analog.a), analog.prewarp
    if prewarp is None:
        digital_b, digital_a = recursive.bilinear(b, a, rate)
        return _from_polynomials(digital_b, digital_a, bits)
    below_nyquist("prewarp", prewarp, rate)
    factored = resolved(lambda: recursive.prewarped(b, a, rate, prewarp, bits), bits)
    return Cascade(factored, factored.flattest_pairs())


def _from_polynomials(b: Sequence[Fraction], a: Sequence[Fraction], bits: int) -> Cascade:
    if max(len(b), len(a)) <= 3 or not a[0] or not any(b):
        return Cascade.of([biquad(b, a)])
    factored = resolved(lambda: recursive.factorized(b, a, bits), bits)
    return Cascade(factored, factored.flattest_pairs())


class LeakyAverageStage(RecursiveStage):
    settings = ("length",)
    section_order = 1

    length: Annotated[float, Field(ge=1, le=MAX_LENGTH)]

    def designed(self, rate: Fraction | None, bits: int) -> Cascade:
        share = 1 / Fraction(self.length)
        return Cascade.of([biquad((share,), (1, share - 1))])


class NotchStage(RecursiveStage):
    settings = ("frequency", "radius")
    half_keys: ClassVar[Mapping[str, Half]] = {"radius": "poles"}

    frequency: Frequency
    radius: Annotated[float, Field(ge=0)] = 0

    def designed(self, rate: Fraction | None, bits: int) -> Cascade:
        turns, radius = self.frequency / steady_rate(rate), self.radius
        if radius >= 1:
            raise Unstable(f"the filter is unstable: radius is {radius:g}, and must be below 1")
        factored = resolved(lambda: recursive.notch(turns, radius, bits), bits)
        sections = factored.nearest_pairs()
        require_stable(sections)
        return Cascade(factored, sections)

    def notes(self, source: Stream) -> list[str]:
        rate = steady_rate(source.rate)
        folded = abs(self.frequency - rate * round(self.frequency / rate))
        if folded == self.frequency:
            return []
        return [f"{show_frequency(self.frequency)} folds to {show_frequency(folded)}"]


def _round_off(sections: Sequence[Biquad]) -> Fraction:
    """The most that running in doubles errs by, for an input no larger than 1."""
    gains = [section.transfer.gain for section in sections]
    # In each section, every product and every coefficient is rounded, and the loop amplifies that.
    shares = (
        section.poles.gain * (4 + sum(map(abs, section.b)) / gain)
        for section, gain in zip(sections, gains, strict=True)
    )
    return 2 * Fraction(EPSILON) * math.prod(gains) * sum(shares)


def _start_sosfilt(rows: Array) -> Running:
    state = np.zeros((len(rows), 2))

    def run(x: Array) -> Array:
        nonlocal state
        if not len(x):
            return x
        y, state = sosfilt(rows, x, zi=state)
        return y

    return run
