"""An engine runs a chain as nodes. Most stages are one node, and some are cut into several."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.formula import Formula
from beamdsp.models.blocks.split import Split
from beamdsp.models.chain.joins import Link, joined
from beamdsp.models.chain.sized_stage import SizedStage


def engine_nodes(stages: Iterable[SizedStage]) -> tuple[SizedStage, ...]:
    """Cut the stages up. The last node of each has the stage's name and its result."""
    return tuple(node for sized in stages for node in _nodes(sized))


def _nodes(sized: SizedStage) -> list[SizedStage]:
    blocks = [step.block for step in sized.steps]
    if blocks and isinstance(blocks[0], Formula):
        return _passes(sized, blocks[0])
    if len(blocks) > 1 and isinstance(blocks[-1], Split):  # in a core, a gearbox does that
        *before, last = sized.steps
        first = sized.part("rounded", sized.links, before)
        link = Link.to(first.name, first.result)
        return [first, sized.part("", [link], [last])]
    return [sized]


def _passes(sized: SizedStage, formula: Formula) -> list[SizedStage]:
    """Give a node for each pass, with a link for each stream and each choice of its channels."""
    owners = {own: (link, given) for link in sized.links for own, given in link.fields.items()}
    passes, nodes = formula.passes(sized.source), []
    for number, (step, taps) in enumerate(passes, 1):
        links: dict[Hashable, Link] = {}
        for tap in taps:
            owner, given = owners[tap.field]
            channels = None if tap.channels == range(owner.whole.channels) else tap.channels
            link = Link(owner.name, owner.whole, {}, channels=channels, adds_fields=True)
            link = links.get((owner.name, channels), link)
            links[owner.name, channels] = replace(link, fields={**link.fields, tap.name: given})
        source = joined([*links.values()])
        if number < len(passes):
            steps = [Step(step.block, source, replace(step.result, cadence=source.cadence))]
        else:
            steps = [Step(step.block, source, sized.steps[0].result), *sized.steps[1:]]
        nodes.append(sized.part(f"pass{number}" * (number < len(passes)), [*links.values()], steps))
        made = Link.to(nodes[-1].name, nodes[-1].result)
        owners |= {field: (made, field) for field in made.fields}
    return nodes
