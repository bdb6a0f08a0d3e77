"""The registry has the kinds of stage that were added by a call or by an entry point."""

from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from beamdsp.models.errors import InputError, located, unknown
from beamdsp.models.keys import parse_identifier
from beamdsp.models.plugins.code import blamed_on, code_digest
from beamdsp.models.plugins.interface import ComponentStage, ExpressionStage, StageDefinition

ENTRY_POINTS = "beamdsp.stages"
_HOOKS = {
    ExpressionStage: ("ideal", "expression"),
    ComponentStage: ("ideal", "result_format", "loop", "component"),
}
_DECLARATIONS = ("reads", "gives", "inputs", "group")


@dataclass(frozen=True)
class Entry:
    """An entry has a class, and digests of its code as that was when it was registered."""

    definition: type[StageDefinition]
    loop_digest: str
    whole_digest: str


REGISTERED: dict[str, Entry] = {}


def enter(kind: str, definition: Any) -> None:
    """Add a kind, or replace the class that it had."""
    with located(f"kind {kind!r}"):
        parse_identifier(kind)
        _require_whole(definition)
    hooks = [name for base in definition.__mro__ for name in vars(base) if name[0] != "_"]
    loop = code_digest(definition, ["loop", "result_format", *_DECLARATIONS])
    REGISTERED[kind] = Entry(definition, loop, code_digest(definition, hooks))


def _require_whole(definition: Any) -> None:
    bases = [b for b in _HOOKS if isinstance(definition, type) and issubclass(definition, b)]
    if len(bases) != 1:
        raise InputError(f"{definition!r} must be a subclass of ExpressionStage or ComponentStage")
    title = definition.__name__
    for hook in _HOOKS[bases[0]]:
        if not callable(getattr(definition, hook, None)):
            raise InputError(
                f"{title} has no method {hook}; it needs {', '.join(_HOOKS[bases[0]])}"
            )
    for key in ("reads", "gives", "inputs"):
        names = getattr(definition, key, None)
        if not isinstance(names, tuple) or len({*map(parse_identifier, names)}) < len(names):
            raise InputError(f'{title}.{key} must be a tuple of different names, such as ("x",)')
    if type(group := getattr(definition, "group", None)) is not int or group < 1:
        raise InputError(f"{title}.group must be a whole number, 1 or more, with no annotation")


def added_kinds() -> list[str]:
    """Give the names of all added kinds. This imports no plug-in."""
    return sorted({*REGISTERED, *entry_points(group=ENTRY_POINTS).names})


def entry_of(kind: str) -> Entry:
    """Give the entry of a kind. Unless it is registered, this imports its plug-in, and no other."""
    if kind not in REGISTERED:
        points = {point.value: point for point in entry_points(group=ENTRY_POINTS, name=kind)}
        if len(points) > 1:
            raise InputError(f"{' and '.join(points)} both are the kind {kind!r}; uninstall one")
        if not points:
            raise unknown("kind", kind, added_kinds())
        ((place, point),) = points.items()
        with blamed_on(f"loading the plug-in {place}"):
            definition = point.load()
        enter(kind, definition)
    return REGISTERED[kind]
