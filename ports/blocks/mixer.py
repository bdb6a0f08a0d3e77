"""The IQ mixer. Its tables are in the order of use, so a run of samples reads them straight."""

from beamdsp.models.blocks.mixer import Mixer
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function


def write(f: Function, block: Mixer) -> None:
    x, period, place = f.source(next(iter(f.inputs))), block.period, f.member("place", -1, 1 << 30)
    order = [k * (1 if block.tunable else block.harmonic) % period for k in range(period)]
    waves = {
        field: f.table(f"{field}_wave", [t[k] for k in order]) for field, t in block.tables.items()
    }
    with f.block("for (int t = 0; t < n;)"):
        f.line(
            f"const int first = {place} - t, stop = {period} - first < n ? {period} - first : n;"
        )
        with f.block("for (; t < stop; t++)"), f.each_channel():
            index = "first + t"
            if block.tunable:
                index = f"({index}) * {f.coefficient(block.step)} % {period}"
            for field, wave in waves.items():
                f.put(field, f.word_at("t"), at(x, f.word_at("t")) * at(wave, index))
        f.line(f"{place} = (first + t) % {period};")
