"""A link brings a stream to a stage, and a join puts several side by side, sample by sample."""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from beamdsp.models.blocks.delay import passed_on
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.fixed.integers import DType
from beamdsp.models.keys import show_frequency
from beamdsp.models.proof.stream import (
    CHANNEL_LIMITS,
    MAX_CHANNELS,
    Cadence,
    Columns,
    Stream,
    Word,
    union,
)
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.own import OwnStage

# A stream may be this many samples ahead of another that it is joined with.
MAX_BACKLOG = 1 << 16
_SAME_PATTERN = ", as windows after one marker have if their count and period are the same"


@dataclass(frozen=True)
class Link:
    """A link brings the result of the stage `name`, or one field of it, to an input of another."""

    name: str
    whole: Stream
    fields: Mapping[str, str] = dataclasses.field(hash=False)
    """For each field as the reader calls it, this has its name in `whole`."""
    input: str = "x"
    channels: Sequence[int] | None = None
    """For each channel that the reader gets, this has its number in `whole`. By default all."""
    adds_fields: bool = False
    """In a join, its fields stand beside those of the others. Otherwise its channels do."""
    is_held: bool = False
    """It has a rate of its own, and each sample of the join takes its latest result."""

    @classmethod
    def to(cls, name: str, whole: Stream) -> Self:
        return cls(name, whole, {field: field for field in whole.fields})

    @cached_property
    def stream(self) -> Stream:
        """This is what the reader gets."""
        if self.is_whole:
            return self.whole
        words = {own: self.whole.fields[given] for own, given in self.fields.items()}
        return replace(self.whole, fields=words, channels=len(self.taken))

    @property
    def taken(self) -> Sequence[int]:
        return self.channels or range(self.whole.channels)

    @property
    def is_whole(self) -> bool:
        same = [(field, field) for field in self.whole.fields]
        return [*self.fields.items()] == same and not self.channels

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
    if stage.names_its_inputs:
        return _with_full_names(links, stage.held)
    names = [field for link in links for field in link.fields]
    if any(stage.picks) and len(names) == len(links) and len(set(names)) > 1:
        return tuple(
            replace(link, fields={"x": name}) for link, name in zip(links, names, strict=True)
        )
    return tuple(links)


def _with_full_names(links: Sequence[Link], held: Collection[str]) -> tuple[Link, ...]:
    """Give one link to each stage, whose fields are called `STAGE.FIELD`."""
    merged: dict[str, Link] = {}
    for link in links:
        fields = {f"{link.name or 'input'}.{field}": field for field in link.fields}
        fields = {**merged[link.name].fields, **fields} if link.name in merged else fields
        merged[link.name] = replace(
            link, fields=fields, adds_fields=True, is_held=link.name in held
        )
    return tuple(merged.values())


def joined(links: Sequence[Link]) -> Stream:
    """Give the stream that `links` make together. Joining changes no value."""
    parts = [link.stream.with_words(passed_on) if link.is_held else link.stream for link in links]
    if len(links) == 1:
        return parts[0]
    first = replace(parts[0], cadence=_common_cadence([k for k in links if not k.is_held]))
    if links[0].adds_fields:
        fields = {field: word for part in parts for field, word in part.fields.items()}
        lengths = tuple(part.channels for part in parts for _ in part.fields)
        uneven = lengths if len(set(lengths)) > 1 else ()
        return replace(first, fields=fields, channels=max(lengths), lengths=uneven)
    if (channels := sum(part.channels for part in parts)) > MAX_CHANNELS:
        raise InputError(f"it joins {channels} channels, and {CHANNEL_LIMITS}")
    for link, part in zip(links, parts, strict=True):
        if part.fields.keys() != first.fields.keys():
            raise InputError(
                f"it joins {links[0].title!r}, which has {', '.join(first.fields)}, with "
                f"{link.title!r}, which has {', '.join(part.fields)}; they need the same fields, "
                'or name one of each, as in from = "STAGE.FIELD"'
            )
    fields, unions = {}, dict[tuple[int, ...], Word]()
    for name in first.fields:
        words = [part.fields[name] for part in parts]
        fields[name] = unions.setdefault(tuple(map(id, words)), union(words))  # i and q share one
    halves = (*parts,) if [part.channels for part in parts] == [channels // 2] * 2 else ()
    if not halves and any(part.owes_gain for part in parts):
        raise InputError('the stages that it joins need structure = "literal"')
    return replace(first, fields=fields, channels=channels, halves=halves)


def _common_cadence(links: Sequence[Link]) -> Cadence:
    parts = [link.stream for link in links]
    first = parts[0]
    for link, part in zip(links, parts, strict=True):
        if (part.ratio, part.cadence.origin) != (first.ratio, first.cadence.origin):
            advice = _SAME_PATTERN if part.cadence.pattern and first.cadence.pattern else ""
            raise InputError(
                f"it joins {links[0].title!r} at {_rate(first)} with {link.title!r} at "
                f"{_rate(part)}; they need the same rate{advice}"
                + ", unless `hold` names one of them"
                * link.adds_fields
            )
    if max(backlogs(parts)) > MAX_BACKLOG:
        raise InputError(f"one of the streams that it joins is over {MAX_BACKLOG} samples ahead")
    if in_step(parts):
        return first.cadence
    changes = (frozenset(part.cadence.changes for part in parts),)
    lead, lag = max(p.cadence.lead for p in parts), max(p.cadence.lag for p in parts)
    return replace(first.cadence, changes=changes, lead=lead, lag=lag)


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


def start_join(
    links: Sequence[Link], inputs: Mapping[str, Stream], *, codes: bool
) -> Callable[[Sequence[Columns]], Columns]:
    """Start the model of a join. Samples wait in it until every link has given its own."""
    waiting: list[Columns] = []
    origins = [origin for name in inputs for origin in _origins(links, name, inputs[name])]

    def run(given: Sequence[Columns]) -> Columns:
        columns = [
            given[link][column].astype(dtype) << shift if codes else given[link][column]
            for link, column, shift, dtype in origins
        ]
        if waiting and any(map(len, earlier := waiting.pop())):
            columns = [np.concatenate(pair) for pair in zip(earlier, columns, strict=True)]
        count = min(map(len, columns))
        waiting.append([x[count:] for x in columns])
        return [x[:count] for x in columns]

    return run


def _origins(links: Sequence[Link], input: str, whole: Stream) -> list[tuple[int, int, int, DType]]:
    """Give for each column of an input its link, its column there, its shift and its type."""
    found, first = {}, 0
    for number, link in enumerate(links):
        if link.input == input:
            places = {column: place for place, column in enumerate(link.whole.columns)}
            for own, given in link.fields.items():
                how = link.shift(own, whole), whole.fields[own].dtype
                for channel, taken in enumerate(link.taken, first):
                    found[channel, own] = number, places[taken, given], *how
            first += 0 if link.adds_fields else len(link.taken)
    return [found[column] for column in whole.columns]


def start_hold(links: Sequence[Link], *, codes: bool) -> Callable[[Sequence[Columns]], Columns]:
    """Start the model of a hold. Its links bring the time, the held results, and their time."""
    held = links[1]
    take = start_join([held], {held.input: held.stream}, codes=codes)
    latest = [np.zeros(1, word.dtype if codes else float) for word in held.stream.words]

    def run(given: Sequence[Columns]) -> Columns:
        ((now,), results, (due,)) = given
        lines = [np.concatenate(pair) for pair in zip(latest, take([results]), strict=True)]
        latest[:], chosen = [x[-1:] for x in lines], due.searchsorted(now, side="right")
        channels = (lines[k : k + len(held.fields)] for k in range(0, len(lines), len(held.fields)))
        return [x for own in channels for x in (*(line[chosen] for line in own), now)]

    return run
