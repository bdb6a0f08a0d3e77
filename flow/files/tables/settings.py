"""What an instrument states about its record in the block above, or beside, the samples."""

import re
from contextlib import suppress

from beamdsp.files.numerals import parse_number
from beamdsp.files.tables import labels
from beamdsp.files.tables.layout import Layout
from beamdsp.models.errors import InputError

_LENGTH = r"record ?length|segment ?size|block ?size|(?:number of )?(?:data )?(?:points|samples)"
_INTERVAL = r"sampl(?:e|ing) (?:interval|period)|[xt]inc|delta_x|hresolution"
_RATE = r"sampl(?:e|ing) ?(?:rate|frequency)"
_MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def _text(layout: Layout) -> str:
    beside = [cells[: layout.numeric[0]] for _, cells in layout.sample[:32]]
    return "\n".join("\t".join(cells) for cells in (*layout.preamble, *beside))


def _stated(layout: Layout, label: str) -> tuple[float, str] | None:
    """The positive number that follows `label`, and its unit. Siglent puts a source between."""
    value = r"(?:[a-z]\w*:)?\+?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\d.,:]) ?([^\W\d]*)"
    if found := re.search(rf"(?im)(?:^#?|\t)(?:{label})[ \t:=]+{value}", _text(layout)):
        with suppress(InputError):
            if number := float(parse_number(found[1], "," if "," in found[1] else ".")):
                return number, found[2]
    return None


def stated_length(layout: Layout) -> int | None:
    length, segments = _stated(layout, _LENGTH), _stated(layout, "segments")
    if not length:
        return None
    return round(length[0] * _MULTIPLES.get(length[1][:1], 1) * (segments[0] if segments else 1))


def stated_interval(layout: Layout, mark: str) -> float | None:
    """The seconds between samples."""
    if interval := _stated(layout, _INTERVAL):
        return interval[0] * (labels.seconds_in("", interval[1]) or 1)
    if rate := _stated(layout, _RATE):
        return 1 / (rate[0] * _MULTIPLES.get(rate[1][:1], 1))
    # Rigol puts the value under its name.
    with suppress(InputError, IndexError, ValueError):
        column = [name.casefold() for name in layout.preamble[-2]].index("increment")
        return max(float(parse_number(layout.preamble[-1][column], mark)), 0) or None
    return None


def stated_unit(layout: Layout) -> str:
    """The unit of all channels, if it is one of voltage."""
    found = re.search(r"(?im)^(?:vertical units?|yunits?|vunit):?\t(.*)", _text(layout))
    units = set(found[1].split()) if found else set()
    return labels.voltage_unit("", units.pop()) if len(units) == 1 else ""
