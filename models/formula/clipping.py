"""Where a result saturates, its error does not matter, and nor do the high bits of its quotient."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from beamdsp.models.fixed.formats import Format, rounded_up
from beamdsp.models.formula.terms import Graph


def with_clipped_quotients(graph: Graph, limits: Mapping[str, Format]) -> Graph:
    """Hold each quotient that only a saturated result uses to the range of that result."""
    terms, results = [*graph.terms], []
    uses = Counter(operand for place in graph.built for operand in terms[place].used)
    uses.update(result.term for result in graph.results)
    for result in graph.results:
        last, limit = terms[result.term], limits.get(result.field)
        is_scaled = last.op == "sum" and len(last.operands) == 1
        place = last.operands[0] if is_scaled else result.term
        if limit and terms[place].op == "quotient" and uses[place] == uses[result.term] == 1:
            gain, offset = last.numbers if is_scaled else (Fraction(1), Fraction(0))
            most = max(abs((end - offset) / gain) for end in (limit.min_value, limit.max_value))
            terms.append(replace(terms[place], numbers=(rounded_up(most),)))
            terms += [replace(last, operands=(len(terms) - 1,))] * is_scaled
            result = replace(result, term=len(terms) - 1)
        results.append(result)
    return replace(graph, terms=(*terms,), results=(*results,))
