"""The choices of schedule. None of them changes a bit."""

from dataclasses import dataclass
from typing import Literal

from beamdsp.gateware.datapath.device import DEVICES, Device

UNLIMITED = 1 << 30


@dataclass(frozen=True)
class Options:
    period: float = 0.0
    """The logic that may stand between two registers, in ns. With 0, each operation has its own."""
    multipliers: Literal["auto", "dsp", "logic"] = "auto"
    interleave: int = 1
    """One sample of the stream that is being built takes this many beats."""
    device: Device = DEVICES["ecp5"]
    avoids_dsp: bool = False
    """The DSP blocks are too slow for the clock, so adders make the products of two signals."""
    most_clocks: int = UNLIMITED
    """The most that one shared unit may spend on a sample. Fewer shorten the latency."""
    flattens_loops: bool = True
    """A loop that would be late may spend more adders to be shorter."""
    phases_in_turn: bool = True
    """An upsampler may give its phases one after the other."""
    shares_settings: bool = True
    """The words of a tunable stage may take turns on one unit."""
