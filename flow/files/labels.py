"""What a column's name and unit say that it holds."""

import re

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


def is_spelled_in_hex(cells: list[str]) -> bool:
    """Whether a row is a usual header, though all its letters are hexadecimal digits."""
    several = r"|[a-f]\d?" if len(cells) > 1 else ""
    return all(re.fullmatch(rf"(?i)(adc|dac)[\da-d]?{several}", cell) for cell in cells)


def mean_step(values: Array) -> float | None:
    """Of values that rise and never fall."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values.real.astype(float))
        rising = len(steps) and np.isfinite(steps).all() and steps.min() >= 0 and steps.any()
    return float(steps.mean()) if rising else None


def rises_evenly(values: Array) -> bool:
    step = mean_step(values)
    if step is None or len(values) < 3:
        return False
    return bool(np.ptp(np.diff(values.real.astype(float))) <= 0.02 * step)
