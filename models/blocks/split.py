"""Each `count` samples become one. Its channel `c * count + k` is sample k of channel c."""

from dataclasses import dataclass, replace

from beamdsp.models.blocks.base import Block, Rows
from beamdsp.models.blocks.delay import passed_on
from beamdsp.models.blocks.traits import BlockMemory, Reading, Sampling
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import MAX_CHANNELS, Stream


@dataclass(frozen=True, kw_only=True)
class Split(Block, kind="split"):
    count: int

    def loop(self, rows: Rows, source: Stream, in_force: RegisterValues) -> Rows:
        fields, gathered = len(source.fields), []
        for row in rows:
            gathered.append(row)
            if len(gathered) == self.count:
                firsts = range(0, len(row), fields)
                yield [
                    x for first in firsts for each in gathered for x in each[first : first + fields]
                ]
                gathered = []

    def prove(self, source: Stream) -> Stream:
        if (channels := source.channels * self.count) > MAX_CHANNELS:
            raise InputError(f"it would give {channels} channels, and there can be {MAX_CHANNELS}")
        return self.sampling.of(replace(source.with_words(passed_on), channels=channels), self.name)

    @property
    def sampling(self) -> Sampling:
        return Sampling.keeping(self.count, self.count - 1)

    @property
    def memory(self) -> BlockMemory:
        return BlockMemory(self.count, recalls=self.count - 1, warm_up=self.count - 1)

    @property
    def reading(self) -> Reading:
        return Reading(channels=None, mixes_fields=False)

    def describe(self) -> str:
        return f"y[m][{self.count} c + k] = x[{self.count} m + k][c]"
