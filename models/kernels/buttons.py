"""Position from four buttons, on whole arrays."""

from beamdsp.models.blocks.buttons import Buttons
from beamdsp.models.blocks.electrodes import electrode_groups, electrode_word
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.division import start_division
from beamdsp.models.proof.stream import Columns, Process, Stream


def start(block: Buttons, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    most, monitors = 4 * electrode_word(source).peak, electrode_groups(source, 4)
    over, dtype = start_division(block.division, most, most), integer_type(most)

    def position(a: Array, b: Array, c: Array, d: Array) -> Columns:
        total = a + b + c + d
        if not block.partial:
            return [over(a - b - c + d, total), over(a + b - c - d, total), total]
        u, v = over(a - c, a + c), over(b - d, b + d)
        return [u - v, u + v, total]

    def run(x: Columns) -> Columns:
        results = (z for four in monitors for z in position(*(x[k].astype(dtype) for k in four)))
        return [
            z.astype(word.dtype, copy=False) for z, word in zip(results, result.words, strict=True)
        ]

    return run
