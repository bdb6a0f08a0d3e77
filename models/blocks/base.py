"""What every bit-true primitive provides."""

import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple, Self

from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, Setting
from beamdsp.models.proof.response import Poles, Polynomial
from beamdsp.models.proof.rounder import OverflowRisk
from beamdsp.models.proof.stream import Cadence, Stream, Word

Codes = Iterable[int]
Rows = Iterable[Sequence[int]]
"""Samples: each has a code for every column, and then a marker bit if the block reads one."""


def tuning(default: Any) -> Any:
    """A field that only a tunable block has in a lock file."""
    return dataclasses.field(default=default, metadata={"tuning": True})


def added(default: Any) -> Any:
    """A field that the first lock files lack. It is stored only where it is not the default."""
    return dataclasses.field(default=default, metadata={"added": True})


class Factor(NamedTuple):
    """Part of a filter's response: a polynomial in `1/z**stride`, or a sum of `length` samples."""

    ideal: Polynomial = (Fraction(1),)
    built: Polynomial = (Fraction(1),)
    stride: int = 1
    divides: bool = False
    length: int = 1


@dataclass(frozen=True, kw_only=True)
class Block(ABC):
    """A sized primitive. It holds every number that decides a bit, and no schedule.

    Its kind is the name of its file. The kernel, the gateware and the C are the files of that name
    in their own folders. Lock files store blocks, so the meaning of a field never changes.
    """

    kind: ClassVar[str]
    name: str
    tunable: bool = False
    """Its numbers are only those after a reset, and it reports when it saturates."""

    def __init_subclass__(cls) -> None:
        cls.kind = cls.__module__.rpartition(".")[2]

    @abstractmethod
    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        """The definition: the results for these samples, from rest."""

    @abstractmethod
    def prove(self, source: Stream) -> Stream:
        """The output's formats, ranges and error bounds, for every input that `source` allows."""

    @abstractmethod
    def describe(self) -> str:
        """The equation, in one line."""

    def overflow_risks(self, source: Stream, result: Stream) -> list[OverflowRisk]:
        return []

    def inner_ranges(self, word: Word) -> list[tuple[int, int]]:
        """The codes that its feedback can reach, for this input."""
        return []

    # Timing

    @property
    def rate_change(self) -> Fraction | None:
        """Output samples for each input sample; None if that depends on the data."""
        return Fraction(1)

    def resampled(self, signal: Stream) -> Stream:
        change = self.rate_change
        rate = signal.rate * change if signal.rate and change else None
        ratio = signal.ratio * (change or Fraction(1, self.memory))
        cadence = Cadence(self.name)
        if change and self.is_steady:
            cadence = signal.cadence.after(change, self.first_result)
        return replace(signal, rate=rate, ratio=ratio, cadence=cadence)

    @property
    def is_steady(self) -> bool:
        """Whether it is known beforehand with which samples its results are due."""
        return True

    @property
    def first_result(self) -> int:
        """The sample with which that is due."""
        return 0

    @property
    def least_apart(self) -> int:
        """The fewest input samples from one result to the next."""
        assert self.rate_change
        return max(int(1 / self.rate_change), 1)

    def most_results(self, samples: int) -> int:
        """The most results that this many consecutive samples give."""
        return -(-samples // self.least_apart) * max(int(self.rate_change or 0), 1)

    @property
    def memory(self) -> int:
        """How many samples it takes to bring all of the block's storage into use."""
        return 0

    @property
    def recalls(self) -> int | None:
        """How many earlier input samples a result depends on; None for all since reset."""
        return 0

    @property
    def warm_up(self) -> int:
        """The samples before those of a result that still have a notable part in it."""
        return self.memory

    @property
    def cycle(self) -> int | None:
        """After how many samples it treats its input the same again, rate changes aside."""
        return 1

    @property
    def is_memoryless(self) -> bool:
        return self.recalls == 0 and self.rate_change == 1 and self.memory <= 1

    @property
    def changes_timing(self) -> bool:
        """Whether its results come at other times than one for each sample."""
        return self.rate_change != 1 or bool(self.first_result) or not self.is_steady

    # What it reads

    @property
    def channels_at_once(self) -> int | None:
        """The neighbouring channels that a result depends on; None for all."""
        return 1

    @property
    def serves_all_channels(self) -> bool:
        """Whether much of its work is the same for every channel."""
        return False

    @property
    def mixes_fields(self) -> bool:
        return True

    @property
    def reads_marker(self) -> bool:
        return False

    def acts_on(self, field: str) -> bool:
        return True

    # Numbers

    @property
    def coefficients(self) -> Sequence[Coefficient]:
        """At least those that can be registers."""
        return ()

    @property
    def settings(self) -> list[Setting]:
        return [c for c in self.coefficients if isinstance(c, Setting)]

    @property
    def constants(self) -> Sequence[int]:
        """Those that it multiplies by."""
        return ()

    def of_channel(self, channel: int) -> Sequence[Coefficient]:
        """If each channel has its own coefficients: those of this one."""
        return ()

    @property
    def latches(self) -> bool:
        """Whether it holds flags that the bus can clear."""
        return False

    def coefficient(self, role: str, code: int, register: Format | None) -> Coefficient:
        """A constant, or with a `register` of this format, a setting that starts at `code`."""
        return Setting(f"{self.name}_{role}", register, code) if register else code

    def retuned(self, wanted: Self) -> Self:
        """This block with the real values of `wanted`, in its own registers."""
        return self

    @property
    def coefficient_formats(self) -> list[Format]:
        return []

    def numbers(self, channel: int) -> list[str]:
        """The coefficients that its equation does not show."""
        return []

    @property
    def remarks(self) -> list[str]:
        """What a user should know about it."""
        return []

    @property
    def factors(self) -> list[Factor]:
        """Its response at the higher of its two rates, if it is a filter."""
        return []

    @property
    def pole_pairs(self) -> list[tuple[Poles, Poles]]:
        """Of each of its loops: as meant, and as built."""
        return [
            (
                Poles(factor.ideal[1], factor.ideal[2], factor.stride),
                Poles(factor.built[1], factor.built[2], factor.stride),
            )
            for factor in self.factors
            if factor.divides
        ]

    @property
    def parts(self) -> tuple["Block", ...]:
        """The blocks under whose names its errors stand."""
        return (self,)

    def operations(self, result: Word) -> int:
        """About how many sums and products one result takes, where that is more than a few."""
        return 0


@dataclass(frozen=True, kw_only=True)
class WordBlock(Block):
    """A block that treats each word by itself: all fields alike, or only `field`."""

    field: str | None = None

    @abstractmethod
    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        """The definition, for one word."""

    @abstractmethod
    def prove_word(self, word: Word) -> Word: ...

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        results = []
        for index, copy in enumerate(itertools.tee(rows, len(source.columns))):
            (channel, field), x = source.columns[index], map(itemgetter(index), copy)
            word = source.fields[field]
            results.append(self.loop_word(x, word, channel, in_force) if self.acts_on(field) else x)
        return zip(*results, strict=True)

    def prove(self, source: Stream) -> Stream:
        proved: dict[int, Word] = {}  # i and q share one word, and so one proof
        fields = dict(source.fields)
        for name, word in source.fields.items():
            if self.acts_on(name):
                if id(word) not in proved:
                    proved[id(word)] = self.prove_word(word)
                fields[name] = proved[id(word)]
        return self.resampled(replace(source, fields=fields))

    def acts_on(self, field: str) -> bool:
        return self.field in (None, field)

    @property
    def mixes_fields(self) -> bool:
        return False


@dataclass(frozen=True)
class Step:
    """A block in its place in a chain."""

    block: Block
    source: Stream
    result: Stream
