"""An expression block has its logic once for each group of channels, and each lane."""

from collections.abc import Mapping

from beamdsp.gateware.arithmetic.by_channel import of_channel
from beamdsp.gateware.arithmetic.expression import Lane
from beamdsp.gateware.arithmetic.matrix import matrix_product
from beamdsp.gateware.arithmetic.sums import Term
from beamdsp.gateware.datapath.node import Bus, Lanes, inputs_of, tags, words_of
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.expression import ExpressionBlock
from beamdsp.models.expression import Dot, Equations, Input, Parameter, Quotient, Root

Sums = Mapping[Dot, list[Lanes]]
"""Each dot product has the lanes of each of its rows."""


def build(p: Pipeline, block: ExpressionBlock, step: Step, bus: Bus) -> Bus:
    equations, bus = block.equations(step.source, step.result), words_of(bus, step.source.fields)
    if not block.reading.mixes_fields:
        equations = equations.only({field for _, field in bus})
    inputs = inputs_of(bus, block.reading.inputs)
    sums = {x: _rows(p, equations, x, inputs) for x in equations.order if isinstance(x, Dot)}
    present = {channel // equations.group.size for channel, _ in inputs[block.reading.inputs[0]]}
    groups = sorted(present) if equations.group.has_own_channels else range(equations.group.count)
    parts, result = equations.apart(), Bus()
    names = [part.fields[0] for part in parts if block.acts_on(part.fields[0])]
    scopes = tags({(group, name): [] for group in groups for name in names})
    for group in groups:
        for part in parts:
            with p.scope(scopes.get((group, part.fields[0]), "")):
                result |= _build_group(p, part, group, inputs, sums)
    return result


def _rows(p: Pipeline, equations: Equations, term: Dot, inputs: Mapping[str, Bus]) -> list[Lanes]:
    """Build all rows of a dot product together, so that they share the multiples of each word."""
    words = [inputs[term.input][channel, term.field] for channel in range(len(term.rows[0]))]
    name, bounds, lanes = equations.names[term], term.proved or (term.low, term.high), []
    for lane, nodes in enumerate(zip(*words, strict=True)):
        with p.lane(lane, len(words[0])):
            lanes.append(matrix_product(p, name, term.rows, nodes, bounds))
    return [list(row) for row in zip(*lanes, strict=True)]


def _build_group(
    p: Pipeline, equations: Equations, group: int, inputs: Mapping[str, Bus], sums: Sums
) -> Bus:
    words: dict[object, Lanes] = {}
    for term in equations.order:
        if isinstance(term, Input):
            words[term] = inputs[term.input][
                group * equations.group.size + term.channel, term.field
            ]
        elif isinstance(term, Dot):
            words[term] = sums[term][group % len(term.rows)]
    # Coefficients are timed by the first word that is read, or else by any.
    like = next(iter(words.values() or next(iter(inputs.values())).values()))
    lanes = [Lane(p, equations, node, lane, len(like)) for lane, node in enumerate(like)]
    paragraph = None
    for term in equations.order:
        if term in words:
            for lane, node in zip(lanes, words[term], strict=True):
                lane.operands[term] = Term(node.narrowed(*term.proved) if term.proved else node)
            continue
        has_paragraphs = isinstance(term, Quotient | Root)
        if paragraph != equations.comments[term] and (term.comment or not has_paragraphs):
            p.paragraph(paragraph := equations.comments[term])
        paragraph = None if has_paragraphs else paragraph
        if isinstance(term, Parameter):
            name, count = equations.names[term], equations.group.count
            operand = of_channel(p, name, term.of_group, group, count, like[0])
            for lane in lanes:
                lane.operands[term] = operand
        else:
            for lane in lanes:
                lane.build(term)
    return {
        (group * equations.channels + channel, field): [lane.node(y) for lane in lanes]
        for (channel, field), y in equations.results.items()
    }
