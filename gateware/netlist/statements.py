"""Statements say what a net takes under which conditions. The last assignment to a bit wins."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from beamdsp.gateware.netlist.values import Net, Value


@dataclass(frozen=True, slots=True, eq=False)
class Assign:
    """An assignment gives `value`, cut or extended, to `width` bits of `net` from `start` on."""

    net: Net
    start: int
    width: int
    value: Value

    @property
    def is_whole(self) -> bool:
        return self.width == self.net.width


@dataclass(frozen=True, slots=True, eq=False)
class Arm:
    condition: Value | None
    """The condition is one bit. Only the last arm may have none, and then it takes all the rest."""
    body: tuple[Statement, ...]
    patterns: tuple[str, ...] = ()
    """The condition is that the branch's subject matches one of these, in which - is any bit."""


@dataclass(frozen=True, slots=True, eq=False)
class Branch:
    """A branch takes the first of its arms whose condition holds."""

    arms: tuple[Arm, ...]
    subject: Value | None = None
    """A `case` compares this with patterns, and an `if` has none."""
    is_parallel: bool = False
    """Each pattern is another whole number, so no two conditions hold at once."""


Statement = Assign | Branch


def assignments(statements: Iterable[Statement]) -> Iterator[Assign]:
    for statement in statements:
        if isinstance(statement, Assign):
            yield statement
        else:
            for arm in statement.arms:
                yield from assignments(arm.body)


def branches(statements: Iterable[Statement]) -> Iterator[Branch]:
    for statement in statements:
        if isinstance(statement, Branch):
            yield statement
            for arm in statement.arms:
                yield from branches(arm.body)


def conditions(branch: Branch) -> list[Value]:
    return [arm.condition for arm in branch.arms if arm.condition is not None]


def trimmed(branch: Branch) -> list[Statement]:
    """Give what is left of `branch` without the empty arms that keep no other from being taken."""
    arms = list(branch.arms)
    while arms and not arms[-1].body:
        arms.pop()
    if arms and arms[0].condition is None:
        return list(arms[0].body)
    if arms and branch.is_parallel and arms[-1].condition is not None:
        arms = [arm for arm in arms if arm.body]
    return [Branch(tuple(arms), branch.subject, branch.is_parallel)] if arms else []


def split[Key](
    statements: Iterable[Statement], place: Callable[[Assign], Iterable[tuple[Key, Assign]]]
) -> dict[Key, list[Statement]]:
    """Sort the assignments into groups, in each of which they keep their conditions and order.

    `place` gives the groups of an assignment, each with what it becomes there.
    """
    groups: dict[Key, list[Statement]] = {}
    for statement in statements:
        if isinstance(statement, Assign):
            for key, placed in place(statement):
                groups.setdefault(key, []).append(placed)
            continue
        bodies = [split(arm.body, place) for arm in statement.arms]
        for key in dict.fromkeys(key for body in bodies for key in body):
            arms = tuple(
                Arm(arm.condition, tuple(body.get(key, ())), arm.patterns)
                for arm, body in zip(statement.arms, bodies, strict=True)
            )
            groups.setdefault(key, []).extend(trimmed(replace(statement, arms=arms)))
    return groups
