"""What every bit-true primitive provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from .formats import Format
from .integers import Array
from .rounding import Hazard
from .signal import Process, Signal, Word, column_by_column


@dataclass(frozen=True, kw_only=True)
class Block(ABC):
    """A sized primitive. It holds every number that decides a bit, and no schedule.

    Lock files store blocks, so the meaning of a block's fields never changes.
    """

    name: str

    @abstractmethod
    def prove(self, source: Signal) -> Signal:
        """The output's formats, ranges and error bounds, for every input that `source` allows."""

    @abstractmethod
    def start(self, source: Signal, result: Signal) -> Process:
        """The bit-true model, at rest."""

    @abstractmethod
    def describe(self) -> str:
        """The equation, in one line."""

    @property
    def rate_change(self) -> Fraction | None:
        """Output samples for each input sample; None if that depends on the data."""
        return Fraction(1)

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
    def reads_marker(self) -> bool:
        """Whether its model takes the marker bits as one more column."""
        return False

    @property
    def coefficient_formats(self) -> list[Format]:
        return []

    @property
    def error_names(self) -> tuple[str, ...]:
        """The names under which the block's errors stand in an error budget."""
        return (self.name,)

    def acts_on(self, field: str) -> bool:
        return True

    def hazards(self, source: Signal, result: Signal) -> list[Hazard]:
        return []


@dataclass(frozen=True, kw_only=True)
class WordBlock(Block):
    """A block that treats each word by itself: all fields alike, or only `field`."""

    field: str | None = None

    @abstractmethod
    def prove_word(self, word: Word) -> Word: ...

    @abstractmethod
    def start_word(self, word: Word, result: Word, channel: int) -> Callable[[Array], Array]: ...

    def acts_on(self, field: str) -> bool:
        return self.field in (None, field)

    def prove(self, source: Signal) -> Signal:
        proved: dict[int, Word] = {}  # i and q share one word, and so one proof
        fields = dict(source.fields)
        for name, word in source.fields.items():
            if self.acts_on(name):
                if id(word) not in proved:
                    proved[id(word)] = self.prove_word(word)
                fields[name] = proved[id(word)]
        return replace(source, fields=fields).resampled(self.rate_change)

    def start(self, source: Signal, result: Signal) -> Process:
        return column_by_column(
            [
                self.start_word(source.fields[field], result.fields[field], channel)
                if self.acts_on(field)
                else lambda x: x
                for channel, field in source.columns
            ]
        )


@dataclass(frozen=True)
class Step:
    """A block in its place in a chain."""

    block: Block
    source: Signal
    result: Signal
