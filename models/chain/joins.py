"""Joins: the channels of several streams side by side, with their k-th samples together."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format
from beamdsp.models.keys import show_frequency
from beamdsp.models.proof.bounds import TUNED, Bounds, Error, Source
from beamdsp.models.proof.grid import coarsest
from beamdsp.models.proof.stream import Cadence, Columns, Stream, Word

# A stream may be this many samples ahead of another that it is joined with.
MAX_BACKLOG = 1 << 16


def joined(names: Sequence[str], parts: Sequence[Stream]) -> Stream:
    """Each field gets the finest LSB among them, so that joining changes no value."""
    first, titles = parts[0], [repr(name or "input") for name in names]
    for title, part in zip(titles[1:], parts[1:], strict=True):
        if (part.ratio, part.cadence.base) != (first.ratio, first.cadence.base):
            raise InputError(
                f"it joins {titles[0]} at {_rate(first)} with {title} at {_rate(part)}; they need "
                "the same rate"
            )
        if part.fields.keys() != first.fields.keys():
            raise InputError(
                f"it joins {titles[0]}, which has {', '.join(first.fields)}, with {title}, which "
                f"has {', '.join(part.fields)}; they need the same fields"
            )
    if max(backlogs(parts)) > MAX_BACKLOG:
        raise InputError(f"one of the streams that it joins is over {MAX_BACKLOG} samples ahead")
    fields, unions = {}, dict[tuple[int, ...], Word]()
    for field in first.fields:
        words = [part.fields[field] for part in parts]
        fields[field] = unions.setdefault(tuple(map(id, words)), _union(words))  # i and q share one
    cadence = first.cadence
    if not in_step(parts):
        changes = (frozenset(part.cadence.changes for part in parts),)
        lead, lag = max(p.cadence.lead for p in parts), max(p.cadence.lag for p in parts)
        cadence = Cadence(cadence.base, changes, lead, lag)
    return replace(first, fields=fields, channels=sum(p.channels for p in parts), cadence=cadence)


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
    all_bounds = [word.bounds for word in words]
    if not all(bounds.circular for bounds in all_bounds):
        all_bounds = [bounds.on_a_line() for bounds in all_bounds]
    # A channel has only its own stream's errors, so their sum is more than enough.
    shares = _largest(bounds.budget for bounds in all_bounds)
    leans = _largest(bounds.offsets for bounds in all_bounds)
    union = replace(
        Bounds.exact(min(b.low for b in all_bounds), max(b.high for b in all_bounds)),
        errors=tuple(
            Error(s, share, lean=leans.get(s, Fraction(0))) for s, share in shares.items()
        ),
        conditions=tuple(dict.fromkeys(c for bounds in all_bounds for c in bounds.conditions)),
        void=max((b.void for b in all_bounds if b.void), key=lambda v: v != TUNED, default=None),
        circular=all_bounds[0].circular,
        grids=coarsest(grid for word in words for grid in word.grids),
    )
    bits = max(word.fraction_bits for word in words)
    low = min(word.low << bits - word.fraction_bits for word in words)
    high = max(word.high << bits - word.fraction_bits for word in words)
    return Word(Format.holding(low, high, bits), low, high, union)


def _largest(budgets: Iterable[Mapping[Source, Fraction]]) -> dict[Source, Fraction]:
    largest: dict[Source, Fraction] = {}
    for budget in budgets:
        largest |= {s: max(share, largest.get(s, share)) for s, share in budget.items()}
    return largest


def start_join(
    parts: Sequence[Stream], whole: Stream, *, codes: bool
) -> Callable[[Sequence[Columns]], Columns]:
    """The running model. Samples wait in it until every stream has given its own."""
    waiting: list[Columns] = []

    def aligned(part: Stream, columns: Columns) -> Columns:
        named = dict(zip(part.columns, columns, strict=True))
        places = [(channel, field) for channel in range(part.channels) for field in whole.fields]
        if not codes:
            return [named[place] for place in places]
        return [
            named[channel, field].astype(whole.fields[field].dtype)
            << join_shift(part, whole, field)
            for channel, field in places
        ]

    def run(given: Sequence[Columns]) -> Columns:
        columns = [x for pair in zip(parts, given, strict=True) for x in aligned(*pair)]
        if waiting:
            columns = [np.concatenate(pair) for pair in zip(waiting.pop(), columns, strict=True)]
        count = min(map(len, columns))
        waiting.append([x[count:] for x in columns])
        return [x[:count] for x in columns]

    return run


def join_shift(part: Stream, whole: Stream, field: str) -> int:
    return whole.fields[field].fraction_bits - part.fields[field].fraction_bits
