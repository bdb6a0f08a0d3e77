"""The FIR filter. A short one is written out, and a long one loops over a table of taps.

Where samples and taps have 16 bits, a processor multiplies and adds two pairs at once.
"""

from collections.abc import Sequence

from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.ports.c.code import at, earlier
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Kind, Value, weighted_sum
from beamdsp.ports.c.vectors import (
    Product,
    can_sum_eight,
    convolve_halfwords,
    oldest_age,
    sum_eight,
    tap_pairs,
)

_LONGEST_WRITTEN_OUT = 8
_LONGEST_UNROLLED = 16


def write(f: Function, block: Fir, field: str) -> None:
    x = f.source(field, max(map(len, block.phases)) - 1)
    if block.upsample == 1:
        convolve(f, block, x, field)
        return
    f.count = f"{block.upsample} * n"
    tables = [_tabled(f, f"{field}_phase{k}", taps) for k, taps in enumerate(block.phases)]

    def put(phase: int) -> None:
        total = _sum(f, x, f.word_at("t"), block.phases[phase], tables[phase])
        f.put(field, f.word_at(f"({block.upsample} * t + {phase})"), total)

    # Compilers vectorise a short phase over its samples, and a long one over its taps.
    if max(map(len, block.phases)) <= _LONGEST_UNROLLED:
        for phase in range(len(block.phases)):
            with f.block("for (int t = 0; t < n; t++)"), f.each_channel():
                put(phase)
    else:
        with f.block("for (int t = 0; t < n; t++)"), f.each_channel():
            for phase in range(len(block.phases)):
                with f.block(""):
                    put(phase)


def convolve(f: Function, block: Fir, x: Value, field: str) -> None:
    taps = block.taps.codes
    if block.tunable:
        with f.block(f"for (int i = 0; i < {f.words}; i++)"):
            f.put(field, "i", _tunable_sum(f, block, x))
        return
    most = max(-x.low, x.high) * sum(map(abs, taps))
    halfwords = x.type == "int16_t" and max(map(abs, taps)) < 1 << 15 and sum(map(bool, taps)) > 3
    if halfwords and f.unit.dialect.name == "cortex-m":
        _dual_mac(f, x, field, taps, most)
        return
    table = _tabled(f, f"{field}_taps", taps)
    with f.scope():
        f.line("int i = 0;")
        if halfwords and f.unit.dialect.name == "c" and Kind.holding(most) is Kind.INT32:
            convolve_halfwords(f, x, field, taps, most)
        else:
            _in_eights(f, x, field, taps)
        with f.block(f"for (; i < {f.words}; i++)"):
            f.put(field, "i", _sum(f, x, "i", taps, table))


def _tabled(f: Function, role: str, taps: Sequence[int]) -> Value | None:
    """The taps of a long filter, the oldest sample's first."""
    return f.table(role, taps[::-1]) if sum(map(bool, taps)) > _LONGEST_WRITTEN_OUT else None


def _sum(f: Function, x: Value, index: str, taps: Sequence[int], table: Value | None) -> Value:
    if table is None:
        pairs = [(at(x, earlier(index, k * f.channels)), tap) for k, tap in enumerate(taps)]
        return weighted_sum(pairs, x)
    most = max(-x.low, x.high) * sum(map(abs, taps))
    total = f.variable("sum", 0, -most, most)
    step = "k" if f.channels == 1 else f"{f.channels} * k"
    with f.block(f"for (int k = 0; k < {len(taps)}; k++)"):
        sample = at(x, f"{earlier(index, (len(taps) - 1) * f.channels)} + {step}")
        f.accumulate(total, sample * at(table, "k"))
    return total


def _tunable_sum(f: Function, block: Fir, x: Value) -> Value:
    def sample(age: int) -> Value:
        return at(x, earlier("i", age * f.channels))

    places, most = block.places, max(word.peak for word in f.step.result.words)
    fixed = weighted_sum(
        [(sample(k), h) for k, h in enumerate(block.coefficients) if isinstance(h, int)], x
    )
    total = f.variable("sum", fixed, -most, most)
    if places == tuple(range(len(places))):
        with f.block(f"for (int k = 0; k < {len(places)}; k++)"):
            f.accumulate(
                total, at(x, f"i - {f.channels} * k") * f.coefficient(block.settings[0], "k")
            )
    else:
        for k, setting in zip(places, block.settings, strict=True):
            f.accumulate(total, sample(k) * f.coefficient(setting))
    return total


def _in_eights(f: Function, x: Value, field: str, taps: Sequence[int]) -> None:
    if len(f.steps) < 2 or not isinstance(block := f.steps[1].block, Requantize):
        return
    word, rounder = f.step.result.fields[field], block.rounder
    shift, (low, high) = word.fraction_bits - rounder.fraction_bits, rounder.rounded(word)
    products = [Product(x, k * f.channels, tap) for k, tap in enumerate(taps) if tap]
    if block.acts_on(field) and can_sum_eight(f, products, shift, rounder.rule, max(-low, high)):
        f.line("#ifdef __AVX2__")
        with f.block(f"for (; i + 8 <= {f.words}; i += 8)"):
            if len(f.steps) == 2 and not rounder.limit and f.result(field).type == "int32_t":
                sum_eight(f, products, shift, rounder.rule, f"{f.result(field)} + i")
            else:
                f.line("int32_t eight[8];")
                sum_eight(f, products, shift, rounder.rule, "eight")
                f.line("#pragma GCC unroll 1")
                with f.block("for (int j = 0; j < 8; j++)"):
                    f.put(field, "i + j", f.value("eight[j]", low, high, "int32_t"), rounded=True)
        f.line("#endif")


def _dual_mac(f: Function, x: Value, field: str, taps: Sequence[int], most: int) -> None:
    pairs, past = tap_pairs(taps), len(taps) - 1
    table = f.table(f"{field}_pairs", pairs, "int32_t")
    call = "__smlad" if Kind.holding(most) is Kind.INT32 else "__smlald"
    with f.each_channel():
        line = x.text
        if f.channels > 1:  # a pair must lie side by side
            alone = f.member(f"{field}_alone", -1 << 15, 0, past + f.frames)
            f.line(
                f"for (int t = -{past}; t < n; t++) {alone}[t + {past}] = {x}[{f.word_at('t')}];"
            )
            line = f"{alone} + {past}"
        with f.block("for (int t = 0; t < n; t++)"):
            total = f.variable("sum", 0, -most, most)
            f.line("#pragma GCC unroll 32")
            with f.block(f"for (int k = 0; k < {len(pairs)}; k++)"):
                f.line("int32_t two;")
                f.line(f"memcpy(&two, {line} + t - ({oldest_age(taps)}), sizeof two);")
                f.line(f"{total} = {call}(two, {table}[k], {total});")
            f.put(field, f.word_at("t"), total)
