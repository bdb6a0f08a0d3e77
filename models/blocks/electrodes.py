"""Which words of a signal are the electrodes of a position monitor."""

from dataclasses import replace

from beamdsp.models.errors import InputError
from beamdsp.models.proof.signal import Signal, Word


def electrode_field(source: Signal) -> str:
    """The field that carries an electrode's signal."""
    if source.channels % 2:
        raise InputError(
            f"it needs pairs of channels, and has {source.channels}; set channels = 2 in [input]"
        )
    if "amplitude" in source.fields:
        return "amplitude"
    if len(source.fields) > 1:
        raise InputError(
            f"it needs one field, or one named 'amplitude', and has {', '.join(source.fields)}"
        )
    return next(iter(source.fields))


def electrode_pairs(source: Signal) -> list[tuple[int, int]]:
    """The columns of A and B, pair by pair."""
    field = electrode_field(source)
    columns = [index for index, (_, name) in enumerate(source.columns) if name == field]
    return list(zip(columns[::2], columns[1::2], strict=True))


def electrode_word(source: Signal) -> Word:
    return source.fields[electrode_field(source)]


def positions(source: Signal, word: Word) -> Signal:
    return replace(source, fields={"position": word}, channels=source.channels // 2)
