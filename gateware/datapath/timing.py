"""A timing says how an edge carries its stream. No timing changes a bit.

    lanes = 2             x0 x1 │ x2 x3 │ x4 x5         two samples in each beat
    beats = 3             ch0 │ ch1 │ ch2 │ ch0 ...     one sample in three beats

The beats that carry `lanes` samples of all channels are a group.
"""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.traits import Sampling


@dataclass(frozen=True)
class Timing:
    lanes: int = 1
    beats: int = 1
    clocks: int = 1
    """Groups come at least this many clocks apart, if the input pauses for as long as it may."""
    spacing: Fraction = Fraction(1)
    """Groups come at least this many beats of the core's input apart."""
    trail: int = 0
    """A beat may come this many clocks later than a fixed latency would have it."""
    owed: int = 0
    """Bursts that are under way may still have this many samples to give."""
    withheld: int = 0
    """This many samples may wait in gearboxes for others to fill a beat."""
    parts: tuple[int, ...] = ()
    """Streams with so many channels stand side by side in each beat, if there are several."""
    rhythm: Hashable = ()
    """Edges with the same rhythm have the same beats, but for a fixed latency."""

    @property
    def room(self) -> int:
        """This many clocks may be spent on each beat. Those of one sample may come at once."""
        return self.clocks if self.beats == 1 else 1

    def channels_in(self, channels: int) -> list[list[int]]:
        """Give the channels that each beat carries. A single channel is in all of them."""
        if channels == 1:
            return [[0]] * self.beats
        beats: list[list[int]] = [[] for _ in range(self.beats)]
        first = 0
        for count in self.parts or (channels,):
            for channel in range(count):
                beats[channel * self.beats // count].append(first + channel)
            first += count
        return beats

    def after(self, sampling: Sampling, owner: Hashable = "") -> Timing:
        """Give the timing behind a change of rate. Its `owner` matters if it is not steady."""
        if not sampling.changes_timing:
            return self
        if sampling.restarts:
            sampling = replace(sampling, least_apart=1)
        owed, withheld = map(sampling.most_results, (self.owed, self.withheld))
        timing = replace(self, owed=owed, withheld=withheld)
        if not sampling.is_steady:
            return timing._slower(1, sampling.least_apart // self.lanes, owner)
        lanes = math.ceil(self.lanes * sampling.ratio)
        skipped = math.floor(sampling.first * sampling.ratio)
        if lanes != self.lanes * sampling.ratio or skipped % lanes:
            timing = replace(timing, withheld=withheld + lanes - 1)
        apart = math.floor(lanes / sampling.ratio) // self.lanes
        return timing._slower(lanes, apart, (sampling.ratio, sampling.first))

    def gathered(self, lanes: int) -> Timing:
        """Give the timing once the samples have been collected into beats of more lanes."""
        if lanes == self.lanes:
            return self
        timing = replace(self, withheld=self.withheld + lanes - 1)
        return timing._slower(lanes, lanes // self.lanes, lanes)

    def lanes_for(self, count: int) -> int:
        """Give the fewest lanes, from its own up, that divide `count` or are a multiple of it."""
        return next(n for n in itertools.count(self.lanes) if count % n == 0 or n % count == 0)

    def framed(self, count: int) -> Timing:
        """Give the timing once each `count` samples are taken for one, in all their beats."""
        wide = self.gathered(self.lanes_for(count))
        groups = math.ceil(count / wide.lanes)
        owed, withheld = math.ceil(wide.owed / count), math.ceil(wide.withheld / count)
        slower = wide._slower(-(-wide.lanes // count), groups, ("framed", count))
        return replace(slower, beats=wide.beats * groups, owed=owed, withheld=withheld)

    def _slower(self, lanes: int, apart: int, cause: Hashable) -> Timing:
        clocks, spacing = self.clocks * max(apart, 1), self.spacing * max(apart, 1)
        return replace(
            self, lanes=lanes, clocks=clocks, spacing=spacing, rhythm=(self.rhythm, cause)
        )

    def burst(self, lanes: int, beats: int, gap: int = 1, parts: tuple[int, ...] = ()) -> Timing:
        """Give the timing if each group is sent again once it is whole, a beat in `gap` clocks."""
        groups = self.lanes // lanes
        count, clocks, spacing = groups * beats, self.clocks, self.spacing
        if groups > 1:
            clocks = gap * beats
            pauses = count * gap > self.spacing
            spacing = self.spacing * clocks / self.clocks if pauses else Fraction(clocks)
        trail, rhythm = self.trail + (count - 1) * gap, (self.rhythm, "burst", count, gap)
        owed = self.owed + self.lanes
        return Timing(lanes, beats, clocks, spacing, trail, owed, self.withheld, parts, rhythm)

    def geared(self, lanes: int, beats: int, gap: int = 1, parts: tuple[int, ...] = ()) -> Timing:
        """Give the timing behind the gearbox that makes these lanes, beats and parts of it."""
        wide, parts = self.gathered(-(-self.lanes // lanes) * lanes), parts if beats > 1 else ()
        if (wide.lanes, wide.beats, wide.parts) == (lanes, beats, parts):
            return wide
        return wide.burst(lanes, beats, gap if beats == 1 else 1, parts)


def together(timings: Sequence[Timing]) -> Timing:
    """Give the timing of edges with equal lanes and beats, once each has waited for the others."""
    rhythms = frozenset(timing.rhythm for timing in timings)
    return replace(
        timings[0],
        clocks=min(timing.clocks for timing in timings),
        spacing=min(timing.spacing for timing in timings),
        trail=max(timing.trail for timing in timings),
        owed=max(timing.owed for timing in timings),
        withheld=max(timing.withheld for timing in timings),
        rhythm=rhythms if len(rhythms) > 1 else timings[0].rhythm,
    )


class TimedStep(NamedTuple):
    """A timed step is a block with the timings of its input and of its result."""

    step: Step
    given: Timing
    result: Timing
