"""Rounds bring the samples of a periodic window onto fewer lanes, as a `Gathering` plans it.

    lanes ─► rotation ─► slots ─► one choice for each lane ─► filter ─► mask ─► tree ─► accumulator

A slot takes one sample of each window. The samples that a filter reads before those of a round
slide on from the round before.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce
from operator import or_
from typing import Any

from amaranth.hdl import Const, Mux, Value

from beamdsp.gateware.datapath.node import Lanes, Node, bits_of, lane_name, shape_of
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline
from beamdsp.gateware.datapath.selection import choose, select
from beamdsp.gateware.filters.delays import with_past
from beamdsp.gateware.filters.gathering import Gathering
from beamdsp.gateware.filters.window import Reduction, accumulated, fraction_carry


class Rounds:
    """These are the counters of a gathering, which all words of a stream share."""

    def __init__(self, p: Pipeline, plan: Gathering, like: Node) -> None:
        """`like` is a word in the clock in which all come straight from registers."""
        self.p, self.plan, self.like = p, plan, like
        p.paragraph("left counts the beats to the window's end, and place says where it is in that")
        self.left, self.place = self._count_beats()
        self.time = like.time + max(plan.levels - 1, 0)
        """The slots take their samples in this clock."""
        p.paragraph("takesK says that slot K, and others like it, take a sample of this beat")
        self.takes = self._enables()
        p.paragraph("the rounds, which start after the window's last beat")
        ends = p.wire("ends", p.valid(like, like.time) & (self.left == 0))
        self.ends = p.strobe(ends, like.time, Pace(plan.apart))
        self.round, self.last = self._count_rounds()
        self.masks = self._masks()

    def lanes(self, x: Lanes) -> Lanes:
        """Give the samples of each round after the earlier ones of the filter, the oldest first."""
        p, plan, now = self.p, self.plan, self.round.time
        slots, low, high = self._slots(x), min(v.low for v in x), max(v.high for v in x)
        p.paragraph("the samples of each round")
        line = [p.register(f"x{k}", shape_of(low, high)) for k in range(plan.earlier + plan.lanes)]
        round = p.at(self.round, now)
        for k, register in enumerate(line):
            if k < plan.earlier:
                first = p.at(slots[-1 - k], now)
                value = Mux(round == 0, first, line[k + plan.lanes]) if plan.rounds > 1 else first
            else:
                own = enumerate(plan.slots_of(k - plan.earlier))
                value = choose({r: p.at(slots[slot], now + r) for r, slot in own}, round)
            p.m.d.sync += register.eq(value)
        return [p.node(register, low, high, now + 1, self.round.valid) for register in line]

    def reduce(self, x: Lanes, how: Reduction) -> Lanes:
        p = self.p
        p.paragraph("join the lanes of a round, and accumulate over the window")
        y = accumulated(p, x, self.masks, self.last, how)
        # So far the clocks were counted from each round, and now they are from the first.
        time, total, done = y.time + self.plan.rounds - 1, p.at(y, y.time), p.valid(y, y.time)
        return [p.node(total, y.low, y.high, time, p.strobe(p.named("done", done), time))]

    def _count_beats(self) -> tuple[Value, Node]:
        p, plan, like = self.p, self.plan, self.like
        count, period = len(plan.places), plan.window.period
        beats, lane = divmod(plan.window.sampling.first, plan.given_lanes)
        left = p.state("left", range(max(beats, plan.apart) + 1), beats)
        place = p.state("place", range(count), lane // plan.step)
        is_last = p.wire("is_last_beat", left == 0)
        again: Any = plan.apart - 1
        if count > 1:
            ahead = int(period) // plan.step % count
            moved, wraps = place + ahead, place >= count - ahead if ahead else Const(0)
            if period.denominator > 1:
                carry = fraction_carry(p, like, period % 1, Fraction(0), is_last)
                moved, wraps = moved + carry, wraps | carry & (place == count - ahead - 1)
            wraps = p.wire("wraps", wraps)
            following = Mux(wraps, moved - count, moved) if count & count - 1 else moved
            p.after_sample(like, like.time, place.eq(Mux(is_last, following, place)))
            again = Mux(wraps, plan.apart, again)
        p.after_sample(like, like.time, left.eq(Mux(is_last, again, left - 1)))
        return left, p.node(place, 0, count - 1, like.time, like.valid)

    def _enables(self) -> list[Node]:
        p, plan, like = self.p, self.plan, self.like
        place, valid = p.at(self.place, like.time), p.valid(like, like.time)
        made, enables = dict[tuple[int, ...], Node](), []
        for slot in range(plan.reach):
            before = tuple(plan.source(slot, k)[0] for k in range(len(plan.places)))
            if before not in made:
                least, most = min(before), max(before)
                is_due = self.left == least
                if most > least:
                    is_early = _is_among(place, [beats == most for beats in before])
                    is_due = Mux(is_early, self.left == most, is_due)
                made[before] = p.strobe(p.wire(f"takes{slot}", valid & is_due), like.time)
            enables.append(made[before])
        return enables

    def _count_rounds(self) -> tuple[Node, Node]:
        p, most, now = self.p, self.plan.rounds - 1, self.time + 1
        busy, round = p.state("busy", 1), p.state("round", range(most + 1))
        goes_on = p.wire("goes_on", busy & (round != most))
        p.m.d.sync += [
            busy.eq(p.at(self.ends, self.time) | goes_on),
            round.eq(Mux(goes_on, round + 1, 0)),
        ]
        count = p.node(round, 0, most, now, p.strobe(busy, now))
        return count, p.apply("is_last_round", lambda r: r == most, [count], (0, 1))

    def _masks(self) -> list[Node | None]:
        """Give for each lane whether its result belongs to the window, or None if each does."""
        p, plan, now = self.p, self.plan, self.round.time
        places = range(min(plan.grain, len(plan.places)))  # the ages repeat after these
        masks: list[Node | None] = []

        @cache
        def held() -> Value:
            fine = bits_of(self.place, 0, places[-1].bit_length())
            register, place = p.register("ended_at", fine.shape), p.at(fine, self.time)
            with p.m.If(p.at(self.ends, self.time)):
                p.m.d.sync += register.eq(place)
            return register

        for lane in range(plan.lanes):
            counts: dict[int, Value] = dict.fromkeys(range(plan.rounds), Const(0))
            for round, slot in enumerate(plan.slots_of(lane)):
                flags = [0 <= plan.age(slot, k) < plan.window.length for k in places]
                counts[round] = _is_among(held(), flags) if len(set(flags)) > 1 else Const(flags[0])
            inside = choose(counts, p.at(self.round, now))
            if isinstance(inside, Const) and inside.value:
                masks.append(None)
                continue
            mask = p.node(p.wire(f"inside{lane}", inside), 0, 1, now, self.round.valid)
            masks.append(replace(mask, delay=2 * GATE_DELAY))
        return masks

    def _slots(self, x: Lanes) -> Lanes:
        p, plan, slots = self.p, self.plan, Lanes()
        low, high = min(v.low for v in x), max(v.high for v in x)
        x = [node.delayed(self.like.time) for node in x]
        for first in range(0, plan.slots, plan.reach):
            count = min(plan.reach, plan.slots - first)
            with p.scope(f"from{first}" * (first > 0)):
                if first:
                    p.paragraph(
                        "older samples wait, so that the next window does not overtake them"
                    )
                    x = with_past(p, "past", x, plan.reach)[: len(x)]
                rotated = self._rotated(x, min(count, len(x)))
            p.paragraph("the slots; slot0 has the newest sample")
            for k in range(count):
                # Samples from before the first count as zero.
                is_reset = first + k > plan.window.sampling.first and plan.earlier
                slot = (p.state if is_reset else p.register)(
                    f"slot{first + k}", shape_of(low, high)
                )
                value, takes = p.at(rotated[k % len(x)], self.time), p.at(self.takes[k], self.time)
                with p.m.If(takes):
                    p.m.d.sync += slot.eq(value)
                node = p.node(slot, low, high, self.time + 1, self.ends)
                slots.append(replace(node, written=self.time + plan.life(k) - plan.apart))
        return slots

    def _rotated(self, x: Lanes, count: int) -> Lanes:
        """Give the samples that the first slots would take of each beat."""
        p, plan = self.p, self.plan
        if plan.rotations > 1:
            p.paragraph("the lanes, rotated to where the window ends")
        amount = self.place.shifted(1 - plan.grain.bit_length())

        @cache
        def turned(lane: int, level: int) -> Node:
            if level == plan.levels:
                return x[lane]
            stride, digits = plan.step * plan.grain * 4**level, -(-plan.rotations // 4**level)
            words = [turned((lane + k * stride) % len(x), level + 1) for k in range(min(digits, 4))]
            name = lane_name("rotated", lane, len(x)) + f"_{level}"
            return select(p, name, words, bits_of(amount, 2 * level, 2))

        return [turned(plan.source(slot, 0)[1], 0) for slot in range(count)]


def _is_among(number: Value, flags: Sequence[bool]) -> Value:
    """Give `flags[number]`, as comparisons. The flags must not be all alike."""
    tests, start = [], 0
    for flag, run in itertools.groupby(flags):
        stop = start + len([*run])
        above, below = number >= start, number < stop
        if flag:
            tests.append(below if not start else above if stop == len(flags) else above & below)
        start = stop
    return reduce(or_, tests)
