"""What to sweep: from `STAGE.KEY=8:24:2` to the design file of each point."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from beamdsp.design import Design
from beamdsp.designfile.parsing import stage_from
from beamdsp.designfile.validation import plain
from beamdsp.models.errors import InputError, located, unknown
from beamdsp.models.fixed.formats import MAX_WIDTH, Format
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.own import OwnStage

MAX_POINTS = 10_000
INPUT_WIDTH = "input.bits"
_INPUT_KEYS = {
    "input.bits": INPUT_WIDTH,
    "input.width": INPUT_WIDTH,
    "input.format": "input.format",
}
_KEYS = {"coefficient_bits", "state_bits", "output_bits", "output", "phase_bits", "rounding"}
_KEYS |= {"overflow", "form", "lookahead", "structure"}
_EITHER = {"output": "output_bits", "output_bits": "output"}
Settings = dict[str, Any]


def parse_sweep(texts: Iterable[str]) -> dict[str, list[Any]]:
    sweep: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not values or key in sweep:
            raise InputError(
                f"--sweep {text!r}: give each key once, as STAGE.KEY=8:24:2 or STAGE.KEY=even,floor"
            )
        with located(f"--sweep {text}"):
            sweep[key] = [value for part in values.split(",") for value in _values(part.strip())]
    return sweep


def _values(text: str) -> Iterable[Any]:
    if ":" not in text and not re.fullmatch(r"[0-9]+(-|\.\.)[0-9]+", text):
        if re.fullmatch(r"-?[0-9]{1,9}", text):
            return [int(text)]
        if re.fullmatch(r"-?[0-9]*\.?[0-9]+([eE][-+]?[0-9]{1,2})?", text):
            return [float(text)]
        return [{"true": True, "false": False}.get(text, text)]
    match = re.fullmatch(r"([0-9]{1,4}):([0-9]{1,4})(?::(-?[1-9][0-9]{0,3}))?", text)
    first, last, step = (int(number or 1) for number in match.groups()) if match else (1, 0, 1)
    if (last - first) * step < 0:
        raise InputError("write a range as FIRST:LAST or FIRST:LAST:STEP, such as 8:24:2")
    return range(first, last + (1 if step > 0 else -1), step)


def _keys_to_sweep(stage: Stage) -> set[str]:
    usual = _KEYS & type(stage).model_fields.keys() - (set(Stage.widths) - set(stage.widths))
    return usual | {*stage.own_keys} if isinstance(stage, OwnStage) else usual


def _stages(design: Design, key: str) -> tuple[list[Stage], str]:
    """The stages that `STAGE.KEY` names. A `*` is every stage that has the key."""
    name, _, key = key.partition(".")
    stages = {sized.stage.name: sized.stage for sized in design.chain.stages}
    if name not in (*stages, "*"):
        raise unknown("stage", name, [*stages, "input"])
    named = [stage for stage in stages.values() if name in (stage.name, "*")]
    known = {stage.name: _keys_to_sweep(stage) for stage in named}
    if not (able := [stage for stage in named if key in known[stage.name] and not stage.decides]):
        if all(stage.decides for stage in named):
            raise InputError(f"stage {name!r} gives a flag, which has no width to set")
        raise unknown(f"width of stage {name!r}:", key, sorted(set().union(*known.values())))
    return able, key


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
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def changes_input(settings: Settings) -> bool:
    return bool(_INPUT_KEYS.keys() & settings.keys())


def point_table(design: Design, settings: Settings) -> dict[str, Any]:
    """The design file with these settings. A stage that they touch loses its pins."""
    stages = {keys["name"]: dict(keys) for keys in design.table["stage"]}
    input = dict(design.table["input"])
    for name, value in settings.items():
        if name in _INPUT_KEYS:
            input["format"] = _input_format(
                design.chain.input.format, _INPUT_KEYS[name], value
            ).name
            touched = list(stages)
        elif name.startswith("input.") and "input" not in stages:
            raise unknown("key", name, _INPUT_KEYS)
        else:
            chosen, key = _stages(design, name)
            touched = [stage.name for stage in chosen]
            for stage in chosen:
                stages[stage.name].pop(_EITHER.get(key), None)
                stages[stage.name][key] = value
            if key == "structure" and name.startswith("*."):
                _only_where_possible(stages, chosen, value)
        merged = {sized.name: sized.stage.merged for sized in design.chain.stages}
        for loose in {*touched, *(other.name for each in touched for other in merged[each])}:
            stages[loose].pop("pinned", None)
    # The other pins are meant to stay, whatever format comes before them at this point.
    for keys in stages.values():
        if "pinned" in keys:
            keys["pinned"] = {key: part for key, part in keys["pinned"].items() if key != "source"}
    return design.table | {"input": input, "stage": list(stages.values())}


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
