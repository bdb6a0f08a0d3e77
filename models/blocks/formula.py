"""A formula's block holds its sized terms and their proof. The engines run its passes."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, Self

from beamdsp.models.blocks.base import Block, Rows, Step
from beamdsp.models.blocks.expression import ExpressionBlock, Parameters, Results
from beamdsp.models.blocks.reduce import Reduce, Reduced
from beamdsp.models.errors import StalePin
from beamdsp.models.expression import Group, Input
from beamdsp.models.expression.operators import lifted
from beamdsp.models.fixed.formats import Format, quantize
from beamdsp.models.fixed.settings import Coefficient, RegisterValues
from beamdsp.models.formula.arithmetic import Scaled, computed, finished
from beamdsp.models.formula.passes import Pass, passes_of
from beamdsp.models.formula.proof import Proof, role_of
from beamdsp.models.formula.terms import REDUCTIONS, TABULATED, Graph, Register, Size
from beamdsp.models.keys import added
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.stream import Stream, Word, union

DEAR = ("product", "quotient", "root", "length", "interp", *TABULATED)
Fetch = Callable[[int, Mapping[int, Scaled]], Scaled]
"""This gives the term at a place that is not computed here, given the values so far."""


def expressions(
    graph: Graph,
    sizes: Mapping[int, Size],
    places: Iterable[int],
    fetch: Fetch,
    values: dict[int, Scaled],
) -> None:
    """Add the terms at `places` to `values`, each under the user's name and equation."""
    for place in places:
        term, size = graph.terms[place], sizes[place]
        if term.used and term.op not in REDUCTIONS:
            y = computed(
                term, size, [values[operand] for operand in term.used], graph.labels[place]
            )
        else:
            y = fetch(place, values)
        code, bits = finished(term, size, y)
        is_new = code.operands and not code.name
        values[place] = Scaled(
            code.named(graph.labels[place], graph.equation_of(place).text) if is_new else code, bits
        )


def any_code(
    graph: Graph, sizes: Mapping[int, Size], registers: Sequence[Register], source: Stream
) -> Fetch:
    """Give each such term as an integer that may have any code of its range."""

    def fetch(place: int, values: Mapping[int, Scaled]) -> Scaled:
        term = graph.terms[place]
        if term.op == "input":
            word = source.fields[term.source]
            codes, bits = (word.low, word.high), word.fraction_bits
        elif term.op == "register":
            format = next(each.format for each in registers if each.name == term.source)
            codes, bits = (format.min_code, format.max_code), format.fraction_bits
        elif term.op == "list":
            (entries,) = sizes[place].constants
            codes, bits = (min(entries.codes), max(entries.codes)), entries.fraction_bits
        else:
            x, bits = values[term.operands[0]]
            count = graph.terms[term.operands[0]].length if term.op == "total" else 1
            codes = count * x.low, count * x.high
        return Scaled(Input(codes=codes), bits)

    return fetch


def gains_of(source: Stream) -> tuple[Fraction, ...]:
    return tuple(word.bounds.owed for word in source.fields.values()) if source.owes_gain else ()


def aligned(results: dict[str, Scaled]) -> dict[str, Scaled]:
    """Give `results` with one LSB for i and q, since later stages take them for one word."""
    if not {"i", "q"} <= results.keys():
        return results
    bits = max(results[part].fraction_bits for part in "iq")
    return results | {part: Scaled(results[part].at(bits), bits) for part in "iq"}


@dataclass(frozen=True, kw_only=True)
class Formula(Block, kind="formula"):
    graph: Graph
    sizes: tuple[Size, ...]
    """There is one for each term that is built."""
    registers: tuple[Register, ...] = added(())
    gains: tuple[Fraction, ...] = added(())
    """If any field of its input owes a gain, the graph has these in it: one for each field."""

    @cached_property
    def size_of(self) -> dict[int, Size]:
        return dict(zip(self.graph.built, self.sizes, strict=True))

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        """Run the passes one after the other, on each sample."""
        passes = self.passes(source)
        for row in rows:
            known: dict[str, list[int]] = defaultdict(list)
            for (_, field), code in zip(source.columns, row, strict=True):
                known[field].append(code)
            for step, taps in passes:
                given = [
                    known[tap.field][k]
                    for each in zip(*(t.channels for t in taps), strict=True)
                    for tap, k in zip(taps, each, strict=True)
                ]
                (result,) = step.block.loop([given], step.source, in_force)
                fields = step.result.fields
                known |= {field: list(result[k :: len(fields)]) for k, field in enumerate(fields)}
            yield result

    def passes(self, source: Stream) -> list[tuple[Step, list[Tap]]]:
        """Give each pass, with where each field of its source comes from."""
        graph, words, found = self.graph, dict(source.fields), []
        every = passes_of(graph)
        read = {
            graph.terms[k].source.partition(".")[0]
            for k in graph.built
            if graph.terms[k].op == "input"
        }
        # An input that goes into no result still says when one is due.
        idle = {
            field.partition(".")[0]: field
            for field in source.fields
            if field.partition(".")[0] not in read
        }
        for number, each in enumerate(every, 1):
            taps = [self._tap(place, each.length) for place in each.imports]
            unread = [*idle.values()] if each is every[-1] else []
            for field in unread or [next(iter(source.fields))] * (not taps):
                taps.append(Tap(f"unused{len(taps)}", field, (0,) * each.length))
            given = replace(
                source,
                fields={t.name: words[t.field] for t in taps},
                channels=each.length,
                lengths=(),
            )
            block = self._block(
                self.name if each is every[-1] else f"{self.name}_pass{number}", each
            )
            found.append((Step(block, given, block.prove(given)), taps))
            words |= found[-1][0].result.fields
        return found

    def _tap(self, place: int, length: int) -> Tap:
        term, label = self.graph.terms[place], self.graph.labels[place]
        channels = term.channels or range(term.length)
        return Tap(
            label,
            term.source if term.op == "input" else label,
            channels if term.length == length else (*channels,) * length,
        )

    def _block(self, name: str, own: Pass) -> Block:
        graph = self.graph
        if not own.reduces:
            tunable = any(graph.terms[place].op == "register" for place in own.terms)
            return FormulaPass(name=name, formula=self, own=own, tunable=tunable)
        results = (
            Reduced(field, graph.terms[k].op, graph.labels[graph.terms[k].operands[0]])
            for field, k in own.exports
        )
        texts = dict.fromkeys(graph.equation_of(place).text for place in own.terms)
        return Reduce(name=name, results=(*results,), equations=(*texts,))

    def proof(self, source: Stream) -> Proof:
        """Give the proof for `source`. The latest is kept, because a trial asks for it often."""
        if not (self.proofs and self.proofs[0].source is source):
            formats = {register.name: register.format for register in self.registers}
            self.proofs[:] = [Proof(self.name, self.graph, self.size_of, formats, source)]
        return self.proofs[0]

    @cached_property
    def proofs(self) -> list[Proof]:
        return []

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def values(self, source: Stream) -> dict[int, Scaled]:
        """Give each term's integer, for its format and the range of its codes."""
        graph, values = self.graph, dict[int, Scaled]()
        expressions(
            graph,
            self.size_of,
            graph.built,
            any_code(graph, self.size_of, self.registers, source),
            values,
        )
        return values

    def prove(self, source: Stream) -> Stream:
        if self.gains != gains_of(source):
            raise StalePin("was pinned to share a gain with the stages that it reads")
        graph, proof = self.graph, self.proof(source)
        for term in (term for term in graph.terms if term.op == "input"):
            if max(term.channels, default=term.length - 1) >= source.channels_of(term.source) or (
                not term.channels and term.length != source.channels_of(term.source)
            ):
                raise StalePin(f"was pinned for other channels in {term.source}")
        values = self.values(source)
        codes = aligned({result.field: values[result.term] for result in graph.results})
        tight = [
            k
            for k, size in self.size_of.items()
            if size.limit and not size.limit.holds(*proof.codes(k, size))
        ]
        words = {}
        for result in graph.results:
            (code, bits), bounds = codes[result.field], proof.bounds(result.term, result.unclipped)
            if {*tight}.intersection(graph.leading_to([result.term])):
                bounds = replace(
                    bounds, void=bounds.void or "its inner formats were made for a smaller input"
                )
            low, high = min(code.low, 0), max(code.high, 0)
            if result.term != result.unclipped:  # the rounding after it must see that it saturates
                beyond = 2 * proof.ranges.peak(result.term)
                ends = quantize((max(bounds.low, -beyond), min(bounds.high, beyond)), bits)
                low, high = min(low, ends[0] - (ends[0] < 0)), max(high, ends[1] + 1)
            word = Word(Format.holding(low, high, bits), low, high, bounds)
            words[result.field] = Word.flag(bounds) if result.is_flag else word
        if {"i", "q"} <= words.keys():
            words |= dict.fromkeys("iq", union([words["i"], words["q"]]))
        return replace(source, fields=words, channels=graph.channels, lengths=())

    def compared(self, source: Stream) -> list[Bounds]:
        return self.proof(source).compared

    def settings_of(self, register: Register) -> list[Coefficient]:
        numbers = range(len(register.codes)) if len(register.codes) > 1 else [""]
        return [
            self.coefficient(f"{register.name}{k}", code, register.format)
            for k, code in zip(numbers, register.codes, strict=True)
        ]

    @property
    def coefficients(self) -> Sequence[Coefficient]:
        return [setting for register in self.registers for setting in self.settings_of(register)]

    def retuned(self, wanted: Self) -> Self:
        pairs = zip(self.registers, wanted.registers, strict=True)
        return replace(self, registers=tuple(replace(own, values=new.values) for own, new in pairs))

    @property
    def coefficient_formats(self) -> list[Format]:
        return [register.format for register in self.registers]

    @property
    def error_names(self) -> list[str]:
        roles = [role_of(self.graph, place) for place in self.graph.built]
        return [
            f"{self.name}_{role}" for role in (*roles, *(f"[{r.name}]" for r in self.registers))
        ]

    def operations(self, result: Word) -> int:
        return operations_of(self.graph, self.graph.built, result)

    def describe(self) -> str:
        return "; ".join(equation.text for equation in self.graph.equations)


class Tap(NamedTuple):
    """A pass reads these `channels` of a `field`, and has its own `name` for that."""

    name: str
    field: str
    channels: Sequence[int]


def operations_of(graph: Graph, places: Iterable[int], result: Word) -> int:
    return sum(
        min(result.format.width, 32) if graph.terms[place].op in DEAR else 1 for place in places
    )


@dataclass(frozen=True, kw_only=True)
class FormulaPass(ExpressionBlock):
    """This block is derived from its `formula`, so no lock file stores it."""

    has_setting_table = False

    formula: Formula
    own: Pass

    def parameters(self) -> Parameters:
        graph, found = self.formula.graph, dict[str, Coefficient | tuple[Coefficient, ...]]()
        registers = {each.name: self.formula.settings_of(each) for each in self.formula.registers}
        for place in self.own.terms:
            term, values = graph.terms[place], list[Coefficient]()
            if term.op == "register":
                values = [registers[term.source][k] for k in term.channels or range(term.length)]
            elif term.op == "list":
                values = [*self.formula.size_of[place].constants[0].codes]
            if values:
                found[graph.labels[place]] = (*values,) if len(values) > 1 else values[0]
        return found

    def _exported(self, group: Group) -> dict[str, Scaled]:
        graph, sizes = self.formula.graph, self.formula.size_of

        def fetch(place: int, _: object) -> Scaled:
            term, label = graph.terms[place], graph.labels[place]
            if place in self.own.imports:
                return Scaled(group.word(label), group.source.fields[label].fraction_bits)
            if term.op == "list":
                entries = sizes[place].constants[0]
                return Scaled(
                    self.parameter(label) if term.length > 1 else lifted(entries.codes[0]),
                    entries.fraction_bits,
                )
            format = next(
                each.format for each in self.formula.registers if each.name == term.source
            )
            return Scaled(self.parameter(label), format.fraction_bits)

        # An input and a reduction are rounded where they are used.
        raw = [k for k in self.own.imports if graph.terms[k].op in ("input", *REDUCTIONS)]
        values = {place: fetch(place, None) for place in self.own.imports if place not in raw}
        expressions(graph, sizes, sorted([*raw, *self.own.terms]), fetch, values)
        exported = {field: values[place] for field, place in self.own.exports}
        return aligned(exported) if self.name == self.formula.name else exported

    def results(self, group: Group) -> Results:
        return {field: y.code for field, y in self._exported(group).items()}

    def prove(self, source: Stream) -> Stream:
        exported = self._exported(self.group(source)).items()
        return replace(
            source, fields={f: Word.of_codes(y.low, y.high, bits) for f, (y, bits) in exported}
        )

    def numbers(self, channel: int) -> list[str]:
        graph = self.formula.graph
        own = {graph.equation_of(place) for place in self.own.terms}
        return [
            each.text for each in graph.equations if each in own or self.name == self.formula.name
        ]

    def operations(self, result: Word) -> int:
        return operations_of(self.formula.graph, self.own.terms, result) // len(self.own.exports)

    def describe(self) -> str:
        return f"{', '.join(field for field, _ in self.own.exports)} by these equations"
