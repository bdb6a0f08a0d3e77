"""A formula runs as passes. A pass treats all its channels alike, or reduces them to one.

    x ─┬─────────────────────► x / total ─► y          y = x / sum(x) is two passes
       └─► sum ─► total ──────┘

So a pass works on interleaved channels, and needs its logic only once for all of them.
"""

from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import lru_cache

from beamdsp.models.formula.terms import REDUCTIONS, Graph


@dataclass(frozen=True)
class Pass:
    length: int
    reduces: bool
    terms: tuple[int, ...]
    """It computes these, in order. What depends on no input is computed wherever it is used."""
    imports: tuple[int, ...]
    """It takes these from the inputs and from earlier passes."""
    exports: tuple[tuple[str, int], ...]
    """These are its fields, each with its term."""


@lru_cache(maxsize=64)
def passes_of(graph: Graph) -> list[Pass]:
    """Give the passes in order. The last has the results."""
    homes: dict[int, tuple[int, bool, int]] = {}  # the step, whether it reduces, and the length
    moving = set[int]()

    def home(operands: Iterable[int], reduces: bool, length: int) -> tuple[int, bool, int]:
        earlier = (homes[k] for k in operands if k in homes)
        steps = (
            step + (reduces or (own, count) != (False, length)) for step, own, count in earlier
        )
        return max(steps, default=0), reduces, length

    for place in graph.built:
        term = graph.terms[place]
        if term.op in REDUCTIONS:
            operand = term.operands[0]
            if operand not in moving:  # it is a sum of registers, which a pass must first give
                homes.setdefault(operand, (0, False, graph.terms[operand].length))
            homes[place] = home(term.used, True, graph.terms[operand].length)
        elif moving.intersection(term.used):
            homes[place] = home(term.used, False, term.length)
        if term.op == "input" or place in homes:
            moving.add(place)
    last = home((result.term for result in graph.results), False, graph.channels)
    wanted: dict[tuple[int, bool, int], dict[str, int]] = defaultdict(dict)
    wanted[last] = {result.field: result.term for result in graph.results}
    passes = []
    for key in [last, *sorted({*homes.values()} - {last}, reverse=True)]:
        terms, imports = _gathered(
            graph, wanted[key].values(), {k for k in homes if homes[k] != key}
        )
        for place in (place for place in imports if place in homes):
            wanted[homes[place]][graph.labels[place]] = place
        if wanted[key]:
            passes.append(Pass(key[2], key[1], terms, imports, (*wanted[key].items(),)))
    return passes[::-1]


def _gathered(
    graph: Graph, ends: Iterable[int], others: Container[int]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Give the terms that a pass computes for these `ends`, and those that it takes."""
    needed, terms, imports = set(ends), [], []
    for place in reversed(graph.built):
        if place in needed and place not in others and graph.terms[place].op != "input":
            terms.append(place)
            needed.update(graph.terms[place].used)
        elif place in needed:
            imports.append(place)
    return (*reversed(terms),), (*reversed(imports),)
