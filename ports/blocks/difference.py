"""Position from two electrodes, as their difference."""

from beamdsp.models.blocks.difference import Difference
from beamdsp.models.blocks.electrodes import electrode_field
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Value


def write(f: Function, block: Difference) -> None:
    a, b = electrodes(f)
    with f.block(each_pair(f)):
        f.put("position", "i", a - b)


def each_pair(f: Function) -> str:
    return f"for (int i = 0; i < {f.channels // 2} * n; i++)".replace(" 1 * ", " ")


def electrodes(f: Function) -> tuple[Value, Value]:
    x = f.source(electrode_field(f.step.source))
    return at(x, "2 * i"), at(x, "2 * i + 1")
