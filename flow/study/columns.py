"""The figures of a point, as tables show them."""

from collections.abc import Mapping
from typing import Any

# The title and the number format of each.
COLUMNS = {
    "error_bound": ("bound", ".3g"),
    "margin": ("margin", ".3g"),
    "max_error": ("max", ".3g"),
    "rms_error": ("RMS", ".3g"),
    "mean_error": ("mean", ".2g"),
    "sqnr_db": ("SQNR dB", ".1f"),
    "enob": ("ENOB", ".1f"),
    "saturations": ("saturations", "d"),
    "response_error_db": ("response error dB", ".1f"),
    "pole_radius": ("pole radius", ".6f"),
    "notch_hz": ("notch Hz", ".5g"),
    "notch_depth_db": ("notch depth dB", ".1f"),
    "dead_band": ("dead band", ".2g"),
    "limit_cycle": ("limit cycle", ".2g"),
    "lut": ("LUT", "d"),
    "ff": ("FF", "d"),
    "dsp": ("DSP", "d"),
    "bram": ("RAM", "d"),
    "cost": ("cost", ".0f"),
}


def shown(point: Mapping[str, Any], key: str) -> str:
    return "" if point.get(key) is None else format(point[key], COLUMNS[key][1])
