"""A reduction gives one channel: the total, the largest or the smallest of all that it gets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from beamdsp.models.blocks.base import Block, Rows
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Stream, Word


class Reduced(NamedTuple):
    field: str
    how: str
    given: str


@dataclass(frozen=True, kw_only=True)
class Reduce(Block):
    """This block is derived from a formula, so no lock file stores it."""

    results: tuple[Reduced, ...]
    equations: tuple[str, ...] = ()

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        functions: dict[str, Callable[[Sequence[int]], int]] = {
            "total": sum,
            "largest": max,
            "smallest": min,
        }
        fields = list(source.fields)
        for row in rows:
            yield [
                functions[how](row[fields.index(given) :: len(fields)])
                for _, how, given in self.results
            ]

    def prove(self, source: Stream) -> Stream:
        words = {}
        for field, how, given in self.results:
            word, gain = source.fields[given], source.channels if how == "total" else 1
            words[field] = Word.of_codes(gain * word.low, gain * word.high, word.fraction_bits)
        return replace(source, fields=words, channels=1)

    @property
    def reading(self) -> Reading:
        return Reading(channels=None)

    def numbers(self, channel: int) -> list[str]:
        return list(self.equations)

    def describe(self) -> str:
        return "; ".join(f"{field} = the {how} of {given}" for field, how, given in self.results)
