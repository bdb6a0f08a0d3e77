"""This splits whole arrays, by giving them another shape."""

import numpy as np

from beamdsp.models.blocks.split import Split
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Columns, Process, Stream


def start(block: Split, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    count, fields = block.count, len(source.fields)
    waiting = [np.zeros(0, word.dtype) for word in source.words]

    def run(columns: Columns) -> Columns:
        tables = []
        for place, x in enumerate(columns):
            line = np.concatenate([waiting[place], x])
            whole = len(line) - len(line) % count
            waiting[place] = line[whole:]
            tables.append(np.ascontiguousarray(line[:whole].reshape(-1, count).T))
        channels = (tables[first : first + fields] for first in range(0, len(tables), fields))
        return [x for own in channels for words in zip(*own, strict=True) for x in words]

    return run
