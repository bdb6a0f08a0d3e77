"""This reduces the channels of whole arrays."""

import numpy as np

from beamdsp.models.blocks.reduce import Reduce
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Columns, Process, Stream

_FUNCTIONS = {"total": np.add, "largest": np.maximum, "smallest": np.minimum}


def start(block: Reduce, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    fields = list(source.fields)

    def run(columns: Columns) -> Columns:
        return [
            _FUNCTIONS[how].reduce(
                np.array(columns[fields.index(given) :: len(fields)], result.fields[field].dtype)
            )
            for field, how, given in block.results
        ]

    return run
