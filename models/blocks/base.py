"""What every bit-true primitive provides."""

import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple, Self

from beamdsp.models.blocks.traits import BlockMemory, Reading, Sampling
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.settings import Coefficient, RegisterValues, Setting
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.polynomials import Polynomial
from beamdsp.models.proof.response import Poles
from beamdsp.models.proof.rounder import OverflowRisk
from beamdsp.models.proof.stream import Stream, Word

Codes = Iterable[int]
Rows = Iterable[Sequence[int]]
"""Samples: each has a code for every column, and then a marker bit if the block reads one."""


Chosen = str | tuple[str, ...] | None
"""This names one field, or several, or with None all."""

BLOCKS: dict[str, type[Block]] = {}
"""Each kind of block enters itself here when its class is made."""


def is_among(field: str, fields: Chosen) -> bool:
    return field in fields if isinstance(fields, tuple) else fields in (None, field)


def tuning(default: Any) -> Any:
    """A field that only a tunable block has in a lock file."""
    return dataclasses.field(default=default, metadata={"tuning": True})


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

    Lock files store a block under the `kind` that its class line gives, so the meaning of a field
    never changes. Its kernel, its gateware and its C are each listed in their folder's `Twins`.
    """

    kind: ClassVar[str]
    has_setting_table: ClassVar[bool] = True
    """If its channels have settings of their own and are interleaved, those are in a RAM."""
    name: str
    tunable: bool = False
    """Its numbers are only those after a reset, and it reports when it saturates."""

    def __init_subclass__(cls, kind: str = "") -> None:
        if kind:
            cls.kind, BLOCKS[kind] = kind, cls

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

    def compared(self, source: Stream) -> list[Bounds]:
        """Give the values that it compares with a limit. Their errors are its margins."""
        return []

    def inner_ranges(self, word: Word) -> list[tuple[int, int]]:
        """The codes that its feedback can reach, for this input."""
        return []

    @property
    def sampling(self) -> Sampling:
        return Sampling()

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory()

    @property
    def reading(self) -> Reading:
        return Reading()

    def acts_on(self, field: str) -> bool:
        return True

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
    def parts(self) -> tuple[Block, ...]:
        """It is made of these blocks."""
        return (self,)

    @property
    def error_names(self) -> list[str]:
        """Its errors stand under these names in a budget."""
        return [part.name for part in self.parts]

    def operations(self, result: Word) -> int:
        """About how many sums and products one result takes, where that is more than a few."""
        return 0


@dataclass(frozen=True, kw_only=True)
class WordwiseBlock(Block):
    """A wordwise block treats each word by itself: all fields alike, or only `field`."""

    field: Chosen = None

    @abstractmethod
    def prove_word(self, word: Word) -> Word: ...

    def prove(self, source: Stream) -> Stream:
        proved: dict[int, Word] = {}  # i and q share one word, and so one proof
        fields = dict(source.fields)
        for name, word in source.fields.items():
            if self.acts_on(name):
                if id(word) not in proved:
                    proved[id(word)] = self.prove_word(word)
                fields[name] = proved[id(word)]
        return self.sampling.of(replace(source, fields=fields), self.name)

    def acts_on(self, field: str) -> bool:
        return is_among(field, self.field)

    @property
    def reading(self) -> Reading:
        return Reading(mixes_fields=False)


@dataclass(frozen=True, kw_only=True)
class WordBlock(WordwiseBlock):
    """A word block has a loop, and twins, that are written for one word."""

    @abstractmethod
    def loop_word(self, x: Codes, word: Word, channel: int, in_force: RegisterValues) -> Codes:
        """Give the results for the samples of one word. This is the definition."""

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        results = []
        for index, copy in enumerate(itertools.tee(rows, len(source.columns))):
            (channel, field), x = source.columns[index], map(itemgetter(index), copy)
            word = source.fields[field]
            results.append(self.loop_word(x, word, channel, in_force) if self.acts_on(field) else x)
        return zip(*results, strict=True)


@dataclass(frozen=True)
class Step:
    """A block in its place in a chain."""

    block: Block
    source: Stream
    result: Stream


def pole_pairs(block: Block) -> list[tuple[Poles, Poles]]:
    """Give the poles of each loop in `block`, as meant and as built."""
    return [
        (
            Poles(factor.ideal[1], factor.ideal[2], factor.stride),
            Poles(factor.built[1], factor.built[2], factor.stride),
        )
        for factor in block.factors
        if factor.divides
    ]


def is_pointwise(block: Block) -> bool:
    """Tell whether each result of `block` comes from one sample alone."""
    return block.memory.is_empty and not block.sampling.changes_timing
