"""A block without memory states its results as expressions, and needs no twins of its own."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from beamdsp.models.blocks.base import Block, Rows, WordwiseBlock
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.expression import Dot, Equations, Expression, Group, Parameter, evaluate
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, Setting
from beamdsp.models.proof.stream import Stream, Word

Results = Mapping[str, Expression | Sequence[Expression]]
"""Each field has one expression, or one for each of the channels that a group gives."""
Parameters = Mapping[str, Coefficient | tuple[Coefficient, ...]]
"""Each name has one coefficient for all groups, or a tuple with one for each."""


@dataclass(frozen=True, kw_only=True)
class ExpressionBlock(Block):
    """An expression block treats each group of `reading.channels` channels alike."""

    @abstractmethod
    def results(self, group: Group) -> Results:
        """Give the results of one group, with the fields in the order that `prove` has them."""

    def parameters(self) -> Parameters:
        """Give the coefficients that are registers, or differ from group to group."""
        return {}

    def parameter(self, name: str) -> Expression:
        """Give one of `parameters`, for use in an expression."""
        if name not in self._parameters:
            raise unknown("parameter", name, self._parameters)
        values = self._parameters[name]
        return Parameter(values=values if isinstance(values, tuple) else (values,)).named(name)

    def group(self, source: Stream) -> Group:
        inputs = self.reading.channels_of(source)
        channels = source.channels // len(inputs)
        size = self.reading.channels or channels
        if channels % size:
            raise InputError(f"it needs groups of {size} channels, and has {channels}")
        return Group(source, inputs, size, channels // size)

    def equations(self, source: Stream, result: Stream | None = None) -> Equations:
        """Give the equations for `source`. With `result`, they have its fields and its ranges."""
        group = self.group(source)
        given = {f: [y] if isinstance(y, Expression) else y for f, y in self.results(group).items()}
        if result:
            given = {
                field: [y.within(word.low, word.high) for y in given[field]]
                for field, word in result.fields.items()
            }
        channels = range(max(map(len, given.values())))
        equations = Equations.of(group, {(k, f): given[f][k] for k in channels for f in given})
        if self.reading.channels and any(isinstance(term, Dot) for term in equations.order):
            raise InputError("a dot product reads all channels; say so with Reading(channels=None)")
        return equations

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        equations = self.equations(source)
        return (evaluate(equations, row, in_force) for row in rows)

    @cached_property
    def _parameters(self) -> Parameters:
        return self.parameters()

    @cached_property
    def _by_group(self) -> list[tuple[Coefficient, ...]]:
        own = [values for values in self._parameters.values() if isinstance(values, tuple)]
        # Registers alone tell the groups apart, and the register map has a row of them for each.
        registers = [values for values in own if isinstance(values[0], Setting)]
        return list(zip(*(registers or own), strict=True))

    def of_channel(self, channel: int) -> Sequence[Coefficient]:
        group = channel // self.reading.channels if self.reading.channels else 0
        return self._by_group[group] if self._by_group else ()

    @property
    def coefficients(self) -> Sequence[Coefficient]:
        shared = [value for value in self._parameters.values() if not isinstance(value, tuple)]
        return [*shared, *(value for values in self._by_group for value in values)]


@dataclass(frozen=True, kw_only=True)
class WordExpressionBlock(ExpressionBlock, WordwiseBlock):
    """A word expression block has one expression, for each word that it acts on."""

    @abstractmethod
    def expression(self, x: Expression, word: Word) -> Expression:
        """Give the result for `x`, whose format is that of `word`."""

    def results(self, group: Group) -> Results:
        words = {field: group.word(field) for field in group.source.fields}
        return {
            field: self.expression(x, group.source.fields[field]) if self.acts_on(field) else x
            for field, x in words.items()
        }
