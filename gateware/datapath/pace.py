"""A pace records how many of the clocks between two beats the logic has come to rely on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(eq=False)
class Pace:
    """Each valid bit has a pace. That of the core's input says for how long it must pause."""

    room: int = 1
    """This many clocks may be spent on each beat."""
    used: int = 1
    """The logic so far relies on this many."""
    sources: Sequence[Pace] = ()
    """Its beats are some of those of these streams, so they must be spaced in proportion."""

    def slower(self, factor: int) -> Pace:
        return Pace(self.room * factor, sources=[self])

    def occupy(self, clocks: int) -> None:
        assert clocks <= self.room
        if clocks > self.used:
            self.used = clocks
            for source in self.sources:
                source.occupy(-(-clocks * source.room // self.room))


class Needs(NamedTuple):
    """These are the demands of a block on the schedule."""

    clocks: int = 1
    """It would take this many for each sample, if it used all the time that there is."""
    in_time: bool = True
    """Its feedback fits the clock."""
