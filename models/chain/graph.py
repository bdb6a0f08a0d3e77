"""The one way through a chain. Nothing else may assume that a stage reads the one before it."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, Protocol

INPUT = ""
"""What a stage reads if it reads the chain's input. No stage can have this name."""
INPUT_MARKER = ".marker"
"""This names the marker as it comes with the input."""


class Node(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def reads(self) -> tuple[str, ...]: ...

    @property
    def joins(self) -> bool: ...


def walk[AnyStage: Node, Carried](
    stages: Iterable[AnyStage],
    first: Carried,
    through: Callable[[AnyStage, Carried], Carried],
    join: Callable[[AnyStage, list[Carried]], Carried],
    marker: Carried | None = None,
) -> dict[str, Carried]:
    """Carries something from the input through each stage, and gives what leaves each, by name.

    `join` makes one of what comes to a stage that reads several streams, or a part of one.
    """
    carried = {INPUT: first} | ({} if marker is None else {INPUT_MARKER: marker})
    for stage in stages:
        given = [carried[name] for name in stage.reads]
        carried[stage.name] = through(stage, join(stage, given) if stage.joins else given[0])
    return carried


def walk_back[AnyStage: Node, Carried](
    stages: Sequence[AnyStage],
    ends: Mapping[str, Carried],
    through: Callable[[AnyStage, Carried], Sequence[Carried]],
    merge: Callable[[Carried, Carried], Carried],
) -> None:
    """From the stages in `ends` toward the input. `through` gives something for each one read."""
    carried = dict(ends)
    for stage in reversed(stages):
        if stage.name in carried:
            for name, given in zip(stage.reads, through(stage, carried[stage.name]), strict=True):
                carried[name] = merge(carried[name], given) if name in carried else given


def upstream[AnyStage: Node](stages: Sequence[AnyStage]) -> dict[str, tuple[AnyStage, ...]]:
    """For each stage, all that lead to it and then itself."""
    names = walk(stages, frozenset[str](), lambda s, x: x | {s.name}, lambda _, x: x[0].union(*x))
    return {name: tuple(s for s in stages if s.name in found) for name, found in names.items()}


def routes[AnyStage: Node](
    stages: Sequence[AnyStage], ends: Iterable[str]
) -> list[tuple[AnyStage, ...]]:
    """Lines of stages from the input to each of `ends`, which together take every link."""

    def merged(stage: AnyStage, given: list[list[tuple[AnyStage, ...]]]) -> Any:
        kept, links = [], set[tuple[str, str]]()
        for route in itertools.chain(*given):
            own = set(pairwise([INPUT, *(s.name for s in route), stage.name]))
            if not own <= links:
                kept.append(route)
            links |= own
        return kept

    start: list[tuple[AnyStage, ...]] = [()]
    found = walk(stages, start, lambda stage, before: [(*route, stage) for route in before], merged)
    return [route for end in dict.fromkeys(ends) for route in found[end]]
