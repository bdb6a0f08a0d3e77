"""The families of FPGA: what their blocks take, and how much the largest of each holds."""

from dataclasses import astuple, dataclass
from typing import Literal

Family = Literal["ecp5", "xc7", "xcu", "ice40"]

DSP_COST = 100
RAM_COST = 200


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

    def __add__(self, other: "Resources") -> "Resources":
        return Resources(
            self.lut + other.lut, self.ff + other.ff, self.dsp + other.dsp, self.bram + other.bram
        )

    def scaled(self, factor: float) -> "Resources":
        return Resources(*(round(count * factor) for count in astuple(self)))


@dataclass(frozen=True)
class Device:
    title: str
    narrow: int
    wide: int
    """The bits of the two signed operands of a DSP block."""
    has_adders: bool
    """Whether synthesis finds the block's own pre-adder, and its adder after the product."""
    lut_inputs: int
    ram_bits: int
    largest: Resources
    """The most that any device of the family has of each."""

    def dsp_blocks(self, *widths: int) -> int:
        """For a product of two signed operands. Only an operand's top piece has a sign."""
        narrow, wide = sorted(widths)
        return _pieces(narrow, self.narrow) * _pieces(wide, self.wide)

    def choice_luts(self, words: int) -> float:
        """For each bit of a choice among so many words."""
        return (words - 1) / (3 if self.lut_inputs == 6 else 1.3)


def _pieces(width: int, most: int) -> int:
    return max(-(-(width - 1) // (most - 1)), 1)


DEVICES: dict[Family, Device] = {
    "ecp5": Device("ECP5", 18, 18, False, 4, 18432, Resources(83_640, 83_640, 156, 208)),
    "xc7": Device("7-series", 18, 25, True, 6, 18432, Resources(1_221_600, 2_443_200, 3600, 3760)),
    "xcu": Device(
        "UltraScale", 18, 27, True, 6, 18432, Resources(2_532_960, 5_065_920, 5520, 5040)
    ),
    "ice40": Device("iCE40", 16, 16, False, 4, 4096, Resources(7680, 7680, 8, 32)),
}


def ram(device: Device, width: int, depth: int) -> Resources:
    """Of a RAM with one port that writes and one that reads, in LUTs or in blocks."""
    blocks = Resources(bram=max(-(-width * depth // device.ram_bits), -(-width // 36)))
    if device.lut_inputs == 6:
        luts = 4 * -(-width // 6) if depth <= 32 else 4 * -(-width // 3) * -(-depth // 64)
        luts += round(width * device.choice_luts(-(-depth // 64)))
    else:
        luts = 6 * -(-width // 4) * -(-depth // 16)
        luts += round(width * device.choice_luts(-(-depth // 16)))
    has_lut_ram = device.ram_bits > 4096
    return Resources(luts, width) if has_lut_ram and luts < RAM_COST else blocks
