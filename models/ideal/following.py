"""These are the ideal models of side streams, which only ever choose among samples."""

from collections.abc import Sequence

import numpy as np

from beamdsp.models.blocks.following import TIME
from beamdsp.models.blocks.window import Window
from beamdsp.models.ideal.windows import Windows
from beamdsp.models.proof.stream import Columns, Process


def start_counting() -> Process:
    seen = 0

    def run(columns: Columns) -> Columns:
        nonlocal seen
        seen += len(columns[0])
        return [np.arange(seen - len(columns[0]), seen, dtype=float)]

    return run


def start_window_ends(window: Window, words: int) -> Process:
    """Keep the last sample of each window. Any marker comes after the `words`."""
    count, ends, seen = start_counting(), Windows(window, 1, np.maximum), 0

    def run(columns: Columns) -> Columns:
        nonlocal seen
        (places,) = ends([*count(columns), *columns[words:]])
        kept, seen = [x[places.astype(int) - seen] for x in columns[:words]], seen + len(columns[0])
        return kept

    return run


def keep_the_later(fields: Sequence[str], columns: Columns) -> Columns:
    """Each channel has two sets of `fields`, one after the other. Keep that with the later time."""
    sets = np.reshape(columns, (len(columns) // len(fields) // 2, 2, len(fields), len(columns[0])))
    times = sets[0, :, fields.index(TIME)]
    kept = np.where(times[0] >= times[1], sets[:, 0], sets[:, 1])
    return [x for channel in kept for x in channel]
