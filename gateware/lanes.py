"""These rules give each edge its lanes. Sizing asks for them too, before there is any block."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.timing import Timing, together
from beamdsp.gateware.hardware import MAX_LANES, Hardware
from beamdsp.models.blocks.traits import Sampling
from beamdsp.models.chain.graph import walk, walk_back
from beamdsp.models.errors import InputError, located
from beamdsp.models.stages.base import Stage


def input_timing(hardware: Hardware, rate: Fraction, interval: int = 0) -> Timing:
    """Give the timing of the input. An `interval` of 0 stands for the longest that there can be."""
    with located("[hardware]"):
        lanes, beats = hardware.input_lanes(rate), hardware.interleave
    return Timing(lanes, beats, (interval or hardware.most_interval(rate)) * beats, Fraction(beats))


def require_lanes(sampling: Sampling, lanes: int) -> None:
    """Refuse a change of rate whose results would not fill the same lanes in every clock."""
    if lanes * sampling.ratio > MAX_LANES:
        raise InputError(
            f"it would need {lanes * sampling.ratio} lanes, and there can be {MAX_LANES}"
        )
    is_even = sampling.is_steady and 1 in sampling.ratio.as_integer_ratio()
    if not is_even and sampling.least_apart < lanes:
        raise InputError(
            f"its results are not evenly spaced, and may be only {sampling.least_apart} apart, so "
            f"that one clock of {lanes} lanes could have several; keep them {lanes} samples apart "
            "or more, or use fewer lanes"
        )


class LaneRules:
    """An upsampler multiplies the lanes, unless `output_lanes` asks for its phases in turn."""

    def __init__(
        self,
        hardware: Hardware,
        stages: Sequence[Stage],
        outputs: Iterable[str],
        first: Timing,
        options: Options,
    ) -> None:
        self._stages, self._first, self._most_clocks = stages, first, options.most_clocks
        self._wanted: dict[str, Fraction] = {}
        """For each stage, the outputs behind it need so many beats for a sample of its input."""
        if hardware.output_lanes and options.phases_in_turn and first.beats == 1:
            self._wanted = _beats_wanted(stages, outputs, hardware.output_lanes)

    def into(self) -> dict[str, int]:
        """Give the lanes that come to each stage."""
        found = {}

        def through(stage: Stage, timing: Timing) -> Timing:
            sampling, found[stage.name] = stage.on_lanes(timing.lanes).sampling, timing.lanes
            with located(f"stage {stage.name!r}"):
                require_lanes(sampling, timing.lanes)
            if sampling.ratio > 1:
                return self.upsampled(stage.name, timing, sampling)[1]
            return timing.after(sampling, stage.name)

        def join(stage: Stage, given: list[Timing]) -> Timing:
            pairs = zip(stage.reads, given, strict=True)
            return together(
                self.equal([timing for name, timing in pairs if name not in stage.held])
            )

        walk(self._stages, self._first, through, join)
        return found

    def upsampled(self, stage: str, given: Timing, sampling: Sampling) -> tuple[Timing, Timing]:
        """Give the timing that an upsampler may count on, and that of its result."""
        wanted, factor = self._wanted.get(stage, 0), int(sampling.ratio)
        most = min(int(wanted), given.clocks) if given.lanes == given.beats == 1 else 1
        beats = max((count for count in range(1, most + 1) if factor % count == 0), default=1)
        if beats == 1:
            return given, given.after(sampling)
        if given.spacing >= wanted:  # the input has no need to pause
            given = replace(given, clocks=min(int(given.spacing), given.clocks))
        clocks = min(given.clocks, max(self._most_clocks, math.ceil(wanted / beats) * beats))
        return given, given.after(sampling).burst(factor // beats, 1, clocks // beats)

    def equal(self, timings: Sequence[Timing]) -> list[Timing]:
        """Give the edges of a join the fewest of their lanes if there is time, or else the most."""
        narrow = min(timings, key=lambda timing: timing.lanes)

        def gap(timing: Timing) -> int:
            beats, rest = divmod(timing.lanes, narrow.lanes)
            clocks = timing.clocks if narrow.trail else min(int(timing.spacing), timing.clocks)
            is_interleaved = any(each.beats > 1 for each in (self._first, *timings))
            return 0 if rest or is_interleaved else min(clocks // beats, narrow.clocks)

        wider = [timing for timing in timings if timing.lanes > narrow.lanes]
        lanes = narrow.lanes if all(map(gap, wider)) else max(t.lanes for t in timings)
        return [timing.geared(lanes, timing.beats, gap(timing)) for timing in timings]


def _beats_wanted(
    stages: Sequence[Stage], outputs: Iterable[str], lanes: int
) -> dict[str, Fraction]:
    wanted: dict[str, Fraction] = {}

    def back(stage: Stage, beats: Fraction) -> list[Fraction]:
        wanted[stage.name] = beats * stage.sampling.ratio
        return [wanted[stage.name]] * len(stage.reads)

    walk_back(stages, dict.fromkeys(outputs, Fraction(1, lanes)), back, max)
    return wanted
