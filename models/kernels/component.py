"""A user's component has no faster model than its own loop."""

import numpy as np

from beamdsp.models.blocks.own import OwnComponent
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Columns, Process, Stream


def start(block: OwnComponent, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    loop = block.start(source)

    def run(columns: Columns) -> Columns:
        rows = loop([*zip(*(x.tolist() for x in columns), strict=True)])
        return [np.array([row[k] for row in rows], w.dtype) for k, w in enumerate(result.words)]

    return run
