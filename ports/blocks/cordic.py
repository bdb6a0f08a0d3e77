"""The CORDIC, with the steps of `models/blocks/cordic.py`."""

from dataclasses import replace

from beamdsp.models.blocks.cordic import Cordic
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.rounding import wrap
from beamdsp.ports.c.values import Value, absolute


def write(f: Function, block: Cordic) -> None:
    word, half = f.step.source.fields["i"], 1 << block.angle_bits
    i, q = (at(f.source(field), "i") for field in "iq")
    guard, largest = block.fraction_bits - word.fraction_bits, block.largest_x(word)
    has_phase, turn = "phase" in f.step.result.fields, half + sum(block.angles)

    def scaled(v: Value) -> Value:
        top = largest.bit_length()
        places = "k" if block.steps <= top else f"(k < {top} ? k : {top})"
        text = f"wide_right({v}, {places})" if v.type == "wide" else f"{v} >> {places}"
        return replace(v, text=text, atom=v.type == "wide")

    with f.block(f"for (int i = 0; i < {f.words}; i++)"):
        across = f.variable("across", absolute(i) << guard, 0, largest)
        up = f.variable("up", absolute(q) << guard, 0, largest)
        if has_phase:
            angles = f.table("angles", block.angles)
            left, below = (v.compare("<", 0) if v.low < 0 else "0" for v in (i, q))
            phase = f.variable("phase", f.constant(half).where(left, 0), -turn, turn)
            f.line(f"int mirrored = ({left}) != ({below});" if i.low < 0 else "int mirrored = 0;")

        def advance(step: str) -> None:
            angle = at(angles, step)
            f.assign(phase, phase + (-angle).where("mirrored", angle))

        with f.block(f"for (int k = 0; k < {block.steps}; k++)"):
            turned = f.let("turned", up - scaled(across) - 1)
            f.assign(across, across + scaled(up))
            f.assign(up, (f.constant(-1) - turned).where(turned.compare("<", 0), turned))
            if has_phase:
                advance("k")
                f.line(f"mirrored ^= {turned.compare('<', 0)};")
        if "amplitude" in f.step.result.fields:
            f.put("amplitude", "i", across)
        if has_phase:
            advance(str(block.steps))
            wrapped = f.let("wrapped", wrap(phase, -half, block.angle_bits + 1))
            f.put("phase", "i", wrapped.where(across.compare("!=", 0), 0))
