"""A filter on as few multipliers as its rate needs. Each does one product in every round.

    delay line ─► choice ─► * ─┐
    coefficients ─► choice ─┘  ├─► + ─► accumulator ─► y
    the other multipliers ─────┘

An upsampler may do one phase after the other, and give each as a beat of its own.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from beamdsp.gateware.arithmetic.dsp_chains import pre_added, sum_of_products
from beamdsp.gateware.arithmetic.sums import adder_cost, dsp_cost
from beamdsp.gateware.datapath.device import ram
from beamdsp.gateware.datapath.iteration import commit_between_sums, during, step_counter
from beamdsp.gateware.datapath.node import Lanes, Node, constant, registered
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.selection import look_up, select
from beamdsp.gateware.filters.history import History
from beamdsp.gateware.filters.shared_multiplier import accumulated
from beamdsp.gateware.filters.taps import Pair, folded
from beamdsp.models.errors import counted
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, Setting, largest

_ADDRESS_COST = 30


@dataclass(frozen=True)
class MultiplexedFir:
    phases: Sequence[Sequence[Coefficient]]
    """The taps for each beat of output."""
    clocks: int
    """That a beat may take."""

    @cached_property
    def _products(self) -> tuple[list[Pair], bool]:
        if len(self.phases) == 1:
            return folded(self.phases[0])
        ages = sorted({age for taps in self.phases for age, tap in enumerate(taps) if tap})
        return [Pair(age, None, 0) for age in ages], False

    @cached_property
    def shares(self) -> list[list[Pair]]:
        """The products of each multiplier."""
        pairs = self._products[0] or [Pair(0, None, 0)]
        size = math.ceil(len(pairs) / math.ceil(len(pairs) / self.clocks))
        return [pairs[first : first + size] for first in range(0, len(pairs), size)]

    @property
    def count(self) -> int:
        return len(self.shares[0])

    @property
    def _ages(self) -> list[int]:
        pairs = itertools.chain(*self.shares)
        return [age for pair in pairs for age in (pair.age, pair.mirror) if age is not None]

    @property
    def span(self) -> int:
        return max(self._ages) + 1

    def _line_cost(self, p: Pipeline, x: Node, *, in_ram: bool) -> float:
        if not in_ram:
            choices = p.options.device.choice_luts(len(self._ages) - len(self.shares) + 1)
            return x.width * (choices + self.span / 4)
        ports = len(self.shares) * (2 if self.shares[0][0].mirror else 1)
        return ports * (ram(p.options.device, x.width, 2 * self.span).cost + _ADDRESS_COST)

    def prefers_ram(self, p: Pipeline, x: Node) -> bool:
        return self._line_cost(p, x, in_ram=True) < self._line_cost(p, x, in_ram=False)

    def cost(self, p: Pipeline, x: Node, *, in_ram: bool) -> float:
        most = max(largest(tap) for taps in self.phases for tap in taps)
        each = dsp_cost(p, x, most) + most.bit_length() + 2 * adder_cost(x.width)
        fixed = adder_cost(x.width + most.bit_length())
        return fixed + len(self.shares) * each + self._line_cost(p, x, in_ram=in_ram)

    def build(self, p: Pipeline, line: History | Lanes, like: Node, low: int, high: int) -> Node:
        """Starts with each beat of `like`. A delay line has its newest sample first."""
        multipliers, beats = counted(len(self.shares), "multiplier"), len(self.phases)
        p.explain(f"Results are far apart, so {multipliers} do {counted(self.count, 'round')}.")
        phase = None
        if beats > 1:
            like = phase = step_counter(p, like, like.time, range(beats), self.clocks)
        index = step_counter(p, like, like.time, range(self.count), 1)
        clocks = (beats - 1) * self.clocks + self.count
        operands, taps = Lanes(), Lanes()
        for number, share in enumerate(self.shares):
            with p.scope(f"unit{number}" if len(self.shares) > 1 else ""):
                p.paragraph("the samples and the tap of each round")
                operands.append(self._operand(p, share, line, index, clocks))
                taps.append(self._tap(p, share, index, phase))
        p.paragraph("the products, and their sum over all rounds")
        operands = registered([*operands, *taps])[: len(operands)]
        part = sum_of_products(p, "round", operands, lambda k, x: taps[k].delayed(x.time))
        return accumulated(p, part, index, like, low, high)

    def _operand(
        self, p: Pipeline, share: list[Pair], line: History | Lanes, index: Node, clocks: int
    ) -> Node:
        def read(name: str, ages: list[int | None]) -> Node:
            ages += ages[-1:] * (self.count - len(ages))  # those rounds have a tap of zero
            if isinstance(line, History):
                return line.read(name, ages, lambda n, rom: look_up(p, n, rom, index), clocks)
            words = {
                age: during(p, f"x{age}", line[age], index, clocks)
                for age in ages
                if age is not None
            }
            zero = constant(0, index)
            return select(p, name, [zero if age is None else words[age] for age in ages], index)

        near = read("newer", [pair.age for pair in share])
        if all(pair.mirror is None for pair in share):
            return near
        far = read("older", [pair.mirror for pair in share])
        return pre_added(p, "both", near, far, negative=self._products[1])

    def _tap(self, p: Pipeline, share: list[Pair], index: Node, phase: Node | None) -> Node:
        def row(taps: Sequence[Coefficient], length: int) -> list[Coefficient]:
            own = [taps[pair.age] if pair.age < len(taps) else 0 for pair in share]
            return own + [0] * (length - len(own))

        if phase:
            table = [tap for taps in self.phases for tap in row(taps, 1 << index.width)]
            place = during(p, "phase", phase, index, self.count).above(index)
        else:
            table, place = row(self.phases[0], self.count), index
        if not any(isinstance(tap, Setting) for tap in table):
            return look_up(p, "tap", [RegisterValues()[tap] for tap in table], place)
        commit = commit_between_sums(p, index)
        return select(p, "tap", [p.coefficient(tap, index, commit=commit) for tap in table], index)
