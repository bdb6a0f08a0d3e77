"""The errors that a user can act on. Each carries the command line's exit status."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class BeamdspError(Exception):
    """Base of the errors that beamdsp raises on purpose."""

    exit_status = 1


class InputError(BeamdspError, ValueError):
    """A design, a sample file or an argument cannot be used."""

    exit_status = 2


class Unstable(InputError):
    """A filter has a pole on or outside the unit circle."""


class TooNarrow(Unstable):
    """A stage's `coefficient_bits` make it unstable. At `stable_width` they would not."""

    def __init__(self, message: str, stage: str = "", stable_width: int = 0) -> None:
        super().__init__(message)
        self.stage, self.stable_width = stage, stable_width


class TooSlow(InputError):
    """No schedule meets `max_latency`. The quickest takes `least_latency` clocks."""

    def __init__(self, message: str, least_latency: int = 0) -> None:
        super().__init__(message)
        self.least_latency = least_latency


class StalePin(InputError):
    """A stage's pinned blocks were derived from something that has changed since."""


class ToolError(BeamdspError):
    """A simulator or a compiler is missing, or failed."""

    exit_status = 3


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix `place` to the message of any `InputError` raised inside, unless it begins so."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: " + str(error).removeprefix(f"{place}: "),)
        raise


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    choices = list(dict.fromkeys(known))
    nearest = get_close_matches(str(name).lower(), choices, n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(choices)}"
    return InputError(f"unknown {what} {name!r}; {advice}")


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def one_line(text: str) -> str:
    """`text` on one line, without the characters that a terminal or a font would obey."""
    return "".join(c if c.isprintable() else " " for c in text)
