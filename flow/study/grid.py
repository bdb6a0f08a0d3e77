"""What to sweep: from `STAGE.KEY=8:24:2` to the design file of each point."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamdsp.design import Design, load
from beamdsp.designfile.parsing import parsed, stage_from
from beamdsp.designfile.validation import plain, validated
from beamdsp.models.errors import InputError, located, unknown
from beamdsp.models.fixed.formats import MAX_WIDTH, Format
from beamdsp.models.stages.base import Stage
from beamdsp.study.keys import has_key, no_such_key, with_value
from beamdsp.study.values import MAX_POINTS

INPUT_WIDTH = "input.bits"
_INPUT_KEYS = {
    "input.bits": INPUT_WIDTH,
    "input.width": INPUT_WIDTH,
    "input.format": "input.format",
}
Settings = dict[str, Any]


def stages_of(design: Design, key: str) -> list[Stage]:
    """Give the stages that `STAGE.KEY` names. A `*` is every stage that has the key."""
    name, _, own = key.partition(".")
    stages = {sized.stage.name: sized.stage for sized in design.chain.stages}
    if key in _INPUT_KEYS or stimulus_key(design, key) is not None:
        return []
    if name == "input" and name not in stages:
        raise unknown("key", key, _INPUT_KEYS)
    if name not in (*stages, "*"):
        raise unknown("stage", name, [*stages, "input", "stimulus"])
    named = [stage for stage in stages.values() if name in (stage.name, "*")]
    if not (able := [stage for stage in named if has_key(stage, own)]):
        raise no_such_key([*named], own, "any stage" if name == "*" else f"stage {name!r}")
    return able


def stimulus_key(design: Design, key: str) -> str | None:
    """Give the key of `[stimulus]` that `stimulus.KEY` names, or None if it is of a stage."""
    name, _, own = key.partition(".")
    signal = design.stimulus
    stages = [sized.stage for sized in design.chain.stages if sized.name == name]
    if name != "stimulus" or any(has_key(stage, own) for stage in stages):
        return None
    if own == "level" and not has_key(signal, own):
        raise InputError(f"the {signal.signal} signal has its level in stimulus.{signal.level_key}")
    if not has_key(signal, own):
        raise no_such_key([signal], own, f"the {signal.signal} signal")
    return own


def grid(design: Design, sweep: Mapping[str, Iterable[Any]]) -> list[Settings]:
    """Every combination, the last key changing fastest. Each value is checked first."""
    axes = {
        key: plain([*itertools.islice(values, MAX_POINTS + 1)]) for key, values in sweep.items()
    }
    count = math.prod(map(len, axes.values()))
    if not axes or not 0 < count <= MAX_POINTS:
        raise InputError(
            f"the sweep has {count * bool(axes)} points; it may have 1 to {MAX_POINTS}"
        )
    for key, values in axes.items():
        with located(f"--sweep {key}"):
            for value in values:
                table = point_table(design, {key: value})
                for keys, sized in zip(table["stage"], design.chain.stages, strict=True):
                    stage_from(type(sized.stage), keys)
                if stimulus_key(design, key):
                    validated(
                        type(design.stimulus),
                        {"signal": design.stimulus.signal} | table["stimulus"],
                    )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def changes_input(settings: Settings) -> bool:
    return bool(_INPUT_KEYS.keys() & settings.keys())


def point_design(design: Design, settings: Settings) -> Design:
    """Load a point. Its signal is put in afterwards, so that one sizing serves every signal."""
    of_the_core = {key: x for key, x in settings.items() if not stimulus_key(design, key)}
    own = load(point_table(design, of_the_core))
    if of_the_core == settings:
        return own
    return replace(own, stimulus=parsed(point_table(design, settings), Path()).stimulus)


def point_table(design: Design, settings: Settings) -> dict[str, Any]:
    """The design file with these settings. A stage that they touch loses its pins."""
    stages = {keys["name"]: dict(keys) for keys in design.table["stage"]}
    input, stimulus = dict(design.table["input"]), design.table.get("stimulus") or {}
    for name, value in settings.items():
        if name in _INPUT_KEYS:
            input["format"] = _input_format(
                design.chain.input.format, _INPUT_KEYS[name], value
            ).name
            touched = list(stages)
        elif key := stimulus_key(design, name):
            stimulus, touched = with_value(stimulus, design.stimulus, key, value), []
        else:
            chosen, key = stages_of(design, name), name.partition(".")[2]
            touched = [stage.name for stage in chosen]
            for stage in chosen:
                stages[stage.name] = with_value(stages[stage.name], stage, key, value)
            if name == "*.structure":
                _only_where_possible(stages, chosen, value)
        merged = {sized.name: sized.stage.merged for sized in design.chain.stages}
        for loose in {*touched, *(other.name for each in touched for other in merged[each])}:
            stages[loose].pop("pinned", None)
    # The other pins are meant to stay, whatever format comes before them at this point.
    for keys in stages.values():
        if "pinned" in keys:
            keys["pinned"] = {key: part for key, part in keys["pinned"].items() if key != "source"}
    tables = {"input": input, "stage": list(stages.values())}
    return design.table | tables | ({"stimulus": stimulus} if stimulus else {})


def _only_where_possible(tables: dict[str, Settings], stages: list[Stage], structure: Any) -> None:
    """With `*`, a structure is for the kinds that have it, and the others are left to choose."""
    if any(structure in stage.own_structures for stage in stages):
        for stage in (stage for stage in stages if structure not in stage.own_structures):
            del tables[stage.name]["structure"]


def _input_format(format: Format, key: str, value: Any) -> Format:
    if key != INPUT_WIDTH:
        return Format.parse(value)
    if type(value) is not int or not 2 <= value <= MAX_WIDTH:
        raise InputError(f"{value!r} is no width; it must be from 2 to {MAX_WIDTH}")
    return Format(format.integer_bits, value - format.integer_bits, format.signed)
