"""Turns new real values for tunable stages into register writes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from beamdsp.design import Design, DesignLike, load
from beamdsp.designfile.parsing import stage_from
from beamdsp.designfile.validation import plain
from beamdsp.files.coefficients.reader import inline_file
from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.section import sections_of
from beamdsp.models.chain.graph import routes, upstream
from beamdsp.models.chain.pins import Pin
from beamdsp.models.chain.registers import CLEAR, COMMIT, CONTROL, Access, RegisterMap
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError, counted, located, unknown
from beamdsp.models.fixed.settings import Setting
from beamdsp.models.sizing.widths import size_chain
from beamdsp.models.stages.base import DESIGN_BITS, Stage, build_stage
from beamdsp.models.stages.building.builder import Builder, Trial
from beamdsp.models.stages.building.reference import Reference
from beamdsp.models.stages.resampling import CicStage
from beamdsp.models.stages.windowed import WindowStage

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


def retune(
    design: DesignLike, changes: Mapping[str, Mapping[str, Any]], *, clear: bool = False
) -> Tuning:
    """Turn new values for tunable stages into register writes, and prove the design with them.

    Values that the built widths cannot hold without a risk of overflow or instability are refused.

    Args:
        design: A `Design`, or anything that `load` takes.
        changes: New keys under each stage's name. Keys that are left out take the design's values.
        clear: Let the writes also clear the latched flags.

    Returns:
        `writes`, each a byte address and a 32-bit value, in order; the registers' `codes`; and
        the `error_bound_lsb` with them.

    Examples:
        >>> tuning = beamdsp.retune("sps_alps_tunable", {"calibrate": {"gain": 0.006}})
        >>> tuple(tuning.writes[-1])  # the commit
        (4, 1)
    """
    design = load(design)
    chain = design.chain
    stages = {sized.stage.name: sized for sized in chain.stages}
    asked = {name: sized.stage for name, sized in stages.items()}
    pins = {name: _pin(sized) for name, sized in stages.items()}
    for name, keys in changes.items():
        if name not in stages:
            raise unknown("stage", name, stages)
        with located(f"stage {name!r}"):
            asked[name] = _changed(design, stages[name].stage, keys)
    for name in changes:
        # A frequency is meant at the rate that the new factors give.
        rate, sized = design.sample_rate, stages[name]
        for earlier in routes(list(asked.values()), [name])[0][:-1]:
            rate *= earlier.sampling.rate_change or 0
        sized = replace(sized, source=replace(sized.source, rate=rate or None))
        with located(f"stage {name!r}"):
            pins[name] = Pin(tuple(_retuned(sized, asked[name])))
    blocks = (block for name in changes for block in pins[name].blocks)
    codes = {setting.name: setting.reset for block in blocks for setting in block.settings}
    # The proof holds for any factor. So later filters are judged at the rate that they are for.
    feeding = {earlier.name for name in changes for earlier in upstream(chain.stages)[name][:-1]}
    for name in changes.keys() - feeding:
        if isinstance(asked[name], CicStage):
            asked[name], pins[name] = stages[name].stage, _pin(stages[name])
    tuned = size_chain(chain.input, design.sample_rate, list(asked.values()), chain.outputs, pins)
    for old, new in zip(chain.steps, tuned.steps, strict=True):
        risks = new.block.overflow_risks(new.source, new.result)
        if risks and not old.block.overflow_risks(old.source, old.result):
            stage = next(s.name for s in tuned.stages if any(new is step for step in s.steps))
            raise InputError(f"stage {stage!r}: {risks[0].text}")
    registers = [r for r in RegisterMap(chain).registers if r.stage in changes]
    writes = [write for r in registers for write in r.writes(codes[r.setting.name])]
    # Clearing alone must not put into force what another program has half written.
    order = Access(CONTROL, CLEAR | COMMIT * bool(writes) if clear else COMMIT)
    return Tuning((*writes, order), codes, tuned.error_bound_as_set_lsb)


def _pin(sized: SizedStage) -> Pin:
    return Pin(tuple(step.block for step in sized.steps))


def _changed(design: Design, stage: Stage, changes: Mapping[str, Any]) -> Stage:
    if not stage.settings:
        raise InputError(f"a {stage.kind} stage has nothing to set at run time")
    if not stage.tunable:
        raise InputError("it is not tunable; build the core with tunable = true")
    tuned = [key for key in stage.settings if stage.tunes(key)]
    if not isinstance(changes, Mapping):
        raise InputError(f"give its new keys as a dict, such as {{{tuned[0]!r}: ...}}")
    new = {"kind": stage.kind} | plain(changes)
    inline_file(new, Path())
    for key in new.keys() - {"kind", *tuned}:
        if "parameters" in tuned and key not in type(stage).model_fields:
            raise InputError(f'give its parameters as {{"parameters": {{"{key}": ...}}}}')
        raise InputError(f"{key} is built in; only {', '.join(tuned)} can be retuned")
    keys = next(dict(table) for table in design.table["stage"] if table["name"] == stage.name)
    if any(group & new.keys() for group in _ALTERNATIVES):
        replaced = {key for group in _ALTERNATIVES if not group & new.keys() for key in group}
        keys = {key: value for key, value in keys.items() if key not in replaced}
    for key, value in new.items():
        if key == "parameters":
            value = _with_values(keys[key], value)
        keys[key] = keys[key] | value if key == "window" and isinstance(value, dict) else value
    earlier = routes([sized.stage for sized in design.chain.stages], [stage.name])[0][:-1]
    if isinstance(stage, WindowStage) and stage.window.count > 1:  # a default period is built in
        keys["window"] = {"period": str(stage.window.window.period)} | keys["window"]
    return stage_from(type(stage), keys).reading(*stage.sources).after(earlier)


def _with_values(parameters: Mapping[str, Any], values: object) -> dict[str, Any]:
    """Give a formula's parameters with new values for some of its registers."""
    if not isinstance(values, dict):
        raise InputError('give its parameters by name, such as {"parameters": {"gain": 2}}')
    changed = dict(parameters)
    for name, value in values.items():
        if name not in parameters:
            raise unknown("parameter", name, parameters)
        if not isinstance(keys := parameters[name], dict):
            raise InputError(f"{name} is built in; build the core with a range for it")
        count, given = (len(x) if isinstance(x, tuple) else 1 for x in (keys["value"], value))
        if given not in (1, count):
            raise InputError(f"{name} has {counted(count, 'value')}, and was given {given}")
        changed[name] = keys | {
            "value": (value if isinstance(value, tuple) else (value,)) * (count // given)
        }
    return changed


def _retuned(sized: SizedStage, stage: Stage) -> list[Block]:
    built = [step.block for step in sized.steps]
    strides = [section.stride for block in built for section in sections_of(block)]
    stage = stage.model_copy(update={"lookahead": strides[0]} if strides else {})
    format = sized.source.words[0].format
    trial = Trial({}, format.width + 8, DESIGN_BITS * (2 + format.width // DESIGN_BITS))
    builder = Builder(stage, sized.source, Reference(format), trial, final=False)
    build_stage(stage, builder)
    wanted = {step.block.name: step.block for step in builder.steps}

    def with_settings(blocks: list[Block]) -> set[str]:
        return {block.name for block in blocks if block.settings}

    if with_settings(built) != with_settings([*wanted.values()]):
        raise InputError(f"it is built for {len(strides)} second-order sections; keep that order")
    for fixed in (block for block in built if block.factors and not block.tunable):
        if _meant(fixed) != _meant(wanted.get(fixed.name)):
            raise InputError(
                "that would also change coefficients that are built in; make them tunable"
            )
    for index, block in enumerate(built):
        if block.settings:
            built[index] = block = block.retuned(wanted[block.name])
            _require_held(block.settings)
    return built


def _meant(block: Block | None) -> list[tuple[float, ...]]:
    return [tuple(map(float, factor.ideal)) for factor in block.factors] if block else []


def _require_held(settings: list[Setting]) -> None:
    for setting in settings:
        format = setting.format
        if not format.holds(setting.reset, setting.reset):
            raise InputError(
                f"{setting.name} would be {float(setting.reset * format.lsb):.6g}, and its "
                f"register is {format}; build the core with more headroom_bits"
            )
