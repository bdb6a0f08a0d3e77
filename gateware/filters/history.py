# amaranth: UnusedElaboratable=no
"""The last samples in a ring of RAM, from which one is read in each clock.

Reset does not clear the RAM. Samples from before it count as zero.
"""

from collections.abc import Callable, Sequence

from amaranth.hdl import Mux
from amaranth.lib.memory import Memory

from beamdsp.gateware.datapath.iteration import during
from beamdsp.gateware.datapath.node import Node, registered
from beamdsp.gateware.datapath.pipeline import Pipeline, adder_delay, paced

Column = Callable[[str, Sequence[int]], Node]
"""Makes a ROM with one entry for each step."""


class History:
    def __init__(self, p: Pipeline, x: Node, span: int, start: Node) -> None:
        """It has `span` samples of `x`, counted back from the one that each beat of `start` marks.

        More may come while those are read.
        """
        p.paragraph("the samples, in a ring; head is the place of the next")
        self.p, self.x, self.words = p, x, p.frames.beats
        most = span * self.words
        self.depth = 1 << (most + 2 * start.room // x.room + 8).bit_length()
        self.head, seen = p.state("head", range(self.depth)), p.state("seen", range(most + 1))
        p.on_beat(x, x.time, self.head.eq(self.head + 1), seen.eq(seen + (seen != most)))
        marks = [(self.head, self.depth - 1), (seen, most)]
        self.marks = [p.node(mark, 0, high, x.time + 1, x.valid) for mark, high in marks]
        if start.valid and start.valid is not x.valid:
            self.marks = [paced(p, mark, start.valid) for mark in self.marks]

    def read(self, name: str, ages: Sequence[int | None], column: Column, clocks: int) -> Node:
        """x[n - age] in each step, or 0 for None. The steps take so many `clocks` in all."""
        p, x = self.p, self.x
        never = self.marks[1].high + 1
        back = column(f"{name}_age", [never if k is None else k * self.words + 1 for k in ages])
        first = max(back.time, x.time + 2)
        (back,) = registered([back.delayed(first)])
        head, seen = (during(p, f"{name}_{mark.name}", mark, back, clocks) for mark in self.marks)
        delay = adder_delay(head.width)
        place = p.apply(f"{name}_at", lambda k, h: h - k, [back, head], (0, self.depth - 1), delay)
        usable = p.apply(f"{name}_usable", lambda k, n: k <= n, [back, seen], (0, 1), delay)
        (place,) = registered([place])
        ram = Memory(shape=x.shape, depth=self.depth, init=[])
        p.attach(f"{name}_ram", ram)
        read, write = ram.read_port(), ram.write_port()
        p.m.d.comb += [
            write.addr.eq(self.head),
            write.data.eq(p.at(x, x.time)),
            write.en.eq(p.valid(x, x.time)),
            read.addr.eq(p.at(place, place.time)),
        ]
        stored = p.from_memory(f"{name}_stored", read, x.low, x.high, place.time + 1, back.valid)
        return p.apply(name, lambda v, use: Mux(use, v, 0), [stored, usable], (x.low, x.high))
