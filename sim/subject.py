"""What a bench drives: a module with a core's stream ports, and the model that it must match."""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self

import numpy as np

from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.interface.slots import Slot, total_width, wire_order
from beamdsp.gateware.streams.boundaries import Boundaries
from beamdsp.gateware.verilog.lowered import netlist_of
from beamdsp.models.chain.chain import Chain
from beamdsp.models.fixed.integers import Array


@dataclass(frozen=True)
class Subject:
    """A whole core, or one of its stages inside a wrapper."""

    module: str
    chain: Chain
    input_slots: list[Slot]
    outputs: dict[str, list[Slot]]
    timing: Timing
    output_timings: dict[str, Timing]
    latency: int
    interval: int
    """The clocks that it takes for each input beat."""
    drive: Chain
    """What its stimuli are made from. For a stage, this has the input range that is safe."""
    core: Core | None = None
    wrapper: str = ""
    """The Verilog of `module`, where the core's own file lacks it."""
    statements: int = 1
    """How many the simulator runs in each clock, roughly."""
    ranges: tuple[range, ...] = ()
    """The ports can carry these codes, for each column of each sample in a group."""

    @classmethod
    def whole(cls, core: Core, name: str) -> Self:
        outputs = {stream: outlet.slots for stream, outlet in core.outlets.items()}
        timing = core.schedule.input, core.schedule.outputs, core.latency, core.interval
        subject = cls(name, core.chain, core.input_slots, outputs, *timing, core.chain, core)
        return replace(subject, statements=netlist_of(core).statement_count())

    @property
    def input_lanes(self) -> int:
        return self.timing.lanes

    @property
    def beats(self) -> int:
        """A sample of the input takes this many."""
        return self.timing.beats

    def lanes_of(self, stream: str) -> int:
        return self.output_timings[stream].lanes

    def in_beats(self, codes: Array) -> Array:
        """Give whole groups of samples with a row for each beat, and a column for each slot."""
        if self.beats == 1:
            return codes.reshape(-1, len(self.input_slots))
        source, shape = self.chain.source, (-1, self.beats, self.input_lanes)
        words = _reordered(codes[:, : len(source.columns)], wire_order(source, self.timing))
        if self.chain.marked:
            markers = np.repeat(codes[:, -1].reshape(-1, 1, self.input_lanes), self.beats, axis=1)
            if self.core:  # it must look only at the first beat
                markers[:, 1:] = 1 - markers[:, 1:]
            each = words.reshape(*shape, len(source.columns) // self.beats)
            words = np.concatenate([each, markers[..., None]], axis=3)
        return words.reshape(-1, len(self.input_slots))

    def order_of(self, stream: str) -> list[int]:
        return wire_order(self.chain.streams[stream], self.output_timings[stream])

    def as_given(self, stream: str, results: Array) -> Array:
        """Give the whole groups among `results`, with a row for each beat of the output."""
        whole = results[: len(results) - len(results) % self.lanes_of(stream)]
        return _reordered(whole, self.order_of(stream)).reshape(-1, len(self.outputs[stream]))

    def surely_given(self, stream: str, results: int) -> int:
        """Tell how many of so many results must leave without further input."""
        timing = self.output_timings[stream]
        return -(-max(results - timing.withheld, 0) // timing.lanes) * timing.lanes

    def commit_place(self, sample: int) -> int:
        """Give the latest sample, up to this one, before which a commit can act."""
        boundaries = self.core.schedule.boundaries if self.core else Boundaries()
        return boundaries.at_or_before(sample // self.input_lanes) * self.input_lanes

    @property
    def has_marks(self) -> bool:
        """Whether the harness must record which outputs gave a result, or their tlast."""
        timings = [self.timing, *self.output_timings.values()]
        return len(self.outputs) > 1 or any(timing.beats > 1 for timing in timings)

    @property
    def result_places(self) -> list[int]:
        """The bit of a recorded result at which each output's data begins, and then its end."""
        return [*accumulate(map(total_width, self.outputs.values()), initial=32 * self.has_marks)]

    @property
    def queue_depth(self) -> int:
        return self.core.queue_depth if self.core else 0

    def fitted(self, codes: Array) -> Array:
        """`codes` as a whole number of beats that the ports can carry."""
        if missing := -len(codes) % self.input_lanes:
            codes = np.concatenate([codes, np.repeat(codes[-1:], missing, axis=0)])
        if not self.ranges:
            return codes
        dtype = self.chain.input.raw_dtype
        lows = np.array([codes.start for codes in self.ranges], dtype)
        highs = np.array([codes.stop - 1 for codes in self.ranges], dtype)
        return np.clip(codes.reshape(-1, len(lows)), lows, highs).reshape(codes.shape)


def _reordered(samples: Array, order: list[int]) -> Array:
    groups = samples.reshape(-1, len(order))
    return groups if order == sorted(order) else groups[:, order]
