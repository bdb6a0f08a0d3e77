"""A gathering plans how the samples of a periodic window get onto fewer lanes.

    beats   │ . . . . . . a b │ c d e f g h i j │ k l . . . . . . │ . . . . . . . . │
    rounds                                      a b c d │ e f g h │ i j k l

Each sample waits in a slot, and slot 0 has the newest. After the window's last beat the slots are
read in rounds, one in each clock, which need no further input and end before the next window does.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from beamdsp.gateware.datapath.device import Device
from beamdsp.models.blocks.window import Window

# Two levels of choices among four bring the words of a round from their slots.
MOST_ROUNDS = 16
# Of the counters of beats and of rounds.
_COUNTERS_COST = 40


@dataclass(frozen=True, kw_only=True)
class Gathering:
    window: Window
    given_lanes: int
    earlier: int
    """A filter reads so many samples before each one of the window."""
    most_rounds: int
    grain: int
    """So many neighbouring places share a rotation. A larger grain takes more slots instead."""
    is_ordered: bool = True
    """Without an order, each lane keeps just its own samples of the window."""

    @cached_property
    def step(self) -> int:
        """Windows end only on lanes that are a multiple of this apart."""
        period = self.window.period
        return math.gcd(self.given_lanes, period.numerator) if period.denominator == 1 else 1

    @cached_property
    def places(self) -> range:
        """A window can end on each of these lanes."""
        return range(self.window.sampling.first % self.step, self.given_lanes, self.step)

    @cached_property
    def rotations(self) -> int:
        return math.ceil(len(self.places) / self.grain)

    @property
    def levels(self) -> int:
        """The rotation takes so many choices among four, one after the other."""
        return math.ceil((self.rotations - 1).bit_length() / 2)

    @cached_property
    def results(self) -> int:
        """So many slots may have a sample of the window. The rest are for the filter."""
        if self.is_ordered:
            return self.window.length + (min(self.grain, len(self.places)) - 1) * self.step
        return math.ceil(self.window.length / self.given_lanes) * self.given_lanes

    @cached_property
    def lanes(self) -> int:
        return math.ceil(self.results / min(self.most_rounds, self.apart))

    @cached_property
    def rounds(self) -> int:
        return math.ceil(self.results / self.lanes)

    @property
    def slots(self) -> int:
        return self.results + self.earlier

    @cached_property
    def apart(self) -> int:
        """Windows end this many beats apart, or more."""
        return int(self.window.period) // self.given_lanes

    @cached_property
    def reach(self) -> int:
        """The next window would overwrite any more slots too soon, so those take delayed lanes."""
        most = self.places[0] + int(self.window.period) - self.given_lanes + 1
        return self.slots if self.slots <= most else most - most % self.given_lanes

    def age(self, slot: int, place: int) -> int:
        """Give the samples from that of a slot to the last of a window that ends at `place`."""
        if self.is_ordered:
            last_of_grain = min(place | self.grain - 1, len(self.places) - 1)
            return slot - (last_of_grain - place) * self.step
        row, lane = divmod(slot, self.given_lanes)
        return row * self.given_lanes + (self.places[place] + 1 + lane) % self.given_lanes

    def source(self, slot: int, place: int) -> tuple[int, int]:
        """Give the beats from a slot's sample to the window's end, and the lane that it is on."""
        beat, lane = divmod(self.places[place] - self.age(slot, place), self.given_lanes)
        return -beat, lane

    def life(self, slot: int) -> int:
        """Give the clocks after a window's last beat for which a slot still has its sample."""
        oldest = slot % self.reach
        if not self.is_ordered:
            oldest += self.given_lanes - 1 - slot % self.given_lanes
        return (self.places[0] + int(self.window.period) - oldest) // self.given_lanes

    def slots_of(self, lane: int) -> range:
        """Give the slot that a lane takes in each round. The last round may have none for it."""
        return range(self.results - 1 - lane, -1, -self.lanes)

    def cost(self, device: Device, width: int) -> float:
        """Estimate the logic and the registers for words of this width."""
        pieces = math.ceil(self.slots / self.reach)
        late = sum(
            self.life(slot) <= round
            for lane in range(self.lanes)
            for round, slot in enumerate(self.slots_of(lane))
        )
        rotated = 0
        for level in range(self.levels):
            rotated += pieces * min(self.slots * 4**level, self.given_lanes)
        registers = self.slots + late + rotated + (pieces - 1) * self.reach
        luts = rotated * device.choice_luts(min(self.rotations, 4))
        if self.rounds > 1:
            registers += self.lanes + self.earlier
            luts += self.lanes * max(device.choice_luts(self.rounds), 1) + self.earlier
        enables = self.reach / (self.grain * self.step if self.is_ordered else self.step)
        return width * (luts + registers / 4) + 2 * enables + _COUNTERS_COST


def gatherings(window: Window, lanes: int, earlier: int, most_clocks: int) -> Iterator[Gathering]:
    """Give the ways to get the samples of `window` onto fewer lanes than these."""
    if window.period < lanes or window.length >= window.period:
        return
    coarsest = 1 << (lanes - 1).bit_length()
    choices = [(1 << bits, True) for bits in range(coarsest.bit_length())]
    for grain, is_ordered in choices + [(coarsest, False)] * (not earlier):
        way = Gathering(
            window=window,
            given_lanes=lanes,
            earlier=earlier,
            most_rounds=min(most_clocks, MOST_ROUNDS),
            grain=grain,
            is_ordered=is_ordered,
        )
        is_even = way.rotations == 1 or len(way.places) % grain == 0
        if is_even and way.lanes < lanes and way.reach:
            yield way
