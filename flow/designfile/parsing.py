"""Parsing checks every table of a design file, and wires its stages. It sizes nothing yet."""

from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from beamdsp.designfile.lock import LOCK_VERSION, read_pins
from beamdsp.designfile.validation import chosen, plain, stage_class, validated
from beamdsp.designfile.wiring import outputs_of, reads_of, with_rounding_stages
from beamdsp.files.coefficients.reader import inline_file
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.verilog.file import check_module_name
from beamdsp.models.beam import SIGNALS, suited_keys
from beamdsp.models.beam.base import BeamSignal
from beamdsp.models.chain.graph import routes
from beamdsp.models.chain.input import Input
from beamdsp.models.errors import InputError, located
from beamdsp.models.keys import Frequency, Identifier, Keys
from beamdsp.models.sizing.fitting import SizingRequest
from beamdsp.models.stages.base import Stage

MAX_STAGES = 64


class TopKeys(Keys):
    name: Identifier
    sample_rate: Frequency
    description: str = ""
    unit: str = ""
    lock_version: int | None = None
    beamdsp_version: str = ""
    input: Any
    stage: Any
    outputs: Any = None
    hardware: Any = None
    stimulus: Any = None


class ParsedDesign(NamedTuple):
    top: TopKeys
    table: dict[str, Any]
    """These are the file's contents, with coefficient files read in and every stage named."""
    hardware: Hardware
    stimulus: BeamSignal
    request: SizingRequest


def parsed(contents: Mapping[str, Any], folder: Path) -> ParsedDesign:
    """Check a file's `contents`. Relative paths in it start at `folder`."""
    table = plain(contents)
    if isinstance(version := table.get("lock_version"), int) and version > LOCK_VERSION:
        raise InputError(f"lock_version {version} comes from a later beamdsp; upgrade to open it")
    top = validated(TopKeys, table)
    with located("name"):
        check_module_name(top.name)
    with located("[input]"):
        input = validated(Input, top.input)
    with located("[hardware]"):
        hardware = validated(Hardware, {} if top.hardware is None else top.hardware)

    tables, table["outputs"] = with_rounding_stages(_named(top.stage), top.outputs)
    table["stage"], reads = tables, reads_of(tables)
    outputs = outputs_of(table["outputs"], reads)
    if top.outputs is None:
        del table["outputs"]
    stages: list[Stage] = []
    for keys in tables:
        with located(f"stage {keys['name']!r}"):
            kind = stage_class(keys)
            inline_file(keys, folder)
            stage = stage_from(kind, keys).reading(*reads[keys["name"]])
            stages.append(stage.after(routes([*stages, stage], [stage.name])[0][:-1]))
    pins = read_pins(top.input, tables, top.sample_rate)

    with located("[stimulus]"):
        stimulus = _stimulus(
            {} if top.stimulus is None else top.stimulus, input, top.sample_rate, stages
        )

    request = SizingRequest(input, top.sample_rate, tuple(stages), outputs, pins)
    return ParsedDesign(top, table, hardware, stimulus, request)


def stage_from(kind: type[Stage], keys: Mapping[str, Any]) -> Stage:
    return validated(kind, {key: x for key, x in keys.items() if key not in ("pinned", "from")})


def _named(stages: object) -> list[dict[str, Any]]:
    """Give each stage's table its own name: by default its kind, numbered if that is taken."""
    if not (isinstance(stages, tuple) and stages and all(isinstance(s, dict) for s in stages)):
        raise InputError("write each stage as a [[stage]] table, with two pairs of brackets")
    if len(stages) > MAX_STAGES:
        raise InputError(f"there are {len(stages)} stages, and there can be {MAX_STAGES}")
    taken = [keys["name"] for keys in stages if "name" in keys]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"two stages are named {twice[0]!r}; give each its own name")
    for position, keys in enumerate(stages, 1):
        kind = str(keys.get("kind", position))
        names = (kind, *(f"{kind}_{n}" for n in range(2, MAX_STAGES + 2)))
        taken.append(keys.setdefault("name", next(name for name in names if name not in taken)))
    return list(stages)


def _stimulus(keys: object, input: Input, rate: Fraction, stages: list[Stage]) -> BeamSignal:
    if not isinstance(keys, dict):
        raise InputError("it must be a table")
    suited = suited_keys(input, rate, stages)
    if keys.get("signal", suited["signal"]) == suited["signal"]:
        keys = suited | keys
    return validated(chosen("signal", keys, SIGNALS), keys)
