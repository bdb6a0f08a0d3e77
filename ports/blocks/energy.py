"""The energy of each window."""

import math
from collections.abc import Callable

from beamdsp.models.blocks.energy import Energy
from beamdsp.models.proof.stream import Word
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Kind, Value
from beamdsp.ports.c.window import Reduction, reduce_windows

_VECTOR_WORDS = 16
_MOST_COLUMNS = 64


def write(f: Function, block: Energy) -> None:
    def reduction(word: Word) -> Reduction:
        shift, bias = block.aligned(word)

        def finish(total: Value) -> Value:
            less = f.coefficient(bias)
            if not less.high:
                return total << shift
            rest = f.let("rest", (total << shift) - less)
            return rest.where(rest.compare(">", 0), 0).within(0, max(rest.high, 0))

        return Reduction(0, block.largest_sum(word), 0, lambda *given: _absorb(f, *given), finish)

    reduce_windows(f, block, {k: reduction(word) for k, word in f.step.source.fields.items()})


def _absorb(f: Function, x: Value, total: Callable[[str], Value], first: str, stop: str) -> None:
    with f.block(""):
        f.line(f"int from = {first};")
        if x.type == "int16_t" and f.unit.dialect.name == "c":
            _in_columns(f, x, total, stop)
        with f.each_channel() as channel:
            running = f.variable("sum", total(channel), 0, total(channel).high)
            if x.type == "int16_t" and f.unit.dialect.name == "cortex-m" and f.channels == 1:
                call = "__smlad" if running.kind is Kind.INT32 else "__smlald"
                with f.block(f"for (; from + 2 <= {stop}; from += 2)"):
                    f.line("int32_t two;")
                    f.line(f"memcpy(&two, {x} + from, sizeof two);")
                    f.line(f"{running} = {call}(two, two, {running});")
            with f.block(f"for (int t = from; t < {stop}; t++)"):
                sample = at(x, f.word_at("t"))
                f.accumulate(running, sample * sample)
            f.assign(total(channel), running)


def _in_columns(f: Function, x: Value, total: Callable[[str], Value], stop: str) -> None:
    """Rows of a whole number of vectors, summed in 32 bits for as long as those are enough."""
    columns = math.lcm(_VECTOR_WORDS, f.channels)
    rows, samples = ((1 << 32) - 1) // max(-x.low, x.high) ** 2, columns // f.channels
    if columns > _MOST_COLUMNS:
        return
    with f.block(f"while (from + {samples} <= {stop})"):
        f.line(f"uint32_t sums[{columns}] = {{0}};")
        f.line(
            f"const int room = ({stop} - from) / {samples}, rows = room < {rows} ? room : {rows};"
        )
        f.line(f"const int16_t *row = {x} + {f.channels} * from;")
        with f.block(f"for (int k = 0; k < rows; k++, row += {columns})"):
            f.line("#pragma GCC unroll 1")
            f.line(f"for (int j = 0; j < {columns}; j++) sums[j] += (uint32_t)(row[j] * row[j]);")
        with f.block(f"for (int j = 0; j < {columns}; j += {f.channels})"), f.each_channel() as c:
            f.assign(total(c), total(c) + f.value(f"sums[j + {c}]", 0, (1 << 32) - 1))
        f.line(f"from += {samples} * rows;")
