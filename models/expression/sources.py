"""An expression starts from the words of a sample, and from coefficients.

A block cuts its channels into groups, such as the four buttons of each monitor. Its expressions are
written for one group, and hold for each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from beamdsp.models.errors import InputError, counted, unknown
from beamdsp.models.expression.operators import Expression, Range
from beamdsp.models.fixed.settings import Coefficient, Setting, limits
from beamdsp.models.proof.polynomials import sum_range
from beamdsp.models.proof.stream import Stream


@dataclass(frozen=True, eq=False, kw_only=True)
class Input(Expression):
    """An input word is one field of one of the group's channels."""

    input: str = "x"
    channel: int = 0
    field: str = "x"
    codes: Range

    def interval(self) -> Range:
        return self.codes


@dataclass(frozen=True, eq=False, kw_only=True)
class Dot(Expression):
    """A dot product is a weighted sum of one field over all channels, also beyond the group."""

    input: str
    field: str
    codes: Range
    rows: tuple[tuple[int, ...], ...]
    """There is one row of weights for each group, or one for all."""

    def interval(self) -> Range:
        low, high = sum_range(self.rows, *self.codes)
        return int(low), int(high)

    @property
    def largest_partial_sum(self) -> int:
        return max(sum(map(abs, row)) for row in self.rows) * max(map(abs, self.codes))


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter(Expression):
    """A parameter is a constant or a setting, which may differ from group to group."""

    values: tuple[Coefficient, ...]
    """There is one for each group, or one for all."""

    def interval(self) -> Range:
        first = self.values[0]
        if isinstance(first, int) and all(isinstance(value, int) for value in self.values):
            ends = [end for value in self.values for end in limits(value)]
            return min(ends), max(ends)
        kinds = {isinstance(v, Setting) and (v.format, v.scale) for v in self.values}
        if len(kinds) > 1 or isinstance(first, int):
            raise InputError("a parameter is all constants, or all settings of one format")
        if abs(first.scale).bit_count() != 1:
            raise InputError(f"the scale of the setting {first.name!r} is no power of two")
        return limits(first)

    def of_group(self, group: int) -> Coefficient:
        return self.values[group % len(self.values)]


@dataclass(frozen=True)
class Group:
    """A group stands for any of `count` that have `size` neighbouring channels of each input."""

    source: Stream
    inputs: Mapping[str, range]
    """Each input has these channels of `source`."""
    size: int
    count: int

    @property
    def has_own_channels(self) -> bool:
        """The rows of a matrix are groups that have none, and read only dot products."""
        return self.count * self.size * len(self.inputs) == self.source.channels

    def word(self, field: str = "", channel: int = 0, input: str = "") -> Input:
        """Give a word of the group. By default it is of the first field and the first input."""
        field, input, codes = self._found(field, input)
        if channel not in range(self.size) or not self.has_own_channels:
            raise InputError(f"a group has no channel {channel}")
        name = f"{input}{channel}" if self.size > 1 else input
        return Input(input=input, channel=channel, field=field, codes=codes, name=name)

    def _found(self, field: str, input: str) -> tuple[str, str, Range]:
        field, input = field or next(iter(self.source.fields)), input or next(iter(self.inputs))
        if field not in self.source.fields:
            raise unknown("field", field, self.source.fields)
        if input not in self.inputs:
            raise unknown("input", input, self.inputs)
        return field, input, (self.source.fields[field].low, self.source.fields[field].high)

    def words(self, field: str = "", input: str = "") -> list[Input]:
        """Give one field of each of the group's channels."""
        return [self.word(field, channel, input) for channel in range(self.size)]

    def dot(self, rows: Sequence[Sequence[int]], field: str = "", input: str = "") -> Dot:
        """Give the weighted sum of all channels, with a row of weights for each group or all."""
        field, input, codes = self._found(field, input)
        channels = len(self.inputs[input])
        if len(rows) not in (1, self.count) or any(len(row) != channels for row in rows):
            raise InputError(f"give 1 or {self.count} rows of {counted(channels, 'weight')}")
        return Dot(input=input, field=field, codes=codes, rows=(*map(tuple, rows),))

    def channels_of(self, x: Input | Dot) -> range:
        """Give the channel of `source` that a word has in each group, or all that a sum reads."""
        channels = self.inputs[x.input]
        return channels[x.channel :: self.size] if isinstance(x, Input) else channels

    def columns_of(self, x: Input | Dot) -> range:
        """Give the places of those words in a row."""
        channels, fields = self.channels_of(x), list(self.source.fields)
        first, each = fields.index(x.field), len(fields)
        return range(first + each * channels.start, each * channels.stop, each * channels.step)
