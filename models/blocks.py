"""Every primitive, under the name that lock files know it by, and as a table of plain values."""

import dataclasses
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, get_args, get_type_hints

from .block import Block
from .calibrate import Calibrate
from .cic import Cic
from .cordic import Cordic
from .decimate import Decimate
from .energy import Energy
from .fir import Fir
from .formats import Format
from .iir import CanonicalSection, Section
from .mixer import Mixer
from .moving_sum import MovingSum
from .peak import Peak
from .position import Difference, Ratio
from .requantize import Requantize
from .sqrt import Sqrt
from .tuning.base import Guard
from .tuning.filters import TunableCalibrate, TunableFir, TunablePoles
from .tuning.mixer import TunableMixer
from .tuning.windows import TunableEnergy, TunablePeak

BLOCKS: dict[str, type[Block]] = {
    "calibrate": Calibrate,
    "canonical_section": CanonicalSection,
    "cic": Cic,
    "cordic": Cordic,
    "decimate": Decimate,
    "difference": Difference,
    "energy": Energy,
    "fir": Fir,
    "mixer": Mixer,
    "moving_sum": MovingSum,
    "peak": Peak,
    "ratio": Ratio,
    "requantize": Requantize,
    "section": Section,
    "sqrt": Sqrt,
    "guard": Guard,
    "tunable_calibrate": TunableCalibrate,
    "tunable_energy": TunableEnergy,
    "tunable_fir": TunableFir,
    "tunable_mixer": TunableMixer,
    "tunable_peak": TunablePeak,
    "tunable_poles": TunablePoles,
}


def block_from(table: Mapping[str, Any]) -> Block:
    return decode(BLOCKS[table["kind"]], table)


def block_table(block: Block) -> dict[str, Any]:
    kind = next(name for name, block_type in BLOCKS.items() if type(block) is block_type)
    return {"kind": kind} | encode(block)


def encode(value: Any) -> Any:
    if isinstance(value, Format):
        return value.name
    if dataclasses.is_dataclass(value):
        return {
            field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
    if isinstance(value, tuple):
        return [*map(encode, value)]
    if isinstance(value, Fraction):
        return (
            float(value) if abs(value) < 1e300 and Fraction(float(value)) == value else str(value)
        )
    # TOML promises only 64-bit integers.
    return str(value) if isinstance(value, int) and abs(value) >= 1 << 63 else value


def decode(kind: Any, value: Any) -> Any:
    options = [option for option in get_args(kind) if isinstance(option, type)]
    if isinstance(value, tuple):
        return tuple(decode(options[0], item) for item in value)
    kind = options[0] if options else kind
    if kind is Format:
        return Format.parse(value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(
            **{key: decode(hints[key], item) for key, item in value.items() if key != "kind"}
        )
    return kind(value) if kind in (int, float, Fraction) else value
