"""A link brings a stream to a stage, and a join puts several side by side, sample by sample."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from beamdsp.models.errors import InputError, unknown
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import show_frequency
from beamdsp.models.proof.bounds import covering
from beamdsp.models.proof.grid import coarsest
from beamdsp.models.proof.stream import CHANNEL_LIMITS, MAX_CHANNELS, Cadence, Columns, Stream, Word
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.own import OwnStage

# A stream may be this many samples ahead of another that it is joined with.
MAX_BACKLOG = 1 << 16


@dataclass(frozen=True)
class Link:
    """A link brings the result of the stage `name`, or one field of it, to an input of another."""

    name: str
    whole: Stream
    fields: Mapping[str, str] = dataclasses.field(hash=False)
    """For each field as the reader calls it, this has its name in `whole`."""
    input: str = "x"

    @classmethod
    def to(cls, name: str, whole: Stream) -> Self:
        return cls(name, whole, {field: field for field in whole.fields})

    @cached_property
    def stream(self) -> Stream:
        """This is what the reader gets."""
        if self.is_whole:
            return self.whole
        words = {own: self.whole.fields[given] for own, given in self.fields.items()}
        return replace(self.whole, fields=words)

    @property
    def is_whole(self) -> bool:
        return [*self.fields.items()] == [(field, field) for field in self.whole.fields]

    @property
    def title(self) -> str:
        """This is how a design file names it."""
        is_part = len(self.fields) < len(self.whole.fields)
        return ".".join([self.name or "input", *(self.fields.values() if is_part else ())])

    def shift(self, field: str, joined: Stream) -> int:
        """Give the places by which a code moves up, to have the LSB of the `joined` stream."""
        return joined.fields[field].fraction_bits - self.stream.fields[field].fraction_bits


def links_of(stage: Stage, given: Sequence[Stream]) -> tuple[Link, ...]:
    """Link `stage` to the streams that it reads. Picked fields that differ in name become `x`."""
    if isinstance(stage, OwnStage):
        stage.require_equal_inputs(given)
    links = []
    for name, picked, whole in zip(stage.reads, stage.picks, given, strict=True):
        if picked and picked not in whole.fields:
            raise unknown(f"field of {name or 'input'} in from:", picked, whole.fields)
        links.append(Link(name, whole, {picked: picked}) if picked else Link.to(name, whole))
    names = [field for link in links for field in link.fields]
    if any(stage.picks) and len(names) == len(links) and len(set(names)) > 1:
        return tuple(
            replace(link, fields={"x": name}) for link, name in zip(links, names, strict=True)
        )
    return tuple(links)


def joined(links: Sequence[Link]) -> Stream:
    """Each field gets the finest LSB among the links, so that joining changes no value."""
    parts, titles = [link.stream for link in links], [repr(link.title) for link in links]
    first, channels = parts[0], sum(part.channels for part in parts)
    if len(links) == 1:
        return first
    if channels > MAX_CHANNELS:
        raise InputError(f"it joins {channels} channels, and {CHANNEL_LIMITS}")
    for title, part in zip(titles[1:], parts[1:], strict=True):
        if (part.ratio, part.cadence.base) != (first.ratio, first.cadence.base):
            raise InputError(
                f"it joins {titles[0]} at {_rate(first)} with {title} at {_rate(part)}; they need "
                "the same rate"
            )
        if part.fields.keys() != first.fields.keys():
            raise InputError(
                f"it joins {titles[0]}, which has {', '.join(first.fields)}, with {title}, which "
                f"has {', '.join(part.fields)}; they need the same fields, or name one of each, as "
                f'in from = "STAGE.FIELD"'
            )
    if max(backlogs(parts)) > MAX_BACKLOG:
        raise InputError(f"one of the streams that it joins is over {MAX_BACKLOG} samples ahead")
    fields, unions = {}, dict[tuple[int, ...], Word]()
    for name in first.fields:
        words = [part.fields[name] for part in parts]
        fields[name] = unions.setdefault(tuple(map(id, words)), _union(words))  # i and q share one
    cadence = first.cadence
    if not in_step(parts):
        changes = (frozenset(part.cadence.changes for part in parts),)
        lead, lag = max(p.cadence.lead for p in parts), max(p.cadence.lag for p in parts)
        cadence = Cadence(cadence.base, changes, lead, lag)
    return replace(first, fields=fields, channels=channels, cadence=cadence)


def in_step(parts: Sequence[Stream]) -> bool:
    return len({part.cadence.changes for part in parts}) == 1


def backlogs(parts: Sequence[Stream]) -> list[int]:
    """The most samples of each stream that wait for another's."""
    lag = max(part.cadence.lag for part in parts)
    return [0 if in_step(parts) else math.ceil(part.cadence.lead + lag) for part in parts]


def _rate(signal: Stream) -> str:
    if signal.cadence.base or not signal.rate:
        return f"a rate that stage {signal.cadence.base!r} decides"
    return show_frequency(signal.rate)


def _union(words: Sequence[Word]) -> Word:
    if all(word is words[0] for word in words):
        return words[0]
    grids = coarsest(grid for word in words for grid in word.grids)
    union = covering([word.bounds for word in words]).on_grids(grids)
    bits = max(word.fraction_bits for word in words)
    low = min(word.low << bits - word.fraction_bits for word in words)
    high = max(word.high << bits - word.fraction_bits for word in words)
    return Word(Format.holding(low, high, bits), low, high, union)


def start_join(
    links: Sequence[Link], inputs: Mapping[str, Stream], *, codes: bool
) -> Callable[[Sequence[Columns]], Columns]:
    """Start the model of a join. Samples wait in it until every link has given its own."""
    waiting: list[Columns] = []

    def taken(link: Link, columns: Columns) -> Iterator[Array]:
        given, whole = dict(zip(link.whole.columns, columns, strict=True)), inputs[link.input]
        for channel, field in itertools.product(range(link.whole.channels), whole.fields):
            x = given[channel, link.fields[field]]
            yield x.astype(whole.fields[field].dtype) << link.shift(field, whole) if codes else x

    def run(given: Sequence[Columns]) -> Columns:
        columns = [x for pair in zip(links, given, strict=True) for x in taken(*pair)]
        if waiting and any(map(len, earlier := waiting.pop())):
            columns = [np.concatenate(pair) for pair in zip(earlier, columns, strict=True)]
        count = min(map(len, columns))
        waiting.append([x[count:] for x in columns])
        return [x[:count] for x in columns]

    return run
