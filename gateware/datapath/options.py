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
    interval: int = 1
    """The clocks that the core may take for each input beat."""
    interleave: int = 1
    """The beats that one sample of all channels takes."""
    device: Device = DEVICES["ecp5"]
    most_clocks: int = UNLIMITED
    """The most that one shared unit may spend on a sample. Fewer shorten the latency."""
    phase_beats: int = 1
    """The beats in which the upsampler gives its phases."""

    @property
    def phase_gap(self) -> int:
        """The clocks from one of those beats to the next."""
        return max(min(self.interval, self.most_clocks) // self.phase_beats, 1)
