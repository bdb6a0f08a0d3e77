"""What a column's name and unit say that it holds."""

import re
from collections.abc import Iterable

import numpy as np

from beamdsp.models.fixed.integers import Array

PREFIXES = {"": 1, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}

_SPELLED = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f"}
_PREFIX = rf"({'|'.join(_SPELLED)}|[{''.join(PREFIXES)}]?)"
_SECONDS = re.compile(rf"{_PREFIX}(s|secs?|seconds?|sek|sekunden?|secondes?)")
_VOLTS = re.compile(r"(milli|micro|[muµμ]?)(v|volts?)")
_LONGER = {"min": 60, "minutes": 60, "hours": 3600, "hr": 3600}
_TIME_WORDS = (
    "times?|time ?(stamps?|tags?|base|axis)|temps|zeit(punkt|stempel)?|tempo|tiempo|tijd|tid|czas|"
    "aika|время|时间|時間|時刻|elapsed|epoch|datetime|x axis|x value"
)
_TIME = re.compile(rf"({_TIME_WORDS})\b")
_MAYBE_TIME = re.compile(rf"(t|ts|date|clock|utc)\b|.*\b({_TIME_WORDS})\b")
_INDEX = re.compile(
    r"(index|idx|sample|sequence|seq|turn|row|point|cycle|tick|pass|n|no|nr|num|number|"
    r"unnamed 0|sample in (buffer|window))s?( (no|nr|num|number|index|idx|id|count))?"
)
_TAG = re.compile(
    r"(id|name|number|bpm|monitor|device|sensor|channel|ch|plane|bunch|slot|particle|segment|"
    r"window|record|frame|shot|run|event|cycle|acquisition)( (id|name|number|no|nr|index))?"
)
# A unit stands in brackets, or last after "in", a slash or an underscore.
_UNIT_IN_NAME = re.compile(r"(?:[(\[]\s*([^\W\d_]+)\s*[)\]]|(?:^|[\s/_:])([^\W\d_]+))\s*$")


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced)).casefold()


def _unit(name: str, unit: str) -> str:
    found = _UNIT_IN_NAME.search(unit or name)
    # Metres a second are no time.
    if not found or re.search(r"(?i)(^|[\s(\[_])[mk]?m/\w+\W*$", unit or name):
        return ""
    return (found[1] or found[2]).lower()


def seconds_in(name: str, unit: str = "") -> float | None:
    """The seconds in the column's unit, if that is one of time."""
    text = _unit(name, unit)
    if found := _SECONDS.fullmatch(text):
        return PREFIXES[_SPELLED.get(found[1], found[1])]
    return _LONGER.get(text)


def voltage_unit(name: str, unit: str = "") -> str:
    """The column's unit as "V", "mV" and so on, or nothing if it is not one of voltage."""
    found = _VOLTS.fullmatch(_unit(name, unit))
    if not found or "MV" in (unit or name):
        return ""
    # A bare V in a name is as likely the vertical plane.
    if not unit and found[0] == "v" and not re.search(r"(?i)[(\[/]|\bin\b", name):
        return ""
    return _SPELLED.get(found[1], found[1]) + "V"


def is_time(name: str) -> bool:
    """Whether the name leaves no doubt, whatever the values do."""
    return bool(_TIME.match(_words(name)))


def may_be_time(name: str, unit: str = "") -> bool:
    """Whether the column is a time if its values rise."""
    return bool(_MAYBE_TIME.match(_words(name))) or seconds_in(name, unit) is not None


def may_be_index(name: str, unit: str = "") -> bool:
    """Whether the column counts the samples if its values rise."""
    return name == "#" or any(_INDEX.fullmatch(_words(text)) for text in (name, unit))


def may_be_tag(name: str) -> bool:
    """Whether the column's numbers may say which monitor, bunch or window a row belongs to."""
    return bool(_TAG.fullmatch(_words(name)))


def numbered(texts: Iterable[str]) -> tuple[list[str], Array]:
    """Return the distinct texts in the order in which they come, and each text's place there."""
    places: dict[str, int] = {}
    found = np.array([places.setdefault(text, len(places)) for text in texts], int)
    return list(places), found


def is_spelled_in_hex(cells: list[str]) -> bool:
    """Whether a row is a usual header, though all its letters are hexadecimal digits."""
    several = r"|[a-f]\d?" if len(cells) > 1 else ""
    return all(re.fullmatch(rf"(?i)(adc|dac)[\da-d]?{several}", cell) for cell in cells)


def _steps(values: Array) -> Array:
    # Nanoseconds since 1970 have more digits than a double.
    kind = np.int64 if values.dtype.kind in "iu" else float
    with np.errstate(invalid="ignore", over="ignore"):
        return np.diff(values.real.astype(kind))


def mean_step(values: Array) -> float | None:
    """Of values that rise and never fall."""
    steps = _steps(values)
    rising = len(steps) and np.isfinite(steps).all() and steps.min() >= 0 and steps.any()
    return float(steps.mean()) if rising else None


def rises_evenly(values: Array) -> bool:
    step = mean_step(values)
    if step is None or len(values) < 3:
        return False
    return bool(np.ptp(_steps(values)) <= 0.02 * step)


def _rises_and_falls(values: Array) -> tuple[Array, Array]:
    steps = _steps(values)
    steps = steps[np.isfinite(steps)]
    return steps[steps > 0], -steps[steps < 0]


def counts(values: Array) -> bool:
    """Whether the values rise as a time or an index does, which may repeat or start again."""
    rises, falls = _rises_and_falls(values)
    if not (len(rises) and len(falls)):
        return len(rises) > 0
    # A new start is a leap, whereas a signal comes down much as it went up.
    return len(rises) > 2 * len(falls) and bool(np.median(falls) > 1.9 * np.median(rises))


def is_ordered(values: Array) -> bool:
    """Whether the values count, or else count down."""
    return counts(values) or rises_evenly(values[::-1])


def counts_evenly(values: Array) -> bool:
    """Whether the values count in one step and at one pace, as hardly any signal does."""
    rises, _ = _rises_and_falls(values)
    if len(rises) < 2 or not counts(values) or np.ptp(rises) > 0.02 * rises.mean():
        return False
    changes = np.flatnonzero(values[1:] != values[:-1])
    return bool(np.ptp(np.diff(changes, prepend=-1)) == 0)
