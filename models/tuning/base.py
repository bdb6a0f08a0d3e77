"""What every block with run-time settings provides, and the guard that saturates after it."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Self

import numpy as np

from ..block import Block
from ..bounds import Bounds, Source
from ..coefficients import Coefficients
from ..errors import InputError
from ..formats import Format, quantize
from ..integers import Array
from ..requantize import Requantize
from ..rounding import Hazard
from ..signal import Process, Signal, Word, column_by_column

TUNED = "its coefficients can change at run time"


@dataclass(frozen=True)
class Setting:
    name: str
    format: Format
    reset: int


@dataclass
class Panel:
    """The settings in force, and the blocks that have saturated."""

    values: dict[str, int]
    overflowed: set[str] = field(default_factory=set)

    def read(self, settings: Sequence[Setting]) -> list[int]:
        return [self.values[setting.name] for setting in settings]


@dataclass(frozen=True, kw_only=True)
class Tunable(Block):
    """A block whose own numbers are only those that it has after a reset."""

    @property
    @abstractmethod
    def settings(self) -> list[Setting]: ...

    @abstractmethod
    def start_on(self, panel: Panel, source: Signal, result: Signal) -> Process:
        """The bit-true model, at rest. It looks at `panel` for each piece of input."""

    @abstractmethod
    def retuned(self, wanted: Self) -> Self:
        """This block with the real values of `wanted`, in its own formats."""

    def start(self, source: Signal, result: Signal) -> Process:
        return self.start_on(Panel({s.name: s.reset for s in self.settings}), source, result)


def unproved(bounds: Bounds) -> Bounds:
    return replace(bounds, void=bounds.void or TUNED)


def in_register(ideal: Sequence[Fraction], register: Format) -> Coefficients:
    bits = register.fraction_bits
    return Coefficients(codes=quantize(ideal, bits), fraction_bits=bits, ideal=tuple(ideal))


def require_held(settings: Sequence[Setting]) -> None:
    for setting in settings:
        format = setting.format
        if not format.holds(setting.reset, setting.reset):
            raise InputError(
                f"{setting.name} would be {float(setting.reset * format.lsb):.6g}, and its "
                f"register is {format}; build the core with more headroom_bits"
            )


def risk_of_saturation(limit: Format, bounds: Bounds) -> list[Hazard]:
    low, high = bounds.low - bounds.error, bounds.high + bounds.error
    if limit.min_value <= low and high <= limit.max_value:
        return []
    text = (
        f"{limit} saturates on the worst-case input, which reaches {float(low):.6g} to "
        f"{float(high):.6g}; build the core with more headroom_bits"
    )
    return [Hazard(text, limit)]


@dataclass(frozen=True, kw_only=True)
class Guard(Tunable, Requantize):
    """Rounds, saturates, and reports that it did."""

    inner: bool = False
    """Inside a stage. After a stage's last guard, any code of its format may follow."""

    @property
    def limit(self) -> Format:
        assert self.rounder.limit
        return self.rounder.limit

    @property
    def settings(self) -> list[Setting]:
        return []

    def retuned(self, wanted: Self) -> Self:
        return self

    def prove_word(self, word: Word) -> Word:
        if not word.bounds.void:
            return super().prove_word(word)
        limit, error = self.limit, self.rounder.error(word.fraction_bits)
        bounds = word.bounds.plus(Source(self.name, "rounding"), error)
        if not self.inner:
            bounds = bounds.mapped(limit.min_value, limit.max_value)
        return Word(limit, limit.min_code, limit.max_code, bounds)

    def start_on(self, panel: Panel, source: Signal, result: Signal) -> Process:
        def start(word: Word, after: Word) -> Callable[[Array], Array]:
            unlimited = replace(self.rounder, limit=None)
            low, high = self.rounder.rounded(word)
            low, high = max(low, self.limit.min_code), min(high, self.limit.max_code)
            rounded = unlimited.start(word.fraction_bits, word.low, word.high)

            def run(x: Array) -> Array:
                y = rounded(x)
                if len(y) and not low <= y.min() <= y.max() <= high:
                    panel.overflowed.add(self.name)
                return np.clip(y, low, high).astype(after.dtype, copy=False)

            return run

        return column_by_column([*map(start, source.words, result.words)])

    def hazards(self, source: Signal, result: Signal) -> list[Hazard]:
        if not self.inner:
            return super().hazards(source, result)
        return [w for word in result.words for w in risk_of_saturation(self.limit, word.bounds)]
