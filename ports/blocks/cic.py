"""The CIC decimator. Its integrators and combs wrap, which is defined for unsigned types."""

from collections.abc import Sequence
from functools import reduce

from beamdsp.models.blocks.cic import Cic
from beamdsp.models.fixed.formats import Format
from beamdsp.ports.c.code import at
from beamdsp.ports.c.division import quotient
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.rounding import wrap
from beamdsp.ports.c.values import Value


def write(f: Function, block: Cic, field: str) -> None:
    x, result, order = f.source(field), f.step.result.fields[field], block.order
    word, skip = f.step.source.fields[field], f.member(f"{field}_skip", -1, 1 << 30)
    low, high = block.sum_range(word) if block.tunable else (result.low, result.high)
    kept = Format.holding(low, high).width
    width = kept + block.dropped
    type = "uint32_t" if width <= 30 else "uint64_t" if width <= 62 else "wide"
    totals, past = (
        f.value(
            f.unit.declare(f"{f.name}_{field}_{role}", type, order * f.channels),
            0,
            (1 << width) - 1,
            type,
        )
        for role in ("totals", "past")
    )
    if block.offset:
        f.unit.initial.append(f"{skip} = {block.offset};")
    factor = f.constant(block.factor)
    if block.tunable:
        factor = factor_in_force(f, block, field, skip, (totals, past))
    f.start_count()
    with f.block("for (int t = 0; t < n;)"):
        f.line(f"const int due = {skip} < n - t, stop = due ? t + {skip} + 1 : n;")
        with f.each_channel() as channel:
            places = [
                f"{order} * {channel} + {k}".removeprefix(f"{order} * 0 + ") for k in range(order)
            ]
            sums = [f.value(f"sum{k}", 0, totals.high, type) for k in range(order)]
            for total, place in zip(sums, places, strict=True):
                f.line(f"{type} {total} = {at(totals, place)};")
            with f.block("for (int u = t; u < stop; u++)"):
                for total, new in zip(sums, [at(x, f.word_at("u")), *sums], strict=False):
                    if type == "wide":
                        f.assign(total, (total + new).low_bits(width))
                    else:
                        term = new if new in sums else f.let("sample", new)
                        f.line(f"{total} += {term.to(type).text};")
            for total, place in zip(sums, places, strict=True):
                f.assign(at(totals, place), total)
            with f.block("if (due)"):
                y = sums[-1]
                for k, place in enumerate(places):
                    change = f"{y} - {at(past, place)}"
                    if type == "wide":
                        change = (y - at(past, place)).low_bits(width).to(type).text
                    f.line(f"const {type} change{k} = {change};")
                    f.assign(at(past, place), y)
                    y = f.value(f"change{k}", 0, totals.high, type)
                    if block.dropped and not k:
                        f.line(f"const {type} shortened = {(y >> block.dropped).to(type).text};")
                        y = f.value("shortened", 0, totals.high, type)
                if type != "wide":
                    signed = type.removeprefix("u")
                    y = f.value(f"({signed})({y} & {totals.high}u)", 0, totals.high, signed)
                y = wrap(y, low, kept)
                if block.tunable:
                    gain = reduce(
                        lambda power, _: f.let("gain", power * factor), range(order - 1), factor
                    )
                    y = quotient(
                        f, block.division(word), y.within(low, high), gain, word.peak, result
                    )
                f.put(field, f.word_at("m"), y)
        f.line(f"{skip} = due ? {factor.text} - 1 : {skip} - (n - t);")
        f.line("m += due;")
        f.line("t = stop;")


def factor_in_force(
    f: Function, block: Cic, field: str, skip: Value, states: Sequence[Value]
) -> Value:
    """Give the factor of a tunable block. A new one clears `skip` and the `states`."""
    used, least = f.member(f"{field}_factor", -1, 1 << 30), block.min_factor
    with f.block("if (n)"):
        given = f.let("given", f.coefficient(block.coefficients[0]))
        held = f.let("held", given.where(given.compare("<", block.max_factor), block.max_factor))
        f.line(f"const int factor = {held} > {least} ? {held} : {least};")
        with f.block(f"if (factor != {used})"):
            f.line(f"{used} = factor, {skip} = 0;")
            for state in states:
                with f.block(f"for (int k = 0; k < {block.order * f.channels}; k++)"):
                    f.assign(at(state, "k"), 0)
    return used.within(1, block.max_factor)
