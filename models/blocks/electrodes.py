"""Which words of a signal are the electrodes of a position monitor."""

from dataclasses import replace
from fractions import Fraction

from beamdsp.models.errors import InputError
from beamdsp.models.proof.bounds import Bounds
from beamdsp.models.proof.stream import Stream, Word


def electrode_field(source: Stream, group: int = 2) -> str:
    """The field that carries an electrode's signal, in a monitor of `group` electrodes."""
    if source.channels % group:
        raise InputError(
            f"it needs {'pairs of' if group == 2 else 'groups of four'} channels, and has "
            f"{source.channels}; set channels = {group} in [input]"
        )
    if "amplitude" in source.fields:
        return "amplitude"
    if len(source.fields) > 1:
        raise InputError(
            f"it needs one field, or one named 'amplitude', and has {', '.join(source.fields)}"
        )
    return next(iter(source.fields))


def electrode_groups(source: Stream, group: int) -> list[list[int]]:
    """The columns of the electrodes, monitor by monitor."""
    field = electrode_field(source, group)
    columns = [index for index, (_, name) in enumerate(source.columns) if name == field]
    return [columns[first : first + group] for first in range(0, len(columns), group)]


def electrode_pairs(source: Stream) -> list[list[int]]:
    return electrode_groups(source, 2)


def electrode_word(source: Stream) -> Word:
    return source.fields[electrode_field(source)]


def positions(source: Stream, word: Word) -> Stream:
    return replace(source, fields={"position": word}, channels=source.channels // 2)


def largest_ratio(electrode: Bounds, level: Fraction, terms: int = 1) -> Fraction:
    """The largest |P - Q| / |P + Q| while |P + Q| is `level` or more.

    P and Q are each a sum of `terms` electrodes.
    """
    opposed = terms * max(min(-electrode.low, electrode.high), Fraction(0))
    return 1 + 2 * opposed / (level or 1)


def largest_code_ratio(word: Word, terms: int = 1) -> int:
    """The same for the codes, at any level."""
    return 1 + 2 * terms * min(-word.low, word.high)
