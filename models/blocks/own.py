"""These two blocks stand for the stages that users write: an expression, and a component."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from beamdsp.models import expression
from beamdsp.models.blocks.base import Block, Rows
from beamdsp.models.blocks.expression import ExpressionBlock, Results
from beamdsp.models.blocks.traits import BlockMemory, Reading
from beamdsp.models.errors import InputError, StalePin
from beamdsp.models.expression.simplification import in_order
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.plugins.claims import contradiction, proved_bounds, unproved_bounds
from beamdsp.models.plugins.fixed import Fixed, digest
from beamdsp.models.plugins.interface import ComponentStage, ExpressionStage
from beamdsp.models.plugins.plugin import Call, Plugin, Row, probe
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.stream import Stream, Word

Codes = tuple[int, int, int]
"""A word's codes are its lowest, its highest, and their fraction bits."""
Fields = tuple[tuple[str, Format, int, int], ...]
"""Each field has its name, its format and its range of codes. These serve as a cache's key."""

# A check takes a component's memory to be this long, for want of knowing.
_ASSUMED_MEMORY = 256


def _fields(source: Stream) -> Fields:
    return tuple((name, w.format, w.low, w.high) for name, w in source.fields.items())


@dataclass(frozen=True, kw_only=True)
class OwnBlock(Block):
    """An own block computes what its plug-in says, as long as that has its `fingerprint`."""

    plugin: Plugin
    fingerprint: str = ""

    @abstractmethod
    def result_codes(self, source: Stream, call: Call) -> list[Codes]:
        """Give the codes that each result of a call can have, whatever a proof says."""

    @abstractmethod
    def present_fingerprint(self, source: Stream) -> str:
        """Give a digest of the arithmetic that the plug-in has now."""

    def sealed(self, source: Stream) -> Self:
        return replace(self, fingerprint=self.present_fingerprint(source))

    def flags(self, source: Stream) -> list[str]:
        """Give the fields of its result that are one-bit flags."""
        return []

    def prove(self, source: Stream) -> Stream:
        plugin, fields = self.plugin, {}
        plugin.places(source)
        if self.fingerprint != self.present_fingerprint(source):
            raise StalePin(f"was pinned before the plug-in {plugin.kind!r} changed its arithmetic")
        if objection := _probed(self, _fields(source)):
            raise InputError(objection)
        for call in plugin.calls([*source.fields]):
            words, codes = [source.fields[f] for f in call.fields], self.result_codes(source, call)
            lsbs = [Format.holding(*each).lsb for each in codes]
            spans = [(c[0] * lsb, c[1] * lsb) for c, lsb in zip(codes, lsbs, strict=True)]
            found = proved_bounds(plugin, self.name, words) or unproved_bounds(plugin, words, spans)
            for field, each, bounds in zip(call.gives, codes, found, strict=True):
                fields[field] = Word.proved(*each, bounds)
        channels = source.channels // plugin.inputs // plugin.own.group
        return replace(source, fields=fields, channels=channels)

    def contradiction(self, source: Stream, rows: Sequence[Row]) -> str | None:
        """Say where these samples, from rest, contradict the author's proof."""
        if not (rows and hasattr(self.plugin.own, "proof")):
            return None
        x = np.array(rows, float).T * [[float(word.format.lsb)] for word in source.words]
        results = iter(np.array([*self.loop(rows, source, RegisterValues())], float).T)
        for call, columns in self.plugin.places(source):
            y = [next(results) * 2.0**-bits for *_, bits in self.result_codes(source, call)]
            words = [source.fields[field] for field in call.fields]
            if objection := contradiction(self.plugin, words, [*x[columns]], y):
                return objection
        return None

    @property
    def reading(self) -> Reading:
        count = self.plugin.inputs
        inputs = tuple(f"x{k}" for k in range(count)) if count > 1 else ("x",)
        return Reading(self.plugin.own.group, self.plugin.mixes_fields, inputs=inputs)

    def describe(self) -> str:
        summary = (type(self.plugin.own).__doc__ or "").strip().partition("\n")[0]
        return f"the plug-in {self.plugin.kind}{': ' * bool(summary)}{summary}"


@lru_cache(maxsize=256)
def _probed(block: OwnBlock, fields: Fields) -> str | None:
    """Try the author's proof on one group, since all later widths would rest on a false one."""
    words = {
        name: Word(format, low, high, Bounds.exact(low * format.lsb, high * format.lsb))
        for name, format, low, high in fields
    }
    source = Stream(words, block.plugin.inputs * block.plugin.own.group, None)
    return block.contradiction(source, probe([(word.low, word.high) for word in source.words]))


@dataclass(frozen=True, kw_only=True)
class OwnExpression(OwnBlock, ExpressionBlock, kind="own_expression"):
    sealed_for: tuple[Codes, ...] = ()
    """The fingerprint is taken on fields with these codes, whatever a sweep puts before it."""
    is_dear: bool = False
    """It multiplies, divides or takes a root, so that channels may as well take turns on it."""

    def _values(self, source: Stream) -> dict[str, Fixed]:
        return _traced(self.plugin, self.reading.inputs, _fields(source))

    def sealed(self, source: Stream) -> Self:
        terms = in_order(y._codes for y in self._values(source).values())
        dear = expression.Product | expression.Quotient | expression.Root
        codes = tuple((word.low, word.high, word.fraction_bits) for word in source.fields.values())
        block = replace(self, sealed_for=codes, is_dear=any(isinstance(x, dear) for x in terms))
        return replace(block, fingerprint=block.present_fingerprint(source))

    def results(self, group: expression.Group) -> Results:
        return {field: y._codes.named("y") for field, y in self._values(group.source).items()}

    def result_codes(self, source: Stream, call: Call) -> list[Codes]:
        values = map(self._values(source).__getitem__, call.gives)
        return [(y._codes.low, y._codes.high, y.fraction_bits) for y in values]

    def present_fingerprint(self, source: Stream) -> str:
        if not isinstance(self.plugin.own, ExpressionStage):
            return ""
        pairs = zip(source.fields, self.sealed_for, strict=False)
        fields = tuple((name, Format.holding(*codes), *codes[:2]) for name, codes in pairs)
        values = _traced(self.plugin, self.reading.inputs, fields)
        traces = [(field, y._trace) for field, y in values.items()]
        return digest(self.plugin.inputs, self.plugin.own.group, traces)

    def flags(self, source: Stream) -> list[str]:
        return [field for field, y in self._values(source).items() if y._is_flag]

    def operations(self, result: Word) -> int:
        return result.format.width * self.is_dear


@lru_cache(maxsize=256)
def _traced(plugin: Plugin, inputs: tuple[str, ...], fields: Fields) -> dict[str, Fixed]:
    words, values = {each[0]: each[1:] for each in fields}, dict[str, Fixed]()

    def argument(k: int, channel: int, field: str) -> Fixed:
        format, low, high = words[field]
        x = expression.Input(input=inputs[k], channel=channel, field=field, codes=(low, high))
        trace = f"{k} {channel} {field}"
        return Fixed(x.named("x"), format.fraction_bits, plugin.own.coefficient_bits, trace)

    for call in plugin.calls([*words]):
        with plugin.running("expression"):
            given = plugin.each_result(plugin.own.expression(*(argument(*w) for w in call.words)))
            if wrong := [y for y in given if not isinstance(y, Fixed)]:
                raise InputError(f"it must give fixed-point values, and gives {wrong[0]!r}")
        values |= zip(call.gives, given, strict=True)
    return values


@dataclass(frozen=True, kw_only=True)
class OwnComponent(OwnBlock, kind="own_component"):
    takes: tuple[Format, ...]
    """Each field is handed over in this format, also if a later proof finds that it needs less."""

    def formats(self, source: Stream, call: Call) -> tuple[Format, ...]:
        """Give the format in which the plug-in gets each argument of a call."""
        found = {}
        for (field, word), format in zip(source.fields.items(), self.takes, strict=False):
            fits = format.fraction_bits == word.fraction_bits and format.holds(word.low, word.high)
            found[field] = format if fits else word.format
        return tuple(found.get(field, source.fields[field].format) for field in call.fields)

    def start(self, source: Stream) -> Callable[[Sequence[Row]], list[Row]]:
        """Start the author's loop once for each call of each group."""
        loops = [
            (self.plugin.start_loop(self.formats(source, call)), columns)
            for call, columns in self.plugin.places(source)
        ]

        def run(rows: Sequence[Row]) -> list[Row]:
            parts = [loop([[row[k] for k in columns] for row in rows]) for loop, columns in loops]
            return [[code for part in row for code in part] for row in zip(*parts, strict=True)]

        return run

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        return self.start(source)([*rows])

    def result_codes(self, source: Stream, call: Call) -> list[Codes]:
        formats = self.plugin.result_formats(self.formats(source, call))
        return [(format.min_code, format.max_code, format.fraction_bits) for format in formats]

    def present_fingerprint(self, source: Stream) -> str:
        if not isinstance(self.plugin.own, ComponentStage):
            return ""
        pinned = dict(zip(source.fields, self.takes, strict=False))
        calls = self.plugin.calls([*pinned])
        seen = [_behaviour(self.plugin, (*map(pinned.__getitem__, c.fields),)) for c in calls]
        return digest(self.plugin.entry.loop_digest, self.plugin.own.model_dump_json(), *seen)

    @property
    def memory(self) -> BlockMemory:
        if not self.plugin.has_memory:
            return BlockMemory()
        return BlockMemory(_ASSUMED_MEMORY, recalls=None, warm_up=_ASSUMED_MEMORY)


@lru_cache(maxsize=256)
def _behaviour(plugin: Plugin, formats: tuple[Format, ...]) -> str:
    """Give a digest of what the loop does, which also shows changes outside its own package."""
    rows = probe([(format.min_code, format.max_code) for format in formats])
    results = plugin.start_loop(formats)(rows)
    if not plugin.has_memory and plugin.start_loop(formats)(rows[::-1]) != results[::-1]:
        raise InputError("its loop remembers earlier samples, so has_memory must be True")
    return digest([format.name for format in plugin.result_formats(formats)], results)
