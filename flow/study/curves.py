"""Resolution against the beam's level."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from beamdsp.design import Design
from beamdsp.host.process import Progress
from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.cordic import Cordic
from beamdsp.models.blocks.formula import Formula
from beamdsp.models.blocks.gate import Levelled
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import upstream
from beamdsp.models.chain.results import field_name
from beamdsp.study.beams import Beams, Setting
from beamdsp.study.errors import CAUSES, Comparison, Figures, is_flag

Curve = dict[str, Any]
"""A curve has a `name`, `levels`, and in `fields` a list of each figure for each field."""
_LEVELS = 8
_FIGURES = ("resolution", *(f"{cause}_rms" for cause in CAUSES), "level_bound")


def ratio_fields(chain: Chain) -> list[str]:
    """Give the output fields that come from a ratio or an angle, and so depend on the level."""
    paths, found = upstream(chain.stages), []
    for name, stream in chain.streams.items():
        numbers = [field for field, word in stream.fields.items() if not is_flag(word)]
        own = [field for field in numbers if stream.fields[field].bounds.conditions]
        blocks = (step.block for sized in paths[chain.outputs[name]] for step in sized.steps)
        found += [field_name(name, f) for f in own or numbers * any(map(_divides, blocks))]
    return found


def _divides(block: Block) -> bool:
    if isinstance(block, Formula):
        return any(block.graph.terms[place].op == "quotient" for place in block.graph.built)
    return isinstance(block, Levelled) and not isinstance(block, Cordic)


def curve_of(name: str, levels: Sequence[float], figures: Sequence[Mapping[str, Figures]]) -> Curve:
    """Gather the figures that each field has at each level."""
    order = sorted(range(len(levels)), key=levels.__getitem__)
    fields = {
        field: {key: [figures[k][field][key] for k in order] for key in _FIGURES}
        for field in figures[0]
        if any(each[field]["resolution"] is not None for each in figures)
    }
    return {"name": name, "levels": sorted(levels), "fields": fields}


def measured_curve(
    name: str,
    design: Design,
    fields: Iterable[str],
    samples: int | None,
    seed: int,
    progress: Progress,
) -> Curve | None:
    """Halve the level again and again, from the highest. Without a ratio there is no curve."""
    wanted = [field for field in ratio_fields(design.chain) if field in fields]
    if not wanted or design.stimulus.beam_level is None:
        return None
    beams = Beams.of(design, samples, wanders=True)
    highest = beams.highest_level()
    levels, figures = [highest / 2**k for k in range(_LEVELS)], list[dict[str, Figures]]()
    for level in levels:
        progress("measuring each level", len(figures), len(levels))
        comparison = Comparison(design.chain, beams.record(Setting(seed, level)))
        figures.append({field: comparison.of_field(field) for field in wanted})
    curve = curve_of(name, levels, figures)
    return curve if curve["fields"] else None
