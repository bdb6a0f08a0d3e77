"""The IQ mixer. Its tables are in the order of use, so a run of samples reads them straight."""

from beamdsp.models.blocks.mixer import Mixer
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.mixing import mix
from beamdsp.ports.c.values import Value


def write(f: Function, block: Mixer) -> None:
    period, place = block.period, f.member("place", -1, 1 << 30)
    order = [k * (1 if block.tunable else block.harmonic) % period for k in range(period)]

    def wave(is_sine: bool) -> Value:
        index = "first + t"
        if block.tunable:
            index = f"({index}) * {f.coefficient(block.step)} % {period}"
        name, table = ("q_wave", block.negated_sines) if is_sine else ("i_wave", block.cosines)
        return at(f.table(name, [table[k] for k in order]), index)

    with f.block("for (int t = 0; t < n;)"):
        f.line(
            f"const int first = {place} - t, stop = {period} - first < n ? {period} - first : n;"
        )
        with f.block("for (; t < stop; t++)"):
            mix(f, wave)
        f.line(f"{place} = (first + t) % {period};")
