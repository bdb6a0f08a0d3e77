"""The mixer with a phase accumulator, with the steps of `models/blocks/oscillator.py`."""

from beamdsp.models.blocks.oscillator import Oscillator
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.mixing import mix
from beamdsp.ports.c.values import Value


def write(f: Function, block: Oscillator) -> None:
    turn = f.member("turn", 0, (1 << block.turn_bits) - 1)
    f.unit.initial.append(f"{turn} = {f.constant(block.first_turn).to(turn.type).text};")
    tables = [f.table(f"table{power}", table) for power, table in enumerate(block.tables)]
    quarter, bits = 1 << block.angle_bits - 2, block.inner_bits

    def wave(is_sine: bool) -> Value:
        result = f.variable("sine" if is_sine else "cosine", 0, -block.wave_peak, block.wave_peak)
        with f.block(""):
            angle = f.let("angle", (turn >> block.turn_bits - block.angle_bits) + quarter * is_sine)
            quadrant = f.let("quadrant", (angle >> block.angle_bits - 2).low_bits(2))
            rest = f.let("rest", angle.low_bits(block.angle_bits - 2))
            rest = f.let("folded", (f.constant(quarter - 1) - rest).where(f"{quadrant} & 1", rest))
            segment = f.let("segment", (rest >> bits).to("int32_t")).text
            y = at(tables[-1], segment)
            if len(tables) > 1:
                u = f.let("u", rest.low_bits(bits) * 2 + (1 - (1 << bits)))
                for table in reversed(tables[:-1]):
                    y = f.let("sum", at(table, segment) + (y * u >> bits))
            f.assign(result, (-y).where(f"{quadrant} == 1 || {quadrant} == 2", y))
        return result

    with f.block("for (int t = 0; t < n; t++)"):
        mix(f, wave)
        f.assign(turn, (turn + f.coefficient(block.advance)).low_bits(block.turn_bits))
