"""Turns new real values for tunable stages into register writes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from beamdsp.design import Design, DesignLike, load
from beamdsp.files.coefficients import inline_file
from beamdsp.models.blocks.base import Block
from beamdsp.models.chain.pins import Pin
from beamdsp.models.chain.registers import COMMIT, CONTROL, Access, RegisterMap
from beamdsp.models.chain.sized import SizedStage
from beamdsp.models.chain.sizing import size_chain
from beamdsp.models.errors import InputError, located, unknown
from beamdsp.models.fixed.settings import Setting
from beamdsp.models.stages.base import DESIGN_BITS, Stage
from beamdsp.models.stages.builder import Builder, Trial
from beamdsp.models.stages.reference import Reference
from beamdsp.validation import plain, validated

# Each of these groups describes a whole filter, so giving one takes the others away.
_ALTERNATIVES = ({"b", "a"}, {"sos"}, {"design"}, {"analog"}, {"taps"})


@dataclass(frozen=True)
class Tuning:
    writes: tuple[Access, ...]
    """Each (byte address, 32-bit value) to write, in order. The last puts them into force."""
    codes: dict[str, int]
    """The integer of each register that is written."""
    error_bound_lsb: dict[str, float | None]
    """The proved bound with these values and all others as at reset, for a core that starts so."""


def retune(design: DesignLike, changes: Mapping[str, Mapping[str, Any]]) -> Tuning:
    """`changes` has new keys for stages, by name: `{"calibrate": {"gain": 0.006}}`.

    Keys that are left out take the design's values. Values that the built widths cannot hold
    without a risk of overflow or instability are refused.
    """
    design = load(design)
    chain = design.chain
    stages = {sized.stage.name: sized for sized in chain.stages}
    asked = {name: sized.stage for name, sized in stages.items()}
    pins = {name: Pin(tuple(step.block for step in sized.steps)) for name, sized in stages.items()}
    for name, keys in changes.items():
        if name not in stages:
            raise unknown("stage", name, stages)
        with located(f"stage {name!r}"):
            asked[name] = _changed(design, stages[name].stage, keys)
            pins[name] = Pin(tuple(_retuned(stages[name], asked[name])))
    tuned = size_chain(chain.input, design.sample_rate, list(asked.values()), pins)
    for old, new in zip(chain.steps, tuned.steps, strict=True):
        risks = new.block.hazards(new.source, new.result)
        if risks and not old.block.hazards(old.source, old.result):
            raise InputError(f"{new.block.name}: {risks[0].text}")
    registers = [r for r in RegisterMap(tuned).registers if r.stage in changes]
    writes = [write for r in registers for write in r.writes(r.setting.reset)]
    codes = {r.setting.name: r.setting.reset for r in registers}
    return Tuning((*writes, Access(CONTROL, COMMIT)), codes, tuned.error_bound_as_set_lsb)


def _changed(design: Design, stage: Stage, changes: Mapping[str, Any]) -> Stage:
    if not stage.tunable:
        raise InputError("it is not tunable; build the core with tunable = true")
    if not isinstance(changes, Mapping):
        raise InputError(f"give its new keys as a dict, such as {{{stage.settings[0]!r}: ...}}")
    new = {"kind": stage.kind} | plain(changes)
    inline_file(new, Path())
    for key in new.keys() - {"kind", *stage.settings}:
        raise InputError(f"{key} is built in; only {', '.join(stage.settings)} can be retuned")
    keys = next(dict(table) for table in design.table["stage"] if table["name"] == stage.name)
    if any(group & new.keys() for group in _ALTERNATIVES):
        replaced = {key for group in _ALTERNATIVES if not group & new.keys() for key in group}
        keys = {key: value for key, value in keys.items() if key not in replaced}
    for key, value in new.items():
        keys[key] = keys[key] | value if key == "window" and isinstance(value, dict) else value
    keys.pop("pinned", None)
    return validated(type(stage), keys).reading(stage.reads)


def _retuned(sized: SizedStage, stage: Stage) -> list[Block]:
    built = [step.block for step in sized.steps]
    strides = [block.stride for block in built if hasattr(block, "stride")]
    stage = stage.model_copy(update={"lookahead": strides[0]} if strides else {})
    format = sized.source.words[0].format
    trial = Trial({}, format.width + 8, DESIGN_BITS * (2 + format.width // DESIGN_BITS))
    builder = Builder(stage, sized.source, Reference(format), trial, final=False)
    stage.build(builder)
    wanted = {step.block.name: step.block for step in builder.steps}

    def with_settings(blocks: list[Block]) -> set[str]:
        return {block.name for block in blocks if block.settings}

    if with_settings(built) != with_settings([*wanted.values()]):
        raise InputError(f"it is built for {len(strides)} second-order sections; keep that order")
    for index, block in enumerate(built):
        if block.settings:
            built[index] = block = block.retuned(wanted[block.name])
            _require_held(block.settings)
    return built


def _require_held(settings: list[Setting]) -> None:
    for setting in settings:
        format = setting.format
        if not format.holds(setting.reset, setting.reset):
            raise InputError(
                f"{setting.name} would be {float(setting.reset * format.lsb):.6g}, and its "
                f"register is {format}; build the core with more headroom_bits"
            )
