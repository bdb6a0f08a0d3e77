"""The one way through a chain. Nothing else may assume that a stage reads the one before it."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

INPUT = ""
"""What a stage reads if it reads the chain's input. No stage can have this name."""


class Node(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def reads(self) -> str: ...


AnyStage = TypeVar("AnyStage", bound=Node)
Carried = TypeVar("Carried")


def walk(
    stages: Iterable[AnyStage], first: Carried, through: Callable[[AnyStage, Carried], Carried]
) -> dict[str, Carried]:
    """Carries something from the input through each stage, and gives what leaves each, by name."""
    carried = {INPUT: first}
    for stage in stages:
        carried[stage.name] = through(stage, carried[stage.reads])
    return carried


def paths(stages: Iterable[AnyStage]) -> dict[str, tuple[AnyStage, ...]]:
    """For each stage, those from the input up to itself."""
    start: tuple[AnyStage, ...] = ()
    return walk(stages, start, lambda stage, before: (*before, stage))
