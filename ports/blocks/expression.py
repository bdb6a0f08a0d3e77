"""An expression block is one loop over the groups of all samples, or one for each field."""

from contextlib import ExitStack

from beamdsp.models.blocks.expression import ExpressionBlock
from beamdsp.models.expression import Dot, Equations, Expression, Input, Parameter
from beamdsp.models.fixed.settings import Setting
from beamdsp.ports.c.code import at, times
from beamdsp.ports.c.expression import write_terms
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Value


def write(f: Function, block: ExpressionBlock) -> None:
    for part in block.equations(f.step.source, f.step.result).apart():
        field = part.fields[0]
        if len(part.fields) > 1 or any(step.block.acts_on(field) for step in f.steps):
            _Loop(f, part).write()
        else:
            f.outputs[field] = f.inputs[field]


class _Loop:
    """A loop is flat where all groups are alike. Otherwise `t` is the sample, and `c` the group."""

    def __init__(self, f: Function, equations: Equations) -> None:
        self.f, self.equations, self.group = f, equations, equations.group
        self.is_flat = self.group.count * self.group.size == f.channels and not any(
            isinstance(x, Dot) or (isinstance(x, Parameter) and len(x.values) > 1)
            for x in equations.order
        )
        self.own = "c" if self.group.count > 1 else "0"
        self.sums: dict[Expression, Value] = {}

    def write(self) -> None:
        f, equations, count = self.f, self.equations, self.group.count
        with ExitStack() as loops:
            if self.is_flat:
                loops.enter_context(f.block(f"for (int i = 0; i < {times(count, 'n')}; i++)"))
            else:
                loops.enter_context(f.block("for (int t = 0; t < n; t++)"))
                common = [x for x in equations.order if isinstance(x, Dot) and len(x.rows) == 1]
                self.sums = {x: self._dot_product(x) for x in common}
                if count > 1:
                    loops.enter_context(f.block(f"for (int c = 0; c < {count}; c++)"))
            values, size = write_terms(f, equations, self._source), equations.channels
            for (channel, field), y in equations.results.items():
                f.put(field, self._place(count * size, size, channel), values[y])

    def _place(self, channels: int, size: int, first: int) -> str:
        """Give the place of a word in a buffer of `channels`, where the first group has `first`."""
        if self.is_flat:
            return times(size, "i", first)
        sample = times(channels, "t", first)
        return f"{sample} + {times(size, 'c')}" if self.group.count > 1 else sample

    def _source(self, term: Expression) -> Value:
        if isinstance(term, Input):
            place = self._place(self.f.channels, self.group.size, self.group.channels_of(term)[0])
            return at(self.f.source(term.field), place)
        if isinstance(term, Dot):
            return self.sums.get(term) or self._dot_product(term)
        assert isinstance(term, Parameter)
        if settings := [value for value in term.values if isinstance(value, Setting)]:
            return self.f.setting_among(settings, self.own)
        codes = [value for value in term.values if isinstance(value, int)]
        return at(self.f.shared_table(self.equations.names[term], codes), self.own)

    def _dot_product(self, term: Dot) -> Value:
        f, channels, most = self.f, self.group.channels_of(term), term.largest_partial_sum
        weights = f.shared_table("weights", [weight for row in term.rows for weight in row])
        row = f"{times(len(channels), 'c')} + " if len(term.rows) > 1 else ""
        total = f.variable("sum", 0, -most, most)
        with f.block(f"for (int k = 0; k < {len(channels)}; k++)"):
            x = at(f.source(term.field), f"{times(f.channels, 't', channels[0])} + k")
            f.accumulate(total, x * at(weights, f"{row}k"))
        return total
