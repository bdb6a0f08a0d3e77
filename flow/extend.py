"""These names are all that a stage of your own needs. Later releases keep them."""

from collections.abc import Callable

from beamdsp.models.errors import InputError
from beamdsp.models.plugins.fixed import Fixed, where
from beamdsp.models.plugins.interface import ComponentStage, ExpressionStage, Proof, WordInfo
from beamdsp.models.plugins.registry import enter
from beamdsp.models.stages import KINDS

__all__ = ["ComponentStage", "ExpressionStage", "Fixed", "Proof", "WordInfo", "register", "where"]


def register[Class: type[ExpressionStage] | type[ComponentStage]](
    kind: str,
) -> Callable[[Class], Class]:
    """Let design files name a class as `kind`. A later class of that kind takes its place.

    Args:
        kind: Any identifier that is not a built-in kind.

    Returns:
        A decorator for the class. Without the `@`, write `register("kind")(Class)`.
    """
    if not isinstance(kind, str):
        raise InputError('register takes the name of the kind, as in @register("my_stage")')
    if kind in KINDS:
        raise InputError(f"the kind {kind!r} is built in, and cannot be replaced; use another name")

    def entered(definition: Class) -> Class:
        enter(kind, definition)
        return definition

    return entered
