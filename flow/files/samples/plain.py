"""A capture's numbers as they stand, where no design gives them a format."""

import numpy as np

from beamdsp.files.capture import Bits, Capture, Sign
from beamdsp.files.samples.any_format import over_range, show_unit
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import MAX_WIDTH
from beamdsp.models.fixed.integers import Array


def plain_values(
    capture: Capture, clip: bool, sign: Sign | None
) -> tuple[list[Array], str, list[str]]:
    """Each column's numbers, what they were taken for, and any warnings."""
    found, taken, warnings = [], "", []
    for column in capture.columns:
        marked = over_range(capture, column, clip)
        values = column.values.astype(float)
        if marked is not None:
            if marked.all():
                raise InputError(f"every sample of {column.name!r} is over the instrument's range")
            values = np.clip(values, values[~marked].min(), values[~marked].max())
            warnings.append(
                f"{marked.sum()} values of {column.name!r} were clipped to the others' range"
            )
        if (column.bits or sign) and not (values % 1).any():
            values, guess = _guess_sign(values, column.bits or Bits(), sign)
            taken = taken or guess
        found.append(values)
    unit = show_unit(capture.columns)
    if not unit and all((np.rint(values) == values).all() for values in found):
        return found, f"raw codes{taken}", warnings
    return found, f"real values{unit}", warnings


def _guess_sign(values: Array, bits: Bits, sign: Sign | None) -> tuple[Array, str]:
    """Where neither the file nor the user says, words are signed if that reads smoother."""
    width = bits.width or max(-(-int(abs(values).max()).bit_length() // 4) * 4, 1)
    if width > MAX_WIDTH // 2:
        return values, ""  # its squares would not fit a double
    signed = np.where(values >= 2.0 ** (width - 1), values - 2.0**width, values)
    unsigned = np.where(values < 0, values + 2.0**width, values)
    if sign:
        return signed if sign == "signed" else unsigned, f", {sign} in {width} bits"
    if bits.signed is not None or values.min() < 0 or (signed == values).all():
        return values, ""
    is_signed = np.square(np.diff(signed)).sum() <= np.square(np.diff(values)).sum()
    sign = "signed" if is_signed else "unsigned"
    return signed if is_signed else values, f", {sign} in {width} bits, the smoother (see --sign)"
