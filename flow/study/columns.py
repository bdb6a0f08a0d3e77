"""The figures of a point, as tables show them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

# The title and the number format of each.
COLUMNS = {
    "error_bound": ("bound", ".3g"),
    "level_bound": ("bound at level", ".3g"),
    "margin": ("margin", ".3g"),
    "max_error": ("max", ".3g"),
    "rms_error": ("RMS", ".3g"),
    "mean_error": ("mean", ".2g"),
    "unseen_rms_error": ("RMS unseen", ".3g"),
    "loss": ("loss", "z.1%"),
    "resolution": ("resolution", ".3g"),
    "noise_share": ("noise", ".0%"),
    "adc_share": ("ADC", ".0%"),
    "arithmetic_share": ("arithmetic", ".0%"),
    "noise_rms": ("noise RMS", ".3g"),
    "adc_rms": ("ADC RMS", ".3g"),
    "arithmetic_rms": ("arithmetic RMS", ".3g"),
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
    if point.get(key) is None:
        return "none" * (key in ("error_bound", "level_bound"))
    return format(point[key], COLUMNS[key][1])


def with_figures(keys: Iterable[str], points: Sequence[Mapping[str, Any]]) -> list[str]:
    """Give those of `keys` whose column would say something."""
    sound = [point for point in points if point["status"] == "ok"]
    kept = {key for key in COLUMNS if any(point.get(key) is not None for point in sound)}
    if all(point["level_bound"] == point["error_bound"] for point in sound):
        kept.discard("level_bound")
    return [key for key in keys if key in kept or key == "error_bound"]


def name_of(point: Mapping[str, Any], without: str = "") -> str:
    """Give a point's values, but for that of one key."""
    return ", ".join(str(value) for key, value in point["settings"].items() if key != without)
