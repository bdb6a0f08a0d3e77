"""The chain's input: its format, and how an ADC's raw codes stand for signed ones."""

from fractions import Fraction
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format
from beamdsp.models.fixed.integers import Array, DType, integer_type
from beamdsp.models.keys import Identifier, Keys
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.stream import CHANNEL_LIMITS, MAX_CHANNELS, Stream, Word

Coding = Literal["twos_complement", "offset_binary", "sign_magnitude"]


class Input(Keys):
    """The `[input]` table."""

    format: Format
    channels: Annotated[int, Field(ge=1)] = 1
    fields: Annotated[tuple[Identifier, ...], Field(min_length=1, max_length=16)] = ("x",)
    coding: Coding = "twos_complement"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.channels > MAX_CHANNELS:
            raise InputError(f"channels is {self.channels}, and {CHANNEL_LIMITS}")
        if len(set(self.fields)) < len(self.fields):
            raise InputError("two fields have the same name")
        if self.coding != "twos_complement" and not (self.format.signed and self.format.width > 1):
            signed = Format(
                max(self.format.integer_bits, 2 - self.format.fraction_bits),
                self.format.fraction_bits,
            )
            raise InputError(f"{self.coding} codes signed values; use a format like {signed}")
        return self

    @cached_property
    def word(self) -> Word:
        """The decoded word."""
        if self.coding != "sign_magnitude":
            return Word.spanning(self.format)
        largest, value = self.format.max_code, self.format.max_value
        return Word(self.format, -largest, largest, Bounds.exact(-value, value))

    @property
    def raw_range(self) -> tuple[int, int]:
        """The lowest and the highest raw code."""
        if self.coding == "twos_complement":
            return self.format.min_code, self.format.max_code
        return 0, (1 << self.format.width) - 1

    @cached_property
    def raw_dtype(self) -> DType:
        return integer_type(*self.raw_range)

    def signal(self, rate: Fraction) -> Stream:
        return Stream(dict.fromkeys(self.fields, self.word), self.channels, rate)

    def decode(self, raw: Array) -> Array:
        sign = -self.format.min_code
        codes = raw.astype(self.raw_dtype, copy=False)
        if self.coding == "offset_binary":
            codes = codes - sign
        elif self.coding == "sign_magnitude":
            codes = np.where(codes >= sign, sign - codes, codes)
        return codes.astype(self.word.dtype, copy=False)

    def encode(self, codes: Array) -> Array:
        sign = -self.format.min_code
        codes = codes.astype(self.raw_dtype, copy=False)
        if self.coding == "offset_binary":
            return codes + sign
        if self.coding == "sign_magnitude":
            return np.where(codes < 0, sign - codes, codes)
        return codes
