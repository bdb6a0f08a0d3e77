"""The stage `formula` computes the user's own equations."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from beamdsp.models.errors import InputError, unknown
from beamdsp.models.fixed.formats import Format, magnitude_bits, power_of_two, quantize, rounded_up
from beamdsp.models.fixed.integers import Array
from beamdsp.models.formula.algebra import ZERO
from beamdsp.models.formula.lowering import Given, Lowered, Parameter, Text, lowered
from beamdsp.models.formula.ranges import Unbounded
from beamdsp.models.formula.syntax import (
    Slip,
    guarded_text,
    parse_assumption,
    parse_equations,
    require_free,
)
from beamdsp.models.formula.terms import Register
from beamdsp.models.ideal.formula import IdealFormula
from beamdsp.models.keys import Identifier, Keys, PerChannel, Positive, Real, Width, one_or_many
from beamdsp.models.proof.bounds import TURN, Bounds
from beamdsp.models.proof.stream import Columns, Process, Stream
from beamdsp.models.stages.base import Stage, exact
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.endings import finish_apart
from beamdsp.models.stages.building.reference import Reference
from beamdsp.models.stages.building.terms import sized_formula
from beamdsp.models.stages.keys import Role

_WORD = 32


class RegisterKeys(Keys):
    value: PerChannel
    range: Annotated[tuple[Real, ...], Field(min_length=2, max_length=2)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.range
        if low >= high:
            raise InputError("range is [lowest, highest], and the first must be the smaller")
        if outside := [value for value in self.value if not low <= value <= high]:
            raise InputError(f"{outside[0]:g} is outside its range, which is {low:g} to {high:g}")
        return self


def _one_or_by_field(kind: Any) -> Any:
    adapter = TypeAdapter(kind)

    def parse(value: object) -> object:
        if isinstance(value, dict):
            return TypeAdapter(dict[str, kind]).validate_python(value, strict=True)
        return value if value is None else adapter.validate_python(value, strict=True)

    return PlainValidator(parse)


def _parse_parameter(value: object) -> object:
    return RegisterKeys.model_validate(value) if isinstance(value, dict) else one_or_many(value)


def _one_or_more(value: object) -> object:
    return (value,) if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_one_or_more)]


class FormulaStage(Stage):
    settings = ("parameters",)
    own_structures = ("literal",)
    has_sized_registers = False
    names_its_inputs = True

    equations: str
    parameters: dict[
        Identifier, Annotated[RegisterKeys | tuple[float, ...], PlainValidator(_parse_parameter)]
    ] = Field(default_factory=dict)
    assume: Annotated[Names, Field(max_length=64)] = ()
    hold: Names = ()
    margin: Positive | None = None
    output: Annotated[Any, _one_or_by_field(Format), Role.WIDTH] = None
    output_bits: Annotated[Any, _one_or_by_field(Width), Role.WIDTH] = None

    @model_validator(mode="before")
    @classmethod
    def _tune_registers(cls, table: Any) -> Any:
        given = table.get("parameters") if isinstance(table, dict) else None
        has_registers = isinstance(given, dict) and any(isinstance(x, dict) for x in given.values())
        return {"tunable": ("parameters",)} | table if has_registers else table

    @model_validator(mode="after")
    def _check_widths(self) -> Self:
        tables = [key for key in (self.output, self.output_bits) if isinstance(key, dict)]
        if (
            self.output
            and self.output_bits
            and (len(tables) < 2 or tables[0].keys() & tables[1].keys())
        ):
            raise InputError("give a field output or output_bits, not both")
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.parameters:
            require_free(name, "a parameter")
        if self.tunable and not self._registers:
            raise InputError(
                "a register needs a range; write a parameter as { value = 1, range = [0, 2] }"
            )
        parse_equations(self.equations)
        for assumption in self.assume:
            parse_assumption(assumption)
        return self

    def reading(self, *sources: str) -> Self:
        # The first input says what rate the stage has, so the held ones come last.
        stage = super().reading(
            *sorted(sources, key=lambda name: name.partition(".")[0] in self.held)
        )
        for name in (name for name in stage.held if name not in stage.reads):
            raise unknown(
                "input in hold:", name or "input", [read or "input" for read in stage.reads]
            )
        if {*stage.reads} <= {*stage.held}:
            raise InputError("hold names every input; one must be left to say when a result is due")
        return stage

    @property
    def held(self) -> tuple[str, ...]:
        return tuple(
            "" if name == "input" else name for name in (x.partition(".")[0] for x in self.hold)
        )

    @property
    def takes_gain(self) -> bool:
        return not self.hold

    @property
    def last_gain(self) -> Fraction:
        return Fraction(1)

    @property
    def allowed_margin(self) -> Fraction | None:
        return Fraction(self.margin) if self.margin else None

    @property
    def _registers(self) -> dict[str, RegisterKeys]:
        return {
            name: x
            for name, x in self.parameters.items()
            if isinstance(x, RegisterKeys) and self.tunable
        }

    @property
    def _values(self) -> dict[str, tuple[float, ...]]:
        return {name: x if isinstance(x, tuple) else x.value for name, x in self.parameters.items()}

    @property
    def results(self) -> tuple[str, ...]:
        """These are the names of the equations that it gives."""
        return self.fields or (parse_equations(self.equations)[-1].name,)

    def fields_after(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        return self.results

    def mixes_fields(self, fields: tuple[str, ...]) -> bool:
        return True

    def lowered(self, source: Stream) -> Lowered:
        registers = self._registers
        parameters = (
            Parameter(name, (ZERO,) * len(values), exact(registers[name].range))
            if name in registers
            else Parameter(name, exact(values))
            for name, values in self._values.items()
        )
        outputs = ((field, self.for_field(field).output) for field in (*self.results, "i", "q"))
        limits = [
            (field, output) for field, output in outputs if output and self.overflow == "saturate"
        ]
        text = Text(self.equations, (*parameters,), self.assume, self.results, (*limits,))
        inputs = (
            Given(f, source.channels_of(f), w.is_exact_bit, w.bounds.circular, w.bounds.owed)
            for f, w in source.fields.items()
        )
        return lowered(text, (*inputs,))

    def for_field(self, field: str, complex_name: str = "") -> Self:
        """Give the stage with one field's output keys. Those of i and q may be their equation's."""
        names = ("i", "q", complex_name) if field in ("i", "q") else (field,)

        def own(value: Any) -> Any:
            return (
                next(filter(None, map(value.get, names)), None)
                if isinstance(value, dict)
                else value
            )

        return self.model_copy(
            update={"output": own(self.output), "output_bits": own(self.output_bits)}
        )

    def _complex(self, result: Stream) -> str:
        return next((name for name in self.results if name not in result.fields), "")

    def _evaluated(self, source: Stream, columns: Columns) -> IdealFormula:
        inputs = defaultdict[str, Columns](list)
        for (_, field), x in zip(source.columns, columns, strict=True):
            inputs[field].append(x)
        arrays = {field: np.array(rows, float) for field, rows in inputs.items()}
        return IdealFormula(parse_equations(self.equations), arrays, self._values)

    def ideal(self, source: Stream, result: Stream) -> Process:
        def run(columns: Columns) -> Columns:
            values, parts = self._evaluated(source, columns).values, []
            for y in map(values.__getitem__, self.results):
                parts += [y.real, y.imag] if np.iscomplexobj(y) else [y]
            # Outside its assumptions a formula may have no value, which must not spoil a filter.
            shape = result.channels, len(columns[0])
            rows = [np.broadcast_to(np.where(np.isfinite(y), y, 0), shape) for y in parts]
            return [np.array(x) for channel in zip(*rows, strict=True) for x in channel]

        return run

    def trusted(self, source: Stream, columns: Columns, margin: float) -> dict[str, Array]:
        ideal = self._evaluated(source, columns)
        rows = np.broadcast_to(ideal.nearest >= margin, len(columns[0]))
        for assumption in map(parse_assumption, self.assume):
            rows = rows & ideal.of(assumption.value).all(axis=0)
        return dict.fromkeys((*self.results, "i", "q"), rows)

    def build(self, builder: Builder) -> None:
        graph, places, _ = self.lowered(builder.signal)
        known = [*(result.field for result in graph.results), *self.results]
        for key in ("output", "output_bits"):
            table = getattr(self, key) if isinstance(getattr(self, key), dict) else {}
            if stray := table.keys() - known:
                raise unknown(f"field in {key}:", min(stray), known)
            if table.get("i", table.get("q")) != table.get("q", table.get("i")):
                raise InputError(f"i and q have one format; give them the same {key}")
        try:
            builder.add(sized_formula(builder, graph, self._register_codes(builder)))
        except Unbounded as error:
            term = graph.terms[error.place]
            equation, node = (
                places.get(error.place) or places[graph.terms.index(replace(term, numbers=()))]
            )
            with equation.pointing():
                raise Slip(node, str(error).format(guarded_text(node))) from None
        for role, fields in _formats_shared(builder.signal).items():
            builder.stage, word = (
                self.for_field(fields[0], self._complex(builder.signal)),
                builder.signal.fields[fields[0]],
            )
            values, chosen = _values_to_hold(word.bounds), fields if len(fields) > 1 else fields[0]
            finish_apart(
                builder, role, chosen, values, _default_format(word.bounds, builder.reference)
            )

    def _register_codes(self, builder: Builder) -> tuple[Register, ...]:
        registers = []
        for name, keys in self._registers.items():
            width = self.coefficient_bits or _WORD * builder.trial.register_words
            format = Format.fitting(width, exact(keys.range))
            registers.append(Register(name=name, format=format, values=exact(keys.value)))
        return (*registers,)

    def reference_after(self, source: Stream, result: Stream, reference: Reference) -> Reference:
        formats, width = dict[str, Format](), reference.format.width
        for fields in _formats_shared(result).values():
            word, own = result.fields[fields[0]], self.for_field(fields[0], self._complex(result))
            bits = _default_format(word.bounds, reference).fraction_bits
            formats |= dict.fromkeys(
                fields, word.format if own.output or own.output_bits else Format(width - bits, bits)
            )
        finest = max(
            formats.values(), key=lambda format: format.fraction_bits, default=reference.format
        )
        return Reference(finest, phase=formats.get("phase"), fields=formats)

    def doubts(self, source: Stream) -> list[str]:
        return [f"no result uses {name}" for name in self.lowered(source).unused]


def _formats_shared(result: Stream) -> dict[str, tuple[str, ...]]:
    """Give the fields that are rounded, with i and q as one."""
    groups = {field: (field,) for field, word in result.fields.items() if not word.is_flag}
    is_pair = {"i", "q"} <= groups.keys()
    return (
        {f: own for f, own in groups.items() if f not in ("i", "q")} | {"iq": ("i", "q")}
        if is_pair
        else {**groups}
    )


def _values_to_hold(bounds: Bounds) -> list[Fraction]:
    """A phase whose period is a power of two wraps, so its format need not hold the upper end."""
    if bounds.period and power_of_two(magnitude_bits(bounds.period)) == bounds.period:
        return [-bounds.period / 2, bounds.period / 4]
    return [bounds.low, bounds.high]


def _default_format(bounds: Bounds, reference: Reference) -> Format:
    """Keep the input's LSB, or take a finer one to give a small result the input's bits."""
    values, unit = _values_to_hold(bounds), reference.format
    if bounds.period == TURN and reference.phase:
        return Format(1, reference.phase.fraction_bits)
    peak = rounded_up(max(map(abs, values)) * Fraction(255, 256))
    bits = (
        max(unit.fraction_bits, unit.width - unit.signed - magnitude_bits(peak))
        if peak
        else unit.fraction_bits
    )
    low, high = quantize((min(*values, ZERO), max(*values, ZERO)), bits)
    return Format.holding(low, high, bits)
