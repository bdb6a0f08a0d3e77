"""Stages with feedback: `iir`, `leaky_average` and `notch`."""

import math
from abc import abstractmethod
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.signal import sosfilt

from ..builder import Builder
from ..cascade import Form, build_cascade
from ..errors import InputError
from ..integers import Array
from ..keys import Frequency, Real, show_frequency
from ..prototypes import MAX_ORDER, AnalogPrototype, IirSpecification, Polynomial
from ..sections import Biquad, arrange, biquad, factorize, require_stable
from ..signal import Process, Signal
from ..tuning import layout as tuning
from .base import Running, Stage, each_column, exact, steady_rate

MAX_LOOKAHEAD = 256

Row = Annotated[tuple[Real, ...], Field(min_length=6, max_length=6)]


class RecursiveStage(Stage):
    section_order: ClassVar[int] = 2

    form: Form = "df1"
    lookahead: Annotated[int, Field(ge=1, le=MAX_LOOKAHEAD)] | None = None

    @abstractmethod
    def sections(self, source: Signal) -> list[Biquad]:
        """The ideal filter, which is stable."""

    def ideal(self, source: Signal) -> Process:
        rows = np.array([section.row for section in self.sections(source)])
        return each_column(source, lambda: _start_sosfilt(rows))

    def build(self, builder: Builder) -> None:
        sections, depth = self.sections(builder.signal), self.lookahead or 1
        if self.tunable:
            tuning.add_cascade(builder, sections, self.form, depth, self.section_order)
            tuning.finish(builder)
        else:
            build_cascade(builder, sections, self.form, depth)
            builder.finish()


class IirStage(RecursiveStage):
    settings = ("b", "a", "sos", "design", "analog")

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

    def sections(self, source: Signal) -> list[Biquad]:
        rate = steady_rate(source) if self.design or self.analog else Fraction(1)
        stated = self.output.width if self.output else self.output_bits or 0
        widest = max(stated, *(word.format.width for word in source.fields.values()))
        # Rounded up, so that the inner widths being tried do not change the sections.
        return _sections(self, rate, 256 * (1 + (widest + 128) // 256))


@lru_cache(maxsize=16)
def _sections(stage: IirStage, rate: Fraction, precision: int) -> list[Biquad]:
    def given(sign: int) -> list[Biquad]:
        if stage.b and stage.a:
            a = [stage.a[0], *(sign * c for c in stage.a[1:])]
            return factorize(exact(stage.b), exact(a), precision)
        return [biquad(r[:3], (r[3], sign * r[4], sign * r[5])) for r in stage.sos or ()]

    if stage.design:
        sections = stage.design.sections(rate)
    else:
        sections = stage.analog.sections(rate, precision) if stage.analog else given(1)
    if not all(section.poles.stable for section in sections):
        require_stable(sections, flipped=given(-1))
    return arrange(sections)


class LeakyAverageStage(RecursiveStage):
    settings = ("length",)
    section_order = 1

    length: Annotated[float, Field(ge=1, le=1e9)]

    def sections(self, source: Signal) -> list[Biquad]:
        share = 1 / Fraction(self.length)
        return [biquad((share,), (1, share - 1))]


class NotchStage(RecursiveStage):
    settings = ("frequency", "radius")

    frequency: Frequency
    radius: Annotated[float, Field(ge=0)] = 0

    def folded(self, source: Signal) -> Fraction:
        rate = steady_rate(source)
        return abs(self.frequency - rate * round(self.frequency / rate))

    def sections(self, source: Signal) -> list[Biquad]:
        c = Fraction(2 * math.cos(2 * math.pi * (self.folded(source) / steady_rate(source))))
        r = Fraction(min(self.radius, 1e100))
        sections = [biquad((1, -c, 1), (1, -r * c, r * r))]
        require_stable(sections)
        return sections

    def notes(self, source: Signal) -> list[str]:
        folded = self.folded(source)
        if folded == self.frequency:
            return []
        return [f"{show_frequency(self.frequency)} folds to {show_frequency(folded)}"]


def _start_sosfilt(rows: Array) -> Running:
    state = np.zeros((len(rows), 2))

    def run(x: Array) -> Array:
        nonlocal state
        if not len(x):
            return x
        y, state = sosfilt(rows, x, zi=state)
        return y

    return run
