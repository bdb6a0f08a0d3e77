"""How often samples come, and how many clocks may be spent on each."""

from dataclasses import dataclass

from beamdsp.models.blocks.base import Block


@dataclass(frozen=True)
class Timing:
    """Of a signal in a core."""

    lanes: int
    spacing: int = 1
    """The fewest input beats from one of its beats to the next."""
    is_interleaved: bool = False

    def after(self, block: Block) -> "Timing":
        if self.is_interleaved:  # the beats of a sample stay together
            return self
        lanes = max(int(self.lanes * (block.rate_change or 0)), 1)
        return Timing(lanes, self.spacing * max(block.least_apart // self.lanes, 1))


@dataclass
class Pace:
    interval: int
    """The clocks that the core may take for each input beat."""
    spacing: int = 1
    """That of the signal that is being worked on."""
    needed: int = 1
    """The clocks that it does take."""

    @property
    def room(self) -> int:
        """The clocks that a block may spend on one sample."""
        return self.spacing * self.interval

    def occupy(self, clocks: int) -> None:
        """Keep samples at least `clocks` apart here."""
        assert clocks <= self.room
        self.needed = max(self.needed, -(-clocks // self.spacing))
