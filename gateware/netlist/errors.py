"""The error for Amaranth that the netlist cannot hold, so that none is dropped in silence."""

from collections.abc import Iterator
from contextlib import contextmanager

from beamdsp.models.errors import InputError


class UnsupportedError(InputError):
    """A component uses a part of Amaranth that beamdsp cannot write as Verilog."""

    def __init__(self, what: str, advice: str = "") -> None:
        super().__init__(f"beamdsp cannot write {what} as Verilog{'; ' * bool(advice)}{advice}")

    def __reduce__(self) -> tuple[type[InputError], tuple[object, ...]]:
        """The message is already whole when a worker process sends it back."""
        return InputError, self.args


@contextmanager
def within_the_stack() -> Iterator[None]:
    """Refuse logic that is nested more deeply than Python can follow."""
    try:
        yield
    except RecursionError:
        raise UnsupportedError(
            "a chain of hundreds of operations", "arrange them as a tree, or add registers"
        ) from None
