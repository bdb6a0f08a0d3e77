"""These functions size the terms of a formula. The search chooses each width that is not stated."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from beamdsp.models.blocks.formula import Fetch, Formula, any_code, expressions, gains_of
from beamdsp.models.fixed.formats import Format, magnitude_bits, power_of_two
from beamdsp.models.formula.algebra import is_short
from beamdsp.models.formula.arithmetic import Scaled, exact_bits
from beamdsp.models.formula.numbers import LOG_OF_2
from beamdsp.models.formula.proof import Proof, role_of, spans_of
from beamdsp.models.formula.ranges import Ranges, ranges_of
from beamdsp.models.formula.tables import DOMAINS, table_for
from beamdsp.models.formula.terms import (
    COMPARISONS,
    REDUCTIONS,
    TABULATED,
    Constants,
    Graph,
    Register,
    Size,
    Term,
)
from beamdsp.models.stages.building.builder import Builder

_FEWEST_TABLE_BITS = 4
# A limit takes logic, so it must save this many bits.
_WORTH_A_LIMIT = 2


def sized_formula(builder: Builder, graph: Graph, registers: tuple[Register, ...]) -> Formula:
    ranges, source = ranges_of(graph, spans_of(builder.signal)), builder.signal
    formats = {register.name: register.format for register in registers}
    terms, sizes = [graph.terms[place] for place in graph.built], dict[int, Size]()
    inner = {k for term in terms if term.op not in COMPARISONS + REDUCTIONS for k in term.used}
    reduced = {term.operands[0] for term in terms if term.op in REDUCTIONS}
    for place, term in zip(graph.built, terms, strict=True):
        role, given = role_of(graph, place), [sizes[k].fraction_bits for k in term.used]
        is_rounded = place in inner or place in reduced
        if term.op == "input":
            word = source.fields[term.source]
            # The stage before it has a free rounding of its own, or a reduction takes it as it is.
            is_rounded &= place not in reduced and not any(
                s.cause == "rounding" and s in builder.trial.used for s in word.bounds.budget
            )
            given = [word.fraction_bits]
        elif term.op == "register":
            given = [formats[term.source].fraction_bits]
        size = _constants(builder, role, term, ranges, ranges.peak(place), given)
        exact = exact_bits(term, size, given)
        if exact is not None and not (is_rounded and term.op != "list"):
            bits = exact
        else:
            bits = _fraction_bits(builder, role, ranges.of(place), exact)
        sizes[place] = replace(
            size, fraction_bits=max(bits, 0) if term.op in ("wrap", "angle") else bits
        )
    proof = Proof(builder.stage.name, graph, sizes, formats, source)
    _limit(proof, sizes, any_code(graph, sizes, registers, source))
    block = Formula(
        name=builder.stage.name,
        graph=graph,
        sizes=(*sizes.values(),),
        registers=registers,
        gains=gains_of(source),
        tunable=bool(registers),
    )
    block.proofs.append(proof)
    return block


def _fraction_bits(builder: Builder, role: str, ends: Sequence[Fraction], most: int | None) -> int:
    peak = max(map(abs, ends))
    if not (width := builder.stage.state_bits):
        return builder.fraction_bits(role, "rounding", peak, most)
    bits = max(Format.fitting(width, ends).fraction_bits, 1 - magnitude_bits(peak))
    return bits if most is None else min(bits, most)


def _constants(
    builder: Builder, role: str, term: Term, ranges: Ranges, peak: Fraction, given: Sequence[int]
) -> Size:
    """Give a size with the term's constants or its table, which err by about 2**-bits()."""
    stated = builder.stage.coefficient_bits

    def bits() -> int:
        return (
            stated - magnitude_bits(peak)
            if stated
            else builder.fraction_bits(role, "coefficients", peak)
        )

    def rounded(values: Sequence[Fraction], factor: Fraction = Fraction(1)) -> Constants:
        if all(map(is_short, values)) and not stated:
            return Constants.rounded(
                values, max(value.denominator.bit_length() for value in values)
            )
        if stated and any(values):
            return Constants.rounded(
                values, Format.fitting(stated, values, signed=True).fraction_bits
            )
        return Constants.rounded(values, bits() + magnitude_bits(factor))

    if term.op == "sum":
        factors = [*map(ranges.peak, term.operands), Fraction(1)]
        return Size(
            fraction_bits=0,
            constants=(*(rounded([n], f) for n, f in zip(term.numbers, factors, strict=True)),),
        )
    if term.op == "list":
        return Size(fraction_bits=0, constants=(rounded(term.numbers),))
    if term.op == "interp":
        xs, ys = term.points
        steps = [b - a for a, b in pairwise(xs)]
        rises = ((b - a) / step for (a, b), step in zip(pairwise(ys), steps, strict=True))
        slopes = rounded([Fraction(0), *rises, Fraction(0)], max(steps, default=Fraction(1)))
        lines = zip(slopes.values, (xs[0], *xs), (ys[0], *ys), strict=True)
        return Size(
            fraction_bits=0, constants=(slopes, rounded([y - slope * x for slope, x, y in lines]))
        )
    if term.op in TABULATED:
        peak = peak if term.op == "exp" else Fraction(1)
        least = _FEWEST_TABLE_BITS - magnitude_bits(peak)
        own = (
            max(bits(), least)
            if stated
            else builder.choose(
                role, "coefficients", builder.trial.precision - magnitude_bits(peak), least
            )
        )
        return Size(
            fraction_bits=0, table=table_for(term.op, *_domain(term, ranges, given[0], own), own)
        )
    return Size(fraction_bits=0)


def _domain(term: Term, ranges: Ranges, given: int, bits: int) -> tuple[Fraction, Fraction]:
    if term.op in DOMAINS:
        return Fraction(DOMAINS[term.op][0]), Fraction(DOMAINS[term.op][1])
    low, high = ranges.of(term.operands[0])
    high = Fraction(math.ceil(16 * (high + power_of_two(-max(given, 4)))), 16)
    negligible = -(bits + 1) * LOG_OF_2  # below this, the exponential is less than half an LSB
    return min(Fraction(math.floor(16 * max(low, negligible)), 16), high - Fraction(1, 16)), high


def _limit(proof: Proof, sizes: dict[int, Size], fetch: Fetch) -> None:
    """Give a limit to each term whose proved range is far less than its operands' codes allow."""
    graph, values = proof.graph, dict[int, Scaled]()
    # Outside its conditions a value may be anything, and should then stay as near as it can.
    is_certain = all(
        not (b.conditions or b.void) for b in (proof.bounds(r.term) for r in graph.results)
    )
    for place in graph.built:
        term, size = graph.terms[place], sizes[place]
        limit = Format.holding(*proof.codes(place, size), size.fraction_bits)
        if term.op != "quotient":
            expressions(graph, sizes, [place], fetch, values)
            code = values[place].code
            if (
                term.op == "input"
                or Format.holding(code.low, code.high).width < limit.width + _WORTH_A_LIMIT
            ):
                continue
        sizes[place] = replace(size, limit=limit, wraps=is_certain and term.op != "quotient")
        expressions(graph, sizes, [place], fetch, values)
