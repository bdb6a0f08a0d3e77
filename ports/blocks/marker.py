"""This loop keeps a marker pending until the next sample that is kept."""

from beamdsp.models.blocks.marker import Marker
from beamdsp.ports.blocks.cic import factor_in_force
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function


def write(f: Function, block: Marker, field: str) -> None:
    x, skip, pending = f.source(field), f.member("skip", -1, 1 << 30), f.member("pending", 0, 1)
    f.unit.initial.append(f"{skip} = {block.sampling.first};")
    factor = f.constant(block.sampling.least_apart)
    if block.retunable:
        factor = factor_in_force(f, block.retunable, field, skip, ())
    f.start_count()
    with f.block("for (int t = 0; t < n; t++)"):
        f.line(f"if ({at(x, 't')}) {pending} = 1;")
        f.line(f"if ({skip}--) continue;")
        f.put(field, "m", pending)
        f.line(f"m++, {pending} = 0, {skip} = {factor.text} - 1;")
