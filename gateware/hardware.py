"""The `[hardware]` table."""

import math
from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from beamdsp.gateware.datapath.device import DEVICES, Family
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.interface.control import BusKind
from beamdsp.models.chain.chain import Chain
from beamdsp.models.errors import InputError
from beamdsp.models.keys import Frequency, Keys, parse_time, show_frequency
from beamdsp.models.proof.stream import MAX_CHANNELS

MAX_LANES = 256

# The part of a clock period that is planned with: the rest is for the register and long routes.
_PLANNED = 0.6
# Hardware is shared over time only when the clock is at least this many times the sample rate.
_MUCH_FASTER = 8


def _parse_latency(value: object) -> int | Fraction:
    if type(value) is int and value >= 1:
        return value
    if seconds := parse_time(value):
        return seconds
    raise InputError(f'it is {value!r}; write 1 or more clocks, or a time like "250 ns"')


class Hardware(Keys):
    clock: Frequency | None = None
    lanes: Annotated[int, Field(ge=1, le=MAX_LANES)] | None = None
    multipliers: Literal["auto", "dsp", "logic"] = "auto"
    backpressure: bool = False
    bus: BusKind | None = None
    interleave: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] = 1
    family: Family = "ecp5"
    output_lanes: Annotated[int, Field(ge=1, le=MAX_LANES)] | None = None
    max_latency: Annotated[int | Fraction, PlainValidator(_parse_latency)] | None = None
    """This is a whole number of clocks, or a time in seconds."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.max_latency, Fraction) and not self.clock:
            raise InputError(
                "max_latency is a time, which needs a clock; state that, or give clocks"
            )
        if self.most_latency == 0:
            raise InputError("max_latency is less than one clock")
        return self

    @property
    def most_latency(self) -> int | None:
        """This is `max_latency` in whole clocks."""
        if isinstance(self.max_latency, Fraction):
            return math.floor(self.max_latency * (self.clock or 0))
        return self.max_latency

    @property
    def allows_pauses(self) -> bool:
        """These keys say that the core may spend the time between two samples."""
        return bool(self.output_lanes or self.max_latency)

    def input_lanes(self, rate: Fraction) -> int:
        if self.interleave > 1:
            if (self.lanes or 1) > 1:
                raise InputError(
                    "give lanes or interleave, not both; for more words a clock, lower interleave"
                )
            if self.clock and rate * self.interleave > self.clock:
                raise InputError(
                    f"{self.interleave} beats for each sample at {show_frequency(rate)} need a "
                    f"clock of {show_frequency(rate * self.interleave)}; lower interleave"
                )
            return 1
        needed = math.ceil(rate / self.clock) if self.clock else 1
        if self.clock and needed > (self.lanes or MAX_LANES):
            raise InputError(
                f"{show_frequency(rate)} at a clock of {show_frequency(self.clock)} needs "
                f"{needed} lanes, and there {'are' if self.lanes else 'can be'} "
                f"{self.lanes or MAX_LANES}"
            )
        return self.lanes or needed

    def needed_clock(self, rate: Fraction) -> Fraction:
        """Give the stated clock, or else the slowest that keeps up with `rate`."""
        return self.clock or rate * self.interleave / self.input_lanes(rate)

    def bus_for(self, chain: Chain) -> BusKind | None:
        return self.bus or ("axi4-lite" if chain.has_bus else None)

    def options(self) -> Options:
        period, device = 1e9 / float(self.clock) if self.clock else 0.0, DEVICES[self.family]
        is_too_fast = bool(period) and device.is_dsp_slower_than(period)
        avoids_dsp = is_too_fast and self.multipliers != "dsp"
        return Options(_PLANNED * period, self.multipliers, self.interleave, device, avoids_dsp)

    def most_interval(self, rate: Fraction) -> int:
        """Give the most clocks that the core may take for each beat of input."""
        if not self.clock:
            return 1
        interval = math.floor(self.clock * self.input_lanes(rate) / (rate * self.interleave))
        is_fast = interval >= _MUCH_FASTER and self.lanes in (None, 1) and self.interleave == 1
        return interval if self.allows_pauses or is_fast else 1
