"""One step of an algorithm, built once and run again and again, where samples are far apart.

    initial ─► state ─► step ─┬─► result
                 ▲            │
                 └────────────┘

If there is not time for all steps, several such units stand in a row, and each does its share.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from amaranth.hdl import Mux, Signal, Value

from beamdsp.gateware.datapath.node import Node, constant, shape_of
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.errors import counted

# A unit has a choice and a register more than a plain step, so it must stand for this many.
_LEAST_STEPS = 3
# A loop is planned with more logic in a clock than a pipeline, because its routes are short.
_LENIENCE = 1.3
_PERIOD_WITHOUT_CLOCK = 6.0

Nodes = dict[str, Node]


@dataclass(frozen=True)
class Iteration:
    count: int
    limits: Mapping[str, tuple[int, int]]
    """The range of each state, over all steps."""
    step: Callable[[Pipeline, Nodes, Node], Nodes]
    """The next states, from the states with the fixed values, and from the step's number."""

    def units(self, p: Pipeline, given: Nodes, clocks: int | None = None) -> int:
        """How many it takes, with no more than `clocks` each; 0 if it should be unrolled."""
        clocks = clocks or p.spare(next(iter(given.values())))
        if min(self.count, clocks - 1) < _LEAST_STEPS:
            return 0
        steps = (clocks - 1) // self._clocks(p, given)
        return math.ceil(self.count / steps) if steps >= _LEAST_STEPS else 0

    def build(self, p: Pipeline, given: Nodes, units: int) -> Nodes:
        """`given` has the first states, and the fixed values. Gives the last states."""
        size, clocks = math.ceil(self.count / units), self._clocks(p, given)
        for first in range(0, self.count, size):
            numbers = range(first, min(first + size, self.count))
            with p.scope(f"from{first}" if units > 1 else ""):
                given = given | self._unit(p, given, numbers, clocks)
        return {name: given[name] for name in self.limits}

    def _stepped(self, p: Pipeline, values: Nodes, number: Node) -> tuple[Nodes, int]:
        """The next states, and the clock in which all are there."""
        with p.with_period(_LENIENCE * p.options.period or _PERIOD_WITHOUT_CLOCK):
            following = self.step(p, values, number)
        return following, max(number.time, *(node.time for node in following.values()))

    def _clocks(self, p: Pipeline, given: Nodes) -> int:
        """Of a step, found by building one on a scratch pipeline."""
        scratch = Pipeline(p.options)
        valid = scratch.strobe(Signal(), 0)
        ranges = {name: (x.low, x.high) for name, x in given.items()} | dict(self.limits)
        *nodes, number = (
            scratch.node(Signal(shape_of(*limits)), *limits, 0, valid)
            for limits in (*ranges.values(), (0, self.count - 1))
        )
        return 1 + self._stepped(scratch, dict(zip(ranges, nodes, strict=True)), number)[1]

    def _unit(self, p: Pipeline, given: Nodes, numbers: range, clocks: int) -> Nodes:
        like = next(iter(given.values()))
        time = max(node.time for node in given.values())
        last = time + len(numbers) * clocks
        number = step_counter(p, like, time, numbers, clocks)

        p.paragraph(f"{len(numbers)} steps of {counted(clocks, 'clock')}, one after the other")
        states = {name: p.register(name, shape_of(*limits)) for name, limits in self.limits.items()}
        values = {
            name: replace(p.node(states[name], *limits, time + 1, number.valid), written=time)
            for name, limits in self.limits.items()
        }
        for name in (name for name in given if name not in states):
            values[name] = during(p, name, given[name], number, last - time)
        following, end = self._stepped(p, values, number)
        p.on_beat(number, end, *(states[n].eq(p.at(x, end)) for n, x in following.items()))
        p.on_beat(like, time, *(states[n].eq(p.at(given[n], time)) for n in states))
        return {n: p.node(states[n], *self.limits[n], last + 1, like.valid) for n in states}


def step_counter(p: Pipeline, like: Node, time: int, numbers: range, clocks: int) -> Node:
    """Counts through `numbers` after each beat of `like`, from clock `time + 1` on.

    Each number stands for `clocks` clocks, and is valid in the first.
    """
    assert like.valid
    key = "steps", id(like.valid), time, numbers, clocks
    if key not in p.shared:
        p.paragraph("the step counter")
        start, final = p.valid(like, time), numbers[-1]
        going, step = p.state("stepping", 1), p.register("step", shape_of(0, final))
        valid = p.strobe(going, time + 1, Pace(clocks))
        ends, is_last = p.at(valid, time + clocks), p.wire("last_step", step == final)
        p.m.d.sync += going.eq(start | ends & ~is_last)
        with p.m.If(start | ends):
            p.m.d.sync += step.eq(Mux(start, numbers[0], step + 1))
        after = time + len(numbers) * clocks + 1
        if after not in like.valid.copies:
            done = like.valid.copies[after] = p.state("steps_done", 1)
            p.m.d.sync += done.eq(ends & is_last)
        like.occupy(min(after - time, like.room))
        p.shared[key] = replace(p.node(step, numbers[0], final, time + 1, valid), written=time)
    return p.shared[key]


def during(p: Pipeline, name: str, x: Node, step: Node, clocks: int) -> Node:
    """`x` in each of the steps that begin with `step`, which take so many `clocks` in all."""
    if x.low == x.high:
        return constant(x.low, step)
    value = p.named(name, p.at(x, step.time, step.time + clocks - 1))
    return replace(p.node(value, x.low, x.high, step.time, step.valid), written=step.written)


def commit_between_sums(p: Pipeline, index: Node) -> Value:
    """A commit that comes during the rounds waits for their end."""
    assert p.settings.commit
    if (key := ("commit", id(index))) not in p.shared:
        waits = p.state("commit_waits", 1)
        asked = p.wire("commit_asked", p.at(p.settings.commit, index.time) | waits)
        busy = p.wire("busy", p.valid(index, index.time) & (p.at(index, index.time) != index.high))
        p.m.d.sync += waits.eq(asked & busy)
        p.shared[key] = p.wire("commit_now", asked & ~busy)
    return p.shared[key]
