"""Holds the kernels that a run is compared with against the plain loops that define them.

A loop is far too slow for a whole stimulus. Each block's loop gets the start of what its own kernel
got, so that a block behind a decimation is seen as well as the first.
"""

import math
from collections.abc import Sequence

import numpy as np

from beamdsp.models.blocks.base import Rows, Step
from beamdsp.models.blocks.own import OwnBlock
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.proof.stream import Columns, Process
from beamdsp.sim.compare import count_difference, first_difference
from beamdsp.sim.stimulus.stimuli import RETUNED

# A block's share of one stimulus, in sums and products.
_SHORT_WORK = 1 << 12
_LONG_WORK = 1 << 20
_WORK_OF_A_WORD = 8
_RESULTS_WANTED = 32
# The first settings that differ from those after a reset come within this many samples.
_UNTIL_RETUNED = 1024


class Definition:
    """A definition watches the model while one stimulus is played, and judges it afterwards."""

    def __init__(self, stimulus: str) -> None:
        self._stimulus = stimulus
        self._stretches: list[_Stretch] = []

    def watch(self, steps: Sequence[Step], in_force: RegisterValues, process: Process) -> Process:
        stretch = _Stretch(steps, _length(steps[0], self._stimulus))
        self._stretches.append(stretch)

        def run(columns: Columns) -> Columns:
            is_wanted = stretch.take(columns, in_force)
            results = process(columns)
            if is_wanted:
                stretch.give(results)
            return results

        return run

    def difference(self) -> str | None:
        """The difference is that of the first block whose kernel strays from its loop."""
        return next(filter(None, (stretch.difference() for stretch in self._stretches)), None)


def _length(step: Step, stimulus: str) -> int:
    """Noise goes on until it has filled the block's memory, and retuning until it has begun."""
    block, ratio = step.block, step.result.ratio / step.source.ratio
    operations = sum(map(block.operations, step.result.words))
    work = _WORK_OF_A_WORD * len(step.source.columns) + math.ceil(operations * ratio)
    wanted = _SHORT_WORK // work
    if stimulus == "noise":
        wanted += (
            block.sampling.first
            + block.memory.samples
            + max(_RESULTS_WANTED, 2 * block.sampling.least_apart)
        )
    if stimulus == RETUNED and block.tunable:
        wanted += _UNTIL_RETUNED
    return max(min(wanted, _LONG_WORK // work), 1)


class _Stretch:
    """A stretch is the first `length` samples that a kernel took, and what it gave for them."""

    def __init__(self, steps: Sequence[Step], length: int) -> None:
        self._steps, self._length, self._taken = steps, length, 0
        self._pieces: list[tuple[Rows, RegisterValues]] = []
        self._results: list[Sequence[int]] = []

    def take(self, columns: Columns, in_force: RegisterValues) -> bool:
        """Keep what the stretch still lacks of this piece, and tell whether it lacked any."""
        room = self._length - self._taken
        self._taken += len(columns[0])
        if room > 0:
            settings = RegisterValues(dict(in_force.values), clears=in_force.clears)
            self._pieces.append((_rows(columns, room), settings))
        return room > 0

    def give(self, results: Columns) -> None:
        self._results += _rows(
            results, self._steps[0].block.sampling.most_results(self._length) + 1
        )

    def difference(self) -> str | None:
        if isinstance(block := self._steps[0].block, OwnBlock):
            rows = [row for piece, _ in self._pieces for row in piece]
            if objection := block.contradiction(self._steps[0].source, rows):
                return objection
        result, expected = self._steps[-1].result, self._looped()
        shape = -1, len(result.columns)
        tables = [np.array(rows, object).reshape(shape) for rows in (expected, self._results)]
        # The kernel may have gone on beyond the stretch.
        most = len(expected) if self._taken <= self._length else len(self._results)
        problem = first_difference(result, "", *tables) or count_difference(
            len(expected), most, len(self._results)
        )
        name = self._steps[0].block.name
        return problem and f"the model of block {name!r} differs from its plain loop: {problem}"

    def _looped(self) -> list[Sequence[int]]:
        in_force = RegisterValues()

        def retuned_rows() -> Rows:
            for rows, settings in self._pieces:
                in_force.values, in_force.clears = settings.values, settings.clears
                yield from rows

        rows = retuned_rows()
        for step in self._steps:
            rows = step.block.loop(rows, step.source, in_force)
        return list(rows)


def _rows(columns: Columns, most: int) -> list[Sequence[int]]:
    return list(zip(*(column[:most].tolist() for column in columns), strict=True))
