"""The manifest: what firmware and scripts need to know about a core, as JSON."""

import cmath
import math
from collections import Counter
from typing import TYPE_CHECKING, Any

from .gateware.bus import Slot
from .gateware.core import Core
from .models.advice import error_names
from .models.chain import Chain
from .models.formats import Format
from .models.iir import sections_of
from .models.linear import reached
from .models.requantize import Requantize
from .models.signal import Word
from .models.sized import SizedStage
from .models.tuning.registers import FIXED, WORD_BITS

if TYPE_CHECKING:
    from .design import Design

MANIFEST_VERSION = 1


def manifest(design: "Design", core: Core) -> dict[str, Any]:
    chain = design.chain
    return {
        "manifest_version": MANIFEST_VERSION,
        "name": design.name,
        "description": design.description,
        "unit": design.unit,
        "sample_rate": float(design.sample_rate),
        "output_rate": float(chain.output.rate) if chain.output.rate else None,
        "coding": chain.input.coding,
        "latency": core.latency,
        "interval": core.interval,
        "backpressure": core.hardware.backpressure,
        **(_register_map(core) if core.bus_kind else {}),
        "input": [_slot(slot) for slot in core.input_slots],
        "output": [_slot(slot) for slot in core.output_slots],
        **proof(chain),
    }


def proof(chain: Chain) -> dict[str, Any]:
    """The part of the manifest that does not depend on the hardware."""
    return {
        "error_bound_lsb": chain.error_bound_lsb,
        "conditions": chain.conditions,
        "warnings": chain.warnings,
        "stages": [_stage(chain, sized) for sized in chain.stages],
    }


def _register_map(core: Core) -> dict[str, Any]:
    map, word = core.registers, _format(Format(WORD_BITS, 0, signed=False))
    fixed = [
        {"name": name, "address": address, "access": access, **word, "description": meaning}
        | {"reset": map.identity if name == "id" else 0}
        for name, (address, access, meaning) in FIXED.items()
    ]
    settings = [
        {"name": r.setting.name, "address": r.address, "access": "read, write"}
        | _format(r.setting.format)
        | {"description": f"A setting of stage {r.stage}", "reset": r.setting.reset}
        for r in map.registers
    ]
    return {
        "bus": core.bus_kind,
        "error_bound_at_reset_lsb": core.chain.error_bound_as_set_lsb,
        "overflow_flags": map.flags,
        "registers": fixed + settings,
    }


def _format(format: Format) -> dict[str, Any]:
    return {"width": format.width, "signed": format.signed, "fraction_bits": format.fraction_bits}


def _slot(slot: Slot) -> dict[str, Any]:
    place = {"field": slot.field, "channel": slot.channel, "lane": slot.lane, "lsb": slot.lsb}
    return place | _format(slot.format)


def _word(word: Word) -> dict[str, Any]:
    bounds, format = word.bounds, word.format
    return {
        "format": format.name,
        **_format(format),
        "range": [float(bounds.low), float(bounds.high)],
        "error_bound_lsb": None if bounds.void else float(bounds.error / format.lsb),
    }


def headroom_bits(sized: SizedStage, field: str) -> float | None:
    """How far the worst case is below the output's full scale; negative if it saturates."""
    word, last = sized.result.fields[field], sized.steps[-1] if sized.steps else None
    before = last.source.fields.get(field) if last and isinstance(last.block, Requantize) else None
    peak = (before or word).bounds.peak
    return math.log2((word.format.max_value + word.format.lsb) / peak) if peak else None


def error_budget(chain: Chain, sized: SizedStage) -> dict[str, dict[str, float]]:
    """For each output field, the LSBs of its bound that arise in this stage, by cause."""
    own = error_names(sized)
    budget: dict[str, dict[str, float]] = {}
    for field, word in chain.output.fields.items():
        causes = Counter[str]()
        for source, error in word.bounds.budget.items():
            if source.block in own:
                causes[source.cause] += float(error / word.format.lsb)  # type: ignore[assignment]
        budget[field] = dict(causes)
    return budget


def _poles(sized: SizedStage) -> list[dict[str, Any]]:
    """One pole of each conjugate pair, as built."""
    rate, poles = sized.source.rate, []
    for section in (s for step in sized.steps for s in sections_of(step.block)):
        built, ideal = section.poles.roots, section.ideal_poles.roots
        for root, meant in zip(built[:1] if built[0].imag else built, ideal, strict=False):
            if root:
                turns = abs(cmath.phase(root)) / (2 * math.pi * section.stride)
                poles.append(
                    {
                        "radius": abs(root) ** (1 / section.stride),
                        "ideal_radius": abs(meant) ** (1 / section.stride),
                        "frequency": turns * float(rate) if rate else None,
                        "lookahead": section.stride,
                    }
                )
    return poles


def _stage(chain: Chain, sized: SizedStage) -> dict[str, Any]:
    figures = reached(sized)
    return {
        "name": sized.stage.name,
        "kind": sized.stage.kind,
        "output": {
            field: _word(word) | {"headroom_bits": headroom_bits(sized, field)}
            for field, word in sized.result.fields.items()
        },
        "error_budget_lsb": error_budget(chain, sized),
        "poles": _poles(sized),
        "notes": sized.stage.notes(sized.source) + (figures.notes if figures else []),
        "ripple_db": figures.ripple if figures else None,
        "attenuation_db": figures.attenuation if figures else None,
        "blocks": [
            {
                "name": step.block.name,
                "equation": step.block.describe(),
                "coefficients": [format.name for format in step.block.coefficient_formats],
                "output": {field: w.format.name for field, w in step.result.fields.items()},
            }
            for step in sized.steps
        ],
    }
