"""Coefficients: each is a constant, or a register that can change at run time."""

from dataclasses import dataclass, field, replace
from typing import Self

from beamdsp.models.fixed.formats import Format


@dataclass(frozen=True)
class Setting:
    """`scale` times the register of this name, whose code is `reset` until it is written."""

    name: str
    format: Format
    reset: int
    scale: int = 1

    def describe(self) -> str:
        value = float(self.reset * self.format.lsb)
        real = f", which is {value:.9g}" * bool(self.reset and self.format.fraction_bits)
        return f"{self.format}, {self.reset} after reset{real}"

    def __lshift__(self, places: int) -> Self:
        return replace(self, scale=self.scale << places)

    def __neg__(self) -> Self:
        return replace(self, scale=-self.scale)


Coefficient = int | Setting


def limits(coefficient: Coefficient) -> tuple[int, int]:
    """The lowest and the highest value that it may ever have."""
    if isinstance(coefficient, int):
        return coefficient, coefficient
    format, scale = coefficient.format, coefficient.scale
    low, high = sorted((format.min_code * scale, format.max_code * scale))
    return low, high


def largest(coefficient: Coefficient) -> int:
    return max(map(abs, limits(coefficient)))


@dataclass
class RegisterValues:
    """The settings in force, and the blocks that have saturated."""

    values: dict[str, int] = field(default_factory=dict)
    overflowed: set[str] = field(default_factory=set)
    clears: int = 0
    """How often the latched flags have been cleared."""

    def __getitem__(self, coefficient: Coefficient) -> int:
        if isinstance(coefficient, int):
            return coefficient
        return self.values.get(coefficient.name, coefficient.reset) * coefficient.scale
