"""The bound at a signal's level: the same blocks, proved again for a higher least level.

A core's own bound is for the lowest level that it allows. A `min_level`, a `gate` and an `assume`
change no bit of the results above them, so each may be raised to what a signal reaches.
"""

import ast
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.formula import Formula
from beamdsp.models.blocks.gate import Levelled
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.joins import joined, links_of
from beamdsp.models.chain.results import field_name
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array
from beamdsp.models.formula.syntax import parse_assumption
from beamdsp.models.formula.terms import Graph, Term
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.stream import Columns, Stream, Word
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.formula import FormulaStage
from beamdsp.models.stages.levels import LevelStage
from beamdsp.study.trace import settled

# A limit is raised in steps of 2 %, so that like signals share one proof of a formula.
_STEPS_AN_OCTAVE, _MOST_OCTAVES = 32, 48


def proved_words(
    chain: Chain, arrivals: Mapping[str, Columns], *, analog: bool = False
) -> dict[str, Word]:
    """Prove the chain again, with each stage in `arrivals` at the least level of that input.

    With `analog`, the input's own rounding is an error too.
    """

    def through(sized: SizedStage, source: Stream) -> Stream:
        if sized.name in arrivals:
            columns = [x[settled(len(x))] for x in arrivals[sized.name]]
            blocks = _raised(sized, source, columns)
            steps = (replace(s, block=b) for s, b in zip(sized.steps, blocks, strict=True))
            sized = replace(sized, steps=(*steps,))
        return sized.prove(source)

    signal = chain.source
    if analog:
        error = Source("input", "rounding"), chain.input.format.lsb / 2
        signal = signal.with_words(lambda word: replace(word, bounds=word.bounds.plus(*error)))
    streams = chain.walk(
        chain.stages, signal, through, lambda sized, given: joined(links_of(sized.stage, given))
    )
    return {field_name(s, f): w for s, own in streams.items() for f, w in own.fields.items()}


def _raised(sized: SizedStage, source: Stream, columns: Columns) -> list[Block]:
    """Give the stage's blocks for the highest limits at which no more of `columns` fall out."""
    stage, blocks = sized.stage, [step.block for step in sized.steps]
    if not len(columns[0]):
        return blocks
    if isinstance(stage, FormulaStage):
        stricter = _with_stricter_assumptions(stage, source, columns)
        return [_assuming(b, stricter, source) if isinstance(b, Formula) else b for b in blocks]
    if not isinstance(stage, LevelStage):
        return blocks
    if stage.gate:
        levels = stage.levels(source, columns)
        key, limit = "gate", stage.gate
        factor = _largest_factor(levels >= limit, lambda factor: levels >= limit * factor)
    else:
        # It is a part of the input's range, which a raised limit before it may have narrowed.
        key, limit = "min_level", stage.min_level
        factor = _largest_factor(
            _trusted(stage, sized.source, columns),
            lambda f: _trusted(stage.model_copy(update={key: limit * f}), source, columns),
        )
    keys: dict[str, Any] = {key: Fraction(limit * factor)}
    return [replace(b, **keys) if isinstance(b, Levelled) else b for b in blocks]


def _trusted(stage: Stage, source: Stream, columns: Columns) -> Array:
    return np.asarray(np.all([*stage.trusted(source, columns, 0).values()], axis=0))


def _largest_factor(wanted: Array, holds: Callable[[float], Array]) -> float:
    """Give the largest factor, from 1 on, for which `holds` is true wherever `wanted` is."""
    low, high = 0, _STEPS_AN_OCTAVE * _MOST_OCTAVES * bool(wanted.any())
    while high - low > 1:
        middle = (low + high) // 2
        if holds(2 ** (middle / _STEPS_AN_OCTAVE))[wanted].all():
            low = middle
        else:
            high = middle
    return float(2 ** (low / _STEPS_AN_OCTAVE))


def _with_stricter_assumptions(
    stage: FormulaStage, source: Stream, columns: Columns
) -> FormulaStage:
    """For each `a >= b` that the stage assumes, add `a >= factor * b`, which the signal meets."""

    def assuming(*texts: str) -> FormulaStage:
        return stage.model_copy(update={"assume": texts})

    def stricter(larger: str, smaller: str) -> list[str]:
        def text(factor: float) -> str:
            return f"{larger} >= {factor!r} * ({smaller})"

        factor = _largest_factor(wanted, lambda f: _trusted(assuming(text(f)), source, columns))
        return [text(factor)] * (1 < factor < 2 ** (_MOST_OCTAVES - 1))

    wanted = _trusted(stage, source, columns)
    pairs = (pair for each in stage.assume for pair in _orders(parse_assumption(each).value))
    return assuming(*stage.assume, *(text for pair in pairs for text in stricter(*pair)))


def _orders(condition: ast.expr) -> Iterator[tuple[str, str]]:
    """Give the larger and the smaller side of each comparison that a condition demands."""
    match condition:
        case ast.Compare(left=a, ops=[ast.Gt() | ast.GtE()], comparators=[b]):
            yield ast.unparse(a), ast.unparse(b)
        case ast.Compare(left=a, ops=[ast.Lt() | ast.LtE()], comparators=[b]):
            yield ast.unparse(b), ast.unparse(a)
        case ast.BinOp(left=a, op=ast.BitAnd(), right=b):
            yield from (*_orders(a), *_orders(b))


def _assuming(block: Formula, stage: FormulaStage, source: Stream) -> Formula:
    """Give the block with that stage's assumptions, if they leave its arithmetic as it is."""
    try:
        graph = stage.lowered(source).graph
    except InputError:  # there is a limit on the operations of a formula
        return block
    return replace(block, graph=graph) if _arithmetic(graph) == _arithmetic(block.graph) else block


def _arithmetic(graph: Graph) -> tuple[list[Term], list[int]]:
    """Give the terms that are built, and the results, numbered without those of the proof."""
    places = {place: number for number, place in enumerate(graph.built)}
    terms = (graph.terms[place] for place in graph.built)
    renumbered = [replace(term, operands=tuple(places[k] for k in term.used)) for term in terms]
    return renumbered, [places[result.term] for result in graph.results]
