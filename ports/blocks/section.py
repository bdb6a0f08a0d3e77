"""The second-order section, on a line that holds its own earlier results."""

from dataclasses import replace

from beamdsp.models.blocks.section import Section
from beamdsp.models.fixed.settings import Setting
from beamdsp.models.proof.stream import Word
from beamdsp.ports.c.code import at, earlier
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.rounding import convert
from beamdsp.ports.c.values import Value, weighted_sum
from beamdsp.ports.c.vectors import Product, can_sum_eight, sum_eight


def write(f: Function, block: Section, field: str) -> None:
    state = f.step.result.fields[field]
    w = recurse(f, block, field, state, 0)
    with f.block(f"for (int i = 0; i < {f.words}; i++)"):
        f.put(field, "i", at(w, "i"))


def recurse(f: Function, block: Section, field: str, state: Word, past: int) -> Value:
    word, apart = f.step.source.fields[field], block.stride * f.channels
    b, a, shift = block.aligned(word)
    fixed = [weight if isinstance(weight, int) else 0 for weight in a]
    x = f.source(field, block.stride * max((k for k in range(3) if b[k]), default=0))
    w = f.own_line("w" if len(f.inputs) == 1 else f"w_{field}", state, max(2 * block.stride, past))
    with f.scope():
        older = [at(w, earlier("i", k * apart)) for k in (1, 2)]
        in_registers = apart == 1 and a[1]
        if in_registers:  # a trip through memory would lengthen the loop
            older = [f.variable(f"w{k}", at(w, f"-{k}"), w.low, w.high) for k in (1, 2)]
        f.line("int i = 0;")
        terms = [(x, k, tap) for k, tap in enumerate(b)] + [(w, 2, fixed[1]), (w, 1, fixed[0])]
        products = [Product(line, k * apart, weight) for line, k, weight in terms if weight]
        plain = apart >= 8 and w.type == "int32_t" and not block.may_overflow(word)
        if plain and can_sum_eight(f, products, shift, block.state.rule, state.peak):
            f.line("#ifdef __AVX2__")
            with f.block(f"for (; i + 8 <= {f.words}; i += 8)"):
                sum_eight(f, products, shift, block.state.rule, f"{w} + i")
            f.line("#endif")
        with f.block(f"for (; i < {f.words}; i++)"):
            pairs = [(at(x, earlier("i", k * apart)), tap) for k, tap in enumerate(b)]
            total = weighted_sum(pairs + [*zip(older, fixed, strict=True)][::-1], x)
            for y, weight in zip(older, a, strict=True):
                if isinstance(weight, Setting):
                    total = f.plus_product(total, y, weight)
            if not block.may_overflow(word):
                total = total.within((state.low - 1) << shift, (state.high + 1) << shift)
            rounder = block.state if block.may_overflow(word) else replace(block.state, limit=None)
            f.assign(at(w, "i"), convert(f, total, shift, rounder, state, block))
            if in_registers:
                f.assign(older[1], older[0])
                f.assign(older[0], at(w, "i"))
    return w
