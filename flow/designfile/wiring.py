"""How the stages of a design file are wired: `from`, and the `[outputs]` table."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

from beamdsp.gateware.interface.slots import port_prefix
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import INPUT
from beamdsp.models.errors import InputError, located, unknown
from beamdsp.models.keys import parse_identifier

MAX_OUTPUTS = 16
Table = dict[str, Any]


def reads_of(tables: Sequence[Table]) -> dict[str, tuple[str, ...]]:
    """Give the sources of each stage, as `STAGE` or `STAGE.FIELD`. The input has an empty name."""
    names, reads = [keys["name"] for keys in tables], {}
    for place, keys in enumerate(tables):
        with located(f"stage {keys['name']!r}"):
            reads[keys["name"]] = _sources(keys.get("from"), names, place)
    return reads


def _sources(given: object, names: list[str], place: int) -> tuple[str, ...]:
    if given is None:
        return (names[place - 1] if place else INPUT,)
    asked = given if isinstance(given, tuple) else (given,)
    if not asked or not all(isinstance(name, str) for name in asked):
        raise InputError(
            'from is the name of an earlier stage, "STAGE.FIELD", "input", or a list of those'
        )
    sources = []
    for name, dot, field in (source.partition(".") for source in asked):
        if dot and not field:
            raise InputError(f"from has {name + dot!r}, which lacks the name of a field")
        sources.append((INPUT if name == "input" else name) + dot + field)
        if name == "input" and name in names[:place]:
            raise InputError('from = "input" is ambiguous; rename the stage of that name')
        if name != "input" and name in names[place:]:
            raise InputError(
                f"from names {name!r}, which does not come before it. A stage can read only "
                "earlier ones, so that there is no circle."
            )
        if name != "input" and name not in names:
            raise unknown("stage in from:", name, [*map(str, names[:place]), "input"])
    return tuple(sources)


def _read_stages(reads: Mapping[str, tuple[str, ...]]) -> set[str]:
    return {source.partition(".")[0] for sources in reads.values() for source in sources}


def outputs_of(given: object, reads: Mapping[str, tuple[str, ...]]) -> dict[str, str]:
    """The stage of each output. Every other stage must feed one."""
    outputs = {"": list(reads)[-1]}
    if given is not None:
        with located("[outputs]"):
            outputs = _named_outputs(given, reads)
    used = {*outputs.values(), *_read_stages(reads)}
    if idle := [name for name in reads if name not in used]:
        raise InputError(
            f"stage {idle[0]!r}: it feeds no output; name it in [outputs] or in a later stage's "
            "from, or remove it"
        )
    return outputs


def _named_outputs(given: object, stages: Mapping[str, object]) -> dict[str, str]:
    if not isinstance(given, dict) or not 1 <= len(given) <= MAX_OUTPUTS:
        raise InputError(f'it is a table of 1 to {MAX_OUTPUTS} lines such as fast = "my_stage"')
    folded: dict[str, str] = {}
    for name, stage in given.items():
        if not isinstance(stage, str):
            raise InputError(f'{name} takes the name of one stage, such as {name} = "my_stage"')
        if (field := stage.partition(".")[2]) and stage.partition(".")[0] in stages:
            raise InputError(
                f"{name} takes a whole stage; keep one field with fields = [{field!r}] in it, or "
                f"add a round stage with from = {stage!r}"
            )
        if stage not in stages:
            raise unknown(f"stage for {name}:", stage, stages)
        with located(f"the output of stage {stage!r}"):
            if folded.setdefault(parse_identifier(name).upper(), name) != name:
                raise InputError(
                    f"{name!r} and {folded[name.upper()]!r} would be one name in C and in VHDL; "
                    "rename one"
                )
    return dict(given)


def with_rounding_stages(tables: list[Table], given: object) -> tuple[list[Table], object]:
    """An output that other stages read too gets a `round` stage, and they read it unrounded.

    Otherwise its rounding would take up the whole error that they are allowed.
    """
    reads = reads_of(tables)
    outputs, read = outputs_of(given, reads), _read_stages(reads)
    tables, ports = list(tables), {}
    for keys in list(tables):
        name = keys["name"]
        is_settled = (
            keys.keys() & {"output", "output_bits", "pinned"} or keys.get("kind") == "threshold"
        )
        if name in read and name in outputs.values() and not is_settled:
            names = (f"{name[:52]}_port{k or ''}" for k in count())
            ports[name] = next(n for n in names if all(n != other["name"] for other in tables))
            rounding = {"rounding": keys["rounding"]} if "rounding" in keys else {}
            tables.append({"name": ports[name], "kind": "round", "from": name, **rounding})
    return tables, given and {stream: ports.get(stage, stage) for stream, stage in outputs.items()}


def require_distinct_names(chain: Chain, module: str) -> None:
    """Those of blocks become those of C functions, and those of outputs those of ports."""
    owners: dict[str, str] = {}
    for sized in chain.stages:
        for step in sized.steps:
            if (other := owners.setdefault(step.block.name, sized.name)) != sized.name:
                raise InputError(
                    f"stage {sized.name!r}: it and stage {other!r} would both have a part named "
                    f"{step.block.name!r} in Verilog and C; rename one"
                )
    for stream, stage in chain.outputs.items():
        if module.startswith(f"{port_prefix(stream)}_t") or module == "tlast_error":
            raise InputError(
                f"stage {stage!r}: a port of its output has the design's name; rename one"
            )
