"""The families of FPGA: what their blocks take, and how much the largest of each holds."""

import math
from dataclasses import astuple, dataclass
from typing import Literal, NamedTuple

Family = Literal["ecp5", "xc7", "xcu", "ice40"]

DSP_COST = 100
RAM_COST = 200
# The routes to a DSP block grow by so many ns each time that the count of blocks doubles.
_CROWDING = 0.25


@dataclass(frozen=True)
class Resources:
    lut: int = 0
    ff: int = 0
    dsp: int = 0
    bram: int = 0

    @property
    def cost(self) -> float:
        """In LUTs. Most flip-flops sit beside a LUT that is paid for; blocks count by area."""
        return self.lut + self.ff / 4 + DSP_COST * self.dsp + RAM_COST * self.bram

    def __add__(self, other: Resources) -> Resources:
        return Resources(
            self.lut + other.lut, self.ff + other.ff, self.dsp + other.dsp, self.bram + other.bram
        )

    def scaled(self, factor: float) -> Resources:
        return Resources(*(round(count * factor) for count in astuple(self)))


class Delays(NamedTuple):
    """A family's delays in ns, each with the route to its cell. docs/cores.md has their sources."""

    register: float
    """This is from the clock to the output, and the setup time of the next register."""
    lut: float
    carry: float
    """This is into a carry chain and out of it."""
    carry_bit: float
    multiplier: float
    block_ram: float
    fan_out: float
    """This much is added each time that the loads on a signal double."""
    bypass: float = 0.0
    """Synthesis adds this behind a block RAM that cannot give the old word while it is written."""
    growth: float = 0.0
    """The routes of a large core grow by this share each time that its LUTs double."""


@dataclass(frozen=True, kw_only=True)
class Device:
    title: str
    narrow: int
    wide: int
    """The bits of the two signed operands of a DSP block."""
    takes_unsigned: bool
    """Whether an operand without a sign may be as wide as one with."""
    has_adders: bool
    """Whether synthesis finds the block's own pre-adder, and its adder after the product."""
    lut_inputs: int
    has_lut_ram: bool = True
    ram_shapes: tuple[tuple[int, int], ...]
    """A block RAM can have each of these depths and widths."""
    largest: Resources
    """The most that any device of the family has of each."""
    delays: Delays

    @property
    def ram_bits(self) -> int:
        return max(depth * width for depth, width in self.ram_shapes)

    def is_dsp_slower_than(self, period: float) -> bool:
        """Tell whether a few DSP blocks miss a clock of this period, in ns.

        Synthesis moves registers into the blocks of those families whose adders it finds.
        """
        return not self.has_adders and self.delays.register + self.multiplier_delay(8) > period

    def multiplier_delay(self, blocks: int) -> float:
        """Give the delay of one of so many DSP blocks, with the routes to its registers."""
        doublings = 0 if self.has_adders else math.log2(max(blocks / 2, 1))
        return self.delays.multiplier + _CROWDING * doublings

    def dsp_blocks(self, *widths: int) -> int:
        """For a product of two signed operands. Only an operand's top piece has a sign."""
        narrow, wide = sorted(widths)
        return self._pieces(narrow, self.narrow) * self._pieces(wide, self.wide)

    def _pieces(self, width: int, most: int) -> int:
        return 1 + max(math.ceil((width - most) / (most - (not self.takes_unsigned))), 0)

    def ram_blocks(self, width: int, depth: int) -> int:
        return min(-(-depth // rows) * -(-width // bits) for rows, bits in self.ram_shapes)

    def choice_luts(self, words: int) -> float:
        """For each bit of a choice among so many words."""
        return (words - 1) / (3 if self.lut_inputs == 6 else 1.3)


_18_KBIT = (16384, 1), (8192, 2), (4096, 4), (2048, 9), (1024, 18), (512, 36)
_ARTIX_7 = Delays(0.6, 0.75, 1.45, 0.028, 3.6, 3.1, 0.1)

DEVICES: dict[Family, Device] = {
    "ecp5": Device(
        title="ECP5",
        narrow=18,
        wide=18,
        takes_unsigned=True,
        has_adders=False,
        lut_inputs=4,
        ram_shapes=_18_KBIT,
        largest=Resources(83_640, 83_640, 156, 208),
        delays=Delays(0.6, 0.75, 1.45, 0.015, 4.0, 2.2, 0.1, bypass=0.75, growth=0.11),
    ),
    "xc7": Device(
        title="7-series",
        narrow=18,
        wide=25,
        takes_unsigned=False,
        has_adders=True,
        lut_inputs=6,
        ram_shapes=_18_KBIT,
        largest=Resources(1_221_600, 2_443_200, 3600, 3760),
        delays=_ARTIX_7,
    ),
    "xcu": Device(
        title="UltraScale",
        narrow=18,
        wide=27,
        takes_unsigned=False,
        has_adders=True,
        lut_inputs=6,
        ram_shapes=_18_KBIT,
        largest=Resources(2_532_960, 5_065_920, 5520, 7560),
        delays=Delays(*(delay * 2 / 3 for delay in _ARTIX_7)),
    ),
    "ice40": Device(
        title="iCE40",
        narrow=16,
        wide=16,
        takes_unsigned=True,
        has_adders=False,
        lut_inputs=4,
        has_lut_ram=False,
        ram_shapes=((2048, 2), (1024, 4), (512, 8), (256, 16)),
        largest=Resources(7680, 7680, 8, 32),
        delays=Delays(1.5, 0.9, 2.1, 0.115, 9.0, 2.6, 0.2),
    ),
}


def ram(device: Device, width: int, depth: int) -> Resources:
    """Of a RAM with one port that writes and one that reads, in LUTs or in blocks."""
    if device.lut_inputs == 6:
        luts = 4 * -(-width // 6) if depth <= 32 else 4 * -(-width // 3) * -(-depth // 64)
        luts += round(width * device.choice_luts(-(-depth // 64)))
    else:
        luts = 6 * -(-width // 4) * -(-depth // 16)
        luts += round(width * device.choice_luts(-(-depth // 16)))
    if device.has_lut_ram and luts < RAM_COST:
        return Resources(luts, width)
    return Resources(bram=device.ram_blocks(width, depth))
