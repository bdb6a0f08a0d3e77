# amaranth: UnusedElaboratable=no
"""The orders of the control register: a commit of the settings, and a clear of the latched flags.

    written ─► waits for the end of a sample ─► in flight through the pipeline ─► settled

The write is answered once its order has settled. Only interleaved samples and gearboxes can keep
an order waiting. If they do so for too long, the write is answered, and the order is pending.
"""

from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Self

from amaranth.hdl import Cat, Mux, Signal, Value

from beamdsp.gateware.datapath.pipeline import Pipeline


@dataclass(frozen=True)
class BusOrders:
    given: dict[str, Value]
    """Each order is high in the clock in which it enters the pipeline."""
    unanswered: Value
    """No access to the bus may end while this is high."""
    pending: Value | int = 0
    """The control register reads as this word, with a bit for each order that waits."""
    snapshot: Value | None = None
    """This is high when a commit that may have to wait takes its copy of the settings."""

    @property
    def any_given(self) -> Value:
        return reduce(or_, self.given.values())

    @classmethod
    def at_once(cls, p: Pipeline, written: dict[str, Value], settled: Value) -> Self:
        """Make the orders of a core whose samples take one beat, so that none has to wait."""
        p.paragraph("An order is answered once it has passed through the pipeline")
        given = {name: p.state(f"{name}_asked", 1) for name in written}
        settling = p.state("settling", 1)
        p.m.d.sync += [given[name].eq(bit) for name, bit in written.items()]
        p.m.d.sync += settling.eq(Cat(written.values()).any() | settling & ~settled)
        return cls({**given}, settling)

    @classmethod
    def between_samples(
        cls, p: Pipeline, written: dict[str, Value], settled: Value, between: Value, patience: int
    ) -> Self:
        """Make orders that wait for `between`, and keep the bus waiting for `patience` clocks."""
        p.paragraph("A commit copies the settings, so that later writes are no part of it")
        in_flight, due, copying = (p.state(n, 1) for n in ("in_flight", "copy_due", "copying"))
        snapshot = p.wire("snapshot", due & ~in_flight)
        p.m.d.sync += [due.eq(written["commit"] | due & in_flight), copying.eq(snapshot)]

        p.paragraph(f"An order waits for the end of a sample, and the bus for {patience} clocks")
        occupied = p.wire("occupied", in_flight | due | copying)
        # `between` comes late in its clock, so all else is decided in the clock before.
        is_free, is_written = (
            p.state("is_free", 1),
            p.wire("is_written", Cat(written.values()).any()),
        )
        p.m.d.sync += is_free.eq(~occupied & ~is_written)
        goes = p.wire("goes", between & is_free)
        asked = {name: p.state(f"{name}_asked", 1) for name in written}
        p.m.d.sync += [asked[name].eq(bit | asked[name] & ~goes) for name, bit in written.items()]
        pending = p.wire("pending", Cat(asked.values()))
        p.m.d.sync += in_flight.eq(goes & pending.any() | in_flight & ~settled)
        is_patient = _countdown(p, is_written, is_free, patience)
        unanswered = p.wire("unanswered", occupied | pending.any() & is_patient)
        given = {name: flag & goes for name, flag in asked.items()}
        return cls(given, unanswered, pending, snapshot)


def _countdown(p: Pipeline, start: Value, counts: Value, clocks: int) -> Signal:
    """Give a flag that is high from `start` until `counts` has been high for so many clocks."""
    left, running = p.register("patience_left", clocks.bit_length()), p.state("is_patient", 1)
    with p.m.If(start | counts):
        p.m.d.sync += [
            left.eq(Mux(start, clocks, left - 1)),
            running.eq(start | running & (left != 1)),
        ]
    return running
