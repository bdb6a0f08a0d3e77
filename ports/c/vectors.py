"""Sums of products on x86 vector instructions. Each loop leaves the rest to the portable one."""

from collections.abc import Sequence
from typing import NamedTuple

from beamdsp.models.fixed.rounding import Rule, bias_of
from beamdsp.ports.c.code import runtime
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Kind, Value

# MSVC has SSE2 on x64 without saying so.
_IF_SSE2 = "#if defined(__SSE2__) || defined(_M_X64)"
_HEADER = f"{_IF_SSE2}\n#include <immintrin.h>\n#endif"
_LOADS = {"int16_t": "eight_int16", "uint16_t": "eight_uint16", "int32_t": "eight_at"}
_SSE2 = ("__m128i", "_mm", "si128", 8)
_AVX2 = ("__m256i", "_mm256", "si256", 16)
_LONGEST_WRITTEN_OUT = 64


class Product(NamedTuple):
    line: Value
    back: int
    weight: int


def can_sum_eight(
    f: Function, products: Sequence[Product], shift: int, rule: Rule, peak: int
) -> bool:
    """`peak` is the largest result, once it is rounded."""
    most = sum(max(-p.line.low, p.line.high) * abs(p.weight) for p in products)
    return (
        f.unit.dialect.name == "c"
        and 0 < shift <= 32
        and rule != "zero"
        and len(products) <= _LONGEST_WRITTEN_OUT
        and all(product.line.type in _LOADS for product in products)
        and Kind.holding(peak + 1, *(product.weight for product in products)) is Kind.INT32
        and Kind.holding(most) is Kind.INT64
    )


def sum_eight(
    f: Function, products: Sequence[Product], shift: int, rule: Rule, target: str
) -> None:
    """The rounded sums of the eight words from `i` on, as 32-bit words at `target`."""
    f.unit.includes |= {_HEADER: None, runtime("sums_avx2.h").strip(): None}
    bias = bias_of(rule, shift)
    f.line(f"eight_sums sums = eight_from({bias.always + bias.if_odd});")
    groups: dict[int, list[Product]] = {}
    whole = "_mm256_setzero_si256()"  # a term that needs no product, and no rounding
    for product in products:
        groups.setdefault(product.weight, []).append(product)
    for weight, group in groups.items():
        loads = [f"{_LOADS[x.type]}({x} + i{f' - {back}' * bool(back)})" for x, back, _ in group]
        if len(group) == 2 and all(max(-x.low, x.high) < 1 << 30 for x, _, _ in group):
            loads = [f"_mm256_add_epi32({', '.join(loads)})"]
        if weight == 1 << shift and len(loads) == 1:
            whole = loads.pop()
        for load in loads:
            f.line(f"sums = eight_add(sums, {load}, {weight});")
    f.line(f"eight_store({target}, sums, {shift}, {whole}, {bias.if_odd});")


def tap_pairs(taps: Sequence[int]) -> list[int]:
    """Two taps in each word, the oldest sample's first and lowest. An odd count overlaps by one."""
    order = list(taps[::-1])
    order[-1:-1] = [0] * (len(order) % 2)
    return [
        (low & 0xFFFF) + (high << 16) for low, high in zip(order[::2], order[1::2], strict=True)
    ]


def oldest_age(taps: Sequence[int]) -> str:
    """How far back the first sample of pair `k` lies."""
    plain = f"{len(taps) - 1} - 2 * k"
    return f"k < {len(taps) // 2} ? {plain} : 1" if len(taps) % 2 else plain


def _zipped(bits: str, operands: str, mm: str) -> list[str]:
    return [f"{mm}_unpack{side}_epi{bits}({operands})" for side in ("lo", "hi")]


def convolve_halfwords(f: Function, x: Value, field: str, taps: Sequence[int], most: int) -> None:
    f.unit.includes[_HEADER] = None
    f.line(_IF_SSE2)
    apart = f"{f.channels} * " * (f.channels > 1)
    pairs, first = tap_pairs(taps), len(f.unit.tables)
    table = f.table(f"{field}_pairs", pairs, "int32_t")
    f.unit.tables[first] = f"{_IF_SSE2}\n{f.unit.tables[first]}\n#endif"
    for directive, (vector, mm, whole, size) in (("#ifdef __AVX2__", _AVX2), ("#else", _SSE2)):
        f.line(directive)
        with f.block(f"for (; i + {size} <= {f.words}; i += {size})"):
            f.line(f"{vector} low = {mm}_setzero_{whole}(), high = low;")
            f.line("#pragma GCC unroll 4")
            with f.block(f"for (int k = 0; k < {len(pairs)}; k++)"):
                f.line(f"const int16_t *older = {x} + i - {apart}({oldest_age(taps)});")
                for name, place in (("a", "older"), ("b", f"(older + {f.channels})")):
                    f.line(
                        f"const {vector} {name} = {mm}_loadu_{whole}((const {vector} *){place});"
                    )
                f.line(f"const {vector} h = {mm}_set1_epi32({table}[k]);")
                # One channel's neighbours are pairs already: `a` gives even results, and `b` odd.
                operands = _zipped("16", "a, b", mm) if f.channels > 1 else ["a", "b"]
                for half, operand in zip(("low", "high"), operands, strict=True):
                    f.line(f"{half} = {mm}_add_epi32({half}, {mm}_madd_epi16({operand}, h));")
            halves = _zipped("32", "low, high", mm) if f.channels == 1 else ["low", "high"]
            f.line(f"const {vector} first = {halves[0]}, second = {halves[1]};")
            f.line(f"int32_t sums[{size}];")
            ordered = [f"_mm256_permute2x128_si256(first, second, {k})" for k in ("0x20", "0x31")]
            for k, half in enumerate(ordered if size == 16 else ("first", "second")):
                f.line(f"{mm}_storeu_{whole}(({vector} *)sums + {k}, {half});")
            f.line("#pragma GCC unroll 1")
            with f.block(f"for (int j = 0; j < {size}; j++)"):
                f.put(field, "i + j", f.value("sums[j]", -most, most, "int32_t"))
    f.line("#endif")
    f.line("#endif")
