"""Windows whose length, and offset or threshold, are in registers.

Every kind works by trigger. A periodic one triggers `offset` samples into each period. A window
keeps the length that was in force at its trigger, held to the range that the core is built for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np

from ..bounds import Source
from ..coefficients import Coefficients
from ..energy import Energy
from ..errors import InputError
from ..formats import Format
from ..integers import Array
from ..peak import Peak
from ..signal import Columns, Process, Signal, Word
from ..window import Finder, WindowBlock, over_threshold, start_arming, start_reduction
from .base import Panel, Setting, Tunable, in_register


@dataclass(frozen=True, kw_only=True)
class TunableWindow(Tunable, WindowBlock):
    shortest: int
    longest: int
    levels: tuple[Format, ...] = ()
    """The format of the threshold, for each field."""

    @property
    def length(self) -> Setting:
        return Setting(f"{self.name}_length", Format.holding(0, self.longest), self.window.length)

    @property
    def trigger_settings(self) -> list[Setting]:
        window = self.window
        if window.trigger == "periodic":
            format = Format.holding(0, int(window.period) - 1)
            return [Setting(f"{self.name}_offset", format, window.offset)]
        return [
            Setting(
                f"{self.name}_threshold" + str(k) * (len(self.levels) > 1),
                format,
                window.threshold_code(Word.spanning(format)),
            )
            for k, format in enumerate(self.levels)
        ]

    @property
    def settings(self) -> list[Setting]:
        return [self.length, *self.trigger_settings]

    @property
    def least_apart(self) -> int:
        return self.shortest - self.window.pretrigger

    @property
    def recalls(self) -> int | None:
        return None if self.window.trigger == "level" else self.longest - 1

    def retuned(self, wanted: Self) -> Self:
        for key in ("trigger", "period", "pretrigger"):
            if getattr(wanted.window, key) != getattr(self.window, key):
                raise InputError(f"the window's {key} is built in, and cannot be retuned")
        if not self.shortest <= wanted.window.length <= self.longest:
            raise InputError(f"it is built for lengths from {self.shortest} to {self.longest}")
        return replace(self, window=wanted.window)

    def start_finder(self, panel: Panel, source: Signal) -> Finder:
        window, arm = self.window, start_arming()
        step, scale = window.period.as_integer_ratio()
        seen = 0

        def find(columns: Columns) -> tuple[Array, int]:
            nonlocal seen
            length, *others = panel.read([self.length, *self.trigger_settings])
            if window.trigger == "periodic":
                # The periods begin wherever this running remainder is below `scale`.
                remainders = (seen + (1 + np.arange(len(columns[0]))) * scale - 1) % step
                hits = remainders // scale == others[0]
                seen = (seen + len(hits) * scale) % step
            elif window.trigger == "level":
                hits = over_threshold(columns, others * source.channels)
            else:
                hits = columns[-1]
            span = min(max(length, self.shortest), self.longest) - window.pretrigger
            return arm(hits, span), span

        return find


@dataclass(frozen=True, kw_only=True)
class TunablePeak(TunableWindow, Peak):
    def start_on(self, panel: Panel, source: Signal, result: Signal) -> Process:
        find = self.start_finder(panel, source)
        return start_reduction(self.window, self.thresholds(source), np.maximum, find=find)

    def describe(self) -> str:
        return "y[k] = the largest sample of a window that registers set"


@dataclass(frozen=True, kw_only=True)
class TunableEnergy(TunableWindow, Energy):
    """The bias is the one in force at the window's last sample."""

    bias_register: Format | None = None

    @property
    def bias_settings(self) -> list[Setting]:
        register = self.bias_register
        return [Setting(f"{self.name}_bias", register, self.bias.codes[0])] if register else []

    @property
    def settings(self) -> list[Setting]:
        return super().settings + self.bias_settings

    def retuned(self, wanted: Self) -> Self:
        block = super().retuned(wanted)
        if self.bias_register:
            return replace(block, bias=in_register(wanted.bias.ideal, self.bias_register))
        if any(wanted.bias.ideal):
            raise InputError("it is built without a bias; give the design a noise_power")
        return block

    def aligned(self, word: Word) -> tuple[int, int]:
        """No bias is sure to be there, so none narrows the range."""
        finer = self.bias.fraction_bits - 2 * word.fraction_bits if self.bias_register else 0
        return max(finer, 0), 0

    def bias_shift(self, word: Word) -> int:
        return max(2 * word.fraction_bits - self.bias.fraction_bits, 0)

    def largest_sum(self, word: Word) -> int:
        return self.longest * word.peak**2

    def prove_word(self, word: Word) -> Word:
        unbiased = Coefficients.rounded((Fraction(0),), 0)
        window = replace(self.window, length=self.longest)
        bounds = Energy(name=self.name, window=window, bias=unbiased).prove_word(word).bounds
        if self.bias_register:
            bounds = replace(bounds, root_errors=())
            bounds = bounds.plus(Source(self.name, "coefficients"), self.bias_register.lsb / 2)
        shift, _ = self.aligned(word)
        return Word.proved(
            0, self.largest_sum(word) << shift, 2 * word.fraction_bits + shift, bounds
        )

    def start_on(self, panel: Panel, source: Signal, result: Signal) -> Process:
        def held(word: Word) -> Callable[[], int]:
            most = self.largest_sum(word) << self.aligned(word)[0]
            return lambda: min(sum(panel.read(self.bias_settings)) << self.bias_shift(word), most)

        find = self.start_finder(panel, source)
        return self.start_sums(source, result, [*map(held, source.words)], find)

    def describe(self) -> str:
        less = ", less a bias" * bool(self.bias_register)
        return f"y[k] = the sum of x[n]^2 over a window that registers set{less}"
