"""Which keys of a table can be swept, and how one that lies deep in it is set."""

import re
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel

from beamdsp.models.errors import InputError, counted, unknown
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.formula import RegisterKeys
from beamdsp.models.stages.own import OwnStage

CHOICES = {"coefficient_bits", "state_bits", "output_bits", "output", "phase_bits", "sum_bits"}
CHOICES |= {"rounding", "overflow", "form", "lookahead", "structure"}
"""These keys say how a stage is built. The others say what it computes."""
_INSTEAD_OF = {"output": "output_bits", "output_bits": "output"}
_INSTEAD_OF |= {"gate": "min_level", "min_level": "gate"}


def keys_to_sweep(table: BaseModel) -> list[str]:
    """Give the numeric keys and the choices of a stage or a signal, nested ones with dots."""
    keys = [key for key, is_numeric in _leaves(table) if is_numeric or key in CHOICES]
    if not isinstance(table, Stage):
        return keys
    absent = set(CHOICES) if table.decides else {*Stage.widths} - {*table.widths}
    absent |= set() if table.tunable else {"headroom_bits"}
    keys = [key for key in keys if key not in absent]
    return [*keys, *table.own_keys] if isinstance(table, OwnStage) else keys


def are_widths(keys: Iterable[str]) -> bool:
    """Tell whether a sweep of these keys leaves the signal and the ideal chain as they are."""
    parts = (key.partition(".") for key in keys)
    return all(not dot or name == "input" or key in CHOICES for name, dot, key in parts)


def has_key(table: BaseModel, key: str) -> bool:
    return _split(key)[0] in keys_to_sweep(table)


def no_such_key(tables: list[BaseModel], key: str, owner: str) -> InputError:
    """Give the error for a key that none of these tables can sweep."""
    path, known = _split(key)[0], [key for table in tables for key in keys_to_sweep(table)]
    if path in CHOICES and all(isinstance(table, Stage) and table.decides for table in tables):
        return InputError(f"{owner} gives a flag, which has no width to set")
    if inner := [own for own in known if own.startswith(f"{path}.")]:
        return InputError(f"{path} of {owner} is a table; sweep one of {', '.join(inner)}")
    if any(path == own and not is_numeric for t in tables for own, is_numeric in _leaves(t)):
        return InputError(
            f"{path} of {owner} is not a number; sweep one of {', '.join(dict.fromkeys(known))}"
        )
    if nested := [own for own in known if own.endswith(f".{path}")]:
        return InputError(f"unknown key of {owner}: {path!r}; did you mean {nested[0]!r}?")
    return unknown(f"key of {owner}:", path, known)


def with_value(keys: Mapping[str, Any], table: BaseModel, key: str, value: Any) -> dict[str, Any]:
    """Give a design file's `keys` with one set. `table` is their checked form, with defaults."""
    path, indices = _split(key)
    name, _, rest = path.partition(".")
    own = table.plugin.own if isinstance(table, OwnStage) and name in table.own_keys else table
    checked = own[name] if isinstance(own, dict) else getattr(own, name)
    kept = {
        k: x for k, x in keys.items() if not (isinstance(own, Stage) and _INSTEAD_OF.get(name) == k)
    }
    if isinstance(checked, RegisterKeys):
        rest = "value"
    if rest:
        inner = rest + "".join(f"[{index}]" for index in indices)
        return kept | {name: with_value(keys.get(name, {}), checked, inner, value)}
    given = keys.get(name)
    return kept | {
        name: _with_entry(given if isinstance(given, tuple) else checked, indices, value, name)
    }


def _split(key: str) -> tuple[str, list[int]]:
    """Take the indices off a key such as `sos[0][2]`."""
    match = re.fullmatch(r"(.*?)((?:\[[0-9]{1,6}\])*)", key, re.DOTALL)
    assert match
    return match[1], [*map(int, re.findall(r"[0-9]+", match[2]))]


def _with_entry(entries: Any, indices: list[int], value: Any, name: str) -> Any:
    if not indices:
        return value
    if not isinstance(entries, tuple | list):
        raise InputError(f"{name} is no list here, so it takes no [{indices[0]}]")
    if (index := indices[0]) >= len(entries):
        raise InputError(f"{name} has {counted(len(entries), 'value')}, counted from 0")
    entry = _with_entry(entries[index], indices[1:], value, f"{name}[{index}]")
    return (*entries[:index], entry, *entries[index + 1 :])


def _leaves(table: BaseModel) -> Iterator[tuple[str, bool]]:
    """Give every key that is no table, and whether it takes numbers."""
    for name, field in type(table).model_fields.items():
        value = getattr(table, name)
        if isinstance(value, BaseModel):
            yield from ((f"{name}.{key}", is_numeric) for key, is_numeric in _leaves(value))
        elif get_origin(field.annotation) is dict:
            yield from ((f"{name}.{key}", True) for key in value)
        else:
            yield name, not isinstance(value, str) and _takes_numbers(field.annotation)


def _takes_numbers(annotation: Any) -> bool:
    parts = get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]
    return annotation in (int, float, Fraction) or any(map(_takes_numbers, parts))
