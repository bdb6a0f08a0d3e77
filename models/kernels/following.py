"""These kernels number the samples, and keep the last of each window."""

from dataclasses import replace

import numpy as np

from beamdsp.models.blocks.following import TIME, TIME_FORMAT, Count, Last
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.window import start_windows
from beamdsp.models.proof.stream import Columns, Process, Stream, Word


def start_count(block: Count, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    seen = 0

    def run(columns: Columns) -> Columns:
        nonlocal seen
        seen += len(columns[0])
        return [np.arange(seen - len(columns[0]), seen) & TIME_FORMAT.max_code]

    return run


def start_last(block: Last, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    """The last sample of a window has the largest place, and lies in the present piece."""
    one = replace(source, fields={TIME: Word.spanning(TIME_FORMAT)}, channels=1)
    ends, words, seen = start_windows(block, one, in_force, np.maximum), len(source.columns), 0

    def run(columns: Columns) -> Columns:
        nonlocal seen
        (places,) = ends([seen + np.arange(len(columns[0])), *columns[words:]])
        kept, seen = [x[places - seen] for x in columns[:words]], seen + len(columns[0])
        return kept

    return run
