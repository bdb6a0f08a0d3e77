"""The value types of design-file keys, and the base of every table of them."""

import dataclasses
import re
from fractions import Fraction
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, model_validator

from beamdsp.models.errors import InputError, unknown
from beamdsp.models.fixed.formats import MAX_WIDTH

_PREFIXES: dict[str, Fraction | int]
_PREFIXES = {"": 1, "m": Fraction(1, 1000), "k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9}
_NUMBER = r"[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]{1,2})?"
_QUANTITY = rf"({_NUMBER}) *(?:([mkKMG]?)(?:Hz|hz|S/s|SPS|sps))?"


def parse_frequency(value: object) -> Fraction:
    """Hertz, from a number or from text such as "40 MHz"."""
    match = re.fullmatch(_QUANTITY, str(value).strip())
    if not match or not Fraction(match[1]):
        raise InputError(f'{value!r} is not a positive frequency; write Hz, or text like "40 MHz"')
    return Fraction(match[1]) * _PREFIXES[match[2] or ""]


def parse_time(value: object) -> Fraction | None:
    """Give the seconds of text such as "250 ns", or None if it is no time."""
    match = re.fullmatch(rf"({_NUMBER}) *([mun\u00b5\u03bcp]?)s", str(value).strip())
    digits = {"": 0, "m": 3, "n": 9, "p": 12}
    return Fraction(match[1]) / 10 ** digits.get(match[2], 6) if match else None


def show_frequency(hertz: Fraction | float) -> str:
    prefix = next((p for p in "GMk" if hertz >= _PREFIXES[p]), "")
    return f"{float(hertz) / float(_PREFIXES[prefix]):.7g} {prefix}Hz"


def parse_identifier(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,63}", value):
        words = re.sub(r"[^A-Za-z0-9]+", "_", str(value).removeprefix("my")).strip("_")
        example = f"my_{words[:61] or 'filter'}"  # no keyword or port begins so
        raise InputError(
            f"{value!r} is not a legal Verilog identifier; use up to 64 letters, digits and "
            f"underscores, with no digit first, such as {example!r}"
        )
    return value


def one_or_many(value: object) -> tuple[float, ...]:
    values = value if isinstance(value, tuple) else (value,)
    if not values or not all(type(v) in (int, float) and abs(v) <= LARGEST for v in values):
        raise InputError("it must be a finite number, or a list of them")
    return values


LARGEST = 1e100
Real = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Frequency = Annotated[Fraction, PlainValidator(parse_frequency)]
Identifier = Annotated[str, PlainValidator(parse_identifier)]
PerChannel = Annotated[tuple[float, ...], PlainValidator(one_or_many)]
Width = Annotated[int, Field(ge=2, le=MAX_WIDTH)]


def added(default: Any) -> Any:
    """Make a field of a block that a lock file has only where it is not the default."""
    return dataclasses.field(default=default, metadata={"added": True})


class Keys(BaseModel):
    """A table of a design file. It is checked when it is made, and never changes."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)
    other_keys: ClassVar[tuple[str, ...]] = ()
    """Those that are taken out of its table before it is checked."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            for key in table:
                if key not in cls.model_fields:
                    raise unknown("key", key, [*cls.model_fields, *cls.other_keys])
        return table

    def exactly_one(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise InputError(f"give one of {', '.join(keys[:-1])} or {keys[-1]}{found}")
