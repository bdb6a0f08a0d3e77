"""Position from two electrodes, as their difference over their sum."""

from beamdsp.models.blocks.electrodes import electrode_word, largest_code_ratio
from beamdsp.models.blocks.ratio import Ratio
from beamdsp.ports.blocks.difference import each_pair, electrodes
from beamdsp.ports.c.division import quotient
from beamdsp.ports.c.function import Function


def write(f: Function, block: Ratio) -> None:
    (a, b), ratio = electrodes(f), largest_code_ratio(electrode_word(f.step.source))
    with f.block(each_pair(f)):
        f.put(
            "position",
            "i",
            quotient(f, block.division, a - b, a + b, ratio, f.step.result.words[0]),
        )
