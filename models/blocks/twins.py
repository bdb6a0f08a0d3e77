"""A table of twins tells one engine how it computes each class of block."""

from collections.abc import Mapping

from beamdsp.models.blocks.base import Block
from beamdsp.models.errors import InputError


class Twins[Twin]:
    """A subclass of a block has the twin of its nearest ancestor that is listed."""

    def __init__(self, engine: str, table: Mapping[type, Twin]) -> None:
        self._engine, self._table = engine, dict(table)

    def of(self, block: Block) -> Twin:
        for ancestor in type(block).__mro__:
            if ancestor in self._table:
                return self._table[ancestor]
        raise InputError(f"block {block.name!r} has no {self._engine}")
