"""Calibration: one product and one sum, with the channel's own numbers."""

from beamdsp.models.blocks.calibrate import Calibrate
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Value


def write(f: Function, block: Calibrate, field: str) -> None:
    x, word = f.source(field), f.step.source.fields[field]
    lines = [block.aligned(word, channel) for channel in range(f.channels)]
    with f.block("for (int t = 0; t < n; t++)"), f.each_channel() as channel:

        def of_channel(role: str, column: int) -> Value:
            if block.tunable:
                return f.coefficient(lines[0][column], f"2 * {channel}")
            return at(
                f.table(f"{field}_{role}", [RegisterValues()[line[column]] for line in lines]),
                channel,
            )

        y = at(x, f.word_at("t")) * of_channel("gains", 0) + of_channel("offsets", 1)
        f.put(field, f.word_at("t"), y)
