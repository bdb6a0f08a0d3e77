"""This loop keeps a marker pending until the next sample that is kept."""

from beamdsp.models.blocks.marker import Marker
from beamdsp.ports.blocks.cic import factor_in_force
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function


def write(f: Function, block: Marker) -> None:
    for field in f.inputs:
        _write_field(f, block, field)


def _write_field(f: Function, block: Marker, field: str) -> None:
    x, skip = f.source(field), f.member(f"{field}_skip", -1, 1 << 30)
    pending = f.member("pending", 0, 1) if block.gathers else None
    f.unit.initial.append(f"{skip} = {block.sampling.first};")
    f.start_count()
    with f.scope():
        factor = f.constant(block.sampling.least_apart)
        if block.retunable:
            factor = factor_in_force(f, block.retunable, field, skip, ())
        with f.block("for (int t = 0; t < n; t++)"):
            if pending:
                f.line(f"if ({at(x, 't')}) {pending} = 1;")
            f.line(f"if ({skip}--) continue;")
            with f.each_channel():
                f.put(field, f.word_at("m"), pending or at(x, f.word_at("t")))
            f.line(f"m++, {skip} = {factor.text} - 1{f', {pending} = 0' * block.gathers};")
