"""Stages that divide: `position` and `divide`."""

from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from beamdsp.models.blocks.buttons import Buttons
from beamdsp.models.blocks.difference import Difference
from beamdsp.models.blocks.electrodes import (
    electrode_field,
    electrode_groups,
    electrode_pairs,
    electrode_word,
    largest_ratio,
)
from beamdsp.models.blocks.gate import VALID
from beamdsp.models.blocks.quotient import Quotient, full_scale, halves, operands
from beamdsp.models.blocks.ratio import Ratio
from beamdsp.models.blocks.waves import is_complex
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format, magnitude_bits, quantize
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import PerChannel, Real, Width
from beamdsp.models.proof.stream import Columns, Process, Stream
from beamdsp.models.stages.base import exact
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import add_fir, add_gain, coefficients_for
from beamdsp.models.stages.building.endings import (
    finish_gain,
    output_rounder,
    requantize_out,
    round_out,
    saturating_rounder,
)
from beamdsp.models.stages.building.reference import Reference
from beamdsp.models.stages.building.registers import add_calibration, roomy_rounder
from beamdsp.models.stages.keys import Role
from beamdsp.models.stages.levels import LevelStage

_NOT_COMPLEX = (
    "it divides i by i and q by q, which is not the complex quotient; a formula gives that"
)


def _over(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros(len(above)), where=below != 0)


def _default_format(reference: Reference, scale: Fraction, low: Fraction, high: Fraction) -> Format:
    """The range ±scale has as many steps as the chain's input."""
    fraction_bits = reference.format.width - 1 - magnitude_bits(scale)
    lowest, highest = quantize((low, high), fraction_bits)
    return Format.holding(lowest, highest, fraction_bits)


def _new_unit(reference: Reference, own: Format) -> Reference:
    """After a quotient the input's LSB means nothing, so later stages keep its own."""
    return Reference(max(reference.format, own, key=lambda format: format.fraction_bits))


class PositionStage(LevelStage):
    widths = ("coefficient_bits",)
    settings = ("scale", "offset")

    method: Literal["difference_over_sum", "difference", "four_button", "partial"] = (
        "difference_over_sum"
    )
    scale: PerChannel = (1,)
    offset: PerChannel = (0,)
    sum_bits: Annotated[Width | None, Role.WIDTH] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not all(self.scale):
            raise InputError("scale is zero, so the stage has no output")
        for key in ("scale", "offset"):
            if len(getattr(self, key)) > len(self.planes):
                shape = "one value, or [x, y]" if self.has_buttons else "one value"
                raise InputError(f"with the method {self.method!r}, {key} is {shape}")
        if self.fields == ("sum",) and (self.output or self.output_bits):
            raise InputError("output and output_bits are for x and y; give sum_bits")
        if self.sum_bits and not self.has_buttons:
            raise InputError('sum_bits goes with the method "four_button" or "partial"')
        return self

    @property
    def last_gain(self) -> Fraction | None:
        return None if self.method == "difference" else Fraction(1)

    @property
    def has_buttons(self) -> bool:
        return self.method in ("four_button", "partial")

    @property
    def planes(self) -> dict[str, tuple[Fraction, Fraction]]:
        """The scale and the offset of each field of position."""
        names = {"x": 0, "y": -1} if self.has_buttons else {"position": 0}
        return {n: (Fraction(self.scale[k]), Fraction(self.offset[k])) for n, k in names.items()}

    def fields_after(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        return self.with_flag(*self.planes, *["sum"] * self.has_buttons)

    def mixes_fields(self, fields: tuple[str, ...]) -> bool:
        return True

    def _fractions(self, source: Stream, x: Columns) -> list[list[tuple[Array, Array]]]:
        """For each monitor, its numerators with their denominators."""
        if not self.has_buttons:
            return [[(x[a] - x[b], x[a] + x[b])] for a, b in electrode_pairs(source)]
        monitors = ([x[k] for k in four] for four in electrode_groups(source, 4))
        if self.method == "partial":
            return [[(a - c, a + c), (b - d, b + d)] for a, b, c, d in monitors]
        return [
            [(a - b - c + d, s := a + b + c + d), (a + b - c - d, s)] for a, b, c, d in monitors
        ]

    def ideal(self, source: Stream, result: Stream) -> Process:
        lines = [(float(scale), float(offset)) for scale, offset in self.planes.values()]

        def monitor(fractions: list[tuple[Array, Array]]) -> Columns:
            raw = [n if self.method == "difference" else _over(n, d) for n, d in fractions]
            total = fractions[0][1]
            if self.method == "partial":
                raw, total = [(raw[0] - raw[1]) / 2, (raw[0] + raw[1]) / 2], total + fractions[1][1]
            planes = [scale * x - offset for x, (scale, offset) in zip(raw, lines, strict=True)]
            return [*planes, total] if self.has_buttons else planes

        def run(x: Columns) -> Columns:
            return [z for each in self._fractions(source, x) for z in monitor(each)]

        return self.gated(source, run, self.planes)

    def levels(self, source: Stream, columns: Columns) -> Array:
        sums = np.array([[total for _, total in each] for each in self._fractions(source, columns)])
        return sums.min(axis=1) * (2 if self.method == "partial" else 1)

    def trusted(self, source: Stream, columns: Columns, margin: float) -> dict[str, Array]:
        if self.gate:
            clear = self.clear_of_the_gate(source, columns, margin)
            return dict.fromkeys(self.with_flag(*self.planes), clear)
        if self.method == "difference":
            return {}
        sums = [abs(total) for each in self._fractions(source, columns) for _, total in each]
        least = self.min_level * float(electrode_word(source).bounds.true_peak)
        return dict.fromkeys(self.planes, np.min(sums, axis=0) >= least)

    def build(self, builder: Builder) -> None:
        source, electrodes = builder.signal, 4 if self.has_buttons else 2
        word = source.fields[electrode_field(source, electrodes)]
        self.require_reachable(electrodes * word.bounds.high * word.bounds.owed)
        is_plain = not (self.has_buttons or self.tunable or any(self.offset))
        if self.method == "difference":
            builder.add(Difference(name=builder.name("difference"), gate=self.level_keys["gate"]))
            if is_plain:
                add_fir(builder, "scale", exact(self.scale), field=builder.numbers())
            else:
                self._add_lines(builder)
            self.blank(builder, self.planes)
            finish_gain(builder)
            return
        if is_plain:
            self._build_ratio(builder)
            return
        reach, name = self._reach(source), builder.name("ratio")
        rounder = saturating_rounder(builder, "ratio", -reach, reach, Fraction(1))
        if self.has_buttons:
            if partial := self.method == "partial":  # x and y would have unlike offsets
                rounder = replace(rounder, rounding=self.rounding)
            builder.add(Buttons(name=name, partial=partial, rounder=rounder, **self.level_keys))
        else:
            one = Coefficients.rounded((Fraction(1),), 0)
            builder.add(Ratio(name=name, scale=one, rounder=rounder, **self.level_keys))
        builder.keep(*[VALID] * any(map(builder.wants, self.planes)))
        self._add_lines(builder)
        self.blank(builder, self.planes)
        self._finish(builder, source)

    def _build_ratio(self, builder: Builder) -> None:
        """The scale is part of the division, whose rounding is the only one."""
        (scale,) = exact(self.scale)
        low, high = self._range(builder.signal)
        rounder = output_rounder(
            builder, (low, high), self._format(builder.signal, builder.reference)
        )
        rounder = rounder or saturating_rounder(builder, "ratio", low, high, abs(scale))
        rounded = coefficients_for(builder, "ratio", (scale,))
        round_out(
            builder,
            "ratio",
            rounder,
            lambda name, last: Ratio(name=name, scale=rounded, rounder=last, **self.level_keys),
            "position" if self.gate else None,
        )
        self.blank(builder, self.planes)

    def _add_lines(self, builder: Builder) -> None:
        monitors = builder.signal.channels
        for field, (scale, offset) in self.planes.items():
            if builder.wants(field):
                add_calibration(
                    builder, field, (scale,) * monitors, (-offset,) * monitors, field, "scale"
                )

    def _finish(self, builder: Builder, source: Stream) -> None:
        low, high = self._range(source)
        room = 1 << self.headroom_bits if self.tunable else 1
        values, default = (room * low, room * high), self._format(source, builder.reference)
        shared = output_rounder(builder, values, builder.grown(values, default))
        for field in filter(builder.wants, self.planes):
            role = f"{field}_output"
            if shared or self.tunable:
                rounder = shared or roomy_rounder(builder, role, max(-low, high))
                requantize_out(builder, role, rounder, field)
            else:
                builder.trim(role, field, is_last=True)
        if "sum" not in builder.signal.fields:
            return
        add_gain(builder, "sum_gain", Fraction(1), "sum", trim="sum")
        sums = builder.ideal_range("sum")
        if self.sum_bits or builder.final:
            format = Format.fitting(self.sum_bits, sums) if self.sum_bits else builder.grown(sums)
            requantize_out(builder, "sum_output", builder.rounder_to(format, stated=False), "sum")
        else:
            builder.trim("sum_output", "sum", is_last=True)

    def _reach(self, source: Stream) -> Fraction:
        terms = 2 if self.method == "four_button" else 1
        bounds, gate = electrode_word(source).bounds, Fraction(self.gate or 0)
        level = (gate / 2 if self.method == "partial" else gate) / bounds.owed
        return largest_ratio(bounds, level or Fraction(self.min_level) * bounds.peak, terms)

    def _range(self, source: Stream) -> tuple[Fraction, Fraction]:
        reach = self._reach(source)
        ends = [
            k * scale * reach - offset for scale, offset in self.planes.values() for k in (1, -1)
        ]
        return min(ends), max(ends)

    def _format(self, source: Stream, reference: Reference) -> Format:
        return _default_format(reference, max(map(abs, exact(self.scale))), *self._range(source))

    def reference_after(self, source: Stream, result: Stream, reference: Reference) -> Reference:
        if self.method == "difference":
            return reference
        return _new_unit(reference, self.output or self._format(source, reference))


class DivideStage(LevelStage):
    widths = ("coefficient_bits",)

    scale: Real = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.scale:
            raise InputError("scale is zero, so the stage has no output")
        return self

    def ideal(self, source: Stream, result: Stream) -> Process:
        def run(x: Columns) -> Columns:
            return [self.scale * _over(x[a], x[b]) for a, b in halves(source)]

        return self.gated(source, run, source.fields)

    def levels(self, source: Stream, columns: Columns) -> Array:
        sizes = np.abs([columns[b] for _, b in halves(source)])
        return sizes.reshape(source.channels // 2, len(source.fields), len(columns[0])).min(axis=1)

    def fields_after(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        return self.with_flag(*fields)

    def trusted(self, source: Stream, columns: Columns, margin: float) -> dict[str, Array]:
        if self.gate:
            clear = self.clear_of_the_gate(source, columns, margin)
            return dict.fromkeys(self.with_flag(*source.fields), clear)
        large = [
            abs(columns[b]) >= self.min_level * float(full_scale(source, source.columns[b][1]))
            for _, b in halves(source)
        ]
        return dict.fromkeys(source.fields, np.array(large).min(axis=0))

    def build(self, builder: Builder) -> None:
        scale, fields = Fraction(self.scale), tuple(builder.signal.fields)
        self.require_reachable(min(full_scale(builder.signal, field) for field in fields))
        low, high = self._range(builder.signal)
        rounder = output_rounder(
            builder, (low, high), _default_format(builder.reference, scale, low, high)
        )
        rounder = rounder or saturating_rounder(builder, "quotient", low, high, abs(scale))
        pairs = (operands(builder.signal, field) for field in fields)
        owed, *others = {below.bounds.owed / above.bounds.owed for above, below in pairs}
        if others:
            raise InputError('the stages that it reads need structure = "literal"')
        rounded = coefficients_for(builder, "quotient", (scale / owed,))
        keys = self.level_keys | {"owed": owed, "is_tight": builder.trial.is_tight}
        round_out(
            builder,
            "quotient",
            rounder,
            lambda name, last: Quotient(name=name, scale=rounded, rounder=last, **keys),
            fields if self.gate else None,
        )
        self.blank(builder, fields)

    @property
    def takes_gain(self) -> bool:
        return len(self.reads) <= 2

    @property
    def last_gain(self) -> Fraction:
        return Fraction(1)

    def doubts(self, source: Stream) -> list[str]:
        return [_NOT_COMPLEX] * is_complex(source)

    def _range(self, source: Stream) -> tuple[Fraction, Fraction]:
        most = Fraction(self.scale) / Fraction(self.min_level)
        if self.gate:
            peak = max(full_scale(source, field) for field in source.fields)
            most = Fraction(self.scale) * peak / Fraction(self.gate)
        is_signed = any(word.bounds.low < 0 for word in source.fields.values())
        low, high = sorted((-most if is_signed else Fraction(0), most))
        return low, high

    def reference_after(self, source: Stream, result: Stream, reference: Reference) -> Reference:
        own = _default_format(reference, Fraction(self.scale), *self._range(source))
        return _new_unit(reference, self.output or own)
