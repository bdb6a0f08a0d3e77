"""How often samples come, and how many clocks may be spent on each."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from beamdsp.gateware.datapath.options import Options
from beamdsp.models.blocks.base import Block


@dataclass(frozen=True)
class Timing:
    """Of a signal in a core."""

    lanes: int
    spacing: Fraction = Fraction(1)
    """The fewest input beats from one of its beats to the next."""
    trail: int = 0
    """The most clocks by which a beat follows the first that its input sample gave."""

    def room(self, options: Options) -> int:
        """The fewest clocks from one of its beats to the next."""
        return int(self.spacing * options.interval)

    def after(self, block: Block, options: Options) -> "Timing":
        if options.interleave > 1:  # the beats of a sample stay together
            return self
        lanes = max(int(self.lanes * (block.sampling.rate_change or 0)), 1)
        if lanes > self.lanes and (beats := options.phase_beats) > 1:
            gap = options.phase_gap
            return Timing(lanes // beats, Fraction(gap, options.interval), (beats - 1) * gap)
        apart = max(block.sampling.least_apart // self.lanes, 1)
        return replace(self, lanes=lanes, spacing=self.spacing * apart)


@dataclass(eq=False)
class Pace:
    """Of the beats that one valid bit marks."""

    room: int = 1
    """The clocks that may be spent on each."""
    used: int = 1
    """The clocks that the logic so far relies on."""
    faster: "Pace | None" = None
    """That of the stream from which it keeps some beats."""

    def slower(self, factor: int) -> "Pace":
        return Pace(self.room * factor, faster=self)

    def occupy(self, clocks: int) -> None:
        assert clocks <= self.room
        self.used = max(self.used, clocks)
        if self.faster:
            self.faster.occupy(-(-clocks * self.faster.room // self.room))


class Needs(NamedTuple):
    """What a block asks of the schedule. Its file has a function `needs`, if it asks anything."""

    clocks: int = 1
    """For each sample, if it were to use all the time that there is."""
    in_time: bool = True
    """Whether its feedback fits the clock."""
