"""The FIR filter. A short one is written out, and a long one loops over a table of taps.

Where samples and taps have 16 bits, a processor multiplies and adds two pairs at once.
"""

from collections.abc import Sequence

from ..models.fir import Fir
from ..models.tuning.filters import TunableFir
from .code import at
from .function import Function
from .values import Kind, Value, weighted_sum

_LONGEST_WRITTEN_OUT = 8
_SSE2 = ("__m128i", "_mm", "si128", 8)
_AVX2 = ("__m256i", "_mm256", "si256", 16)


def earlier(index: str, words: int) -> str:
    return f"{index} - {words}" if words else index


def fir(f: Function, block: Fir, field: str) -> None:
    x = f.source(field, max(map(len, block.phases)) - 1)
    if block.upsample == 1:
        convolve(f, block, x, field)
        return
    f.count = f"{block.upsample} * n"
    tables = [_tabled(f, f"{field}_phase{k}", taps) for k, taps in enumerate(block.phases)]
    with f.block("for (int t = 0; t < n; t++)"), f.each_channel():
        for phase, (taps, table) in enumerate(zip(block.phases, tables, strict=True)):
            with f.block(""):
                total = _sum(f, x, f.word_at("t"), taps, table)
                f.put(field, f.word_at(f"({block.upsample} * t + {phase})"), total)


def convolve(f: Function, block: Fir, x: Value, field: str) -> None:
    taps = block.taps.codes
    if isinstance(block, TunableFir):
        with f.block(f"for (int i = 0; i < {f.words}; i++)"):
            f.put(field, "i", _tunable_sum(f, block, x))
        return
    most = max(-x.low, x.high) * sum(map(abs, taps))
    halfwords = x.type == "int16_t" and max(map(abs, taps)) < 1 << 15 and sum(map(bool, taps)) > 3
    if halfwords and f.unit.dialect.name == "cortex-m":
        _dual_mac(f, x, field, taps, most)
        return
    table = _tabled(f, f"{field}_taps", taps)
    with f.block(""):
        f.line("int i = 0;")
        if halfwords and f.unit.dialect.name == "c" and Kind.holding(most) is Kind.INT32:
            _vectors(f, x, field, taps, most)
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


def _tunable_sum(f: Function, block: TunableFir, x: Value) -> Value:
    def sample(age: int) -> Value:
        return at(x, earlier("i", age * f.channels))

    places, most = block.places, max(word.peak for word in f.step.result.words)
    fixed = weighted_sum([(sample(k), tap) for k, tap in enumerate(block.constants)], x)
    total = f.variable("sum", fixed, -most, most)
    if places == tuple(range(len(places))):
        with f.block(f"for (int k = 0; k < {len(places)}; k++)"):
            f.accumulate(total, at(x, f"i - {f.channels} * k") * f.setting(block.settings[0], "k"))
    else:
        for k, setting in zip(places, block.settings, strict=True):
            f.accumulate(total, sample(k) * f.setting(setting))
    return total


def _pairs(taps: Sequence[int]) -> list[int]:
    """Two taps in each word, the oldest sample's first and lowest. An odd count overlaps by one."""
    order = list(taps[::-1])
    order[-1:-1] = [0] * (len(order) % 2)
    return [
        (low & 0xFFFF) + (high << 16) for low, high in zip(order[::2], order[1::2], strict=True)
    ]


def _oldest_age(taps: Sequence[int]) -> str:
    """How far back the first sample of pair `k` lies."""
    plain = f"{len(taps) - 1} - 2 * k"
    return f"k < {len(taps) // 2} ? {plain} : 1" if len(taps) % 2 else plain


def _vectors(f: Function, x: Value, field: str, taps: Sequence[int], most: int) -> None:
    f.unit.includes["#ifdef __SSE2__\n#include <immintrin.h>\n#endif"] = None
    f.line("#ifdef __SSE2__")
    pairs, first = _pairs(taps), len(f.unit.tables)
    table = f.table(f"{field}_pairs", pairs, "int32_t")
    f.unit.tables[first] = f"#ifdef __SSE2__\n{f.unit.tables[first]}\n#endif"
    for directive, (vector, mm, whole, size) in (("#ifdef __AVX2__", _AVX2), ("#else", _SSE2)):
        f.line(directive)
        with f.block(f"for (; i + {size} <= {f.words}; i += {size})"):
            f.line(f"{vector} low = {mm}_setzero_{whole}(), high = low;")
            with f.block(f"for (int k = 0; k < {len(pairs)}; k++)"):
                f.line(f"const int16_t *older = {x} + i - {f.channels} * ({_oldest_age(taps)});")
                for name, place in (("a", "older"), ("b", f"(older + {f.channels})")):
                    f.line(
                        f"const {vector} {name} = {mm}_loadu_{whole}((const {vector} *){place});"
                    )
                f.line(f"const {vector} h = {mm}_set1_epi32({table}[k]);")
                for half, side in (("low", "lo"), ("high", "hi")):
                    products = f"{mm}_madd_epi16({mm}_unpack{side}_epi16(a, b), h)"
                    f.line(f"{half} = {mm}_add_epi32({half}, {products});")
            f.line(f"int32_t sums[{size}];")
            ordered = [f"_mm256_permute2x128_si256(low, high, {k})" for k in ("0x20", "0x31")]
            for k, half in enumerate(ordered if size == 16 else ("low", "high")):
                f.line(f"{mm}_storeu_{whole}(({vector} *)sums + {k}, {half});")
            with f.block(f"for (int j = 0; j < {size}; j++)"):
                f.put(field, "i + j", f.value("sums[j]", -most, most, "int32_t"))
    f.line("#endif")
    f.line("#endif")


def _dual_mac(f: Function, x: Value, field: str, taps: Sequence[int], most: int) -> None:
    pairs, past = _pairs(taps), len(taps) - 1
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
                f.line(f"memcpy(&two, {line} + t - ({_oldest_age(taps)}), sizeof two);")
                f.line(f"{total} = {call}(two, {table}[k], {total});")
            f.put(field, f.word_at("t"), total)
