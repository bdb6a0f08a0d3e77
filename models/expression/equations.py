"""Equations are the expressions of one block, in the order in which an engine computes them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from beamdsp.models.errors import InputError
from beamdsp.models.expression.operators import Expression
from beamdsp.models.expression.simplification import count_uses, in_order, simplified
from beamdsp.models.expression.sources import Dot, Group, Input, Parameter

Place = tuple[int, str]
"""A result's place is its channel among those that one group gives, and its field."""


@dataclass(frozen=True, eq=False)
class Equations:
    """Equations give each result of a group, channel by channel and with the fields in order."""

    group: Group
    results: Mapping[Place, Expression]

    @classmethod
    def of(cls, group: Group, results: Mapping[Place, Expression]) -> Self:
        """Give the equations of these results, with no needless term."""
        equations = cls(group, dict(zip(results, simplified([*results.values()]), strict=True)))
        for term in equations.order:
            if isinstance(term, Parameter) and len(term.values) not in (1, group.count):
                raise InputError(
                    f"the parameter {term.name!r} has {len(term.values)} values; give one, or one "
                    f"for each of the {group.count} groups of channels"
                )
        return equations

    @cached_property
    def order(self) -> list[Expression]:
        """Each term stands here once, after its operands."""
        return in_order(self.results.values())

    @cached_property
    def uses(self) -> Mapping[Expression, int]:
        return count_uses([*self.results.values()])

    @cached_property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(field for _, field in self.results))

    @property
    def channels(self) -> int:
        """One group gives this many channels."""
        return len(self.results) // len(self.fields)

    @cached_property
    def names(self) -> dict[Expression, str]:
        """A term without a name has that of the first which needs it, or else of its field."""
        return self._inherited("name", {x: field for (_, field), x in self.results.items()})

    @cached_property
    def comments(self) -> dict[Expression, str]:
        return self._inherited("comment", {x: self.names[x] for x in self.results.values()})

    def _inherited(self, key: str, of_results: dict[Expression, str]) -> dict[Expression, str]:
        texts = dict(of_results)
        for term in reversed(self.order):
            texts[term] = getattr(term, key) or of_results.get(term) or texts[term]
            texts |= dict.fromkeys(term.operands, texts[term])
        return texts

    def only(self, fields: Collection[str]) -> Self:
        """Give the equations of these fields alone."""
        return replace(self, results={at: x for at, x in self.results.items() if at[1] in fields})

    def apart(self) -> list[Self]:
        """Give the equations of each field by itself if they share no word, or else all as one."""
        parts = [self.only([field]) for field in self.fields]
        own = [x for part in parts for x in part.order if isinstance(x, Input | Dot)]
        return parts if len(own) == len(set(own)) else [self]
