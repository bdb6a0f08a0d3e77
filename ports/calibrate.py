"""Calibration: one product and one sum, with the channel's own numbers."""

from ..models.calibrate import Calibrate
from ..models.tuning.filters import TunableCalibrate
from .code import at
from .function import Function


def calibrate(f: Function, block: Calibrate, field: str) -> None:
    x, word = f.source(field), f.step.source.fields[field]
    with f.block("for (int t = 0; t < n; t++)"), f.each_channel() as channel:
        sample = at(x, f.word_at("t"))
        if isinstance(block, TunableCalibrate):
            gain, offset = (f.setting(s, f"2 * {channel}") for s in block.settings_of(0))
            up_gain, up_offset = block.shifts(word)
            y = (sample * gain << up_gain) + (offset << up_offset)
        else:
            gains, offsets = zip(*(block.aligned(word, c) for c in range(f.channels)), strict=True)
            y = sample * at(f.table(f"{field}_gains", gains), channel)
            y += at(f.table(f"{field}_offsets", offsets), channel)
        f.put(field, f.word_at("t"), y)
