"""The manifest: what firmware and scripts need to know about a core, as JSON."""

import cmath
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from beamdsp.equations import equation_rows
from beamdsp.gateware.core import Core
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.interface.slots import Slot, input_slots, output_slots
from beamdsp.gateware.schedule import Schedule
from beamdsp.host.version import VERSION
from beamdsp.models.blocks.base import pole_pairs
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.chain.advice import error_names
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.linear import reached
from beamdsp.models.chain.registers import WORD_BITS, RegisterMap
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.bounds import show_least
from beamdsp.models.proof.stream import Word

MANIFEST_VERSION = 1


def manifest(
    titles: Mapping[str, str], chain: Chain, hardware: Hardware, core: Core | None
) -> dict[str, Any]:
    assert chain.source.rate
    schedule = core.schedule if core else Schedule(chain, hardware)
    map, given, outputs = schedule.registers, schedule.input, schedule.outputs
    bus = hardware.bus_for(chain)
    return {
        "manifest_version": MANIFEST_VERSION,
        "beamdsp_version": VERSION,
        **titles,
        "sample_rate": float(chain.source.rate),
        "output_rate": float(chain.output.rate) if chain.output.rate else None,
        "coding": chain.input.coding,
        "latency": core.latency if core else None,
        "interval": core.interval if core else None,
        "backpressure": hardware.backpressure,
        **({"bus": bus, "bus_latency": core.bus_latency if core else None} if bus else {}),
        **(_register_map(map) if bus else {}),
        **({"commit_grid": _commit_grid(schedule)} if bus else {}),
        "interleave": given.beats,
        "output_interleave": next(iter(outputs.values())).beats,
        "withheld": max(timing.withheld for timing in outputs.values()),
        "identity": map.identity,
        "input": [_slot(slot) for slot in input_slots(chain, given.lanes, given.beats)],
        "output": [
            _slot(slot)
            for stream, signal in chain.streams.items()
            for slot in output_slots(signal, outputs[stream].lanes, outputs[stream].beats, stream)
        ],
        **({} if "" in chain.outputs else {"streams": _streams(schedule, core)}),
        **proof(chain),
    }


def _commit_grid(schedule: Schedule) -> dict[str, int]:
    lanes, boundaries = schedule.input.lanes, schedule.boundaries
    return {"first": boundaries.phase * lanes, "step": boundaries.period * lanes}


def _streams(schedule: Schedule, core: Core | None) -> list[dict[str, Any]]:
    chain = schedule.chain
    return [
        {
            "name": stream,
            "stage": chain.outputs[stream],
            "rate": float(signal.rate) if signal.rate else None,
            "latency": core.outlets[stream].latency if core else None,
            "interleave": schedule.outputs[stream].beats,
            "withheld": schedule.outputs[stream].withheld,
        }
        for stream, signal in chain.streams.items()
    ]


def proof(chain: Chain) -> dict[str, Any]:
    """The part of the manifest that does not depend on the hardware."""
    return {
        "error_bound_lsb": chain.error_bound_lsb,
        "offset_lsb": chain.offset_lsb,
        "conditions": chain.conditions,
        "warnings": chain.warnings,
        "stages": [_stage(chain, sized) for sized in chain.stages],
    }


def _register_map(map: RegisterMap) -> dict[str, Any]:
    word = _format(Format(WORD_BITS, 0, signed=False))
    fixed = [
        {"name": name, "address": address, "access": access, **word, "description": meaning}
        | {"reset": map.identity if name == "id" else 0}
        for name, (address, access, meaning) in map.fixed.items()
    ]
    settings = [
        {"name": r.setting.name, "address": r.address, "access": "read, write"}
        | _format(r.setting.format)
        | {"description": f"A setting of stage {r.stage}", "reset": r.setting.reset}
        for r in map.registers
    ]
    return {
        "error_bound_at_reset_lsb": map.chain.error_bound_as_set_lsb,
        "overflow_flags": map.flags,
        "registers": fixed + settings,
    }


def _format(format: Format) -> dict[str, Any]:
    return {"width": format.width, "signed": format.signed, "fraction_bits": format.fraction_bits}


def _slot(slot: Slot) -> dict[str, Any]:
    place = {"field": slot.field, "channel": slot.channel, "lane": slot.lane, "lsb": slot.lsb}
    return place | _format(slot.format) | ({"stream": slot.stream} if slot.stream else {})


def _word(word: Word) -> dict[str, Any]:
    bounds, format = word.bounds, word.format
    return {
        "format": format.name,
        **_format(format),
        "range": [float(bounds.low * bounds.owed), float(bounds.high * bounds.owed)],
        **({"gain": float(bounds.owed)} if bounds.owed != 1 else {}),
        "error_bound_lsb": None if bounds.void else float(bounds.error / format.lsb),
        **({"period": float(bounds.period)} if bounds.circular else {}),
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
    for field, word in chain.words.items():
        causes = Counter[str]()
        for source, error in word.bounds.budget.items():
            if source.block in own:
                causes[source.cause] += float(error / word.format.lsb)  # type: ignore[assignment]
        budget[field] = dict(causes)
    return budget


def _poles(sized: SizedStage) -> list[dict[str, Any]]:
    """One pole of each conjugate pair, as built."""
    rate, poles = sized.source.rate, []
    for meant_poles, section in (pair for step in sized.steps for pair in pole_pairs(step.block)):
        built, ideal = section.roots, meant_poles.roots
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


def _margin(sized: SizedStage) -> list[str]:
    if not sized.compared or sized.margin is None:
        return []
    margin = show_least(max(bounds.error for bounds in sized.compared))
    return [f"its margin is {margin}: rounding may decide a comparison whose sides are that close"]


def _owed_gains(sized: SizedStage) -> list[str]:
    gains = {word.bounds.owed for word in sized.result.fields.values()} - {1}
    return [
        f"its words lack a gain of {float(gain):.6g}, which a later stage applies or cancels"
        for gain in sorted(gains)
    ]


def _stage(chain: Chain, sized: SizedStage) -> dict[str, Any]:
    figures = reached(sized)
    return {
        "name": sized.stage.name,
        "kind": sized.stage.kind,
        "from": [link.title for link in sized.links],
        "structure": sized.stage.structure or "literal",
        "merged_with": [stage.name for stage in sized.stage.merged if stage.name != sized.name],
        "output": {
            field: _word(word) | {"headroom_bits": headroom_bits(sized, field)}
            for field, word in sized.result.fields.items()
        },
        "error_budget_lsb": error_budget(chain, sized),
        **({"equations": rows} if (rows := equation_rows(chain, sized)) else {}),
        "poles": _poles(sized),
        "notes": [
            *sized.stage.notes(sized.source),
            *_margin(sized),
            *_owed_gains(sized),
            *(figures.notes if figures else []),
            *(text for step in sized.steps for text in step.block.remarks),
        ],
        **({"margin": sized.margin} if sized.compared else {}),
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
