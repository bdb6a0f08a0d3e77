"""What a file of named arrays holds, whatever its format."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array

_COMPLEX_PARTS = (("r", "i"), ("re", "im"), ("real", "imag"))


@dataclass(frozen=True)
class Stored:
    """An array, which is read only when it is used."""

    size: int
    load: Callable[[], Array]
    unit: str = ""
    attributes: Callable[[], dict[str, Any]] = dict


@dataclass
class Contents:
    kind: str
    arrays: dict[str, Stored] = field(default_factory=dict)
    """Those that hold numbers."""
    extras: dict[str, Stored] = field(default_factory=dict)
    """Those that are read only if they are asked for by name, such as a second name for one."""
    unusable: dict[str, str] = field(default_factory=dict)
    """The rest, each with a phrase that says why."""
    texts: dict[str, Stored] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def add(self, name: str, values: Any, unit: str = "") -> None:
        """Enter an array that is in memory."""
        array = np.asarray(values)
        self.add_lazily(name, array.dtype, Stored(array.size, lambda: array, unit))

    def add_lazily(self, name: str, dtype: np.dtype[Any], stored: Stored) -> None:
        """A compound of two parts is complex, and any other gives an array for each member."""

        def derived(change: Callable[[Array], Array]) -> Stored:
            size = stored.size * int(np.prod(dtype.shape))
            return Stored(size, lambda: change(stored.load()), stored.unit, stored.attributes)

        members = {member.lower(): member for member in dtype.names or ()}
        parts = next((pair for pair in _COMPLEX_PARTS if set(pair) == set(members)), None)
        if parts and all(dtype[member].kind in "iuf" for member in members.values()):
            real, imaginary = (members[part] for part in parts)
            self.arrays[name] = derived(lambda x: x[real] + 1j * x[imaginary].astype(float))
        elif members:
            for member in dtype.names or ():
                inner = derived(lambda x, member=member: x[member])  # type: ignore[misc]
                self.add_lazily(f"{name}/{member}".lstrip("/"), dtype[member], inner)
        elif dtype.base.kind in "biufc":
            self.arrays[name] = derived(np.asarray)
        elif _is_text(dtype):
            self.texts[name], self.unusable[name] = derived(np.asarray), "is text"
        else:
            self.unusable[name] = "holds no numbers"

    def without_numbers(self) -> InputError:
        reasons = [f"{label(name)} {why}" for name, why in self.unusable.items()]
        return InputError("; ".join(["it holds no array of numbers", *reasons[:4]]))


def _is_text(dtype: np.dtype[Any]) -> bool:
    marks: dict[str, Any] = dict(dtype.metadata or {})  # h5py's, for strings of any length
    return dtype.base.kind in "US" or marks.get("vlen") in (str, bytes)


def label(name: str) -> str:
    return repr(name) if name else "the array"


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """A library's errors become clear ones. They raise almost anything on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"this {kind} file is damaged, or too large for the memory") from None
    except NotImplementedError as error:
        raise InputError(f"this {kind} file uses a feature that is not read: {error}") from None
    except Exception as error:
        cause = f": {error}" if str(error) else ""
        raise InputError(f"this {kind} file is damaged or cut off{cause}"[:300]) from None
